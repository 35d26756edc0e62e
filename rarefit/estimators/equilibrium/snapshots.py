"""Snapshots of parallel chains, and what they show of how far the chains have mixed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.mixing import drifts, split_r_hat
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot

_MAX_COORDINATES = 64  # that are watched
_MAX_PERIOD = 2**21
R_HAT_ON_BUDGET = 1.25  # runs of ten autocorrelation times, once the pilot has spent its steps


class _View(NamedTuple):
    values: Array  # standardised
    apart: float  # the chains' R-hat; infinite if their first half differs from their second


class Snapshots:
    """Evenly spaced snapshots of parallel chains from x0. The first fifth is never looked at."""

    _FEWEST, _BATCH = 160, 80  # snapshots; at twice the fewest every other one is dropped

    def __init__(self, problem: FirstPassage, pilot: Pilot) -> None:
        self._problem, self._pilot, self._spacing = problem, pilot, 2
        space = problem.space
        chains = min(Budget.of(problem).count(64, 16), space.width, max(16, 2**14 // space.dim))
        self._current = np.repeat(space.x0[None], chains, axis=0)
        self._states = np.empty((0, chains, space.dim))
        self._scores = np.empty((0, 2, chains))  # of the state before each snapshot, and of its own
        self._viewed: dict[str, list[_View]] = {}  # by name, until there are more snapshots
        self.chains, self.steps = chains, 0
        self.period = 1  # of its clocks: the coordinates that no noise moves
        self._sought = 0  # the steps in which the period was last looked for
        while len(self._states) < self._FEWEST:
            self.extend()

    def extend(self) -> None:
        if len(self._states) == 2 * self._FEWEST:
            self._states, self._scores = self._states[1::2], self._scores[1::2]
            self._spacing *= 2
        # Uneven gaps, so that a periodic chain is seen in all its phases.
        offsets = np.random.default_rng(self.steps).integers(self._spacing, size=self._BATCH + 1)
        gaps = np.ones((self._BATCH, 2), dtype=np.uint64)
        gaps[:, 0] = self._spacing - 1 + np.diff(offsets)
        problem, pilot = self._problem, self._pilot
        pairs = problem.trace(self._current, gaps.reshape(-1), pilot)
        scores = problem.importances(pairs.reshape(-1, problem.space.dim), pilot.token)
        self._current = pairs[-1]
        self._states = np.concatenate([self._states, pairs[1::2]])
        self._scores = np.concatenate([self._scores, scores.reshape(self._BATCH, 2, -1)])
        self.steps += int(gaps.sum())
        self._viewed.clear()

    @property
    def states(self) -> Array:
        """Shape (snapshots, chains, dim)."""
        return self._states[len(self._states) // 5 :]

    @property
    def moves(self) -> Array:
        """The importance before and after single steps; shape (2, snapshots, chains)."""
        return self._scores[len(self._scores) // 5 :].swapaxes(0, 1)

    def _find_period(self) -> None:
        """If the clocks have been seen to come round a few times."""
        alike = np.flatnonzero(np.ptp(self._current, axis=0) == 0)
        states = self.states[:, :, alike]
        clocks = alike[~np.ptp(states, axis=1).any(axis=0) & (np.ptp(states[:, 0], axis=0) > 0)]
        steps = min(self.steps // 4, _MAX_PERIOD)
        if self.period > 1 or not len(clocks) or steps < 2 * self._sought:
            return
        self._sought, state, readings = steps, self._current[:1], []
        for _ in range(0, steps, 1024):
            states = self._problem.trace(state, np.ones(min(steps, 1024), np.uint64), self._pilot)
            state = states[-1]
            readings.append(states[:, 0, clocks])
        seen = np.concatenate(readings)
        ticks = np.median(np.abs(np.diff(seen, axis=0)), axis=0)
        back = (np.abs(seen - seen[0]) <= ticks / 2 + 1e-9 * np.ptp(seen, axis=0)).all(axis=1)
        # A clock that ticks seldom stays as it was for a while, at the start and on its return.
        falls = np.flatnonzero(np.diff(back.astype(int)) < 0)
        if len(falls) > 1:
            self.period = int(falls[1] - falls[0])
            self._viewed.clear()

    def starts(self) -> Array:
        """With every phase of the clocks alike, since a chain never forgets its own."""
        if self.period > 1:
            size = min(4096, 2**20 // self._current.shape[1])
            phases = min(self.period, size // 4)
            gaps = np.diff(np.arange(phases + 1) * self.period // phases).astype(np.uint64)
            states = self._problem.trace(self._current, gaps, self._pilot)
            each = min(self.chains, size // phases)
            picks = np.arange(phases * each)
            return np.asarray(states[picks // each, picks % self.chains])
        pool = self.states.reshape(-1, self.states.shape[2])
        size = min(len(pool), 4096, 2**20 // pool.shape[1])
        return pool[np.random.default_rng(0).choice(len(pool), size, replace=False)]

    def frozen(self) -> bool:
        """Whether most chains stood still."""
        return bool(np.ptp(self.states, axis=0).any(axis=1).mean() < 0.5)

    def constant(self) -> list[int]:
        """The coordinates that never left their value in x0."""
        moved = (self._states != self._problem.space.x0).any(axis=(0, 1))
        return [int(j) for j in np.flatnonzero(~moved)]

    def unsettled(self, r_hat: float) -> Iterator[str]:
        self._find_period()
        return (name for name, view in self._views() if not view.apart < r_hat)

    def autocorrelation_time(self, *, resolved_only: bool) -> float:
        """The longest correlation time, in steps, of all that has settled."""
        views = (view.values for _, view in self._views() if view.apart < R_HAT_ON_BUDGET)
        snapshots = max(map(_autocorrelation_time, views), default=0.5)
        return 0.0 if resolved_only and snapshots < 1 else self._spacing * snapshots

    def noise(self, values: Array, burn_in: int) -> float:
        """For values at the snapshots, the relative variance of their average times its steps."""
        means = values.mean(axis=0)
        stands_for = min(self._spacing, burn_in / 5)  # at most an autocorrelation time
        return float(means.var() / max(means.mean(), 1e-9) ** 2 * len(values) * stands_for)

    def _views(self) -> Iterator[tuple[str, _View]]:
        for name, values in self._series():
            if name not in self._viewed:
                self._viewed[name] = list(_views_of(values, self.period > 1))
            yield from ((name, view) for view in self._viewed[name])

    def _series(self) -> Iterator[tuple[str, Array]]:
        problem, states = self._problem, self.states
        dim = problem.space.dim
        if problem.importance is None:
            yield "the observable", self.moves[1]
        else:
            yield "the importance", self.moves[1]
            observed = problem.observed(states.reshape(-1, dim), self._pilot.token)
            yield "the observable", observed.reshape(states.shape[:2])
        for j in np.unique(np.linspace(0, dim - 1, _MAX_COORDINATES).astype(int)):
            if j or problem.observable is not None:
                yield f"coordinate {j}", states[:, :, j]


def _views_of(values: Array, clocked: bool) -> Iterator[_View]:
    """Ranks, which no heavy tail upsets, for the location and the spread."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which].reshape(values.shape) / values.size
    for view in (ranks, np.abs(ranks - 0.5)):
        # What the chains have in common is the clocks' doing.
        view = view - (view.mean(axis=1, keepdims=True) if clocked else view.mean())
        if (spread := math.sqrt(np.vdot(view, view) / view.size)) > 1e-9:
            view /= spread
            earlier, later = (half.mean(axis=0) for half in np.array_split(view, 2))
            yield _View(view, math.inf if drifts(earlier, later, 0.05) else split_r_hat(view.T))


def _autocorrelation_time(view: Array) -> float:
    """The correlation time in snapshots, by its integral or by its slowest part that shows."""
    area, lag = 0.5, 1
    while lag < len(view) // 2:
        rho = abs(float(np.vdot(view[lag:], view[:-lag]))) / view[lag:].size
        if rho < 0.03 + 2 * math.sqrt(area / view.size):
            break
        area, lag = area + rho, lag + 1
    return max(area, lag / 2.5)
