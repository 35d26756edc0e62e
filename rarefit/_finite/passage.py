"""The chance of reaching a set of states, or of staying in one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarefit._validation import Array
from .linear import (
    SQUARED,
    Effort,
    Factors,
    Mask,
    Matrix,
    among,
    distances,
    enclosed,
    log_sum,
    logs,
    narrowed,
    power,
    recur,
)


@dataclass(frozen=True)
class Passage:
    """Paths whose first step lands the weights `log_first`, and that end in the target or not."""

    log_first: Array
    target: Mask
    live: Mask  # the other states that a path into the target can pass in time
    horizon: float
    moves: Matrix  # among the live states
    leaks: Array  # each one's chance of leaving them
    gains: Array  # and of landing in the target

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        log_first: Array,
        target: Mask,
        stopped: Mask,
        horizon: float = math.inf,
    ) -> Passage:
        """A state that is in the target and stopped counts as stopped."""
        target, free = target & ~stopped, ~(target | stopped)
        gains = matrix @ target.astype(float)
        ahead = distances(narrowed(matrix.T), gains > 0, free)
        steps = 2 + distances(matrix, log_first > -np.inf, free) + ahead
        live = np.isfinite(steps) & (steps <= horizon)
        return cls(log_first, target, live, horizon, *among(matrix, live), gains[live])

    def everywhere(self, log_h: Array, in_target: float = 0.0) -> Array:
        """For all states, from values for the live ones along the last axis."""
        full = np.tile(np.where(self.target, in_target, -np.inf), (*log_h.shape[:-1], 1))
        full[..., self.live] = log_h
        return full

    def total(self, log_h: Array, in_target: float = 0.0) -> float:
        return log_sum(self.log_first + self.everywhere(log_h, in_target))

    def log_probability(self, effort: Effort) -> float | None:
        if not self.live.any():
            return self.total(np.empty(0))
        if self.horizon < math.inf:
            return self._within(int(self.horizon) - 1, effort)
        # Elimination suits a chain with narrow cuts, and iteration one that mixes fast.
        for part in (effort.share(1 / 30), effort):
            if factors := Factors.of(self.moves, self.leaks, part):
                return self.total(factors.solve(logs(self.gains)))
            if (found := self._iterated(part)) is not None:
                return found
        return None

    def _iterated(self, effort: Effort) -> float | None:
        """Value iteration with bounds, after Quatmann and Katoen (2018).

        Of the paths that leave at a given step, some share succeeds. For all later steps that
        share lies between its least and its greatest value over the states now.
        """
        lazy = (self.moves + sparse.eye_array(len(self.leaks), format="csr")) / 2  # so aperiodic
        winning, leaving = log_gains, _ = logs(self.gains) - math.log(2), logs(self.leaks / 2)
        won, undecided = np.full_like(winning, -np.inf), np.zeros_like(winning)

        def bounds_after(gap: int) -> tuple[float, float]:
            nonlocal won, undecided, winning, leaving
            won = recur(lazy, log_gains, won, [gap], effort)[0]
            undecided, winning, leaving = (
                recur(lazy, -np.inf, x, [gap], effort)[0] for x in (undecided, winning, leaving)
            )
            if (leaving == -np.inf).any():  # some state has no path that short
                return -math.inf, 0.0
            shares = winning - leaving
            low, high = (np.logaddexp(won, undecided + s) for s in (shares.min(), shares.max()))
            return self.total(low), self.total(high)

        return enclosed(bounds_after, effort.sweeps(lazy) // 4)

    def _within(self, steps: int, effort: Effort) -> float | None:
        log_gains, sweeps = logs(self.gains), effort.sweeps(self.moves)
        if steps > sweeps / 30:
            lost = (self.leaks - self.gains).clip(min=0)  # its rounding is small beside the gain
            found = _squared(self.moves, [self.gains, lost], steps, 0.0, 1.0, effort)
            if found is not None and (low := self.total(found)) > SQUARED:
                return low
        won, undecided = np.full_like(log_gains, -np.inf), np.zeros_like(log_gains)
        if steps <= sweeps:
            return self.total(recur(self.moves, log_gains, won, [steps], effort)[0])

        def bounds_after(gap: int) -> tuple[float, float]:
            nonlocal won, undecided
            won = recur(self.moves, log_gains, won, [gap], effort)[0]
            undecided = recur(self.moves, -np.inf, undecided, [gap], effort)[0]
            return self.total(won), self.total(np.logaddexp(won, undecided))

        return enclosed(bounds_after, sweeps // 8)  # the paths may end long before the horizon


def log_survival(
    matrix: Matrix, log_first: Array, inside: Mask, steps: int, effort: Effort
) -> float | None:
    """That each of so many steps lands inside."""
    live = distances(matrix, log_first > -np.inf, inside) < steps
    if not live.any():
        return -math.inf
    moves, leaks = among(matrix, live)
    log_first, sweeps = log_first[live], effort.sweeps(moves)
    if steps > sweeps / 30:
        found = _squared(moves, [leaks], steps - 1, 1.0, 0.0, effort)
        if found is not None and (low := log_sum(log_first + found)) > SQUARED:
            return low
    if steps > sweeps:
        return None
    return log_sum(log_first + recur(moves, -np.inf, 0.0, [steps - 1], effort)[0])


def _squared(
    moves: Matrix, exits: list[Array], steps: int, staying: float, first: float, effort: Effort
) -> Array | None:
    """Each state's mean reward after so many steps: for `staying`, or for the `first` exit."""
    size, count = moves.shape[0], len(exits)
    blocks = [[moves, sparse.csr_array(np.column_stack(exits))], [None, sparse.eye_array(count)]]
    rewards = np.r_[np.full(size, staying), first, np.zeros(count - 1)]
    found = power(sparse.block_array(blocks, format="csr"), steps, rewards, effort)
    return None if found is None else found[:size]
