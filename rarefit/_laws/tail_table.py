"""The upper tail of any law, or of a function of it, from cells."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from rarefit._validation import Array
from . import mixture
from .adapters import Marginal
from .cells import MAX_ATOMS, TABLE_ERROR, Cells, OutOfReach, central_atoms, measured
from .cumulants import log_tails
from .tails import Tail

Function = Callable[[Array], Array]

SMOOTHED_ERROR = 1e-3  # where runs of atoms are spread out evenly
_USUAL_HAZARD = 25.0  # to which a tail is always fine
_MAX_OVERLAPS = 10**7


@dataclass(frozen=True)
class Table:
    """Cells of a step X, and the term `sign * of(X)` at their nodes."""

    cells: Cells
    values: Array
    sign: int
    mapped: bool  # whether there is an `of`
    tail: Tail

    def ends(self) -> tuple[float, float]:
        """The least and greatest terms; infinite where the table stops and they still move."""
        values = self.values
        least, most = float(values.min()), float(values.max())
        for end in (0, -1):
            if self.cells.cut[end] and np.ptp(values[:2] if end == 0 else values[-2:]) > 0:
                least = -math.inf if values[end, end] == least else least
                most = math.inf if values[end, end] == most else most
        return least, most

    def steps_given(self, terms: Array, rng: np.random.Generator) -> Array:
        """A draw of X for each value of its term."""
        if not self.mapped:
            return self.sign * terms
        cells, (means, widths) = self.cells, _parts(self.cells, self.values)
        cell = mixture.sources(means, widths, cells.log_shares, terms, rng.random(len(terms)))
        rise = (self.values[:, -1] - self.values[:, 0])[cell]
        offset = rng.random(len(terms)) - 0.5
        sloped = (rise != 0) & (widths[cell] > 0)
        np.divide((terms - means[cell]) * np.sign(rise), widths[cell], out=offset, where=sloped)
        return np.asarray(cells.lo[cell] + (cells.hi - cells.lo)[cell] * (offset + 0.5).clip(0, 1))


def tabulate(
    marginal: Marginal,
    of: Function | None,
    sign: int,
    hazard: float,
    level: Callable[[float], float],
    probes: int = 0,
) -> Table:
    """It reaches to `hazard`, and is fine to well past level(the size of an ordinary term).

    `of` is also tried at so many `probes` inside each cell, for features that its nodes miss.
    """
    smooth = smoothed(marginal) if marginal.discrete else marginal
    cells = (
        with_blocks(marginal, smooth, hazard) if marginal.discrete else Cells.of(marginal, hazard)
    )

    def terms(cells: Cells) -> Array:
        x = _on_lattice(marginal, cells) if marginal.discrete and of else cells.nodes
        return sign * (x if of is None else of(x))

    middles = terms(cells)[:, 2]
    order = np.argsort(middles)
    hazards = -log_tails(cells.log_shares[order])
    usual = float(np.abs(np.interp([0.01, 1.0], hazards, middles[order])).max())
    needed = min(float(np.interp(level(usual), middles[order], hazards)) + _USUAL_HAZARD, hazard)
    # Without `of`, a cell's bend follows the density's slope, so cells may be wider.
    steepest = max(0.02, needed / 1e4) if of else max(0.08, needed / 1.5e4)

    def roughness(cells: Cells) -> tuple[Array, Array]:
        """The hazard of each cell, and the error in the tail there from `of` not being straight."""
        shares = cells.log_shares
        above, below = -log_tails(shares), -np.logaddexp.accumulate(shares)
        if of is None:
            far, near = (above, below) if sign > 0 else (below, above)
            return np.where(near > _USUAL_HAZARD, np.inf, far), np.zeros(len(far))
        own, values = np.maximum(above, below), terms(cells)
        along = (cells.nodes - cells.lo[:, None]) / np.maximum(cells.hi - cells.lo, 1e-300)[:, None]
        chord = values[:, :1] + (values[:, -1:] - values[:, :1]) * along
        extent = np.maximum(np.ptp(values, axis=1), 1e-9 * np.abs(values[:, 2]) + 1e-300)
        return own, np.abs(values - chord).max(axis=1) / extent * np.exp(shares + own)

    def too_coarse(cells: Cells) -> NDArray[np.bool_]:
        own, error = roughness(cells)
        wide = cells.hi - cells.lo > (2 if marginal.discrete else 0)
        return np.asarray(wide & (own < needed) & ((cells.steepness > steepest) | (error > 3e-5)))

    cells = cells.split_while(smooth, too_coarse)
    if of and probes and not marginal.discrete:
        cells = _probed(marginal, cells, of, probes).split_while(smooth, too_coarse)
    own, rough = roughness(cells)
    error = 0.0
    if (spread := cells.hi > cells.lo).any():
        error = max(TABLE_ERROR, rough[spread & (own < needed)].max(initial=0))
        error = max(error, steepest**2 / 8 if of else steepest**3 / 100)
        error = max(error, SMOOTHED_ERROR * marginal.discrete)
    values = terms(cells)
    ends = [end for end in (0, -1) if cells.cut[end] and (of or (end == -1) == (sign > 0))]
    left_out = max((_log_beyond(cells, end) for end in ends), default=-math.inf)
    columns = _bent(cells, sign) if of is None else _mixed(cells, values)
    return Table(cells, values, sign, of is not None, Tail.tabulated(*columns, error, left_out))


def _probed(marginal: Marginal, cells: Cells, of: Function, probes: int) -> Cells:
    """Cut where `of` strays furthest from the values at a cell's nodes."""
    points = cells.lo[:, None] + np.outer(cells.hi - cells.lo, (np.arange(probes) + 0.5) / probes)
    seen, values = of(cells.nodes), of(points)
    lo, hi = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    strays = np.maximum(lo - values, values - hi) - (hi - lo) - 1e-9 * np.abs(hi)
    found = np.flatnonzero(strays.max(axis=1) > 0)
    if not len(found):
        return cells
    cuts = points[found, strays[found].argmax(axis=1)]
    lo, hi = np.sort(np.append(cells.lo, cuts)), np.sort(np.append(cells.hi, cuts))
    return measured(marginal, lo, hi, cells.reach, cells.cut)


def _log_beyond(cells: Cells, end: int) -> float:
    """A bound on the mass past a table's end, for any tail index down to 1 / 30."""
    centre = cells.lo[np.argmax(cells.log_masses)]
    width, distance = (cells.hi - cells.lo)[end], abs(cells.hi[end] - centre)
    log_density = cells.log_density[end, end]
    if not width:  # an atom, so count in atoms
        log_density, width, distance = cells.log_masses[end], 1, len(cells.lo)
    return max(cells.reach, float(log_density + math.log(30 * max(distance, width))))


def _bent(cells: Cells, sign: int) -> tuple[Array, Array, Array]:
    widths = cells.hi - cells.lo
    centres = cells.summary(
        (cells.nodes - cells.lo[:, None]) / np.where(widths, widths, 1)[:, None]
    )
    bends = (sign * np.where(widths, 6 * centres[0] - 3, 0).clip(-0.95, 0.95))[::sign]
    hazards = np.r_[-log_tails(cells.log_shares[::sign]), np.inf]
    knots = sign * np.column_stack([cells.lo, cells.hi]).ravel()[::sign]
    return knots, np.repeat(hazards, 2)[1:-1], np.column_stack([bends, 0 * bends]).ravel()[:-1]


def _parts(cells: Cells, values: Array) -> tuple[Array, Array]:
    """Uniform laws with the cells' means, that keep to the values seen in each."""
    means, widths = cells.summary(values)
    room = np.minimum(means - values.min(), values.max() - means)
    return means, np.minimum(widths, 2 * room.clip(min=0))


def _mixed(cells: Cells, values: Array) -> tuple[Array, Array, Array]:
    means, widths = _parts(cells, values)
    if mixture.overlaps(means, widths) > _MAX_OVERLAPS:
        raise OutOfReach(
            "of rises and falls too often over the model's range to be tabulated. Give the law of"
            " of(X) as the model, or use MonteCarlo if the event is not too rare."
        )
    knots, above, from_knot = mixture.mixture_tail(means, widths, cells.log_shares)
    hazards = -np.column_stack([from_knot, above]).ravel()
    return np.repeat(knots, 2), hazards, np.zeros(len(hazards) - 1)


def smoothed(marginal: Marginal) -> Marginal:
    """A discrete law whose mass function may be read between its atoms, as a density."""
    smooth, origin = copy.copy(marginal), float(marginal.quantile(0.5))
    smooth.lo, smooth.hi = -math.inf, math.inf
    vars(smooth)["log_density"] = lambda x: marginal.log_density(origin + np.round(x - origin))
    return smooth


def _on_lattice(marginal: Marginal, cells: Cells) -> Array:
    origin, nodes = float(marginal.quantile(0.5)), cells.nodes
    return np.where((cells.hi > cells.lo)[:, None], origin + np.round(nodes - origin), nodes)


def with_blocks(marginal: Marginal, smooth: Marginal, hazard: float) -> Cells:
    """The central atoms, and if they run out first, cells that each hold many."""
    atoms = central_atoms(marginal, hazard)
    parts, cut = [atoms], list(atoms.cut)
    wide = not len(marginal.listed_points()) and np.ptp(atoms.lo) >= MAX_ATOMS / 8
    for end, sign, limit in ((0, -1, marginal.lo), (-1, 1, marginal.hi)):
        if not (wide and cut[end] and atoms.log_masses[end] > -hazard):
            continue
        start, room = atoms.lo[end] + sign / 2, abs(limit - atoms.lo[end])
        strides = np.unique(np.minimum(np.round(4096 * (1.2 ** np.arange(1200) - 1)), room))
        heights = smooth.log_density(start + sign * (strides - 0.5))
        low = np.flatnonzero(heights + np.log(strides + 4096) < -hazard)
        strides = strides[: max(low[0], 1) + 1] if len(low) else strides
        cut[end] = bool(strides[-1] < room)
        edges = (start + sign * strides)[::sign]
        blocks = measured(smooth, edges[:-1], edges[1:], atoms.reach, atoms.cut)
        blocks = blocks.split_while(
            smooth, lambda c: (c.steepness > 1) & (c.ceiling > -hazard) & (c.hi - c.lo > 2)
        )
        parts = [*parts, blocks] if sign > 0 else [blocks, *parts]
    arrays = {
        field.name: np.concatenate([getattr(part, field.name) for part in parts])
        for field in fields(Cells)[:4]
    }
    cells = replace(atoms, **arrays, cut=(cut[0], cut[1]))  # type: ignore[arg-type]
    if abs(total := math.exp(logsumexp(cells.log_masses)) - 1) > 1e-4:
        raise OutOfReach(
            f"The mass function of {marginal.name} sums to {1 + total:.6g}, not 1. If it is uneven"
            f" beyond its {MAX_ATOMS:,} central values, use a continuous law in its place."
        )
    return cells
