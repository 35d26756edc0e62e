"""The states that the explorer has met, and which of them get the next legs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rarefit._problems.base import Streams
from rarefit._validation import Array
from .cells import Cells, cover, evenly
from .census import LEAST_COST, WELLS
from .features import Features
from .task import Legs, States, Task

_BINS = 24  # of each feature by itself
_PARTS = 32  # of the target
DETOUR = 20.0  # by which a way may cost more than the best, and still be worth learning
_STOPPED = 2  # a leg's fate
_BACK = 0.6  # the chance that a lead is one more leg from it


class Hits(NamedTuple):
    """The legs that reached the target."""

    starts: Cells
    ends: States
    pushes: Array  # the steps of each, and then its mean noise


class Pool:
    def __init__(
        self, task: Task, features: Features, size: int, directions: int, streams: Streams
    ) -> None:
        """A round has about `size` legs, whose noise is pushed in so many `directions`."""
        self.task, self.size, self.streams = task, size, streams
        self.states, self.uses = task.usual, np.zeros(len(task.usual))
        self.pushes = np.zeros((len(task.usual), 1 + directions))  # of the leg to each; see `Hits`
        self.pushes[:, 0] = 1
        self.parents = np.full(len(task.usual), -1)  # where that leg began
        # -log of the likelihood ratio of the way to each state: all of it, and its recent part.
        self._costs = np.zeros((len(task.usual), 2))
        self._least_cost = math.inf  # of a whole way to the target
        self.hits = Hits(self.parents[:0], task.usual[:0], self.pushes[:0])
        self.describe(features)

    def __len__(self) -> int:
        return len(self.states)

    def describe(self, features: Features) -> None:
        self.features, self.values = features, features.of(self.task, self.states, self.streams)
        self.fineness = 48 if len(features) == 1 else self.size // 7  # the cells of a cover

    @property
    def affordable(self) -> Cells:
        """The states that could matter."""
        return np.flatnonzero(self._costs[:, 1] <= self._most_cost)

    @property
    def _most_cost(self) -> float:
        """With a wide margin, as the ways that legs take are far dearer than the best."""
        return 2 * (max(self._least_cost, LEAST_COST) + WELLS)

    def _costs_after(self, starts: Cells, legs: Legs) -> Array:
        """Old costs fade, or a long route would seem dear just for the detours of its many legs."""
        costs = self._costs[starts]
        costs[:, 1] *= np.exp(-legs.last.taken / max(self.task.tau, 1))
        return np.asarray((costs - legs.last.log_ratio[:, None]).clip(min=0))

    def stop_the_dearest(self, starts: Cells, legs: Legs) -> None:
        """Ends the legs that lead to no affordable state.

        Cells widen with the range of the states, and wide cells make far states seem near. So the
        census alone would let the explorer run off without end.
        """
        (whole, recent), last = self._costs_after(starts, legs).T, legs.last
        self._least_cost = float(whole[last.reward > 0].min(initial=self._least_cost))
        last.fate[last.alive & (recent > self._most_cost)] = _STOPPED

    def add(self, starts: Cells, legs: Legs, pushes: Array) -> None:
        alive, hit, hits = legs.last.alive, legs.last.reward > 0, self.hits
        self._costs = np.vstack([self._costs, self._costs_after(starts, legs)[alive]])
        self.states = States.joined(self.states, legs.ends[alive])
        self.values = np.vstack([self.values, legs.last.features[alive]])
        self.pushes = np.vstack([self.pushes, pushes[alive]])
        self.parents = np.append(self.parents, starts[alive])
        self.uses = np.append(self.uses, np.zeros(alive.sum()))
        ends, pushes = (
            States.joined(hits.ends, legs.ends[hit]),
            np.vstack([hits.pushes, pushes[hit]]),
        )
        self.hits = Hits(np.append(hits.starts, starts[hit]), ends, pushes)

    def join(self, states: States) -> None:
        """Those that no leg led to."""
        count, self.states = len(states), States.joined(self.states, states)
        self.pushes = np.vstack(
            [self.pushes, np.eye(1, self.pushes.shape[1]).repeat(count, axis=0)]
        )
        self.parents, self.uses = (
            np.append(self.parents, np.full(count, -1)),
            np.append(self.uses, np.zeros(count)),
        )
        self._costs = np.vstack([self._costs, np.zeros((count, 2))])
        self.describe(self.features)

    def turn(self, matrix: Array) -> None:
        """To other directions of the noise."""
        matrix = np.pad(matrix, (1, 0))
        matrix[0, 0] = 1
        self.pushes = self.pushes @ matrix
        self.hits = self.hits._replace(pushes=self.hits.pushes @ matrix)

    def leads(self, count: int, costs: Array | None = None) -> tuple[Cells, Array]:
        """States on the ways that reached the target, with the push that led on from each.

        Every part of the target gets as many, so a narrow route is not lost among wide ones.
        With the `costs` of the last so many ways, the cheapest to each part get most.
        """
        hits, rng = self.hits, self.streams.generator()
        if not len(hits.starts):
            return hits.starts, hits.pushes
        costs = np.zeros(len(hits.starts)) if costs is None else costs.clip(max=1e6)
        some = np.flatnonzero(costs <= costs.min() + DETOUR) - len(costs)
        some = some[:: -1 - len(some) // 4000]
        values = self.features.of(self.task, hits.ends[some], self.streams)
        parts = cover(self.features.for_cells(values, self.values), _PARTS)
        weights = np.exp((costs.min() - costs[some]) / 2)
        weights /= np.bincount(parts, weights)[parts]
        picks = rng.choice(some, count, p=weights / weights.sum())
        rows, pushes, going = hits.starts[picks], hits.pushes[picks], np.ones(count, bool)
        while (going := going & (rng.random(count) < _BACK) & (self.parents[rows] >= 0)).any():
            pushes[going], rows[going] = self.pushes[rows[going]], self.parents[rows[going]]
        return rows, pushes

    def cells(self, fineness: int, among: Cells | slice = slice(None)) -> Cells:
        """Of every state. Those outside the range of the ones `among` get the nearest."""
        near = self.values[among]
        held = self.values.clip(near.min(axis=0), near.max(axis=0))
        return cover(self.features.for_cells(held, near), fineness * self.fineness)

    def spread(self, count: int) -> States:
        rows = self.affordable
        return self.states[rows[np.unique(evenly(self.cells(1, rows)[rows], count, self.streams))]]

    def pick(self, rows: Cells) -> Cells:
        """Most from the cells that were used least; and some from the ends of each feature."""
        points, uses = (
            self.features.for_cells(self.values[rows], self.values[rows]),
            self.uses[rows],
        )
        cells = cover(points, self.fineness)
        favour = 1 / (np.bincount(cells, uses) + self.size / self.fineness)
        picks = [evenly(cells, self.size * 2 // 3, self.streams, favour)]
        for column in points.T:
            bins = ((column - column.min()) * (_BINS / (np.ptp(column) or 1))).astype(np.int64)
            favour = 1 / (np.bincount(bins, uses) + 10) ** 2
            picks.append(evenly(bins, self.size // 3 // points.shape[1], self.streams, favour))
        starts = rows[np.concatenate(picks)]
        self.uses += np.bincount(starts, minlength=len(self.uses))
        return np.asarray(starts)

    def thin(self) -> None:
        """It keeps the usual states, the outermost, and an even spread of the rest."""
        cells = self.cells(4)
        ends = (
            np.arange(len(self.task.usual)),
            self.values.argmin(axis=0),
            self.values.argmax(axis=0),
            self.hits.starts,
        )
        kept = np.union1d(evenly(cells, 4 * self.size, self.streams), np.concatenate(ends))
        uses = np.bincount(cells, self.uses)[cells[kept]] / np.bincount(cells[kept])[cells[kept]]
        self.states, self.values = self.states[kept], self.values[kept]
        self._costs = self._costs[kept]
        places = np.full(len(self.parents) + 1, -1)
        places[kept] = np.arange(len(kept))
        self.pushes, self.uses, self.parents = self.pushes[kept], uses, places[self.parents[kept]]
        self.hits = self.hits._replace(starts=places[self.hits.starts])
