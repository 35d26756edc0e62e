"""What the family tree of a climb says about where its variance comes from.

With y the share of the hits that descends from a path, the relative variance of a climb is about
the sum of y^2 over its roots. Each path adds to that sum the products of its distinct children's
shares, which estimate (its weight x its chance of success)^2 without needing that chance. So
lineages merge at a level in proportion to how unequal the chances of the paths there are, and that
inequality is just what the method assumes away.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rarefit._validation import Array
from rarefit.estimators._splitting._climb import Climb

_PRIOR_PAIRS = 3.0  # shrinks a level towards the ideal where few lineages are left to merge
_BROKEN = 12.0


@dataclass(frozen=True)
class Genealogy:
    """Entry k is for population k of the climb."""

    lineages: float  # the effective number of roots with hits
    inequality: Array  # E[h^2] / E[h]^2, for h the chance of success; ideally 1
    shares: list[Array]

    @classmethod
    def of(cls, climb: Climb, *, random_origins: bool) -> Genealogy:
        populations = climb.populations
        count = len(populations)
        born = [np.zeros(len(populations[0]), dtype=np.intp)]
        for k, population in enumerate(populations[1:], start=1):
            born.append(np.where(population.carried, born[-1][population.parents], k))

        hits = populations[-1]
        share = hits.weights * np.exp(climb.discount * (hits.ages - hits.ages.max()))
        shares = [share / share.sum()]
        merged = np.bincount(born[-1], shares[0] ** 2, count)
        for k in reversed(range(count - 1)):
            parents, children, size = populations[k + 1].parents, shares[-1], len(populations[k])
            shares.append(np.bincount(parents, children, size))
            products = shares[-1] ** 2 - np.bincount(parents, children**2, size)
            merged += np.bincount(born[k], products.clip(min=0), count)
        if not random_origins:  # that all descend from the one start adds no variance
            merged[0] = 0

        paths = np.array(climb.paths)
        arrivals = np.append(len(populations[0]), paths * np.exp(np.diff(climb.log_flux)))
        ideal = np.maximum(1 / arrivals - np.append(1 / paths, 0), 0)
        lines = 1 / np.maximum(np.cumsum(merged[::-1])[::-1] - merged, 1e-6).clip(max=1)
        seen, expected = merged * lines**2 / 2, ideal * lines * (lines - 1) / 2
        inequality = np.maximum((seen + _PRIOR_PAIRS) / (expected + _PRIOR_PAIRS), 1)
        return cls(float(1 / merged.sum()), inequality, shares[::-1])

    def broken_assumptions(self, climb: Climb) -> list[str]:
        found = []
        if self.inequality[0] > _BROKEN:
            found.append(
                "A cycle's chance of success depends strongly on where it leaves the recurrency set"
                f"{self._clue(climb, 0)}. The estimate stays unbiased, but costs more and its error"
                " bar is less sure. Choose a recurrency set, or an importance, that accounts for this."
            )
        levels = self.inequality[1:-1]
        if len(levels) and levels.max() > _BROKEN:
            k = 1 + int(levels.argmax())
            found.append(
                f"The importance function is poor: paths that reach level {climb.levels[k]:.6g} have"
                f" very unequal chances of success{self._clue(climb, k)}. The estimate stays unbiased,"
                " but costs more and its error bar is less sure. Pass an `importance` that is closer"
                " to the chance of success, if there is one."
            )
        return found

    def _clue(self, climb: Climb, k: int) -> str:
        """Names what most sets the ancestors of the hits apart from the other paths."""
        population = climb.populations[k]
        ranks = np.unique(population.scores, return_inverse=True)[1]
        features = np.column_stack([ranks, population.ages, population.states])
        features -= np.average(features, axis=0, weights=population.weights)
        spread = np.sqrt(np.average(features**2, axis=0, weights=population.weights))
        shift = np.abs(self.shares[k] @ features) / np.where(spread > 1e-12, spread, np.inf)
        best = int(shift.argmax())
        if shift[best] < 1:
            return ""
        if best == 1:
            return " (the time already taken matters)"
        first, scores = population.states[:, 0], population.scores
        if best == 0 or (best == 2 and np.mean(first == scores) > 0.5):
            return " (the chain moves in long jumps, which splitting cannot shorten)"
        return f" (coordinate {best - 2} of the state matters)"
