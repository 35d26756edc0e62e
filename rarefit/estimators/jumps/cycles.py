"""Whether a time limit is crossed in cycles, and which coordinates outlast them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rarefit._compile.jumps import LEFT
from rarefit._problems.jumps import JumpPassage
from rarefit._problems.listing import Listed, narrow_listing
from rarefit._twist.committor.task import States
from rarefit._twist.jumps.explorer import SPACING
from rarefit._twist.jumps.guide import JumpTask
from rarefit._twist.jumps.regimes import Places, Regimes, frozen, relaxed
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from rarefit.estimators.equilibrium.tasks import settled

LONG = 12  # autocorrelation times, from which a time limit or a stay is long
_SELDOM = 0.01  # a coordinate's rate of change, against the greatest


def in_cycles(problem: JumpPassage, seen: States, tick: float, pilot: Pilot) -> JumpTask | None:
    """If plain paths, as `seen`, settle long before the time is up, and then seldom end."""
    steps, moved = problem.within / tick / SPACING, problem.jump_space.moved
    changing = _changing(problem, seen.x, pilot).mean(axis=0)
    seldom = moved[changing[moved] < _SELDOM * changing.max()]
    while True:
        fast = frozen(problem, seldom).ticking(SPACING * tick)
        if not (snapshots := settled(fast, steps, pilot)):
            return None
        tau = SPACING * snapshots.autocorrelation_time(resolved_only=False)
        if (apart := changing[seldom] * LONG * tau * tick < 1).all():
            break
        seldom = seldom[apart]
    usual = snapshots.starts()
    ended = np.logical_or(*problem.endings(usual, pilot))
    if ended.mean() >= 0.01 or problem.within < LONG * tau * tick:
        return None
    task = JumpTask(
        replace(problem, limited=False), States.new(usual[~ended]), tau, True, tick=tick
    )
    if not len(seldom):
        return task
    ways = narrow_listing(problem.jump_space, problem.core(), pilot.token)
    if not len(slow := _lasting(task, seldom, np.median(seen.x, axis=0), ways, pilot)):
        return task
    return replace(task, regimes=Regimes.of(problem, slow, max(tau, 1) * tick, ways, pilot))


def _changing(problem: JumpPassage, paths: Array, pilot: Pilot) -> Array:
    """The rate at which each coordinate of each state changes."""
    rates = np.zeros((len(paths), problem.space.dim + LEFT))
    for rows in np.array_split(np.arange(len(paths)), 1 + paths.size * problem.look_size // 2**22):
        owners, each, reached = problem.neighbours(paths[rows], pilot)
        np.add.at(rates, rows[owners], each[:, None] * (reached != paths[rows[owners]])[:, :LEFT])
    return rates


def _lasting(task: JumpTask, seldom: Places, usual: Array, ways: Listed, pilot: Pilot) -> Places:
    """Those that keep some value, other than their usual one, for long."""
    problem, tau = task.problem, max(task.tau, 1) * task.tick
    unusual = ways.states[(ways.states[:, seldom] != usual[seldom]).any(axis=1)]
    unusual = unusual[: int(Budget.of(problem).pilot_steps / 50 / max(task.tau, 1)) + 1]
    if not len(unusual):
        return seldom[:0]
    paths = relaxed(frozen(problem, seldom), unusual, tau, pilot)[0]
    changing, slow = _changing(problem, paths, pilot), []
    for k in seldom:
        values, which = np.unique(paths[:, k], return_inverse=True)
        rates = np.bincount(which, changing[:, k]) / np.bincount(which)
        slow.append(((rates * LONG * tau < 1) & (values != usual[k])).any())
    return seldom[slow]
