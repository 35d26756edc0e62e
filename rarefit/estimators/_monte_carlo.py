"""Plain Monte Carlo."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from rarefit.engine._plan import Exact, Pilot, Plan
from rarefit.engine._tally import Tally
from rarefit.estimators import _course
from rarefit.estimators._course import Course
from rarefit.estimators._equilibrium import Equilibrium, LongRun, check_burn_in, find_equilibrium
from rarefit.estimators._pairs import check_pair
from rarefit.estimators._plain import PlainPaths, plain_advice
from rarefit.estimators._plain_sums import PlainSums
from rarefit.estimators._questions._base import TailEstimator
from rarefit.estimators._regenerative._walk import Walk, bind_walk, known_walk
from rarefit.estimators._splitting._climb import plain_path_steps
from rarefit.estimators._sums import Sum, bind_sum, known_sum
from rarefit.events import Hitting, StationaryTail, SumTail, Survival


class MonteCarlo(TailEstimator[Any]):
    """Direct simulation: the baseline, and the right tool when the event is not rare.

    Parameters
    ----------
    model : a chain, or for a SumTail also a SciPy distribution of independent steps
    event : Hitting, StationaryTail, SumTail or Survival
    burn_in : int or "auto"
        For a StationaryTail, the steps that each replicate discards.
    max_fit_time : float or None
        Seconds after which `fit` gives up and says why.
    n_jobs : int, optional
        Threads; -1 for one a core. The result does not depend on it.
    random_state : int, Generator, RandomState or SeedSequence, optional
    verbose : bool or "auto"
        Show a progress bar; "auto" does for long runs in a terminal or a notebook.

    Attributes
    ----------
    burn_in_ : int or None
    n_pilot_steps_ : int
    result_ : Estimate
        From the last call of `estimate`, even an interrupted one.
    """

    _unlearned: ClassVar[dict[str, Any]] = {"burn_in_": None}

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        burn_in: int | str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.model = model
        self.event = event
        self.burn_in = burn_in
        self.max_fit_time = max_fit_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _shared_run(self) -> dict[str, Any] | None:
        return None if isinstance(self.event, Survival) else {}

    def _bind(self) -> tuple[Course | Sum | Walk | Exact, dict[str, str]]:
        check_pair("MonteCarlo", self.model, self.event)
        check_burn_in(self.burn_in)
        if isinstance(self.event, SumTail):
            problem = bind_sum(self.model, self.event)
            return known_sum(problem) or problem, problem.uncompiled
        if isinstance(self.event, Survival):
            walk = bind_walk(self.model, self.event)
            return known_walk(walk) or walk, walk.space.uncompiled
        stationary = isinstance(self.event, StationaryTail)
        bind = _course.stationary_course if stationary else _course.hitting_course
        course = bind(self.model, self.event)
        return _course.known_answer(
            course, stationary=stationary
        ) or course, course.space.uncompiled

    def _pilot(self, problem: Course | Sum | Walk, pilot: Pilot) -> Plan[Any]:
        if isinstance(problem, Sum):
            return PlainSums.sized(problem)
        pace = problem.pace
        if isinstance(problem, Walk):
            paths = max(pace.replicate_steps / 50 / problem.steps, 32)
            return _Survivors(math.ceil(paths), "RegenerativeLD")
        if isinstance(self.event, Hitting):
            paths = pace.replicate_steps / 20 / plain_path_steps(problem, pilot)
            return _Paths(math.ceil(max(paths, pace.paths / 32)), "MultilevelSplitting")
        equilibrium, _ = find_equilibrium(problem, check_burn_in(self.burn_in), pilot)
        burn_in, affordable = equilibrium.burn_in, pace.replicate_steps / pace.chains
        if self.burn_in == "auto" and 8 * burn_in < affordable:
            burn_in *= 2  # the starts hold no state from the far tail, which takes a while to reach
        length = float(np.clip(affordable, 2 * burn_in, 16 * burn_in))
        run = LongRun.sized(problem, pace.replicate_steps / 32, length)
        return _Occupancy(replace(equilibrium, burn_in=burn_in), run)


class _Paths(PlainPaths[Course]):
    def kernel(self, problem: Course) -> _core.Kernel:
        start, thresholds = problem.start(), self.thresholds
        no_levels = _core.Ladder(start.scores)
        return _core.SplittingKernel(
            problem.core(), start, no_levels, [-math.inf], [self.paths], thresholds
        )


class _Survivors(PlainPaths[Walk]):
    def kernel(self, problem: Walk) -> _core.Kernel:
        task = problem.task(problem.sides[0])
        return _core.PathsKernel([_core.PathSettings(task, _core.Proposal(), None, [], self.paths)])


@dataclass(frozen=True)
class _Occupancy(Plan[Course]):
    equilibrium: Equilibrium
    run: LongRun
    thresholds: Array = field(default_factory=lambda: np.empty(0))

    def kernel(self, problem: Course) -> _core.Kernel:
        return _core.OccupancyKernel(
            problem.core(), self.equilibrium.core(self.run), self.thresholds
        )

    def n_points(self) -> int:
        return len(self.thresholds)

    def with_thresholds(self, problem: Course, thresholds: Array) -> _Occupancy:
        return replace(self, thresholds=problem.as_targets(thresholds))

    def trials(self) -> float:
        return self.run.watched / max(self.equilibrium.burn_in, 1)

    def fitted(self) -> dict[str, Any]:
        return {"burn_in_": self.equilibrium.burn_in}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {"burn_in": self.equilibrium.burn_in}

    def doubts(self, tally: Tally) -> list[str]:
        if self.equilibrium.trusted and self.equilibrium.lingers:
            return ["The chain is metastable, and seldom visits a well. Use CycleSplitting."]
        return self.equilibrium.doubts()

    def advice(self, tally: Tally) -> list[str]:
        return plain_advice(tally, None, "CycleSplitting")
