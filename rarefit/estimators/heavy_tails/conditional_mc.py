"""Conditional Monte Carlo for sums of heavy-tailed steps."""

from __future__ import annotations

from typing import Any

from rarefit._problems.base import Exact
from rarefit._problems.sums import IndependentSum
from rarefit.engine.pilot.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.heavy_tails.jumps import plan_jumps
from rarefit.estimators.heavy_tails.sides import bind_plain


class ConditionalMC(TailEstimator[IndependentSum]):
    """The probability of a `SumTail` of heavy-tailed steps, by Asmussen and Kroese's estimator.

    The largest step is never drawn: each path scores the chance that it is large enough. Paths are
    stratified by the count and by the second largest step.

    Parameters
    ----------
    model : SciPy distribution
        The law of a step: continuous or discrete, frozen or new-style, of either sign.
    event : SumTail
        Upper, lower or two-sided, with a fixed or a random `n`, and without `outer`.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    result_
    """

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.model = model
        self.event = event
        self.max_fit_time = max_fit_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _bind(self) -> IndependentSum:
        return bind_plain("ConditionalMC", self.model, self.event)

    def _pilot(self, problem: IndependentSum, pilot: Pilot) -> Plan[IndependentSum] | Exact:
        return plan_jumps(problem, pilot)
