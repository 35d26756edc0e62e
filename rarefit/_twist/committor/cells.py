"""A finite chain on cells of the state space, estimated from legs; and its committor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from rarefit import _core
from rarefit._problems.base import Streams
from rarefit._validation import Array

Cells = NDArray[np.int64]

_DEAD_END = 2.0  # the fall in log h into a cell from which no leg led on


def cover(points: NDArray[np.float32], cells: int) -> Cells:
    """Cells of about equal width."""
    return _core.partition(points, len(points), cells, 2, True)


def evenly(cells: Cells, count: int, streams: Streams, favour: Array | float = 1.0) -> Cells:
    """Draws points, as many from each cell as it is favoured."""
    sums = np.cumsum((favour / np.maximum(np.bincount(cells), 1))[cells])
    spots = (np.arange(count) + streams.generator().random()) / count * sums[-1]
    return np.asarray(np.searchsorted(sums, spots).clip(max=len(cells) - 1))


@dataclass(frozen=True)
class CellChain:
    """h = moves @ h + gains."""

    moves: sparse.csr_array
    gains: Array

    @classmethod
    def of(
        cls, size: int, starts: Cells, ends: Cells, weights: Array, rewards: Array, totals: Array
    ) -> CellChain:
        """From legs, each with the weight that goes on, and its part in its start's total."""
        shares = 1 / np.bincount(starts, totals, size).clip(min=1e-300)[starts]
        on = weights > 0
        places = starts[on].astype(np.int32), ends[on].astype(np.int32)
        moves = sparse.csr_array(((weights * shares)[on], places), shape=(size, size))
        return cls(moves, np.bincount(starts, rewards * shares, size).astype(float))

    def _costs(self, weights: Array, rows: Cells) -> Array:
        leaving = (1 - self.moves.diagonal()).clip(min=1e-3)
        return np.asarray(1e-9 - np.log((weights / leaving[rows]).clip(1e-300, 1)))

    def _graph(self) -> sparse.csr_array:
        moves, size = self.moves, len(self.gains)
        costs = self._costs(moves.data, np.arange(size).repeat(np.diff(moves.indptr)))
        return sparse.csr_array((costs, moves.indices, moves.indptr), shape=(size, size))

    def costs_from(self, sources: Cells) -> Array:
        """-log of the probability of the likeliest way to each cell."""
        return np.asarray(
            csgraph.dijkstra(self._graph(), indices=np.unique(sources), min_only=True)
        )

    def costs_to_go(self) -> Array:
        """Likewise from each cell to the target."""
        back, size, last = self._graph().T.tocsr(), len(self.gains), np.flatnonzero(self.gains)
        costs = np.append(back.data, self._costs(self.gains[last], last))
        places = np.append(back.indices, last), np.append(back.indptr, len(costs))
        graph = sparse.csr_array((costs, *(p.astype(np.int32) for p in places)), (size + 1,) * 2)
        return np.asarray(csgraph.dijkstra(graph, indices=size)[:size])

    def log_h(self, guess: Array) -> Array | None:
        """Solved in units of a `guess`, which keeps it in range. None if it has no solution."""
        live = np.flatnonzero(self.costs_to_go() < np.inf)
        if not len(live):
            return None
        moves, units = self.moves[live][:, live].tocoo(), guess[live]
        moves.data = moves.data * np.exp((units[moves.col] - units[moves.row]).clip(-600, 600))
        system = (sparse.eye_array(len(live)) * (1 + 1e-12) - moves).tocsc()
        # Without pivoting no small entry is lost beside a large one.
        factors = linalg.splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        with np.errstate(all="ignore"):
            scaled = factors.solve(self.gains[live] * np.exp(-units.clip(-700, 700)))
            if not ((scaled > 0) & (scaled < np.inf)).all():
                return None
        log_h = np.full(len(self.gains), -np.inf)
        log_h[live] = np.log(scaled) + units
        return log_h

    def completed(self, log_h: Array) -> Array:
        """A cell that was not seen to lead on gets less than the least that leads to it."""
        moves = self.moves.tocoo()
        for _ in range(3):
            into = (log_h[moves.row] > -np.inf) & (log_h[moves.col] == -np.inf)
            least = np.full(len(log_h), np.inf)
            np.minimum.at(least, moves.col[into], log_h[moves.row[into]])
            log_h = np.where(least < np.inf, least - _DEAD_END, log_h)
        return np.where(log_h > -np.inf, log_h, log_h[log_h > -np.inf].min())
