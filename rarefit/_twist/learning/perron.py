"""The Perron eigenproblem of a finite chain under an exponential tilt."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from rarefit._compile.finite import FiniteSpace
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort, Factors, narrowed
from rarefit._finite.stationary import reachable
from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.splines import Splines
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .forecast import Forecast
from .rows import DOOMED, MAX_WORK, Rows, exponents, padded, rows_of

STEP = 3e-5  # in theta, times the terms' range, for the derivatives of psi
_OPTIONAL_WORK = 5e7  # transitions looked at, where paths can do without the eigenvector
_MAX_POWERS = 3000
_PRODUCTS = 8  # in an elimination, for the time of one such look


class NoEigenvector(ModelError):
    pass


class Perron:
    """The eigenproblem on the one class of states in which a path can stay for ever."""

    def __init__(
        self, problem: AdditiveFunctional, sign: int, pilot: Pilot, optional: bool
    ) -> None:
        self._problem, self._sign, self._pilot, self._all = problem, sign, pilot, rows_of(problem)
        self._states = _lasting_class(problem, problem.finite_space)
        self._rows = Rows(problem.finite_space.matrix[self._states][:, self._states])
        self._terms = sign * problem.listed_values()[self._states] * (not problem.survival)
        self._centre = float(self._terms.min())  # an offset would cost psi its digits
        self._terms = self._terms - self._centre
        self._solved: dict[float, tuple[float, float, Array]] = {}
        self._work_left = _OPTIONAL_WORK if optional else math.inf
        self._factors: Factors | None = None  # the last, whose order serves again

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
        powers, iteration = 8 if rows.size <= 2000 else 200, 0
        while (iteration := iteration + 1) <= min(powers + 400, _MAX_POWERS):
            self._spend(max(rows.matrix.nnz, 2000))
            logs, shares = rows.weighed(theta * self._terms + log_h)
            gains = logs - log_h  # they enclose psi (Collatz and Wielandt)
            if np.ptp(gains) <= 1e-14 * (1 + np.abs(log_h).max() + abs(theta) * self._terms.max()):
                break
            if iteration > powers and (factors := self._factored(shares, gains)):
                log_h = log_h + factors.solve(np.zeros(rows.size))
            else:
                log_h, powers = log_h + 0.75 * gains, powers if iteration <= powers else _MAX_POWERS
            log_h -= log_h.max()
        error = float(np.ptp(gains)) / 2
        self._solved[theta] = float(gains.max()) - error, error + 1e-15, log_h
        return self._solved[theta]

    def _factored(self, shares: Array, gains: Array) -> Factors | None:
        """Of the shifted matrix, unless that is slow."""
        rows, kept = self._rows, gains - gains.max() - 1e-13
        effort = Effort.of(self._pilot.token, quick=self._work_left < math.inf)
        step = narrowed(rows.like(shares * rows.spread(np.exp(kept))))
        self._factors = Factors.of(step, -np.expm1(kept), effort, self._factors)
        if self._factors:
            self._spend(5 * max(rows.matrix.nnz, 1000) + self._factors.elimination.work / _PRODUCTS)
        return self._factors

    def _spend(self, work: float) -> None:
        self._pilot.check()
        self._work_left -= work
        if self._work_left < 0:
            raise NoEigenvector

    def forecast(self, theta: float) -> Forecast:
        psi, _, own = self.solve(theta)
        drift = spread = 0.0
        if size := float(np.ptp(self._terms)):
            step = STEP / size
            low, high = self._centred(theta - step)[0], self._centred(theta + step)[0]
            drift = (high - low) / (2 * step)
            spread = (high + low - 2 * self._centred(theta)[0]) / step**2
        drift += self._centre
        # The other states get their values by steps towards the class.
        log_h = np.full(self._all.size, own.min() - DOOMED)
        factors = exponents(self._problem, self._sign * theta)
        for _ in range(1 + 50 * (len(own) < len(log_h))):
            log_h = np.maximum(self._all.weighed(factors + log_h)[0] - psi, own.min() - DOOMED)
            log_h[self._states] = own
        log_h = padded(log_h[None])
        basis, zeros = Splines.of_states(self._all.size), np.zeros(1)
        return Forecast(theta, basis, np.ones(1), log_h, 0 * log_h, zeros, 0, psi, drift, spread)

    def usual(self, theta: float) -> Array:
        """States in about the proportions of the tilted chain's stationary law."""
        rows = self._rows
        step = rows.like(rows.weighed(theta * self._terms + self.solve(theta)[2])[1]).T
        law = np.full(rows.size, 1 / rows.size)
        for _ in range(int(np.clip(MAX_WORK / rows.matrix.nnz, 20, 3000))):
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
