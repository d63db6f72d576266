"""The contenders for a closed form. Each answer is compared by its exact value at one point."""

import math
import tempfile
from fractions import Fraction
from pathlib import Path
from typing import Any

import flint
import sympy
from sympy.polys.matrices import DomainMatrix

import qrsym
from benchmarks.timing import Task


def point(chain: qrsym.Chain) -> dict[str, Fraction]:
    """A probability for each symbol, no two alike."""
    return {str(x): Fraction(1009 + 17 * i, 2003 + 23 * i) for i, x in enumerate(chain.symbols)}


def _waiting(chain: qrsym.Chain) -> list[int]:
    """The states before the first pair, the start first."""
    waiting = [i for i, pairs in enumerate(chain.pairs) if not pairs]
    return sorted(waiting, key=lambda i: i != chain.origin)


def witness(name: str) -> dict[str, Fraction]:
    """Mean and variance at the point, by the textbook's dense solve in fractions."""
    chain = qrsym.model(name).chain
    at = {sympy.Symbol(x): sympy.Rational(value) for x, value in point(chain).items()}
    value = {w: flint.fmpq(str(w.xreplace(at))) for w in chain.weights} | {0: flint.fmpq(0)}
    states = _waiting(chain)
    system = flint.fmpq_mat(
        [[int(i == j) - value[chain.rows[i].get(j, 0)] for j in states] for i in states]
    )
    ones = flint.fmpq_mat([[1]] * len(states))
    mean = system.solve(ones)
    variance = system.solve(2 * mean - ones)[0, 0] - mean[0, 0] ** 2
    return {
        quantity: Fraction(int(x.p), int(x.q))
        for quantity, x in (("latency", mean[0, 0]), ("latency-variance", variance))
    }


def at_point(at: dict[str, Fraction], fraction: tuple[Any, Any]) -> Fraction:
    """The value of a numerator and a denominator in FLINT."""
    ring = flint.fmpq_mpoly_ctx.get(fraction[0].context().names(), "lex")
    values = [flint.fmpq(str(at[x])) for x in ring.names()]
    top, bottom = (ring.from_dict(part.to_dict())(*values) for part in fraction)
    return Fraction(int((top / bottom).p), int((top / bottom).q))


def ours(name: str, quantity: str = "latency") -> Task:
    """qrsym, with the chain built."""
    model = qrsym.model(name)
    chain = model.chain
    return lambda: model.formula(quantity).fraction, lambda x: at_point(point(chain), x)


def ours_whole(name: str) -> Task:
    """qrsym from the model's name to a SymPy expression."""
    make = qrsym.model

    def value(expr: sympy.Expr) -> Fraction:
        at = {sympy.Symbol(x): sympy.Rational(v) for x, v in point(make(name).chain).items()}
        return Fraction(*map(int, expr.xreplace(at).as_numer_denom()))

    return lambda: make(name).formula("latency").expr, value


def storm(name: str, elimination: bool = False) -> Task:
    """Storm's parametric engine, with the model built from qrsym's PRISM export."""
    import stormpy

    model = qrsym.model(name)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "chain.pm")).write_text(qrsym.export(model, "prism"))
        program = stormpy.parse_prism_program(str(path))
    (task,) = stormpy.parse_properties('R{"steps"}=? [F "success"]', program)
    built = stormpy.build_model[stormpy.RationalFunction](program, [task])
    environment = stormpy.environments.default(built)
    if elimination:
        kind = stormpy.environments.EquationSolverType.ELIMINATION
        environment.solver().set_linear_equation_solver_type(kind)

    def work() -> Any:
        result = stormpy.model_checking(
            built, task, only_initial_states=True, environment=environment
        )
        return result.get_value(built.initial_states[0])

    def value(function: Any) -> Fraction:
        at, number = point(model.chain), stormpy.RationalFunctionCoefficient
        values = {x: number(str(at[x.name])) for x in function.gather_variables()}
        return Fraction(str(function.evaluate(values)))

    return work, value


def storm_eliminating(name: str) -> Task:
    """The same with its elimination solver."""
    return storm(name, elimination=True)


def solve_den(name: str) -> Task:
    """SymPy's fraction-free solver, with I − Q built over its own polynomials."""
    chain = qrsym.model(name).chain
    states, domain = _waiting(chain), sympy.ZZ[chain.symbols]
    block = sympy.eye(len(states)) - chain.matrix.extract(states, states)
    system = DomainMatrix.from_Matrix(block).convert_to(domain)
    ones = DomainMatrix.ones((len(states), 1), domain).to_sparse()

    def work() -> Any:
        numerators, denominator = system.solve_den(ones)
        return numerators[0, 0].element.cancel(denominator)

    def value(fraction: Any) -> Fraction:
        at = list(point(chain).values())
        top, bottom = (
            sum(int(c) * math.prod(map(pow, at, powers, strict=True)) for powers, c in part.terms())
            for part in fraction
        )
        return Fraction(top) / bottom

    return work, value


def untuned(name: str) -> Task:
    """Plain sparse elimination on FLINT: cheapest pivot first, each row divided by its content."""
    chain = qrsym.model(name).chain
    states, one, right = _waiting(chain), chain.field.one, -1
    rows = {}
    for i in states:
        rows[i] = {
            j: -chain.field.from_sympy(w).num for j, w in chain.rows[i].items() if j in states
        }
        rows[i] |= {i: rows[i].get(i, 0) + one, right: one}

    def work() -> tuple[Any, Any]:
        while len(rows) > 1:
            k = min(
                (k for k in rows if k != chain.origin),
                key=lambda k: (len(rows[k]) - 1) * (sum(k in row for row in rows.values()) - 1),
            )
            through = rows.pop(k)
            pivot = through.pop(k)
            for i, row in rows.items():
                if (entry := row.pop(k, None)) is not None:
                    new = {
                        j: pivot * row.get(j, 0) - entry * through.get(j, 0) for j in row | through
                    }
                    content = 0 * one
                    for x in sorted(new.values(), key=len):
                        content = content if content.is_one() else content.gcd(x)
                    rows[i] = {j: x / content for j, x in new.items() if not x.is_zero()}
        return rows[chain.origin][right], rows[chain.origin][chain.origin]

    return work, lambda x: at_point(point(chain), x)
