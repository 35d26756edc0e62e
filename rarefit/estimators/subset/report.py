"""The modes of failure as a user sees them, and what the pilot's failing points warn of."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rarefit._errors import ModelError
from rarefit._laws.vector import Tables
from rarefit._problems.static import Static
from rarefit._validation import Array
from rarefit.estimators.failure.descent import directions
from rarefit.estimators.failure.domain import Domain, Indices, reliability_index
from rarefit.estimators.failure.survey import Survey
from rarefit.results import FailureMode

_MOST_NUMBERS = 10**6  # in the points of the modes that are reported
_LEAST_SHARE = 1e-4


def failure_modes(survey: Survey, problem: Static, tables: Tables) -> list[FailureMode]:
    """The likeliest first."""
    domain, modes, mixture = survey.domain, survey.modes, survey.mixture
    domain.streams.activity = "describing the modes of failure"
    listed = mixture.modes[: min(1000, _MOST_NUMBERS // domain.dim)]
    if not len(listed) or survey.log_p == -math.inf:
        return []
    points, distances = modes.points[listed].toarray(), modes.distances[listed]
    groups = _connected(domain, points, distances)

    # A failing point belongs to the mode whose half-space it is deepest in, if it is near any.
    shares, index = np.zeros(groups.max() + 1), reliability_index(survey.log_p)
    for failures, weight in survey.representative():
        heights = failures.points @ directions(points).T
        nearest = (heights - distances).argmax(axis=1)
        near = heights[np.arange(len(nearest)), nearest] >= 0.75 * np.minimum(
            distances[nearest], index
        )
        near |= len(shares) == 1 and modes.complete
        shares += weight * np.bincount(groups[nearest], failures.shares * near, len(shares))
    if len(shares) > 1:  # where points are too few to go by, the half-spaces' own probabilities
        priors = np.bincount(groups, mixture.weights[1 : len(groups) + 1], len(shares))
        trust = (
            1 / (1 + (len(shares) > 20) * len(shares) / survey.sample.effective_size)
            if survey.sample.effective_size
            else 1
        )
        shares = trust * shares + (1 - trust) * priors * shares.sum() / priors.sum()

    order = np.argsort(-shares, kind="stable")
    order = order[shares[order] >= _LEAST_SHARE]
    leaders = np.unique(groups, return_index=True)[1][order]
    inputs = tables.core()
    x, scores = inputs.values(points[leaders]), inputs.scores(points[leaders])
    if not tables.copula.independent:
        scores *= _used(problem, domain, x, scores)
    squares = scores**2 / np.maximum((scores**2).sum(axis=1, keepdims=True), 1e-300)
    rows = zip(shares[order].tolist(), x, distances[leaders].tolist(), squares, strict=True)
    return [FailureMode(*row) for row in rows]


def _connected(domain: Domain, points: Array, distances: Array) -> Indices:
    """A label for each design point; they ascend by distance.

    One joins a nearer one if the arc towards that fails all along, so that it is no true minimum.
    """
    units, count = directions(points), len(points)
    cosines = np.where(np.tri(count, k=-1, dtype=bool), units @ units.T, -np.inf)
    tried = np.arange(1, min(count, 30 if domain.effort.frugal else count))
    others = np.argsort(-cosines[tried], axis=1)[:, :3]
    own, other = np.repeat(tried, others.shape[1]), others.ravel()
    own, other = own[kept := cosines[own, other] > -0.9], other[kept]
    for share in (0.5, 0.2):
        arcs = directions((1 - share) * units[own] + share * units[other])
        failing = domain.fails(arcs * 1.01 * distances[own, None]) | (distances[other] == 0)
        own, other = own[failing], other[failing]
    # A point that is far from converged must not join two true modes together.
    first = np.r_[True, own[1:] != own[:-1]][: len(own)]
    kept = first | (distances[own] < 1.03 * distances[other])
    links = sparse.coo_array((np.ones(kept.sum()), (own[kept], other[kept])), shape=(count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def _used(problem: Static, domain: Domain, x: Array, scores: Array) -> Array:
    """Whether `of` depends on each input at each point. Others are only dragged along by a copula."""
    used, token, medians = np.ones(x.shape), domain.streams.token, problem.space.x0
    affordable = domain.effort.evaluations / (100 if domain.effort.frugal else 10) + x.shape[1]
    for point, row in zip(x[: int(affordable / x.shape[1])], used, strict=False):
        value, moved = problem.values(point[None], token), np.flatnonzero(point != medians)
        row[:] = 0
        for some in np.array_split(moved, len(moved) // 256 + 1):
            reset = np.tile(point, (len(some), 1))
            reset[np.arange(len(some)), some] = medians[some]
            row[some] = problem.values(reset, token) != value
        domain.streams.steps += len(moved) + 1
        row += not (row * scores[0]).any()  # in a redundant system no one input may matter
    return used


def undefined_share(survey: Survey, problem: Static, tables: Tables) -> float:
    """Of the failures, that are points where `of` has no value. If that matters, it is an error."""
    share, example = undefined = survey.undefined()
    if not undefined.matters:
        return share
    finding = (
        f"`of` has no value with a probability of about {share * math.exp(survey.log_p):.1g}, which"
        " is too much to leave aside. Give it one there, such as np.inf or -np.inf, or give the"
        " inputs laws that keep away from there, such as stats.lognorm or stats.truncnorm."
    )
    try:
        problem.compared(tables.core().values(example), survey.domain.streams.token)
    except ModelError as error:
        raise ModelError(f"{error} {finding}") from error.__cause__
    raise ModelError(finding)


def out_of_reach(survey: Survey, problem: Static, tables: Tables) -> tuple[str, ...]:
    """The failed diagnostic, if failures need an input from beyond its table."""
    if not tables.splines:
        return ()
    shares = sum(
        weight * each.shares[:2000] @ tables.beyond(each.points[:2000]) / each.shares[:2000].sum()
        for each, weight in survey.representative()
    )
    if np.max(shares) < 1e-3:
        return ()
    return (
        f"Failure needs {problem.vector.marginals[int(np.argmax(shares))].name} from further out in"
        " its tail than it can be tabulated, so the estimate may be wrong. Take a normal input in"
        " its place, and turn that into this one inside `of`.",
    )
