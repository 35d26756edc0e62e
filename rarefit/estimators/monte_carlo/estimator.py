"""Plain Monte Carlo."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from rarefit import _core
from rarefit._problems.additive import AdditiveFunctional, bind_additive, known_additive
from rarefit._problems.first_passage import (
    FirstPassage,
    bind_hitting,
    bind_stationary,
    known_answer,
)
from rarefit._problems.sums import Sum, bind_sum, known_sum
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.plan import Exact, Pilot, Plan
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.dispatch import check_pair
from rarefit.estimators.equilibrium.burn_in import (
    Equilibrium,
    LongRun,
    check_burn_in,
    find_equilibrium,
)
from rarefit.estimators.monte_carlo.plans import PlainPaths, plain_advice
from rarefit.estimators.monte_carlo.sums import PlainSums
from rarefit.estimators.splitting.climb import plain_path_steps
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

    def _bind(self) -> tuple[FirstPassage | Sum | AdditiveFunctional | Exact, dict[str, str]]:
        check_pair("MonteCarlo", self.model, self.event)
        check_burn_in(self.burn_in)
        if isinstance(self.event, SumTail):
            problem = bind_sum(self.model, self.event)
            return known_sum(problem) or problem, problem.uncompiled
        if isinstance(self.event, Survival):
            alive = bind_additive(self.model, self.event)
            return known_additive(alive) or alive, alive.space.uncompiled
        stationary = isinstance(self.event, StationaryTail)
        bind = bind_stationary if stationary else bind_hitting
        passage = bind(self.model, self.event)
        return known_answer(passage, stationary=stationary) or passage, passage.space.uncompiled

    def _pilot(self, problem: FirstPassage | Sum | AdditiveFunctional, pilot: Pilot) -> Plan[Any]:
        if isinstance(problem, Sum):
            return PlainSums.sized(problem)
        pace = problem.pace
        if isinstance(problem, AdditiveFunctional):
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


class _Paths(PlainPaths[FirstPassage]):
    def kernel(self, problem: FirstPassage) -> _core.Kernel:
        start, thresholds = problem.start(), self.thresholds
        no_levels = _core.Ladder(start.scores)
        return _core.SplittingKernel(
            problem.core(), start, no_levels, [-math.inf], [self.paths], thresholds
        )


class _Survivors(PlainPaths[AdditiveFunctional]):
    def kernel(self, problem: AdditiveFunctional) -> _core.Kernel:
        functional = problem.core(problem.sides[0])
        return _core.SmcKernel(
            [_core.SmcSettings(functional, _core.Proposal(), None, [], self.paths)]
        )


@dataclass(frozen=True)
class _Occupancy(Plan[FirstPassage]):
    equilibrium: Equilibrium
    run: LongRun
    thresholds: Array = field(default_factory=lambda: np.empty(0))

    def kernel(self, problem: FirstPassage) -> _core.Kernel:
        return _core.OccupancyKernel(
            problem.core(), self.equilibrium.core(self.run), self.thresholds
        )

    def n_points(self) -> int:
        return len(self.thresholds)

    def with_thresholds(self, problem: FirstPassage, thresholds: Array) -> _Occupancy:
        return replace(self, thresholds=problem.as_targets(thresholds))

    def trials(self) -> float:
        return self.run.watched / max(self.equilibrium.burn_in, 1)

    def fitted(self) -> dict[str, Any]:
        return {"burn_in_": self.equilibrium.burn_in}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {"burn_in": self.equilibrium.burn_in}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if self.equilibrium.trusted and self.equilibrium.lingers:
            return ["The chain is metastable, and seldom visits a well. Use CycleSplitting."]
        return self.equilibrium.failed_diagnostics()

    def advice(self, tally: Tally) -> list[str]:
        return plain_advice(tally, None, "CycleSplitting")
