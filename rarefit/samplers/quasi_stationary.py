"""The law of a chain that has stayed inside a set for a long time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._compile import ways
from rarefit._compile.finite import FiniteSpace
from rarefit._errors import ModelError, announced
from rarefit._problems.additive import AdditiveFunctional, bind_additive
from rarefit._problems.base import Exact, Key
from rarefit._problems.skeleton import Exits, Skeleton, bind_skeleton
from rarefit._stats.agreement import exceeds
from rarefit._stats.mixing import drifts, effective_size
from rarefit._validation import Array, shown
from rarefit.engine.executors.chains import Chains
from rarefit.engine.pilot import Budget, Pilot
from rarefit.engine.runner import Runner
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from rarefit.events import Survival
from rarefit.models.chains import Chain
from rarefit.results import Estimate
from .rounds import Rounds, checked_recency

_SYSTEMS = 16
_COUNTED = 4e7  # steps behind `distribution_`
_PAST = 2**18  # numbers in the states that a group draws from a known law
_OFF_ITS_RATES = (
    "The law had not settled: paths leave at a rate that the process's equations rule out. A part"
    " of the set that is seldom entered may keep them longer; start there."
)


class QuasiStationary(Runner):
    """The law of a chain that has stayed inside a set for a long time.

    It is the limit of the law of ``X[n]``, given that the chain has been inside up to step n. An
    example is the size of an epidemic that has not died out. Independent groups of paths are run,
    and a path that leaves is reborn from the past of its group.

    The method is that of Aldous, Flannery and Palacios (1988).

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, JumpProcess, AR1 or Franzke
        The chain. Its `x0` must be inside, and it must not be timed. An `SDE` is its Euler-Maruyama
        chain, which leaves only at a step.
    inside : (float, float), callable, set or array of bool
        The set, as for `Survival`: an open interval for the first coordinate, a predicate, or
        states of a `FiniteChain`.
    recency : float or "auto", default="auto"
        From 0 to 20. A path is reborn at a share t of the past with weight ``t**recency``, so a
        higher value forgets the start sooner. "auto" is 4, or 0 where a `JumpProcess` starts from
        its solved law.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    burn_in_ : int or float
        The steps after which the groups agreed, and no longer drifted. For a `JumpProcess` it is a
        time.
    distribution_ : ndarray of shape (n_states,) or None
        For a `FiniteChain` or a generator, the simulated probability of each state.
    distribution_error_ : ndarray of shape (n_states,) or None
        The standard errors of those.
    result_

    See Also
    --------
    Survival : The event that a chain stays inside for a given number of steps.

    Examples
    --------
    A chain is absorbed in state 0. Its law until then is the leading left eigenvector of the rest
    of its matrix, here (0.6, 0.4):

    >>> import rarefit as rf
    >>> chain = rf.FiniteChain([[1, 0, 0], [0.2, 0.6, 0.2], [0.2, 0.3, 0.5]], x0=1)
    >>> settled = rf.QuasiStationary(chain, inside={1, 2}, random_state=0).fit()
    >>> print(settled.distribution_.round(2))
    [0.  0.6 0.4]
    """

    burn_in_: float
    _notes: tuple[str, ...] = ()  # for the result, without withholding `converged`
    _solved = Exits()

    def __init__(
        self,
        model: Any,
        *,
        inside: ArrayLike | Callable[..., Any],
        recency: float | str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(n_jobs, random_state, verbose)
        self.model = model
        self.inside = inside
        self.recency = recency
        self.max_fit_time = max_fit_time

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Run the paths until their law has settled.

        Parameters
        ----------
        X, y : None, optional
            Ignored. They are there for scikit-learn's tools.

        Returns
        -------
        self
            The fitted sampler.

        Raises
        ------
        ModelError
            If the model fails, or no path can stay inside for ever.

        Warns
        -----
        AssumptionWarning
            If the law has not settled. The chain may mix very slowly, or have no such law.

        Examples
        --------
        >>> import rarefit as rf
        >>> settled = rf.QuasiStationary(rf.AR1(0.5), inside=(-1.5, 1.5), random_state=0).fit()
        >>> settled.burn_in_ > 0
        True
        """
        problem, seed = self._bind(), resolve_seed(self.random_state)
        fitted, pilot = self._learn(lambda p: self._settle(problem, p), seed, problem.uncompiled)
        self.burn_in_, self._gap, self._solved = fitted.burn_in, fitted.spacing, fitted.solved
        self.distribution_, self.distribution_error_ = fitted.law, fitted.error
        if not fitted.settled:
            pilot.warnings.append(
                f"The law had not settled after {self.burn_in_:,} steps. The chain may mix very"
                " slowly, or have no quasi-stationary law, as when it can drift away."
                + " If it is only slow, raise max_fit_time."
                * bool(pilot.notes)
            )
        if fitted.law is not None and fitted.error is not None:
            moved = np.abs(_pushed_on(problem, fitted.law) - fitted.law).sum()
            if exceeds(moved - 0.01, fitted.error.sum()):
                pilot.warnings.append(
                    "The law had not settled: the transition matrix takes it far from where the"
                    " paths were. A part of the set that is seldom entered keeps them longer; start"
                    " there."
                )
        if isinstance(problem, Skeleton):
            self.burn_in_ *= problem.tick
        self._failures, self._notes = tuple(pilot.warnings), (*problem.cautions, *pilot.notes)
        pilot.warnings += problem.cautions
        return self._learned(pilot)

    def sample(self, n: int) -> np.ndarray:
        """Draw nearly independent states from the quasi-stationary law.

        Call `fit` first.

        Parameters
        ----------
        n : int
            The number of states.

        Returns
        -------
        ndarray of shape (n,) or (n, dim)
            The states. Those of a `FiniteChain` are whole numbers, the positions of its rows.

        See Also
        --------
        rarefit.plot.density : Plot their histogram.

        Examples
        --------
        >>> import rarefit as rf
        >>> settled = rf.QuasiStationary(rf.AR1(0.5), inside=(-1.5, 1.5), random_state=0).fit()
        >>> states = settled.sample(1000)
        >>> print(states.shape, abs(states).max() < 1.5)
        (1000,) True
        """
        count = _validation.whole("n", n, 1)
        self._refresh()
        problem = self._bind()
        _validation.sample_size("n", count, problem.space.dim)
        each = math.ceil(count / _SYSTEMS / _lanes(problem))
        key = key_for(resolve_seed(self.random_state), Purpose.SAMPLE)
        systems = self._systems(problem, key, self._solved)
        burn_in = max(self._steps_to_settle(problem), each * self._gap / 4)
        with self._progress("sample") as progress:
            chains = Chains(systems, self._threads(problem), math.inf, progress)
            chains.advance(16, math.ceil(burn_in / 16), "burning in")
            states = chains.advance(each, self._gap).transpose(1, 2, 0, 3)
        return problem.space.as_states(states)[:count].astype(problem.space.dtype)

    def estimate(self, rtol: float = 0.05, *, max_time: float | None = 60) -> Estimate:
        """Estimate the probability of surviving one more step, from the quasi-stationary law.

        For a `JumpProcess` it is that of surviving one more unit of time. Call `fit` first. The
        result is also kept as `result_`.

        Parameters
        ----------
        rtol : float, default=0.05
            The target for the standard error, relative to that probability or to its complement,
            whichever is smaller. For a `JumpProcess` it is relative to
            ``diagnostics["exit_rate"]``.
        max_time : float or None, default=60
            Seconds after which the result so far is returned. None sets no limit.

        Returns
        -------
        Estimate
            The probability of surviving. Its complement is ``diagnostics["exit_probability"]``.

        Warns
        -----
        ConvergenceWarning
            If the result missed `rtol`, or the law had not settled.

        Examples
        --------
        By quadrature, the answer for this chain is 0.839:

        >>> import rarefit as rf
        >>> settled = rf.QuasiStationary(rf.AR1(0.5), inside=(-1.5, 1.5), random_state=0).fit()
        >>> print(f"{settled.estimate(rtol=0.003).value:.2f}")
        0.84
        """
        rtol = _validation.real("rtol", rtol, positive=True)
        seconds = _validation.seconds("max_time", max_time)
        self._refresh()
        problem, seed = self._bind(), resolve_seed(self.random_state)
        context: dict[str, Any] = {"estimator": type(self).__name__, "seed": seed}
        words = Survival(1, inside=self.inside)._in_words(self.model)
        context["event"] = f"from the quasi-stationary law, {words}"
        context |= ways.report(problem.ways)
        if _lasting(problem).known():
            self.result_ = Exact(0.0, "No path of the chain can leave.").result(
                context, self._notes
            )
            return self.result_
        key, lanes = key_for(seed, Purpose.ESTIMATE), _lanes(problem)
        systems = [_Leaving(system, lanes) for system in self._systems(problem, key, self._solved)]
        with self._progress("estimate") as progress:
            chains = Chains(systems, self._threads(problem), seconds, progress)
            rounds = Rounds(chains, math.ceil(self._steps_to_settle(problem) / 64), 32)
            try:
                rounds.run(lambda shares: shares, lambda exits: rtol * min(exits, 1 - exits))
            finally:
                self.result_ = self._result(rounds, rtol, sum(s.steps for s in systems), context)
                if isinstance(problem, Skeleton):
                    self.result_ = _in_unit_time(self.result_, problem.tick)
        return announced(self.result_)

    def _result(self, rounds: Rounds, rtol: float, steps: int, context: dict[str, Any]) -> Estimate:
        exits, error = rounds.mean()
        reasons, known = [*self._failures, *rounds.failed_diagnostics()], 0 < exits < 1
        beyond = max(exits - self._solved.most, self._solved.least - exits)
        if exceeds(beyond, error) and _OFF_ITS_RATES not in reasons:
            reasons.append(_OFF_ITS_RATES)
        if not known or error > rtol * min(exits, 1 - exits):
            reasons.append(
                f"The time limit came before rtol={rtol:g}. Raise max_time; if paths leave very"
                " seldom, estimate that by splitting."
            )
        return Estimate(
            log_value=math.log1p(-exits) if exits < 1 else -math.inf,
            rel_error=error / (1 - exits) if known else math.inf,
            n_replicates=_SYSTEMS,
            n_steps=steps,
            converged=not reasons,
            warnings=(*reasons, *self._notes),
            diagnostics=context
            | {"exit_probability": exits if known else 0.0, "burn_in": self.burn_in_},
        )

    def _steps_to_settle(self, problem: AdditiveFunctional) -> int:
        return round(self.burn_in_ / (problem.tick if isinstance(problem, Skeleton) else 1))

    def _bind(self) -> AdditiveFunctional:
        if not isinstance(self.model, Chain):
            raise TypeError(
                "QuasiStationary needs a chain: model must be a MarkovChain, SDE, FiniteChain,"
                f" JumpProcess or AR1; got {shown(self.model)}."
            )
        checked_recency(self.recency)
        bind = bind_skeleton if self.model._continuous else bind_additive
        problem = bind(self.model, Survival(1, inside=self.inside))
        if problem.space.clock:
            raise ValueError(
                "A timed model has no quasi-stationary law. For its chance of staying inside,"
                " estimate a Survival."
            )
        if not problem.observed(problem.space.x0[None], _core.Token())[0]:
            start = problem.space.as_state(problem.space.x0)
            raise ValueError(f"The model's x0, {shown(start)}, must be inside. Start it there.")
        return problem

    def _threads(self, problem: AdditiveFunctional) -> int:
        return 1 if problem.needs_gil else self._n_threads()

    def _systems(self, problem: AdditiveFunctional, key: Key, solved: Exits) -> list[_core.Rebirth]:
        """A start is forgotten only as a power of time, so a known law is made a long past."""
        functional, recency = problem.core(problem.sides[0]), checked_recency(self.recency)
        starts = np.broadcast_to(problem.space.x0, (_SYSTEMS, 1, problem.space.dim))
        if solved.states is not None:
            shape = _SYSTEMS, _PAST // problem.space.dim
            starts = np.random.default_rng(key).choice(solved.states, shape, p=solved.law)
            recency = 0.0 if _validation.is_auto(self.recency) else recency
        settings = functional, _lanes(problem), recency, problem.space.size
        return [_core.Rebirth(*settings, starts[i], key, i) for i in range(_SYSTEMS)]

    def _settle(self, problem: AdditiveFunctional, pilot: Pilot) -> _Law:
        if (known := _lasting(problem).known()) and known.log_value < 0:
            raise ModelError(
                "No path can stay inside for ever, so there is no quasi-stationary law. Widen"
                " inside."
            )
        pilot.activity = "waiting for the law to settle. The chain may have no quasi-stationary law"
        solved = problem.exits(pilot) if isinstance(problem, Skeleton) else Exits()
        systems, gap, before = self._systems(problem, pilot.key, solved), 1, None
        lanes = _lanes(problem)
        watched = np.unique(np.linspace(0, math.prod(problem.space.shape) - 1, 8).astype(int))
        while True:
            visits, exits = [system.visits for system in systems], sum(s.exits for s in systems)
            states = np.stack([system.advance(64, gap, pilot.token) for system in systems])
            if before is None:
                problem.space.verify(states[:, -1, 0])
            views = np.moveaxis(states[..., watched], 3, 0)
            views = np.concatenate(
                [views, np.abs(views - np.median(views, axis=(1, 2, 3), keepdims=True))]
            )
            now, spreads = views.mean(axis=(2, 3)), views.std(axis=(1, 2, 3))
            tau = max(view[:, :, 0].size / effective_size(view[:, :, 0]) for view in views)
            settled = (
                before is not None and tau < 4 and not any(map(drifts, before, now, spreads / 200))
            )
            law, error = (
                _counted(systems, visits, 64 * gap * lanes) if problem.space.size else (None, None)
            )
            found = _Law(128 * gap, math.ceil(2 * gap * tau), law, error, settled, solved)
            pilot.fallback = found
            spent = 64 * gap * lanes * _SYSTEMS > Budget.of(problem).pilot_steps
            if settled or spent or not pilot.can_spare(pilot.elapsed):
                break
            before, gap = now, 2 * gap
        allowed = 1.2 * solved.most * 64 * gap * lanes * _SYSTEMS  # as exits are correlated
        if exceeds(sum(s.exits for s in systems) - exits - allowed, math.sqrt(allowed + 1)):
            pilot.warnings.append(_OFF_ITS_RATES)
        if not problem.space.size:
            return found
        steps = math.ceil(_COUNTED / _SYSTEMS / lanes / (8 if isinstance(problem, Skeleton) else 1))
        for system in systems:
            system.advance(1, steps // 4, pilot.token)
        visits = [system.visits for system in systems]
        for system in systems:
            system.advance(1, steps, pilot.token)
        law, error = _counted(systems, visits, steps * lanes)
        return found._replace(law=law, error=error)


def _in_unit_time(result: Estimate, tick: float) -> Estimate:
    """From the chance of surviving a `tick`."""
    rate = -result.log_value / tick
    exits = {"exit_rate": rate if rate < math.inf else 0.0, "exit_probability": -math.expm1(-rate)}
    error, diagnostics = result.rel_error / tick, result.diagnostics | exits
    return replace(result, log_value=-rate, rel_error=error, diagnostics=diagnostics)


class _Law(NamedTuple):
    burn_in: int
    spacing: int  # the steps to an independent state
    law: Array | None  # of a finite chain
    error: Array | None
    settled: bool
    solved: Exits


def _counted(systems: list[_core.Rebirth], before: list[Array], steps: int) -> tuple[Array, Array]:
    """The share of the steps since then that each state had, and its standard error."""
    laws = [
        (system.visits - visits) / steps for system, visits in zip(systems, before, strict=True)
    ]
    return np.mean(laws, axis=0), np.std(laws, axis=0, ddof=1) / math.sqrt(_SYSTEMS)


class _Leaving:
    """A system of paths, seen as a chain of the shares of steps that left."""

    def __init__(self, system: _core.Rebirth, lanes: int) -> None:
        self._system, self._lanes, self.steps = system, lanes, 0

    def advance(self, count: int, gap: int, token: _core.Token, /) -> Array:
        exits = [self._system.exits]
        for _ in range(count):
            self._system.advance(1, gap, token)
            exits.append(self._system.exits)
        self.steps += count * gap * self._lanes
        return np.diff(exits) / (gap * self._lanes)


def _pushed_on(problem: AdditiveFunctional, law: Array) -> Array:
    """Where many exact steps take a finite chain's law; they are damped, as it may be periodic."""
    moves, inside = cast(FiniteSpace, problem.space).matrix.T, problem.listed_values()
    for _ in range(int(np.clip(5e7 / moves.nnz, 10, 5000))):
        stepped = inside * (moves @ law)
        law = (law + stepped / max(stepped.sum(), 1e-300)) / 2 + 1e-200 * (stepped > 0)
    return law


def _lanes(problem: AdditiveFunctional) -> int:
    budget = Budget.of(problem)
    return budget.count(min(budget.chains, 512), 2)


def _lasting(problem: AdditiveFunctional) -> AdditiveFunctional:
    """With so many steps that a finite chain must repeat a state."""
    return replace(problem, steps=problem.space.size + 1) if problem.space.size else problem
