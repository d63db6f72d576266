"""A tree as a step rule. Where a pair's Werner parameter matters, it is intact or fully mixed."""

from collections.abc import Hashable
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import sympy
from sympy import Expr

from qrsym.errors import ASK_VALUE, NoClosedFormError, listing
from qrsym.markov.chain import Chain
from qrsym.markov.rules import Outcomes, certain, either, followed, merged, together
from qrsym.trees.operations import Pair, nodes
from qrsym.work_limits import require_size

# Who needs a pair's flag: no one, only the fidelity of the delivered pair, or a distillation.
Need: TypeAlias = Literal["none", "fidelity", "distill"]

EMPTY, INTACT, MIXED = "0", "1", "x"


class Waiting(NamedTuple):
    """The states of both inputs, and for how long one has been ready."""

    left: Hashable
    right: Hashable
    age: int


class Running(NamedTuple):
    """An attempt or an operation, the steps that it still takes, and its intact inputs."""

    steps: int
    intact: int = 2


def _below(pair: Pair, need: Need) -> Need:
    return "distill" if pair.physics.tests_its_inputs else need


def _symmetric(pair: Pair) -> bool:
    return pair.inputs[0] is pair.inputs[1] and pair.decay[0] == pair.decay[1]


def chain(root: Pair, fidelity: bool) -> Chain:
    """The chain, with Werner entries if asked."""
    shaping = (x for pair in nodes(root) for x in (pair.time, pair.cutoff) if x is not None)
    if free := sorted({str(symbol) for x in shaping for symbol in x.free_symbols}):
        raise NoClosedFormError(
            f"this needs the tree's chain, whose states depend on {listing(free)}. "
            f"It has no closed form without a number there, given with --at. {ASK_VALUE}"
        )
    require_size(*size(root, fidelity, least=True))

    @cache
    def step(pair: Pair, need: Need, state: Hashable) -> Outcomes[Hashable]:
        if isinstance(state, Running) or not pair.inputs:
            steps, intact = state if isinstance(state, Running) else (int(pair.time), 2)
            return _operate(pair, need, steps - 1, intact)
        *inputs, age = state if isinstance(state, Waiting) else (EMPTY, EMPTY, 0)
        below = _below(pair, need)
        moves = (
            _stored(x, decay, below) if x in (INTACT, MIXED) else step(source, below, x)
            for x, source, decay in zip(inputs, pair.inputs, pair.decay, strict=True)
        )
        age += pair.cutoff is not None and bool({INTACT, MIXED} & {*inputs})
        return merged(followed(together(*moves), lambda both: _join(pair, need, both, age)))

    need: Need = "fidelity" if fidelity else "none"
    entries = {INTACT: _factor(root), MIXED: 0}
    return Chain.from_rule(
        lambda state: step(root, need, state),
        EMPTY,
        lambda state: state in entries,
        order=lambda state: (state in entries, state != EMPTY, _name(state)),
        name=lambda state: {INTACT: "S", MIXED: "Sx"}.get(state) or _name(state),
        werner=entries.get if fidelity else None,
    )


def _stored(state: Hashable, decay: Expr, need: Need) -> Outcomes[Hashable]:
    return either(decay, INTACT, MIXED) if state == INTACT and need != "none" else certain(state)


def _join(pair: Pair, need: Need, inputs: tuple[Hashable, ...], age: int) -> Outcomes[Hashable]:
    """What follows from the inputs' new states."""
    ready = [state in (INTACT, MIXED) for state in inputs]
    if all(ready):
        intact = inputs.count(INTACT)
        intact = intact if pair.physics.tests_its_inputs else intact - intact % 2
        return _operate(pair, need, int(pair.time), intact)
    if inputs == (EMPTY, EMPTY) or (any(ready) and age == pair.cutoff):
        return certain(EMPTY)
    left, right = sorted(inputs, key=_name) if _symmetric(pair) else inputs
    return certain(Waiting(left, right, age))


def _operate(pair: Pair, need: Need, steps: int, intact: int) -> Outcomes[Hashable]:
    """Let the operation run for one more step, or end it. `intact` counts its intact inputs."""
    if steps:
        return certain(Running(steps, intact))
    flags = sympy.S.One, sympy.Integer(intact), sympy.Integer(intact == 2)  # 1, w_a + w_b, w_a w_b
    passes, passes_intact = (probability.at(*flags) for probability in pair.physics)
    chance, kept = pair.p * passes, passes_intact / passes
    kept = {"none": 1, "fidelity": kept, "distill": kept * pair.werner}[need]
    outcomes = [(INTACT, chance * kept), (MIXED, chance * (1 - kept)), (EMPTY, 1 - chance)]
    return [(state, weight) for state, weight in outcomes if weight != 0]


def _factor(root: Pair) -> Expr:
    """The product of the Werner factors that no distillation sees. They need no flag."""
    found: dict[Pair, Expr] = {}
    for pair in nodes(root):
        found[pair] = pair.werner * sympy.Mul(
            *(found[x] for x in pair.inputs if pair.kind == "swap")
        )
    return found[root]


@cache
def _name(state: Hashable) -> str:
    if isinstance(state, Waiting):
        return f"({_name(state.left)}{_name(state.right)}{f':{state.age}' * bool(state.age)})"
    if isinstance(state, Running):
        return f"[{state.steps}{'x' * (2 - state.intact)}]"
    return str(state)


def size(root: Pair, fidelity: bool, least: bool = False) -> tuple[float, float]:
    """About how many states and transitions the chain has.

    Links that take several steps often stay in phase, so the `least` counts each as taking one.
    """

    def count(x: Expr | None) -> float:
        return 1.0 if x is None else float(x) if x.is_number else 1e9

    @cache
    def unready(pair: Pair, need: Need) -> tuple[float, float]:
        if not pair.inputs:
            steps = 1 if least else count(pair.time)
            return steps, steps + 1
        below, ages = _below(pair, need), count(pair.cutoff)
        flags, running = 1 + (below != "none"), count(pair.time)
        (a, from_a), (b, from_b) = (unready(x, below) for x in pair.inputs)
        states = a * b + flags * ages * (a + b)
        transitions = from_a * from_b + flags * ages * (from_a + from_b)
        if _symmetric(pair):
            states, transitions = (states + a) / 2, transitions / 2
        return min(states + flags * running, 1e18), min(transitions + flags * running, 1e18)

    return unready(root, "fidelity" if fidelity else "none")
