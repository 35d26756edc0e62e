"""From a jump process to a guide: by a table if a list of states serves, or else by learning."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _validation
from rarefit._compile.jumps import LEFT
from rarefit._errors import ModelError, NoGain
from rarefit._finite.linear import Effort
from rarefit._finite.stationary import closed_classes
from rarefit._laws.cells import OutOfReach
from rarefit._problems.base import Exact
from rarefit._problems.jumps import ALIVE, NEVER, Goal, JumpPassage, JumpReturn, JumpTail
from rarefit._problems.listing import Listed
from rarefit._twist.committor.cells import cover, evenly
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.learner import Learned, even_levels, learn
from rarefit._twist.committor.returns import Well
from rarefit._twist.committor.scheme import Edge, Recurrence, Scheme, Tried
from rarefit._twist.committor.task import States
from rarefit._twist.jumps import tables
from rarefit._twist.jumps.explorer import SPACING, JumpExplorer, find_well
from rarefit._twist.jumps.guide import JumpTask, Tabulated
from rarefit._twist.jumps.student import JumpStudent, cycles_of
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Budget, Pilot
from .burn_in import Equilibrium, find_equilibrium
from .tasks import CHECKPOINTS, settled

COMMON = 0.04  # a share of plain paths that needs no guide
_EFFORT = 0.1  # of that for an exact answer, which a table may take
_LONG = 12  # autocorrelation times, from which a time limit is crossed in cycles
_HELD = 2e4  # jumps of a path, from which a table's factors are worth holding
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


@dataclass(frozen=True)
class Guided:
    learned: Learned
    life: float = math.nan  # the mean jumps of a plain path
    settled: Settled | None = None


@dataclass(frozen=True)
class Wishes:
    """The user's."""

    twisted: bool = True
    levels: Array | int | None = None
    burn_in: float | None = None  # a time
    may_decline: bool = False  # by NoGain, if plain paths often meet the event


def check_burn_time(burn_in: Any) -> float | None:
    if _validation.is_auto(burn_in):
        return None
    if (time := _validation.real("burn_in", burn_in)) < 0:
        raise ValueError(f"burn_in is a time for a JumpProcess, from 0 up; got {time:g}.")
    return time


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


def by_table(
    problem: JumpPassage, wishes: Wishes, pilot: Pilot, long_run: bool = True
) -> Guided | Exact | None:
    """Without a `long_run`, cycles are served only if their stationary law can be solved for."""
    pilot.activity = "solving for the committor"
    effort = Effort.of(pilot.token).share(_EFFORT)
    if isinstance(problem, JumpTail):
        return _cycles_by_table(problem, wishes, long_run, effort, pilot)
    with suppress(tables.TooLarge):
        for listed in problem.listings(pilot):
            if evident := problem.evident(listed):
                return evident
            if solved := tables.solve_passage(problem, listed, effort):
                life = problem.follow(problem.starts(16), pilot, Budget.of(problem).count(1e5, 100))
                if (jumps := life.jumps.mean()) > _HELD:
                    solved = replace(solved, guide=replace(solved.guide, stale=0.05 / jumps))
                return Guided(_tried(problem, solved, None, wishes, pilot), jumps)
    return None


def _cycles_by_table(
    problem: JumpTail, wishes: Wishes, may_run: bool, effort: Effort, pilot: Pilot
) -> Guided | Exact | None:
    lists, laws = list[Listed](), list[Array]()
    for listed in problem.listings(pilot):
        if evident := problem.evident(listed):
            return evident
        _check_not_caught(problem, listed)
        lists.append(listed)
    with suppress(tables.TooLarge):
        for listed in lists[-1:] * lists[-1].chain.closed:
            law = tables.stationary_law(problem, listed, effort)
            if solved := tables.solve_from_law(problem, listed, law, effort):
                return _from_law(problem, solved, wishes, pilot)
    with suppress(tables.TooLarge):
        for listed in lists:
            laws.append(tables.stationary_law(problem, listed, effort))
            if len(listed.chain) > _LAW_STATES:
                break
    with suppress(tables.TooLarge):
        if laws and (
            solved := tables.solve_from_law(problem, lists[len(laws) - 1], laws[-1], effort)
        ):
            return _from_law(problem, solved, wishes, pilot)
    if not (may_run and problem.gains(lists[-1]).any()):
        return None
    task = (long_run := find_long_run(problem, wishes.burn_in, pilot)).task(problem)
    with suppress(tables.TooLarge):
        for listed in lists:
            if solved := tables.solve_from_usual(task, problem, listed, effort):
                far = listed.states[
                    evenly(cover(listed.states.astype(np.float32), 400), 400, pilot)
                ]
                long_run = long_run.checked(find_well(task, States.new(far), pilot), pilot)
                cycles = cycles_of(task, problem, solved.log_start)
                return Guided(_tried(problem, solved, cycles, wishes, pilot), settled=long_run)
    return None


def _from_law(problem: JumpTail, solved: tables.Solved, wishes: Wishes, pilot: Pilot) -> Guided:
    assert solved.origins is not None
    cycles = Recurrence(solved.origins, 1, Edge(solved.log_start, 0))
    settled = Settled(Equilibrium(solved.origins, 0, True, 1.0), 0.0)
    return Guided(_tried(problem, solved, cycles, wishes, pilot), settled=settled)


def _check_not_caught(problem: JumpTail, listed: Listed) -> None:
    chain = listed.chain
    for kept in closed_classes(chain.moves, 0) if not chain.closed else ():
        if not chain.exits[kept].any():
            raise ModelError(
                "The process can be caught for ever, as at x ="
                f" {shown(problem.space.as_state(listed.states[kept.argmax()]))}, and has too many"
                " other states to tell whether it must be. For its law until then, use"
                " QuasiStationary; or ask for a Hitting."
            )


def _tried(
    problem: JumpPassage,
    solved: tables.Solved,
    cycles: Recurrence | None,
    wishes: Wishes,
    pilot: Pilot,
) -> Learned:
    pilot.activity = "trying guided paths"
    given, budget = wishes.levels, Budget.of(problem)
    levels = given if isinstance(given, np.ndarray) else even_levels(solved.log_start, given)
    trials = []
    for twisted in dict.fromkeys((True, wishes.twisted)):  # the first is a check on the other
        guide = replace(solved.guide, twisting=twisted)
        paths = np.full(len(levels) + 1, budget.count(4 if twisted else 256, 2))
        scheme = Scheme.of(problem, guide, levels, paths)
        scheme = replace(scheme, by_importance=isinstance(given, np.ndarray))
        scheme = scheme.watching(problem, cycles, 16 * cycles.period) if cycles else scheme
        trials.append((tried := Tried.of(problem, scheme, 1000, budget.pilot_steps, pilot)).trial)
    committor = Tabulated(guide.features, guide.network, solved.seen, guide)
    problem.space.verify(solved.seen.thinned(256).x)
    return Learned(tried, committor, solved.log_start, True, 0, False, tuple(trials))


def by_learning(problem: JumpPassage, wishes: Wishes, pilot: Pilot) -> Guided | Exact:
    life, long_run = math.nan, None
    if problem.stationary:
        long_run, found = explore_long_run(problem, wishes.burn_in, pilot)
        share = np.mean(
            problem.observed(long_run.equilibrium.starts, pilot.token) >= problem.target
        )
        if isinstance(problem, JumpReturn):
            if np.isinf(problem.mean_waits(found.states.x, pilot)).any():
                return NEVER
            task = replace(found.task, problem=problem.once, unit=problem.unit)  # type: ignore[call-arg]
            found = replace(found, task=task)
        share *= not long_run.equilibrium.lingers
    else:
        pilot.activity = f"waiting for the first paths to end. {problem.why_slow}"
        ends = problem.follow(problem.starts(min(64, Budget.of(problem).paths)), pilot)
        life, share = max(float(ends.jumps.mean()), 1.0), problem.succeeded(ends).mean()
    if wishes.may_decline and share > COMMON:
        verdict = NoGain("The event is common, so plain simulation serves.")
        verdict.equilibrium = long_run
        raise verdict
    if not problem.stationary:
        found = explore(
            problem, life, float(np.mean(problem.space.x0[LEFT] - ends.paths[:, LEFT])), pilot
        )
    learned = None
    if found.log_h is not None:
        learned = learn(problem, found, wishes.twisted, wishes.levels, pilot, JumpStudent)
    if learned is None:
        error = OutOfReach(
            "No path of the explorer met the event, so it may be impossible, or very far off. Try a"
            " nearer level."
        )
        vars(error)["equilibrium"] = long_run
        raise error
    return Guided(learned, life, long_run)


def life_of(problem: JumpReturn, pilot: Pilot) -> tuple[float, float] | None:
    """The mean jumps and the mean time of plain paths to the target, if they all soon reach it."""
    most, count = Budget.of(problem).pilot_steps / 400, 16
    for _ in range(2):  # the second time as many as are cheap, of which a few may go astray
        ends = problem.once.follow(problem.starts(count), pilot, most)
        if not problem.succeeded(ends).all():
            return None
        count = int(np.clip(most / ends.jumps.mean(), 16, 10**5))
    return float(ends.jumps.mean()), float(-ends.paths[:, LEFT].mean())


def explore(
    problem: JumpPassage, life: float, time: float, pilot: Pilot, trap: bool = False
) -> Exploration:
    """A plain path takes so many jumps, and so long. For a `trap`, far paths are followed back."""
    tick = time / life or 1.0
    lasting = (
        problem.goal == Goal.REACH and problem.horizon == math.inf and 3 * time > problem.within
    )
    task = _in_cycles(problem, tick, pilot) if lasting and life > 4 * _LONG else None
    if task is None:
        usual = _on_the_way(problem, life, pilot)
        task = JumpTask(problem, usual, life if trap else life / 8, trap, tick=tick)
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


def _in_cycles(problem: JumpPassage, tick: float, pilot: Pilot) -> JumpTask | None:
    """If plain paths settle long before the time is up, and then seldom end."""
    steps = problem.within / tick / SPACING
    if not (snapshots := settled(problem.ticking(SPACING * tick), steps, pilot)):
        return None
    tau, usual = snapshots.autocorrelation_time(resolved_only=False), snapshots.starts()
    ended = problem.observed(usual, pilot.token) >= problem.target
    ended |= problem.stopped(usual, pilot.token) & problem.stops
    if ended.mean() >= 0.01 or steps < _LONG * tau:
        return None
    endless = replace(problem, limited=False)
    return JumpTask(endless, States.new(usual[~ended]), SPACING * tau, True, tick=tick)


def mean_wait(problem: JumpPassage, pilot: Pilot) -> float:
    """Between two jumps of plain paths, once they have made some."""
    budget, paths = Budget.of(problem), problem.starts(32)
    for _ in range(2):
        paths[:, LEFT:] = 0
        paths, _, jumps = problem.follow(paths, pilot, budget.count(2000, 40))
    if np.isinf(waits := problem.mean_waits(paths, pilot)).any() and problem.goal == Goal.DWELL:
        state = problem.space.as_state(paths[waits.argmax()])
        raise ModelError(
            f"The process is absorbed, as at x = {shown(state)}, so it has no long run. For its law"
            " until then, use QuasiStationary."
        )
    return float(-paths[:, LEFT].sum() / jumps.sum()) if jumps.any() else 1.0


def find_long_run(problem: JumpPassage, burn_in: float | None, pilot: Pilot) -> Settled:
    if (known := pilot.kept.get("long run")) is None:
        pilot.activity = "running the burn-in"
        tick = mean_wait(problem, pilot)
        steps = None if burn_in is None else math.ceil(min(burn_in / tick / SPACING, 2**50))
        found = find_equilibrium(problem.ticking(SPACING * tick), steps, pilot)[0]
        found = replace(found, burn_in=SPACING * found.burn_in, tau=SPACING * found.tau)
        known = pilot.kept["long run"] = Settled(found, tick)
    return known


def explore_long_run(
    problem: JumpPassage, burn_in: float | None, pilot: Pilot
) -> tuple[Settled, Exploration]:
    long_run = find_long_run(problem, burn_in, pilot)
    pilot.activity = "exploring the states"
    found = JumpExplorer(long_run.task(problem), pilot).run()
    return long_run.checked(found.well, pilot), found
