"""Where the probability lies, by saddlepoint approximations. They only decide where paths go.

A path has n steps: the last, which is never drawn; the second largest, whose cumulative hazard is
called the limit; and the rest. Its term is the chance that the last is largest and large enough.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit._laws.tails import Tail
from rarefit._validation import Array
from .counts import Counts

Indices = NDArray[np.intp]

_POINTS = 24
_TILT_RATIO, _MAX_TILTS = 1.05, 1500


def ladder(step: float, until: float, growth: float, end: float) -> Array:
    """From 0 in equal steps to `until`, and then by a share `growth` to at least `end`."""
    even = np.arange(0, min(until, end) + step, step)
    more = math.ceil(math.log(max(end / even[-1], 1)) / math.log1p(growth))
    return np.append(even, even[-1] * (1 + growth) ** np.arange(1, more + 1))


@dataclass(frozen=True)
class Cloud:
    """For each (n, limit), points along the mean of the rest, from its usual value upward."""

    scores: Array  # how many standard deviations up; shape (pairs, points)
    means: Array
    tilts: Indices  # that make each mean usual
    log_chances: Array  # of the rest lying about there
    log_terms: Array

    @property
    def log_masses(self) -> Array:
        return self.log_chances + self.log_terms


class Forecast:
    """Cells of hazard; and given a last cell, each tilt's mean step and its rate."""

    def __init__(self, tail: Tail, threshold: float, max_hazard: float, counts: Counts) -> None:
        most, passed = counts.last, np.logaddexp.accumulate(counts.log_masses)
        usual = counts.first + int(np.searchsorted(passed, passed[-1] - math.log(2)))
        self.law = law = tail.core()
        self.threshold = threshold
        logits = np.r_[np.arange(-30, -8, 0.5), np.arange(-8, 0, 0.05)]
        logits = np.r_[
            logits, ladder(0.05, 5, 0.01 + max_hazard * 1e-6 / (1 + max_hazard * 1e-5), max_hazard)
        ]
        self.edges = np.union1d(np.r_[0.0, np.logaddexp(0, logits)], tail.landmarks(max_hazard))
        shares = -np.expm1(-np.diff(self.edges, append=np.inf))
        inside = -np.log1p(-shares[:, None] * (np.arange(4) + 0.5) / 4)
        self.values = law.steps(self.edges[:, None] + inside).clip(-1e150, 1e150).mean(axis=1)
        # A very heavy lower tail would drag the mean far below what the rest usually is. So a step
        # that is rare, and undoes the whole excess, counts as no worse than that.
        rare, median = law.steps([0.5 / usual, math.log(2)])
        self.values = self.values.clip(min=min(rare, median - abs(threshold - usual * median)))
        gaps = np.diff(np.unique(self.values))
        gentlest, steepest = (
            (0.01 / gaps.sum() / most**0.5, (10 + max_hazard) / gaps.min()) if len(gaps) else (1, 1)
        )
        steepest = min(steepest, 1e150)
        count = math.ceil((math.log(steepest) - math.log(gentlest)) / math.log(_TILT_RATIO))
        self.thetas = np.r_[0.0, np.geomspace(gentlest, steepest, np.clip(count, 2, _MAX_TILTS))]
        self._means, self._rates = self._cumulate(np.log(shares) - self.edges)

    def _cumulate(self, log_masses: Array) -> tuple[Array, Array]:
        thetas, values = self.thetas, self.values
        means, rates = (np.empty((len(values), len(thetas))) for _ in range(2))
        # psi and the mean are measured from the last cell's value, so that neither loses digits.
        psi, shortfall = np.full(len(thetas), -np.inf), np.zeros(len(thetas))
        for cell, rise in enumerate(np.diff(values, prepend=values[0])):
            older = psi - thetas * rise
            psi = np.logaddexp(older, log_masses[cell])
            shortfall = (shortfall + rise) * np.exp(older - psi)
            added = np.exp(log_masses[cell] - psi)
            means[cell] = (
                added * values[cell] + np.exp(older - psi) * means[cell - 1] if cell else values[0]
            )
            rates[cell] = psi[0] - psi - thetas * shortfall
        return np.maximum.accumulate(means, axis=1), np.maximum.accumulate(rates, axis=1)

    def cloud(self, counts: Array, limits: Array, hazard: float) -> Cloud:
        """The points end where the last step need be no more than largest, or at this hazard."""
        cell = (np.searchsorted(self.edges, limits, side="right") - 1)[:, None]
        rest, limits = (counts - 2)[:, None], limits[:, None]
        second = self.law.steps(limits)
        enough = (self.threshold - 2 * second) / np.maximum(rest, 1)

        def score(tilts: Indices) -> Array:
            return np.asarray(np.sqrt(2 * rest * self._rates[cell, tilts]))

        last = _first_reaching(self._means, cell, enough)
        top = np.minimum(score(last), math.sqrt(2 * hazard))
        rates = (top * np.linspace(0, 1 - 1e-12, _POINTS)) ** 2 / np.maximum(2 * rest, 1)
        tilts = _first_reaching(self._rates, cell, rates)
        scores, means = score(tilts), self._means[cell, tilts]

        # Points past `enough` are drawn back to it, between their tilt and the one before.
        before = np.maximum(tilts - 1, 0)
        lower = self._means[cell, before]
        past = (means > enough) & (lower < enough)
        share = np.divide(enough - lower, means - lower, out=np.ones_like(means), where=past)
        scores = np.sqrt((1 - share) * score(before) ** 2 + share * scores**2)
        means = np.where(past, enough, means)
        needs = self.threshold - second - rest * means
        log_terms = -np.where(past, limits, np.maximum(self.law.hazards(needs), limits))

        with np.errstate(divide="ignore"):
            gaps = np.diff(scores, axis=1, prepend=0.0).clip(0, 2.5)
            log_chances = np.log(gaps) - scores**2 / 2 - math.log(2 * math.pi) / 2
        log_chances[:, -1] = special.log_ndtr(-scores[:, -1])
        log_chances[:, 0] = np.log1p(-np.exp(log_chances[:, 1:]).sum(axis=1))
        return Cloud(scores, means, tilts, log_chances, log_terms)


def _first_reaching(table: Array, rows: Indices, targets: Array) -> Indices:
    """Along each ascending row, the first column that is at least its target; else the last."""
    flat, start = table.ravel(), rows * table.shape[1]
    found, size = np.zeros(targets.shape, dtype=np.intp), table.shape[1]
    while size > 1:
        half = size // 2
        found += half * (flat[start + found + half - 1] < targets)
        size -= half
    return found
