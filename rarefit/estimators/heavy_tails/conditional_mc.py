"""Conditional Monte Carlo for sums of heavy-tailed steps."""

from typing import Any

from rarefit._problems.base import Exact
from rarefit._problems.sums import IndependentSum
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.base import TailEstimator
from .jumps import plan_jumps
from .sides import bind_plain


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
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)

    def _bind(self) -> IndependentSum:
        return bind_plain("ConditionalMC", self.model, self.event)

    def _pilot(self, problem: IndependentSum, pilot: Pilot) -> Plan[IndependentSum] | Exact:
        return plan_jumps(problem, pilot)
