"""Solving x = b + Q x, and repeating it, for the moves Q among some of a chain's states."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from rarefit import _core
from rarefit._validation import Array

Matrix: TypeAlias = sparse.csr_array
Mask: TypeAlias = NDArray[np.bool_]

MAX_ENTRIES = 4e7  # of 16 bytes, that are held at once
_CLOSED = 1e-10  # the gap in logs at which a lower and an upper bound count as one value
SQUARED = -600.0  # the least log that squaring, in plain doubles, is trusted with
_DENSE_SPEED = 30  # of a product in BLAS, over one in a sparse matrix of wide numbers
_ORDERING_PRICE = 100  # of an entry, in products


@dataclass(frozen=True)
class Effort:
    """The products that a calculation may take. One that needs more gives None."""

    products: float
    token: _core.Token
    too_dense: list[int] = field(default_factory=list)  # the moves of lists that got no factors

    @classmethod
    def of(cls, token: _core.Token, quick: bool = False) -> Effort:
        return cls(5e7 if quick else 3e9, token)

    def share(self, share: float) -> Effort:
        return replace(self, products=self.products * share)

    def sweeps(self, moves: Matrix) -> int:
        """The times that a vector can be multiplied by the matrix."""
        return int(self.products / (moves.nnz + 2 * moves.shape[0] + 8))


def logs(values: Any) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.asarray(values, dtype=float)))


def log_sum(terms: Array) -> float:
    return float(special.logsumexp(terms)) if (terms > -np.inf).any() else -math.inf


def core(matrix: Matrix) -> _core.SparseMatrix:
    return _core.SparseMatrix(matrix.indptr, matrix.indices, matrix.data, False)


def narrowed(matrix: Any) -> Matrix:
    """Compressed rows with 32-bit indices, which some releases of SciPy's csgraph insist on."""
    rows = sparse.csr_array(matrix)
    rows.indices, rows.indptr = (
        a.astype(np.int32, copy=False) for a in (rows.indices, rows.indptr)
    )
    return rows


def among(matrix: Matrix, kept: Mask) -> tuple[Matrix, Array]:
    """The moves among the kept states, and each one's chance of leaving them."""
    rows = matrix[np.flatnonzero(kept)]
    return narrowed(rows[:, np.flatnonzero(kept)]), rows @ (~kept).astype(float)


def distances(matrix: Matrix, sources: Mask, allowed: Mask) -> Array:
    """The fewest steps from any source to each state, by way of allowed states alone."""
    steps = np.full(len(allowed), np.inf)
    if len(starts := np.flatnonzero(sources[allowed])):
        moves = among(matrix, allowed)[0]
        steps[allowed] = csgraph.dijkstra(moves, indices=starts, unweighted=True, min_only=True)
    return steps


def within(matrix: Matrix, start: int, steps: int) -> Mask:
    """The states that a path from the start can reach in so many steps."""
    first = np.arange(matrix.shape[0]) == start
    return distances(matrix, first, np.ones_like(first)) <= steps


def confined(matrix: Matrix, kept: Mask) -> Matrix:
    """The moves among the kept states, where one that would leave them stays put."""
    moves, leaks = among(matrix, kept)
    return moves + sparse.diags_array(leaks, format="csr")


def recur(moves: Matrix, log_b: Any, log_x: Any, gaps: Any, effort: Effort) -> Array:
    """A row of log x after each further gap."""
    b, x = (np.broadcast_to(values, moves.shape[0]) for values in (log_b, log_x))
    return _core.recur(core(moves), b, x, gaps, effort.token).reshape(len(gaps), len(x))


def enclosed(bounds_after: Callable[[int], tuple[float, float]], sweeps: int) -> float | None:
    """The log on which a lower and an upper bound close within so many sweeps, if they do.

    `bounds_after` takes ever more of them. Bounds close geometrically, so a pair that is still far
    apart after a quarter is given up.
    """
    done = 0
    while (gap := min(max(done // 2, 16), sweeps - done)) > 0:
        low, high = bounds_after(gap)
        done += gap
        if high - low <= _CLOSED:
            return low
        if 4 * done > sweeps and not high - low < 1:
            break
    return None


def power(matrix: Matrix, steps: int, vector: Array, effort: Effort) -> Array | None:
    """The logs of matrix^steps @ vector, by squaring. Far below SQUARED they underflow.

    The rows sum to 1 and are held to it, or else each squaring would double their rounding.
    """
    if matrix.shape[0] ** 3 * steps.bit_length() > _DENSE_SPEED * effort.products:
        return None
    square = matrix.toarray()
    with np.errstate(under="ignore"):
        while steps:
            if effort.token.cancelled:
                raise _core.Cancelled
            vector = square @ vector if steps % 2 else vector
            if steps := steps // 2:
                square = square @ square
                square /= square.sum(axis=1, keepdims=True)
    return logs(vector)


@dataclass(frozen=True)
class Factors:
    """Of I - Q."""

    elimination: _core.Elimination
    order: NDArray[np.intp]

    @classmethod
    def of(
        cls, moves: Matrix, leaks: Array, effort: Effort, like: Factors | None = None
    ) -> Factors | None:
        """`like` are those of a matrix with the same pattern."""
        if _ORDERING_PRICE * math.sqrt(moves.nnz * moves.shape[0]) > effort.products:
            return None
        order = like.order if like else _ordering(moves)
        limits = effort.products, MAX_ENTRIES, effort.token
        found = _core.Elimination.of(core(moves[order][:, order]), leaks[order], *limits)
        return None if found is None else cls(found, order)

    def solve(self, log_b: Array, *, transposed: bool = False) -> Array:
        log_x = np.empty(len(log_b))
        log_x[self.order] = self.elimination.solve(log_b[self.order], transposed)
        return log_x


def _ordering(moves: Matrix) -> NDArray[np.intp]:
    """One that adds few entries: upstream classes first, and SuperLU's within each."""
    if (size := moves.shape[0]) < 32:
        return np.arange(size)
    _, labels = csgraph.connected_components(moves, connection="strong")
    sources, targets = moves.nonzero()
    inner = labels[sources] == labels[targets]
    ends = np.r_[sources[inner], np.arange(size)], np.r_[targets[inner], np.arange(size)]
    weights = np.r_[np.ones(inner.sum()), np.full(size, 4.0 * size)]
    graph = narrowed(sparse.coo_array((weights, ends), moves.shape))
    # A factorisation that drops every entry costs little more than its ordering.
    places = spilu(narrowed(graph + graph.T).T, 1, 1, relax=1, panel_size=1).perm_c
    downhill = (labels[sources] > labels[targets]).any()
    return np.lexsort((places, -labels if downhill else labels))
