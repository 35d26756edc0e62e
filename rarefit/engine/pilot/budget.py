"""How much work suits a problem. Budgets count steps and never seconds, so that seeds repeat."""

from __future__ import annotations

from dataclasses import dataclass

from rarefit._problems.base import Problem
from rarefit.engine.stopping.rule import MIN_REPLICATES

# Relative. The fewest replicates that are trusted then just meet the default rtol, and each is even
# enough for their mean to be near normal.
REPLICATE_VARIANCE = MIN_REPLICATES * 0.05**2

_PYTHON_PRICE = 300.0  # of a step through Python, in compiled steps


@dataclass(frozen=True)
class Budget:
    paths: int  # in a stage, enough to keep the lanes full
    chains: int  # likewise in a long run
    replicate_steps: float  # a replicate should take no more
    pilot_steps: float  # beyond these a pilot stops refining
    max_paths: int  # in a stage; bounds the memory
    price: float = 1.0  # of a step

    @classmethod
    def of(cls, problem: Problem) -> Budget:
        space = problem.space
        heavy = max(1.0, space.dim / 2)
        max_paths = min(2**20, 2**26 // (8 * space.dim + 32))
        if problem.uncompiled:
            return cls(32, 16, 5e4, 1e6, min(max_paths, 2**14), _PYTHON_PRICE)
        if space.vectorized:
            return cls(space.width, space.width // 4, 5e6 / heavy, 5e7 / heavy, max_paths)
        return cls(8 * space.width, min(64, space.width), 2e7 / heavy, 3e8 / heavy, max_paths)

    def count(self, wanted: float, least: int) -> int:
        """What is `wanted` where steps are cheap; where they are dear, fewer, down to `least`."""
        return int(min(wanted, max(least, wanted / self.price)))

    def replicate_size(
        self, variance: float, cost: float, fill: float, least: float, most: float
    ) -> float:
        """The units in a replicate, where one has this relative variance and takes so many steps.

        `fill` keep the lanes busy, `least` are needed to work at all, and `most` fit in memory.
        """
        wanted = max(variance / REPLICATE_VARIANCE, fill)
        return min(max(min(wanted, self.replicate_steps / cost), least), most)
