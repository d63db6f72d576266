"""The best policy along one parameter, as intervals with exact ends.

decisions/intervals.py does the search. This file checks that it applies: the quantity must be a
total or an average, and every entry must be a ratio of polynomials in the parameter.
"""

from collections.abc import Callable, Mapping
from functools import partial

import sympy
from flint import fmpq
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.parse import keyboard_text, substitution
from qrsym.algebra.real_roots import INFINITY, Root, Span
from qrsym.analysis.best_policy import Chosen, solved
from qrsym.analysis.given_values import declared_name, given_value
from qrsym.analysis.members import pick_member
from qrsym.analysis.objectives import process_at, symbolic_process, target_of
from qrsym.analysis.question import Question, ask
from qrsym.decisions.intervals import intervals
from qrsym.decisions.number_kinds import rational_functions
from qrsym.decisions.policy_iteration import Solution
from qrsym.declarations.protocol import Protocol
from qrsym.errors import InputError, TooSlowError, listing, unknown
from qrsym.solvers.dense import Fractions
from qrsym.work_limits import require_work

_MAX_STATES = 1_000
_TOO_LARGE = (
    "the process is too large to follow exactly along a parameter. Take a smaller one, or ask "
    "sweep for its optimum on a grid."
)


def question_along(
    protocol: Protocol, quantity: str, at: Mapping[str, object], name: str
) -> tuple[Question, Expr]:
    """The question in which only `name` is a symbol, and that symbol. Defaults fill in the rest."""
    values = {keyboard_text(str(x)): given_value(value) for x, value in at.items()}
    if (name := keyboard_text(name)) in values:
        raise InputError(f"{name} has both a range and a value. Give it one of them.")
    if name in (*protocol.options, *protocol.sizes):
        raise _whole_number(name)
    member, *_ = pick_member(protocol, values, numbers=True)
    defaults = {
        keyboard_text(p.name): p.default for p in member.parameters if p.default is not None
    }
    name = declared_name(name, [keyboard_text(p.name) for p in member.parameters])
    taken = {name, *(declared_name(x, defaults) for x in values)}
    values |= {x: given_value(value) for x, value in defaults.items() if x not in taken}
    probe = ask(protocol, quantity, values, declared=[name])
    if probe.quantity.mixes_units and probe.tau.symbol not in probe.at:
        probe = ask(protocol, quantity, values | {probe.tau.name: 1}, declared=[name])
    free = {keyboard_text(p.name): p for p in probe.inputs if p.symbol != probe.tau.symbol}
    known = {keyboard_text(p.name): p for p in probe.protocol.parameters} | free
    if name not in known:
        raise unknown(f"parameter of {protocol.name}", name, known)
    if any(
        known[name].symbol in probe.at.get(x, x).free_symbols
        for y in probe.counts
        for x in y.free_symbols
    ):
        raise _whole_number(name)
    if missing := free.keys() - {name}:
        raise InputError(f"no value for {listing(sorted(missing))}. Give each as --at NAME=VALUE.")
    return probe, known[name].symbol


def _whole_number(name: str) -> InputError:
    return InputError(f"{name} takes whole numbers, so it has no intervals. Ask sweep for it.")


def policy_intervals(
    question: Question,
    x: Expr,
    ends: tuple[Expr, Expr],
    minimize: bool | None,
    progress: Callable[[str], None],
) -> list[tuple[Span, Chosen]]:
    """The intervals of x between the ends, each with its best policy."""
    target = target_of(question, minimize)
    if not target.is_linear:
        raise InputError(
            f"--along needs a total or an average, such as latency or throughput, and "
            f"{target.quantity.name} is neither. Ask sweep for its optimum on a grid."
        )
    if ends[0] == ends[1] or not all(end.is_Rational or end is sympy.oo for end in ends):
        raise InputError(f"the range of {x} must run from a fraction to a higher one, or to inf.")
    for p in (p for p in question.protocol.parameters if question.at.get(p.symbol, p.symbol) == x):
        for end in (y for y in ends if y is not sympy.oo or p.domain == "probability"):
            p.check(end)
    process = process_at(question, question.at)
    require_work(len(process.chain.states), _MAX_STATES, _TOO_LARGE)
    chain, put = process.chain, substitution(question.at)
    entries = [*process.weights.distinct, *process.durations.distinct]
    entries += [amount for name in target.quantity.rewards for amount in set(chain.rewards[name])]
    field = Field([x, *map(put, entries), *(weight for weight, *_ in target.terms)], hold=False)
    if strays := [g for g in field.generators if g != x]:
        raise InputError(
            f"--along needs entries that are ratios of polynomials in {x}, but one holds "
            f"{strays[0]}. Give the other values as fractions, and go along a parameter that "
            "stands in the entries itself."
        )

    def solve(number: fmpq) -> Solution:
        there = question.with_values({x: Fractions.to_sympy(number)})
        progress(f"Finding the best policy at {x} = {float(number):.6g}")
        try:
            for p in there.protocol.parameters:
                p.check(there.at.get(p.symbol, p.symbol))
            own = partial(target.problem, process_at(there, there.at), there.at)
            found = solved(target, own, proves=True)
        except InputError as error:
            raise type(error)(
                f"for {x} = {float(number):.6g} in its range: {error.args[0]}"
            ) from None
        if not found.is_proved:
            raise TooSlowError
        return found

    low, high = (INFINITY if end is sympy.oo else Root.of(fmpq(end.p, end.q)) for end in ends)
    problem = target.problem(process, question.at, rational_functions(field))
    try:
        found = intervals(problem, solve, low, high)
    except TooSlowError:
        raise TooSlowError(f"{_TOO_LARGE} --force tries all the same.") from None
    symbolic = symbolic_process(question)
    return [(span, Chosen(question, target, symbolic, policy)) for span, policy, _ in found]
