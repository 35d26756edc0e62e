"""The modes of failure as a user sees them."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse, special

from rarefit._laws.vector import Tables
from rarefit._problems.static import Static
from rarefit._validation import Array
from rarefit.estimators.failure.descent import Descent, directions, lengths
from rarefit.estimators.failure.domain import (
    Domain,
    Failures,
    Indices,
    reliability_index,
    resampled,
)
from rarefit.estimators.failure.survey import Survey
from rarefit.results import FailureMode

_MOST_NUMBERS = 10**6  # in the points of the modes that are reported
_FINE_INDEX = 30  # the likeliest design points are placed as finely as one this far out
_FEW = 20  # modes or members, which each get enough failing points
_LEAST_SHARE = 1e-4


def failure_modes(survey: Survey, problem: Static, tables: Tables) -> list[FailureMode]:
    """The likeliest first."""
    domain, modes = survey.domain, survey.modes
    domain.streams.activity = "describing the modes of failure"
    if survey.log_p == -math.inf:
        return []
    _add_members(survey)
    listed = np.argsort(modes.distances, kind="stable")
    listed = listed[modes.relevant[listed]][: min(1000, _MOST_NUMBERS // domain.dim)]
    points, shares, strays = modes.points[listed].toarray(), *_attributed(survey, listed)

    # Failures that lie in no half-space are spread over a wide mode, or over many unlisted ones.
    count = int(min(6 if domain.effort.frugal else 16, domain.effort.evaluations / 30 / domain.dim))
    count = max(count, 2) * bool(1 - shares.sum() > (0.2 if domain.effort.frugal else 0.02))
    if count:
        found = modes.descent(strays.points[resampled(strays.shares, count, domain.rng)])
        points = np.vstack([points, found])
    votes = np.r_[np.zeros(len(shares)), np.ones(count)]
    order = np.argsort(distances := lengths(points), kind="stable")
    points, distances = points[order], distances[order]
    groups = _connected(domain, points, distances, 1.15 if problem.vector.discrete else 1.01)
    votes = np.bincount(groups, votes[order])
    rest = (1 - shares.sum()) * np.where(votes > max(1, count / 5), votes, 0) / max(count, 1)
    shares = np.bincount(groups, np.r_[shares, np.zeros(count)][order]) + rest

    order = np.argsort(-shares, kind="stable")
    order = order[shares[order] >= _LEAST_SHARE]
    leaders = np.unique(groups, return_index=True)[1][order]
    points, inputs = points[leaders], tables.core()
    finest = 0 if domain.effort.frugal else min(10, 1000 // domain.dim)
    points[:finest] = Descent(domain, _FINE_INDEX)(points[:finest])
    x, scores = inputs.values(points), inputs.scores(points)
    if not tables.copula.independent:
        scores *= _used(problem, domain, x)
    squares = scores**2 / np.maximum((scores**2).sum(axis=1, keepdims=True), 1e-300)
    rows = zip(shares[order].tolist(), x, lengths(points).tolist(), squares, strict=True)
    return [FailureMode(*row) for row in rows]


def _add_members(survey: Survey) -> None:
    """Gives a design point to each member of a series system that fails often, and has none."""
    domain, modes, failures = survey.domain, survey.modes, survey.representative()
    if (members := domain.members) is None or members.size > _FEW or not failures:
        return
    points = failures.points[resampled(failures.shares, 200, domain.rng)]
    failing, listed = (
        members.at(points) > 0,
        (members.at(modes.points[:1000].toarray()) > 0).any(axis=0),
    )
    for k in np.flatnonzero((failing.mean(axis=0) > 0.01) & ~listed):
        descent = Descent(domain.weighted(np.eye(members.size)[k]), reliability_index(survey.log_p))
        point = descent(points[failing[:, k]][:1])
        modes.append(sparse.csr_array(point), lengths(point))


def _attributed(survey: Survey, listed: Indices) -> tuple[Array, Failures]:
    """The share of failures in or near each of these half-spaces; and the other failing points."""
    modes, failures = survey.modes, survey.representative()
    if not len(listed):
        return np.empty(0), failures
    distances = modes.distances[listed]
    heights = failures.points @ directions(modes.points[listed].toarray()).T
    index = reliability_index(survey.log_p)
    nearest = (heights - np.maximum(distances, index)).argmax(axis=1)
    least = np.where(distances > 0, np.minimum(distances, index), np.inf)
    near = heights[np.arange(len(nearest)), nearest] >= 0.75 * least[nearest]
    shares: Array = np.bincount(nearest, failures.shares * near, len(listed)).astype(float)
    if len(listed) > _FEW:  # each has few points, so its half-space's own probability counts too
        trust = 1 / (1 + 10 * len(listed) / failures.effective_size)
        shares = trust * shares + (1 - trust) * shares.sum() * special.softmax(
            modes.log_chances[listed]
        )
    return shares, failures.where(~near)


def _connected(domain: Domain, points: Array, distances: Array, leeway: float) -> Indices:
    """A label for each design point; they ascend by distance.

    One joins a nearer one if the arc towards that fails all along, so that it is no true minimum.
    The arc is `leeway` times as far out, to clear the edge's roughness.
    """
    units, count = directions(points), len(points)
    cosines = np.where(np.tri(count, k=-1, dtype=bool), units @ units.T, -np.inf)
    tried = np.arange(1, min(count, 30 if domain.effort.frugal else count))
    others = np.argsort(-cosines[tried], axis=1)[:, :3]
    own, other = np.repeat(tried, others.shape[1]), others.ravel()
    own, other = own[kept := cosines[own, other] > -0.9], other[kept]
    if domain.members:  # each member is a mode of its own
        broken = domain.members.at(points) > 0
        alike = np.asarray((broken[own] & broken[other]).any(axis=1))
        own, other = own[alike], other[alike]
    for share in (0.5, 0.2):
        arcs = directions((1 - share) * units[own] + share * units[other])
        sizes = distances[own] * np.where(distances[other] > 0, leeway, 1 - share)
        failing = domain.fails(arcs * sizes[:, None]) | (distances[own] == 0)
        own, other = own[failing], other[failing]
    # A saddle joins only one of the modes beside it. Along a level ridge, all join.
    labels, last = np.arange(count), -1
    for i, j in zip(own.tolist(), other.tolist(), strict=True):
        low, high = sorted(labels[[i, j]])
        if i != last or distances[i] < 1.03 * distances[low]:
            labels[labels == high] = low
        last = i
    return np.asarray(np.unique(labels, return_inverse=True)[1])


def _used(problem: Static, domain: Domain, x: Array) -> Array:
    """Whether `of` depends on each input at each point; a copula drags the others along."""
    used, token, medians = np.ones(x.shape), domain.streams.token, problem.vector.medians()
    affordable = domain.effort.evaluations / (100 if domain.effort.frugal else 10) + x.shape[1]
    for point, row in zip(x[: int(affordable / x.shape[1])], used, strict=False):
        value, moved = problem.values(point[None], token), np.flatnonzero(point != medians)
        row[:] = 0
        for some in np.array_split(moved, len(moved) // 256 + 1):
            reset = np.tile(point, (len(some), 1))
            reset[np.arange(len(some)), some] = medians[some]
            row[some] = problem.values(reset, token) != value
        domain.streams.steps += len(moved) + 1
        row += not row.any()  # in a redundant system no one input may matter
    return used
