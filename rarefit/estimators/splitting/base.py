"""What the two splitting estimators share."""

from typing import Any, ClassVar

import numpy as np

from rarefit import _validation
from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import MAX_SAMPLED, is_auto
from rarefit.estimators.curves.base import TailEstimator
from rarefit.results import WeightedPaths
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
        if isinstance(plan := self._plan, Exact):
            if plan.log_value < 0 or problem.stationary:
                raise ValueError(f"No path into the event can be drawn. {plan.reason}")
            path = problem.space.x0.reshape(1, *problem.space.shape)
            return WeightedPaths(
                [path.copy() for _ in range(count)], np.full(count, -np.log(count))
            )
        assert isinstance(plan, SplittingPlan)
        return self._aside(lambda pilot: draw_paths(plan, problem, count, pilot))._checked()

    def _settings(self, problem: FirstPassage) -> Settings:
        return Settings.checked(self.levels, self.splits, self.scheme, self.guide, problem)

    def _shared_run(self) -> dict[str, Any] | None:
        # Another importance need not favour the ways to a lower threshold. Nor does a guide favour
        # the paths that pass one and turn back, which spend most of the time above it.
        if not (
            self.importance is None or is_auto(self.importance) or self.importance is self.event.of
        ):
            return None
        return {"guide": False} if self.event._kind() == "stationary" else {}
