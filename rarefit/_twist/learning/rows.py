"""A finite chain's rows, weighed by the states that they reach."""

import numpy as np
from scipy import sparse

from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.twist import Recipe
from rarefit._validation import Array

MAX_WORK = 1e7  # transitions looked at in one pass backward; later steps are extrapolated
DOOMED = 40.0  # how far below the rest, in logs, a state is put that has no way on
_MAX_STORED = 4e6  # ratios in a proposal


class Rows:
    """A matrix's compressed rows, none of them empty, in logs."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]
        self._logs, self._lengths = np.log(matrix.data), np.diff(matrix.indptr)

    def sums(self, entries: Array) -> Array:
        return np.asarray(np.add.reduceat(entries, self.matrix.indptr[:-1]))

    def spread(self, values: Array) -> Array:
        return np.repeat(values, self._lengths)

    def weighed(self, log_values: Array) -> tuple[Array, Array]:
        """log E exp(value) over each row's step, and each transition's share of it."""
        logs = self._logs + log_values[self.matrix.indices]
        top = np.maximum.reduceat(logs, self.matrix.indptr[:-1])
        shares = np.exp(np.maximum(logs - self.spread(top), -600))
        totals = self.sums(shares)
        return top + np.log(totals), shares / self.spread(totals)

    def like(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array(
            (entries, self.matrix.indices, self.matrix.indptr), self.matrix.shape
        )

    def proposal(self, steps_left: Array, log_values: Array) -> Recipe:
        """In each slice, the rows weighed by exp(value) of the state reached."""
        kept = np.arange(len(steps_left))[
            :: -1 - int(len(steps_left) * self.matrix.nnz // _MAX_STORED)
        ][::-1]
        ratios = np.array([self._logs - np.log(self.weighed(log_values[k])[1]) for k in kept])
        matrix = self.matrix
        return Recipe(
            "TiltedRows", (steps_left[kept], matrix.indptr, matrix.indices, matrix.data, ratios), 2
        )

    def emboldened(self, steps: int) -> Recipe:
        """Each rare transition is made a few times in so many steps, for resampling to pick."""
        matrix = self.matrix
        raised = np.maximum(matrix.data, self.spread(min(3 / steps, 0.5) / self._lengths))
        if (raised == matrix.data).all():
            return Recipe()
        ratios = self._logs - np.log(raised / self.spread(self.sums(raised)))
        return Recipe("TiltedRows", ([1], matrix.indptr, matrix.indices, matrix.data, ratios), 2)


def rows_of(problem: AdditiveFunctional) -> Rows:
    return Rows(problem.finite_space.matrix)


def exponents(problem: AdditiveFunctional, theta: float) -> Array:
    """The log of the factor for landing on each state."""
    values = problem.listed_values()
    return np.where(values == 0, -1e9, 0.0) if problem.survival else theta * values


def padded(values: Array) -> Array:
    """Splines need two knots."""
    return values if values.shape[1] > 1 else np.repeat(values, 2, axis=1)
