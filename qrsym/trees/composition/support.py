"""The support of a pair's arrival time: the steps at which it can come, decided exactly.

Floating point cannot tell a tiny probability from 0, so this module uses none. `earliest` finds
the first possible time by recursion over the tree. `possible_times` finds all of them below a
horizon. It stores a set of times as the bits of an integer, so a union is |, and a delay is <<.
Noise matters here, because a distillation can fail only if an input may have an error.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from flint import arb, ctx

from qrsym.noise.channels import Noise, factors
from qrsym.noise.physics import AXES, OPERATIONS
from qrsym.trees.composition.conversions import ball, common_step, fraction
from qrsym.trees.operations import Pair
from qrsym.trees.possible_errors import possible
from qrsym.work_limits import require_work

MAX_HORIZON = 2**26  # steps within which two inputs must be able to meet


class Earliest(NamedTuple):
    """The first time at which a pair can come."""

    time: int
    certain: bool  # whether it always comes then
    perfect: bool  # whether it is then known to have no error


class _Times(NamedTuple):
    possible: int  # the set of times at which a pair can come
    noisy: int  # the subset at which it can have an error


@lru_cache(2**14)
def earliest(pair: Pair) -> Earliest | None:
    """The pair's first possible time, or None if it never comes."""
    if not (fraction(pair.p) and possible(pair).errors):
        return None
    if not pair.inputs:
        return Earliest(int(pair.time), fraction(pair.p) == 1, _is_harmless(pair.werner))
    a, b = map(earliest, pair.inputs)
    if a is None or b is None:
        return None
    second = max(a.time, b.time)
    if pair.cutoff is not None and abs(a.time - b.time) > pair.cutoff:
        first = _first_meeting(pair, a, b)
        return None if first is None else Earliest(first, False, False)
    decay = pair.decay[0] if a.time < b.time else pair.decay[1]  # of the input that waits
    undecayed = a.time == b.time or _is_harmless(decay)
    perfect = a.perfect and b.perfect and undecayed
    certain = (
        a.certain
        and b.certain
        and fraction(pair.p) == 1
        and (perfect or not possible(pair).may_fail_test)
    )
    return Earliest(second + int(pair.time), certain, perfect and _is_harmless(pair.werner))


def fastest(pair: Pair) -> int:
    """The first possible time of a pair that is known to come."""
    first = earliest(pair)
    assert first is not None
    return first.time


def _first_meeting(pair: Pair, a: Earliest, b: Earliest) -> int | None:
    """The first possible time of an operation whose inputs' first times miss the cut-off.

    It searches the possible times up to a growing horizon, and returns None if there is none.
    """
    early, late = sorted((a, b))
    if early.certain:
        return None
    unit = common_step(pair)
    reach = (late.time + int(pair.cutoff or 0) + int(pair.time)) // unit + 1
    # Sums of durations up to `reach` become periodic within about reach² steps. If two such
    # patterns ever meet, they have done so by then.
    last = reach if late.certain else max(4 * reach**2, 2**16)
    horizon = reach
    while True:
        require_work(
            horizon,
            MAX_HORIZON,
            f"two inputs cannot meet their cut-off in the first {MAX_HORIZON:,} steps. "
            "Take a longer cut-off, or a longer step as the unit of time.",
        )
        if times := possible_times(pair, horizon, unit):
            return _lowest(times) * unit
        if horizon >= last:
            return None
        horizon = min(8 * horizon, last)


@lru_cache(256)
def certain_correlations(pair: Pair) -> list[arb]:
    """The x, y and z of a pair that always comes at the same time, as intervals."""

    def after(correlations: Iterable[arb], noise: Noise, steps: int = 1) -> list[arb]:
        each = zip(correlations, factors(noise), strict=True)
        return [x * ball(fraction(factor)) ** steps for x, factor in each]

    with ctx.workprec(256):
        if not pair.inputs:
            return after([arb(1)] * len(AXES), pair.werner)
        last = max(map(fastest, pair.inputs))
        a, b = (
            after(certain_correlations(source), decay, last - fastest(source))
            for source, decay in zip(pair.inputs, pair.decay, strict=True)
        )
        _, *made = OPERATIONS[pair.operation](a, b)  # at a certain time, it is sure to pass
        return after(made, pair.werner)


def _is_harmless(noise: Noise) -> bool:
    return all(fraction(factor) == 1 for factor in factors(noise))


def possible_times(root: Pair, horizon: int, unit: int) -> int:
    """The set of times below `horizon` at which the pair can come, all in steps of `unit`."""
    mask = (1 << horizon) - 1
    known: dict[Pair, _Times] = {}

    def shifted(times: int, steps: int) -> int:
        return (times << steps) & mask if steps < horizon else 0

    def spread(times: int, first: int, gap: int, count: int) -> int:
        """The set of all t + first + k · gap, for t in `times` and k < count, built by doubling."""
        moved, done = shifted(times, first) if count else 0, 1
        while done < count and first + done * gap < horizon:
            more = min(done, count - done)
            moved, done = moved | shifted(moved, more * gap), done + more
        return moved

    def restarted(successes: _Times, failures: int) -> _Times:
        """The times of a success after any number of failures, from the times of one attempt.

        `sums` holds the total durations of failures that are covered so far. Each pass adds an
        arithmetic progression of failure times, then its sums of two terms, of four, and so on.
        """
        sums = 1
        while missing := failures & ~sums:
            # Take the progression through the two least missing times, as far as failures have it.
            first, others = _lowest(missing), missing & (missing - 1)
            gap = _lowest(others) - first if others else horizon
            breaks = spread(1, first, gap, horizon) & ~failures
            count = (_lowest(breaks) - first) // gap if breaks else horizon
            while first < horizon:
                sums |= spread(sums, first, gap, count)
                successes = _Times(
                    *(times | spread(times, first, gap, count) for times in successes)
                )
                first, count = 2 * first, 2 * count - 1
        return successes

    def joined(pair: Pair) -> _Times:
        """The times of a swap or a distillation. Each input in turn is the first to come."""
        inputs = [visit(each) for each in pair.inputs]
        cutoff = horizon if pair.cutoff is None else min(int(pair.cutoff) // unit, horizon)
        meetings = noisy = timeouts = 0
        for side, (first, second) in enumerate((inputs, inputs[::-1])):
            # The times at which the first input can be in storage, and be so with an error.
            stored, stored_noisy = (spread(times, 1, 1, cutoff) for times in first)
            meetings |= (first.possible | stored) & second.possible
            if not _is_harmless(pair.decay[side]):
                stored_noisy = stored
            noisy |= (first.noisy | stored_noisy) & second.possible
            noisy |= stored & second.noisy
            # A timeout needs the other input to be later still, which a certain time can rule out.
            other = earliest(pair.inputs[1 - side])
            latest = min(other.time // unit, horizon) if other and other.certain else horizon
            timeouts |= shifted(first.possible, cutoff) & ((1 << latest) - 1)
        failed = noisy if possible(pair).may_fail_test else 0
        if fraction(pair.p) < 1:
            failed = meetings
        time = int(pair.time) // unit
        successes = _Times(
            shifted(meetings, time),
            shifted(meetings if not _is_harmless(pair.werner) else noisy, time),
        )
        return restarted(successes, shifted(failed, time) | timeouts)

    def visit(pair: Pair) -> _Times:
        if pair not in known and pair.inputs:
            known[pair] = joined(pair)
        elif pair not in known:
            end = shifted(1, int(pair.time) // unit)
            noisy = end if not _is_harmless(pair.werner) else 0
            known[pair] = restarted(_Times(end, noisy), end if fraction(pair.p) < 1 else 0)
        return known[pair]

    return visit(root).possible


def _lowest(times: int) -> int:
    """The least time in a set, which is its lowest set bit."""
    return (times & -times).bit_length() - 1
