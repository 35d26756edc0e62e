"""What the plans of plain Monte Carlo share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.plan import Plan, Problem


@dataclass(frozen=True)
class PlainPaths(Plan[Problem]):
    """A replicate is the share of so many independent paths that are in the event."""

    paths: int
    better: str | None  # the estimator for when the event is rare
    thresholds: Array = field(default_factory=lambda: np.empty(0))

    def n_points(self) -> int:
        return len(self.thresholds)

    def with_thresholds(self, problem: Problem, thresholds: Array) -> Self:
        return replace(self, thresholds=thresholds)

    def trials(self) -> float:
        return self.paths

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {"paths": self.paths * tally.n}

    def advice(self, tally: Tally) -> list[str]:
        return plain_advice(tally, self.paths, self.better)


def plain_advice(tally: Tally, paths: int | None, better: str | None) -> list[str]:
    """For any plain run; `paths` are the independent trials in a replicate, if it has such."""
    advice = []
    if paths and tally.n and not tally.hits:
        paths *= tally.n
        advice.append(f"With {paths:,} paths, it is below {3 / paths:.1g} at 95% confidence.")
    if better and 2 * tally.hits < tally.n:
        advice.append(f"The event is rare for plain Monte Carlo: use {better}.")
    return advice
