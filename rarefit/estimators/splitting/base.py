"""What the two splitting estimators share."""

import copy
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from rarefit import _validation
from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import MAX_SAMPLED, is_auto
from rarefit.engine.pilot import Pilot
from rarefit.estimators.curves.base import TailEstimator
from rarefit.results import WeightedPaths
from .doob import DoobPlan, plan_doob
from .plan import SplittingPlan
from .sample import draw_paths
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
        target.
        """
        count = _validation.whole("n_paths", n_paths, 1, MAX_SAMPLED // 100)
        self._refresh()
        problem = self._bind()
        if isinstance(plan := self._simulated(), Exact):
            if plan.log_value < 0 or problem.stationary:
                raise ValueError(
                    f"No path into the event can be drawn. {plan.reason} Change its level."
                )
            path = problem.space.x0.reshape(1, *problem.space.shape)
            return WeightedPaths(
                [path.copy() for _ in range(count)], np.full(count, -np.log(count))
            )
        draw = plan.sample if isinstance(plan, DoobPlan) else partial(draw_paths, plan)
        return self._aside(lambda pilot: draw(problem, count, pilot))._checked()

    def _simulated(self) -> SplittingPlan | DoobPlan | Exact:
        """The plan; or if the answer was solved for in its place, an unguided one."""
        solved = isinstance(self._plan, Exact) and self._plan.solved
        plan = copy.copy(self).set_params(guide=False).fit()._plan if solved else self._plan
        return cast(SplittingPlan | DoobPlan | Exact, plan)

    def _solved_guide(
        self, problem: FirstPassage, pilot: Pilot, recurrency: Any = None
    ) -> DoobPlan | Exact | None:
        settings = self._settings(problem)
        # A chain whose answer was to be solved for, and was not, is too large for its h too.
        wanted = problem.space.size and settings.guide is not False and not self._solves
        return plan_doob(problem, settings, recurrency, pilot) if wanted else None

    def _settings(self, problem: FirstPassage) -> Settings:
        return Settings.checked(self.levels, self.splits, self.scheme, self.guide, problem)

    def _shared_run(self) -> dict[str, Any] | None:
        # Another importance need not favour the ways to a lower threshold. Nor does a guide favour
        # the paths that pass one and turn back, which spend most of the time above it.
        if not (
            self.importance is None or is_auto(self.importance) or self.importance is self.event.of
        ):
            return None
        if (problem := self._bind()).space.size and self._settings(problem).guide is not False:
            return None  # each threshold has its own exact guide
        return {"guide": False} if self.event._kind() == "stationary" else {}
