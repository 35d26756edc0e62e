"""The pilot's long run: whether a chain settles, how soon it forgets, and where it then lives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.mixing import MAX_R_HAT
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .snapshots import R_HAT_ON_BUDGET, Snapshots

_MAX_LENGTH = 2**25
_MAX_BUNDLE = 16
_CONFIRM = 0.01  # the share of the pilot's steps that even a quick chain is watched for


@dataclass(frozen=True)
class LongRun:
    """Each of `bundle` replicates watches `chains` of its own for `length` steps."""

    bundle: int
    chains: int
    length: int

    @classmethod
    def sized(cls, problem: FirstPassage, watched: float, least_length: float) -> LongRun:
        """A run in which a replicate watches at least so many steps, in well-filled lanes."""
        budget, width = Budget.of(problem), problem.space.width
        fewest = math.ceil(budget.chains / _MAX_BUNDLE)
        chains = 2 ** int(math.log2(np.clip(watched / max(least_length, 1), fewest, width)))
        bundle = min(_MAX_BUNDLE, 2 ** int(math.log2(width / chains)))
        bundle = budget.count(bundle, 4)  # with dear steps, early results are worth more than lanes
        return cls(bundle, chains, math.ceil(max(least_length, watched / chains, 1)))

    @property
    def watched(self) -> int:
        return self.chains * self.length


@dataclass(frozen=True)
class Equilibrium:
    """States drawn from the stationary law, and the steps that it takes to forget one."""

    starts: Array
    burn_in: int
    trusted: bool
    tau: float  # the autocorrelation time
    lingers: bool = False  # whether the explorer found a well that the long run missed

    def failed_diagnostics(self) -> list[str]:
        return [] if self.trusted else ["The pilot found no equilibrium that can be trusted."]

    def core(self, run: LongRun) -> _core.LongRun:
        return _core.LongRun(self.starts, run.bundle, run.chains, self.burn_in, run.length)


def check_burn_in(burn_in: Any) -> int | None:
    return None if _validation.is_auto(burn_in) else _validation.whole("burn_in", burn_in, 0)


def no_equilibrium(steps: int, fault: str) -> str:
    return (
        f"No equilibrium was found: after {steps:,} steps {fault}. The chain may have no stationary"
        " law, or be absorbed, metastable or very slow to mix. If it is only slow, give burn_in."
    )


def find_equilibrium(
    problem: FirstPassage, burn_in: int | None, pilot: Pilot
) -> tuple[Equilibrium, Snapshots]:
    """A given `burn_in` is checked like one that is found, but may be longer."""
    pilot.activity = "running the burn-in"
    snapshots = Snapshots(problem, pilot)
    limit = max(_MAX_LENGTH, 30 * (burn_in or 0))
    # tau is the autocorrelation time.
    tau, lingering, budget = 0.0, math.inf, Budget.of(problem).pilot_steps

    def watched_enough() -> bool:
        return pilot.steps > budget * _CONFIRM and snapshots.steps >= 5 * (burn_in or 0)

    while True:
        on_budget = pilot.steps > budget
        unsettled = next(snapshots.unsettled(R_HAT_ON_BUDGET if on_budget else MAX_R_HAT), None)
        # A coordinate that never settles, such as a clock, may leave the observable alone.
        aside = unsettled is not None and unsettled.startswith("coordinate")
        lingering = min(lingering, snapshots.steps) if aside else math.inf
        endless = aside and (snapshots.steps > 500 * lingering or snapshots.steps >= limit)
        if unsettled is None or endless:
            # Go on while that is cheap, as a slower motion may yet show.
            # Snapshots far apart miss a quick decay.
            tau = max(tau, snapshots.autocorrelation_time(resolved_only=tau > 0))
            if watched_enough():
                break
            while not watched_enough():
                snapshots.extend()
            continue
        finding = no_equilibrium(snapshots.steps, f"{unsettled} had not settled")
        if snapshots.steps >= limit:
            raise ModelError(finding)
        pilot.activity = f"waiting for the chain to reach equilibrium. {finding[:-1]}"
        snapshots.extend()

    starts, failures = snapshots.starts(), []
    problem.space.verify(starts[:256])
    if unsettled and burn_in is None:
        failures.append(
            f"After {snapshots.steps:,} steps {unsettled} of the state had not settled, so the"
            " chain may have no stationary law. If it is a clock or a counter, wrap it or leave it"
            " out; if it is slow, give burn_in."
        )
    if burn_in is not None and burn_in < 2 * tau:
        failures.append(
            f"burn_in={burn_in:,} is too short for a correlation time of about"
            f" {tau:,.0f} steps, so the replicates are not independent. Raise it,"
            " or leave it 'auto'."
        )
    if problem.space.strays_from_equilibrium(starts):
        failures.append(
            "The chain is metastable: its long run missed states that hold much of the stationary"
            " law. Give a burn_in long enough to visit them all."
        )
    pilot.warnings += failures
    if burn_in is None:
        burn_in = math.ceil((3 if on_budget else 5) * tau)
    return Equilibrium(starts, burn_in, not failures, tau), snapshots
