"""Declares the `Protocol` of a tree of links, swaps and distillations.

Each operation of the tree is a `Pair`, whose "fields" are p, werner, decay, cutoff and time. The
parameters are the symbols in those fields. The tree has a Markov chain, which may be very large,
and up to three shortcuts that need none:

- One link makes a geometric number of attempts.
- One operation on two links has closed forms, from trees/closed_forms.py.
- Any tree has numerical values by "composition", which computes the distribution of each pair's
  waiting time from those of its inputs. It gives balls: Arb's midpoint-radius intervals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from operator import methodcaller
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
from qrsym.markov.validity import merge_namesakes
from qrsym.noise.channels import NoiseTable, conditions, factors, meanings
from qrsym.noise.physics import CORRELATIONS
from qrsym.solvers.solver import InfiniteError, Solver
from qrsym.trees import closed_forms, step_rule
from qrsym.trees.composition.conversions import fraction
from qrsym.trees.operations import Pair, distinct_pairs, noise_before_tests, substituted
from qrsym.trees.possible_errors import possible

if TYPE_CHECKING:
    from qrsym.trees.composition.statistics import Composition

_IN_STEPS = ("time", "cutoff")  # the fields that count steps, and so decide the chain's states
_NOISE = ("werner", "decay")
_MEANINGS = {
    "p": "The success probability of a {}",
    "werner": "The Werner factor of a {}",
    "decay": "What one step of storage leaves of a Werner parameter",
    "cutoff": "The cut-off of a {}, in steps",
    "time": "The time of a {}, in steps",
}


def of_tree(root: Pair, title: str) -> Protocol:
    """The protocol that delivers the pair at the root of this tree."""
    found = {
        x for pair in distinct_pairs(root) for _, value in pair.fields() for x in value.free_symbols
    }
    root = substituted(root, merge_namesakes(found))
    fields = [(pair, key, value) for pair in distinct_pairs(root) for key, value in pair.fields()]
    counts = tuple(dict.fromkeys(value for _, key, value in fields if key in _IN_STEPS))
    recipe = ChainRecipe(
        lambda at: step_rule.chain(substituted(root, at, _IN_STEPS), fidelity=False),
        lambda at: step_rule.chain(substituted(root, at, _IN_STEPS), fidelity=True),
        lambda at, fidelity: step_rule.size(substituted(root, at, _IN_STEPS), fidelity)[0],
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
        symmetry=root.symmetry,
    )


def _fields(root: Pair, fidelity: bool) -> Iterator[tuple[Pair, str, Expr]]:
    """Each (pair, field name, value) on which the latency depends. With `fidelity`, all of them.

    Noise changes the latency only below a distillation, since noisy inputs make that fail more.
    """
    tested = noise_before_tests(root)
    for pair in distinct_pairs(root):
        for key, value in pair.fields():
            if fidelity or key not in _NOISE or (pair, key) in tested:
                yield pair, key, value


def _domain(pair: Pair, key: str) -> Domain:
    if key == "time":  # an attempt takes at least one step, but a swap may be instant
        return "steps" if pair.kind == "link" else "count"
    return "cutoff" if key == "cutoff" else "probability"


def _parameters(root: Pair) -> tuple[Parameter, ...]:
    """A symbol that is the whole value of a field has that field's domain. Any other is real."""
    in_latency = {x for *_, value in _fields(root, fidelity=False) for x in value.free_symbols}
    found: dict[Expr, Parameter] = {}
    for pair, key, value in _fields(root, fidelity=True):
        for x in value.free_symbols:
            real = Parameter(x.name, "A parameter", "real", own=x)
            found.setdefault(x, replace(real, fidelity_only=x not in in_latency))
        if isinstance(value, NoiseTable):
            for x, meaning in meanings(value).items():
                if x in found and found[x].domain == "real":
                    found[x] = replace(found[x], meaning=meaning, domain="probability")
        elif value.is_Symbol and found[value].domain == "real":
            meaning = _MEANINGS[key].format("distillation" if pair.kind == "distill" else pair.kind)
            found[value] = replace(found[value], meaning=meaning, domain=_domain(pair, key))
    return tuple(found[x] for x in sorted(found, key=natural_order))


def _conditions(root: Pair, fidelity: bool) -> dict[Expr, str]:
    """The expressions that must not be negative, each with the message to give if it is."""
    found: dict[Expr, str] = {}
    for pair, key, x in _fields(root, fidelity):
        if key in _NOISE:
            found |= {y: f"the {key} of a {pair.kind} {text}" for y, text in conditions(x).items()}
            continue
        if key not in _IN_STEPS:
            fault, bounds = "outside [0, 1]", [x, 1 - x]
        elif x.is_Symbol:  # its domain makes it whole
            fault, bounds = "negative", [x]
        else:
            least = 1 if pair.kind == "link" else 0
            fault = f"not a whole number of steps from {least}"
            # The second bound is 0 for a whole x, and −1 for any other.
            bounds = [x - least, sympy.KroneckerDelta(x, sympy.floor(x)) - 1]
        found |= dict.fromkeys(bounds, f"the {key} of a {pair.kind} is {fault}")
    return found


def shortcuts(root: Pair, at: Point) -> Iterator[Shortcut]:
    """The tree's shortcuts that hold at these values."""
    try:
        root = substituted(root, at)
    except InputError as error:
        raise InputError(f"at these values, {error}") from None
    pairs = distinct_pairs(root)
    if any(pair.p == 0 or not possible(pair).errors for pair in pairs):
        yield NEVER
        return
    if not root.inputs and root.time != 1:  # with a time of 1, the chain has one state to solve
        yield _single_link(root)
    yield from closed_form_shortcuts(root)
    # Under a negative factor a correlation alternates in sign, which composition cannot follow.
    if not any(x.is_negative for pair in pairs for decay in pair.decay for x in factors(decay)):
        yield _by_composition(root)


def _by_composition(root: Pair) -> Shortcut:
    """Numerical values. The composition is made when the first is asked for, and then shared."""
    composition = cache(lambda: _composition(root))

    def result(ask: Callable[[Composition, Expr], arb]) -> Result:
        def ball(solver: Solver[V], at: Point) -> V:
            value = ask(composition(), at[ARGUMENT])
            if value == arb.pos_inf():
                raise InfiniteError
            return cast(V, value)

        return ball

    def noise(ask: Callable[[Composition], object]) -> Result:
        def balls(solver: Solver[V], at: Point) -> V:
            if not composition().delivers:
                raise NoPairError
            return cast(V, ask(composition()))

        return balls

    results = {
        "latency": result(lambda tree, _: tree.mean()),
        "latency-variance": result(lambda tree, _: tree.variance()),
        "latency-pmf": result(lambda tree, t: tree.pmf(int(t))),
        "latency-cdf": result(lambda tree, t: tree.cdf(int(t))),
        "latency-pgf": result(lambda tree, z: tree.pgf(fraction(z))),
        "latency-quantile": result(lambda tree, q: tree.quantile(fraction(q))),
        "bell": noise(methodcaller("bell")),
        **{x: noise(methodcaller("correlation", axis)) for axis, x in enumerate(CORRELATIONS)},
    }
    return Shortcut(
        "composition of the distributions",
        results,
        ["value"],
        beats_chain="if large",
        uses_floats=True,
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

    for goal in get_args(Goal.__value__):
        results = {quantity: result(quantity, goal) for quantity in closed_forms.QUANTITIES}
        yield Shortcut("geometric sums over the arrivals of two links", results, [goal])


def _single_link(link: Pair) -> Shortcut:
    """The closed forms of one link, which repeats an attempt of fixed length until it succeeds."""
    p, time, *correlations = names = sympy.symbols("p time x y z", cls=sympy.Dummy)
    values = dict(zip(names, (link.p, link.time, *factors(link.werner)), strict=True))

    def result(expr: Expr) -> Result:
        return lambda solver, at: solver.formula(expr, {**values, z: at[ARGUMENT]})

    mean, variance = retried_moments(time, 0, p)
    forms = {"latency": mean, "latency-variance": variance, "latency-pgf": retried(z**time, p)}
    forms |= zip(CORRELATIONS, correlations, strict=True)
    results = {name: result(x) for name, x in forms.items()}
    return Shortcut("a geometric number of attempts", results)


def _composition(root: Pair) -> Composition:
    from qrsym.trees.composition.statistics import Composition  # only numbers need this import

    return Composition(root)
