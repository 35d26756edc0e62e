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
    """Conditional Monte Carlo, for a `SumTail` of independent steps with heavy tails.

    Such a sum is usually large because one step is. That step is never drawn: each path scores the
    chance that it is large enough, given the others. Paths are stratified by the number of steps
    and by the second largest step. There is nothing to tune.

    The estimator is that of Asmussen and Kroese (2006).

    Parameters
    ----------
    model : SciPy distribution
        The law of a step: continuous or discrete, frozen or new-style, of either sign.
    event : SumTail
        Upper, lower or two-sided, with a fixed or a random `n`, and without `outer`.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    n_pilot_steps_, result_

    See Also
    --------
    ConditionedIS : For steps with light tails.
    GibbsZeroVariance : Draws the steps given the event.

    Examples
    --------
    A sum of ten Cauchy steps is a Cauchy variable ten times as wide:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.ConditionalMC(stats.cauchy(), rf.SumTail(10, above=1e6), random_state=0)
    >>> result = estimator.fit().estimate(rtol=0.01)
    >>> print(f"{result:.0e}, exactly {stats.cauchy(scale=10).sf(1e6):.2e}")
    3e-06, exactly 3.18e-06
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
