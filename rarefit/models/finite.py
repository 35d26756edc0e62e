"""Markov chains given by a transition matrix."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from rarefit import _core, _validation
from rarefit._compile.interpreted import as_real
from rarefit._compile.space import Bound, Space
from rarefit._compile.vectorized import Vectorized
from rarefit._errors import ModelError
from rarefit._validation import Array
from rarefit.models.chains import Chain

_MAX_SOLVED = 1000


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


class FiniteSpace(Space):
    """Row indices. Every function becomes a table, so nothing is compiled."""

    def __init__(self, matrix: Any, start: int) -> None:
        super().__init__(start, ())
        self.matrix, self.start = matrix, start
        self.size: int = matrix.shape[0]

    def observable(self, name: str, fn: Any, shape: tuple[int, ...] | None = ()) -> Bound:
        table = _validation.floats(name, self._tabulate(name, fn), finite=False)
        if table.shape != (self.size,):
            raise ValueError(
                f"{name} must give one value for each of the {self.size} states; got shape"
                f" {table.shape}."
            )
        return Bound(_core.table_function(table), (), table[[self.start]], table)

    def _tabulate(self, name: str, fn: Any) -> Any:
        if not callable(fn):
            return fn
        state: Any = np.arange(self.size)
        try:
            if isinstance(fn, Vectorized):
                return as_real(fn(state))
            values: list[Array] = []
            for state in range(self.size):
                values.append(as_real(fn(state)))
            return values
        except Exception as error:
            raise ModelError(
                f"{name} raised {type(error).__name__}: {error} at x = {_validation.shown(state)}."
            ) from error

    def steps_to(self, target: NDArray[np.bool_], stopped: NDArray[np.bool_]) -> float:
        """The fewest steps from the start to a target state by way of no stopped state."""
        moves = self.matrix @ sparse.diags_array((~stopped).astype(float))
        moves.eliminate_zeros()
        steps = csgraph.dijkstra(moves, indices=self.start, unweighted=True)
        return float(steps[target].min(initial=np.inf))

    def closed_classes(self) -> list[NDArray[np.intp]]:
        """Up to two of the sets of states that the chain can enter, and then never leaves."""
        _, labels = csgraph.connected_components(self.matrix, connection="strong")
        sources, targets = self.matrix.nonzero()
        leaky = labels[sources[labels[sources] != labels[targets]]]
        reached = csgraph.breadth_first_order(self.matrix, self.start, return_predecessors=False)
        return [
            np.flatnonzero(labels == label) for label in np.setdiff1d(labels[reached], leaky)[:2]
        ]

    def strays_from_equilibrium(self, sample: Array) -> bool:
        """Whether sampled states are far from the stationary law, where that is quick to find."""
        states = self.closed_classes()[0]
        if len(states) > _MAX_SOLVED:
            return False
        balance = self.matrix[states][:, states].toarray().T
        np.fill_diagonal(balance, 0)
        np.fill_diagonal(balance, -balance.sum(axis=0))  # free of cancellation
        balance[0] = 1
        try:
            law = np.linalg.solve(balance, np.eye(len(states))[0])
        except np.linalg.LinAlgError:  # its parts all but never meet
            return True
        seen = np.searchsorted(np.sort(sample[:, 0]), states, side="right") / len(sample)
        return bool(np.abs(np.cumsum(law) - seen).max() > 0.1)
