"""What an optimiser is asked for: a quantity, a direction and constraints, on a `Sweep`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sympy import Expr

from qrsym.algebra.named_functions import TAKES_SEVERAL, filled_in
from qrsym.algebra.parse import keyboard_text, parse
from qrsym.analysis.given_values import fully_substituted, given_value
from qrsym.analysis.members import small_member
from qrsym.analysis.own_quantities import quantity_names
from qrsym.analysis.quantities import QUANTITIES
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, listing
from qrsym.studies.grid import Range
from qrsym.studies.requirements import Requirement, holds_quantity, requirements
from qrsym.studies.sweep import Sweep


@dataclass(frozen=True)
class Goal:
    """Minimise `sign` times the first quantity of the sweep, which has only those that matter.

    A quantity such as a key rate is exactly 0 over a region, which gives a search no direction.
    Another quantity, its `guide`, is negative there, and so can lead a search out.
    """

    sweep: Sweep
    sign: int
    rules: Sequence[Requirement]
    guide: str | None  # that of the first quantity, if it is maximised
    rule_guides: Sequence[str]  # those of the quantities that are required to be positive
    policies: str = ""  # for a model with choices, a sentence on which policies are used


def sweep_with_goal(
    protocol: Protocol,
    quantities: Sequence[str],
    ranges: Mapping[str, Range],
    at: Mapping[str, object],
    require: Iterable[str],
    minimize: bool | None,
    optimises: bool = True,
) -> tuple[Sweep, Goal]:
    """The sweep of all the quantities, and the goal of making the first of them best.

    Unless it `optimises` something, only the sweep is of use.
    """
    known = quantity_names(small_member(protocol))
    written = [rule for text in require for rule in requirements(text, known)]
    values = {keyboard_text(str(name)): given_value(x) for name, x in at.items()}
    variables = {keyboard_text(str(name)) for name in ranges}
    texts = [str(x.bound) for x in written]
    bounds = {x: parse(x, TAKES_SEVERAL) for x in texts if not holds_quantity(x, known)}
    mentioned = {keyboard_text(y.name) for x in bounds.values() for y in x.free_symbols}
    # A bound that changes from point to point is evaluated as one more quantity.
    fixed = {
        text: x
        for text, x in bounds.items()
        if not variables & {keyboard_text(y.name) for y in _with_values(x, values).free_symbols}
    }
    compared = [*(x.quantity for x in written), *(x for x in texts if x not in fixed)]
    sweep = Sweep(protocol, [*quantities, *compared], ranges, at, mentioned)
    rules = [_resolved(rule, fixed.get(str(rule.bound)), sweep) for rule in written]

    first = sweep.probes[sweep.name_of(quantities[0])].quantity
    policies = _set_policies(sweep, rules, minimize, optimises)
    minimize = sweep.minimized.get(first.name, minimize)
    minimize = first.better == "lower" if minimize is None else minimize
    guide = None if minimize else first.zero_below
    needed = (sweep.probes[x.quantity].quantity.zero_below for x in rules if x.needs_positive)
    rule_guides = [x for x in dict.fromkeys(needed) if x]
    guides = [QUANTITIES[x] for x in (guide, *rule_guides) if x]
    own = sweep.only([quantities[0], *compared, *guides])
    return sweep.only(quantities), Goal(
        own, 1 if minimize else -1, rules, guide, rule_guides, policies
    )


def _set_policies(
    sweep: Sweep, rules: Sequence[Requirement], minimize: bool | None, optimises: bool
) -> str:
    """In a model with choices, tell the sweep which policies to use, and say so in a sentence.

    An optimum must be that of one policy. It is chosen for the first quantity that depends on it,
    which for a threshold is that of a requirement.
    """
    names = [name for name, probe in sweep.probes.items() if probe.depends_on_policy]
    if not names:
        return ""
    from qrsym.analysis.objectives import target_of  # late, since it loads SciPy

    asked: dict[object, bool | None] = {rule.bound: rule.sign > 0 for rule in rules}
    asked.update({rule.quantity: rule.sign < 0 for rule in rules})
    asked[sweep.quantities[0]] = minimize
    sweep.leader = names[0] if optimises else None
    targets = [
        target_of(sweep.probes[x], asked.get(x)) for x in (names[:1] if optimises else names)
    ]
    sweep.minimized = {target.quantity.name: target.minimize for target in targets}
    if targets[1:]:
        listed = listing(target.in_words for target in targets)
        return f"Each quantity is under its own best policy at each point: {listed}."
    others = " The other quantities are under it too." if names[1:] else ""
    return f"Each point is under its policy of the {targets[0].in_words}.{others}"


def _with_values(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    return fully_substituted({**values, "": expr})[""]  # no parameter has the empty name


def _resolved(rule: Requirement, bound: Expr | None, sweep: Sweep) -> Requirement:
    """The requirement with the standard names of its quantities, or with a number for a `bound`."""
    name = sweep.name_of(rule.quantity)
    if bound is None:
        return replace(rule, quantity=name, bound=sweep.name_of(str(rule.bound)))
    given = _with_values(bound, sweep.values)
    number = filled_in(given, {})
    if not (number.is_number and number.evalf().is_real):
        raise InputError(f"the bound of {name} must be a number, not {given}.")
    return replace(rule, quantity=name, bound=float(number))
