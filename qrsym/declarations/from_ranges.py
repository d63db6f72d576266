"""Declares the `Protocol` of a chain whose states are written as ranges.

Its sizes are whole-number parameters, and its chain is built once they have numbers. A formula in
which a size stays a symbol comes from analysis/any_size.py. A list p[k] is one parameter while its
length is a symbol. Numbers for its sizes pick a "member", which has the parameters p_1, p_2, ….
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr

from qrsym.algebra.field import natural_order
from qrsym.algebra.parse import Point
from qrsym.declarations.from_chain import inferred_parameters
from qrsym.declarations.parameters import Parameter
from qrsym.declarations.protocol import ChainRecipe, Decisions, Protocol, Timing
from qrsym.errors import InputError
from qrsym.markov.chain import Chain
from qrsym.noise.channels import conditions, symmetry_under
from qrsym.sizes import expansion
from qrsym.sizes.lists import spans, with_lists_written_out
from qrsym.sizes.ranged_chain import Name, RangedChain


def of_ranges(chain: RangedChain, title: str) -> Protocol:
    """The protocol of a chain with ranges."""
    lists = spans(chain)
    options = {x for ends in lists.values() for end in ends for x in end.free_symbols}
    if lists and not options:
        return of_ranges(with_lists_written_out(chain), title)

    def build(sizes: Point) -> Chain:
        if missing := [x for x in chain.sizes if not sizes.get(x, x).is_Integer]:
            numbers = " and ".join(f"{x}=NUMBER" for x in missing)
            raise InputError(f"this needs a chain of a definite size. Give {numbers} with --at.")
        return expansion.expanded(chain, sizes)

    @lru_cache(4)
    def member(*chosen: tuple[str, int | str]) -> Protocol:
        if "inf" in dict(chosen).values():
            raise InputError("a list of parameters cannot have the size inf. Give it a number.")
        return of_ranges(chain.subs({sympy.Symbol(x): sympy.Integer(n) for x, n in chosen}), title)

    has_rates = any(row.has_rates for row in chain.rows)
    timing: Timing = "rates" if has_rates else "steps"
    if not has_rates and any(x != 1 for _, x in chain.duration):
        timing = "durations"
    (success, pairs), *more = chain.success
    one_success = timing == "steps" and pairs == 1 and not (more or success.ranges)
    return Protocol(
        title,
        _parameters(chain, lists, options),
        ChainRecipe(build, None if chain.werner is None else build, counts=chain.sizes),
        success=str(success) if one_success else None,
        timing=timing,
        conditions=lambda fidelity: dict(_conditions(chain, fidelity)),
        symmetry=symmetry_under(x for _, x in chain.werner or ()),
        ranged=chain,
        rewards=tuple(name for name, _ in chain.rewards),
        decisions=Decisions() if any(row.action is not None for row in chain.rows) else None,
        member=(lambda chosen: member(*chosen.items())) if options else None,
    )


def _parameters(
    chain: RangedChain, lists: Mapping[Expr, tuple[Expr, Expr]], options: set[Expr]
) -> tuple[Parameter, ...]:
    """The sizes, and the other symbols with the domains that the same entries give in any chain."""

    def plain(name: Name, entries: list[Expr]) -> list[Expr]:
        """The entries with p for p[k], as they stand and at the first level of the name."""
        named = [x.xreplace({p: p.base.label for p in x.atoms(sympy.Indexed)}) for x in entries]
        first = {index: low for index, low, _ in name.ranges if low.is_Integer}
        at_first = (x.xreplace(first) for x in named)
        return [*named, *(x for x in at_first if not x.has(sympy.zoo, sympy.nan))]

    def values(key: str) -> tuple[Expr, ...]:
        return tuple(x for name, entry in chain.tables[key] for x in plain(name, [entry]))

    rows = [plain(row.states, [x for _, x in row.targets]) for row in chain.rows]
    outline = Chain(  # not a true chain: it only holds each entry in its place
        (),
        [dict(enumerate(row)) for row in rows],
        0,
        (),
        values("werner"),
        [*(None if row.has_rates else sympy.S.One for row in chain.rows), *values("duration")],
        rewards={name: values(f"rewards.{name}") for name, _ in chain.rewards},
    )
    found = {p.name: p for p in inferred_parameters(outline, outline) if not p.symbol.is_Dummy}
    for base, span in lists.items():
        meaning = f"{found[str(base)].meaning} for each index from {span[0]} to {span[1]}"
        found[str(base)] = replace(found[str(base)], meaning=meaning, own=base, span=span)
    for x in chain.sizes:
        option = x.name if x in options else None
        found[x.name] = Parameter(x.name, "A size of the protocol", "size", option=option)
    return tuple(found[name] for name in sorted(found, key=natural_order))


def _conditions(chain: RangedChain, fidelity: bool) -> Iterator[tuple[Expr, str]]:
    """The expressions that must not be negative, each with the message to give if it is."""
    for name, targets, has_rates, _ in chain.rows:
        kind, fault = ("rate", "negative") if has_rates else ("probability", "outside [0, 1]")
        for target, entry in targets:
            message = f'the {kind} from state "{name}" to "{target}" is {fault}'
            yield from ((x, message) for x in _at_every_level(name, entry))
    for name, entry in chain.duration:
        message = f'the duration of state "{name}" is negative'
        yield from ((x, message) for x in _at_every_level(name, entry))
    for name, entry in (chain.werner or ()) if fidelity else ():
        for condition, complaint in conditions(entry).items():
            message = f'the Werner entry of state "{name}" {complaint}'
            yield from ((x, message) for x in _at_every_level(name, condition))
    for name in chain.names():
        for end in (x for _, *ends in name.ranges for x in ends if not x.has(sympy.Dummy)):
            if not all(x.is_Integer for x in end.atoms(sympy.Rational)) or sympy.denom(end) != 1:
                whole = sympy.KroneckerDelta(end, sympy.floor(end))
                yield whole - 1, f'an end of "{name}" is not a whole number'


def _at_every_level(name: Name, entry: Expr) -> list[Expr]:
    """Expressions in the parameters that are not negative if the entry is not, at any index."""
    if any(isinstance(x, sympy.Indexed) for x in (entry, 1 - entry)):
        return []  # the domain of its list covers it
    if not any(entry.has(x.index) for x in name.ranges):
        return [entry]
    *outer, (index, low, high) = name.ranges
    found = [entry]
    if entry.has(index) and _is_monotone(entry, index):
        ends = (entry.xreplace({index: x}) for x in (low, sympy.Max(low, high)))
        occupied = sympy.Min(1, sympy.Max(0, high - low + 1))  # 0 if the range is empty
        found = [occupied * x for x in ends]
    elif entry.has(index):
        found = [sympy.Sum(sympy.Min(0, entry, evaluate=False), (index, low, high))]
    return [x for y in found for x in _at_every_level(replace(name, ranges=tuple(outer)), y)]


def _is_monotone(entry: Expr, index: Expr) -> bool:
    """Whether an entry is linear in the index, or has it in one place only, as 1 − λᵏ does."""
    if entry.has(sympy.Indexed, sympy.sin, sympy.cos):
        return False
    squares = any(x.base.has(index) and x.exp.is_even for x in entry.atoms(sympy.Pow))
    return not entry.diff(index).has(index) or (entry.count(index) == 1 and not squares)
