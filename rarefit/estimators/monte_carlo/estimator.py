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
    """Direct simulation: the baseline, and the right tool when the event is not rare.

    Parameters
    ----------
    model : a chain; the distribution of a SumTail's steps; or an Exceedance's random vector
    event : Exceedance, Hitting, StationaryTail, SumTail or Survival
    burn_in : int or "auto"
        For a StationaryTail, the steps that each replicate discards; for a JumpProcess, a time.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    burn_in_ : int or None
    n_pilot_steps_ : int
    result_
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
