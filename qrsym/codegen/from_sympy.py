"""Converts SymPy expressions to graphs of instructions that keep their digits in floating point.

Subtracting nearly equal numbers loses digits, so the code adds and multiplies positive numbers
wherever it can. A polynomial with mixed signs is rewritten in the Bernstein basis p^k
(1 − p)^(n − k), in which a probability nearly always has positive coefficients. Both p and 1 − p
are exact or nearly so in floats. A power x^c of a probability is exp(c log x), so that 1 − x^c can
use expm1.

A Field's generators are its variables: symbols, and parts such as exp(x) that are not rational.
"""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction
from functools import partial, reduce

import sympy
from sympy import Expr
from sympy.core.symbol import Str

from qrsym.algebra.field import Field, natural_order, total
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Poly, bernstein, coefficients, factored, variables
from qrsym.algebra.sympy_extensions import Entropy, EntropyTerm, Recurrence, free_symbols
from qrsym.codegen.graph import (
    ONE,
    ZERO,
    Instruction,
    Op,
    argument,
    call,
    constant,
    linearised,
)
from qrsym.errors import InputError

_ELEMENTWISE: dict[type, str] = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.cos: "cos",
    sympy.Abs: "abs",
    sympy.KroneckerDelta: "same",
    Entropy: "entropy",
    EntropyTerm: "entropy_term",
}


class RuntimeCall(sympy.Function):  # type: ignore[misc]
    """A call of a function of the runtime, inside a SymPy expression. See `runtime_call`."""


def runtime_call(name: str, *arguments: Expr | int) -> Expr:
    """An expression that generated code evaluates by the runtime's function of this name."""
    return RuntimeCall(Str(name), *arguments)


class HighPrecision(Expr):  # type: ignore[misc]
    """A formula that would lose its digits in floats, so that generated code must use more.

    Its four arguments are the formula and three tuples of its symbols: the probabilities, the other
    real parameters, and those whose limits are taken last where the formula reads 0/0.
    """

    is_commutative = True

    @property
    def inputs(self) -> list[Expr]:
        """The formula's symbols, in the order in which their values are passed."""
        return sorted(free_symbols(self.args[0]), key=natural_order)


class ErrorControlled(HighPrecision):
    """A formula that generated code tries in floats with an error bound, and then in decimals.

    Its two arguments are the formula and the tuple of its symbols that are whole numbers.
    """


class ListEntry(sympy.Function):  # type: ignore[misc]
    """ListEntry(p, i) is the entry of the list p at the place i, counted from 0."""


class CodeBuilder:
    """Call it on an expression to get its Instruction. Equal parts are converted only once.

    `inputs` gives the Instruction of each symbol, and `probabilities` lists those in [0, 1].
    """

    def __init__(self, inputs: Mapping[Expr, Instruction], probabilities: Collection[Expr]) -> None:
        self.instructions: dict[Expr, Instruction] = dict(inputs)  # all that has been converted
        self.probabilities = probabilities

    def __call__(self, expr: Expr) -> Instruction:
        if expr not in self.instructions:
            self.instructions[expr] = self._converted(expr)
        return self.instructions[expr]

    def _converted(self, expr: Expr) -> Instruction:
        if expr.is_Rational:
            return constant(Fraction(expr.p, expr.q))
        if isinstance(expr, HighPrecision):
            return Instruction(Op.HIGH_PRECISION, tuple(map(self, expr.inputs)), expr)
        if expr.is_number:
            return constant(Fraction(float(expr.evalf(30))))
        if expr.is_Mul:
            top, bottom = (sympy.Mul.make_args(part) for part in sympy.fraction(expr, exact=True))
            return math.prod(map(self, top), start=ONE) / math.prod(map(self, bottom), start=ONE)
        if expr.is_Add and not any(term.could_extract_minus_sign() for term in expr.args):
            return total(map(self, expr.args))
        if expr.is_Add:
            field = Field([expr])
            ratio = field.from_sympy(expr)
            return self._factored(ratio.num, field) / self._factored(ratio.den, field)
        if isinstance(expr, HeldPower) and self._is_probability(expr):
            return call("exp", self._logarithm(expr))
        if isinstance(expr, HeldPower) or (expr.is_Pow and expr.exp.is_Integer):
            return self(expr.args[0]) ** int(expr.args[1])
        if expr.is_Pow and expr.exp == sympy.S.Half:
            return call("root", self(expr.base))
        if expr.is_Pow and not self._is_probability(expr):
            return call("power", *map(self, expr.args))
        if expr.is_Pow:
            return call("exp", self._logarithm(expr))
        if isinstance(expr, Recurrence):
            return self._recurrence(*expr.args)
        if isinstance(expr, RuntimeCall):
            return call(str(expr.args[0]), *map(self, expr.args[1:]))
        if isinstance(expr, sympy.floor | sympy.ceiling):
            return call(str(expr.func), self(expr.args[0]))
        if isinstance(expr, sympy.Max | sympy.Min):
            name = "maximum" if isinstance(expr, sympy.Max) else "minimum"
            return reduce(partial(call, name), map(self, expr.args))
        if isinstance(expr, sympy.log) and expr.args[0].as_base_exp()[0].as_coeff_Add()[0] == 1:
            return self._logarithm(expr.args[0])  # log(1 − x) keeps its digits for a small x
        if expr.func in _ELEMENTWISE:
            return call(_ELEMENTWISE[expr.func], *map(self, expr.args))
        raise InputError(f"{expr} has no counterpart in NumPy.")

    def _is_probability(self, expr: Expr) -> bool:
        """Whether to treat the expression x as a probability, with an accurate form for 1 − x."""
        if expr.is_Pow or isinstance(expr, HeldPower):
            base = expr.args[0]
            known = base.free_symbols <= set(self.probabilities)
            return not base.is_number and (known or base.as_coeff_Add()[0] == 1)
        return expr in self.probabilities or expr.func is sympy.exp

    def _logarithm(self, power: Expr) -> Instruction:
        """The logarithm of a power, which stays accurate when the base is near 1."""
        base, exponent = power.args if isinstance(power, HeldPower) else power.as_base_exp()
        if base is sympy.E:
            return self(exponent)
        return call("log_power", self(base), self(1 - base), self(exponent))

    def _complement(self, expr: Expr) -> Instruction:
        """1 − expr, for an expression that passes `_is_probability`."""
        if expr.is_Symbol:
            return Instruction(Op.COMPLEMENT, (self(expr),))
        return -call("expm1", self._logarithm(expr))

    def _factored(self, poly: Poly, field: Field) -> Instruction:
        """A polynomial as the product of its factors."""
        content, factors = factored(poly)
        powers = (self._horner(factor, field) ** n for factor, n in factors)
        return math.prod(powers, start=constant(content))

    def _horner(self, poly: Poly, field: Field) -> Instruction:
        """A polynomial by Horner's rule in one variable, in the Bernstein basis if signs are mixed.

        Of the variables that are probabilities, it takes the one that gives the fewest terms.
        """
        present = variables(poly)
        # A difference such as a − b is truly signed, and most accurate as it stands.
        mixed = min(poly.coeffs()) < 0 and any(sum(powers) != 1 for powers in poly.monoms())
        bases = {
            v: bernstein(poly, v)
            for v in present
            if mixed and self._is_probability(field.generators[v])
        }
        if bases:
            v = min(bases, key=lambda v: sum(map(len, bases[v].values())))
            parts, other = bases[v], self._complement(field.generators[v])
        else:
            v = present[0]
            parts, other = coefficients(poly, v), ONE
        x, degree = self(field.generators[v]), int(poly.degrees()[v])
        value = ZERO
        for power in range(degree, -1, -1):
            value *= x
            if power in parts:
                value += self._factored(parts[power], field) * other ** (degree - power)
        return value

    def _recurrence(self, step: sympy.Lambda, start: Expr, items: Expr, entry: Expr) -> Instruction:
        """A loop of the runtime, over 1 … k."""
        names = {x: argument(str(x)) for x in step.variables}
        inner = CodeBuilder(self.instructions | names, self.probabilities)
        body = linearised(list(map(inner, step.expr)))
        rule = Instruction(Op.FUNCTION, (), (tuple(map(str, names)), body))
        state = Instruction(Op.LIST, tuple(map(self, start)))
        return Instruction(Op.ENTRY, (call("iterate", rule, state, self(items)),), int(entry))
