"""A tree as a protocol: its parameters, its chain, and the ways to do without one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, cast, get_args

import sympy
from flint import arb
from sympy import Expr

from qrsym.algebra.field import V, natural_order
from qrsym.algebra.parse import Point
from qrsym.declarations.parameters import Domain, Parameter
from qrsym.declarations.protocol import ChainRecipe, Protocol
from qrsym.declarations.shortcuts import ARGUMENT, NEVER, Goal, Result, Shortcut
from qrsym.errors import InputError, NoPairError
from qrsym.markov.generating_functions import retried, retried_moments, z
from qrsym.markov.validity import one_symbol_a_name
from qrsym.solvers.solver import InfiniteError, Solver
from qrsym.trees import closed_forms, step_rule
from qrsym.trees.composition.conversions import fraction
from qrsym.trees.operations import Pair, nodes, substituted

if TYPE_CHECKING:
    from qrsym.trees.composition.statistics import Composition

_SHAPING = ("time", "cutoff")
_MEANINGS = {
    "p": "The success probability of a {}",
    "werner": "The Werner factor of a {}",
    "decay": "What one step of storage leaves of a Werner parameter",
    "cutoff": "The cut-off of a {}, in steps",
    "time": "The time of a {}, in steps",
}


def of_tree(root: Pair, title: str) -> Protocol:
    """The protocol that delivers this pair."""
    found = {x for pair in nodes(root) for _, value in pair.fields() for x in value.free_symbols}
    root = substituted(root, one_symbol_a_name(found))
    fields = [(pair, key, value) for pair in nodes(root) for key, value in pair.fields()]
    counts = tuple(dict.fromkeys(value for _, key, value in fields if key in _SHAPING))
    recipe = ChainRecipe(
        lambda at: step_rule.chain(substituted(root, at, _SHAPING), fidelity=False),
        lambda at: step_rule.chain(substituted(root, at, _SHAPING), fidelity=True),
        lambda at, fidelity: step_rule.size(substituted(root, at, _SHAPING), fidelity)[0],
        counts,
    )
    return Protocol(
        title,
        _parameters(root),
        recipe,
        shortcuts=lambda at: shortcuts(root, at),
        success=None,
        conditions=lambda fidelity: _conditions(root, fidelity),
        tree=root,
    )


def _fields(root: Pair, fidelity: bool) -> Iterator[tuple[Pair, str, Expr]]:
    """What the latency depends on, or the fidelity too. A distillation sees its inputs' noise."""
    seen = {
        x
        for pair in nodes(root)
        if pair.physics.tests_its_inputs
        for y in pair.inputs
        for x in nodes(y)
    }
    for pair in nodes(root):
        noisy = {"werner": pair in seen, "decay": pair in seen or pair.physics.tests_its_inputs}
        yield from ((pair, key, x) for key, x in pair.fields() if fidelity or noisy.get(key, True))


def _parameters(root: Pair) -> tuple[Parameter, ...]:
    """A name that stands alone under a key has that key's domain, and any other is real."""
    timed = {x for *_, value in _fields(root, fidelity=False) for x in value.free_symbols}
    found: dict[Expr, Parameter] = {}
    for pair, key, value in _fields(root, fidelity=True):
        for x in value.free_symbols:
            found.setdefault(
                x, Parameter(x.name, "A parameter", "real", fidelity_only=x not in timed, own=x)
            )
        if value.is_Symbol and found[value].domain == "real":
            whole: Domain = "steps" if pair.kind == "link" else "count"
            whole = "cutoff" if key == "cutoff" else whole
            domain = whole if key in _SHAPING else "probability"
            kind = "distillation" if pair.kind == "distill" else pair.kind
            found[value] = replace(found[value], meaning=_MEANINGS[key].format(kind), domain=domain)
    return tuple(found[x] for x in sorted(found, key=natural_order))


def _conditions(root: Pair, fidelity: bool) -> dict[Expr, str]:
    found: dict[Expr, str] = {}
    for pair, key, x in _fields(root, fidelity):
        fault, bounds = "outside [0, 1]", [x, 1 - x]
        if key in _SHAPING:
            fault, bounds = "negative", [x]
        if key in _SHAPING and not x.is_Symbol:  # a name alone has a domain
            least = int(pair.kind == "link")
            fault = f"not a whole number of steps from {least}"
            bounds = [x - least, sympy.KroneckerDelta(x, sympy.floor(x)) - 1]
        found |= dict.fromkeys(bounds, f"the {key} of a {pair.kind} is {fault}")
    return found


def shortcuts(root: Pair, at: Point) -> Iterator[Shortcut]:
    """The ways to a tree's quantities that hold at a point."""
    try:
        root = substituted(root, at)
    except InputError as error:
        raise InputError(f"at these values, {error}") from None
    if any(pair.p == 0 for pair in nodes(root)):
        yield NEVER
        return
    if not root.inputs and root.time != 1:  # otherwise its chain has only one state to solve
        yield _lone_link(root)
    yield from closed_form_shortcuts(root)
    composition = cache(lambda: _composition(root))

    def result(ask: Callable[["Composition", Expr], arb]) -> Result:
        def ball(solver: Solver[V], at: Point) -> V:
            value = ask(composition(), at[ARGUMENT])
            if value == arb.pos_inf():
                raise InfiniteError
            return cast(V, value)

        return ball

    def werner(tree: "Composition", _: Expr) -> arb:
        if not tree.delivers:
            raise NoPairError
        return tree.werner()

    results = {
        "latency": result(lambda tree, _: tree.mean()),
        "latency-variance": result(lambda tree, _: tree.variance()),
        "latency-pmf": result(lambda tree, t: tree.pmf(int(t))),
        "latency-cdf": result(lambda tree, t: tree.cdf(int(t))),
        "latency-pgf": result(lambda tree, z: tree.pgf(fraction(z))),
        "latency-quantile": result(lambda tree, q: tree.quantile(fraction(q))),
        "werner": result(werner),
    }
    yield Shortcut(
        "composition of the distributions",
        results,
        ["value"],
        beats_chain="if large",
        rounded=True,
        tabulated={
            "latency-pmf": lambda times: composition().pmfs(times),
            "latency-cdf": lambda times: composition().cdfs(times),
        },
    )


def closed_form_shortcuts(root: Pair) -> Iterator[Shortcut]:
    """The closed forms of a tree that is one swap or distillation of two links."""
    if not closed_forms.applies(root):
        return
    if closed_forms.never_delivers(root):
        yield NEVER
        return

    def result(quantity: str, goal: Goal) -> Result:
        return lambda solver, at: closed_forms.evaluate(root, quantity, goal, solver, at[ARGUMENT])

    for goal in get_args(Goal):
        results = {quantity: result(quantity, goal) for quantity in closed_forms.QUANTITIES}
        yield Shortcut("geometric sums over the arrivals of two links", results, [goal])


def _lone_link(link: Pair) -> Shortcut:
    """Attempts of one length, repeated."""
    p, time, werner = names = sympy.symbols("p time werner", cls=sympy.Dummy)
    values = dict(zip(names, (link.p, link.time, link.werner), strict=True))

    def result(expr: Expr) -> Result:
        return lambda solver, at: solver.formula(expr, {**values, z: at[ARGUMENT]})

    mean, variance = retried_moments(time, 0, p)
    forms = {"latency": mean, "latency-variance": variance, "latency-pgf": retried(z**time, p)}
    results = {name: result(x) for name, x in (forms | {"werner": werner}).items()}
    return Shortcut("a geometric number of attempts", results)


def _composition(root: Pair) -> "Composition":
    from qrsym.trees.composition.statistics import Composition  # only values need it

    return Composition(root)
