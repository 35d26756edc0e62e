"""A law of one variable as a spline of a standard normal score, accurate far into both tails."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array
from .adapters import HAZARDS, Marginal
from .cells import MAX_ATOMS, TABLE_ERROR, Cells, OutOfReach, measured
from .cumulants import log_tails
from .draws import inherits
from .tail_table import SMOOTHED_ERROR, smoothed, with_blocks

LAST_SCORE = 37.5  # its tail is about the least normal float
_FINE = 8.0  # to this score a grid is fine, and must hold
_HALF_GRID = np.r_[np.arange(0, _FINE, 1 / 16), np.arange(_FINE, LAST_SCORE + 0.1, 1 / 8)]
_GRID = np.r_[-_HALF_GRID[:0:-1], _HALF_GRID]  # knots and the midpoints between them, in turn
_LOG_ROOT = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class ScoreTable:
    """See Spline in cpp/subset/inputs.hpp."""

    knots: Array
    pieces: Array
    reach: tuple[float, float] = (-math.inf, math.inf)  # beyond which the law goes on without it
    error: float = 0.0  # relative, of a probability that is computed from it
    origin: float | None = None  # of the lattice to which its values are rounded

    def core(self) -> _core.Spline:
        return _core.Spline(self.knots, self.pieces, self.origin is not None)


def score_table(marginal: Marginal, hurried: bool) -> ScoreTable:
    """From the density, which reaches furthest; if `hurried`, from SciPy's quantiles if they do."""
    if marginal.discrete:
        return _of_atoms(marginal)
    if hurried and (table := _of_quantiles(marginal)):
        return table
    try:
        return _of_density(marginal)
    except ModelError:
        if hurried or not (table := _of_quantiles(marginal)):
            raise
        return table


def bernoulli_table(p: float) -> ScoreTable:
    edge = float(np.clip(-special.ndtri(p), -1e9, 1e9))
    return _steps(np.array([edge - 1, edge, edge + 1]), np.array([0.0, 1.0]))


def student_tables(df: float) -> list[ScoreTable]:
    """The divisor of a Student vector's normal scores, and the normal score of a Student value."""
    divisor = score_table(Marginal("df", stats.chi(df, scale=df**-0.5)), hurried=False)
    t = np.sinh(np.arange(0, 345, 0.05))
    with np.errstate(all="ignore"):
        z = -special.ndtri(special.stdtr(df, -t))
    t, z = t[z < LAST_SCORE], z[z < LAST_SCORE]
    t, z = np.r_[-t[:0:-1], t], np.r_[-z[:0:-1], z]
    slopes = np.exp(stats.t.logpdf(t, df) + z**2 / 2 + _LOG_ROOT)
    pieces = _cubics(np.diff(t), z[:-1], z[1:], slopes[:-1], slopes[1:])
    return [divisor, ScoreTable(t, np.column_stack([*pieces, np.zeros(len(t) - 1)]))]


def _steps(knots: Array, values: Array, **rest: Any) -> ScoreTable:
    return ScoreTable(knots, np.column_stack([values, np.zeros((len(values), 4))]), **rest)


def _cubics(widths: Array, lo: Array, hi: Array, first: Array, last: Array) -> list[Array]:
    """Hermite's, with the slopes at the ends held where the cubic ascends (Fritsch and Carlson)."""
    chord = (hi - lo) / widths
    first, last = (np.fmax(np.fmin(slope, 3 * chord), 0) for slope in (first, last))
    return [
        lo,
        first,
        (3 * chord - 2 * first - last) / widths,
        (first + last - 2 * chord) / widths**2,
    ]


def _pieces(knots: Array, ends: Array, log_densities: Array) -> Array:
    """From the values and log-densities at both ends of each; in logs where that is straighter."""
    scores, widths = np.array([knots[:-1], knots[1:]]), np.diff(knots)
    with np.errstate(all="ignore"):
        slopes = np.exp(-(scores**2) / 2 - _LOG_ROOT - log_densities)
        sign, rates = np.sign(ends[0]), slopes / np.abs(ends)
        bends = [np.abs(np.diff(np.log(each), axis=0))[0] for each in (rates, slopes)]
        logged = (sign * np.sign(ends[1]) > 0) & (bends[0] < bends[1] / 2) & (bends[1] > 0.1)
        in_logs = sign * np.array(_cubics(widths, *(sign * np.log(np.abs(ends))), *rates))
        plain = np.array(_cubics(widths, *ends, *slopes))
    return np.column_stack([*np.where(logged, in_logs, plain), sign * logged])


def _edge_scores(cells: Cells) -> Array:
    """Of the cells' edges, each from its nearer tail."""
    shares = cells.log_shares
    below, above = (
        np.r_[-np.inf, np.logaddexp.accumulate(shares)],
        np.r_[log_tails(shares), -np.inf],
    )
    nearer = special.ndtri_exp(np.minimum(below, above))
    scores = np.where(below < above, nearer, -nearer)
    return np.maximum.accumulate(scores.clip(-LAST_SCORE, LAST_SCORE))


def _reach(cells: Cells, scores: Array) -> tuple[float, float]:
    """Past the end of a table, the mass that it lacks also spoils the last scores before it."""
    believed = min(-float(special.ndtri_exp(cells.reach + 7)), LAST_SCORE)
    inner = scores[[1, -2]] * [-1, 1]
    low, high = (
        min(believed, max(float(end), 1.0)) if cut or end >= LAST_SCORE else math.inf
        for cut, end in zip(cells.cut, inner, strict=True)
    )
    return -low, high


def _too_coarse(cells: Cells, most: float) -> NDArray[np.bool_]:
    """Whether a cell holds over that share of its tail; or over twice that, far out."""
    scores = _edge_scores(cells)
    size = np.abs(scores[1:] + scores[:-1]) / 2
    rough = np.maximum(np.diff(scores) * (size + 2), cells.steepness)
    return np.asarray((rough > most * (1 + (size > _FINE))) & (size < LAST_SCORE))


def _down_to_zero(marginal: Marginal, cells: Cells) -> Cells:
    """Next to an end of 0 there are floats for hundreds of decades, and cells must reach across them."""
    edges = [cells.lo, cells.hi]
    for end, inner, cut in zip(
        (marginal.lo, marginal.hi), (cells.hi[0], cells.lo[-1]), cells.cut, strict=True
    ):
        if end == 0 and not cut and abs(inner) > 1e-300:
            edges.append(np.geomspace(inner, math.copysign(1e-300, inner), 100))
    if len(edges) == 2:
        return cells
    points = np.unique(np.concatenate(edges))
    return measured(marginal, points[:-1], points[1:], cells.reach, cells.cut)


def _of_density(marginal: Marginal) -> ScoreTable:
    cells = _down_to_zero(marginal, Cells.of(marginal, HAZARDS[0]))
    cells = cells.split_while(marginal, lambda c: _too_coarse(c, 0.25))
    scores = _edge_scores(cells)
    kept = np.diff(scores) > 1e-13
    knots = np.append(scores[:-1][kept], scores[1:][kept][-1])
    ends = np.array([cells.lo[kept], cells.hi[kept]])
    pieces = _pieces(knots, ends, cells.log_density[kept][:, [0, -1]].T)
    return ScoreTable(knots, pieces, _reach(cells, scores), TABLE_ERROR)


def _of_atoms(marginal: Marginal) -> ScoreTable:
    """Where they are too many to list, runs of them are spread out evenly and then rounded."""
    smooth = smoothed(marginal)
    cells = with_blocks(marginal, smooth, HAZARDS[0])
    if abs(missing := 1 - math.exp(special.logsumexp(cells.log_masses))) > 1e-4:
        raise OutOfReach(
            f"The values of {marginal.name} that could be listed leave out {missing:.2g} of its"
            " mass. Check its mass function, or use a continuous law in its place."
        )
    if (cells.lo == cells.hi).all():
        scores = _edge_scores(cells)
        scores[[0, -1]] += -1, 1
        return _steps(scores, cells.lo, reach=_reach(cells, scores))
    cells = cells.split_while(
        smooth, lambda c: _too_coarse(c, 0.04) & (c.hi - c.lo > 2), 4 * MAX_ATOMS
    )
    scores, origin = _edge_scores(cells), float(marginal.quantile(0.5))
    pieces = np.zeros((len(cells.lo), 5))
    pieces[:, 0] = cells.lo - origin
    np.divide(cells.hi - cells.lo, widths := np.diff(scores), out=pieces[:, 1], where=widths > 0)
    return ScoreTable(scores, pieces, _reach(cells, scores), SMOOTHED_ERROR, origin)


def _of_quantiles(marginal: Marginal) -> ScoreTable | None:
    """As far out as SciPy's quantiles agree with its density. None if that is not far."""
    if marginal.new_style or inherits(marginal.family, "_ppf"):
        return None
    law, tails, centre = marginal.law, special.ndtr(-_HALF_GRID), len(_GRID) // 4
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            values = np.r_[law.ppf(tails[:0:-1]), law.isf(tails)]
        except (ArithmeticError, RuntimeError, ValueError):
            return None
        knots, x, middles = _GRID[::2], values[::2], values[1::2]
        logs = marginal.log_density(x)
        pieces = _pieces(knots, np.array([x[:-1], x[1:]]), np.array([logs[:-1], logs[1:]]))
        widths = np.diff(knots)
        fitted = sum(pieces[:, power] * (widths / 2) ** power for power in range(4))
        fitted = np.where(pieces[:, 4], pieces[:, 4] * np.exp(fitted), fitted)
        allowed = TABLE_ERROR * np.diff(x) / widths / (np.abs(_GRID[1::2]) + 1)
        at_end: Any = np.isclose(middles[:, None], [marginal.lo, marginal.hi], 1e-9, 1e-300).any(
            axis=1
        )
        sound = (np.abs(fitted - middles) < allowed) | (at_end & np.isfinite(fitted * middles))
    below, above = (np.argmin([*side, False]) for side in (sound[centre - 1 :: -1], sound[centre:]))
    first, last = centre - int(below), centre + int(above)
    if min(-knots[first], knots[last]) < _FINE - 2:
        return None
    low, high = (
        math.inf if at_end[end] and abs(middles[end]) > 1e-300 else abs(float(knots[edge]))
        for end, edge in ((first, first), (last - 1, last))
    )
    return ScoreTable(knots[first : last + 1], pieces[first:last], (-low, high), TABLE_ERROR)
