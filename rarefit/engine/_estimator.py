"""`fit`, `estimate` and `score`, once for every method."""

from __future__ import annotations

import math
import warnings
from typing import Any, ClassVar, Generic, Self

from sklearn.exceptions import ConvergenceWarning

from rarefit import _validation
from rarefit._errors import AssumptionWarning
from rarefit.engine._driver import Driver, Target
from rarefit.engine._plan import Exact, Pilot, Plan, Problem, run_pilot
from rarefit.engine._runner import Runner, warn_if_slow
from rarefit.engine._streams import Purpose, key_for, resolve_seed
from rarefit.results import Estimate

_SCORE_TARGET = Target(rtol=math.inf, n_replicates=128, max_time=60.0)
_WORST_SCORE = -100.0


class Estimator(Runner, Generic[Problem]):
    """A method supplies `_bind` and `_pilot`, and the Plan that its pilot returns."""

    max_fit_time: float | None

    # The fitted attributes, as they stand when there is nothing to learn.
    _unlearned: ClassVar[dict[str, Any]] = {}

    def _bind(self) -> tuple[Problem | Exact, dict[str, str]]:
        """Check the parameters and make the pointers. Also says what would not compile, and why."""
        raise NotImplementedError

    def _pilot(self, problem: Problem, pilot: Pilot) -> Plan[Problem] | Exact:
        raise NotImplementedError

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Compile the model, and run the pilot that learns the tuning. `X` and `y` are ignored."""
        max_time = _validation.seconds("max_fit_time", self.max_fit_time)
        seed = resolve_seed(self.random_state)
        progress = self._progress("fit")
        self._n_threads()
        problem, uncompiled = self._bind()
        warn_if_slow(uncompiled)

        plan: Plan[Problem] | Exact
        if isinstance(problem, Exact):
            plan, fitted, said, notes, steps = problem, {}, [], [], 0.0
        else:
            bound, key = problem, key_for(seed, Purpose.PILOT)
            plan, pilot = run_pilot(lambda p: self._pilot(bound, p), key, max_time, progress)
            fitted = {} if isinstance(plan, Exact) else plan.fitted()
            said, notes, steps = pilot.warnings, pilot.notes, pilot.steps

        self.__dict__.pop("result_", None)
        self.__dict__.update(self._unlearned | fitted)
        self.n_pilot_steps_ = int(steps)
        self._plan, self._notes, self._seed = plan, (*said, *notes), seed
        self._fitted_to = self._fingerprint()
        for message in said:
            warnings.warn(message, AssumptionWarning, stacklevel=2)
        return self

    def estimate(
        self, rtol: float = 0.05, *, n_replicates: int | None = None, max_time: float | None = 60
    ) -> Estimate:
        """Run replicates that are independent of the pilot, and return the estimate.

        If the model, the event or the tuning has changed since `fit`, this fits again first. The
        result is also kept as `result_`; after Ctrl-C or an error, that holds the estimate so far.

        Parameters
        ----------
        rtol : float
            Stop once the relative standard error is at most this, and can be trusted.
        n_replicates : int, optional
            Run exactly so many instead. `rtol` then only decides `converged`.
        max_time : float or None
            Seconds after which the result so far is returned, with a ConvergenceWarning.
        """
        target = Target(
            _validation.real("rtol", rtol, positive=True),
            None if n_replicates is None else _validation.whole("n_replicates", n_replicates, 1),
            _validation.seconds("max_time", max_time),
        )
        self._refresh()
        seed = resolve_seed(self.random_state)
        context = {"estimator": type(self).__name__, "seed": seed}
        if isinstance(self._plan, Exact):
            self.result_ = _exact(self._plan, context)
            return self.result_

        driver = self._driver(self._plan, seed, Purpose.ESTIMATE, target)
        n_threads, progress = self._n_threads(), self._progress("estimate")
        context["pilot_steps"] = self.n_pilot_steps_
        try:
            driver.run(n_threads, progress)
        except BaseException as error:
            self.result_ = vars(error)["result"] = driver.result(self._notes, context)
            error.add_note(
                "The estimate so far is this error's `result`, and the estimator's `result_`."
            )
            raise
        self.result_ = driver.result(self._notes, context)
        if alarms := driver.alarms():
            warnings.warn(" ".join(alarms), ConvergenceWarning, stacklevel=2)
        return self.result_

    def score(self, X: Any = None, y: Any = None) -> float:
        """-log10(relative variance x model steps) of a short fresh run; higher is better.

        A fitted estimator always gives the same score. A run without a hit scores -100, and an
        answer known exactly scores 0. `X` and `y` are ignored.
        """
        self._refresh()
        if isinstance(self._plan, Exact):
            return 0.0
        driver = self._driver(self._plan, self._seed, Purpose.SCORE, _SCORE_TARGET)
        driver.run(self._n_threads(), self._progress("score"))
        result = driver.result((), {})
        if math.isinf(result.rel_error):
            return _WORST_SCORE
        return -math.log10(result.rel_error**2 * max(result.n_steps, 1))

    def _driver(
        self, plan: Plan[Problem], seed: int, purpose: Purpose, target: Target
    ) -> Driver[Problem]:
        problem, _ = self._bind()
        if isinstance(problem, Exact):
            raise RuntimeError("The model has changed since fit; call fit again.")
        return Driver(plan, problem, key_for(seed, purpose), target)


def _exact(answer: Exact, context: dict[str, Any]) -> Estimate:
    return Estimate(
        log_value=answer.log_value,
        rel_error=0.0,
        n_replicates=0,
        n_steps=0,
        converged=True,
        diagnostics=context | {"exact": answer.reason},
    )
