"""How much work suits a problem.

Budgets count steps and not seconds, so that seeds repeat. Only a model that runs in Python, too
slowly for its budget to fit in the time allowed, gets a share of it.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from rarefit._problems.base import ChainProblem, Problem, Streams
from rarefit.engine.stopping.rule import MIN_REPLICATES
from .clock import Pilot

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
            steps, price = 1e6 * space.share, _PYTHON_PRICE / space.share
            return cls(32, 16, steps / 20, steps, min(max_paths, 2**14), price)
        if space.vectorized:
            steps, price = 5e7 / heavy * space.share, 1 / space.share
            return cls(space.width, space.width // 4, steps / 10, steps, max_paths, price)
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


def fit_to_speed(problem: Problem, pilot: Pilot) -> None:
    """Halves the problem's budget until the pilot's time allows it, unless it all but does."""
    if not (problem.needs_gil and isinstance(problem, ChainProblem)):
        return
    space, budget, seconds = problem.space, Budget.of(problem), math.inf
    states = space.x0[None].repeat(4 if problem.uncompiled else space.width, axis=0)
    for _ in range(3):
        started = time.perf_counter()
        problem.step(states, Streams((0, 0, 0), pilot.token))
        seconds = min(seconds, (time.perf_counter() - started) / len(states))
    if (excess := budget.pilot_steps * seconds / pilot.max_time) > 4:
        space.share = 2.0 ** -math.ceil(math.log2(excess))
        needed = float(f"{excess * pilot.max_time:.1g}")
        pilot.notes.append(
            f"A step takes about {seconds:.1g} s, so the pilot was made smaller to fit in"
            " max_fit_time. That adds no bias, but the tuning may be poor and the seed may not"
            f" repeat it. A full pilot needs about max_fit_time={needed:g}."
        )
