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

        Weighted averages over them converge to those given the event. A path runs to its first
        state in the target. It starts at `x0`, or in `CycleSplitting` at its exit from the
        recurrency set. Under a horizon of very many autocorrelation times it may hold only the last
        stretch, from a usual state. Call `fit` first.

        Parameters
        ----------
        n_paths : int
            The number of paths.

        Returns
        -------
        WeightedPaths
            `paths`, a list with an array of states for each, and `log_weights`, whose exponentials
            sum to 1.

        Raises
        ------
        ValueError
            If no path into the event exists.

        Warns
        -----
        ConvergenceWarning
            If a few paths carry nearly all the weight.

        See Also
        --------
        rarefit.plot.paths : Plot the paths.

        Examples
        --------
        >>> import rarefit as rf
        >>> chain, event = rf.AR1(0.9, x0=1.0), rf.Hitting(10, before=0)
        >>> splitter = rf.MultilevelSplitting(chain, event, random_state=0).fit()
        >>> paths, log_weights = splitter.sample(100)
        >>> len(paths), all(path[0] == 1 and path[-1] >= 10 for path in paths)
        (100, True)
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
        """Return the logarithm of the chance of success from each state, as it was learned.

        That chance is the committor. It guides the paths and is no estimate: it is good to a factor
        of two or so where paths go, and can be far off elsewhere. Call `fit` first. If the fit had
        no need of a committor, the first call learns one.

        For a `StationaryTail`, it is the expected number of steps in the tail within about one
        autocorrelation time. Under a horizon of very many such times, it is the chance of a hit
        within about one.

        Parameters
        ----------
        states : array-like of shape (n_states, dim)
            The states. Where a state is one number, the shape is (n_states,).
        step : int, default=0
            The steps already taken, which matter under a horizon and for a timed model.
        time : float, default=0.0
            For a `JumpProcess`, the time already passed, which matters with `within`.

        Returns
        -------
        ndarray of shape (n_states,)
            The natural logarithms. For a `Hitting` they are 0 in the target, and minus infinity
            where a path has stopped.

        Raises
        ------
        ValueError
            If none could be learned, as the event is certain or no path reached it.

        See Also
        --------
        rarefit.plot.committor : Plot it.

        Examples
        --------
        For a `FiniteChain` it is solved for. A fair walk from i reaches 4 before 0 with chance
        ``i / 4``:

        >>> import numpy as np
        >>> import rarefit as rf
        >>> moves = (np.eye(5, k=1) + np.eye(5, k=-1) + np.diag([1, 0, 0, 0, 1])) / 2
        >>> walk, event = rf.FiniteChain(moves, x0=1), rf.Hitting(4, before=0)
        >>> splitter = rf.MultilevelSplitting(walk, event, random_state=0).fit()
        >>> print(np.exp(splitter.log_committor([1, 2, 3])).round(2))
        [0.25 0.5  0.75]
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
