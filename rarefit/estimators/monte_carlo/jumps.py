"""Plain Monte Carlo for a jump process."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._compile.jumps import INTEGRAL, LEFT
from rarefit._problems.base import Key, Streams
from rarefit._problems.jumps import JumpPassage, JumpTail
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from rarefit.engine.plan import Kernel, Plan
from rarefit.estimators.jumps.long_run import Settled, explore_long_run
from .plans import PlainPaths, unsettled

_MOST_PATHS = 20_000  # in a replicate


def plan_plain_jumps(
    problem: JumpPassage, better: str, burn_in: Settled | float | None, pilot: Pilot
) -> Plan[Any]:
    budget = Budget.of(problem)
    if not isinstance(problem, JumpTail):
        pilot.activity = f"waiting for the first paths to end. {problem.why_slow}"
        life = problem.follow(problem.starts(min(64, budget.paths)), pilot).jumps.mean()
        return _Paths(paths_for(problem, life), better)
    settled = (
        burn_in if isinstance(burn_in, Settled) else explore_long_run(problem, burn_in, pilot)[0]
    )
    steps = settled.equilibrium.burn_in * (1 if isinstance(burn_in, float) else 2)
    chains = budget.count(32, 4)
    return _Occupancy(
        0, better, settled, chains, steps, max(4 * steps, budget.replicate_steps / 32 / chains)
    )


def paths_for(problem: JumpPassage, life: float) -> int:
    """In a replicate, if each takes so many jumps."""
    budget = Budget.of(problem)
    most = min(_MOST_PATHS, budget.max_paths)
    return math.ceil(min(max(budget.replicate_steps / 10 / (life + 1), budget.paths / 32), most))


class Replicates:
    """A kernel of which `one` gives each replicate's value and its further counts."""

    n_logs = bundle = 1

    def __init__(self, one: Callable[[Streams], tuple[float, ...]], n_counts: int = 1) -> None:
        self._one, self.n_counts = one, n_counts

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        """One at a time; the driver calls again for the rest."""
        own = np.random.SeedSequence([*key, first]).generate_state(3, np.uint64).tolist()
        try:
            value, *counts = self._one(streams := Streams(tuple(own), token))
        except _core.Cancelled:
            return np.empty((0, 1)), np.empty((0, self.n_counts))
        return np.array([[math.log(value) if value else -math.inf]]), np.array(
            [[streams.steps, *counts]]
        )


class _Paths(PlainPaths[JumpPassage]):
    def kernel(self, problem: JumpPassage) -> Kernel:
        starts = problem.starts(self.paths)
        return Replicates(
            lambda streams: (problem.succeeded(problem.follow(starts, streams)).mean(),)
        )


@dataclass(frozen=True)
class _Occupancy(PlainPaths[JumpPassage]):
    """It has no independent paths."""

    settled: Settled
    chains: int
    burn_in: float  # in jumps, as is the length
    length: float

    def kernel(self, problem: JumpPassage) -> Kernel:
        return Replicates(partial(self._share, problem))

    def _share(self, problem: JumpPassage, streams: Streams) -> tuple[float]:
        starts, tick = self.settled.equilibrium.starts, self.settled.tick
        paths = streams.generator().choice(starts, self.chains)
        for steps in (self.burn_in, self.length):
            paths[:, LEFT:] = 0
            paths = problem.follow(paths, streams, durations=steps * tick).paths
        return (paths[:, INTEGRAL].mean() / (self.length * tick),)

    def trials(self) -> float:
        return self.chains * self.length / max(self.burn_in, 1)

    def fitted(self) -> dict[str, Any]:
        return {"burn_in_": self.burn_in * self.settled.tick}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return unsettled(self.settled.equilibrium)
