"""Multilevel splitting, for the chance of reaching a level."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from numpy.typing import ArrayLike

from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import JumpPassage
from rarefit.engine.pilot import Budget, Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.dispatch import row_for
from rarefit.estimators.equilibrium.tasks import explore_passage
from .base import Splitter
from .jumps import check_for_jumps, plan_jumps
from .pilot import Start, needs_committor, plan_splitting
from .survey import plan_by_importance


class MultilevelSplitting(Splitter):
    """The probability of a `Hitting` event, by copying the paths that make progress towards it.

    The estimate is unbiased for any tuning; the tuning only decides its cost.

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, JumpProcess, AR1 or Franzke
    event : Hitting
    levels : int, sequence of floats or "auto"
        The number of levels between the start and the target, or their values of `importance`.
    splits : float, sequence of floats or "auto"
        The copies made of a path at every level, or at each.
    importance : callable, "observable" or "auto"
        A function of the state that rises with the chance of success. "observable" is the event's
        `of`, and "auto" is the learned committor where that is cheaper.
    scheme : {"auto", "windows", "effort", "fixed"}
        Weight windows, fixed effort, or fixed splitting factors. "auto" takes the cheapest.
    guide : bool or "auto"
        Whether to twist the noise towards the target, and weigh the paths to make up for it.
        "auto" learns a twist, and keeps it only if it lowers the cost. A FiniteChain's paths are
        guided by its exact chance of success.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    levels_, splits_ : ndarray
        The levels, and the factor by which a path's weight falls at each.
    scheme_ : str
    guide_ : bool
    n_pilot_steps_ : int
    result_
    """

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        levels: int | ArrayLike | str = "auto",
        splits: float | ArrayLike | str = "auto",
        importance: Callable[..., Any] | ArrayLike | str = "auto",
        scheme: str = "auto",
        guide: bool | str | None = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)
        self.levels = levels
        self.splits = splits
        self.importance = importance
        self.scheme = scheme
        self.guide = guide

    def _bind(self) -> FirstPassage:
        row = row_for(self.model, self.event, "MultilevelSplitting")
        problem = cast(FirstPassage, row.bind(self.model, self.event, self.importance))
        settings = self._settings(problem)
        if isinstance(problem, JumpPassage):
            check_for_jumps(settings)
        return problem

    def _pilot(self, problem: FirstPassage, pilot: Pilot) -> Plan[FirstPassage] | Exact:
        if isinstance(problem, JumpPassage):
            return plan_jumps(problem, self._settings(problem), None, self._solves, pilot)
        if solved := self._solved_guide(problem, pilot):
            return solved
        settings = self._settings(problem)
        life, hits = problem.plain_paths(count := min(64, Budget.of(problem).paths), pilot)
        wanted = needs_committor(problem, settings, hits / count)
        start = Start(explore_passage(problem, life, pilot) if wanted else None, hits / count, life)
        plain = partial(plan_by_importance, problem, settings, pilot, life)
        return plan_splitting(problem, settings, start, plain, pilot, self._solves)
