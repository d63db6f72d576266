"""Builds the Markov chain of a tree, from a rule for one time step.

The state of a subtree is one of:

    EMPTY             it is at its start
    Waiting           its inputs are under way, and it holds their states
    Running           its own operation, or a link's attempt, has steps left to run
    a case            its pair is ready, and is intact, mixed or the like (see noise/mixtures.py)

The case takes the place of a pair's real correlations, so the chain is finite. Where nothing
depends on it, a ready pair is always intact, which keeps the chain small.
"""

from collections.abc import Hashable
from functools import cache
from itertools import combinations_with_replacement
from typing import Literal, NamedTuple

import sympy
from sympy import Expr

from qrsym.errors import ASK_VALUE, NoClosedFormError, listing
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, followed, merged, together
from qrsym.noise.channels import Factors, Noise, combined, factors, symmetry_under
from qrsym.noise.mixtures import (
    CASES,
    DEPHASED,
    DEPHASING_CASES,
    INTACT,
    MIXED,
    after_noise,
    after_operation,
    cases_for,
    mixture,
)
from qrsym.noise.physics import WERNER_SYMMETRY
from qrsym.trees.operations import Pair, distinct_pairs, noise_before_tests
from qrsym.work_limits import require_size

# What depends on a pair's case: nothing, only the delivered fidelity, or a distillation above it.
type Need = Literal["none", "fidelity", "distill"]
type Cases = tuple[str, ...]

EMPTY = "0"
_LETTERS = {INTACT: "", MIXED: "x", DEPHASED: "d"}  # in a state's name; an error keeps its own


class Waiting(NamedTuple):
    """The states of both inputs, and the steps that a ready one has waited (0 with no cut-off)."""

    left: Hashable
    right: Hashable
    age: int


class Running(NamedTuple):
    """The steps that an operation still takes, and the cases of its inputs. A link has none."""

    steps: int
    inputs: Cases = ()


def _need_of_inputs(pair: Pair, need: Need) -> Need:
    return "distill" if pair.tests_its_inputs else need


def _symmetric(pair: Pair) -> bool:
    """Whether the inputs can be exchanged, so that mirror-image states are lumped into one."""
    return pair.inputs[0] is pair.inputs[1] and pair.decay[0] == pair.decay[1]


def chain(root: Pair, fidelity: bool) -> Chain:
    """The tree's chain. With `fidelity`, its success states carry the delivered pair's noise."""
    timings = (
        x for pair in distinct_pairs(root) for x in (pair.time, pair.cutoff) if x is not None
    )
    if free := sorted({str(symbol) for x in timings for symbol in x.free_symbols}):
        raise NoClosedFormError(
            f"this needs the tree's chain, whose states depend on {listing(free)}. "
            f"It has no closed form without a number there, given with --at. {ASK_VALUE}"
        )
    require_size(*size(root, fidelity, least=True))
    cases, _ = _cases(root, fidelity)

    @cache
    def step(pair: Pair, need: Need, state: Hashable) -> Outcomes[Hashable]:
        """The next states of a subtree whose pair is not being stored, with probabilities."""
        if isinstance(state, Running) or not pair.inputs:
            steps, ready = state if isinstance(state, Running) else (int(pair.time), ())
            return _operate(pair, need, Running(steps - 1, ready), cases)
        *inputs, age = state if isinstance(state, Waiting) else (EMPTY, EMPTY, 0)
        below = _need_of_inputs(pair, need)
        moves = (
            _stored(x, decay, below, cases) if x in CASES else step(source, below, x)
            for x, source, decay in zip(inputs, pair.inputs, pair.decay, strict=True)
        )
        if pair.cutoff is not None and any(x in CASES for x in inputs):
            age += 1
        return merged(followed(together(*moves), lambda x: _join(pair, need, x, age, cases)))

    need: Need = "fidelity" if fidelity else "none"
    final = _final_noise(root)
    delivered = {case: combined([noise, final]) for case, noise in CASES.items()}
    return Chain.from_rule(
        lambda state: step(root, need, state),
        EMPTY,
        lambda state: state in CASES,
        order=lambda state: (state in CASES, state != EMPTY, _name(state)),
        name=lambda state: f"S{_LETTERS.get(state, state)}" if state in CASES else _name(state),
        werner=delivered.get if fidelity else None,
    )


def _stored(case: str, decay: Noise, need: Need, cases: Cases) -> Outcomes[Hashable]:
    """One step of storage."""
    if need == "none":
        return certain(case)
    return mixture(after_noise(factors(CASES[case]), decay), cases)


def _join(
    pair: Pair, need: Need, inputs: tuple[Hashable, ...], age: int, cases: Cases
) -> Outcomes[Hashable]:
    """The subtree's next state, given its inputs' new states: operate, start again, or wait."""
    ready = [state in CASES for state in inputs]
    if all(ready):
        running = Running(int(pair.time), _standard_inputs(pair.operation, inputs))
        return _operate(pair, need, running, cases)
    if inputs == (EMPTY, EMPTY) or (any(ready) and age == pair.cutoff):
        return certain(EMPTY)
    left, right = sorted(inputs, key=_name) if _symmetric(pair) else inputs
    return certain(Waiting(left, right, age))


def _result(operation: str, inputs: Cases) -> tuple[Expr, Factors]:
    """The probability to pass, and the correlations of the new pair. A link's pair is perfect."""
    if not inputs:
        return sympy.S.One, factors(CASES[INTACT])
    return after_operation(operation, *(factors(CASES[case]) for case in inputs))


@cache
def _standard_inputs(operation: str, inputs: Cases) -> Cases:
    """The first inputs with the same result, so that they share a state while the operation runs.

    For example, one mixed input spoils a swap as two do.
    """
    listed = combinations_with_replacement([MIXED, *(x for x in CASES if x != MIXED)], 2)
    return next(x for x in listed if _result(operation, x) == _result(operation, inputs))


def _operate(pair: Pair, need: Need, state: Running, cases: Cases) -> Outcomes[Hashable]:
    """Let the operation run on, or end it if it has no step left."""
    if state.steps:
        return certain(state)
    passes, correlations = _result(pair.operation, state.inputs)
    succeeds = pair.p * passes
    if need == "distill":  # otherwise pair.werner is applied at the root, by _final_noise
        correlations = after_noise(correlations, pair.werner)
    made = certain(INTACT) if need == "none" else mixture(correlations, cases)
    outcomes = [*((case, succeeds * x) for case, x in made), (EMPTY, 1 - succeeds)]
    return [(state, weight) for state, weight in outcomes if weight != 0]


def _final_noise(root: Pair) -> Noise:
    """All the `werner` noise with no distillation above it. It only scales the correlations."""
    found: dict[Pair, Noise] = {}
    for pair in distinct_pairs(root):
        below = (found[x] for x in pair.inputs if not pair.tests_its_inputs)
        found[pair] = combined([pair.werner, *below])
    return found[root]


@cache
def _name(state: Hashable) -> str:
    """A state's label: (left right:age), or [steps] with a letter for each input with noise."""
    if isinstance(state, Waiting):
        age = f":{state.age}" if state.age else ""
        return f"({_name(state.left)}{_name(state.right)}{age})"
    if isinstance(state, Running):
        return f"[{state.steps}{''.join(_LETTERS.get(x, x) for x in state.inputs)}]"
    return _LETTERS.get(str(state), str(state)) or "1"


def _cases(root: Pair, fidelity: bool) -> tuple[Cases, int]:
    """The cases that the chain uses, and in how many of them a stored pair may be."""
    pairs, tested = distinct_pairs(root), noise_before_tests(root)
    # The states follow only this noise. The rest is applied on delivery, or does not matter.
    noises = {x.werner for x in pairs if (x, "werner") in tested}
    noises.update(y for x in pairs if fidelity or (x, "decay") in tested for y in x.decay)
    cases = cases_for(noises, {x.operation for x in pairs})
    if cases != DEPHASING_CASES:
        return cases, len(cases)
    dephases = symmetry_under(noises) != WERNER_SYMMETRY
    mixes = bool(tested) or any(factors(x)[-1] != 1 for x in noises)
    return cases, 3 if dephases and mixes else 2


def size(root: Pair, fidelity: bool, least: bool = False) -> tuple[float, float]:
    """An estimate of the chain's numbers of states and transitions, without building it.

    Links that take several steps often stay in phase, and then reach fewer states. With
    `least`, the estimate is a low one that counts each link as taking one step.
    """

    reached = 2 if least else _cases(root, fidelity)[1]

    def count(x: Expr | None) -> float:
        if x is None:
            return 1.0
        return float(x) if x.is_number else 1e9  # a symbol counts as very large

    @cache
    def subtree_size(pair: Pair, need: Need) -> tuple[float, float]:
        """The states of a subtree before its pair is ready, and the transitions from them."""
        if not pair.inputs:
            steps = 1 if least else count(pair.time)
            return steps, steps + 1
        below, ages = _need_of_inputs(pair, need), count(pair.cutoff)
        flags = 1 if below == "none" else reached
        running = count(pair.time)
        (a, from_a), (b, from_b) = (subtree_size(x, below) for x in pair.inputs)
        # Either both inputs are under way, or one is ready and has a case and an age.
        states = a * b + flags * ages * (a + b)
        transitions = from_a * from_b + flags * ages * (from_a + from_b)
        if _symmetric(pair):
            states, transitions = (states + a) / 2, transitions / 2
        return min(states + flags * running, 1e18), min(transitions + flags * running, 1e18)

    return subtree_size(root, "fidelity" if fidelity else "none")
