"""Solves linear recurrences with constant coefficients, by the method of undetermined coefficients.

There is one equation for each sequence x_i, with a known source f_i:

    Σ a_ijd · x_j(k − d) = f_i(k),    summed over the sequences j and the shifts d.

It has the solution λᵏ where λ is an eigenvalue: a root of det(Σ_d a_ijd λ⁻ᵈ) other than 0. A root
of multiplicity m gives kʲλᵏ for every j < m. The source must be made of such terms too. So each x_i
is written as a combination of all these terms, and comparing coefficients gives linear equations.

Only an eigenvalue that solves a linear or a quadratic equation is supported.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr

from qrsym.algebra.field import Field
from qrsym.algebra.rational_function import Ratio, coefficients, factored
from qrsym.errors import NoClosedFormError
from qrsym.sizes.linear_equations import Solution, unknown
from qrsym.sizes.sequences import LEVEL, Geometric, Lucas, at, cancelled, terms
from qrsym.solvers.elimination import substitute

type Coefficients = Mapping[tuple[int, int], Expr]  # {(j, d): a_ijd} for one equation i
type Root = tuple[Expr, ...]  # (λ,), or the sum and the product of two irrational roots


def root_and_degree(term: Expr) -> tuple[Root, int] | None:
    """The λ and the j of a term kʲλᵏ, as `terms` gives it. None if it has any other form."""
    powers = term.as_powers_dict() if term != 1 else {}
    degree = sympy.S(powers.pop(LEVEL, 0))
    if not (degree.is_Integer and degree >= 0) or list(powers.values()) not in ([], [1]):
        return None
    if not powers:
        return (sympy.S.One,), int(degree)
    (block,) = powers
    if isinstance(block, Geometric | Lucas):
        return block.args[:1] if isinstance(block, Geometric) else block.args[1:3], int(degree)
    return None


def general_solution(equations: Sequence[Coefficients], sources: Sequence[Expr]) -> list[Expr]:
    """Each x_i(k), with an `Unknown` for every constant that the recurrences leave free."""
    in_sources = Counter[Root]()
    for found in (root_and_degree(term) for source in sources for term in terms(source)):
        assert found
        in_sources |= {found[0]: found[1] + 1}
    solution = [sympy.S.Zero] * len(equations)
    eigenvalues = _eigenvalues(equations)
    # Terms with different roots are independent, so each root has a small system of its own.
    for root, multiplicity in (eigenvalues + in_sources).items():
        powers = [Lucas(i, *root, LEVEL) for i in (0, 1)] if root[1:] else [Geometric(*root, LEVEL)]
        basis = [LEVEL**j * power for j in range(multiplicity) for power in powers]
        trial = [sympy.Add(*(unknown() * term for term in basis)) for _ in equations]
        solution = list(
            map(sympy.Add, solution, _fitted(trial, basis, equations, sources), strict=False)
        )
    return solution


def _fitted(
    trial: Sequence[Expr],
    basis: Sequence[Expr],
    equations: Sequence[Coefficients],
    sources: Sequence[Expr],
) -> list[Expr]:
    """The trial sequences, with coefficients that meet the equations in the terms of `basis`."""
    # The source's own unknowns are constants here, so they are hidden while the system is solved.
    known = [{x: sympy.Dummy() for x in basis if x in terms(source)} for source in sources]
    conditions: list[Expr] = []
    for equation, names in zip(equations, known, strict=True):
        left = sympy.Add(*(a * at(trial[j], LEVEL - d) for (j, d), a in equation.items()))
        conditions += terms(left - sympy.Add(*(x * name for x, name in names.items()))).values()
    solved = Solution(conditions, trial)
    values = {
        name: terms(source)[x]
        for source, names in zip(sources, known, strict=True)
        for x, name in names.items()
    }
    return [solved.general(x).xreplace(values) for x in trial]


def _eigenvalues(equations: Sequence[Coefficients]) -> Counter[Root]:
    """The roots of the characteristic polynomial, with their multiplicities."""
    x = sympy.Dummy("x")
    field = Field([x, *(a for equation in equations for a in equation.values())])
    rows: list[dict[int, Ratio]] = [{} for _ in equations]
    for row, equation in zip(rows, equations, strict=True):
        for (j, d), a in equation.items():
            row[j] = field.from_sympy(a) / field.from_sympy(x) ** d + row.get(j, 0)
    determinant = field.from_sympy(sympy.S.One)
    for i, row in enumerate(rows):  # Gaussian elimination: it is the product of the pivots
        determinant *= (pivot := row.pop(i))
        solved = {j: -a / pivot for j, a in row.items()}
        for later in (other for other in rows[i + 1 :] if i in other):
            substitute(later, i, solved)
    roots = Counter[Root]()
    for factor, multiplicity in factored(determinant.num)[1]:
        parts = coefficients(factor, field.generators.index(x))
        if (degree := max(parts)) > 2:
            raise NoClosedFormError(
                f"the eigenvalues of its levels solve an equation of degree {degree}"
            )
        if degree and 0 in parts:  # by Vieta's formulae
            ratios = (Ratio.of(parts.get(degree - n, 0 * factor), parts[degree]) for n in (1, 2))
            root = (cancelled(field.to_sympy(y * s)) for y, s in zip(ratios, (-1, 1), strict=True))
            roots[tuple(root)[:degree]] += multiplicity
    return roots
