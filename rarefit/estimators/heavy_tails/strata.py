"""Strata by the count, the second largest step and the mean of the rest; and their paths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from rarefit import _core
from rarefit._laws.cumulants import log_tails
from rarefit._validation import Array
from .counts import Counts
from .forecast import Cloud, Forecast, Indices, ladder
from .sides import Side

NEGLIGIBLE = 40.0  # strata this far below the answer, in logs, are left out
_MAX_GRID = 20_000
_OVERHEAD = 8  # of a path, in steps


@dataclass(frozen=True)
class Strata:
    """One side's. `rows` are the fields of the kernel's Stratum, but for its paths."""

    side: Side
    cells: tuple[Array, Array, Array]  # edges, values, and the tilts in use
    bands: list[tuple[int, Array]]
    rows: Array
    log_masses: Array  # the forecasts of their parts of the answer
    noise: Array  # and of one path's relative standard deviation
    costs: Array

    def core(self, paths: Array) -> _core.Side:
        rows = np.column_stack([self.rows, paths])[paths > 0]
        return _core.Side(self.side.tail.core(), self.side.threshold, *self.cells, self.bands, rows)


class Grid:
    """Bands of counts by bands of V, the chance of a higher limit, with a cloud at each corner."""

    def __init__(self, side: Side, counts: Counts, hazard: float) -> None:
        """It serves answers down to about exp(NEGLIGIBLE - hazard). `counts` start from 2."""
        self._side, self._counts, self._hazard = side, counts, hazard
        self._v_hazards = ladder(0.5, 6, 0.12, hazard / 2 + math.log(counts.last))
        self._starts = _first_bands(counts)
        max_hazard = self._v_hazards[-1] + math.log(counts.last)
        self._forecast = Forecast(side.tail, side.threshold, max_hazard, counts)
        self._evaluate()
        for _ in range(20):
            if self._log_weights.size > _MAX_GRID or not self._split():
                break
            self._evaluate()

    @property
    def log_total(self) -> float:
        return float(logsumexp(self._log_weights + logsumexp(self._log_terms, axis=0, b=0.25)))

    def _evaluate(self) -> None:
        counts, starts, v_hazards = self._counts, self._starts, self._v_hazards
        self._stops = np.append(starts[1:], len(counts.log_masses))
        corners, which = np.unique([starts, self._stops - 1], return_inverse=True)
        n, v = (a.ravel() for a in np.meshgrid(counts.values[corners], v_hazards, indexing="ij"))
        self._cloud = self._forecast.cloud(n, _limits(n - 1, v), self._hazard)
        low, high = which.reshape(2, -1, 1) * len(v_hazards)
        near = np.arange(len(v_hazards))
        far = np.minimum(near + 1, near[-1])
        self._corners = np.stack([low + near, low + far, high + near, high + far])
        self._log_terms = logsumexp(self._cloud.log_masses, axis=1)[self._corners]
        self._spans = -np.expm1(-np.diff(v_hazards, append=np.inf))
        band_logs = np.logaddexp.reduceat(counts.log_biased, starts)
        self._log_weights = band_logs[:, None] + np.log(self._spans) - v_hazards

    def _split(self) -> bool:
        """Halve the wide bands that may matter."""
        starts, stops, v_hazards = self._starts, self._stops, self._v_hazards
        biased, values = self._counts.log_biased, self._counts.values
        ends = biased[np.stack([starts, starts, stops - 1, stops - 1])][..., None]
        narrow = (
            np.log(self._spans)
            - v_hazards
            - np.outer([0, 1, 0, 1], np.diff(v_hazards, append=0).clip(0))
        )
        surely = max(
            logsumexp(self._log_weights + self._log_terms.min(axis=0)),
            (ends + narrow[:, None] + self._log_terms).max(),
        )
        matters = self._log_weights + self._log_terms.max(axis=0) > surely - 10
        wide_v = matters.any(axis=0)[:-1] & (np.diff(v_hazards) > 1)
        uneven = np.maximum.reduceat(biased, starts) - np.minimum(biased[starts], biased[stops - 1])
        wide = (uneven > 2) | (values[stops - 1] > 1.25 * values[starts])
        wide &= matters.any(axis=1) & (stops - starts > 1)
        self._v_hazards = np.union1d(v_hazards, ((v_hazards[:-1] + v_hazards[1:]) / 2)[wide_v])
        self._starts = _occupied(biased, np.union1d(starts, ((starts + stops) // 2)[wide]))
        return bool(wide.any() or wide_v.any())

    def strata(self, log_answer: float) -> Strata:
        terms = self._log_terms
        log_masses = self._log_weights + logsumexp(terms, axis=0, b=0.25)
        band, v = np.nonzero(log_masses > log_answer - NEGLIGIBLE)
        terms, log_masses = terms[:, band, v], log_masses[band, v]
        corner = self._corners[terms.argmax(axis=0), band, v]
        cloud = Cloud(*(array[corner] for array in vars(self._cloud).values()))
        owner, cuts, tilts, shares, noise = _segments(cloud)
        relative = np.exp(terms - terms.max(axis=0))
        across = np.hypot(relative[0] - relative[1], relative[2] - relative[3]) / 10
        across += np.hypot(relative[0] - relative[2], relative[1] - relative[3]) / 4

        kept = log_masses[owner] + shares > log_answer - NEGLIGIBLE
        owner, cuts, tilts, shares, noise = (a[kept] for a in (owner, cuts, tilts, shares, noise))
        band, v = band[owner], v[owner]
        used_bands, band_numbers = np.unique(band, return_inverse=True)
        used_tilts, tilt_numbers = np.unique(np.append(tilts, 0), return_inverse=True)
        rows = [band_numbers, -self._v_hazards[v], self._spans[v], self._log_weights[band, v]]
        forecast, counts, biased = self._forecast, self._counts, self._counts.log_biased
        return Strata(
            self._side,
            (forecast.edges, forecast.values, forecast.thetas[used_tilts[1:]]),
            [
                (counts.first + int(self._starts[k]), biased[self._starts[k] : self._stops[k]])
                for k in used_bands
            ],
            np.column_stack([*rows, tilt_numbers[:-1] - 1, cuts]),
            log_masses[owner] + shares,
            np.clip(noise + across[owner], 1e-15, 1.5),
            counts.values[self._stops[band] - 1] + _OVERHEAD,
        )


def allocate(
    sides: list[Strata], paths: float, steps: float, *, even: bool = False
) -> tuple[list[Array], float]:
    """Paths in each stratum; and the log of the relative standard deviation that one path adds.

    A replicate has about so many `paths`, or if that is less, `steps`. Most go by Neyman's rule and
    some by mass alone, as all do if `even`. Strata that earn less than one path play roulette.
    """
    logs, noise, costs = (
        np.concatenate([getattr(side, name) for side in sides])
        for name in ("log_masses", "noise", "costs")
    )
    masses = np.exp(logs - logsumexp(logs))
    usual = float(masses @ costs)
    noise = np.ones(len(noise)) if even else noise + (masses @ noise) / 3
    budget = min(paths * usual, max(steps, 24 * usual))

    def shared(rate: float) -> Array:
        wanted: Array = rate * masses * np.sqrt(usual / costs)
        return np.where(
            wanted * noise > 1,
            np.round(wanted * noise),
            np.minimum(wanted * np.maximum(noise, 1), 1),
        )

    low, high = 0.0, 50.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if shared(math.exp(middle)) @ costs < budget else (low, middle)
    ends = np.cumsum([len(side.costs) for side in sides])
    return np.split(shared(math.exp(low)), ends[:-1]), -low


def _segments(cloud: Cloud) -> tuple[Indices, Array, Indices, Array, Array]:
    """Each cloud's points in runs: its number, the cuts, the tilt, the log-share and the noise.

    The first run is drawn untilted, and lasts while the term is about its usual size.
    """
    scores, terms, masses = cloud.scores, cloud.log_terms, cloud.log_masses
    beyond = np.logical_or.accumulate((scores >= 1) & (terms > terms[:, :1] + 1.5), axis=1)
    first = np.where(beyond, scores, np.inf).min(axis=1, keepdims=True)
    run = np.where(beyond, (scores - first).clip(0) // 1.5 + 1, 0)
    opens = np.diff(run, axis=1, prepend=-1) > 0
    owner, starts = np.nonzero(opens)[0], np.flatnonzero(opens)
    plain = run.ravel()[starts] == 0

    before = cloud.means.ravel()[starts - 1]
    # A cut lies just under the run's first point, or halfway back to the point before.
    at, step = cloud.means.ravel()[starts], scores.ravel()[starts] - scores.ravel()[starts - 1]
    lower = np.where(plain, -np.inf, at - (at - before) * 0.5 / np.maximum(step, 1))
    upper = np.where(np.append(plain[1:], True), np.inf, np.append(lower[1:], np.inf))

    number = np.cumsum(opens.ravel()) - 1
    best = np.lexsort((-masses.ravel(), number))[starts]
    tilts = np.where(plain, 0, cloud.tilts.ravel()[best])
    shares = np.logaddexp.reduceat(masses.ravel(), starts) - logsumexp(masses, axis=1)[owner]
    usual = np.where(np.isfinite(terms[:, :1]), terms[:, :1], np.inf)
    swings = np.where(beyond, 1.0, np.expm1((terms - usual).clip(-50, 50)) ** 2)
    spread = np.sqrt((2 * np.exp(cloud.log_chances) * swings).sum(axis=1))
    noise = np.where(plain, spread[owner], 1.5)
    return owner, np.column_stack([lower, upper]), tilts, shares, noise


def _limits(others: Array, v_hazards: Array) -> Array:
    """The hazard that the largest of so many steps passes with probability exp(-v_hazards)."""
    v = np.exp(-v_hazards.clip(0.03, 30))
    limits = -np.log(-np.expm1(np.log1p(-v) / others)) + (v_hazards - 30).clip(0)
    return np.asarray(limits)


def _first_bands(counts: Counts) -> Indices:
    biased = counts.log_biased - logsumexp(counts.log_biased)
    logits = np.logaddexp.accumulate(biased) - log_tails(biased)
    rungs = ladder(1.2, 8, 0.2, np.abs(logits[np.isfinite(logits)]).max() + 1)
    by_mass = np.searchsorted(np.r_[-rungs[:0:-1], rungs], logits)
    by_size = np.log(counts.values) // math.log(1.25)
    return _occupied(biased, np.flatnonzero(np.diff(by_mass + by_size, prepend=-1)))


def _occupied(log_masses: Array, starts: Indices) -> Indices:
    """Each start moved up to a count that has mass."""
    possible = np.flatnonzero(log_masses > -np.inf)
    return np.unique(possible[np.searchsorted(possible, starts).clip(max=len(possible) - 1)])
