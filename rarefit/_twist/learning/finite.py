"""Tilts of a finite chain, row by row: exact for a horizon, or from the Perron eigenvector."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from rarefit._finite.linear import Mask, confined, within
from rarefit._twist.splines import Splines
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from .forecast import Forecast, Tilt, ladder
from .perron import STEP, Perron
from .rows import DOOMED, MAX_WORK, Rows, exponents, padded, rows_of
from .solver import Aim, Growth, Solver, search

_MAX_TABULATED = 512  # states


@dataclass(frozen=True)
class FiniteSolver(Solver):
    optional: bool = False  # whether an eigenproblem that proves slow may be given up
    _perrons: dict[int, Perron] = field(default_factory=dict)

    exact = True

    def learn(self, aim: Aim, start: Tilt | None = None, stages: int = 24) -> Tilt:
        """Raises NoEigenvector if the aim is the long run, and the chain has none."""
        problem, pilot = self.problem, self.pilot
        pilot.activity = "solving for the tilt"
        rows, terms = rows_of(problem), aim.sign * problem.listed_values() * (not problem.survival)
        perron = self._perron(aim.sign) if aim.lasting else None
        forecast_at = perron.forecast if perron else partial(self._forecast, aim.sign)
        terms = terms if perron else terms[self._near[0]]
        forecast, settled = forecast_at(aim.theta), True
        if aim.level is not None and (size := float(np.ptp(terms))):
            spread = math.sqrt(aim.moments(forecast)[1] / problem.steps)
            tolerance = 1e-10 * size if perron else min(0.05 * spread, 0.2 * size / problem.steps)
            forecast = search(
                forecast_at, aim, forecast, aim.level, tolerance, 1 / size, 60 if perron else 30
            )
            gap = abs(aim.moments(forecast)[0] - aim.level)
            settled = gap <= 10 * tolerance and not (perron and gap**2 > forecast.spread)
        elif perron and aim.level is not None:
            settled = aim.level == forecast.drift
        log_h = forecast.log_h[:, : rows.size]
        log_h = log_h if perron else np.vstack([np.zeros(rows.size), log_h[:-1]])
        values = exponents(problem, aim.sign * forecast.theta) + log_h
        states = perron.usual(forecast.theta) if perron else np.empty((0, 1))
        proposal = rows.proposal(forecast.steps_left, values)
        return Tilt(forecast, proposal, aim.sign * forecast.theta, states, settled)

    def given(self, shift: Array) -> tuple[Recipe, float]:
        """Each row weighed by exp(theta x the term of the state reached), or of that state."""
        problem, theta = self.problem, float(shift[0])
        values = (
            problem.space.listed_states().T if problem.survival else problem.listed_values()[None]
        )
        return rows_of(problem).proposal(np.ones(1), theta * values) if theta else Recipe(), theta

    def growth(self, aim: Aim, tilt: Tilt) -> Growth:
        forecast, spread = tilt.forecast, max(tilt.forecast.spread, 1e-200)
        psi, error, _ = self._perron(aim.sign).solve(forecast.theta)
        mean_error = 1e-8 * math.sqrt(spread)
        if (size := float(np.ptp(self.problem.listed_values()))) and aim.level is not None:
            # The slope is a difference, which misplaces a bend in psi as narrow as its step.
            blur = STEP / size * min(STEP * spread / size**2, 1)
            mean_error, error = mean_error + blur * spread, error + blur * STEP * spread / size
        return Growth(psi, error, forecast.drift, mean_error)

    def on_a_grid(self, usual: Array, log_p: float) -> tuple[Array, Any, Array] | None:
        space = self.problem.finite_space
        if self.problem.survival or not 2 <= space.size <= _MAX_TABULATED:
            return None
        return space.listed_states()[:, 0], space.matrix, self.problem.listed_values()

    def exploring(self) -> Recipe:
        return rows_of(self.problem).emboldened(self.problem.steps)

    def _perron(self, sign: int) -> Perron:
        if sign not in self._perrons:
            self._perrons[sign] = Perron(self.problem, sign, self.pilot, self.optional)
        return self._perrons[sign]

    @cached_property
    def _near(self) -> tuple[Mask, Rows]:
        """The states within the horizon, and their rows. No path lasts to take a way out."""
        space = self.problem.finite_space
        near = within(space.matrix, space.start, self.problem.steps)
        return near, Rows(confined(space.matrix, near))

    def _forecast(self, sign: int, theta: float) -> Forecast:
        problem, pilot, (near, rows) = self.problem, self.pilot, self._near
        start, factors = (
            near[: problem.finite_space.start].sum(),
            exponents(problem, sign * theta)[near],
        )
        terms = sign * problem.listed_values()[near] * (not problem.survival)
        columns = rows.matrix.indices
        steps_left = ladder(problem.steps, 1.35 if rows.size < 20_000 else 3)
        now = gains = np.zeros(
            (3, rows.size)
        )  # log h, and the mean and variance of the terms to come
        units = np.array([[1.0], [terms.std() or 1.0]])
        saved, done, steady = [], 0, False
        for left in steps_left:
            while done < left and not steady:
                pilot.check()
                logs, shares = rows.weighed(factors + now[0])
                ahead = (terms + now[1])[columns]
                means = rows.sums(shares * ahead)
                variances = rows.sums(
                    shares * (now[2][columns] + (ahead - rows.spread(means)) ** 2)
                )
                before, now, done = now, np.array([logs, means, variances]), done + 1
                change, gains = now - before - gains, now - before
                alive = logs > -1e8
                steady = done * max(rows.matrix.nnz, 2000) > MAX_WORK or (
                    np.abs(change[:2, alive] / units).max(initial=0) * problem.steps
                    < 1e-3 / problem.steps
                    # A state that gains faster than the start would overtake it later.
                    and (gains[0, alive] - gains[0, start]).max(initial=0) * problem.steps < 1e-3
                )
            # Growth that differs by state is not carried on: a periodic chain's would swing.
            saved.append(now + (left - done) * gains[:, [start]] * (gains[0, start] > -1e8))
        log_h, means, variances = np.swapaxes(saved, 0, 1)
        floors = (
            np.where(log_h > -1e8, log_h, np.inf).min(axis=1, keepdims=True).clip(max=0) - DOOMED
        )
        all_log_h, all_means = floors.repeat(len(near), axis=1), np.zeros((len(saved), len(near)))
        all_log_h[:, near], all_means[:, near] = np.maximum(log_h, floors), means
        slices = steps_left, padded(all_log_h), padded(all_means), variances[:, start]
        mean, growth = float(means[-1, start]), map(float, gains[:, start])
        return Forecast(theta, Splines.of_states(len(near)), *slices, mean, *growth)
