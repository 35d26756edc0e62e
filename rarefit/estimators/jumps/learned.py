"""A guide whose h is learned; and the choice between it and a table."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

import numpy as np

from rarefit._compile.jumps import LEFT
from rarefit._errors import NoGain
from rarefit._laws.cells import OutOfReach
from rarefit._problems.base import Exact
from rarefit._problems.jumps import ALIVE, NEVER, Goal, JumpPassage, JumpReturn, JumpTail
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.learner import Learned, learn
from rarefit._twist.committor.task import States
from rarefit._twist.jumps.averaging import LONG
from rarefit._twist.jumps.explorer import JumpExplorer
from rarefit._twist.jumps.guide import JumpTask
from rarefit._twist.jumps.student import JumpStudent
from rarefit._validation import shown
from rarefit.engine.pilot import Budget, Pilot
from rarefit.estimators.equilibrium.tasks import CHECKPOINTS
from .cycles import in_cycles
from .found import Guided, Wishes
from .long_run import Settled, explore_long_run
from .tabled import by_table

_COMMON = 0.04  # a share of plain paths that needs no guide


def find_guide(problem: JumpPassage, wishes: Wishes, pilot: Pilot) -> Guided | Exact:
    found = by_table(problem, wishes, pilot)
    if isinstance(found, Exact) or (found and found.learned.trial.resolved):
        return found
    try:
        learned = by_learning(problem, wishes, pilot)
    except OutOfReach:
        if found is None:
            raise
        return found
    if found is None or isinstance(learned, Exact):
        return learned
    trials = *learned.learned.trials, *found.learned.trials
    best = learned if learned.learned.trial.resolved else found
    return replace(best, learned=replace(best.learned, trials=trials))


def by_learning(problem: JumpPassage, wishes: Wishes, pilot: Pilot) -> Guided | Exact:
    life, long_run = math.nan, None
    if isinstance(problem, JumpTail):
        long_run, found = explore_long_run(problem, wishes.burn_in, pilot)
        usual = problem.observed(long_run.equilibrium.starts, pilot.token) >= problem.target
        _decline_if_common(usual.mean() * (not long_run.equilibrium.lingers), wishes, long_run)
    else:
        pilot.activity = f"waiting for the first paths to end. {problem.why_slow}"
        ends = problem.follow(problem.starts(min(64, Budget.of(problem).paths)), pilot)
        _decline_if_common(problem.succeeded(ends).mean(), wishes, None)
        life, times = (
            max(float(ends.jumps.mean()), 1.0),
            problem.space.x0[LEFT] - ends.paths[:, LEFT],
        )
        found = explore(problem, life, float(times.mean()), pilot)
    if isinstance(problem, JumpReturn):
        if np.isinf(problem.mean_waits(found.states.x, pilot)).any():
            return NEVER
        task = replace(cast(JumpTask, found.task), problem=problem.once, unit=problem.unit)
        found = replace(found, task=task)
    given = problem, found, wishes.twisted, wishes.levels, pilot
    if found.log_h is None or (learned := learn(*given, JumpStudent)) is None:
        error = OutOfReach(
            "No path of the explorer met the event, so it may be impossible, or very far off. Try a"
            " nearer level."
        )
        vars(error)["equilibrium"] = long_run
        raise error
    failures = learned.failures + _unserved_well(problem, found, learned)
    return Guided(replace(learned, failures=failures), life, long_run)


def _decline_if_common(share: float, wishes: Wishes, long_run: Settled | None) -> None:
    if wishes.may_decline and share > _COMMON:
        verdict = NoGain("The event is common, so plain simulation serves.")
        verdict.equilibrium = long_run
        raise verdict


def _unserved_well(problem: JumpPassage, found: Exploration, learned: Learned) -> tuple[str, ...]:
    """h is learned from paths far shorter than a stay in a well, so there it may be far too low.

    That matters if the target is nearer from the well than from the usual states.
    """
    if found.well is None:
        return ()
    there, usual = (
        learned.committor.at(problem, s) for s in (found.well.lingering, found.task.usual)
    )
    if np.quantile(there, 0.9) < np.quantile(usual, 0.9) + 0.5:
        return ()
    state = problem.space.as_state(found.well.lingering.x[there.argmax()])
    return (
        f"Paths that reach x = {shown(state)} stay away from the usual states for long, and are"
        " nearer the target there, so the result may lack their share. Start the model there, and"
        " weigh the two results; or leave out coordinates, so that its states can be listed.",
    )


def life_of(problem: JumpReturn, pilot: Pilot, patient: bool = False) -> tuple[float, float] | None:
    """The mean jumps and the mean time of plain paths to the target, if they all soon reach it."""
    most, count = Budget.of(problem).pilot_steps / (40 if patient else 400), 4 if patient else 16
    for _ in range(2):  # the second time as many as are cheap, of which a few may go astray
        ends = problem.once.follow(problem.starts(count), pilot, most)
        if not problem.succeeded(ends).all():
            return None
        count = int(np.clip(most / ends.jumps.mean(), count, 10**5))
    return float(ends.jumps.mean()), float(-ends.paths[:, LEFT].mean())


def explore(
    problem: JumpPassage, life: float, time: float, pilot: Pilot, trap: bool = False
) -> Exploration:
    """A plain path takes so many jumps, and so long. For a `trap`, far paths are followed back."""
    tick = time / life or 1.0
    lasting = (
        problem.goal == Goal.REACH and problem.horizon == math.inf and 3 * time > problem.within
    )
    usual = _on_the_way(problem, life, pilot)
    task = in_cycles(problem, usual, tick, pilot) if lasting and life > 4 * LONG else None
    task = task or JumpTask(problem, usual, life if trap else life / 8, trap, tick=tick)
    pilot.activity = "exploring the states"
    return JumpExplorer(task, pilot).run()


def _on_the_way(problem: JumpPassage, life: float, pilot: Pilot) -> States:
    count = int(np.clip(Budget.of(problem).pilot_steps / 400 / life, 8, 64))
    seen, paths = [start := States.new(problem.starts(1))], States.new(problem.starts(count))
    gap, time = (
        math.ceil(min(problem.horizon, 4 * life) / CHECKPOINTS),
        problem.within / CHECKPOINTS,
    )
    for _ in range(CHECKPOINTS):
        times = (
            np.minimum(pilot.generator().uniform(0, 2, count) * time, paths.x[:, LEFT])
            if problem.limited
            else ()
        )
        ends = problem.follow(paths.x, pilot, gap, times)
        reached = States(ends.paths, (paths.ages + ends.jumps) * (problem.horizon < math.inf))
        alive = (ends.fates == ALIVE) & (reached.ages < problem.horizon)
        seen.append(reached[alive & ((ends.paths[:, LEFT] > 0) | (not problem.limited))])
        paths = States.joined(seen[-1], start[np.zeros(count - len(seen[-1]), int)])
    return States.joined(*seen)
