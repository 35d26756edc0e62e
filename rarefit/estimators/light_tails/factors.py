"""A vector term as a sum of independent factors, each a table that can be tilted."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from rarefit import _core
from rarefit._laws.cells import Cells, OutOfReach
from rarefit._laws.cumulants import tilted
from rarefit._problems.sums import IndependentSum
from rarefit._validation import Array

# For coordinates tilted jointly: the width and the range of their groups, in normal scores.
_GRIDS = {2: (0.14, 9.0), 3: (0.35, 7.0)}


@dataclass(frozen=True)
class Factor:
    coordinates: list[int]
    starts: list[NDArray[np.intp]]  # of each coordinate's groups of cells; none for a single one
    log_masses: Array
    features: Array  # its part of the term, for each outcome
    frontier: NDArray[np.bool_]

    def log_tilted(self, thetas: Array) -> Array:
        return np.asarray(self.log_masses + thetas @ self.features.T)

    def cumulants(self, thetas: Array) -> tuple[Array, Array]:
        """psi and its gradient, for each row."""
        psi, masses = tilted(self.log_tilted(thetas))
        return psi, masses @ self.features

    def frontier_mass(self, thetas: Array) -> Array:
        return np.asarray(tilted(self.log_tilted(thetas))[1] @ self.frontier)

    def covariance(self) -> Array:
        """Without the far tails, which may be heavy on the side away from the event."""
        bulk = self.log_masses > min(-25, np.sort(self.log_masses)[-2:][0] - 1)
        weights = np.exp(self.log_masses[bulk])
        return np.atleast_2d(np.cov(self.features[bulk].T, aweights=weights, ddof=0))

    def merged(self, starts: NDArray[np.intp]) -> Factor:
        log_masses, features = _merged(self.log_masses, self.features, starts)
        return Factor(self.coordinates, [], log_masses, features, self.frontier[starts])


def _merged(log_masses: Array, values: Array, starts: NDArray[np.intp]) -> tuple[Array, Array]:
    """The mass and the mean of each run of cells."""
    totals = np.logaddexp.reduceat(log_masses, starts)
    within = np.exp(log_masses - np.repeat(totals, np.diff(starts, append=len(log_masses))))
    return totals, np.add.reduceat(within[:, None] * values, starts)


class Terms:
    """`of` as a function of the independent coordinates, and the parts that it adds up from."""

    def __init__(self, problem: IndependentSum, token: _core.Token) -> None:
        self.problem, self.token = problem, token
        self.centre = problem.steps.quantiles([0.5])[0]
        self.groups = self._coupled()

    def __call__(self, coordinates: Array) -> Array:
        return self.problem.observed(self.problem.steps.at(coordinates), self.token)

    def part(self, group: list[int], points: Array) -> Array:
        """For values of a group's coordinates, shape (count, len(group)), its part of the term."""
        full = np.tile(self.centre, (len(points), 1))
        full[:, group] = points
        return self(full) - self(self.centre[None]) * (1 - 1 / len(self.groups))

    def factor(self, group: list[int], tables: list[Cells]) -> Factor:
        if len(group) == 1:
            cells = tables[group[0]]
            nodes = cells.nodes
            values = self.part(group, nodes.reshape(-1, 1)).T.reshape(-1, *nodes.shape)
            return Factor(group, [], cells.log_shares, cells.summary(values)[0].T, cells.frontier())

        spacing, limit = _GRIDS[len(group)]
        starts, masses, means, outermost = [], [], [], []
        for cells in (tables[j] for j in group):
            starts.append(cells.groups(spacing, limit))
            centres = cells.summary(cells.nodes)[0][:, None]
            log_masses, mean = _merged(cells.log_shares, centres, starts[-1])
            masses.append(log_masses)
            # A discrete coordinate must stay on its atoms, where `of` is defined.
            means.append(cells.lo[starts[-1]] if (cells.lo == cells.hi).all() else mean[:, 0])
            outermost.append(np.logical_or.reduceat(cells.frontier(), starts[-1]))
        points = np.stack(np.meshgrid(*means, indexing="ij"), axis=-1).reshape(-1, len(group))
        log_masses, frontier = reduce(np.add.outer, masses), reduce(np.logical_or.outer, outermost)
        return Factor(group, starts, log_masses.ravel(), self.part(group, points), frontier.ravel())

    def _coupled(self) -> list[list[int]]:
        """Coordinates whose effects on the term do not simply add up, in connected groups."""
        size = len(self.centre)
        linked = np.eye(size, dtype=bool)
        if self.problem.of is not None and size > 1:
            spread = self.problem.steps.quantiles(
                [1e-6, 1e-3, 0.05, 0.3, 0.7, 0.95, 0.999, 1 - 1e-6]
            )
            picks = np.random.default_rng(0).integers(len(spread), size=(2, 64, size))
            base, other = spread[picks, np.arange(size)]
            for pair in itertools.combinations(range(size), 2):
                corners = np.array(
                    [
                        self(np.where(np.isin(np.arange(size), moved), other, base))
                        for moved in ((), pair[:1], pair[1:], pair)
                    ]
                )
                mixed = np.abs(corners[0] - corners[1] - corners[2] + corners[3])
                linked[pair] = (mixed > 1e-9 * np.abs(corners).max(axis=(0, 1))).any()
        count, labels = csgraph.connected_components(linked, directed=False)
        groups = [[int(j) for j in np.flatnonzero(labels == label)] for label in range(count)]
        if (largest := max(map(len, groups))) > max(_GRIDS):
            raise OutOfReach(
                f"`of` couples {largest} coordinates of a step, and ConditionedIS can tilt at most"
                f" {max(_GRIDS)} jointly; any number may simply add up. Reduce the step to the"
                " combinations that `of` depends on, or use MonteCarlo if the event is not too"
                " rare."
            )
        return groups
