"""When a pair can come at all, decided exactly. A set of times is the bits of an integer."""

from functools import lru_cache
from typing import NamedTuple

from flint import arb, ctx

from qrsym.trees.composition.conversions import ball, common_step, fraction
from qrsym.trees.operations import Pair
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
def earliest(pair: Pair) -> Earliest | None:
    """None if the pair never comes."""
    if not fraction(pair.p):
        return None
    if not pair.inputs:
        return Earliest(int(pair.time), fraction(pair.p) == 1, fraction(pair.werner) == 1)
    a, b = map(earliest, pair.inputs)
    if a is None or b is None:
        return None
    second = max(a.fastest, b.fastest)
    if pair.cutoff is not None and abs(a.fastest - b.fastest) > pair.cutoff:
        first = _first_meeting(pair, a, b)
        return None if first is None else Earliest(first, False, False)
    waited = fraction(pair.decay[b.fastest < a.fastest]) if a.fastest != b.fastest else 1
    perfect = a.perfect and b.perfect and waited == 1
    certain = (
        a.certain
        and b.certain
        and fraction(pair.p) == 1
        and (perfect or not pair.physics.tests_its_inputs)
    )
    return Earliest(second + int(pair.time), certain, perfect and fraction(pair.werner) == 1)


def fastest(pair: Pair) -> int:
    """The fastest time of a pair that does come."""
    shape = earliest(pair)
    assert shape is not None
    return shape.fastest


def _first_meeting(pair: Pair, a: Earliest, b: Earliest) -> int | None:
    """The fastest time of an operation whose inputs are too far apart at their fastest."""
    early, late = sorted((a, b))
    if early.certain:
        return None
    unit = common_step(pair)
    reach = (late.fastest + int(pair.cutoff or 0) + int(pair.time)) // unit + 1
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
        if times := possible(pair, horizon, unit):
            return _lowest(times) * unit
        if horizon >= last:
            return None
        horizon = min(8 * horizon, last)


@lru_cache(256)
def certain_werner(pair: Pair) -> arb:
    """The w of a pair that comes at one time only."""
    with ctx.workprec(256):
        w = ball(fraction(pair.werner))
        if pair.inputs:
            times = [fastest(each) for each in pair.inputs]
            for source, decay, time in zip(pair.inputs, pair.decay, times, strict=True):
                w *= certain_werner(source)
                w *= ball(fraction(decay)) ** (max(times) - time)
        return w


def possible(root: Pair, horizon: int, unit: int) -> int:
    """The times below `horizon` at which the pair can come, both in steps of `unit`."""
    within = (1 << horizon) - 1
    known: dict[Pair, _Times] = {}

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

    def joined(pair: Pair) -> _Times:
        inputs = [visit(each) for each in pair.inputs]
        cutoff = horizon if pair.cutoff is None else min(int(pair.cutoff) // unit, horizon)
        met = flawed = timeouts = 0
        for side, (first, second) in enumerate((inputs, inputs[::-1])):
            waited, aged = (spread(times, 1, 1, cutoff) for times in first)
            met |= (first.possible | waited) & second.possible
            flawed |= (
                first.flawed | (aged if fraction(pair.decay[side]) == 1 else waited)
            ) & second.possible
            flawed |= waited & second.flawed
            other = earliest(pair.inputs[1 - side])
            latest = min(other.fastest // unit, horizon) if other and other.certain else horizon
            timeouts |= later(first.possible, cutoff) & (1 << latest) - 1
        failed = met if fraction(pair.p) < 1 else flawed if pair.physics.tests_its_inputs else 0
        time = int(pair.time) // unit
        ends = _Times(later(met, time), later(met if fraction(pair.werner) < 1 else flawed, time))
        return restarted(ends, later(failed, time) | timeouts)

    def visit(pair: Pair) -> _Times:
        if pair not in known and pair.inputs:
            known[pair] = joined(pair)
        elif pair not in known:
            end = later(1, int(pair.time) // unit)
            known[pair] = restarted(
                _Times(end, end * (fraction(pair.werner) < 1)), end * (fraction(pair.p) < 1)
            )
        return known[pair]

    return visit(root).possible


def _lowest(times: int) -> int:
    return (times & -times).bit_length() - 1
