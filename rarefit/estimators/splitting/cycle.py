"""Recurrent multilevel splitting, for the tail of a stationary law."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarefit._answers import Quantity, Reciprocal, TailCurve
from rarefit._errors import ModelError, announced
from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage, bind_stationary
from rarefit._problems.jumps import JumpPassage, bind_jump_tail
from rarefit._validation import is_auto
from rarefit.engine.driver import Target
from rarefit.engine.pilot import Pilot, Trial
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.runs import remarks
from rarefit.estimators.dispatch import row_for
from rarefit.estimators.equilibrium.burn_in import check_burn_in
from rarefit.estimators.equilibrium.tasks import explore_equilibrium
from rarefit.estimators.jumps.long_run import check_burn_time
from rarefit.results import Estimate
from .base import Splitter
from .jumps import JumpPlan, check_for_jumps, plan_jumps
from .learned_set import LearnedSet
from .pilot import Start, needs_committor, plan_splitting
from .plan import SplittingPlan
from .recurrency import find_cycles
from .survey import plan_by_importance


class CycleSplitting(Splitter):
    """Recurrent multilevel splitting, for a `StationaryTail`.

    The chain's path is cut into cycles, at each entry into a set of usual states: the recurrency
    set. The answer is the mean time that a cycle spends in the tail, over its mean length. The
    first of these is found by splitting, which copies the paths that come nearer to the tail. The
    chain must have a stationary law, and reach it within some millions of steps.

    The method is that of Bisewski, Crommelin and Mandjes (2019).

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, JumpProcess, AR1 or Franzke
        The chain.
    event : StationaryTail
        The tail whose share of time is wanted.
    levels : int, array-like or "auto", default="auto"
        The number of levels between the recurrency set and the tail, or their values of
        `importance`.
    splits : float, array-like or "auto", default="auto"
        The copies made of a path at every level, or a number for each of the given `levels`. One
        more entry sets the copies made on entering the tail. They need not be whole.
    importance : callable, array-like, "observable" or "auto", default="auto"
        A function of the state that rises with the chance of success, or a value for each state of
        a `FiniteChain`. "observable" is the event's `of`. "auto" learns that chance, the committor,
        and uses it where that is cheaper.
    scheme : {"auto", "windows", "effort", "fixed"}, default="auto"
        Weight windows, a fixed number of paths at each level, or a fixed number of copies. "auto"
        takes the cheapest in a short trial.
    guide : bool or "auto", default="auto"
        Whether to twist the noise towards the tail, and weight the paths to make up for it. "auto"
        learns a twist, and keeps it unless unguided paths are cheaper. The paths of a `FiniteChain`
        are guided by its exact chance of success.
    recurrency : float, callable or "auto", default="auto"
        The recurrency set: ``importance(x) <= recurrency``, or a predicate that is true inside it.
        "auto" takes the states where the committor is low, or a level that the chain crosses often.
    burn_in : int, float or "auto", default="auto"
        The steps that each replicate discards before it looks for cycles; for a `JumpProcess`, a
        time. "auto" is about five autocorrelation times.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    levels_ : ndarray
        The levels, as values of the importance.
    splits_ : ndarray
        The factor by which a path's weight falls at each level, and on entering the tail.
    scheme_ : str
        The scheme that is used.
    guide_ : bool
        Whether the paths are guided.
    recurrency_ : float or callable
        The recurrency set. It is a predicate, unless a level gives the same set.
    burn_in_ : int or float
        The burn-in that is used.
    n_pilot_steps_, result_

    See Also
    --------
    MultilevelSplitting : For the chance of reaching a level.
    rarefit.plot.committor : Plot the committor that was learned.

    Examples
    --------
    The stationary law of this chain is standard normal:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> splitter = rf.CycleSplitting(rf.AR1(0.6, sigma=0.8), rf.StationaryTail(5), random_state=0)
    >>> print(f"{splitter.fit().estimate(rtol=0.02):.0e}, exactly {stats.norm.sf(5):.2e}")
    3e-07, exactly 2.87e-07
    """

    _unlearned = Splitter._unlearned | {"recurrency_": None, "burn_in_": None}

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
        recurrency: float | Callable[..., Any] | ArrayLike | str = "auto",
        burn_in: int | str = "auto",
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
        self.recurrency = recurrency
        self.burn_in = burn_in

    def mean_time_between_excursions(
        self, rtol: float = 0.05, *, max_time: float | None = 60
    ) -> Quantity:
        """Estimate the return period of the tail.

        An excursion is a cycle that reaches the tail. So crossings of the level count as one until
        the chain is back in the recurrency set. Call `fit` first.

        Parameters
        ----------
        rtol : float, default=0.05
            The target for the relative standard error.
        max_time : float or None, default=60
            Seconds after which the result so far is returned. None sets no limit.

        Returns
        -------
        Quantity
            The mean number of steps between excursions; for an `SDE`, multiply it by `dt`. For a
            `JumpProcess` it is a time.

        Raises
        ------
        ValueError
            If the chain makes no excursions, or they cannot be told apart.

        Warns
        -----
        ConvergenceWarning
            If the result missed `rtol`, or its error bar is not trusted.

        See Also
        --------
        rarefit.mean_hitting_time : The mean time to the level from a given start.

        Examples
        --------
        This chain seldom stays in its tail for a second step. So the return period is close to one
        over its share of time there, which is 3.2e-05:

        >>> import rarefit as rf
        >>> chain = rf.AR1(0.6, sigma=0.8)
        >>> splitter = rf.CycleSplitting(chain, rf.StationaryTail(4), random_state=0).fit()
        >>> 30_000 < splitter.mean_time_between_excursions(rtol=0.02) < 38_000
        True
        """
        target = Target.checked(rtol, max_time)
        self._refresh()
        if isinstance(plan := self._simulated(), Exact):
            raise ValueError(
                f"The chain makes no excursions into the tail. {plan.reason} Change its level."
            )
        if (overlaps := plan.overlaps(problem := self._bind())) and isinstance(plan, JumpPlan):
            raise ValueError(
                "The tail is entered too often, or held too long, for its excursions to be told"
                " apart. Use mean_hitting_time, from the state at which one is to count as over."
            )
        if overlaps:
            raise ValueError(
                "The tail reaches into the recurrency set, so its excursions have no ends. Give a"
                " `recurrency` that stops short of the event's level."
            )
        rates: list[Estimate] = []
        counting = replace(plan, counts_entries=True)
        self._estimate_points(counting, problem, target, rates)
        excursions = f"excursions in which {self.event._in_tail(self.model)}"
        unit, moment, span = 1.0, "at a given step", "number of steps"
        if isinstance(plan, JumpPlan):
            unit, moment, span = plan.unit, f"in a time of {plan.unit:.6g}", "time"
        words = {"event": f"one of the {excursions} begins, {moment}"}
        rate = replace(rates[0], diagnostics=rates[0].diagnostics | words)
        curve = TailCurve(np.array([problem.sign * problem.level]), (rate,), False, words["event"])
        period = Quantity._of(Reciprocal(rate, unit), *remarks(rates), curve)
        return announced(period._answering(f"the mean {span} between {excursions}"))

    @property
    def _recurrency(self) -> Any:
        """A set that was learned is quicker to learn again than to call."""
        return "auto" if isinstance(self.recurrency, LearnedSet) else self.recurrency

    def _bind(self) -> FirstPassage:
        row_for(self.model, self.event, "CycleSplitting")
        if self.model._continuous:
            check_burn_time(self.burn_in)
            tail = bind_jump_tail(self.model, self.event, self.importance)
            check_for_jumps(self._settings(tail), self.recurrency)
            return tail
        check_burn_in(self.burn_in)
        problem = bind_stationary(self.model, self.event, self.importance, self._recurrency)
        self._settings(problem)
        return problem

    def _pilot(self, problem: FirstPassage, pilot: Pilot) -> Plan[FirstPassage] | Exact:
        if isinstance(problem, JumpPassage):
            time = check_burn_time(self.burn_in)
            return plan_jumps(problem, self._settings(problem), time, self._solves, pilot)
        if solved := self._solved_guide(problem, pilot, self._recurrency):
            return solved
        settings, burn_in = self._settings(problem), check_burn_in(self.burn_in)
        equilibrium, snapshots, found = explore_equilibrium(problem, burn_in, pilot)
        cycles = cache(
            lambda: find_cycles(problem, self._recurrency, equilibrium, snapshots, pilot)
        )

        def plain() -> tuple[SplittingPlan, Trial]:
            if (well := found.well) and not well.shallow:
                there, token = well.lingering.x, pilot.token
                usual = problem.importances(equilibrium.starts, token).max()
                on_the_way = problem.importances(there, token) > usual
                if np.mean(on_the_way & (problem.observed(there, token) < problem.target)) > 0.5:
                    raise ModelError(
                        f"{well.finding} Paths on their way to the tail would be caught there."
                    )
            return plan_by_importance(cycles().cut(problem), settings, pilot, cycles=cycles())

        share = float(np.mean(problem.observed(equilibrium.starts, pilot.token) >= problem.target))
        wanted = needs_committor(problem, settings, share) and equilibrium.trusted
        if not is_auto(self._recurrency):  # success must not be discounted within a cycle
            found = replace(
                found, task=replace(found.task, tau=max(found.task.tau, cycles().length))
            )
        given = self._recurrency, (self.model, self.event, self.importance)
        start = Start(found if wanted else None, share, math.nan, equilibrium, *given)
        return plan_splitting(problem, settings, start, plain, pilot, self._solves)
