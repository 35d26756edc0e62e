"""The explorer's legs as a finite chain on cells: how hard each is to reach, and a first log h."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarefit._validation import Array
from .cells import CellChain, Cells
from .task import Task

WELLS = 40.0  # the cost up to which wells are looked for
LEAST_COST = 16.0  # that the target is taken to have: a probability of 1e-7


class Round(NamedTuple):
    """An entry for each leg."""

    starts: Cells  # places in the pool, as are the ends of those that are alive
    ends: Cells
    alive: NDArray[np.bool_]
    taken: Array
    log_ratios: Array
    rewards: Array
    lengths: Array


@dataclass(frozen=True)
class Census:
    """A cost is -log of the probability of the likeliest way."""

    cells: Cells  # of each state in the pool, of which the task's usual ones come first
    legs: Round
    costs: Array  # of each cell
    best: float  # that of the target

    @classmethod
    def of(cls, task: Task, cells: Cells, rounds: list[Round]) -> Census:
        legs = Round(*map(np.concatenate, zip(*rounds, strict=True)))
        # Short legs make a way look too easy, but where long ones seldom last they alone show it.
        chain = _chain(cells, legs, task.discount, 1.0)
        costs = chain.costs_from(cells[: len(task.usual)])
        return cls(cells, legs, costs, max(float((costs + chain.costs_to_go()).min()), LEAST_COST))

    @property
    def _useful(self) -> NDArray[np.bool_]:
        """Cells blur some routes more than others, so the margin is wide."""
        return self.costs <= 1.25 * self.best + 8

    def wanted(self, wells: bool) -> Cells:
        """The states to go on from. A well may hold much of a law however hard it is to reach."""
        return np.flatnonzero((self._useful | (self.costs <= WELLS * wells))[self.cells])

    @property
    def closed(self) -> bool:
        """Whether legs have started from all but every cell that is as cheap as the target."""
        fresh = np.bincount(self.cells[self.legs.starts], minlength=len(self.costs)) < 3
        open_cells = np.count_nonzero(fresh & (self.costs <= self.best + 4))
        # The front of a route may be a single cell.
        front = (fresh & (self.costs <= self.best - 3)).any()
        return bool(self.best < np.inf and open_cells <= 0.005 * self._useful.sum() and not front)

    def hit_costs(self) -> Array:
        """Of the way that each leg which reached the target took."""
        hit = self.legs.rewards > 0
        return np.asarray(
            self.costs[self.cells[self.legs.starts[hit]]] - np.log(self.legs.rewards[hit])
        )

    def first_guess(self, discount: float) -> tuple[Cells, Array] | None:
        """The states that are worth learning from, and log h at each."""
        # Each leg blurs the state by a cell's width, so here long ones count for far more.
        chain, cells = _chain(self.cells, self.legs, discount, self.legs.lengths**2), self.cells
        if (log_h := chain.log_h(-0.7 * chain.costs_to_go().clip(max=1e6))) is None:
            return None
        rows = np.flatnonzero(self._useful[cells] & np.isin(cells, cells[self.legs.starts]))
        return rows, chain.completed(log_h)[cells[rows]]


def _chain(cells: Cells, legs: Round, discount: float, counts: Array | float) -> CellChain:
    ratios = np.exp(legs.log_ratios) * counts
    weights = ratios * legs.alive * np.exp(-discount * legs.taken)
    places = cells[legs.starts], cells[legs.ends]
    return CellChain.of(cells.max() + 1, *places, weights, legs.rewards * counts, ratios)
