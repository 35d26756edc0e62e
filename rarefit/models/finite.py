"""Markov chains given by a transition matrix."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from rarefit import _core, _validation
from rarefit._compile.finite import FiniteSpace
from rarefit._compile.space import Space
from .chains import Chain


class FiniteChain(Chain):
    """The chain on 0, 1, ..., n - 1 that moves from i to j with probability ``transition[i, j]``.

    Functions of the state (`of`, `before`, `importance`, `recurrency`) receive the row index as an
    integer, and each may be given instead as an array with one value for each state.

    Parameters
    ----------
    transition : array-like or scipy.sparse matrix of shape (n, n)
        Each row sums to 1.
    x0 : int
        The start.
    """

    def __init__(self, transition: Any, x0: int = 0) -> None:
        self.transition = transition
        self.x0 = x0

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        matrix = _stochastic(self.transition)
        space = FiniteSpace(matrix, _validation.whole("x0", self.x0, 0, matrix.shape[0] - 1))
        step = _core.finite_step(matrix.indptr, matrix.indices, matrix.data)
        return space, space.chain(step, "uniform", 1)


def _stochastic(transition: Any) -> Any:
    """Compressed rows that sum to 1 and hold no zeros."""
    given = (
        transition if sparse.issparse(transition) else _validation.floats("transition", transition)
    )
    if given.ndim != 2 or not 0 < given.shape[0] == given.shape[1]:
        raise ValueError(f"transition must be a square matrix; got shape {given.shape}.")
    matrix = sparse.csr_array(given, copy=True)
    matrix.data = _validation.floats("transition", matrix.data)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (matrix.data < 0).any():
        raise ValueError(f"transition must not be negative; it holds {matrix.data.min():g}.")
    sums = matrix.sum(axis=1)
    row = int(np.abs(sums - 1).argmax())
    if abs(sums[row] - 1) > 1e-6:
        hint = " Its columns do: transpose it." if np.allclose(matrix.sum(axis=0), 1) else ""
        raise ValueError(
            f"Each row of transition must sum to 1; row {row} sums to {sums[row]:.9g}.{hint}"
        )
    matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
    return matrix
