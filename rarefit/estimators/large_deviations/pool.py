"""What a pool of cycles says of the long run: psi solves E exp(theta sum - psi length) = 1."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rarefit._laws.cumulants import tilted
from rarefit._validation import Array
from rarefit.results import Mean

FEWEST_EFFECTIVE = 25  # cycles


class Point(NamedTuple):
    """A tilt, psi there, and the rate at its mean term. `failure` says why not to trust them."""

    theta: Mean
    psi: Mean
    rate: Mean
    failure: str = ""


class Health(NamedTuple):
    """Of a pool's weights under a tilt."""

    size: int
    effective_size: float
    tail_index: float  # Hill's estimate; the variance is infinite below 2
    length: float  # of a cycle under the tilt

    @classmethod
    def of(cls, weights: Array, size: int, length: float) -> "Health":
        top = np.log(np.sort(weights)[-1 - int(min(len(weights) / 5, 3 * len(weights) ** 0.5)) :])
        shape = float(np.mean(top[1:] - top[0])) if len(top) > 5 else 0.0
        return cls(
            size, float(weights.sum() ** 2 / (weights @ weights)), 1 / max(shape, 0.01), length
        )

    @property
    def variance(self) -> float:
        return self.size / self.effective_size - 1

    def report(self) -> dict[str, float]:
        return {
            "cycle_length": self.length,
            "pool_effective_share": self.effective_size / self.size,
            "pool_tail_index": self.tail_index,
        }

    def failure(self, least_index: float) -> str:
        if self.effective_size >= FEWEST_EFFECTIVE and self.tail_index >= least_index:
            return ""
        return (
            f"A few cycles carry the weight: {self.size:,} count as {self.effective_size:,.1f}, and"
            f" the weights' tail index is {self.tail_index:.2f}. The cycles that matter most are"
            " then missing from the pool, which its error bar cannot show."
        )


@dataclass(frozen=True)
class Pool:
    """The complete cycles, of `size` that were started."""

    lengths: Array
    sums: Array
    log_weights: Array
    size: int

    def psi(self, theta: float) -> float:
        """Newton's method, which cannot overshoot twice on a convex function."""
        logs = self.log_weights + theta * self.sums - math.log(self.size)
        psi = float((logs / self.lengths).max())
        for _ in range(100):
            excess, weights = tilted(logs - psi * self.lengths)
            step = float(excess / (weights @ self.lengths))
            psi += step
            if abs(step) <= 1e-13 * (1 + abs(psi)):
                break
        return psi

    def weights(self, theta: float) -> Array:
        logs = self.log_weights + theta * self.sums - self.psi(theta) * self.lengths
        return tilted(logs, floor=-300)[1] * self.size

    def level(self, theta: float) -> float:
        """The mean term under a tilt, which is psi's slope."""
        weights = self.weights(theta)
        return float(weights @ self.sums / (weights @ self.lengths))

    def theta_for(self, level: float, guess: float = 0.0) -> float | None:
        """The tilt whose mean term is `level`; None if no cycle's is on one side of it."""
        excess = self.sums - level * self.lengths
        if not excess.min() < 0 < excess.max():
            return None

        def slope(theta: float) -> float:
            return float(self.weights(theta) @ excess)

        near, step = guess, -math.copysign(0.2 / float(np.abs(excess).mean()), slope(guess))
        for _ in range(60):
            if slope(near + step) * step >= 0:
                return float(optimize.brentq(slope, near, near + step, xtol=1e-7 * abs(step)))
            near, step = near + step, 2 * step
        return None

    def health(self, theta: float) -> Health:
        weights = self.weights(theta)
        return Health.of(weights, self.size, float(weights @ self.lengths) / self.size)

    def point(self, theta: float, least_index: float) -> Point:
        """With errors by the delta method; theta's is the one it has if it was solved for."""
        weights, health = self.weights(theta), self.health(theta)
        level = self.level(theta)
        excess = self.sums - level * self.lengths
        psi, error = self.psi(theta), math.sqrt(max(health.variance, 0) / self.size) / health.length
        lean = float(weights @ (excess * self.lengths) / (weights @ self.lengths))
        influence = np.append(
            weights * excess - lean * (weights - 1), np.full(self.size - len(weights), lean)
        )
        theta_error = float(np.linalg.norm(influence) / max(float(weights @ excess**2), 1e-300))
        rate = Mean(theta * level - psi, error)
        return Point(Mean(theta, theta_error), Mean(psi, error), rate, health.failure(least_index))
