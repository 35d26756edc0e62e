"""The long run of a jump process, found from its states at equal times."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from rarefit import _validation
from rarefit._compile.jumps import LEFT
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort
from rarefit._problems.jumps import Goal, JumpPassage, JumpTail
from rarefit._problems.listing import Listed
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.returns import Well
from rarefit._twist.committor.task import States
from rarefit._twist.jumps import tables
from rarefit._twist.jumps.explorer import SPACING, JumpExplorer
from rarefit._twist.jumps.guide import JumpTask
from rarefit._twist.jumps.slices import TooLarge
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Budget, Pilot
from rarefit.estimators.equilibrium.burn_in import Equilibrium, find_equilibrium

_LAW_STATES = 2e4  # that are listed for a stationary law if they can be solved, in search of wells


@dataclass(frozen=True)
class Settled:
    """The long run of a jump process. Its steps are jumps, each of a `tick` on average."""

    equilibrium: Equilibrium
    tick: float

    def task(self, problem: JumpPassage) -> JumpTask:
        usual = States.new(self.equilibrium.starts)
        return JumpTask(problem, usual, self.equilibrium.tau, True, tick=self.tick)

    def checked(self, well: Well | None, pilot: Pilot) -> Settled:
        """It is trusted only if paths that were led far off come back."""
        lost = bool(well and not well.shallow)
        if well and lost and self.equilibrium.trusted:
            pilot.warnings.append(well.finding)
        trusted = self.equilibrium.trusted and not lost
        return Settled(replace(self.equilibrium, trusted=trusted, lingers=bool(well)), self.tick)


def check_burn_time(burn_in: Any) -> float | None:
    if _validation.is_auto(burn_in):
        return None
    if (time := _validation.real("burn_in", burn_in)) < 0:
        raise ValueError(f"burn_in is a time for a JumpProcess, from 0 up; got {time:g}.")
    return time


def mean_wait(problem: JumpPassage, pilot: Pilot) -> float:
    """Between two jumps of plain paths, once they have made some."""
    budget, paths = Budget.of(problem), problem.starts(32)
    for _ in range(2):
        paths[:, LEFT:] = 0
        paths, _, jumps = problem.follow(paths, pilot, budget.count(2000, 40))
    _check_not_absorbed(problem, paths, pilot)
    return float(-paths[:, LEFT].sum() / jumps.sum()) if jumps.any() else 1.0


def _check_not_absorbed(problem: JumpPassage, paths: Array, pilot: Pilot) -> None:
    if np.isinf(waits := problem.mean_waits(paths, pilot)).any() and problem.goal == Goal.DWELL:
        state = problem.space.as_state(paths[waits.argmax()])
        raise ModelError(
            f"The process is absorbed, as at x = {shown(state)}, so it has no long run. For its law"
            " until then, use QuasiStationary."
        )


def listed_law(
    problem: JumpTail, pilot: Pilot, first: Iterable[Listed] = ()
) -> tuple[Listed, Array] | None:
    """The log of the stationary law, of one of the `first` lists or else of a long one."""
    if "law" not in pilot.kept:
        effort, found = Effort.of(pilot.token).share(tables.EFFORT), None
        for lists in first, problem.listings(pilot):
            with suppress(TooLarge):
                for listed in lists:
                    found = listed, tables.stationary_law(problem, listed, effort)
                    if len(listed.chain) > _LAW_STATES:
                        break
            if found:
                break
        pilot.kept["law"] = found
    return cast(tuple[Listed, Array] | None, pilot.kept["law"])


def _missed_mass(problem: JumpTail, usual: Array, pilot: Pilot) -> list[str]:
    """If a list that holds the usual states has much of its law far beyond them."""
    if (known := listed_law(problem, pilot)) is None or (
        tables.places(known[0], usual) < 0
    ).mean() > 0.1:
        return []
    states, law = known[0].states[:, :LEFT], np.exp(known[1])
    beyond = ((states < usual[:, :LEFT].min(axis=0)) | (states > usual[:, :LEFT].max(axis=0))).any(
        axis=1
    )
    if law @ beyond < 0.1:
        return []
    state = problem.space.as_state(known[0].states[(law * beyond).argmax()])
    return [
        "The process is metastable, or has no stationary law: in the end it spends much of its time"
        f" near or beyond x = {shown(state)}, where the long run never went. The result holds only"
        " for the well of x0."
    ]


def find_long_run(problem: JumpTail, burn_in: float | None, pilot: Pilot) -> Settled:
    if (known := pilot.kept.get("long run")) is None:
        pilot.activity = "running the burn-in"
        tick = mean_wait(problem, pilot)
        steps = None if burn_in is None else math.ceil(min(burn_in / tick / SPACING, 2**50))
        found = find_equilibrium(problem.ticking(SPACING * tick), steps, pilot)[0]
        _check_not_absorbed(problem, found.starts, pilot)
        found = replace(found, burn_in=SPACING * found.burn_in, tau=SPACING * found.tau)
        pilot.warnings += (failures := _missed_mass(problem, found.starts, pilot))
        found = replace(found, trusted=found.trusted and not failures)
        known = pilot.kept["long run"] = Settled(found, tick)
    return known


def explore_long_run(
    problem: JumpTail, burn_in: float | None, pilot: Pilot
) -> tuple[Settled, Exploration]:
    long_run = find_long_run(problem, burn_in, pilot)
    pilot.activity = "exploring the states"
    found = JumpExplorer(long_run.task(problem), pilot).run()
    return long_run.checked(found.well, pilot), found
