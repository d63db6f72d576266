"""Solves a large linear system of polynomials in few variables, by modular interpolation.

By Cramer's rule, the determinant and the solution times the determinant are polynomials with
integer coefficients. They are found without any arithmetic on polynomials:

    1. Find their degree in each variable, from values along a line in that direction.
    2. Solve the system modulo a prime at every point of a grid, and interpolate.
    3. Combine primes by the Chinese remainder theorem, until the result also agrees with the
       system at fresh points modulo three other primes.

The elimination is planned once. Each entry of the system gets a "slot", which is a row in a table
of residues with a column for each grid point. NumPy then treats all the points at once.
"""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import count, product
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from qrsym.algebra.rational_function import Poly, variables
from qrsym.solvers.absorbing_chain import HIT
from qrsym.solvers.elimination import pivots
from qrsym.work_limits import require_work

MAX_VARIABLES = 3
MAX_PRODUCTS = 2.5e10  # about a minute
TOO_LARGE = "the closed form is too large. Ask eval for a value, or fix parameters with --at."
_MAX_RESIDUES = 2**21  # residues held at once

Grid = list[range]  # consecutive whole numbers along each variable
Residues = NDArray[np.int64]  # numbers modulo a prime
Coefficients = NDArray[np.object_]  # of a polynomial, with an axis for each variable


class _Step(NamedTuple):
    """The elimination of one state, in terms of slots."""

    state: int
    sources: list[int]  # the states with an edge into it
    column: list[int]  # the slots of the sources' edges into the state
    keys: list[int]  # the keys of its row
    row: list[int]  # the slots of the entries under those keys
    targets: NDArray[np.intp]  # the slot to which column[i] · row[j] is added


class PolynomialSystem:
    """The equations of an absorbing chain's expected rewards x, to be solved for state 0.

    A row {j: a_j} says (Σ a_j) x = Σ a_j x_j + b. The key HIT is the absorbing state, where x is 0,
    and each right-hand side b is stored in the row under one of `rhs_keys`.

    To get the variance of the total reward X instead of its mean, give one right-hand side, and in
    `reward` what a visit to each state earns, c. It differs from b, which was scaled with its row.
    """

    def __init__(
        self, rows: Sequence[dict[int, Poly]], rhs_keys: Sequence[int], reward: Sequence[Poly] = ()
    ) -> None:
        self.rows, self.rhs_keys = rows, rhs_keys
        self.moment = 2 if reward else 1  # 1 for a mean, 2 for a variance
        self.context = next(iter(rows[0].values())).context()
        polys = [a for row in rows for a in row.values()]
        self.variables = sorted({v for a in (*polys, *reward) for v in variables(a)}) or [0]
        self.polys = [*polys, *reward]
        self.reward_slots = range(len(polys), len(self.polys))
        self.random = random.Random(0)

    def _plan(self) -> None:
        """Choose the order of elimination, and give a slot to every entry that will arise."""
        slots = count()
        rows = [{j: next(slots) for j in row} for row in self.rows]
        self.rhs_slots = [row.get(self.rhs_keys[0], -1) for row in rows]  # the last slot holds 0
        slots = count(len(self.polys) + 1)
        self.steps: list[_Step] = []
        self.products = 0  # an estimate of the multiplications at one point
        for state, sources in pivots(rows):
            row, column = rows[state], [rows[source].pop(state) for source in sources]
            for source, j in product(sources, row):
                if j != source and j not in rows[source]:
                    rows[source][j] = next(slots)
            # A self-loop goes to a spare slot that nothing reads.
            targets = np.array([[rows[i].get(j, len(self.polys)) for j in row] for i in sources])
            self.steps.append(_Step(state, sources, column, [*row], [*row.values()], targets))
            # The 200 stands for the fixed cost of a step, which includes inverting its pivot.
            self.products += targets.size + 4 * self.moment * (len(row) + len(column)) + 200
            require_work(self.products, 1e6, TOO_LARGE)
        self.size = next(slots) + 1
        distinct = {str(a): a for a in self.polys}
        self.tensors = list(map(self._tensor, distinct.values()))
        numbers = {key: number for number, key in enumerate(distinct)}
        self.tensor_numbers = [numbers[str(a)] for a in self.polys]
        self.products += sum(4 * tensor.shape[-1] for tensor in self.tensors)

    def _tensor(self, poly: Poly) -> Coefficients:
        """A polynomial's coefficients as a dense array. `_poly` is the inverse."""
        tensor = np.zeros([max(poly.degrees()[v], 0) + 1 for v in self.variables], object)
        for powers, coefficient in poly.terms():
            tensor[tuple(int(powers[v]) for v in self.variables)] = int(coefficient)
        return tensor

    def solve(self) -> list[Poly]:
        """The determinant D, followed by each mean times D, or by the variance times D²."""
        self._plan()
        primes = self._primes()
        degrees = [self._degree(axis, primes) for axis in range(len(self.variables))]
        shape = [degree + 1 for degree in degrees]
        per_prime = self.products * math.prod(shape)
        # The number of primes is guessed from the degrees. Each prime gives about 26 bits.
        require_work(per_prime * (1 + sum(degrees) / 40), MAX_PRODUCTS, TOO_LARGE)
        checks = [self._sampled([2] * len(shape), primes) for _ in range(3)]
        norms = (sum(sum(map(abs, a.coeffs())) for a in row.values()) for row in self.rows)
        # No coefficient has more bits than this, by the product of the rows' norms.
        bits = 2 * self.moment * sum(int(norm).bit_length() + 1 for norm in norms)
        found, modulus = np.zeros([len(self.rhs_keys) + 1, *shape], object), 1
        while modulus.bit_length() <= bits + 64:
            prime, residues = self._interpolated(shape, primes)
            digit = (residues - found % prime) * pow(modulus, -1, prime) % prime
            found, modulus = found + modulus * digit, modulus * prime
            found = (found + modulus // 2) % modulus - modulus // 2  # centred on 0, for signs
            if all(
                np.array_equal([_evaluated(x, grid, q) for x in found], values)
                for q, grid, values in checks
            ):
                return list(map(self._poly, found))
            require_work(per_prime * modulus.bit_length() / 26, 3 * MAX_PRODUCTS, TOO_LARGE)
        raise AssertionError("the interpolated solution does not solve the system")

    def _poly(self, tensor: Coefficients) -> Poly:
        powers = np.zeros((np.count_nonzero(tensor), self.context.nvars()), int)
        powers[:, self.variables] = np.argwhere(tensor)
        terms = zip(map(tuple, powers.tolist()), tensor[np.nonzero(tensor)], strict=True)
        return self.context.from_dict(dict(terms))

    def _primes(self) -> Iterator[int]:
        """Primes so small that a slot can add up one product for each state in 64 bits."""
        prime = math.isqrt(2**63 // (len(self.rows) + 2))
        while True:
            yield (prime := sympy.prevprime(prime))

    def _degree(self, axis: int, primes: Iterator[int]) -> int:
        """The results' highest degree in one variable, by interpolating up to a bound on it."""
        v = self.variables[axis]
        bound = sum(max(a.degrees()[v] for a in row.values()) for row in self.rows)
        bound += max((self.polys[i].degrees()[v] for i in self.reward_slots), default=0)
        points = self.moment * int(bound) + 1
        require_work(points * (self.products + 4 * points), MAX_PRODUCTS / 20, TOO_LARGE)
        shape = [points if other == v else 1 for other in self.variables]
        return int(np.nonzero(self._interpolated(shape, primes)[1])[axis + 1].max())

    def _interpolated(self, shape: Sequence[int], primes: Iterator[int]) -> tuple[int, Residues]:
        """A prime, and the results' coefficients modulo it, by Newton's divided differences."""
        prime, grid, values = self._sampled(shape, primes)
        for axis, points in enumerate(grid, 1):
            c = np.moveaxis(values, axis, 0)
            for k in range(1, len(points)):
                c[k:] = (c[k:] - c[k - 1 : -1]) * pow(k, -1, prime) % prime
            for k in reversed(range(len(points) - 1)):
                c[k:-1] = (c[k:-1] - points[k] * c[k + 1 :]) % prime
        return prime, values

    def _sampled(self, shape: Sequence[int], primes: Iterator[int]) -> tuple[int, Grid, Residues]:
        """The results on a random grid, modulo the next prime for which no pivot vanishes."""
        while True:
            prime = next(primes)
            starts = [self.random.randrange(2, prime // 2) for _ in shape]
            grid = [range(start, start + n) for start, n in zip(starts, shape, strict=True)]
            lines = max(1, _MAX_RESIDUES // self.size // math.prod(shape[1:]))
            slabs = ([grid[0][i : i + lines], *grid[1:]] for i in range(0, shape[0], lines))
            values = np.concatenate([self._solved(slab, prime) for slab in slabs], axis=1)
            if values[0].all():
                return prime, grid, values.reshape(-1, *shape)

    def _solved(self, grid: Grid, prime: int) -> Residues:
        """The values of `solve` at every point of the grid, modulo the prime."""
        entries = np.array([_evaluated(tensor, grid, prime).ravel() for tensor in self.tensors])
        table = np.zeros((self.size, entries.shape[1]), np.int64)
        table[: len(self.tensor_numbers)] = entries[self.tensor_numbers]
        rhs, determinant = table[self.rhs_slots], np.ones(entries.shape[1], np.int64)
        for step in self.steps:
            row = table[step.row] % prime
            pivot = row[np.array(step.keys) >= HIT].sum(axis=0) % prime
            inverse, determinant = _inverse(pivot, prime), determinant * pivot % prime
            table[step.row] = row * inverse % prime
            if step.sources:
                column = table[step.column] % prime
                table[step.targets] += column[:, None] * table[step.row]
                table[step.column] = column * inverse % prime
        slots = dict(zip(step.keys, step.row, strict=True))
        results = table[[slots.get(key, -1) for key in self.rhs_keys]]
        if self.reward_slots:
            square = self._mean_square(table, rhs, inverse, prime)
            results = (square - results * results) % prime * determinant % prime
        return np.array([determinant, *(results * determinant % prime)])

    def _mean_square(self, table: Residues, rhs: Residues, start: Residues, prime: int) -> Residues:
        """E[X²] = Σ visits · b · (2 mean − c), by back-substitution in the eliminated table.

        `rhs` is b as it was before the elimination, and `start` is 1 / the pivot of state 0.
        """
        # The arrays are long enough for the negative keys, which index from the end.
        mean, visits = np.zeros((2, len(self.rows) - min(self.rhs_keys), len(start)), np.int64)
        mean[self.rhs_keys[0]], visits[0] = 1, start
        for step in reversed(self.steps):
            mean[step.state] = (table[step.row] * mean[step.keys]).sum(axis=0) % prime
            visits[step.state] += (table[step.column] * visits[step.sources]).sum(axis=0) % prime
        states = slice(len(self.rows))
        terms = visits[states] * rhs % prime * (2 * mean[states] - table[self.reward_slots]) % prime
        square: Residues = terms.sum(axis=0)
        return square


def _evaluated(tensor: Coefficients, grid: Grid, prime: int) -> Residues:
    """A polynomial's values on a grid modulo the prime, by Horner's rule along each axis."""
    values: Residues = (tensor % prime).astype(np.int64)
    for points in map(np.array, grid):
        total = np.zeros((*values.shape[1:], len(points)), np.int64)
        for coefficient in values[::-1, ..., None]:
            total = (total * points + coefficient) % prime
        values = total
    return values


def _inverse(values: Residues, prime: int) -> Residues:
    """The inverse of each x modulo the prime, which is x^(prime − 2) by Fermat's little theorem."""
    result = values
    for bit in f"{prime - 2:b}"[1:]:
        result = result * result % prime
        if bit == "1":
            result = result * values % prime
    return result
