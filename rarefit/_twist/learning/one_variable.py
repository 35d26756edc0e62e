"""The guide: a shift of normal noise, learned from a model of the importance alone.

States that the pilot's paths visit are each stepped with chosen noises. That gives the drift and
the spread of the importance at each of its values, and so a chain in one variable, whose
committor h is found by linear algebra. The shift is the mean noise of its successful paths.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit._errors import ModelError
from rarefit._laws.cumulants import log_tails
from rarefit._problems.first_passage import FirstPassage
from rarefit._twist.twist import Recipe, Twist
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .reduced import ReducedChain

MAX_NOISES = 64
_NODES, _CELLS, _BINS = 160, 1024, 48
_ALIGNED = 0.9  # the least cosine between a state's best direction and that of its peers
_MAX_SHIFT = 30.0
_MOST_DIVERGENCE = 0.7  # of one shift from the best law of the noise
_FAR_DRAWS = (-9, -7, -5.5, -4, -3, 3, 4, 5.5, 7, 9)
_NEGLIGIBLE = -5.0
_MIXTURE_COST = 10.0
_SHIFT_COST = 1.5  # of a guided step over a plain one, in 1-D steps, for each table


@dataclass(frozen=True)
class Guide:
    twist: Twist
    patience: float  # steps between looks at a path's weight
    edges: Array  # of its cells of the importance, up to the target
    log_h: Array  # at each


def can_guide(problem: FirstPassage) -> bool:
    return problem.space.noise == "normal" and 0 < problem.space.noise_dim <= MAX_NOISES


@dataclass(frozen=True)
class _Response:
    """How the importance moves in one step from each of some states."""

    scores: Array
    drifts: Array
    slopes: Array  # in each coordinate of the noise
    sound: NDArray[np.bool_]  # the states that these are for

    @classmethod
    def at(cls, problem: FirstPassage, states: Array, pilot: Pilot) -> _Response:
        size = problem.space.noise_dim
        noises = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        after = np.array([_after(problem, states, z, pilot) for z in noises])
        scores = problem.importances(states, pilot.token)
        sound = np.abs(np.vstack([after, scores])).max(axis=0) < 1e100
        still, up, down = np.split(after[:, sound], [1, size + 1])
        drifts = still[0] + (up + down - 2 * still).sum(axis=0) / 2 - scores[sound]
        return cls(scores[sound], drifts, (up - down).T / 2, sound)


def _after(problem: FirstPassage, states: Array, noise: Array, pilot: Pilot) -> Array:
    """The importance after a step with this noise, which may have a row for each state."""
    rows = np.broadcast_to(noise, (len(states), problem.space.noise_dim))
    reached, _ = problem.step(states, pilot, rows.flatten())
    return problem.importances(reached, pilot.token)


def learn_guide(
    problem: FirstPassage, states: Array, top: float, discount: float, pilot: Pilot
) -> Guide | None:
    """`top` is the importance at which success is near certain. None if no guide is safe."""
    response = _Response.at(problem, states, pilot)
    scores, lengths = response.scores, np.linalg.norm(response.slopes, axis=1)
    if len(scores) < 16 or np.mean(lengths > 0) < 0.5 or not scores.min() < top:
        return None
    bins = _bins(scores, top)
    knots, drifts, variances = (_means(bins, v) for v in (scores, response.drifts, lengths**2))
    directions = response.slopes / np.maximum(lengths, 1e-300)[:, None]
    usual = np.column_stack([_means(bins, column) for column in directions.T])
    usual /= np.maximum(np.linalg.norm(usual, axis=1, keepdims=True), 1e-300)
    cosines = (directions * usual[bins]).sum(axis=1)
    turning = bool(np.mean(cosines[lengths > 0] < _ALIGNED) > 0.002)

    own_level = problem.stationary or problem.importance is None
    stop = problem.stop if own_level else -math.inf
    bottom = max(stop, float(scores.min() - 3 * math.sqrt(variances[0])))
    edges = np.linspace(bottom, top, _NODES + 1)
    nodes = (edges[1:] + edges[:-1]) / 2
    spreads = np.sqrt(np.interp(nodes, knots, variances)).clip(min=1e-6 * lengths.mean())
    absorbs = problem.stop_set is not None or problem.stop > -math.inf
    fading = max(discount, 0.3 / problem.horizon)
    chain = ReducedChain.solved(edges, _extended(nodes, knots, drifts), spreads, absorbs, fading)
    log_h, mixed = chain.log_h, chain.divergence().max() > _MOST_DIVERGENCE
    if not np.isfinite(log_h).all() or (mixed and chain.steps.max() > 2):
        return None

    fine = np.linspace(bottom, top, _CELLS + 1)
    centres = (fine[1:] + fine[:-1]) / 2
    table = np.interp(centres, nodes, (chain.mean_noise / np.sqrt(chain.steps)).clip(0, _MAX_SHIFT))
    noises = np.flatnonzero(np.abs(directions if turning else usual).max(axis=0) > 0.05).tolist()
    ways = np.ones((1, _CELLS))
    if not turning:
        ways = np.array([np.interp(centres, knots, usual[:, j]) for j in noises])
        ways /= np.maximum(np.linalg.norm(ways, axis=0), 1e-300)
    rungs = np.empty(0)
    if mixed:
        rungs = np.column_stack([np.interp(centres, nodes, rung) for rung in chain.mixture().T])
    # The last edge is the target itself, where h is 1 however steep the rise to it.
    log_edges = np.append(_extended(fine[:-1], nodes, log_h).clip(max=0), 0.0)
    patience = float(np.clip(round(4 / max(np.mean(table**2), 1e-12)), 16, 1024))
    cells = Recipe("ScoreCells", (bottom, _CELLS / (top - bottom), _CELLS))
    # The steps that a turning shift takes to find its way are counted as steps already.
    extra = _MIXTURE_COST if mixed else 0.0 if turning else _SHIFT_COST * (1 + len(noises)) / 2
    shift = cells, noises, ways if mixed else table * ways, turning, rungs
    proposal = Recipe("ScoreShift", shift, 1 + extra / problem.space.dim)
    twist = Twist(proposal, Recipe("ScoreCommittor", (cells, log_edges)))
    guide = Guide(twist, patience, fine, log_edges)
    few = states[:: max(1, len(states) // 256)]
    return None if _starves_a_draw(problem, few, fine, log_edges, table, pilot) else guide


def _starves_a_draw(
    problem: FirstPassage, states: Array, edges: Array, log_h: Array, shifts: Array, pilot: Pilot
) -> bool:
    """Whether some far draw of one noise does so much more than its slope says that it matters.

    The guide is blind to such a draw, and may make it rarer still, so that no run ever shows it.
    """
    response = _Response.at(problem, states, pilot)
    states, scores, slopes = states[response.sound], response.scores, response.slopes
    lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
    size, here = np.interp(scores, edges[1:], shifts), np.interp(scores, edges, log_h)
    for unit, slope in zip(np.eye(slopes.shape[1]), slopes.T, strict=True):
        for z in _FAR_DRAWS:
            reached = _after(problem, states, z * unit, pilot)
            ends = reached, scores + response.drifts + z * slope
            found, expected = (np.interp(end, edges, log_h) for end in ends)
            # The log of what draws near z add to the relative variance of a weight.
            variance = 2 * (found - here) - z**2 + (z - size * slope / lengths) ** 2 / 2
            if ((found > expected + 1) & (found > here) & (variance > _NEGLIGIBLE)).any():
                return True
    return False


def far_exits(problem: FirstPassage, guide: Guide, usual: Array, pilot: Pilot) -> Array:
    """The step out of the recurrency set is never guided, so a run may miss the ones that matter.

    From `usual` states, two rows of logs by how far that step goes: the probability that a step of
    the long run goes further, and the part of the answer from those that do over the rest of it.
    """
    inside = problem.stopped(usual, pilot.token)
    step = _Response.at(problem, states := usual[inside][:1024], pilot)
    ways = step.slopes / np.maximum(np.linalg.norm(step.slopes, axis=1, keepdims=True), 1e-300)
    draws, reached = np.arange(-1, math.sqrt(-2 * max(guide.log_h.min(), -700)) + 4), []
    with contextlib.suppress(ModelError):  # the model need not hold so far out
        for z in draws:
            reached.append(_after(problem, states[step.sound], z * ways, pilot))
    rises, edges = np.maximum.accumulate(reached).T, guide.edges[::8]
    needed = [np.interp(edges, rise, draws[: len(rise)], right=np.inf) for rise in rises]
    with np.errstate(all="ignore"):
        tails = special.log_ndtr(-np.reshape(needed, (-1, len(edges))))
        tails = special.logsumexp(tails, axis=0, b=inside.mean() / max(len(needed), 1))
        parts = tails + np.log1p(-np.exp(np.diff(tails, append=-np.inf))) + guide.log_h[::8]
        parts = np.nan_to_num(parts, nan=-1e300, neginf=-1e300)
        return np.array([tails[1:], log_tails(parts)[1:] - np.logaddexp.accumulate(parts)[:-1]])


def _bins(scores: Array, top: float) -> NDArray[np.intp]:
    """Each score's bin, numbered without gaps."""
    even = np.linspace(scores.min(), min(top, scores.max()), _BINS // 2 + 1)[1:]
    edges = np.union1d(even, np.quantile(scores, np.linspace(0, 1, _BINS // 2 + 1)[1:-1]))
    return np.unique(np.searchsorted(edges, scores), return_inverse=True)[1]


def _means(bins: NDArray[np.intp], values: Array) -> Array:
    return np.asarray(np.bincount(bins, values) / np.bincount(bins))


def _extended(x: Array, knots: Array, values: Array) -> Array:
    """Linear between the knots, and beyond them too."""
    result = np.interp(x, knots, values)
    reach = min(3, len(knots) - 1)
    for end, inner, outside in ((0, reach, x < knots[0]), (-1, -1 - reach, x > knots[-1])):
        if knots[end] != knots[inner]:
            slope = (values[end] - values[inner]) / (knots[end] - knots[inner])
            result[outside] += slope * (x[outside] - knots[end])
    return np.asarray(result)
