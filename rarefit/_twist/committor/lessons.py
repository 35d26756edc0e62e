"""What a round of legs teaches: better values of log h, of the hold, and of the push.

A leg's outcome is its likelihood ratio times h where it ends, which is unbiased for h where it
began. To fit those alone would move the truth back from the target by one leg a round. So h is
first corrected by a factor for each cell, which one linear solve finds for all of them at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._validation import Array
from .cells import CellChain, Cells
from .guide import JUMP, LOG_H, PUSH, WIDE, Floats, Guide
from .leaps import find_leaps
from .scheme import Edge
from .task import Legs

_LEGS_IN_CELL = 50
_DEPTH = 12.0  # of log h, below the start's
_MOST_WIDE = 0.08  # the share of wide pushes at which a hold stops growing
_MOST_PROMISE = 20.0
# The trust in the old guess, the damping of each leg, and the cap on its likelihood ratio.
_TRIES = (
    *((1, 1, math.inf), (1, 1, 30), (1, 0.97, 20), (1, 0.9, 15), (1, 0.75, 10)),
    *((0.5, 0.9, 10), (0, 1, math.inf)),
)
_LOSS = 3.0  # the fall of log h that a path which stops counts as, in choosing a hold
_SURPRISE = 3.0  # in log h
_STALENESS = 0.04  # the variance that holding a push may add
_PER_LOG_H = 0.08  # cells are about as wide as this share of a feature's range for each 1 of log h


@dataclass(frozen=True)
class Lessons:
    values: Floats  # the features at the starts
    legs: Legs
    holds: Array  # the first of each leg
    cells: Cells  # of the starts
    log_h: Array  # noisy, but right on average

    @classmethod
    def of(
        cls,
        guide: Guide,
        values: Floats,
        legs: Legs,
        holds: Array,
        discounts: Array,
        sources: int,
        ceiling: float,
        bound: float,
    ) -> Lessons | None:
        """The first so many legs start from the task's `sources`. None if no leg succeeded.

        Trials have shown that log h there is below the `ceiling`. Nowhere is it above `bound`.
        """
        last, count = legs.last, len(values)
        both = np.vstack([values, last.features])
        guess = guide.network.log_h(both)
        points = np.column_stack([_PER_LOG_H * guess, guide.features.for_cells(both, values)])
        cells = _core.partition(points, count, count // _LEGS_IN_CELL, 20, False)
        starts, ends = cells[:count], cells[count:]
        centres = _means(starts, guess[:count])
        before, after = np.split((guess - centres[cells]).clip(-8, 3), 2)

        ratios = np.exp(last.log_ratio)
        lasting = last.alive * np.exp(-last.taken * discounts)
        # Within a cell the old guess is trusted, which makes the right one a fixed point however
        # coarse the cells are. Where paths linger, its errors or one heavy leg can pile up until h
        # is far too high, or nothing solves the equations. Then the weights are truncated, and each
        # leg is damped; and at last the guess is not trusted, which leaves a Markov chain.
        solved, start = None, math.inf
        for trust, damping, most in _TRIES:
            moves = damping * ratios.clip(max=most) * lasting * np.exp(trust * (after - before))
            gains, totals = (
                last.reward * np.exp(-trust * before),
                np.ones(count) if trust else ratios,
            )
            chain = CellChain.of(len(centres), starts, ends, moves, gains, totals)
            if (own := chain.log_h(centres)) is not None:
                own = np.where(own > -np.inf, own, chain.completed(own).clip(max=centres + 1))
                if (its_start := float(np.quantile(own[starts[:sources]], 0.7))) < start:
                    solved, start = own, its_start
            if solved is not None and start <= ceiling:
                break
        if solved is None:
            return None
        # Far below its value at the start, h no longer matters, and is too steep to fit.
        solved = solved.clip(start - _DEPTH, bound)
        here, there = solved[starts] + before, solved[ends] + after
        onward = ratios * lasting * np.exp((there - here).clip(-50, 50))
        outcomes = _relative(starts, onward + _over(last.reward, here)).clip(max=8)
        return cls(values, legs, holds, starts, here + outcomes - _means(starts, outcomes)[starts])

    def surprises(self, guess: Array, sources: int) -> NDArray[np.bool_]:
        """Whether each leg's cell is worth more than the start, and far more than was thought."""
        found, start = _means(self.cells, self.log_h), np.median(self.log_h[:sources])
        gaps = found - _means(self.cells, guess)
        shift = max(start - np.median(guess[:sources]), 0)
        return np.asarray(((gaps > _SURPRISE + shift) & (found > start))[self.cells])

    def of_pushes(
        self, guide: Guide, before: Array, discounts: Array, edge: Edge | None
    ) -> tuple[Array, Array]:
        """Under the guide's new log h: the log of a better hold, and each first hold's promise.

        `before` are its controls at the starts. A hold may let log h vary by about 1, and the push
        grow a little stale.
        """
        first, cells = self.legs.first, self.cells
        after = guide.network(first.features)
        change = after[:, LOG_H] - before[:, LOG_H]
        gains = (first.log_ratio + change - discounts * first.taken).clip(-50, 10)
        worth = before[:, LOG_H]
        if edge:
            gains += edge.log_shares(after[:, LOG_H]) - (shares := edge.log_shares(worth))
            worth = worth + shares
        promises = np.exp(gains) * first.alive + _over(first.reward, worth)
        promises = _relative(cells, promises).clip(max=_MOST_PROMISE)

        change = np.where(first.alive, change.clip(-6, 6), -_LOSS * (first.reward == 0))
        usual = promises.clip(max=2) * first.alive
        variances = _means(cells, change**2) - _means(cells, change) ** 2
        drifts = ((after - before)[:, PUSH:] ** 2).sum(axis=1) * first.taken
        stale = _means(cells, usual * drifts) / (_means(cells, usual) + 1e-9)
        growth = np.minimum(1 / (variances + 1e-9), (_STALENESS / (stale + 1e-9)) ** 0.4)
        # A wide push that is held only stands in for wide steps.
        wide = _means(cells, np.exp(before[:, WIDE].clip(-30, 0)).sum(axis=1))
        growth = np.minimum(growth, _MOST_WIDE / wide)
        return np.log(self.holds * growth.clip(0.25, 2)[cells]), promises

    def evened(self, promises: Array) -> Array:
        """Where a few legs hold all the promise, the next best must teach too."""
        for _ in range(8):
            promises = _relative(self.cells, promises).clip(max=_MOST_PROMISE)
        return promises

    def leaps(self, log_h: Array, promises: Array, sources: int) -> Array:
        """From states worth about as much as the start or more."""
        matter = log_h > np.median(log_h[:sources]) - 2
        return find_leaps(self.legs.jumps, promises * matter / len(promises))

    def needs_jumps(self, pushes: Array, promises: Array) -> bool:
        """Whether far draws of one step hold much more of the promise than a normal law's would.

        One that is plainer than its push shows only that the push is wrong.
        """
        draws = self.legs.jumps
        far = (np.abs(draws - pushes) > JUMP) & (np.abs(draws) > np.abs(pushes))
        return bool(np.mean(promises * far.any(axis=1)) > 4e-5 * (4 + draws.shape[1]))

    def variance_without_width(self, guide: Guide, promises: Array) -> float:
        """Of the promise after one hold, if pushes had no wide parts."""
        first, pushes = self.legs.first, guide.network(self.values)[:, PUSH:]
        learned = (pushes * (self.legs.sums - first.taken[:, None] * pushes / 2)).sum(axis=1)
        return float(np.mean(promises**2 * np.exp((-first.log_ratio - learned).clip(-50, 50))) - 1)


def _means(cells: Cells, values: Array) -> Array:
    return np.asarray(np.bincount(cells, values) / np.bincount(cells))


def _relative(cells: Cells, values: Array) -> Array:
    """To their cell's mean; 1 where that is 0."""
    means = _means(cells, values)[cells]
    return np.divide(values, means, out=np.ones_like(values), where=means > 0)


def _over(rewards: Array, log_h: Array) -> Array:
    return np.asarray(rewards * np.exp(-log_h.clip(-600, 600)))
