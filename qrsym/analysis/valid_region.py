"""The conditions under which a model is valid, as expressions that must not be negative.

With p = 2η, say, p is a probability only if 2η ≥ 0 and 1 − 2η ≥ 0. Generated code checks such
conditions when it runs. A series uses them to pick the side from which it approaches its point.

A question is one quantity of one protocol, with values for some parameters.
"""

from collections.abc import Sequence

import sympy
from sympy import Expr

from qrsym.algebra.derivative import cancelled
from qrsym.algebra.parse import substitution
from qrsym.algebra.series_expansion import Centre
from qrsym.analysis.question import Question


def conditions(question: Question) -> dict[Expr, str]:
    """The expressions that must not be negative, each with the complaint if it is."""
    protocol, quantity = question.protocol, question.quantity
    found = {} if quantity.own_parts == () else question.chains.conditions(quantity.needs_fidelity)
    used = filter(quantity.depends_on, protocol.parameters)
    for parameter in (*used, *filter(None, [question.argument])):
        value = question.at.get(parameter.symbol)
        if value is not None and parameter.domain == "probability":
            complaint = f"the probability {parameter.name} is outside [0, 1]"
            found |= {value: complaint, 1 - value: complaint}
        elif value is not None and parameter.domain in ("nonnegative", "time"):
            found[value] = f"{parameter.name} is negative"
    return {x: complaint for x, complaint in found.items() if not x.has(sympy.oo, sympy.nan)}


def complaint_near(question: Question, centres: Sequence[Centre]) -> str:
    """The complaint if the model is invalid just beside the centres of some series, or else "".

    A condition counts as broken only if it fails for all values of the other symbols.
    """
    near = {}
    for order, centre in enumerate(centres, 1):
        # The limits are taken in order, so each centre is approached more closely than the next.
        distance = sympy.Rational(1, 10 ** (60 // order))
        near[centre.x] = centre.point - distance if centre.below else centre.point + distance
    # SymPy knows the sign of an expression in positive symbols, and u/(1 + u) is any probability.
    others = {}
    for parameter in (p for p in question.inputs if p.domain != "real" and not p.indexed):
        u = sympy.Dummy(positive=True)
        others[parameter.symbol] = u / (1 + u) if parameter.domain == "probability" else u
    put, found = substitution(others | near), conditions(question)
    for parameter in (p for p in question.inputs if p.symbol in near and p.domain != "real"):
        found[parameter.symbol] = f"{parameter.name} is negative"
        if parameter.domain == "probability":
            found[1 - parameter.symbol] = f"the probability {parameter.name} is above 1"
    for condition, complaint in found.items():
        if not condition.free_symbols.isdisjoint(near):
            value = put(condition)
            value = value if value.is_number else cancelled(value)
            if value.is_negative or value.is_extended_real is False:
                return complaint
    return ""
