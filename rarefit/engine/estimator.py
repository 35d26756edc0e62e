"""`fit`, `estimate` and `score`, once for every method."""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from typing import Any, ClassVar, Generic, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rarefit._compile import ways
from rarefit._compile.fingerprint import changed_parameters
from rarefit._errors import warn
from rarefit._laws.adapters import with_parameters
from rarefit._problems.base import Exact
from rarefit.results import Estimate
from .checkpoints import resume
from .checkpoints.file import CheckpointFile, Identity
from .checkpoints.review import Review
from .checkpoints.saved import Saved
from .driver import Driver, Target
from .executors.remote import Job, Workers, workers_for
from .executors.replicates import Executor, executor_for
from .pilot import Pilot
from .pilot.budget import fit_to_speed
from .plan import Plan, ProblemT
from .runner import RUNNING, Runner
from .streams import Purpose, key_for, resolve_seed

_WORST_SCORE = -100.0
_UNTRUSTED_PENALTY = 20.0
TRUSTED_SCORE = -15.0  # a score that is lower has paid that penalty
_SHORT = Target(rtol=math.inf, n_replicates=128, max_time=60.0)


class Estimator(Runner, Generic[ProblemT]):
    """A method supplies `_bind` and `_pilot`, and the Plan that its pilot returns."""

    # The fitted attributes, as they stand when there is nothing to learn.
    _unlearned: ClassVar[dict[str, Any]] = {}
    _tied: ClassVar[tuple[str, ...]] = ()  # parameters whose values suit one threshold only
    _solves = False  # whether an answer that can be computed takes the place of a run

    def __init__(self, model: Any, event: Any, max_fit_time: float | None, *running: Any) -> None:
        super().__init__(*running)
        self.model, self.event, self.max_fit_time = model, event, max_fit_time

    def _bind(self) -> ProblemT:
        """Check the parameters and make the pointers."""
        raise NotImplementedError

    def _pilot(self, problem: ProblemT, pilot: Pilot) -> Plan[ProblemT] | Exact:
        raise NotImplementedError

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Compile the model, and run the pilot that learns the tuning.

        The pilot is a short trial run. Its paths are never part of an estimate. What it learned is
        kept in the attributes whose names end in an underscore.

        Parameters
        ----------
        X, y : None, optional
            Ignored. They are there for scikit-learn's tools.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ModelError
            If the model fails or cannot serve the event, or if `max_fit_time` runs out before the
            pilot has any tuning.

        Warns
        -----
        AssumptionWarning
            If the problem is ill suited to the method or to your tuning, or an input can be read in
            two ways.
        PerformanceWarning
            If a function could not be compiled.

        Examples
        --------
        Every estimator is fitted in the same way:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> estimator.fit().scheme_
        'retilt'
        """
        return self._fit(resolve_seed(self.random_state))

    def _fit(self, seed: int) -> Self:
        known = (problem := self._bind()).known()
        workers = self._workers(problem)

        def learn(pilot: Pilot) -> Plan[ProblemT] | Exact:
            pilot.warnings += problem.cautions
            pilot.workers = workers
            fit_to_speed(problem, pilot)
            pilot.solution = known or problem.solved(pilot, quick=not self._solves)
            return known or (self._solves and pilot.solution) or self._pilot(problem, pilot)

        plan, pilot = self._learn(learn, seed, problem.uncompiled)
        pilot.warnings += [text for text in problem.cautions if text not in pilot.warnings]
        self._solution, self._functions = pilot.solution, ways.report(problem.ways)
        self.__dict__.pop("result_", None)
        self.__dict__.update(self._unlearned | ({} if isinstance(plan, Exact) else plan.fitted()))
        self.n_pilot_steps_ = int(pilot.steps)
        self._plan, self._notes, self._seed = plan, (*pilot.warnings, *pilot.notes), seed
        return self._learned(pilot)

    def estimate(
        self,
        rtol: float = 0.05,
        *,
        n_replicates: int | None = None,
        max_time: float | None = 60,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Estimate:
        """Estimate the probability of the event, from independent replicates.

        Call `fit` first. If the model, the event or the tuning has changed since then, this fits
        again. The result is also kept as `result_`. After Ctrl-C or an error, that holds the
        estimate so far.

        Parameters
        ----------
        rtol : float, default=0.05
            Run until the relative standard error is at most this, and can be trusted. A run that
            is cheap beside its pilot goes a little further, to measure its error better.
        n_replicates : int, optional
            Run exactly this many replicates instead. `rtol` then only decides `converged`.
        max_time : float or None, default=60
            Seconds after which the result so far is returned. None sets no limit.
        checkpoint : str or path-like, optional
            A file in which the run is saved as it goes. If it exists, the run goes on from it.

        Returns
        -------
        Estimate
            The probability and its error. Check `converged` before you use it.

        Raises
        ------
        ModelError
            If a function of the model raises or returns NaN.
        CheckpointError
            If `checkpoint` is damaged, too new, or of another problem.

        Warns
        -----
        ConvergenceWarning
            If `max_time` came before `rtol`, or the error bar is not trusted.

        See Also
        --------
        rarefit.estimate : Choose an estimator, fit it and estimate, in one call.

        Examples
        --------
        Every estimator runs in the same way:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> result = estimator.fit().estimate(rtol=0.01)
        >>> print(f"{result:.0e}, exactly {stats.norm(scale=10).sf(50):.2e}")
        3e-07, exactly 2.87e-07
        >>> estimator.estimate(n_replicates=200).n_replicates
        200
        """
        target = Target.checked(rtol, max_time, n_replicates)
        file = None if checkpoint is None else CheckpointFile(checkpoint)
        self._refresh()
        seed = resolve_seed(self.random_state)
        identity = self._identity() if file else None
        saved = self._opened(file, identity, seed, target) if file and identity else None
        seed = saved.seed if saved else seed
        if isinstance(self._plan, Exact):
            self.result_ = self._plan.result(self._context(seed), self._notes)
            return self.result_

        problem, context = self._bind(), self._context(seed)
        if not problem.needs_gil:  # steps through Python are dear, and users count them
            target = replace(target, spare_steps=self.n_pilot_steps_)
        executor = self._executor(self._plan, problem, target)
        report = partial(Driver.result, notes=self._notes, context=context)
        keeper = None
        if file and identity and saved:
            same = resume.continues(saved, executor.kernel, target.max_time)
            plan = self._plan
            fresh = cache(lambda: self._short_run(plan, "estimate").verdict())
            review = Review(file, saved, same, fresh, self._solution)
            if (outcome := review.outcome(target, context, problem.cautions)) is not None:
                self.result_ = outcome
                return outcome
            saved = review.resumed()
            report = partial(report, notes=self._notes + saved.notes)
            driver = Driver(self._plan, executor, resume.key_of(saved), target, saved.start)
            keeper = resume.Keeper(
                file, identity, saved, driver, lambda state: report(driver, state=state)
            )
        else:
            driver = Driver(self._plan, executor, key_for(seed, Purpose.ESTIMATE), target)
        try:
            self._drive(driver, report, keeper.poll if keeper else lambda: None)
            self.result_ = report(driver)
        finally:
            if keeper:
                keeper.finish()
        if alarms := driver.alarms():
            warn(" ".join(alarms), ConvergenceWarning)
        return self.result_

    def score(self, X: Any = None, y: Any = None) -> float:
        """Rate how cheap the fitted tuning is; higher is better.

        The score is ``-log10(relative variance * model steps)`` of a short fresh run, so one point
        more is ten times cheaper. It counts steps and not seconds, so a fitted estimator always
        gives the same score. Call `fit` first.

        Parameters
        ----------
        X, y : None, optional
            Ignored. They are there for scikit-learn's tools.

        Returns
        -------
        float
            The score. A run without a hit scores -100, and an exact answer 0. A run whose error bar
            is not trusted loses 20.

        See Also
        --------
        rarefit.tune : Search for the setting with the best score.

        Examples
        --------
        Steps with mean 0.5 reach this threshold on average, so that tilt beats a weaker one:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk, event = stats.norm(), rf.SumTail(100, above=50)
        >>> good = rf.ConditionedIS(walk, event, tilt=0.5, random_state=0).fit()
        >>> weak = rf.ConditionedIS(walk, event, tilt=0.3, random_state=0).fit()
        >>> good.score() > weak.score()
        True
        """
        self._refresh()
        if isinstance(self._plan, Exact):
            return 0.0
        verdict = self._short_run(self._plan, "score").verdict()
        if math.isinf(verdict.error):
            return _WORST_SCORE
        # A tuning that misses part of the event can look the most precise of all.
        failures = verdict.general_failures() or self._plan.failed_diagnostics(verdict.own)
        cost = verdict.error**2 * max(verdict.tally.steps, 1)
        return -math.log10(cost) - _UNTRUSTED_PENALTY * bool(failures)

    def set_params(self, **params: Any) -> Self:
        """Set parameters of the estimator, its model or its event, as in scikit-learn.

        Parameters
        ----------
        **params : dict
            New values, by name. A nested name such as ``event__level`` or ``model__rho`` reaches
            into the event or the model. That also serves a SciPy distribution, as in
            ``model__scale``.

        Returns
        -------
        self
            The estimator. If it was fitted, its next `estimate` fits it again.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50))
        >>> estimator = estimator.set_params(event__above=100, model__scale=2)
        >>> print(estimator.event.above, estimator.model.std())
        100 2.0
        """
        model = params.get("model", self.model)
        nested = {name: params[name] for name in params if name.startswith("model__")}
        if nested and not hasattr(model, "set_params"):
            params = {name: params[name] for name in params if name not in nested}
            values = {name.removeprefix("model__"): value for name, value in nested.items()}
            params["model"] = with_parameters(model, values)
        return super().set_params(**params)  # type: ignore[no-any-return]

    def _estimate_points(
        self, plan: Plan[ProblemT], problem: ProblemT, target: Target, found: list[Estimate]
    ) -> None:
        """Adds to `found` those of a plan derived from the fitted one, even after Ctrl-C."""
        seed = resolve_seed(self.random_state)
        executor, context = self._executor(plan, problem, target), self._context(seed)
        driver = Driver(plan, executor, key_for(seed, Purpose.ESTIMATE), target)
        try:
            self._drive(driver, partial(Driver.result, notes=self._notes, context=context))
        finally:
            found += driver.points(self._notes, context)

    def _drive(
        self,
        driver: Driver,
        report: Callable[[Driver], Estimate],
        on_poll: Callable[[], None] = lambda: None,
    ) -> None:
        driver.solution = self._solution
        try:
            driver.run(self._progress("estimate"), on_poll)
        except BaseException as error:
            self.result_ = vars(error)["result"] = report(driver)
            error.add_note(
                "The estimate so far is this error's `result`, and the estimator's `result_`."
            )
            raise
        driver.warn_if_not_spread()

    def _short_run(self, plan: Plan[ProblemT], action: str) -> Driver:
        executor = self._executor(plan, self._bind(), _SHORT)
        driver = Driver(plan, executor, key_for(self._seed, Purpose.SCORE), _SHORT)
        driver.run(self._progress(action))
        return driver

    def _context(self, seed: int) -> dict[str, Any]:
        context = {"estimator": type(self).__name__, "event": self.event._in_words(self.model)}
        return context | {"seed": seed, "pilot_steps": self.n_pilot_steps_} | self._functions

    def _executor(self, plan: Plan[ProblemT], problem: ProblemT, target: Target) -> Executor:
        kernel, n_jobs = plan.kernel(problem), self._n_threads()
        return executor_for(Job(self, plan), kernel, problem.needs_gil, n_jobs, target.max_time)

    def _workers(self, problem: ProblemT) -> Workers | None:
        """For a pilot. The run that follows it tells the user if they cannot be had."""
        workers = workers_for(True, self._n_threads()) if problem.needs_gil else None
        return None if isinstance(workers, str) else workers

    def _why_this_tuning(self) -> str:
        """Ends the reason that `rarefit.estimate` gives."""
        return ""

    def _data(self) -> Any:
        """What `fit` was given, if the estimate depends on it."""
        return None

    def _identity(self) -> Identity:
        """All that the answer and the method depend on."""
        elsewhere = *RUNNING, "model", "event"
        tuning = tuple(item for item in changed_parameters(self) if item[0] not in elsewhere)
        parts = {"model": self.model, "event": self.event, "tuning": tuning, "data": self._data()}
        return Identity(type(self).__name__, parts)

    def _opened(self, file: CheckpointFile, identity: Identity, seed: int, target: Target) -> Saved:
        """What the file holds, with this estimator fitted as it was then. A new file is made."""
        exact = isinstance(self._plan, Exact) and self._plan.result(self._context(seed))
        new = Saved(identity.digests, self._seed, seed, exact or Estimate._unknown())
        pinned = isinstance(self.random_state, numbers.Integral | np.random.SeedSequence)
        saved = resume.opened(file, identity, new, pinned, target)
        if saved.pilot_seed != self._seed:
            self._fit(saved.pilot_seed)
        return saved
