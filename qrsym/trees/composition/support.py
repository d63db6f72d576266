"""When a pair can come at all, decided exactly. A set of times is the bits of an integer."""

from functools import lru_cache
from typing import NamedTuple

from flint import arb, ctx

from qrsym.trees.composition.nodes import Join, Link, Node, ball
from qrsym.work_limits import require_work

MAX_HORIZON = 2**26  # steps within which two inputs must be able to meet


class Earliest(NamedTuple):
    """The fastest time, whether it is the only one, and whether w is then exactly 1."""

    fastest: int
    certain: bool
    perfect: bool


class _Times(NamedTuple):
    possible: int
    flawed: int  # those at which w can be less than 1


@lru_cache(2**14)
def earliest(node: Node) -> Earliest | None:
    """None if the pair never comes."""
    if not node.p:
        return None
    if isinstance(node, Link):
        return Earliest(node.time, node.p == 1, node.werner == 1)
    a, b = map(earliest, node.inputs)
    if a is None or b is None:
        return None
    second = max(a.fastest, b.fastest)
    if node.cutoff is not None and abs(a.fastest - b.fastest) > node.cutoff:
        first = _first_meeting(node, a, b)
        return None if first is None else Earliest(first, False, False)
    waited = node.decay[b.fastest < a.fastest] if a.fastest != b.fastest else 1
    perfect = a.perfect and b.perfect and waited == 1
    certain = a.certain and b.certain and node.p == 1 and (perfect or not node.distill)
    return Earliest(second + node.time, certain, perfect and node.werner == 1)


def fastest(node: Node) -> int:
    """The fastest time of a pair that does come."""
    shape = earliest(node)
    assert shape is not None
    return shape.fastest


def _first_meeting(node: Join, a: Earliest, b: Earliest) -> int | None:
    """The fastest time of an operation whose inputs are too far apart at their fastest."""
    early, late = sorted((a, b))
    if early.certain:
        return None
    reach = (late.fastest + (node.cutoff or 0) + node.time) // node.unit + 1
    # Sums of steps up to `reach` repeat, and two such patterns have met, within its square.
    last = reach if late.certain else max(4 * reach**2, 2**16)
    horizon = reach
    while True:
        require_work(
            horizon,
            MAX_HORIZON,
            f"two inputs cannot meet their cut-off in the first {MAX_HORIZON:,} steps. "
            "Take a longer cut-off, or a longer step as the unit of time.",
        )
        if times := possible(node, horizon, node.unit):
            return _lowest(times) * node.unit
        if horizon >= last:
            return None
        horizon = min(8 * horizon, last)


@lru_cache(256)
def certain_werner(node: Node) -> arb:
    """The w of a pair that comes at one time only."""
    with ctx.workprec(256):
        w = ball(node.werner)
        if isinstance(node, Join):
            times = [fastest(each) for each in node.inputs]
            for source, decay, time in zip(node.inputs, node.decay, times, strict=True):
                w *= certain_werner(source)
                w *= ball(decay) ** (max(times) - time)
        return w


def possible(root: Node, horizon: int, unit: int) -> int:
    """The times below `horizon` at which the pair can come, both in steps of `unit`."""
    within = (1 << horizon) - 1
    known: dict[Node, _Times] = {}

    def later(times: int, steps: int) -> int:
        return (times << steps) & within if steps < horizon else 0

    def spread(times: int, first: int, gap: int, count: int) -> int:
        """The times, each moved by every term of an arithmetic progression."""
        moved, done = later(times, first) if count else 0, 1
        while done < count and first + done * gap < horizon:
            more = min(done, count - done)
            moved, done = moved | later(moved, more * gap), done + more
        return moved

    def restarted(ends: _Times, failures: int) -> _Times:
        """The ends after any number of failures, which are taken a progression at a time."""
        sums = 1
        while missing := failures & ~sums:
            first, others = _lowest(missing), missing & (missing - 1)
            gap = _lowest(others) - first if others else horizon
            breaks = spread(1, first, gap, horizon) & ~failures
            count = (_lowest(breaks) - first) // gap if breaks else horizon
            while first < horizon:
                sums |= spread(sums, first, gap, count)
                ends = _Times(*(times | spread(times, first, gap, count) for times in ends))
                first, count = 2 * first, 2 * count - 1
        return ends

    def joined(node: Join) -> _Times:
        inputs = [visit(each) for each in node.inputs]
        cutoff = horizon if node.cutoff is None else min(node.cutoff // unit, horizon)
        met = flawed = timeouts = 0
        for side, (first, second) in enumerate((inputs, inputs[::-1])):
            waited, aged = (spread(times, 1, 1, cutoff) for times in first)
            met |= (first.possible | waited) & second.possible
            flawed |= (first.flawed | (aged if node.decay[side] == 1 else waited)) & second.possible
            flawed |= waited & second.flawed
            other = earliest(node.inputs[1 - side])
            latest = min(other.fastest // unit, horizon) if other and other.certain else horizon
            timeouts |= later(first.possible, cutoff) & (1 << latest) - 1
        failed = met if node.p < 1 else flawed if node.distill else 0
        time = node.time // unit
        ends = _Times(later(met, time), later(met if node.werner < 1 else flawed, time))
        return restarted(ends, later(failed, time) | timeouts)

    def visit(node: Node) -> _Times:
        if node not in known and isinstance(node, Join):
            known[node] = joined(node)
        elif node not in known:
            end = later(1, node.time // unit)
            known[node] = restarted(_Times(end, end * (node.werner < 1)), end * (node.p < 1))
        return known[node]

    return visit(root).possible


def _lowest(times: int) -> int:
    return (times & -times).bit_length() - 1
