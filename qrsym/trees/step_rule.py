"""Builds the Markov chain of a tree, from a rule for one time step.

The state of a subtree is one of:

    EMPTY             it is at its start
    Waiting           its inputs are under way, and it holds their states
    Running           its own operation, or a link's attempt, has steps left to run
    INTACT or MIXED   its pair is ready

A Werner pair is intact (a perfect Bell pair) with probability w, and fully mixed otherwise. So one
flag takes the place of the real number w, and the chain is finite. Where nothing depends on the
flag, a ready pair is always INTACT, which keeps the chain small.
"""

from collections.abc import Hashable
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import sympy
from sympy import Expr

from qrsym.errors import ASK_VALUE, NoClosedFormError, listing
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, followed, merged, together
from qrsym.noise.physics import Physics
from qrsym.trees.operations import Pair, distinct_pairs
from qrsym.work_limits import require_size

# What depends on a pair's flag: nothing, only the delivered fidelity, or a distillation above it.
Need: TypeAlias = Literal["none", "fidelity", "distill"]

EMPTY, INTACT, MIXED = "0", "1", "x"


class Waiting(NamedTuple):
    """The states of both inputs, and the steps that a ready one has waited (0 with no cut-off)."""

    left: Hashable
    right: Hashable
    age: int


class Running(NamedTuple):
    """The steps that an operation still takes, and how many inputs are intact (2 for a link)."""

    steps: int
    intact: int = 2


def _need_of_inputs(pair: Pair, need: Need) -> Need:
    return "distill" if pair.physics.tests_its_inputs else need


def _symmetric(pair: Pair) -> bool:
    """Whether the inputs can be exchanged, so that mirror-image states are lumped into one."""
    return pair.inputs[0] is pair.inputs[1] and pair.decay[0] == pair.decay[1]


def chain(root: Pair, fidelity: bool) -> Chain:
    """The tree's chain. With `fidelity`, its success states carry the delivered pair's w."""
    timings = (
        x for pair in distinct_pairs(root) for x in (pair.time, pair.cutoff) if x is not None
    )
    if free := sorted({str(symbol) for x in timings for symbol in x.free_symbols}):
        raise NoClosedFormError(
            f"this needs the tree's chain, whose states depend on {listing(free)}. "
            f"It has no closed form without a number there, given with --at. {ASK_VALUE}"
        )
    require_size(*size(root, fidelity, least=True))

    @cache
    def step(pair: Pair, need: Need, state: Hashable) -> Outcomes[Hashable]:
        """The next states of a subtree whose pair is not being stored, with probabilities."""
        if isinstance(state, Running) or not pair.inputs:
            steps, intact = state if isinstance(state, Running) else (int(pair.time), 2)
            return _operate(pair, need, steps - 1, intact)
        *inputs, age = state if isinstance(state, Waiting) else (EMPTY, EMPTY, 0)
        below = _need_of_inputs(pair, need)
        moves = (
            _stored(x, decay, below) if x in (INTACT, MIXED) else step(source, below, x)
            for x, source, decay in zip(inputs, pair.inputs, pair.decay, strict=True)
        )
        if pair.cutoff is not None and (INTACT in inputs or MIXED in inputs):
            age += 1
        return merged(followed(together(*moves), lambda both: _join(pair, need, both, age)))

    need: Need = "fidelity" if fidelity else "none"
    delivered_w = {INTACT: _final_factor(root), MIXED: 0}
    return Chain.from_rule(
        lambda state: step(root, need, state),
        EMPTY,
        lambda state: state in delivered_w,
        order=lambda state: (state in delivered_w, state != EMPTY, _name(state)),
        name=lambda state: {INTACT: "S", MIXED: "Sx"}.get(state) or _name(state),
        werner=delivered_w.get if fidelity else None,
    )


def _stored(state: Hashable, decay: Expr, need: Need) -> Outcomes[Hashable]:
    """One step of storage, in which an intact pair stays so with probability `decay`."""
    return either(decay, INTACT, MIXED) if state == INTACT and need != "none" else certain(state)


def _join(pair: Pair, need: Need, inputs: tuple[Hashable, ...], age: int) -> Outcomes[Hashable]:
    """The subtree's next state, given its inputs' new states: operate, start again, or wait."""
    ready = [state in (INTACT, MIXED) for state in inputs]
    if all(ready):
        intact = inputs.count(INTACT)
        if intact == 1 and not pair.physics.tests_its_inputs:
            intact = 0  # one mixed input spoils a swap as two do, so they share a state
        return _operate(pair, need, int(pair.time), intact)
    if inputs == (EMPTY, EMPTY) or (any(ready) and age == pair.cutoff):
        return certain(EMPTY)
    left, right = sorted(inputs, key=_name) if _symmetric(pair) else inputs
    return certain(Waiting(left, right, age))


@cache
def _test_result(physics: Physics, intact: int) -> tuple[Expr, Expr]:
    """With this many intact inputs, the probability to pass, and then to give an intact pair."""
    terms = sympy.S.One, sympy.Integer(intact), sympy.Integer(intact == 2)  # 1, w_a + w_b, w_a w_b
    passes = physics.passes.at(*terms)
    return passes, physics.passes_intact.at(*terms) / passes


def _operate(pair: Pair, need: Need, steps: int, intact: int) -> Outcomes[Hashable]:
    """Let the operation run for one more step, or end it. `intact` counts its intact inputs."""
    if steps:
        return certain(Running(steps, intact))
    passes, stays_intact = _test_result(pair.physics, intact)
    succeeds = pair.p * passes
    if need == "none":
        stays_intact = sympy.S.One
    elif need == "distill":  # otherwise pair.werner is applied at the root, by _final_factor
        stays_intact *= pair.werner
    outcomes = [
        (INTACT, succeeds * stays_intact),
        (MIXED, succeeds * (1 - stays_intact)),
        (EMPTY, 1 - succeeds),
    ]
    return [(state, weight) for state, weight in outcomes if weight != 0]


def _final_factor(root: Pair) -> Expr:
    """The product of the Werner factors with no distillation above them. They only scale w."""
    found: dict[Pair, Expr] = {}
    for pair in distinct_pairs(root):
        found[pair] = pair.werner * sympy.Mul(
            *(found[x] for x in pair.inputs if pair.kind == "swap")
        )
    return found[root]


@cache
def _name(state: Hashable) -> str:
    """A state's label: (left right:age), or [steps] with an x for each mixed input."""
    if isinstance(state, Waiting):
        age = f":{state.age}" if state.age else ""
        return f"({_name(state.left)}{_name(state.right)}{age})"
    if isinstance(state, Running):
        return f"[{state.steps}{'x' * (2 - state.intact)}]"
    return str(state)


def size(root: Pair, fidelity: bool, least: bool = False) -> tuple[float, float]:
    """An estimate of the chain's numbers of states and transitions, without building it.

    Links that take several steps often stay in phase, and then reach fewer states. With
    `least`, the estimate is a low one that counts each link as taking one step.
    """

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
        flags = 1 if below == "none" else 2
        running = count(pair.time)
        (a, from_a), (b, from_b) = (subtree_size(x, below) for x in pair.inputs)
        # Either both inputs are under way, or one is ready and has a flag and an age.
        states = a * b + flags * ages * (a + b)
        transitions = from_a * from_b + flags * ages * (from_a + from_b)
        if _symmetric(pair):
            states, transitions = (states + a) / 2, transitions / 2
        return min(states + flags * running, 1e18), min(transitions + flags * running, 1e18)

    return subtree_size(root, "fidelity" if fidelity else "none")
