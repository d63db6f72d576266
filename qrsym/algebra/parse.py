"""Turns a user's text or number into an exact SymPy expression, and substitutes values.

Text is read by a recursive-descent parser (see `_Parser` for the grammar), so it never runs as
code. No name is reserved but `pi`. Decimals are exact: 0.3 is 3/10. Input that would be too large
to compute with, such as 9^9^9, is refused by the limits below.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache, reduce

import sympy
from sympy import Expr

from qrsym.algebra.high_powers import HIGH, digits, raised, rebuilt
from qrsym.errors import InputError, unknown

type Point = Mapping[Expr, Expr]  # values for some symbols

MAX_LENGTH = 100_000  # characters
MAX_NESTING = 50
MAX_DEGREE = 1_000
MAX_TERMS = 200_000
MAX_DIGITS = 4_000
_TOO_MANY_DIGITS = f"a number in it is past the limit of {MAX_DIGITS:,} digits."

FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "ln": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "ceiling": sympy.ceiling,
}

INFINITY = ("inf", "infinity", "oo", "∞")  # in upper or lower case

_SIGNS = str.maketrans("−–—‐‑×·⋅∗÷⁄∕[]", "-----****///()") | {ord("∞"): "inf"}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SUBSCRIPT = "\ue000"  # marks a square bracket after a name; no text has this character
# A token is a number, a name, ** or any other single character.
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")


@lru_cache(1 << 12)
def keyboard_text(text: str) -> str:
    """Typeset arithmetic in keyboard characters: p₁² − µ becomes p_1^(2) - μ."""
    if text.isascii():
        return text.translate(_SIGNS).strip()
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: f"^({run[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub("(?<![_₀-₉])(?=[₀-₉])", "_", text)
    text = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()


def parse(text: str, more_functions: Mapping[str, bool] | None = None, lists: bool = False) -> Expr:
    """Read text made of numbers, names, + − * / ^, brackets and FUNCTIONS.

    The calls of `more_functions` are left undefined. Each is True if it takes several arguments.
    With `lists`, p[k] is an entry of the list p. Otherwise square brackets are like round ones.
    """
    try:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it is longer than the limit of {MAX_LENGTH:,} characters.")
        marked = re.sub(r"(?<=\w)\s*\[", f"{_SUBSCRIPT}(", text) if lists else text
        return _Parser(_TOKEN.findall(keyboard_text(marked)), more_functions or {}).whole()
    except InputError as error:
        shown = text if len(text) <= 60 else f"{text[:57]}..."
        raise InputError(f'cannot read "{shown}" as arithmetic: {error}') from None


def exact(value: object) -> Expr:
    """Text, a number or a SymPy expression as an exact expression. The float 0.1 becomes 1/10."""
    if isinstance(value, sympy.Basic):
        return _without_floats(value)
    if getattr(value, "ndim", None) == 0 and not isinstance(value, numbers.Number | str):
        value = value.item()  # type: ignore[attr-defined]  # NumPy's booleans and arrays of no axis
    if isinstance(value, numbers.Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, str) or (
        isinstance(value, numbers.Real | Decimal) and math.isfinite(value)
    ):
        return parse(str(value))
    raise InputError(f"{value!r} is neither a finite number nor an expression.")


def as_text(expr: Expr, more_functions: Mapping[str, bool] | None = None) -> str:
    """The expression as text, which is parsed again to check that it has the same symbols."""
    text = str(expr.xreplace({sympy.E: sympy.Symbol("exp(1)")}))
    names = set(map(str, parse(text, more_functions, expr.has(sympy.Indexed)).free_symbols))
    if names != set(map(str, expr.free_symbols)) or text.lower() == "rest":
        raise InputError(f"a protocol file would misread {text}. Rename its parameters.")
    return text


def is_infinity(value: object) -> bool:
    """Whether text, a float or a SymPy value is +∞."""
    if isinstance(value, str):
        return value.strip().lower().lstrip("+") in INFINITY
    return value is sympy.oo or (not isinstance(value, sympy.Basic) and value == math.inf)


@lru_cache(1 << 16, typed=True)  # a chain's probabilities share most of their parts
def _without_floats(expr: Expr) -> Expr:
    if expr.is_Atom:
        if expr in (sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
            raise InputError(f"{expr} is not a finite number.")
        return sympy.Rational(str(expr)) if expr.is_Float else expr
    parts = tuple(map(_without_floats, expr.args))
    may_need_holding = expr.is_Pow and expr.base.is_Add and expr.is_number  # as (1 − √2)^1000 does
    return rebuilt(expr, parts) if parts != expr.args or may_need_holding else expr


def substitution(values: Point) -> Callable[[Expr], Expr]:
    """A function that puts in all the values at once. A value of ∞ is taken last, as a limit."""
    infinite = [symbol for symbol, value in values.items() if value is sympy.oo]
    finite = {symbol: value for symbol, value in values.items() if value is not sympy.oo}

    @cache
    def substituted(expr: Expr) -> Expr:
        if isinstance(expr, sympy.Indexed) and expr.base in finite:  # one value for a whole list
            return finite[expr.base]
        if not expr.args:
            return finite.get(expr, expr)
        parts = tuple(map(substituted, expr.args))
        return expr if parts == expr.args else rebuilt(expr, parts)

    return (
        cache(lambda expr: reduce(_limit, infinite, substituted(expr))) if infinite else substituted
    )


def _limit(expr: Expr, x: Expr) -> Expr:
    """The limit as x → ∞, or NaN. An infinite limit is found assuming that symbols are positive."""
    value = expr.xreplace({x: sympy.oo})
    if value.has(sympy.nan):  # as in x/(x + 1)
        with suppress(NotImplementedError, ValueError, sympy.PoleError):
            value = sympy.limit(expr, x, sympy.oo)
    if not value.has(sympy.oo, -sympy.oo, sympy.Limit, sympy.AccumBounds):
        return value
    positive = value.xreplace({y: sympy.Dummy(positive=True) for y in value.free_symbols})
    return positive if positive.is_Number else sympy.nan


def _is_high_power_of_complement(base: Expr, exponent: Expr) -> bool:
    """Whether it is a high power like (1 − x)ⁿ, which is never multiplied out."""
    high = exponent.is_Integer and abs(exponent) >= HIGH
    return bool(high and base.is_Add and len(base.args) == 2 and base.as_coeff_Add()[0] == 1)


def _bounded_size(expr: Expr) -> tuple[float, float]:
    """Bounds on the degree and the number of terms once expanded. Refuses either if too big."""
    parts = [_bounded_size(part) for part in expr.args]
    if expr.is_Pow and expr.exp.is_Rational and not _is_high_power_of_complement(*expr.args):
        power, (degree, terms) = math.ceil(abs(expr.exp)), parts[0]
        degree, terms = degree * power, math.comb(int(terms) + power - 1, power)
    elif expr.is_Add or expr.is_Mul:
        degrees, counts = zip(*parts, strict=True)
        polynomial_sum = expr.is_Add and not any(sympy.denom(x).free_symbols for x in expr.args)
        degree = max(degrees) if polynomial_sum else sum(degrees)
        least = 2 if expr.is_Add else 1  # in a sum of fractions, each counts for two terms or more
        terms = sum(counts) if polynomial_sum else math.prod(max(n, least) for n in counts)
    else:
        return (0 if expr.is_Rational else 1), 1
    if degree > MAX_DEGREE:
        raise InputError(f"its degree is past the limit of {MAX_DEGREE:,}.")
    if terms > MAX_TERMS:  # try another bound: the number of all monomials up to that degree
        leaves = len(expr.atoms(sympy.Symbol, sympy.Function, sympy.NumberSymbol))
        leaves += sum(not power.exp.is_Integer for power in expr.atoms(sympy.Pow))
        terms = math.comb(int(degree) + leaves, leaves)
    if terms > MAX_TERMS:
        raise InputError(f"expanded, it is past the limit of {MAX_TERMS:,} terms.")
    return degree, terms


class _Parser:
    """A recursive-descent parser, with one method for each rule of the grammar.

    sum     = product {("+" | "-") product}
    product = power {("*" | "/") power}
    power   = ("+" | "-") power | atom ["%"] [("^" | "**") power]
    atom    = number | name ["[" sum "]"] | function "(" sum {"," sum} ")" | "(" sum ")"
    """

    def __init__(self, tokens: list[str], more_functions: Mapping[str, bool]) -> None:
        self.more_functions = more_functions
        self.tokens = ["", *reversed(tokens)]  # a stack, in which "" marks the end of the text
        self.depth = 0

    def take(self, *options: str) -> str | None:
        """Consume and return the next token if it is one of the options."""
        return self.tokens.pop() if self.tokens[-1] in options else None

    def unexpected(self) -> InputError:
        token = self.tokens[-1]
        if not token:
            return InputError("it ends too early.")
        if token[0].isalnum() or token in ("(", _SUBSCRIPT):
            shown = token.replace(_SUBSCRIPT, "[")
            return InputError(f'an operator is missing before "{shown}". Write * for a product.')
        return InputError(f'"{token}" is not expected. Use numbers, names, + - * / ^ and brackets.')

    def whole(self) -> Expr:
        expr = self.sum()
        if self.tokens[-1]:
            raise self.unexpected()
        _bounded_size(expr)
        return expr

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> Expr:
        factors = [self.power()]
        while sign := self.take("*", "/"):
            factors.append(self.power() if sign == "*" else _reciprocal(self.power()))
        if sum(map(digits, factors)) > MAX_DIGITS:
            raise InputError(_TOO_MANY_DIGITS)
        return sympy.Mul(*factors)

    def power(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"it is nested past the limit of {MAX_NESTING} levels.")
        if sign := self.take("+", "-"):
            expr = self.power() if sign == "+" else -self.power()
        else:
            expr = self.atom()
            if self.take("%"):
                expr /= 100
            if self.take("^", "**"):
                expr = _raised(expr, self.power())
        self.depth -= 1
        return expr

    def atom(self) -> Expr:
        token = self.tokens[-1]
        if self.take("("):
            return self.bracketed(several=False)[0]
        if re.match(r"\.?[0-9]", token):
            return _number(self.tokens.pop())
        if not token.isidentifier():
            raise self.unexpected()
        self.tokens.pop()
        if self.take(_SUBSCRIPT) and token.lower() not in FUNCTIONS:
            return sympy.IndexedBase(token)[self.atom()]
        if self.tokens[-1] != "(":
            return sympy.pi if token in ("pi", "π") else sympy.Symbol(token)
        name, valid = token.lower(), [*FUNCTIONS, *self.more_functions]
        if name not in valid:
            raise InputError(f"{unknown('function', token, valid)} Write * for a product.")
        if name in FUNCTIONS:
            return _call(name, self.atom())
        self.take("(")
        arguments = self.bracketed(several=self.more_functions[name])
        if self.more_functions[name] and len(arguments) < 2:
            raise InputError(f"{name} takes two or more arguments, as in {name}(0, x).")
        return sympy.Function(name)(*arguments)

    def bracketed(self, several: bool) -> list[Expr]:
        """What stands after an opening bracket: one sum, or `several` with commas between them."""
        inner = [self.sum()]
        while several and self.take(","):
            inner.append(self.sum())
        if not self.take(")"):
            raise self.unexpected() if self.tokens[-1] else InputError('a ")" is missing.')
        return inner


def _number(token: str) -> Expr:
    figures, _, exponent = token.lower().partition("e")
    if len(token) > MAX_DIGITS or len(figures) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise InputError(_TOO_MANY_DIGITS)
    return sympy.Rational(*Decimal(token).as_integer_ratio())


def _reciprocal(divisor: Expr) -> Expr:
    """1/divisor. Division by inf gives 0, as in exp(-1/inf). Elsewhere inf is an ordinary name."""
    if any(x.is_Symbol and x.name.lower() in INFINITY for x in sympy.Mul.make_args(divisor)):
        return sympy.S.Zero
    return _raised(divisor, sympy.S.NegativeOne)


def _raised(base: Expr, exponent: Expr) -> Expr:
    """base^exponent, refused if it is too large. A probability may have a far higher power."""
    if exponent.is_number and not _is_high_power_of_complement(base, exponent):
        small = base.is_number and base.is_real and 0 <= base <= 1 and 0 < exponent < 1e100
        irrational = base.is_number and not base.is_Rational
        size = max(digits(base), 1 if irrational else 0) * abs(exponent)
        if size > MAX_DIGITS and not small:
            raise InputError(_TOO_MANY_DIGITS)
        if not base.is_number and abs(exponent) > MAX_DEGREE:
            raise InputError(f"its degree is past the limit of {MAX_DEGREE:,}.")
    return _real(raised(base, exponent))


def _call(name: str, argument: Expr) -> Expr:
    if name != "exp":
        return _real(FUNCTIONS[name](argument))
    # SymPy turns exp(n·log(x)) into xⁿ at once, so the size of n matters as well.
    n, rest = argument.as_coeff_Mul()
    if rest.func is sympy.log:
        return _raised(rest.args[0], n)
    size = abs(argument) if argument.is_number else 0
    if size > MAX_DIGITS or (argument.has(sympy.log) and digits(argument) > 3):
        raise InputError(_TOO_MANY_DIGITS)
    return _real(sympy.exp(argument))


def _real(expr: Expr) -> Expr:
    if expr.has(sympy.zoo, sympy.nan):
        raise InputError("it divides by zero.")
    if expr.is_number and expr.is_extended_real is False:
        raise InputError("it is not a real number.")
    return expr
