"""Tilts of a finite chain, row by row: exact for a horizon, or from the Perron eigenvector."""

import math
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from rarefit._compile.finite import FiniteSpace, reachable
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.splines import Splines
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .forecast import Forecast, Tilt, ladder
from .solver import Aim, Growth, Solver, search

_STEP = 3e-5  # in theta, times the terms' range, for the derivatives of psi
_MAX_WORK = 1e7  # transitions looked at in one pass backward; later steps are extrapolated
_MAX_STORED = 4e6  # ratios in a proposal
_MAX_FACTORED, _MAX_TABULATED = 200_000, 512  # states
_DOOMED = 40.0  # how far below the rest, in logs, a state is put that has no way on


class Rows:
    """A matrix's compressed rows, none of them empty, in logs."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]
        self._logs, self._lengths = np.log(matrix.data), np.diff(matrix.indptr)

    def sums(self, entries: Array) -> Array:
        return np.asarray(np.add.reduceat(entries, self.matrix.indptr[:-1]))

    def spread(self, values: Array) -> Array:
        return np.repeat(values, self._lengths)

    def weighed(self, log_values: Array) -> tuple[Array, Array]:
        """log E exp(value) over each row's step, and each transition's share of it."""
        logs = self._logs + log_values[self.matrix.indices]
        top = np.maximum.reduceat(logs, self.matrix.indptr[:-1])
        shares = np.exp(np.maximum(logs - self.spread(top), -600))
        totals = self.sums(shares)
        return top + np.log(totals), shares / self.spread(totals)

    def like(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array(
            (entries, self.matrix.indices, self.matrix.indptr), self.matrix.shape
        )

    def proposal(self, steps_left: Array, log_values: Array) -> Recipe:
        """In each slice, the rows weighed by exp(value) of the state reached."""
        kept = np.arange(len(steps_left))[
            :: -1 - int(len(steps_left) * self.matrix.nnz // _MAX_STORED)
        ][::-1]
        ratios = np.array([self._logs - np.log(self.weighed(log_values[k])[1]) for k in kept])
        matrix = self.matrix
        return Recipe(
            "TiltedRows", (steps_left[kept], matrix.indptr, matrix.indices, matrix.data, ratios), 2
        )

    def emboldened(self, steps: int) -> Recipe:
        """Each rare transition is made a few times in so many steps, for resampling to pick."""
        matrix = self.matrix
        raised = np.maximum(matrix.data, self.spread(min(3 / steps, 0.5) / self._lengths))
        if (raised == matrix.data).all():
            return Recipe()
        ratios = self._logs - np.log(raised / self.spread(self.sums(raised)))
        return Recipe("TiltedRows", ([1], matrix.indptr, matrix.indices, matrix.data, ratios), 2)


class NoEigenvector(ModelError):
    pass


def _space(problem: AdditiveFunctional) -> FiniteSpace:
    return cast(FiniteSpace, problem.space)


def rows_of(problem: AdditiveFunctional) -> Rows:
    return Rows(_space(problem).matrix)


def exponents(problem: AdditiveFunctional, theta: float) -> Array:
    """The log of the factor for landing on each state."""
    values = problem.listed_values()
    return np.where(values == 0, -1e9, 0.0) if problem.survival else theta * values


class FiniteSolver(Solver):
    exact = True

    def learn(self, aim: Aim, start: Tilt | None = None, stages: int = 24) -> Tilt:
        """Raises NoEigenvector if the aim is the long run, and the chain has none."""
        problem, pilot = self.problem, self.pilot
        pilot.activity = "solving for the tilt"
        rows, terms = rows_of(problem), aim.sign * problem.listed_values() * (not problem.survival)
        perron = Perron(problem, aim.sign, pilot) if aim.lasting else None
        forecast_at = (
            perron.forecast if perron else partial(_forecast, problem, rows, aim.sign, pilot)
        )
        forecast, settled = forecast_at(aim.theta), True
        if aim.level is not None and (size := float(np.ptp(terms))):
            spread = math.sqrt(aim.moments(forecast)[1] / problem.steps)
            tolerance = 1e-10 * size if perron else min(0.05 * spread, 0.2 * size / problem.steps)
            forecast = search(
                forecast_at, aim, forecast, aim.level, tolerance, 1 / size, 60 if perron else 30
            )
            settled = abs(aim.moments(forecast)[0] - aim.level) <= 10 * tolerance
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
        psi, error, _ = Perron(self.problem, aim.sign, self.pilot).solve(forecast.theta)
        mean_error = 1e-8 * math.sqrt(spread)
        if (size := float(np.ptp(self.problem.listed_values()))) and aim.level is not None:
            # The slope is a difference, which misplaces a bend in psi as narrow as its step.
            blur = _STEP / size * min(_STEP * spread / size**2, 1)
            mean_error, error = mean_error + blur * spread, error + blur * _STEP * spread / size
        return Growth(psi, error, forecast.drift, mean_error)

    def on_a_grid(self, usual: Array, log_p: float) -> tuple[Array, Any, Array] | None:
        space = _space(self.problem)
        if self.problem.survival or not 2 <= space.size <= _MAX_TABULATED:
            return None
        return space.listed_states()[:, 0], space.matrix, self.problem.listed_values()

    def exploring(self) -> Recipe:
        return rows_of(self.problem).emboldened(self.problem.steps)


def _forecast(
    problem: AdditiveFunctional, rows: Rows, sign: int, pilot: Pilot, theta: float
) -> Forecast:
    start, factors = _space(problem).start, exponents(problem, sign * theta)
    terms, columns = sign * problem.listed_values() * (not problem.survival), rows.matrix.indices
    steps_left = ladder(problem.steps, 1.35 if rows.size < 20_000 else 3)
    now = gains = np.zeros((3, rows.size))  # log h, and the mean and variance of the terms to come
    saved, done, steady = [], 0, False
    for left in steps_left:
        while done < left and not steady:
            pilot.check()
            logs, shares = rows.weighed(factors + now[0])
            ahead = (terms + now[1])[columns]
            means = rows.sums(shares * ahead)
            variances = rows.sums(shares * (now[2][columns] + (ahead - rows.spread(means)) ** 2))
            before, now, done = now, np.array([logs, means, variances]), done + 1
            change, gains = now - before - gains, now - before
            alive = logs > -1e8
            steady = done * max(rows.matrix.nnz, 2000) > _MAX_WORK or (
                np.abs(change[:2, alive]).max(initial=0) * problem.steps < 1e-3 / problem.steps
                # A state that gains faster than the start would overtake it later.
                and (gains[0, alive] - gains[0, start]).max(initial=0) * problem.steps < 1e-3
            )
        # Growth that differs by state is not carried on: a periodic chain's would swing.
        saved.append(now + (left - done) * gains[:, [start]] * (gains[0, start] > -1e8))
    log_h, means, variances = (_padded(np.array(part)) for part in zip(*saved, strict=True))
    floors = np.where(log_h > -1e8, log_h, np.inf).min(axis=1, keepdims=True).clip(max=0) - _DOOMED
    slices = steps_left, np.maximum(log_h, floors), means, variances[:, start]
    mean, growth = float(means[-1, start]), map(float, gains[:, start])
    return Forecast(theta, Splines.of_states(rows.size), *slices, mean, *growth)


def _padded(values: Array) -> Array:
    return values if values.shape[1] > 1 else np.repeat(values, 2, axis=1)


class Perron:
    """The eigenproblem on the one class of states in which a path can stay for ever."""

    def __init__(self, problem: AdditiveFunctional, sign: int, pilot: Pilot) -> None:
        self._problem, self._sign, self._pilot, self._all = problem, sign, pilot, rows_of(problem)
        self._states = _lasting_class(problem, _space(problem))
        self._rows = Rows(_space(problem).matrix[self._states][:, self._states])
        self._terms = sign * problem.listed_values()[self._states] * (not problem.survival)
        self._centre = float(self._terms.min())  # an offset would cost psi its digits
        self._terms = self._terms - self._centre
        self._solved: dict[float, tuple[float, float, Array]] = {}

    def solve(self, theta: float) -> tuple[float, float, Array]:
        """psi, a bound on its error, and log h."""
        psi, error, log_h = self._centred(theta)
        return psi + theta * self._centre, error + 1e-15 * abs(theta * self._centre), log_h

    def _centred(self, theta: float) -> tuple[float, float, Array]:
        """Damped powers, then Noda's iteration."""
        if theta in self._solved:
            return self._solved[theta]
        rows, nearest = self._rows, min(self._solved, key=lambda t: abs(t - theta), default=None)
        log_h = np.zeros(rows.size) if nearest is None else self._solved[nearest][2]
        powers = 8 if rows.size <= 2000 else 200 if rows.size <= _MAX_FACTORED else 3000
        for iteration in range(powers + 400 * (rows.size <= _MAX_FACTORED)):
            self._pilot.check()
            logs, shares = rows.weighed(theta * self._terms + log_h)
            gains = logs - log_h  # they enclose psi (Collatz and Wielandt)
            if np.ptp(gains) <= 1e-14 * (1 + np.abs(log_h).max() + abs(theta) * self._terms.max()):
                break
            if iteration < powers:
                log_h = log_h + 0.75 * gains
            else:
                step = rows.like(shares * rows.spread(np.exp(gains - gains.max() - 1e-13)))
                system = sparse.csc_array(sparse.eye_array(rows.size) - step)
                log_h = log_h + np.log(splu(system).solve(np.ones(rows.size)).clip(min=1))
            log_h -= log_h.max()
        error = float(np.ptp(gains)) / 2
        self._solved[theta] = float(gains.max()) - error, error + 1e-15, log_h
        return self._solved[theta]

    def forecast(self, theta: float) -> Forecast:
        psi, _, own = self.solve(theta)
        drift = spread = 0.0
        if size := float(np.ptp(self._terms)):
            step = _STEP / size
            low, high = self._centred(theta - step)[0], self._centred(theta + step)[0]
            drift = (high - low) / (2 * step)
            spread = (high + low - 2 * self._centred(theta)[0]) / step**2
        drift += self._centre
        # The other states get their values by steps towards the class.
        log_h = np.full(self._all.size, own.min() - _DOOMED)
        factors = exponents(self._problem, self._sign * theta)
        for _ in range(1 + 50 * (len(own) < len(log_h))):
            log_h = np.maximum(self._all.weighed(factors + log_h)[0] - psi, own.min() - _DOOMED)
            log_h[self._states] = own
        log_h = _padded(log_h[None])
        basis, zeros = Splines.of_states(self._all.size), np.zeros(1)
        return Forecast(theta, basis, np.ones(1), log_h, 0 * log_h, zeros, 0, psi, drift, spread)

    def usual(self, theta: float) -> Array:
        """States in about the proportions of the tilted chain's stationary law."""
        rows = self._rows
        step = rows.like(rows.weighed(theta * self._terms + self.solve(theta)[2])[1]).T
        law = np.full(rows.size, 1 / rows.size)
        for _ in range(int(np.clip(_MAX_WORK / rows.matrix.nnz, 20, 3000))):
            law = (law + step @ law) / 2
        chosen = np.searchsorted(np.cumsum(law)[:-1], (np.arange(512) + 0.5) / 512)
        return self._states[chosen].astype(float)[:, None]


def _lasting_class(problem: AdditiveFunctional, space: FiniteSpace) -> NDArray[np.intp]:
    allowed = problem.listed_values() != 0 if problem.survival else np.ones(space.size, dtype=bool)
    moves = space.matrix @ sparse.diags_array(allowed.astype(float))
    moves.eliminate_zeros()
    states = reachable(moves, space.start)
    moves = moves[states][:, states]
    _, labels = csgraph.connected_components(moves, connection="strong")
    sources, targets = moves.nonzero()
    lasting = np.unique(labels[sources[labels[sources] == labels[targets]]])
    if len(lasting) != 1:
        raise NoEigenvector(
            f"The chain has {len(lasting)} separate classes of states in which a path can stay"
            f"{' inside' * problem.survival}, so it has no one long-run law to tilt. Use"
            " scheme='paths'."
        )
    return np.asarray(states[labels == lasting[0]])
