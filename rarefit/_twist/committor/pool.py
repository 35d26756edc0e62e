"""The states that the explorer has met, and which of them get the next legs."""

from __future__ import annotations

import numpy as np

from rarefit._problems.base import Streams
from rarefit._validation import Array
from .cells import Cells, cover, evenly
from .features import Features
from .guide import Floats
from .task import States, Task

_BINS = 24  # of each feature by itself


class Pool:
    def __init__(self, task: Task, features: Features, size: int, streams: Streams) -> None:
        """A round has about `size` legs."""
        self.task, self.size, self.streams = task, size, streams
        self.states, self.uses = task.usual, np.zeros(len(task.usual))
        self.pushes = np.zeros((len(task.usual), 0))  # the mean noise of the leg to each state
        self.describe(features)

    def __len__(self) -> int:
        return len(self.states)

    def describe(self, features: Features) -> None:
        self.features, self.values = features, features.of(self.task, self.states, self.streams)
        self.fineness = 48 if len(features) == 1 else self.size // 7  # the cells of a cover

    def add(self, states: States, values: Floats, pushes: Array) -> None:
        self.states, self.values = (
            States.joined(self.states, states),
            np.vstack([self.values, values]),
        )
        self.pushes = np.vstack([self.pushes, pushes])
        self.uses = np.append(self.uses, np.zeros(len(states)))

    def cells(self, fineness: int, among: Cells | slice = slice(None)) -> Cells:
        """Of every state. Those outside the range of the ones `among` get the nearest."""
        near = self.values[among]
        held = self.values.clip(near.min(axis=0), near.max(axis=0))
        return cover(self.features.for_cells(held, near), fineness * self.fineness)

    def spread(self, count: int) -> States:
        return self.states[np.unique(evenly(self.cells(1), count, self.streams))]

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
        )
        kept = np.union1d(evenly(cells, 4 * self.size, self.streams), np.concatenate(ends))
        uses = np.bincount(cells, self.uses)[cells[kept]] / np.bincount(cells[kept])[cells[kept]]
        self.states, self.values = self.states[kept], self.values[kept]
        self.pushes, self.uses = self.pushes[kept], uses
