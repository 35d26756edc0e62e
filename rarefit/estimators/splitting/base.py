"""What the two splitting estimators share."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._compile.labels import in_order
from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._twist.committor.committor import Committor
from rarefit._twist.committor.task import States
from rarefit._validation import MAX_SAMPLED, Array, shown
from rarefit.engine.pilot import Pilot
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.curves.runs import quietly
from rarefit.results import WeightedPaths
from .doob import DoobPlan, plan_doob
from .pilot import needs_committor
from .report import Checked
from .sample import as_sample, draw_paths
from .settings import Settings


class Splitter(TailEstimator[FirstPassage]):
    levels: Any
    splits: Any
    importance: Any
    scheme: str
    guide: Any

    _tied = "levels", "splits"
    _unlearned: ClassVar[dict[str, Any]] = {
        "levels_": np.empty(0),
        "splits_": np.empty(0),
        "scheme_": None,
        "guide_": False,
    }

    def sample(self, n_paths: int) -> WeightedPaths:
        """Draw independent, weighted paths that reach the event.

        Returns `paths`, a list with an array of states for each, and `log_weights`, whose
        exponentials sum to 1. Weighted averages converge to those given the event. A path runs from
        x0, or in CycleSplitting from its exit from the recurrency set, to its first state in the
        target. Under a horizon of very many autocorrelation times it may hold only the last
        stretch, from a usual state.
        """
        count = _validation.whole("n_paths", n_paths, 1, MAX_SAMPLED // 100)
        self._refresh()
        problem = self._bind()
        if isinstance(plan := self._simulated(), Exact):
            if plan.log_value < 0 or problem.stationary:
                raise ValueError(
                    f"No path into the event can be drawn. {plan.reason} Change its level."
                )
            paths = [problem.space.x0.copy() for _ in range(count)]
            return as_sample(problem.space, paths, np.zeros(count))
        draw = plan.sample if isinstance(plan, DoobPlan) else partial(draw_paths, plan)
        return self._aside(lambda pilot: draw(problem, count, pilot))._checked()

    def log_committor(self, states: ArrayLike, *, step: int = 0, time: float = 0.0) -> Array:
        """The log of the chance of success from each state, as the pilot learned it.

        It is a guide, good to a factor of two or so where paths go, and no estimate. For a
        stationary tail, and under a horizon of very many autocorrelation times, success is
        discounted over about one of them; and for the tail it is counted in steps spent there.

        Parameters
        ----------
        states : array of shape (count, coordinates), or (count,) for a state that is a number
        step : int
            The steps already taken, which matter under a horizon and for a timed model.
        time : float
            For a JumpProcess, the time already taken, which matters with `within`.

        Returns
        -------
        ndarray of shape (count,)
        """
        problem, age = self._bind(), _validation.whole("step", step, 0)
        x, shape = (
            _validation.floats("states", in_order(states, problem.space.names)),
            problem.space.shape,
        )
        listed = np.isin(x, problem.space.listed_states()).all() or not problem.space.size
        if x.shape[x.ndim - len(shape) :] != shape or x.ndim > len(shape) + 1 or not listed:
            raise ValueError(
                f"states must be a list of the model's states, each of shape {shape} like x0; got"
                f" {shown(states)}."
            )
        x, token = x.reshape(-1, math.prod(shape)), _core.Token()
        if clock := problem.space.clock:
            x = clock.set_on(x, clock.after(age))
        x = problem.paths_at(x, _validation.real("time", time))
        learned = self._committor()
        if isinstance(learned, DoobPlan):
            left = np.searchsorted(learned.steps_left, problem.horizon - age).clip(
                max=len(learned.log_h) - 1
            )
            return np.asarray(learned.log_h[left, x[:, 0].astype(int)])
        log_h = learned.at(problem, States(x, np.full(len(x), min(age, problem.horizon))))
        if problem.stationary:
            return log_h
        log_h = np.where(
            age < problem.horizon and time < problem.within, log_h.clip(max=0), -np.inf
        )
        log_h[problem.observed(x, token) >= problem.target] = 0
        log_h[
            problem.stopped(x, token)
            & problem.stops
            & ((x != problem.space.x0).any(axis=1) | (age > 0))
        ] = -np.inf
        return log_h

    def _learned_states(self) -> tuple[Array, Array, Array]:
        """States that the committor was learned from, the step of each, and log h there."""
        problem, learned = self._bind(), self._committor()
        if isinstance(learned, DoobPlan):
            seen = States.new(problem.space.listed_states())
            return seen.x, seen.ages, learned.log_h[-1]
        log_h = learned.at(problem, learned.seen)
        return learned.seen.x, learned.seen.ages, log_h if problem.stationary else log_h.clip(max=0)

    def _committor(self) -> Committor | DoobPlan:
        """That of the fit; or if that had no need of one, of a guided fit, which is kept."""
        self._refresh()
        if getattr(self, "_guided_for", None) is not self._plan:
            plan = self._plan
            if not isinstance(plan, DoobPlan) and getattr(plan, "committor", None) is None:
                free = dict.fromkeys(("levels", "splits", "scheme"), "auto")
                other = copy.copy(self).set_params(**free, guide=True, random_state=self._seed)
                other._solves = False
                with quietly():
                    plan = other.fit()._plan
            self._guided, self._guided_for = plan, self._plan
        plan = self._guided
        if (
            learned := plan if isinstance(plan, DoobPlan) else getattr(plan, "committor", None)
        ) is None:
            raise ValueError(
                "No committor was learned, as the event is certain or no path that was tried"
                " reached it. Change its level."
            )
        return cast(Committor | DoobPlan, learned)

    def _simulated(self) -> Checked | DoobPlan | Exact:
        """The plan; or if the answer was solved for in its place, an unguided one."""
        solved = isinstance(self._plan, Exact) and self._plan.solved
        plan = copy.copy(self).set_params(guide=False).fit()._plan if solved else self._plan
        return cast(Checked | DoobPlan | Exact, plan)

    def _solved_guide(
        self, problem: FirstPassage, pilot: Pilot, recurrency: Any = None
    ) -> DoobPlan | Exact | None:
        settings = self._settings(problem)
        # A chain whose answer was to be solved for, and was not, is too large for its h too.
        wanted = problem.space.size and settings.guide is not False and not self._solves
        return plan_doob(problem, settings, recurrency, pilot) if wanted else None

    def _settings(self, problem: FirstPassage) -> Settings:
        return Settings.checked(
            self.levels, self.splits, self.importance, self.scheme, self.guide, problem
        )

    def _shared_run(self) -> dict[str, Any] | None:
        # The ways to a lower threshold are the same only in one coordinate; and even there a guide
        # starves the paths that pass one and turn back, which spend most of the time above it.
        problem = self._bind()
        settings = self._settings(problem)
        if self.model._continuous or (problem.space.size and settings.guide is not False):
            return None  # each threshold has its own guide
        plain = not needs_committor(problem, replace(settings, guide=False), 0)
        return {"guide": False} if plain and problem.importance is None else None
