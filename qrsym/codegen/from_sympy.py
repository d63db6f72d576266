"""Expressions as code that adds and multiplies positive numbers wherever it can."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, total
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.rational_function import Poly, bernstein, coefficients, factored, variables
from qrsym.algebra.sympy_extensions import Entropy, Recurrence
from qrsym.codegen.graph import ONE, ZERO, Instruction, call, constant, inline, literal, vectorised
from qrsym.errors import InputError

_ELEMENTWISE: dict[type, str] = {
    sympy.exp: "np.exp",
    sympy.log: "np.log",
    sympy.sin: "np.sin",
    sympy.cos: "np.cos",
    sympy.Abs: "np.abs",
    sympy.Max: "np.maximum",
    sympy.KroneckerDelta: "_same",
    Entropy: "_entropy",
}


class RuntimeCall(sympy.Function):  # type: ignore[misc]
    """RuntimeCall(name, *arguments): a call of the runtime's function of that name."""


class CodeBuilder:
    """Turns expressions in some inputs into Instructions.

    A polynomial with mixed signs is rewritten in p and 1 − p, each exact or nearly so in floating
    point. In that (Bernstein) basis a probability nearly always has positive coefficients.
    """

    def __init__(self, inputs: Mapping[Expr, Instruction], probabilities: Collection[Expr]) -> None:
        self.nodes: dict[Expr, Instruction] = dict(inputs)
        self.probabilities = probabilities

    def __call__(self, expr: Expr) -> Instruction:
        if expr not in self.nodes:
            self.nodes[expr] = self._lifted(expr)
        return self.nodes[expr]

    def _lifted(self, expr: Expr) -> Instruction:
        if expr.is_Rational:
            return constant(Fraction(expr.p, expr.q))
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
            return vectorised("np.exp", self._logarithm(expr))
        if isinstance(expr, HeldPower) or (expr.is_Pow and expr.exp.is_Integer):
            return self(expr.args[0]) ** int(expr.args[1])
        if expr.is_Pow and expr.exp == sympy.S.Half:
            return call("_root", self(expr.base))
        if expr.is_Pow and not self._is_probability(expr):
            return vectorised("np.power", *map(self, expr.args))
        if expr.is_Pow:
            return vectorised("np.exp", self._logarithm(expr))
        if isinstance(expr, Recurrence):
            return self._recurrence(*expr.args)
        if isinstance(expr, RuntimeCall):
            return vectorised(str(expr.args[0]), *map(self, expr.args[1:]))
        if isinstance(expr, sympy.floor | sympy.ceiling):
            return call("_rounded", literal(f"_{expr.func}"), self(expr.args[0]))
        if expr.func in _ELEMENTWISE:
            return vectorised(_ELEMENTWISE[expr.func], *map(self, expr.args))
        raise InputError(f"{expr} has no counterpart in NumPy.")

    def _is_probability(self, expr: Expr) -> bool:
        """Whether to treat the expression as one whose complement is known accurately."""
        if expr.is_Pow or isinstance(expr, HeldPower):
            base = expr.args[0]
            known = base.free_symbols <= set(self.probabilities)
            return not base.is_number and (known or base.as_coeff_Add()[0] == 1)
        return expr in self.probabilities or expr.func is sympy.exp

    def _logarithm(self, power: Expr) -> Instruction:
        base, exponent = power.args if isinstance(power, HeldPower) else power.as_base_exp()
        if base is sympy.E:
            return self(exponent)
        return vectorised("_log_power", self(base), self(1 - base), self(exponent))

    def _complement(self, expr: Expr) -> Instruction:
        if expr.is_Symbol:
            return Instruction("1 - {}", (self(expr),))
        return -vectorised("np.expm1", self._logarithm(expr))

    def _factored(self, poly: Poly, field: Field) -> Instruction:
        content, factors = factored(poly)
        powers = (self._summed(factor, field) ** n for factor, n in factors)
        return math.prod(powers, start=constant(content))

    def _summed(self, poly: Poly, field: Field) -> Instruction:
        """Horner's rule in one variable, in the Bernstein basis while the signs are mixed."""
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
        x, degree, value = self(field.generators[v]), int(poly.degrees()[v]), ZERO
        for power in range(degree, -1, -1):
            value *= x
            if power in parts:
                value += self._factored(parts[power], field) * other ** (degree - power)
        return value

    def _recurrence(self, step: sympy.Lambda, start: Expr, items: Expr, entry: Expr) -> Instruction:
        names = {x: literal(str(x)) for x in step.variables}
        over_entries = isinstance(items, sympy.IndexedBase)
        inner = CodeBuilder(
            self.nodes | names, [*self.probabilities, *step.variables[:over_entries]]
        )
        state = Instruction(f"[{', '.join(['{}'] * len(start))}]", tuple(map(self, start)))
        body = ", ".join(inline(inner(x)) for x in step.expr)
        rule = literal(f"lambda {', '.join(map(str, names))}: [{body}]")
        last = call("_fold" if over_entries else "_iterate", rule, state, self(items))
        return Instruction(f"{{}}[{entry}]", (last,))
