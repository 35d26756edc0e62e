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
from .by_noise import NoisePlan
from .jumps import check_for_jumps, plan_jumps
from .pilot import Start, needs_committor, plan_splitting
from .survey import plan_by_importance


class MultilevelSplitting(Splitter):
    """Multilevel splitting, for a `Hitting` event.

    Levels lie between the start and the target. A path that reaches one is replaced by copies that
    share its weight, so that the work goes to paths that make progress. A replicate is the total
    weight that reaches the target. The estimate is unbiased for any tuning; the tuning decides its
    cost.

    A route to the target that the pilot's search misses leaves the answer too low, without a
    warning. Splitting is due to Kahn and Harris (1951).

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, JumpProcess, AR1 or Franzke
        The chain.
    event : Hitting
        The target, and when a path stops.
    levels : int, array-like or "auto", default="auto"
        The number of levels between the start and the target, or their values of `importance`.
    splits : float, array-like or "auto", default="auto"
        The copies made of a path at every level, or a number for each of the given `levels`. They
        need not be whole.
    importance : callable, array-like, "observable" or "auto", default="auto"
        A function of the state that rises with the chance of success, or a value for each state of
        a `FiniteChain`. "observable" is the event's `of`. "auto" learns that chance, the committor,
        and uses it where that is cheaper.
    scheme : {"auto", "windows", "effort", "fixed"}, default="auto"
        Weight windows, a fixed number of paths at each level, or a fixed number of copies. "auto"
        takes the cheapest in a short trial.
    guide : bool or "auto", default="auto"
        Whether to twist the noise towards the target, and weight the paths to make up for it.
        "auto" learns a twist, and keeps it unless unguided paths are cheaper. The paths of a
        `FiniteChain` are guided by its exact chance of success.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    levels_ : ndarray
        The levels, as values of the importance.
    splits_ : ndarray
        The factor by which a path's weight falls at each level.
    scheme_ : str
        The scheme that is used.
    guide_ : bool
        Whether the paths are guided.
    n_pilot_steps_, result_

    See Also
    --------
    CycleSplitting : For the share of time beyond a level.
    rarefit.plot.levels : Plot the levels and their pass rates.
    rarefit.plot.committor : Plot the committor that was learned.

    Examples
    --------
    A walk steps up with chance 1/3, and otherwise down. Its chance of getting from 1 to 25 before
    it falls to 0:

    >>> import rarefit as rf
    >>> walk = rf.MarkovChain(lambda x, u: x + 1 if u < 1 / 3 else x - 1, x0=1, noise="uniform")
    >>> splitter = rf.MultilevelSplitting(walk, rf.Hitting(25, before=0), random_state=0).fit()
    >>> print(f"{splitter.estimate(rtol=0.02):.0e}, exactly {1 / (2**25 - 1):.2e}")
    3e-08, exactly 2.98e-08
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

    def _why_this_tuning(self) -> str:
        if not isinstance(self._plan, NoisePlan):
            return ""
        return " But no guide served, so subset simulation ran on the noise of whole paths."
