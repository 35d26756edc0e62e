"""Any law of one variable as a table of cells, accurate far into both tails.

Cells are cut along the variable and weighed by integrating the log-density. That needs no quantile
function in the tails, where SciPy's generic one stops at 1e-16, and it reaches below 1e-308.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from rarefit._errors import ModelError
from rarefit._validation import Array
from .adapters import POLE, Marginal
from .cumulants import log_tails
from .draws import inherits

MAX_ATOMS = 2**17
TABLE_ERROR = 1e-4  # relative; what the tables of a continuous law are good to
_MAX_CELLS = 2**16

# Five-point Lobatto quadrature, its ends moved just inside; Simpson's rule gauges its error.
_NODES = np.array([1e-9, (1 - math.sqrt(3 / 7)) / 2, 0.5, (1 + math.sqrt(3 / 7)) / 2, 1 - 1e-9])
_LOBATTO = np.array([1 / 20, 49 / 180, 16 / 45, 49 / 180, 1 / 20])
_SIMPSON = np.array([1 / 6, 0, 2 / 3, 0, 1 / 6])


class OutOfReach(ModelError):
    """The problem is valid, and this method cannot serve it. Another may."""


def refuse_far() -> NoReturn:
    raise OutOfReach(
        "The event needs steps from further out in the tail than the law's density can be"
        " evaluated, or is out of reach altogether. Check the threshold. A distribution of your own"
        " needs a `_pdf`, or for extreme tails a `_logpdf`."
    )


@dataclass(frozen=True)
class Cells:
    """Ascending intervals; for a discrete law, atoms, with lo == hi."""

    lo: Array
    hi: Array
    log_density: Array  # at the nodes; shape (cells, 5)
    log_masses: Array
    reach: float  # the log of the smallest tail that can be believed
    cut: tuple[bool, bool]  # whether the law goes on below the first cell, and above the last

    @classmethod
    def of(cls, marginal: Marginal, hazard: float) -> Cells:
        if marginal.discrete:
            return _all_atoms(marginal, hazard)
        edges, reach = _first_edges(marginal, hazard)
        cut = bool(edges[0] > marginal.lo), bool(edges[-1] < marginal.hi)
        cells = measured(marginal, edges[:-1], edges[1:], reach, cut)
        cells = cells.split_while(marginal, lambda c: (c.steepness > 1) & (c.ceiling > reach))
        cells = cells.refined(marginal, lambda x: np.zeros((1, *x.shape)), 1)
        if abs(total := math.exp(logsumexp(cells.log_masses)) - 1) > 1e-5:
            # A law that can be drawn from without its density may be sound all the same.
            sound = not inherits(marginal.family, "_rvs", "_ppf", "_cdf")
            raise (OutOfReach if sound else ModelError)(
                f"The density of {marginal.name} integrates to {1 + total:.6g}, not 1. Check its"
                " pdf and its support, and that it has no atom and no period: for vonmises, give"
                f" vonmises_line.{' MonteCarlo needs no density.' * sound}"
            )
        return cells

    @property
    def nodes(self) -> Array:
        return _nodes(self.lo, self.hi)

    @property
    def log_shares(self) -> Array:
        """The masses, made to sum to exactly 1."""
        return np.asarray(self.log_masses - logsumexp(self.log_masses))

    @property
    def steepness(self) -> Array:
        return np.asarray(np.ptp(self.log_density, axis=1))

    @property
    def ceiling(self) -> Array:
        """A bound on each log-mass that holds for cells too coarse to integrate."""
        return np.asarray(self.log_density.max(axis=1) + np.log(self.hi - self.lo))

    def frontier(self) -> NDArray[np.bool_]:
        """The cells at which the table runs out, and the law does not."""
        found = np.zeros(len(self.lo), dtype=bool)
        for cut, order in zip(self.cut, (slice(None), slice(None, None, -1)), strict=True):
            if cut:
                found[order] |= np.logaddexp.accumulate(self.log_masses[order]) < self.reach + 10
                found[order][0] = True
        return found

    def summary(self, values: Array, rule: Array = _LOBATTO) -> tuple[Array, Array]:
        """For values at the nodes, the centre and width of the uniform law with their moments."""
        weights = rule * np.exp(self.log_density - self.log_density.max(axis=1, keepdims=True))
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        middle = values[..., 2]  # measured from there, so that an atom keeps its exact value
        gaps = values - middle[..., None]
        shift = (weights * gaps).sum(axis=-1)
        return middle + shift, np.sqrt(12 * (weights * (gaps - shift[..., None]) ** 2).sum(axis=-1))

    def refined(self, marginal: Marginal, exponents: Callable[[Array], Array], n: float) -> Cells:
        """Fine enough for n steps under k tilts, whose exponents(x) have shape (k, *x.shape)."""

        def too_coarse(cells: Cells) -> NDArray[np.bool_]:
            values = exponents(cells.nodes)
            centre, width = cells.summary(values)
            tilted = cells.log_masses + centre
            mass = np.exp(tilted - logsumexp(tilted, axis=1, keepdims=True))
            density = np.exp(cells.log_density - cells.log_density.max(axis=1, keepdims=True))
            mass_error = np.abs(density @ _SIMPSON / (density @ _LOBATTO) - 1)
            mean_error = np.abs(centre - cells.summary(values, _SIMPSON)[0])
            coarse = mass * n * (mass_error + mean_error) > 1e-8  # a kink or a jump
            coarse |= mass * n * width**2 > 2e-3  # the weights would be noisy
            coarse |= mass * np.minimum(cells.steepness, 9) ** 3 > 3e-7  # not near uniform
            return np.asarray((coarse | (mass > 0.004)).any(axis=0))

        return self if marginal.discrete else self.split_while(marginal, too_coarse)

    def split_while(
        self, marginal: Marginal, wanted: Callable[[Cells], NDArray[np.bool_]]
    ) -> Cells:
        cells = self
        for _ in range(64):
            room = 64 * np.spacing(np.maximum(np.abs(cells.lo), np.abs(cells.hi)))
            split = wanted(cells) & (cells.hi - cells.lo > room)
            if not split.any() or len(split) + split.sum() > _MAX_CELLS:
                break
            lo, hi = cells.lo[split], cells.hi[split]
            middle = lo + (hi - lo) / 2
            for end, near, far, sign in ((marginal.lo, lo, hi, 1), (marginal.hi, hi, lo, -1)):
                if math.isfinite(end):  # across many decades of the distance from it, halve those
                    a, b = np.abs(near - end), np.abs(far - end)
                    middle = np.where((a > 0) & (b > 16 * a), end + sign * a**0.5 * b**0.5, middle)
            new = measured(marginal, np.append(lo, middle), np.append(middle, hi), 0, self.cut)
            cells = cells.replacing(split, new)
        return cells

    def replacing(self, old: NDArray[np.bool_], new: Cells) -> Cells:
        order = np.argsort(np.append(self.lo[~old], new.lo))
        merged = {
            name: np.concatenate([getattr(self, name)[~old], getattr(new, name)])[order]
            for name in ("lo", "hi", "log_density", "log_masses")
        }
        return replace(self, **merged)  # type: ignore[arg-type]

    def groups(self, spacing: float, limit: float) -> NDArray[np.intp]:
        """Where runs of cells start, if each spans `spacing` of a normal score within +-limit."""
        shares = self.log_shares
        below, above = np.logaddexp.accumulate(shares), log_tails(shares)
        logit = below - above
        score = np.sign(logit) * (np.sqrt(2 * np.abs(logit) + 2.5) - math.sqrt(2.5))
        rung = np.floor(np.clip(score, -limit, limit) / spacing)
        return np.flatnonzero(np.diff(rung, prepend=-np.inf))


def is_heavy(values: Array, log_masses: Array) -> bool:
    """Whether the upper tail of `values` falls more slowly than any exponential, where it shows."""
    order = np.argsort(values)
    hazards = -log_tails(log_masses[order])
    hazard = min(600.0, 0.9 * hazards[-1])
    near, middle, far = np.interp([hazard / 4, hazard / 2, hazard], hazards, values[order])
    # An exponential tail covers twice the ground in twice the hazard, but for terms in its log.
    return bool(hazard > 8 and far - middle > 2 * (middle - near) * (1.01 + 8 / hazard) > 0)


def _nodes(lo: Array, hi: Array) -> Array:
    nodes = lo[:, None] + (hi - lo)[:, None] * _NODES
    return np.asarray(np.clip(nodes, np.nextafter(lo, hi)[:, None], np.nextafter(hi, lo)[:, None]))


def measured(
    marginal: Marginal, lo: Array, hi: Array, reach: float, cut: tuple[bool, bool]
) -> Cells:
    log_density = marginal.log_density(_nodes(lo, hi))
    finite = np.where(log_density == POLE, -np.inf, log_density)  # a node rounded onto a pole
    log_density = np.where(log_density == POLE, finite.max(axis=1, keepdims=True), finite)
    kept = log_density.max(axis=1) > -np.inf
    lo, hi, log_density = lo[kept], hi[kept], log_density[kept]
    log_masses = logsumexp(log_density, b=_LOBATTO, axis=1) + np.log(hi - lo)
    # A density that is infinite at an end of its support defeats quadrature there.
    for i in np.flatnonzero((lo == marginal.lo) & (log_density[:, 0] > log_density[:, 1] + 0.01)):
        log_masses[i] = math.log(max(float(marginal.law.cdf(hi[i])), 1e-300))
        log_density[i] = log_masses[i] - math.log(hi[i] - lo[i])
    for i in np.flatnonzero((hi == marginal.hi) & (log_density[:, 4] > log_density[:, 3] + 0.01)):
        log_masses[i] = math.log(max(marginal.mass_above(lo[i]), 1e-300))
        log_density[i] = log_masses[i] - math.log(hi[i] - lo[i])
    return Cells(lo, hi, log_density, log_masses, reach, cut)


def _first_edges(marginal: Marginal, hazard: float) -> tuple[Array, float]:
    """Quantiles in the bulk and ever longer strides outward; and how far they can be believed."""
    reach, bulk = marginal.prepare(hazard), marginal.bulk()
    scale = float(bulk[-3] - bulk[2])
    if not (np.isfinite(bulk).all() and scale > 0):
        raise OutOfReach(
            f"The quantiles of {marginal.name} are not finite and distinct, so it cannot be"
            " tabulated. If its spread is lost in rounding, shift it and the threshold towards 0."
        )
    known = np.concatenate([bulk, marginal.listed_points(), marginal.outposts()])
    edges = [known]
    for start, end, sign in ((bulk[0], marginal.lo, -1), (bulk[-1], marginal.hi, 1)):
        strides = scale * (1.2 ** np.arange(1, 1264) - 1) / 2  # to 1e100 scales
        outward = start + sign * strides[strides < abs(end - start) / 2]
        if math.isfinite(end):
            gaps = abs(end - start) * 0.5 ** np.arange(1, 101)
            outward = np.r_[outward, end - sign * gaps[gaps > 1e-12 * abs(end)], end]
        last = 0.0
        for chunk in np.split(outward, np.arange(8, len(outward), 8)):
            logs = marginal.log_density(chunk)
            beyond = (sign * chunk > (sign * known).max()) & (chunk != end)
            low = np.flatnonzero(beyond & (logs + np.log(scale + np.abs(chunk - start)) < reach))
            edges.append(chunk[: low[0] + 1] if len(low) else chunk)
            if len(low):
                last = logs[low[0] - 1] if low[0] else last
                if logs[low[0]] == -np.inf and last < -300:  # the density underflows
                    reach = max(reach, -700.0)
                break
            last = logs[-1]
    return np.unique(np.concatenate(edges)), reach


def central_atoms(marginal: Marginal, hazard: float) -> Cells:
    points, reach = marginal.listed_points(), -hazard
    if listed := len(points):
        with np.errstate(divide="ignore"):
            logs = np.log(marginal.family.pk)
    else:
        centre, below, above = float(marginal.quantile(0.5)), 16, 16
        if math.isfinite(marginal.lo):  # a law that only falls is least smooth at its start
            start, middle = marginal.log_density(np.array([marginal.lo, centre]))
            centre = marginal.lo if start > middle else centre
        while True:
            first, last = max(centre - below, marginal.lo), min(centre + above, marginal.hi)
            points = np.arange(round(last - first) + 1, dtype=np.float64) + first
            logs = marginal.log_density(points)
            low, high = logs[:16].max() > reach, logs[-16:].max() > reach  # some may be empty
            room = first > marginal.lo, last < marginal.hi
            more = bool(low and room[0]), bool(high and room[1])
            if not any(more) and logsumexp(logs) < -1e-9:  # another mode lies further out
                more = room
            if not any(more) or len(points) >= MAX_ATOMS:
                break
            below, above = below * (1 + more[0]), above * (1 + more[1])
        if logs.min() == -np.inf and -750 < logs[logs > -np.inf].min() < -300:  # it underflows
            reach = -700.0
    kept = logs > -hazard - 10
    ends = points[logs > -np.inf][[0, -1]] if listed else (marginal.lo, marginal.hi)
    points, logs = points[kept], logs[kept]
    cut = bool(points[0] > ends[0]), bool(points[-1] < ends[1])
    return Cells(points, points, np.zeros((len(points), len(_NODES))), logs, reach, cut)


def _all_atoms(marginal: Marginal, hazard: float) -> Cells:
    atoms = central_atoms(marginal, hazard)
    if abs(missing := 1 - math.exp(logsumexp(atoms.log_masses))) > 1e-6:
        raise OutOfReach(
            f"The {len(atoms.lo):,} central values of {marginal.name} leave out {missing:.2g} of"
            f" its mass; a discrete law may spread over about {MAX_ATOMS:,}. Use a continuous law"
            " in its place, or rarefit.estimate, which goes on to the other methods."
        )
    return atoms
