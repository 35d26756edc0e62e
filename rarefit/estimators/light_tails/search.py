"""The tilts that cover a region: its dominating points, or a net over its edge if it has none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit._laws.cumulants import divergences
from rarefit._problems.base import Streams
from rarefit._validation import Array
from rarefit.estimators.failure.descent import directions as unit_rows
from .modes import FURTHEST, directions_to_pieces

_MAX_TILTS = 256
_ELITE, _CHILDREN = 12, 8


@dataclass
class Search:
    """Rays of tilts go out from 0 until the tilted mean of the sum enters the region."""

    cumulants: Callable[[Array], tuple[Array, Array]]  # of the sum: psi and the mean, for each row
    margin: Callable[[Array], Array]  # above 0 in the region
    whitening: Array  # takes a direction of unit length to a tilt of one standard deviation
    reach: float = 0.0  # the divergence within which the tilts cover all that were found

    def tilts(self, streams: Streams) -> tuple[Array, Array]:
        """The tilts, likeliest first, and their rates. None if no ray met the region."""
        size, rank = self.whitening.shape
        zero = np.zeros((1, size))
        if not rank or self.margin(self.cumulants(zero)[1])[0] > 0:
            return zero, np.zeros(1)
        rng = np.random.default_rng(0)
        directions = np.vstack([np.eye(rank), -np.eye(rank)])
        if rank > 1:
            directions = np.vstack(
                [directions, unit_rows(rng.normal(size=(min(64 * rank**2, 1024), rank)))]
            )
        radii, rates, nearest = self._cast(directions)
        region = self.cumulants, self.margin, self.whitening
        if rank > 1 and len(found := directions_to_pieces(*region, float(rates.min()), streams)):
            pieces = unit_rows(found)
            directions = np.vstack([directions, pieces])
            pairs = zip((radii, rates, nearest), self._cast(pieces), strict=True)
            radii, rates, nearest = (np.append(*pair) for pair in pairs)
        for spread in np.geomspace(0.3, 0.02, 6 if rank > 1 else 0):
            # The likeliest hits, and the rays that came closest to a part that they did not enter.
            grazed = np.argsort(-nearest)[: np.isfinite(nearest).sum()]
            elite = np.union1d(
                _diverse(directions, np.argsort(rates)), _diverse(directions, grazed)
            )
            noise = rng.normal(size=(_CHILDREN, len(elite), rank)) * spread / np.sqrt(rank)
            hit = elite[np.isfinite(rates[elite])]
            normals = self._normals(directions[hit] * radii[hit, None])
            children = unit_rows(np.vstack([*(directions[elite] + noise), normals]))
            directions = np.vstack([directions, children])
            pairs = zip((radii, rates, nearest), self._cast(children), strict=True)
            radii, rates, nearest = (np.append(*pair) for pair in pairs)
        order = np.argsort(rates)
        order = order[np.isfinite(rates[order]) & (rates[order] <= rates.min() + 30 / min(rank, 2))]
        thetas = directions[order] * radii[order, None] @ self.whitening.T
        kept = self._net(thetas)
        return thetas[kept], rates[order][kept]

    def _at(self, points: Array) -> Array:
        return self.margin(self.cumulants(points @ self.whitening.T)[1])

    def _cast(self, directions: Array) -> tuple[Array, Array, Array]:
        """Where each ray enters, the rate there (infinite for a miss), and its nearest miss."""
        inner, outer = np.zeros(len(directions)), np.full(len(directions), np.inf)
        nearest, before, last = np.full((3, len(directions)), -np.inf)
        rank, radius = directions.shape[1], 0.0
        while radius < FURTHEST:
            # Short strides where a part of the region that was stepped over would matter.
            stride = 0.02 if rank == 1 else 0.1 if rank <= 3 else 0.3
            radius += max(radius, 1) * (stride if radius < min(outer.min() + 3, 60) else 0.3)
            going = np.flatnonzero(np.isinf(outer))
            # Far beyond the first hits the rate is hopeless; in one dimension it is cheap to know.
            if not len(going) or (len(directions) > 2 and radius > 4 * outer.min() + 6):
                break
            margins = self._at(directions[going] * radius)
            peaked = going[
                (margins < last[going]) & (last[going] > before[going]) & (before[going] > -np.inf)
            ]
            nearest[peaked] = np.maximum(nearest[peaked], last[peaked])
            before[going], last[going] = last[going], margins
            outer[going[margins > 0]], inner[going[margins <= 0]] = radius, radius
        rates, hit = np.full(len(directions), np.inf), np.flatnonzero(np.isfinite(outer))
        if len(hit):
            for _ in range(8 if len(directions) > 2 else 20):
                middle = (inner[hit] + outer[hit]) / 2
                inside = self._at(directions[hit] * middle[:, None]) > 0
                outer[hit[inside]], inner[hit[~inside]] = middle[inside], middle[~inside]
            thetas = directions[hit] * outer[hit, None] @ self.whitening.T
            psi, means = self.cumulants(thetas)
            rates[hit] = (thetas * means).sum(axis=1) - psi
        return outer, rates, nearest

    def _normals(self, points: Array) -> Array:
        """Directions across the region's edge at these points; a dominating tilt lies along one."""
        if not len(points):
            return points
        means = self.cumulants(points @ self.whitening.T)[1]
        sizes = np.linalg.norm(self.whitening, axis=1)  # each coordinate has a unit of its own
        units = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        moves = 1e-3 * np.linalg.pinv(self.whitening * units[:, None]) * units
        slopes = np.column_stack([self.margin(means + m) - self.margin(means - m) for m in moves])
        return np.asarray(slopes[np.abs(slopes).max(axis=1) > 0])

    def _net(self, thetas: Array) -> list[int]:
        """The first few that bring all within a small divergence of one of them."""
        if not len(thetas):
            return []
        psi, means = self.cumulants(thetas)
        for reach in 0.5 * 1.3 ** np.arange(200):
            kept: list[int] = []
            uncovered = np.ones(len(thetas), dtype=bool)
            while uncovered.any() and len(kept) <= _MAX_TILTS:
                kept.append(k := int(uncovered.argmax()))
                uncovered &= divergences(thetas, psi, means, thetas[k], psi[k]) > reach
            if len(kept) <= _MAX_TILTS:
                self.reach = float(reach)
                break
        return kept


def _diverse(directions: Array, order: NDArray[np.intp]) -> NDArray[np.intp]:
    """The best directions that are not close to a better one."""
    elite: list[int] = []
    while len(order) and len(elite) < _ELITE:
        elite.append(order[0])
        order = order[directions[order] @ directions[order[0]] < 0.9]
    return np.array(elite, dtype=np.intp)
