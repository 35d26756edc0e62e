"""From plain paths to an explored task, for a first passage and for a stationary tail."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.mixing import MAX_R_HAT
from rarefit._twist.committor.explorer import Exploration, Explorer
from rarefit._twist.committor.features import Features
from rarefit._twist.committor.task import States, Task
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .burn_in import Equilibrium, find_equilibrium, no_equilibrium
from .snapshots import Snapshots

CHECKPOINTS = 40  # along each plain path of a first passage
_LONG = 60  # autocorrelation times, from which a horizon is crossed in cycles


def explore_passage(
    problem: FirstPassage, life: float, pilot: Pilot, may_recur: bool = True
) -> Exploration:
    """`life` is the mean steps of a plain path."""
    lasting = may_recur and not problem.space.ages and 3 * life > problem.horizon > 8 * _LONG
    task = _in_cycles(problem, pilot) if lasting else None
    task = task or _from_the_start(problem, life, pilot)
    pilot.activity = "exploring the states"
    return Explorer(task, pilot).run()


def _from_the_start(problem: FirstPassage, life: float, pilot: Pilot) -> Task:
    start = States.new(problem.space.x0[None])
    task, rng = Task(problem, start, life / 8, recurs=False), pilot.generator()
    gap = min(problem.horizon, 4 * life) / CHECKPOINTS
    count = int(np.clip(Budget.of(problem).pilot_steps / 400 / life, 8, 64))
    seen, paths = [start], start[np.zeros(count, int)]
    for _ in range(CHECKPOINTS):
        steps = np.ceil(rng.uniform(0.5, 1.5, count) * gap)
        legs = task.plain(Features.none(problem.space.dim), paths, steps, pilot)
        seen.append(legs.ends[legs.last.alive])
        paths = States.joined(seen[-1], start[np.zeros(count - len(seen[-1]), int)])
    return replace(task, usual=States.joined(*seen))


def trap_on_the_way(problem: FirstPassage, life: float, pilot: Pilot) -> Array | None:
    """A state from which a path takes far longer to end than plain ones from the start do."""
    task = replace(_from_the_start(problem, life, pilot), tau=life, recurs=True)
    pilot.activity = "exploring the states"
    well = Explorer(task, pilot).run().well
    return problem.space.as_states(well.state)[0] if well else None


def settled(problem: FirstPassage, steps: float, pilot: Pilot) -> Snapshots | None:
    """Of plain chains, if they mix within so many steps and at little cost."""
    snapshots = Snapshots(problem, pilot)
    steps = min(steps, Budget.of(problem).pilot_steps / 8 / snapshots.chains)
    while next(snapshots.unsettled(MAX_R_HAT), None):
        if snapshots.steps > steps:
            return None
        snapshots.extend()
        snapshots.extend()
    return snapshots


def _in_cycles(problem: FirstPassage, pilot: Pilot) -> Task | None:
    """If plain paths settle long before the horizon, and then seldom end."""
    with suppress(ModelError):  # the model may hold only until its paths stop
        if not (snapshots := settled(problem, problem.horizon, pilot)):
            return None
        tau, usual = snapshots.autocorrelation_time(resolved_only=False), snapshots.starts()
        ended = problem.observed(usual, pilot.token) >= problem.target
        ended |= problem.stopped(usual, pilot.token) & problem.stops
        if ended.mean() < 0.01 and problem.horizon > max(_LONG * tau, 2 * snapshots.period):
            endless = replace(problem, horizon=math.inf)
            return Task(endless, States.new(usual[~ended]), tau, True, snapshots.period)
    return None


def explore_equilibrium(
    problem: FirstPassage, burn_in: int | None, pilot: Pilot
) -> tuple[Equilibrium, Snapshots, Exploration]:
    """The long run's equilibrium is trusted only if the explorer finds nothing that it missed."""
    equilibrium, snapshots = find_equilibrium(problem, burn_in, pilot)
    usual, explored = States.new(equilibrium.starts), problem.explored
    if not explored.stationary:
        usual = usual[problem.observed(usual.x, pilot.token) < problem.target]
    frozen = (
        no_equilibrium(snapshots.steps, "the state no longer changed") if snapshots.frozen() else ""
    )
    pilot.activity = f"exploring the states. {frozen}".rstrip(". ")
    found = Explorer(Task(explored, usual, equilibrium.tau, True, snapshots.period), pilot).run()
    unmoved = np.flatnonzero((found.states.x == problem.space.x0).all(axis=0))
    if frozen and len(np.unique(found.states.x, axis=0)) <= len(np.unique(usual.x, axis=0)):
        raise ModelError(frozen)

    failures = []
    if (well := found.well) and not well.shallow and equilibrium.trusted:
        failures.append(well.finding)
    if problem.space.noise == "rng" and not found.listing:  # the explorer cannot lead its choices
        failures += [
            f"Coordinate {j} of the state was never seen to move. If it is a regime that switches"
            " rarely, the result holds only for the regime of x0. If it is a constant, pass it in"
            " args."
            for j in np.intersect1d(unmoved, snapshots.constant())[:1]
        ]
    pilot.warnings += failures
    trusted = equilibrium.trusted and not failures
    return replace(equilibrium, trusted=trusted, lingers=well is not None), snapshots, found
