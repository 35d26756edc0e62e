"""Tuning Hamiltonian Monte Carlo for a logistic posterior; cpp/samplers/hamiltonian.hpp runs it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .draws import Schedule
from .regression.laplace import Laplace
from .regression.remainder import RADII, Remainder, Weights
from .targets.frame import Frame

_CHAINS = 4  # of the warm-up
_BURN_IN = 16  # trajectories of a chain that starts from a point of the warm-up
_WINDOWS = 16  # at most, in which the metric is learned
_MOST_STEPS, _MOST_GAP, _LEAST_LENGTH = 256, 16, 2**-10
_FORCE_ERROR = 0.25  # in the log-posterior, with two steps; it falls as they grow in number
# Costs, in rows summed: a step's own work, and reading a row that is drawn.
_STEP, _DRAWN = 100, 80
# The light rows refuse a trajectory at about this rate for each unit of their weight: a row's term
# is its weight times |u / a|^3 / 6 at most. Beyond the second rate all rows are summed instead.
_REFUSALS, _MOST_REFUSALS = 0.25, 8.0


@dataclass(frozen=True)
class Hamiltonian:
    """The chains move y, where z = centre + metric @ y."""

    frame: Frame
    remainder: Remainder
    force: Array  # a weighted sample of the heavy rows
    centre: Array
    metric: Array
    starts: Array  # in z
    steps: int = 1
    length: float = 1.0  # of a trajectory, as a share of that which suits a normal law
    gap: int = 1  # trajectories between draws

    def chains(self, count: int, key: Key, first: int = 0) -> list[_core.Hamiltonian]:
        remainder = self.remainder.kernel()
        starts = self.starts[np.linspace(0, len(self.starts) - 1, count).astype(int)]
        tuning = self.force, self.centre, self.metric, self.steps, self.length
        return [
            _core.Hamiltonian(remainder, *tuning, y, key, first + i)
            for i, y in enumerate(np.linalg.solve(self.metric, (starts - self.centre).T).T)
        ]

    def schedule(self, count: int) -> Schedule:
        if_slow = "Draws are slow where many rows are heavy, or columns separate: lower prior_scale"
        return Schedule(-(-_BURN_IN // self.gap), count, self.gap, if_slow)


def warm_up(laplace: Laplace, pilot: Pilot) -> Hamiltonian:
    """Whatever it settles on, the chains are exact. It stops early if time runs out."""
    pilot.activity = "tuning the Hamiltonian chains"
    return _WarmUp(laplace, pilot).run()


class _WarmUp:
    def __init__(self, laplace: Laplace, pilot: Pilot) -> None:
        self._laplace, self._pilot, self._dim = laplace, pilot, len(laplace.mode)
        self._windows = 0
        self._radius = math.sqrt(self._dim) + 0.5
        remainder, origin = self._split(), np.zeros(self._dim)
        frame = Frame(laplace.mode, laplace.factor, np.zeros(self._dim, bool))
        self._tuning = Hamiltonian(
            frame, remainder, self._force(1), origin, np.eye(self._dim), origin[None]
        )

    def run(self) -> Hamiltonian:
        for _ in range(_WINDOWS):
            self._find_steps()
            stride = math.ceil(min(self._tuning.length**-2, 2 * _MOST_STEPS / self._tuning.steps))
            points, _ = self._window(max(48, self._dim), stride)
            jumps = (np.diff(points, axis=1) ** 2).mean(axis=(0, 1)) / 2
            # One less each coordinate's correlation with the draw before.
            fresh = jumps / points.var(axis=(0, 1)).clip(min=1e-300)
            slowest = max(min(fresh.mean(), 2 * fresh.min()), 1 / _MOST_GAP)
            self._set(gap=stride * min(max(round(2 / slowest - 1), 1), _MOST_GAP))
            if not (self._follow_radius(points) | self._follow_spread(points, fresh.mean())):
                break
        return self._tuning

    def _set(self, **changes: Any) -> None:
        self._pilot.fallback = self._tuning = replace(self._tuning, **changes)

    def _window(self, count: int, gap: int = 1) -> tuple[Array, float]:
        """The chains' points, and how often the energy's test let them move."""
        self._windows += 1
        self._set()
        chains = self._tuning.chains(_CHAINS, self._pilot.key, self._windows << 32)
        points = np.stack([chain.advance(count, gap, self._pilot.token) for chain in chains])
        self._laplace.check_reach(points)
        self._set(starts=points[:, count // 2 :].reshape(-1, self._dim))
        return points, float(np.mean([chain.acceptance for chain in chains]))

    def _split(self) -> Remainder:
        """As many heavy rows as make an independent draw cheapest."""
        self._weights, radius = Weights(self._laplace, self._radius), self._radius

        def cost(heavy: Array, bound: Array) -> Array:
            work = 3 * (_STEP + np.minimum(heavy, 1000)) + heavy + _DRAWN * bound * radius**3 / 3
            return np.asarray(work * (2 * np.exp(_REFUSALS * bound) - 1))

        def pays(bounds: Array) -> NDArray[np.bool_]:
            few_refusals = _REFUSALS * bounds * (RADII / radius) ** 3 < _MOST_REFUSALS
            return few_refusals & (_DRAWN * bounds * RADII**3 / 3 < len(self._heavy))

        self._heavy = self._weights.heavy(cost)
        remainder = self._weights.split(self._heavy, pays)
        if len(remainder.totals) < np.searchsorted(RADII, radius + 1):
            self._heavy[:] = True
            return self._weights.split(self._heavy, pays)
        return remainder

    def _force(self, steps: int) -> Array:
        error = _FORCE_ERROR * math.sqrt(2 / steps)
        return self._weights.sampled(self._heavy, error, self._pilot.generator())

    def _find_steps(self) -> None:
        """Doubles them while the moves that this may win are worth the work, from a few less."""
        steps = max(self._tuning.steps // 2, 1)
        while steps <= _MOST_STEPS:
            self._set(steps=steps, length=1.0, force=self._force(steps))
            if self._window(12)[1] > 0.92 - 0.22 * (1 - self._work(0) / self._work(steps)):
                return
            steps *= 2
        # Separating columns can make walls too steep for any step. Short trajectories meet fewer.
        _, steps, length = max(self._shortened(steps) for steps in (1, _MOST_STEPS))
        self._set(steps=steps, length=length, force=self._force(steps))

    def _shortened(self, steps: int) -> tuple[float, int, float]:
        """The best mean squared jump for a unit of work, with its steps and its length."""
        self._set(steps=steps, length=1.0, force=self._force(steps))
        while (acceptance := self._window(max(12, 100 // steps))[1]) < 0.25:
            if self._tuning.length <= _LEAST_LENGTH:
                break
            self._set(length=self._tuning.length / 2)
        return acceptance * self._tuning.length**2 / self._work(steps), steps, self._tuning.length

    def _work(self, steps: int) -> float:
        """Of a trajectory, in rows summed."""
        return float(steps * (_STEP + self._tuning.force[:, 0].size) + _STEP + self._heavy.sum())

    def _follow_radius(self, points: Array) -> bool:
        """Weighs the rows again, if the chains go further than was thought."""
        radius = float(np.quantile(np.linalg.norm(points, axis=2), 0.75))
        if radius < 1.3 * self._radius:
            return False
        self._radius = radius
        self._set(remainder=self._split(), force=self._force(self._tuning.steps))
        return True

    def _follow_spread(self, points: Array, fresh: float) -> bool:
        """Mends the metric in those directions where the points' spread cannot be chance.

        Chance gives a covariance matrix the eigenvalues of Marchenko and Pastur's law.
        """
        tuning = self._tuning
        y = np.linalg.solve(tuning.metric, (points.reshape(-1, self._dim) - tuning.centre).T).T
        ratio = min(self._dim / (len(y) * max(min(fresh, 1), 0.25) / 2), 1)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(y.T)))
        off = (variances > 1.2 * (1 + ratio**0.5) ** 2) | (variances < (1 - ratio**0.5) ** 2 / 2)
        mean = y.mean(axis=0)
        moved = bool(mean @ mean > 3 * ratio + 0.05)
        if off.any() or moved:
            scales = np.sqrt(np.where(off, variances.clip(min=0.1), 1))
            self._set(
                centre=tuning.centre + tuning.metric @ mean,
                metric=tuning.metric @ (axes * scales) @ axes.T,
            )
        return bool(off.any() or moved)
