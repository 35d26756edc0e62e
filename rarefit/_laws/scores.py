"""A law of one variable as a spline of a standard normal score, accurate far into both tails."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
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
_DIP = math.log(30)  # by which an atom is rare beside those around it
_LOG_ROOT = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class ScoreTable:
    """See Spline in cpp/subset/inputs.hpp."""

    knots: Array
    pieces: Array
    reach: tuple[float, float] = (-math.inf, math.inf)  # beyond which the law goes on without it
    error: float = 0.0  # relative, of a probability that is computed from it
    origin: float | None = None  # of the lattice to which its values are rounded
    hidden: Array = field(default_factory=lambda: np.empty(0))  # rare atoms between common ones

    def core(self) -> _core.Spline:
        return _core.Spline(self.knots, self.pieces, self.origin is not None)


def score_table(marginal: Marginal, hurried: bool = False, reordered: bool = False) -> ScoreTable:
    """From the density, which reaches furthest; if `hurried`, from SciPy's quantiles if they do.

    The atoms of an input that no copula joins to others may be `reordered`.
    """
    if marginal.discrete:
        return _of_atoms(marginal, reordered)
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
    divisor = score_table(Marginal("df", stats.chi(df, scale=df**-0.5)))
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


def _believed(cells: Cells) -> float:
    return min(-float(special.ndtri_exp(cells.reach + 7)), LAST_SCORE)


def _reach(cells: Cells, scores: Array) -> tuple[float, float]:
    """Past the end of a table, the mass that it lacks also spoils the last scores before it."""
    believed, inner = _believed(cells), scores[[1, -2]] * [-1, 1]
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


def _to_the_ends(marginal: Marginal, cells: Cells) -> Cells:
    """A cell at an end of the support spans all the scores from its own on, so it is cut up.

    Its mass is taken to grow as a power of the distance from that end, down to the last float.
    """
    columns = [cells.lo, cells.hi, cells.log_density, cells.log_masses]
    for side, end, inward in ((0, marginal.lo, 1), (-1, marginal.hi, -1)):
        lo, hi, _, log_mass = (column[side] for column in columns)
        if end != (lo, hi)[side] or hi - lo < 1e-290 or log_mass < -HAZARDS[0]:
            continue
        edge = float(marginal.log_density(np.array([(hi, lo)[side]]))[0])
        power = min(max(math.exp(min(edge + math.log(hi - lo) - log_mass, 9)), 1e-3), 50)
        least = max(abs(math.nextafter(end, inward * math.inf) - end), 1e-300)
        depth = min(math.log((hi - lo) / least), HAZARDS[0] / power)
        logs = -np.linspace(0, depth, int(depth * max(power, 1) * 2) + 2)
        gaps, tails = np.exp(logs) * (hi - lo), np.append(log_mass + power * logs, -np.inf)
        edges, heights = end + inward * np.append(gaps, least), tails[:-1] + np.log(power / gaps)
        pairs = (
            np.array([edges[:-1], edges[1:]]),
            np.array([heights, np.r_[heights[1:], heights[-1]]]),
        )
        (lo, hi), (first, last) = (pair[::-inward] for pair in pairs)
        masses = tails[:-1] + np.log(-np.expm1(np.diff(tails)))
        parts = lo, hi, np.linspace(first, last, 5).T, masses
        columns = [
            np.concatenate([part[::-1], old[1:]] if inward > 0 else [old[:-1], part])
            for part, old in zip(parts, columns, strict=True)
        ]
    return Cells(columns[0], columns[1], columns[2], columns[3], cells.reach, cells.cut)


def _of_density(marginal: Marginal) -> ScoreTable:
    cells = Cells.of(marginal, HAZARDS[0]).split_while(marginal, lambda c: _too_coarse(c, 0.25))
    _check_whole(marginal, cells)
    cells = _to_the_ends(marginal, cells)
    scores = _edge_scores(cells)
    kept = np.diff(scores) > 1e-13
    knots = np.append(scores[:-1][kept], scores[1:][kept][-1])
    ends = np.array([cells.lo[kept], cells.hi[kept]])
    pieces = _pieces(knots, ends, cells.log_density[kept][:, [0, -1]].T)
    return ScoreTable(knots, pieces, _reach(cells, scores), TABLE_ERROR)


def _check_whole(marginal: Marginal, cells: Cells) -> None:
    """A user's own law may have a little mass that its cells lack. Its own tails show that."""
    own = not (marginal.new_style or type(marginal.family).__module__.startswith("scipy"))
    missing, allowed = 1 - math.exp(special.logsumexp(cells.log_masses)), 1e-4
    if own and (cells.lo == cells.hi).all():
        allowed = 1e-9
    elif own and not (marginal.discrete or inherits(marginal.family, "_cdf")):
        spots = np.searchsorted(_edge_scores(cells), [-6.5, 6.5]).clip(1, len(cells.lo) - 1)
        shares, (low, high) = np.exp(cells.log_shares), cells.hi[spots - 1]
        tails = np.array([shares[: spots[0]].sum(), shares[spots[1] :].sum()])
        lacking = np.array([marginal.law.cdf(low), marginal.law.sf(high)]) - 1.5 * tails
        missing, allowed = float(np.nan_to_num(lacking).max()), 1e-10
    if missing > allowed:
        raise OutOfReach(
            f"The values of {marginal.name} that could be listed leave out {missing:.2g} of its"
            " mass. Check its density or mass function. Give an atom or a remote part of a law an"
            " input of its own, such as a stats.bernoulli, and choose between them in `of`."
        )


def _of_atoms(marginal: Marginal, reordered: bool) -> ScoreTable:
    smooth = smoothed(marginal)
    cells = with_blocks(marginal, smooth, HAZARDS[0])
    _check_whole(marginal, cells)
    if (cells.lo < cells.hi).any():
        return _of_blocks(smooth, cells, float(marginal.quantile(0.5)))
    values, thin = cells.lo, _thin(cells.log_shares)
    if reordered and thin.any():
        # They join the upper tail, in which the rarer then come later.
        logs = cells.log_shares
        upper = thin | (np.arange(len(logs)) > logs.argmax()) & (logs < logs[thin].max())
        order = np.lexsort((-logs * upper, upper))
        values, cells = values[order], replace(cells, log_masses=cells.log_masses[order])
    scores = _edge_scores(cells)
    scores[[0, -1]] += -1, 1
    believed = _believed(cells)
    reach = -believed if cells.cut[0] else -math.inf, believed if cells.cut[1] else math.inf
    return _steps(scores, values, reach=reach, hidden=cells.lo[thin & (not reordered)])


def _thin(log_masses: Array) -> NDArray[np.bool_]:
    """Rare atoms between common ones. Each is a slab of scores that no search would find."""
    before, after = (np.maximum.accumulate(log_masses[::way])[::way] for way in (1, -1))
    return np.asarray(log_masses < np.minimum(before, after) - _DIP)


def _of_blocks(smooth: Marginal, cells: Cells, origin: float) -> ScoreTable:
    """Runs of atoms that are too many to list are spread out evenly, and then rounded."""
    for _ in range(64):
        widths = cells.hi - cells.lo
        split = _too_coarse(cells, 0.04) & (widths > np.maximum(1.5, 1e-14 * np.abs(cells.hi)))
        if not split.any() or len(split) > 4 * MAX_ATOMS:
            break
        lo, hi = cells.lo[split], cells.hi[split]
        middle = lo + np.round((hi - lo) / 2)
        new = measured(smooth, np.append(lo, middle), np.append(middle, hi), 0, cells.cut)
        cells = cells.replacing(split, new)
    single, centres = cells.hi - cells.lo < 1.5, (cells.lo + cells.hi) / 2
    masses = cells.log_masses.copy()
    ones = single & (cells.hi > cells.lo)
    masses[ones] = smooth.log_density(centres[ones])
    scores = _edge_scores(replace(cells, log_masses=masses))
    pieces, widths = np.zeros((len(cells.lo), 5)), np.diff(scores)
    pieces[:, 0] = np.where(single, centres, cells.lo) - origin
    np.divide(cells.hi - cells.lo, widths, out=pieces[:, 1], where=(widths > 0) & ~single)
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
