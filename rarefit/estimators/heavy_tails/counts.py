"""The law of the number of steps, as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from rarefit._compile.origins import is_library
from rarefit._errors import ModelError
from rarefit._laws.adapters import Marginal
from rarefit._problems.sums import MAX_COUNT
from rarefit._validation import Array

_ALWAYS_SEEN = 2**15  # counts of a user's own law, whose modes may be anywhere


@dataclass(frozen=True)
class Counts:
    """log P(N = n) for n from `first`. The last also holds the mass of larger counts."""

    first: int
    log_masses: Array
    beyond: Array  # rows (n, log P(N is near n)) for those, if they are too large to simulate

    @classmethod
    def of(cls, count: int | Marginal, hazard: float) -> Counts:
        """Tails with less mass than about exp(-hazard) are left out."""
        if isinstance(count, int):
            return cls(count, np.zeros(1), np.empty((0, 2)))
        end = min(count.hi, MAX_COUNT)
        last = (
            end if len(count.listed_points()) else min(2 * float(count.quantile(0.999)) + 64, end)
        )
        if not is_library(type(count.family).__module__):
            last = min(max(last, _ALWAYS_SEEN), end)
        while True:
            logs = count.log_density(np.arange(int(last) + 1.0))
            faded = logs[len(logs) * 3 // 4 :].max() + math.log(last + 1) < -hazard
            if last == end or (faded and logsumexp(logs) > -1e-11):  # else a second mode may follow
                break
            last = min(2 * last, end)
        beyond = _beyond(count) if last == MAX_COUNT < count.hi else np.empty((0, 2))
        if len(beyond):
            logs[-1] = np.logaddexp(logs[-1], logsumexp(beyond[:, 1]))
        if abs(total := float(logsumexp(logs))) > 1e-4:
            raise ModelError(
                f"The mass function of n sums to {math.exp(total):.6g}, not 1. Check its pmf and"
                " its support."
            )
        kept = np.flatnonzero(logs > -hazard - 15)
        return cls(int(kept[0]), logs[kept[0] : kept[-1] + 1] - total, beyond)

    @property
    def values(self) -> Array:
        return self.first + np.arange(len(self.log_masses), dtype=np.float64)

    @property
    def last(self) -> int:
        return self.first + len(self.log_masses) - 1

    def log_mass(self, n: int) -> float:
        return float(self.log_masses[n - self.first]) if self.first <= n <= self.last else -math.inf

    def between(self, first: int, last: int) -> Counts:
        """Those counts alone, with the masses that they have here."""
        first = max(first, self.first)
        logs = self.log_masses[first - self.first : max(last + 1 - self.first, 0)]
        skipped = int(np.argmax(logs > -np.inf)) if len(logs) else 0
        return Counts(first + skipped, logs[skipped:], self.beyond)

    @property
    def log_biased(self) -> Array:
        """log(n P(N = n)), for a table that starts above 0."""
        return np.asarray(self.log_masses + np.log(self.values))


def _beyond(count: Marginal) -> Array:
    edges = np.unique(np.minimum(np.round(MAX_COUNT * 1.05 ** np.arange(460)), count.hi))
    middles = np.ceil((edges[:-1] + edges[1:]) / 2)
    logs = count.log_density(middles) + np.log(np.diff(edges))
    return np.column_stack([edges[1:], logs])[logs > -np.inf]
