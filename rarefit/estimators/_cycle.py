"""Recurrent multilevel splitting, for the tail of a stationary law."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from rarefit.engine._estimator import Estimator
from rarefit.engine._plan import Exact, Pilot, Plan
from rarefit.estimators import _course
from rarefit.estimators._course import Course
from rarefit.estimators._equilibrium import check_burn_in
from rarefit.estimators._pairs import check_pair
from rarefit.estimators._splitting._cycles import find_cycles
from rarefit.estimators._splitting._pilot import plan_splitting
from rarefit.estimators._splitting._plan import UNLEARNED
from rarefit.estimators._splitting._settings import Settings


class CycleSplitting(Estimator[Course]):
    """The probability of a `StationaryTail`, by splitting the chain's cycles.

    The method of Bisewski, Crommelin and Mandjes (2019). Cycles run from one entry into the
    recurrency set to the next, and the answer is the time that a cycle spends in the tail over its
    length.

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, AR1 or Franzke
    event : StationaryTail
    levels : int, sequence of floats or "auto"
        The number of levels between the recurrency set and the tail, or their values of
        `importance`.
    splits : float, sequence of floats or "auto"
        The copies made of a path at every level, or at each. One more entry sets the copies made on
        entering the tail.
    importance : callable or "auto"
        A function of the state that rises with the chance of success. "auto" is the event's `of`.
    scheme : {"auto", "windows", "effort", "fixed"}
        Weight windows, fixed effort, or fixed splitting factors. "auto" takes the cheapest.
    recurrency : float, callable or "auto"
        The recurrency set: ``importance(x) <= recurrency``, or a predicate that is true inside it.
        "auto" takes the highest level that the chain crosses a third as often as any.
    burn_in : int or "auto"
        The steps that each replicate discards before it looks for cycles.
    max_fit_time : float or None
        Seconds after which `fit` gives up and says why.
    n_jobs : int, optional
        Threads; -1 for one a core. The result does not depend on it.
    random_state : int, Generator, RandomState or SeedSequence, optional
    verbose : bool or "auto"
        Show a progress bar; "auto" does for long runs in a terminal or a notebook.

    Attributes
    ----------
    levels_, splits_ : ndarray
        The levels, and the factor by which a path's weight falls at each and on entering the tail.
    scheme_ : str
    recurrency_ : float or callable
    burn_in_ : int
    n_pilot_steps_ : int
    result_ : Estimate
        From the last call of `estimate`, even an interrupted one.
    """

    _unlearned = UNLEARNED | {"recurrency_": None, "burn_in_": None}

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        levels: int | ArrayLike | str = "auto",
        splits: float | ArrayLike | str = "auto",
        importance: Callable[..., Any] | ArrayLike | str = "auto",
        scheme: str = "auto",
        recurrency: float | Callable[..., Any] | ArrayLike | str = "auto",
        burn_in: int | str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.model = model
        self.event = event
        self.levels = levels
        self.splits = splits
        self.importance = importance
        self.scheme = scheme
        self.recurrency = recurrency
        self.burn_in = burn_in
        self.max_fit_time = max_fit_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _settings(self, course: Course) -> Settings:
        return Settings.checked(self.levels, self.splits, self.scheme, course, dwells=True)

    def _bind(self) -> tuple[Course | Exact, dict[str, str]]:
        check_pair("CycleSplitting", self.model, self.event)
        check_burn_in(self.burn_in)
        course = _course.stationary_course(self.model, self.event, self.importance, self.recurrency)
        self._settings(course)
        return _course.known_answer(course, stationary=True) or course, course.space.uncompiled

    def _pilot(self, problem: Course, pilot: Pilot) -> Plan[Course]:
        cycles = find_cycles(problem, self.recurrency, check_burn_in(self.burn_in), pilot)
        return plan_splitting(cycles.cut(problem), self._settings(problem), cycles, pilot)
