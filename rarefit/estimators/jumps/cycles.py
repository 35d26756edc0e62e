"""Whether a time limit is crossed in cycles, and which coordinates outlast them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rarefit._compile.jumps import LEFT
from rarefit._problems.jumps import JumpPassage
from rarefit._problems.listing import narrow_listing
from rarefit._twist.committor.task import States
from rarefit._twist.jumps.averaging import LONG, SETTLING, conserved, frozen, keys_of, relaxed
from rarefit._twist.jumps.explorer import SPACING
from rarefit._twist.jumps.guide import JumpTask
from rarefit._twist.jumps.regimes import Regimes
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from rarefit.estimators.equilibrium.tasks import settled

_SELDOM = 0.01  # a jump's mean rate, against the greatest
_NUMBERS = 2**23  # in the states that can be jumped to from those looked at


def in_cycles(problem: JumpPassage, seen: States, tick: float, pilot: Pilot) -> JumpTask | None:
    """If plain paths, as `seen`, settle long before the time is up, and then seldom end."""
    steps, (changes, rates) = problem.within / tick / SPACING, _mean_rates(problem, seen, pilot)
    frequent = rates >= _SELDOM * rates.max(initial=0)
    while True:
        seldom = conserved(problem, changes[frequent])
        fast = frozen(problem, seldom).ticking(SPACING * tick)
        if not (snapshots := settled(fast, steps, pilot)):
            return None
        tau = SPACING * snapshots.autocorrelation_time(resolved_only=False)
        if not (
            more := (rates * LONG * tau * tick >= 1) & keys_of(seldom, changes).any(axis=1)
        ).any():
            break
        frequent |= more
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
    typical = np.quantile(keys_of(seldom, seen.x), 0.5, axis=0, method="lower")
    if not len(slow := _lasting(task, seldom, typical, ways.states, pilot)):
        return task
    regimes = Regimes.of(problem, slow, max(tau, 1), tick, ways, pilot)
    tau = regimes.taus[regimes.taus < np.inf].max(initial=tau)
    return replace(task, tau=float(tau), regimes=regimes)


def _most_looked_at(problem: JumpPassage) -> int:
    return 8 + _NUMBERS // (problem.space.dim * problem.look_size)


def _mean_rates(problem: JumpPassage, states: States, pilot: Pilot) -> tuple[Array, Array]:
    """The changes that these states can make, and the mean rate of each."""
    paths = states.thinned(_most_looked_at(problem)).x
    owners, rates, reached = problem.neighbours(paths, pilot)
    made = (reached - paths[owners])[:, :LEFT].round(10)
    changes, which = np.unique(made, axis=0, return_inverse=True)
    return changes, np.bincount(which.ravel(), rates) / len(paths)


def _lasting(task: JumpTask, seldom: Array, typical: Array, states: Array, pilot: Pilot) -> Array:
    """The sums that keep an untypical value for long, in some regime of the others.

    They are sought at these states, a jump from the usual ones, and a jump from any that shows one.
    """
    problem, tau, fast = task.problem, max(task.tau, 1), frozen(task.problem, seldom)
    most = min(int(Budget.of(problem).pilot_steps / 100 / tau) + 1, _most_looked_at(problem))
    slow, beside = (
        np.zeros(len(seldom), bool),
        _beside(problem, task.usual.thinned(most).x, seldom, pilot),
    )
    states = np.vstack([beside[: most // 2], states])
    while len(states := states[(keys_of(seldom, states) != typical).any(axis=1)][:most]):
        paths = relaxed(fast, states, SETTLING * tau, task.tick, pilot)[0]
        keys, (owners, rates, reached) = keys_of(seldom, paths), problem.neighbours(paths, pilot)
        changed, found = keys_of(seldom, reached) != keys[owners], np.zeros(keys.shape, bool)
        for k in np.flatnonzero(~slow):
            alike = keys[:, slow | (np.arange(len(slow)) == k)]
            which = np.unique(alike, axis=0, return_inverse=True)[1].ravel()
            counts = np.bincount(which)
            means = np.bincount(which[owners], rates * changed[:, k], len(counts)) / counts
            found[:, k] = (means[which] * LONG * tau * task.tick < 1) & (keys[:, k] != typical[k])
        slow |= found.any(axis=0)
        states = _beside(problem, paths[found.any(axis=1)], seldom, pilot)
    return seldom[slow]


def _beside(problem: JumpPassage, paths: Array, sums: Array, pilot: Pilot) -> Array:
    """In random order: where those jumps lead that change a sum, and end no path."""
    if not len(paths):
        return paths
    owners, _, reached = problem.neighbours(paths, pilot)
    on = (keys_of(sums, reached) != keys_of(sums, paths)[owners]).any(axis=1)
    on &= ~np.logical_or(*problem.endings(reached, pilot))
    return pilot.generator().permutation(reached[on])
