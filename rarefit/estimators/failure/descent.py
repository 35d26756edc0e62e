"""From failing points to the likeliest failing points near them: their design points.

Only the gradient step reads the margin's size, and it does so inside the domain. So a mode is
followed whatever its unit, and a margin that is only true or false will do.
"""

from collections.abc import Callable

import numpy as np

from rarefit._validation import Array
from .domain import Domain, Indices, Mask

_NUDGE = 0.02  # of a score, for a difference that a solver's rounding does not spoil


def lengths(points: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", points, points)))


def directions(points: Array) -> Array:
    return np.asarray(points / np.maximum(lengths(points), 1e-300)[:, None])


def bisected(fails: Callable[[Indices, Array], Mask], tops: Array, gaps: Array) -> Array:
    """For each row, a least number from 0 to its top at which it fails, to within its gap.

    `fails(rows, numbers)` tries them. The top is known to fail.
    """
    low, high = np.zeros(len(tops)), tops.astype(float)
    while len(rows := np.flatnonzero(high - low > gaps)):
        middle = (low[rows] + high[rows]) / 2
        failing = fails(rows, middle)
        high[rows[failing]], low[rows[~failing]] = middle[failing], middle[~failing]
    return high


class Descent:
    """For design points about as far out as `index`; far ones must be placed more finely."""

    def __init__(self, domain: Domain, index: float) -> None:
        self.domain = domain
        self.tolerance = 0.01 * min(1, 36 / max(index, 1) ** 2)  # relative, of a distance
        self.aligned = 1 - self.tolerance / 2  # the cosine between a design point and the normal

    def __call__(self, points: Array) -> Array:
        return self.with_kinds(points)[0]

    def with_kinds(self, points: Array) -> tuple[Array, Mask]:
        """Each row must fail, and each of the result does. Also, where the margin is flat."""
        points = self._thinned(self.inward(points))
        going = np.flatnonzero(lengths(points) > 0)
        sloped, settled = np.ones(len(points), bool), np.zeros(len(points), bool)
        for _ in range(4 if self.domain.effort.frugal else 10):
            before, turning = lengths(points[going]), going[sloped[going]]
            points[turning], cosines = self._turned(points[turning])
            sloped[turning], settled[turning] = np.isfinite(cosines), cosines > self.aligned
            stuck = going[(lengths(points[going]) > 0.9 * before) & ~settled[going]]
            points[stuck] = self._trimmed(points[stuck])
            going = going[
                (lengths(points[going]) < (1 - self.tolerance) * before) & ~settled[going]
            ]
            if not len(going):
                break
        rough = np.flatnonzero(~settled & (lengths(points) > 0))
        evolved = self._evolved(points[rough])
        gained = lengths(evolved) < (1 - self.tolerance) * lengths(points[rough])
        points[rough[gained]] = self._trimmed(evolved[gained])
        return points, ~sloped

    def inward(self, points: Array) -> Array:
        """To the domain's edge, along the line to the origin."""
        gaps = np.full(len(points), self.tolerance / 2)
        scales = bisected(
            lambda rows, t: self.domain.fails(points[rows] * t[:, None]), np.ones(len(gaps)), gaps
        )
        points = points * scales[:, None]
        if (small := scales < 0.25).any():  # the gap is then too wide for them
            beside = small & (lengths(points) < self.tolerance)
            if beside.any() and self.domain.origin_fails:
                points[beside] = 0
            points[small & ~beside] = self.inward(points[small & ~beside])
        return points

    def _blended(self, points: Array, targets: Array, order: Array) -> Array:
        """With as many scores at their targets as still fails, those of least order first."""
        ranks, changed = order.argsort(axis=1).argsort(axis=1), (targets != points).sum(axis=1)

        def keeping(rows: Indices, count: Array) -> Array:
            moved = ranks[rows] < (changed[rows] - np.floor(count))[:, None]
            return np.where(moved, targets[rows], points[rows])

        gaps = np.full(len(points), 0.5)
        kept = bisected(
            lambda rows, count: self.domain.fails(keeping(rows, count)), changed + 0.5, gaps
        )
        return keeping(np.arange(len(points)), kept)

    def _thinned(self, points: Array) -> Array:
        """Without the least scores, which in many dimensions are mostly noise."""
        return self._blended(points, 0 * points, np.where(points, np.abs(points), np.inf))

    def _turned(self, points: Array) -> tuple[Array, Array]:
        """A step towards the edge's normal, as by Hasofer, Lind, Rackwitz and Fiessler.

        Also the cosine between each point and its normal before that; NaN where the margin is flat.
        """
        count, dim = points.shape
        deeper = points * (1 + 2 * self.tolerance)
        bases = np.where(self.domain.fails(deeper)[:, None], deeper, points)
        nudges = np.where(points < 0, -_NUDGE, _NUDGE)
        which, coordinates = np.divmod(np.arange(count * dim), dim)
        moved = self.domain.edited(bases, which, coordinates, (bases + nudges).ravel()).reshape(
            count, dim
        )
        slopes = (moved / 4 - self.domain.margins(bases)[:, None] / 4) * np.sign(nudges)
        with np.errstate(invalid="ignore"):
            slopes /= np.abs(slopes).max(axis=1, keepdims=True, initial=0)
        normals = directions(np.where(np.abs(slopes) < 1e-9, 0, slopes))
        sizes, heights = lengths(points), np.einsum("ij,ij->i", points, normals)
        cosines, points = heights / sizes, points.copy()
        left, turned = np.flatnonzero(cosines > 0), np.zeros(count, bool)
        for share in (1, 0.5, 0.2):
            trials = points[left] + share * (normals[left] * heights[left, None] - points[left])
            most = sizes[left] * np.where(
                cosines[left] > self.aligned, 1 + self.tolerance, 1 - self.tolerance / 2
            )
            trials = directions(trials) * np.minimum(most, 1.5 * lengths(trials))[:, None]
            failing = self.domain.fails(trials)
            points[left[failing]], turned[left[failing]] = trials[failing], True
            left = left[~failing & (cosines[left] <= self.aligned)]
        points[turned] = self.inward(points[turned])
        return points, cosines

    def _trimmed(self, points: Array) -> Array:
        """With each score as small as it can be by itself: a parallel system's corner.

        While many can be 0, as in a point that is mostly noise, the others are left as they are.
        """
        which, coordinates = np.nonzero(points)
        scores = points[which, coordinates]
        margins = self.domain.edited(points, which, coordinates, 0 * scores)
        idle = np.bincount(which, margins > 0, len(points))
        needed = np.flatnonzero((margins <= 0) & (idle[which] < 8))

        def fails(rows: Indices, shares: Array) -> Mask:
            at = needed[rows]
            return self.domain.edited(points, which[at], coordinates[at], scores[at] * shares) > 0

        shares = np.where(margins > 0, 0.0, 1.0)
        shares[needed] = bisected(
            fails, shares[needed], 3 * self.tolerance / np.abs(scores[needed])
        )
        targets, order = points.copy(), np.full(points.shape, np.inf)
        targets[which, coordinates] = scores * shares
        # First those that are missed least, and among equals the largest.
        turn = np.lexsort((-np.abs(scores), -margins)).argsort()
        order[which, coordinates] = np.where(shares < 1, turn, np.inf)
        return self._blended(points, targets, order)

    def _evolved(self, points: Array) -> Array:
        """By an evolution strategy on the scores that are not 0, for edges with kinks or steps.

        The mean of the failing neighbours at the same distance is nearer, and mostly fails too.
        """
        children, rounds = (4, 4) if self.domain.effort.frugal else (12, 40)
        points, active = points.copy(), points != 0
        steps, going = np.full(len(points), 0.3), np.flatnonzero(active.sum(axis=1) > 1)
        used = np.flatnonzero(active.any(axis=0))
        for _ in range(rounds):
            if not len(going):
                break
            sizes = lengths(parents := points[going])
            noise = np.zeros((children, *parents.shape))
            noise[..., used] = self.domain.rng.normal(size=(children, len(going), len(used)))
            noise *= (
                active[going] * (steps[going] * sizes / np.sqrt(active[going].sum(axis=1)))[:, None]
            )
            brood = directions((parents + noise).reshape(-1, self.domain.dim)).reshape(noise.shape)
            brood *= sizes[:, None] * (1 - self.tolerance / 2)
            failing = self.domain.fails(brood.reshape(-1, self.domain.dim)).reshape(children, -1)
            steps[going] = np.minimum(
                steps[going] * np.exp(1.5 * (failing.mean(axis=0) - 0.2)), 0.5
            )
            if (won := failing.any(axis=0)).any():
                means = (brood * failing[..., None]).sum(axis=0)[won] / failing.sum(axis=0)[
                    won, None
                ]
                first = brood[failing.argmax(axis=0), np.arange(len(going))][won]
                points[going[won]] = np.where(self.domain.fails(means)[:, None], means, first)
            going = going[steps[going] > 3 * self.tolerance]
        return points
