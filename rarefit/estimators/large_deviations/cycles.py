"""The plan for pools of cycles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._stats.agreement import exceeds
from rarefit._stats.tally import Tally
from rarefit._twist.twist import Recipe
from rarefit.engine.pilot import Budget, Pilot
from .pool import Health, Pool
from .regeneration import NoRegeneration, Regeneration
from .smc import Learned

MAX_CYCLES, MAX_HORIZON = 2**23, 10**5
LEAST_INDEX = 1.5
_PILOT_CYCLES = 100_000


@dataclass(frozen=True)
class Source:
    """Where one side's cycles come from."""

    side: Side
    proposal: Recipe
    regeneration: Regeneration

    def pool(self, problem: AdditiveFunctional, pilot: Pilot) -> tuple[Pool, float]:
        """Cycles for the pilot, and the mean of the steps that one takes."""
        pilot.activity = "waiting for the chain to regenerate. Check `regeneration`"
        functional = problem.core(self.side, int(np.clip(4 * problem.steps, 4000, 2 * MAX_HORIZON)))
        parts = functional, self.proposal.core(), self.regeneration.core(problem)
        count = Budget.of(problem).count(256, 32)
        for _ in range(2):
            cycles, steps = _core.PoolSettings(*parts, 0, count, 0, 0, 0).draw(*pilot.stream())
            pilot.steps += steps
            lengths, sums, logs, complete = cycles.T
            kept = (complete != 0) & (logs > -np.inf)
            if not kept.any():
                raise NoRegeneration(
                    f"None of {count:,} cycles came back to a regeneration"
                    f"{' without leaving' * problem.survival} in {lengths.max():,.0f} steps. The"
                    " chain must return exactly to the `regeneration` state, on its way into the"
                    " event. Choose another, or use scheme='paths'."
                )
            each = steps / count
            count = int(
                np.clip(Budget.of(problem).replicate_steps / 4 / each, count, _PILOT_CYCLES)
            )
        return Pool(lengths[kept], sums[kept], logs[kept], len(cycles)), each


@dataclass(frozen=True)
class Pooled:
    source: Source
    theta: float
    psi: float
    health: Health
    each: int  # cycles from each time

    @classmethod
    def sized(
        cls,
        problem: AdditiveFunctional,
        source: Source,
        pool: Pool,
        theta: float,
        steps: float,
        n_cycles: int | None,
    ) -> Pooled:
        """A path of m cycles has about m^2 times the relative variance of a pool's mean weight."""
        health = pool.health(theta)
        m = max(problem.steps / health.length, 1)
        variance = m**2 * health.variance + (0 if problem.survival else 20 * m)
        dear = 100 if health.failure(LEAST_INDEX) else 1  # no pool that fits in memory would do
        sizes = 8 * problem.steps, 1, MAX_CYCLES / 4 / dear
        wanted = n_cycles or Budget.of(problem).replicate_size(variance, dear * steps, *sizes)
        each = math.ceil(wanted / problem.steps)
        return cls(source, theta, pool.psi(theta), health, each)

    def core(self, problem: AdditiveFunctional) -> _core.PoolSettings:
        source = self.source
        first = max(32, math.ceil(2 * self.each * min(self.health.length, problem.steps)))
        parts = problem.core(source.side), source.proposal.core(), source.regeneration.core(problem)
        return _core.PoolSettings(*parts, first, self.each, self.theta, self.psi, first)


@dataclass(frozen=True)
class Cycles(Learned[AdditiveFunctional]):
    sides: list[Pooled]  # the likeliest first
    log_check: float  # the estimate from whole paths, and its relative error
    check_error: float

    def kernel(self, problem: AdditiveFunctional) -> _core.Kernel:
        return _core.CyclesKernel([side.core(problem) for side in self.sides])

    def trials(self) -> float:
        return float(self.attributes["n_cycles_"])

    def resolution(self, tally: Tally) -> float:
        if tally.hits and self.hopeless(tally):
            return max(1.0, min(abs(self.log_check - float(tally.log_means[0])), 1e6))
        return super().resolution(tally)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return super().diagnostics(tally) | self.sides[0].health.report()

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        remedy = "Leave tilt and regeneration 'auto', or use scheme='paths'."
        if self.hopeless(tally):
            return [f"{self.sides[0].health.failure(LEAST_INDEX)} {remedy}"]
        gap = self.log_check - float(tally.log_means[0])
        if tally.hits and exceeds(gap, self.check_error, tally.rel_error):
            return [
                f"The pilot's whole paths gave {math.exp(min(gap, 700)):.3g} times as much, so the"
                f" pools miss cycles that matter. {remedy}"
            ]
        return self.reasons

    def hopeless(self, tally: Tally) -> bool:
        return bool(self.sides[0].health.failure(LEAST_INDEX))
