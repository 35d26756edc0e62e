"""A guide whose h is solved for, on the shortest list of states that serves."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rarefit._errors import ModelError
from rarefit._finite.linear import Effort
from rarefit._finite.stationary import closed_classes
from rarefit._problems.base import Exact
from rarefit._problems.jumps import JumpPassage, JumpTail
from rarefit._problems.listing import Listed
from rarefit._twist.committor.cells import cover, evenly
from rarefit._twist.committor.learner import Learned, even_levels
from rarefit._twist.committor.scheme import Edge, Recurrence, Scheme, Tried
from rarefit._twist.committor.task import States
from rarefit._twist.jumps import tables
from rarefit._twist.jumps.explorer import find_well
from rarefit._twist.jumps.guide import Tabulated
from rarefit._twist.jumps.slices import TooLarge
from rarefit._twist.jumps.student import cycles_of
from rarefit._validation import shown
from rarefit.engine.pilot import Budget, Pilot
from rarefit.estimators.equilibrium.burn_in import Equilibrium
from .found import Guided, Wishes
from .long_run import Settled, find_long_run, listed_law

_HELD = 2e4  # jumps of a path, from which a table's factors are worth holding


def by_table(
    problem: JumpPassage, wishes: Wishes, pilot: Pilot, long_run: bool = True
) -> Guided | Exact | None:
    """Without a `long_run`, cycles are served only if their stationary law can be solved for."""
    pilot.activity = "solving for the committor"
    effort = Effort.of(pilot.token).share(tables.EFFORT)
    if isinstance(problem, JumpTail):
        return _cycles_by_table(problem, wishes, long_run, effort, pilot)
    with suppress(TooLarge):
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
    lists = list[Listed]()
    for listed in problem.listings(pilot):
        if evident := problem.evident(listed):
            return evident
        _check_not_caught(problem, listed)
        lists.append(listed)
    with suppress(TooLarge):
        known = listed_law(problem, pilot, lists[-1:] * lists[-1].chain.closed)
        if known and (solved := tables.solve_from_law(problem, *known, effort)):
            return _from_law(problem, solved, wishes, pilot)
    if not (may_run and problem.gains(lists[-1]).any()):
        return None
    task = (long_run := find_long_run(problem, wishes.burn_in, pilot)).task(problem)
    with suppress(TooLarge):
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
