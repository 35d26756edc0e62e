"""The best tilt, by regression backward in time on single steps from sampled states.

h_k(x) = E[exp(theta f(Y)) h_(k - 1)(Y)] for the step from x to Y, and the ideal proposal weighs the
noise by that integrand. Many steps are taken at once by a linearly implicit rule, so the work grows
as the log of the horizon.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.stats import qmc

from rarefit._laws.cumulants import tilted
from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.splines import REACH, Splines
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .forecast import Forecast

_EXIT = -15.0  # stands for the log of 0, so that a state with no way on still has a value


def normal_points(count: int, draws: int, dim: int, rng: np.random.Generator) -> Array:
    """Evenly spread draws in mirrored pairs, for each of `count` states."""
    points = qmc.Sobol(dim, scramble=dim > 1, seed=rng).random(draws // 2)
    points = (points + rng.random((count, 1, dim))) % 1
    half = special.ndtri(((1 + points) / 2 if dim == 1 else points).clip(1e-9, 1 - 1e-9))
    return np.concatenate([half, -half], axis=1)


def as_noise(problem: AdditiveFunctional, scores: Array) -> Array:
    """Uniform noise is the normal law's cdf of a score."""
    uniform = problem.space.noise == "uniform"
    return special.ndtr(scores).clip(2.0**-53, 1 - 2.0**-53) if uniform else scores


@dataclass(frozen=True)
class Fan:
    """Weighted steps from each of some states; arrays have shape (states, draws, ...)."""

    states: Array
    scores: Array  # the noise, on the normal scale
    log_weights: Array
    reached: Array
    values: Array

    @classmethod
    def of(
        cls,
        problem: AdditiveFunctional,
        states: Array,
        centres: Array,
        draws: int,
        widen: float,
        pilot: Pilot,
    ) -> Fan:
        """The noise is drawn around `centres`, more widely than its own law."""
        count, dim = len(states), problem.space.noise_dim
        scores, logs = np.empty((count, draws, 0)), np.zeros((count, draws))
        if dim:
            points = normal_points(count, draws, dim, pilot.generator())
            scores = centres[:, None] + (1 + widen / dim) * points
            logs = (points**2 - scores**2).sum(axis=2) / 2
        reached, values = problem.probe(
            np.repeat(states, draws, axis=0), pilot, as_noise(problem, scores)
        )
        # Off-centre draws do not show the weights' sum, so it is taken from their known scale.
        logs += dim * math.log1p(widen / max(dim, 1)) - math.log(draws)
        centred = np.abs(centres).max(axis=1, initial=0)[:, None] < 0.5
        logs -= np.where(centred, special.logsumexp(logs, axis=1, keepdims=True), 0)
        return cls(
            states, scores, logs, reached.reshape(count, draws, -1), values.reshape(count, draws)
        )


class Backward:
    """For one fan, whose first state is the start."""

    def __init__(self, fan: Fan, sign: int, survival: bool) -> None:
        self.fan, self._survival = fan, survival
        self.terms = np.zeros_like(fan.values) if survival else sign * fan.values
        reached = fan.reached.reshape(-1, fan.states.shape[1])
        some = slice(None, None, 1 + len(reached) * reached.shape[1] // 100_000)
        centred = reached[some] - reached[some].mean(axis=0)
        trend = np.linalg.lstsq(centred, fan.values.ravel()[some], rcond=1e-9)[0]
        self.basis = basis = Splines.spanning(fan.states, trend, reached[some])
        self.design = basis.design(fan.states)
        columns, values = basis.entries(reached, REACH)
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        self._ahead = sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), (len(reached), basis.size)
        )
        gram = self.design.T @ self.design
        self._scale = float(np.trace(gram)) / basis.size
        self._rough = 0.003 * self._scale * basis.roughness()
        self._gram = gram + self._rough + 1e-7 * self._scale * np.eye(basis.size)

    def fit(self, values: Array) -> Array:
        """The least-squares function, for values at the states."""
        return np.asarray(np.linalg.solve(self._gram, self.design.T @ values))

    def forecast(self, theta: float, steps_left: Array, pilot: Pilot) -> Forecast:
        """Raises FloatingPointError if the tilt is too strong to compute."""
        count, size = self.design.shape
        log_h, means = np.zeros((2, len(steps_left) + 1, size))
        variances = np.zeros(len(steps_left) + 1)
        for k, span in enumerate(np.diff(steps_left, prepend=0)):
            pilot.check()
            logs, shares = self._posterior(theta, log_h[k])
            ahead = self.terms + (self._ahead @ means[k]).reshape(shares.shape)
            mean = (shares * ahead).sum(axis=1)
            spread = float((shares * (ahead - mean[:, None]) ** 2).sum()) / count
            both = np.column_stack([log_h[k], means[k]])
            gains = np.column_stack([logs, mean]) - self.design @ both

            weighed = self._ahead.data.reshape(shares.size, -1) * shares.reshape(-1, 1)
            rows = weighed.ravel(), self._ahead.indices, self._ahead.indptr[:: shares.shape[1]]
            moves = self.design.T @ (sparse.csr_array(rows, (count, size)).toarray() - self.design)
            # Smoothing keeps pace with the chain's own mixing, whatever its time step.
            smooth = self._rough * abs(np.trace(moves)) / size / self._scale
            system = self._gram + 0.6 * (span - 1) * (smooth - moves)
            both += np.linalg.solve(system, span * (self.design.T @ gains - smooth @ both))
            log_h[k + 1], means[k + 1], variances[k + 1] = *both.T, variances[k] + span * spread
            if not np.abs(both).max() < 1e100:
                raise FloatingPointError
        psi, drift = map(float, gains.mean(axis=0))
        start = float(self.design[0] @ means[-1])
        slices = steps_left, log_h[1:], means[1:], variances[1:]
        return Forecast(theta, self.basis, *slices, start, psi, drift, spread)

    def shares(self, forecast: Forecast, *, lasting: bool) -> Iterator[Array]:
        """The ideal proposal's weights for the draws, in each slice; or in the last alone."""
        before = np.vstack([np.zeros(self.basis.size), forecast.log_h[:-1]])
        for log_h in forecast.log_h[-1:] if lasting else before:
            yield self._posterior(forecast.theta, log_h)[1]

    def _posterior(self, theta: float, log_h: Array) -> tuple[Array, Array]:
        fan = self.fan
        logs = _EXIT * (fan.values == 0) if self._survival else theta * self.terms
        logs = logs + fan.log_weights + (self._ahead @ log_h).reshape(logs.shape)
        return tilted(logs, floor=-100)  # products of shares must not underflow either
