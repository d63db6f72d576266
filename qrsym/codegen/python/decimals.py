"""Writes Python code that evaluates a formula in high precision, where floats would lose digits.

Derivatives and series need this, since their code is written from a finished formula. A cancelled
ratio of polynomials in unrelated variables is left to floats. But if two of its variables are
related, as p and (1 − p)^c are, or if a sum alternates, leading digits may cancel without any sign.

`with_enough_precision` marks such a formula as HighPrecision. `high_precision_function` prints it
as a lambda on Python's Decimal numbers. runtime/precise.py evaluates that with ever more digits
until the value settles, and takes a limit at a point where the formula reads 0/0.
"""

import textwrap
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import sympy
from sympy import Expr

from qrsym.algebra.field import Field, natural_order
from qrsym.algebra.high_powers import HeldPower
from qrsym.algebra.long_integers import literal
from qrsym.algebra.sympy_extensions import Entropy, Recurrence, free_symbols, outermost
from qrsym.codegen.from_sympy import (
    ErrorControlled,
    HighPrecision,
    ListEntry,
    RuntimeCall,
    runtime_call,
)
from qrsym.errors import NoClosedFormError

# The code of each function, where d is the class Decimal. No built-in such as `abs` is named,
# since a parameter of the same name would hide it.
_FORMS = {
    sympy.exp: "{}.exp()",
    sympy.log: "_decimal_log({})",
    sympy.Abs: "{}.copy_abs()",
    sympy.Max: "{}.max({})",
    sympy.Min: "{}.min({})",
    sympy.floor: "_decimal_floor({})",
    sympy.ceiling: "(-_decimal_floor(-{}))",
    sympy.binomial: "_decimal_binomial({}, {})",
    sympy.factorial: "_decimal_factorial({})",
    ListEntry: "_entry({}, {})",
    sympy.KroneckerDelta: "d({} == {})",
    sympy.Pow: "_decimal_power({}, {})",
    HeldPower: "({} ** {})",
    type(sympy.E): "d(1).exp()",
    type(sympy.I): "_decimal_root(d(-1))",
}
_OPERATORS = {sympy.Add: " + ", sympy.Mul: " * "}
_OVER_AN_INDEX = (sympy.Sum, sympy.Product)
_GROUP = 50  # the most operands in one bracket, since Python's compiler recurses for each


def _uses(expr: Expr) -> Counter[Expr]:
    """How often each subexpression is an operand. The inside of a shared one is counted once."""
    uses, pending = Counter[Expr](), [expr]
    while pending:
        part = pending.pop()
        uses[part] += 1
        if uses[part] == 1:
            pending += part.args
    return uses


def _decimal_lambda(expr: Expr, arguments: Sequence[Expr]) -> str:
    """The source of `lambda d, a0, a1, …: (b0 := …, b1 := …, result)[-1]`.

    d is the class Decimal, the a's are the arguments, and each b is a part that is used repeatedly.
    """
    uses, steps, partial_results = _uses(expr), list[str](), dict[str, str]()
    indices = {y[0] for x in uses if isinstance(x, _OVER_AN_INDEX) for y in x.limits}
    texts = {x: f"a{place}" for place, x in enumerate([*arguments, *sorted(indices, key=str)])}
    head = ", ".join(["d", *map(texts.__getitem__, arguments)])

    def written(part: Expr) -> str:
        """The code of a part, or the name of its variable."""
        if part not in texts:
            texts[part] = operation(part)
            # A part that depends on the index of a sum cannot be computed ahead of the sum.
            if part.args and uses[part] > 1 and not (indices and free_symbols(part) & indices):
                steps.append(f"b{len(steps)} := {texts[part]}")
                texts[part] = f"b{len(steps) - 1}"
        return texts[part]

    def bare(part: Expr) -> str:
        """The code of a part without its outer brackets, for where it is a whole argument."""
        text = written(part)
        return text[1:-1] if part.func in (*_OPERATORS, sympy.Pow) and text[0] == "(" else text

    def operation(part: Expr) -> str:
        """The code of a part's outermost operation."""
        if part.is_Rational:
            return f"d({literal(part.p)})" if part.q == 1 else quotient(part)
        if isinstance(part, _OVER_AN_INDEX):
            return running(part)
        if part.func is sympy.log and (sides := sympy.fraction(part.args[0]))[1] != 1:
            return "(_decimal_log({}) - _decimal_log({}))".format(*map(written, sides))
        operands = list(map(written, part.args))
        if part.is_Pow and part.exp.is_Rational and part.exp.q == 2:
            return f"(_decimal_root({bare(part.base)}) ** {part.exp.p})"
        if part.is_Pow and part.exp.is_Integer:
            return f"({operands[0]} ** {part.exp})"
        if isinstance(part, sympy.Max | sympy.Min):  # these may have more than two operands
            return reduce(_FORMS[part.func].format, operands)
        if part.func in _FORMS:
            is_call = _FORMS[part.func].startswith("_")
            return _FORMS[part.func].format(*(map(bare, part.args) if is_call else operands))
        while len(operands) > 1:
            groups = (operands[i : i + _GROUP] for i in range(0, len(operands), _GROUP))
            operands = [f"({_OPERATORS[part.func].join(group)})" for group in groups]
        return operands[0]

    def running(part: Expr) -> str:
        """A Σ or Π as a call of its partial results, which start at an end that has no index."""
        body, index, low, high = outermost(part)
        start, stop, step = (high, low, -1) if low.free_symbols & indices else (low, high, 1)
        term = f"lambda {written(index)}: {bare(body)}"
        call = f"_running({term}, {bare(start)}, {step}, {isinstance(part, sympy.Product)})"
        if call not in partial_results:
            partial_results[call] = f"b{len(steps)}"
            steps.append(f"{partial_results[call]} := {call}")
        return f"{partial_results[call]}({bare(stop)})"

    def quotient(number: Expr) -> str:
        return f"(d({literal(number.p)}) / {literal(number.q)})"

    result = written(expr)
    lines = (textwrap.fill(f"{x},", 88, break_long_words=False) for x in (*steps, result))
    return f"lambda {head}: (\n{textwrap.indent(chr(10).join(lines), '    ')}\n)[-1]"


def _harmonic(total: sympy.Sum) -> Expr:
    """Replace Σ 1/i or Σ 1/i² by a call of the runtime, which is fast for any number of terms."""
    term, i, low, n = outermost(total)
    for order in (1, 2):
        if low == 1 and term == i**-order:
            return runtime_call(f"harmonic_{order}", n)
    return total


def _safe_in_floats(part: Expr) -> bool:
    """Whether floats will do for a ratio of polynomials that has this part as a variable.

    A constant or a power of one is safe, since from_sympy.py computes 1 − exp(−x) by `expm1`.
    """
    constant_base = (base := part.as_base_exp()[0]).is_number and base.is_real
    return constant_base or part.is_Symbol or isinstance(part, RuntimeCall | sympy.KroneckerDelta)


def _printable(part: Expr) -> bool:
    known = (*_FORMS, *_OPERATORS, *_OVER_AN_INDEX, sympy.Tuple)
    return part.is_Symbol or part.is_Rational or part.func in known


def with_enough_precision(
    expr: Expr, is_probability: Mapping[Expr, bool], last: Sequence[Expr]
) -> Expr:
    """The expression, marked as HighPrecision if floats will not do and decimals can print it.

    A recurrence is never marked, since it runs as a loop in floats. `is_probability` has an entry
    for each parameter that varies continuously. Where the formula reads 0/0 and several of those
    vary, its limit may depend on their order: the symbols in `last` then move after the others.
    """
    in_floats = expr.replace(lambda x: isinstance(x, sympy.Sum), _harmonic)
    if in_floats.has(Recurrence):
        return in_floats
    variables = Field([in_floats]).generators  # its symbols, and the parts that are not rational
    if all(map(_safe_in_floats, variables)) and not in_floats.has(sympy.Sum):
        return in_floats
    expr = _entropies_as_logarithms(expr)
    if not all(map(_printable, _uses(expr))):
        return in_floats
    continuous = [x for x in sorted(expr.free_symbols, key=natural_order) if x in is_probability]
    probabilities = [x for x in continuous if is_probability[x]]
    reals = [x for x in continuous if not is_probability[x]]
    later = [x for x in dict.fromkeys(last) if x in expr.free_symbols and len(continuous) > 1]
    return HighPrecision(expr, *(sympy.Tuple(*x) for x in (probabilities, reals, later)))


def with_error_control(expr: Expr, whole: Collection[Expr]) -> Expr:
    """A formula for every size, marked as ErrorControlled. The symbols in `whole` are counts."""
    if expr.is_number or expr.is_Symbol:
        return expr
    expr = _entropies_as_logarithms(expr)
    if strange := [x for x in _uses(expr) if not _printable(x)]:
        raise NoClosedFormError(f"a function for every size cannot hold {strange[0]}.")
    counts = sorted(free_symbols(expr).intersection(whole), key=natural_order)
    return ErrorControlled(expr, sympy.Tuple(*counts))


def _entropies_as_logarithms(expr: Expr) -> Expr:
    return expr.replace(lambda x: isinstance(x, Entropy), lambda x: x.in_logarithms(*x.args))


def high_precision_function(marked: HighPrecision) -> str:
    """Python code for a function of the formula's inputs that evaluates it in decimals."""
    (formula, *groups), inputs = marked.args, marked.inputs
    if isinstance(marked, ErrorControlled):
        counted = [x for y in formula.atoms(*_OVER_AN_INDEX) for x in y.limits]
        counted += formula.atoms(sympy.binomial, sympy.factorial)
        counted += [x.args[1] for x in formula.atoms(ListEntry)]
        counts = [i for i, x in enumerate(inputs) if any(y.has(x) for y in counted)]
        in_floats = not formula.has(sympy.floor, sympy.ceiling, sympy.I)
        places = f"{list(map(inputs.index, groups[0]))}, {counts if in_floats else None}"
        return f"_controlled({_decimal_lambda(formula, inputs)}, {places})"
    probabilities, reals, last = (list(map(inputs.index, group)) for group in groups)
    places = "".join(f", {i}" for i in probabilities)
    options = "".join(f", {key}={x}" for key, x in (("reals", reals), ("last", last)) if x)
    return f"_precisely({_decimal_lambda(formula, inputs)}{places}{options})"
