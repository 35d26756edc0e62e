"""Plain Monte Carlo."""

from typing import Any, ClassVar

from rarefit import _words
from rarefit._problems.base import Problem
from rarefit._problems.jumps import JumpPassage
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.dispatch import row_for
from rarefit.estimators.equilibrium.burn_in import check_burn_in
from rarefit.estimators.jumps.long_run import check_burn_time
from .jumps import plan_plain_jumps
from .plans import plan_plain


class MonteCarlo(TailEstimator[Any]):
    """Plain Monte Carlo, which simulates the model as it is and counts the hits.

    It serves every model and event, but needs about ``1 / (p * rtol**2)`` paths for a probability
    p. Use it when the event is not rare, or to check another estimator at a lower level. Without a
    hit the result is unknown, and not 0.

    Parameters
    ----------
    model : chain, SciPy distribution, list of distributions or Joint
        A chain, the law of the steps of a `SumTail`, or the inputs of an `Exceedance`.
    event : Exceedance, Hitting, StationaryTail, SumTail or Survival
        What the probability is of.
    burn_in : int, float or "auto", default="auto"
        For a `StationaryTail`, the steps that each replicate discards; for a `JumpProcess`, a time.
        "auto" measures how long the chain takes to forget its start.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    burn_in_ : int, float or None
        The burn-in that is used, for a `StationaryTail`.
    n_pilot_steps_, result_

    See Also
    --------
    rarefit.estimate : Chooses a method that suits a rare event.
    rarefit.compare : Check another estimator against this one.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> plain = rf.MonteCarlo(rf.AR1(0.6, sigma=0.8), rf.StationaryTail(3), random_state=0).fit()
    >>> print(f"{plain.estimate(rtol=0.01):.0e}, exactly {stats.norm.sf(3):.2e}")
    1e-03, exactly 1.35e-03
    """

    _unlearned: ClassVar[dict[str, Any]] = {"burn_in_": None}
    _last_resort = False  # whether the other methods were tried, and could not serve
    _equilibrium: Any = None  # that one of them found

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
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)
        self.burn_in = burn_in

    def _shared_run(self) -> dict[str, Any] | None:
        return None if self.event._kind() == "survival" or _words.is_continuous(self.model) else {}

    def _bind(self) -> Problem:
        row = row_for(self.model, self.event)
        self._burn_in()
        return row.bind(self.model, self.event)

    def _pilot(self, problem: Problem, pilot: Pilot) -> Plan[Any]:
        better = "" if self._last_resort else row_for(self.model, self.event).better
        plan = plan_plain_jumps if isinstance(problem, JumpPassage) else plan_plain
        return plan(problem, better, self._equilibrium or self._burn_in(), pilot)  # type: ignore[arg-type]

    def _burn_in(self) -> float | None:
        return (check_burn_time if _words.is_continuous(self.model) else check_burn_in)(
            self.burn_in
        )
