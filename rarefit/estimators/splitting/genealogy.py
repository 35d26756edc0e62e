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
from .climb import Climb

_EFFECT = "The estimate stays unbiased, but costs more, and its error bar is widened."
_PRIOR_PAIRS = 3.0  # shrinks a level towards the ideal where few lineages are left to merge
# The inequality that earns a warning. Mere overshoot of the levels is cheap, so it needs more.
_BROKEN, _BROKEN_BY_JUMPS = 15.0, 100.0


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
        shares = [hits.weights / hits.weights.sum()]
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

    @property
    def error_inflation(self) -> float:
        """The factor on the error bar: 1 up to an inequality of 10, and 1.5 from 100.

        Unequal chances make replicates heavy-tailed, so most samples understate their variance.
        """
        return float(np.clip(0.5 + np.log10(self.inequality[:-1].max()) / 2, 1, 1.5))

    def broken_assumptions(self, climb: Climb) -> list[str]:
        found = []
        if cause := self._cause(climb, 0):
            found.append(
                "A cycle's chance of success depends strongly on where it leaves the recurrency"
                f" set ({cause}). {_EFFECT} Choose a recurrency set and an importance that account"
                " for this."
            )
        if len(climb.levels) > 1:
            k = 1 + int(self.inequality[1:-1].argmax())
            if cause := self._cause(climb, k):
                found.append(
                    "The importance function is poor: paths that reach level"
                    f" {climb.shown(k)} have very unequal chances of success ({cause})."
                    f" {_EFFECT} Pass an `importance` that is closer to the chance of success, if"
                    " there is one."
                )
        return found

    def _cause(self, climb: Climb, k: int) -> str | None:
        """If population k is too unequal, what sets the ancestors of the hits apart in it."""
        if self.inequality[k] < _BROKEN:
            return None
        population, shares = climb.populations[k], self.shares[k]
        weights = population.weights / population.weights.sum()

        def standardised(values: Array) -> Array:
            values = values.clip(-1e150, 1e150)  # a stand-in for infinity
            values = values - (mean := weights @ values)
            spread = np.sqrt(weights @ values**2)
            return np.asarray(values / np.where(spread > 1e-9 * np.abs(mean), spread, np.inf))

        # Only the part of each coordinate that the score does not already account for.
        score = standardised(np.clip(population.scores, None, climb.levels[-1]))
        states = standardised(population.states)
        follows = (weights * score) @ states
        shifts = np.abs(shares @ standardised(states - np.outer(score, follows)))
        shifts[np.abs(follows) > 0.95] = 0
        shifts[np.mean(population.states == population.scores[:, None], axis=0) > 0.5] = 0
        if states.shape[1] > 1 and shifts.max() > max(1, 2.5 * np.linalg.norm(shares)):
            return f"coordinate {shifts.argmax()} of the state matters"
        if self.inequality[k] < _BROKEN_BY_JUMPS:
            return None
        return "the chain moves in long jumps, or its state holds more than the importance sees"
