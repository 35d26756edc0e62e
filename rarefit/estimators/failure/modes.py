"""The search for every mode of failure, which looks where the modes found so far do not reach."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse, special

from rarefit._validation import Array
from .descent import Descent, bisected, directions, lengths
from .domain import NEGLIGIBLE, Domain, Failures, Mask, reliability_index, resampled

_SAME = 0.6  # design points that are nearer to each other are one
_BEYOND_REACH = math.log(50)  # a weight over the probability, from which a design point is news
_MANY = 24  # modes that were news
_FURTHEST = 45.0  # a score, where nothing says how rare failure is
_MAX_CELLS = 4e6  # numbers in an array


class Modes:
    """Design points, as sparse rows. The half-space beyond each is taken to be its mode's."""

    def __init__(self, domain: Domain, log_p: float) -> None:
        self.domain, self.log_p = domain, log_p
        self.points = sparse.csr_array((0, domain.dim))
        self.distances = np.empty(0)
        self._normals: Any = np.empty((0, domain.dim))  # sparse, if that is quicker
        self.effects = np.zeros((2, domain.dim))  # on the margin, of each score far up and far down
        self._news: list[int] = []  # the modes that were news, in the order that they were found
        self.complete = True  # whether the search ended for lack of news, and not of effort
        self._left = max(domain.effort.evaluations / 3, 2e4) + 16 * domain.dim  # evaluations

    def __len__(self) -> int:
        return len(self.distances)

    @property
    def log_chances(self) -> Array:
        """Of the half-spaces."""
        return np.asarray(special.log_ndtr(-self.distances))

    @property
    def relevant(self) -> Mask:
        return np.asarray(self.log_chances > self._log_scale + NEGLIGIBLE - math.log(len(self) + 1))

    @property
    def descent(self) -> Descent:
        return Descent(self.domain, reliability_index(max(self._log_scale, -1e3)))

    def search(self) -> None:
        """Along the axes, and then among wide draws until several rounds bring nothing new."""
        self.domain.streams.activity = "searching for the modes of failure"
        self._probe_axes()
        quiet, news = 0, 0
        while quiet < (2 if self.domain.effort.frugal else 3) and self._left > 0:
            points = self._wide_draws(hasty=news > 0)
            margins, batch = self.domain.margins(points), max(2 * news, self._batch)
            self._left -= len(points) / 4
            news = self.follow(points[margins > 0], margins[margins > 0], batch)
            news = (news + self._follow_swaps(batch)) or self._follow_edges(batch)
            quiet = 0 if news else quiet + 1
        self.complete = quiet > 0

    @property
    def crowded(self) -> bool:
        """Whether there may be many more modes, each too unlikely to count alone."""
        return len(self) - len(self._news) > 8 or len(self._news) >= _MANY

    def rest(self, sample: Failures) -> Domain:
        """Without the half-spaces of the modes that hold a fair share of the sample."""
        kept = np.flatnonzero(self._shares(sample) > 0.02)
        normals, offsets = self._normals[kept], self._offsets[kept]
        return self.domain.without(lambda points: (points @ normals.T > offsets).any(axis=1))

    def follow(self, points: Array, margins: Array, most: int = 0) -> int:
        """Descends from the most unlike of these failing points. Counts the modes that are news."""
        affordable = min(self._left / (4 * self.domain.dim + 40), _MAX_CELLS / 16 / self.domain.dim)
        most = int(min(most or self._batch, max(affordable, 1)))
        if not len(points) or self._left <= 0:
            return 0
        units = directions(points)
        likeness = self._heights(units).max(axis=1, initial=-1.0)
        # A mode whose margin is low until it fails stands out by a high one afterwards.
        chosen = [int(margins.argmax())]
        while len(chosen) < min(most, len(points)):
            likeness = np.maximum(likeness, units @ units[chosen[-1]])
            likeness[chosen] = np.inf
            chosen.append(int(likeness.argmin()))
        spent = self.domain.streams.steps
        found, flat = self.descent.with_kinds(points[chosen])
        self._left -= self.domain.streams.steps - spent
        return self._add(found, flat)

    def explains(self, points: Array) -> Mask:
        return np.asarray((self._heights(points) > self._offsets).any(axis=1))

    def least_error(self, sample: Failures) -> float:
        """A relative error, four times which is two more modes like those that were found last.

        A search that had to find many, one after another, may well have left so many out.
        """
        if len(self._news) < _MANY or not sample:
            return 0.0
        return float(self._shares(sample)[self._news[-len(self._news) // 4 :]].mean()) / 2

    def _shares(self, sample: Failures) -> Array:
        """Of its points, that are deepest in each half-space."""
        count = int(min(1000, _MAX_CELLS / len(self)))
        points = sample.points[resampled(sample.shares, count, self.domain.rng)]
        depths = self._heights(points) - self._offsets
        return np.bincount(depths.argmax(axis=1), depths.max(axis=1) > 0, len(self)) / count

    @property
    def _batch(self) -> int:
        return 3 if self.domain.effort.frugal else 12

    @property
    def _log_scale(self) -> float:
        """Of the probability, as far as that is known."""
        return (
            self.log_p if self.log_p > -math.inf else float(self.log_chances.max(initial=-np.inf))
        )

    @property
    def _radius(self) -> float:
        """Beyond this score, no input matters."""
        if self._log_scale == -math.inf:
            return _FURTHEST
        return reliability_index(self._log_scale + NEGLIGIBLE - math.log(self.domain.dim))

    @property
    def _offsets(self) -> Array:
        """A narrow mode near the origin does not account for all that lies beyond it."""
        least = reliability_index(max(self._log_scale, -1e3) + math.log(100))
        heights = np.maximum(self.distances, least)
        return np.asarray(np.maximum(0.9 * heights, heights - 0.5) + 1e-9)

    def _heights(self, points: Array) -> Array:
        """Of each point along each mode's direction."""
        return np.asarray(points @ self._normals.T)

    def _add(self, found: Array, flat: Mask) -> int:
        before, order = len(self), np.argsort(lengths(found))
        found, flat = found[order], flat[order]
        sizes, fresh = lengths(found), list[int]()
        apart = sizes[:, None] ** 2 + self.distances**2 - 2 * (found @ self.points.T)
        among = sizes[:, None] ** 2 + sizes**2 - 2 * found @ found.T
        for i in np.flatnonzero(apart.min(axis=1, initial=np.inf) > _SAME**2):
            if among[i, fresh].min(initial=np.inf) > _SAME**2:
                fresh.append(int(i))
        self.append(sparse.csr_array(found[fresh]), sizes[fresh])
        # The log-weight of each, under the normal law about the nearest of those known before.
        logs = (apart.min(axis=1, initial=np.inf) - sizes**2)[fresh] / 2
        news = self.relevant[before:] & (logs > self._log_scale + _BEYOND_REACH)
        # A step in the margin is a corner, which holds little more than its orthant.
        orthants = np.where(found, special.log_ndtr(-np.abs(found)), 0).sum(axis=1)
        news &= (~flat | (orthants > self._log_scale + NEGLIGIBLE - math.log(len(self))))[fresh]
        self._news += (before + np.flatnonzero(news)).tolist()
        return int(news.sum())

    def append(self, points: sparse.csr_array, distances: Array) -> None:
        self.points = sparse.vstack([self.points, points], format="csr")
        self.distances = np.append(self.distances, distances)
        normals = sparse.diags_array(1 / np.maximum(self.distances, 1e-300)) @ self.points
        self._normals = normals.toarray() if 8 * normals.nnz > np.prod(normals.shape) else normals

    def _probe_axes(self) -> None:
        """Each input by itself. A few that fail are followed, and the rest stand as they are."""
        domain, origin = self.domain, np.zeros((1, self.domain.dim))
        axes = np.tile(np.arange(domain.dim), 2)
        ends = np.repeat([1, -1], domain.dim) * self._radius
        margins, centre = domain.edited(origin, 0 * axes, axes, ends), domain.margins(origin)[0]
        centre = centre if abs(centre) < 1e150 else 0.0
        self.effects = margins.clip(-1e150, 1e150).reshape(2, -1) - centre
        if domain.origin_fails:
            self._add(origin, np.zeros(1, bool))
            return
        axes, ends = axes[margins > 0], ends[margins > 0]
        ends = ends * bisected(
            lambda rows, t: domain.edited(origin, 0 * rows, axes[rows], ends[rows] * t) > 0,
            np.ones(len(axes)),
            0.05 / np.abs(ends),
        )
        order = np.argsort(np.abs(ends), kind="stable")
        rows = np.arange(len(axes))
        probes = sparse.csr_array((ends[order], (rows, axes[order])), shape=(len(axes), domain.dim))
        first = probes[: self._batch].toarray()
        self.follow(first, np.ones(len(first)))
        covered = probes @ self._normals.T
        covered = (covered.toarray() if sparse.issparse(covered) else covered) > self._offsets
        rest = np.flatnonzero(~covered.any(axis=1) & (rows >= len(first)))
        self.append(probes[rest], np.abs(ends[order][rest]))

    def _follow_swaps(self, most: int) -> int:
        """Systems have like parts, so a design point with two scores swapped may fail as well."""
        domain, rng = self.domain, self.domain.rng
        sizes = np.diff(self.points.indptr)
        sparse_ones = np.flatnonzero(self.relevant & (sizes > 0) & (sizes < min(domain.dim, _MANY)))
        if len(sparse_ones) < 3:
            return 0
        count = int(min(domain.effort.draws / 2, _MAX_CELLS / 4 / max(domain.dim, len(self))))
        picks, rows = rng.choice(sparse_ones, count), np.arange(count)
        points = 1.15 * self.points[picks].toarray()
        own = self.points.indices[self.points.indptr[picks] + rng.integers(sizes[picks])]
        other = rng.integers(domain.dim, size=count)
        points[rows, own], points[rows, other] = points[rows, other], points[rows, own]
        fresh = ~self.explains(points / 1.15)
        # The part that takes another's place may be a stronger one.
        points[rows, other] = np.sign(points[rows, other]) * 1.15 * np.abs(self.points.data).max()
        points = points[fresh]
        points = points[domain.fails(points)]
        return self.follow(points, np.ones(len(points)), most)

    def _follow_edges(self, most: int) -> int:
        """Where the edge of a mode bends round the origin, little lies outside its half-space."""
        domain, rng = self.domain, self.domain.rng
        if domain.effort.frugal or not self:
            return 0
        points = self.points[rng.integers(len(self), size=16)].toarray()
        sizes = lengths(points)[:, None]
        turns = directions(
            rng.normal(size=points.shape) * (self.effects.any(axis=0) | (points != 0))
        )
        points = 1.5 * sizes * directions(points + sizes * turns * rng.random((16, 1)))
        edges = self.descent.inward(points[domain.fails(points)])
        near = special.log_ndtr(-lengths(edges)) > self._log_scale + NEGLIGIBLE
        edges = edges[near & ~self.explains(edges)]
        return self.follow(edges, np.ones(len(edges)), most)

    def _wide_draws(self, hasty: bool) -> Array:
        """Each with a spread of its own, in all its scores or in a few; and in no half-space."""
        domain, rng, radius = self.domain, self.domain.rng, self._radius
        wanted = domain.effort.draws * (1 if domain.effort.frugal else max(1, 3 - domain.dim // 16))
        count = int(min(wanted, _MAX_CELLS / max(domain.dim, 2 * len(self))))
        count = max(count // 8, min(count, 300)) if hasty else count
        least = max(0.3 * radius, 1.0) if radius < _FURTHEST else 1.0
        spreads = np.exp(rng.uniform(math.log(least), math.log(1.2 * radius), (count, 1)))
        spreads[: count // 16] = rng.uniform(0.3, least, (count // 16, 1))
        points = rng.normal(size=(count, domain.dim))
        few = points[3 * count // 4 :]
        wide = rng.random(few.shape) * domain.dim < rng.uniform(2, 12, (len(few), 1))
        few *= np.where(wide, 0.6 * radius, 1)
        points[: 3 * count // 4] *= spreads[: 3 * count // 4]
        # A system that needs many inputs high, or many low, is no likelier for any spread.
        level = points[count // 16 : count // 4]
        level[:] = rng.normal(size=level.shape) + rng.uniform(-4, 4, (len(level), 1))
        points = points.clip(-radius, radius)
        normals, offsets = self._normals, self._offsets
        inside = np.arange(count)
        for _ in range(6):  # Pierra's parallel projections, onto usual heights
            heights = points[inside] @ normals.T
            rows, modes = np.nonzero(heights > offsets)
            if not len(rows):
                return points
            excess = np.zeros(heights.shape)
            excess[rows, modes] = heights[rows, modes] - offsets[modes] * rng.uniform(
                -0.5, 1, len(rows)
            )
            inside, excess = inside[kept := excess.any(axis=1)], excess[kept]
            moves = excess @ normals
            stride = (lengths(excess) / np.maximum(lengths(moves), 1e-9)) ** 2
            points[inside] = (points[inside] - np.minimum(stride, 2)[:, None] * moves).clip(
                -radius, radius
            )
        return np.delete(points, inside[self.explains(points[inside])], axis=0)
