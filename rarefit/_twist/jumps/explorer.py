"""The explorer of a jump process. Its legs tilt the rates at random, or take all jumps alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from rarefit._compile.jumps import INTEGRAL, LEFT
from rarefit._problems.jumps import Goal, JumpPassage
from rarefit._problems.listing import narrow_listing
from rarefit._twist.committor.cells import Cells, cover, evenly
from rarefit._twist.committor.census import Round
from rarefit._twist.committor.explorer import LENGTHS, Exploration, Explorer
from rarefit._twist.committor.features import LOG, PLAIN, Features
from rarefit._twist.committor.guide import Network
from rarefit._twist.committor.pool import DETOUR, Pool
from rarefit._twist.committor.returns import Well, follow_back
from rarefit._twist.committor.task import States, Task
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .averaging import SAMPLES, frozen
from .guide import EVEN, FACTORS, HOLD, WAIT, JumpGuide, JumpTask

SPACING = 4  # the mean jumps in a step of the chain that shows how plain paths mix
_BRIEF = 0.25  # the share of the legs that make a few jumps, whatever their rates
_MOST_LOGGED = 24  # coordinates that are also given in logs
_LONGEST_WAY = 2000  # jumps that are traced back from the target
_STEEPEST = 4.0  # tilt
_ROUNDING = 1e-4  # of a coordinate's range


def jump_features(
    problem: JumpPassage, states: States, pilot: Pilot, knees: Array | None = None
) -> Features:
    """The coordinates that move, and the time. Counts and times matter most near 0.

    Far beyond its knee, a coordinate is squeezed.
    """
    space, dim, x = problem.jump_space, problem.space.dim, states.x
    knees = np.full(dim, np.inf) if knees is None else knees
    far = np.abs(x).max(axis=0) > 3 * knees
    rows: list[tuple[Any, float, int, float]] = [
        (k, 1 / knees[k], LOG, 1.0) if far[k] else (k, 1.0, PLAIN, 1.0) for k in space.moved
    ]
    if len(space.moved) <= _MOST_LOGGED:
        rows += [
            (k, 1.0, LOG, 0.0) for k in space.moved if x[:, k].min() >= 0 and np.ptp(x[:, k]) > 3
        ]
    if len(space.moved) > 1 and problem.observable is not None and problem.gauge is None:
        rows.append((dim, 1.0, PLAIN, 0.5))
    if problem.importance is not None:
        rows.append((dim + 1, 1.0, PLAIN, 0.5))
    if problem.limited:
        rows.append((dim + LEFT, 1 / problem.within, PLAIN, 0.7))
        rows.append((dim + LEFT, 300 / problem.within, LOG, 0.5))
    if problem.term:
        rows.append((dim + INTEGRAL, 1.0, PLAIN, 2.0))
    if problem.horizon < math.inf:
        rows.append((dim + 2, 1.0, LOG, 0.7))
    readings, factors, warps, weights = map(np.array, zip(*rows, strict=True))
    sums = np.zeros((len(rows), dim + 3))
    sums[np.arange(len(rows)), readings] = factors
    some = Task(problem, states, 1, False).readings(states.thinned(1000), pilot).clip(-1e30, 1e30)
    values = some[:, readings] * factors
    centres = np.where(warps == PLAIN, np.median(values, axis=0), 0)
    spans = np.where((warps == PLAIN) & (np.ptp(values, axis=0) > 0), np.ptp(values, axis=0), 1)
    bounds = np.column_stack([centres - 1e15 * spans, centres + 1e15 * spans, centres, 1 / spans])
    if problem.term:
        k = np.flatnonzero(readings == dim + INTEGRAL)[0]
        bounds[k, :2] = np.clip(_undecided(problem, x, pilot), *bounds[k, :2])
    return Features(sums, warps, weights, bounds)


def _undecided(problem: JumpPassage, paths: Array, pilot: Pilot) -> tuple[float, float]:
    """The integrals that could still end on either side of the threshold, with a margin.

    Those far beyond would else take up the feature's range, and blur all the others into one.
    """
    assert problem.term
    terms = problem.space.applied(problem.term)(paths, pilot.token)
    threshold, seen = problem.high if problem.high < math.inf else problem.low, paths[:, INTEGRAL]
    low = min(threshold - problem.within * terms.max(initial=0), 0)
    high = max(threshold - problem.within * terms.min(initial=0), 0)
    margin = float(np.ptp(np.append(seen.clip(low, high), [0, threshold]))) / 4 or math.inf
    return low - margin, high + margin


def likeliest_ways(task: JumpTask, count: int, pilot: Pilot) -> tuple[States, Array]:
    """States on them, with about as many for each part of the target; and their true shares.

    Legs reach it with much else amiss too, where h is not what it is on the way that matters.
    """
    problem = boosted = task.problem
    if task.regimes:
        boosted = problem.scaled(task.regimes.boosts(problem.jump_space.jumps, task.tick))
    listed = narrow_listing(problem.jump_space, boosted.core(), pilot.token)
    (log_reach, before), rng = listed.chain.likeliest(), pilot.generator()
    if not len(ends := np.flatnonzero(listed.chain.won)):
        return States.new(listed.states[:0]), np.empty(0)
    won = listed.chain.won[ends]
    if task.regimes:  # the last jump has no more time than any other way's
        owners, rates, reached = problem.neighbours(listed.states[ends], pilot)
        won = np.bincount(owners, rates * problem.endings(reached, pilot)[0]).astype(float)
    costs = -log_reach[ends] - np.log(won)
    ends, costs = ends[near := costs < costs.min() + DETOUR], costs[near] - costs.min()
    points = listed.states[ends, :LEFT] / np.ptp(listed.states[:, :LEFT], axis=0).clip(min=1e-9)
    parts, weights = cover(points.astype(np.float32), 4 * problem.space.dim + 16), np.exp(-costs)
    shares = np.bincount(parts, weights)[parts] ** 0.8
    picks = rng.choice(len(ends), count, p=weights / shares / np.sum(weights / shares))
    ways = [ends[picks]]
    while len(ways) < _LONGEST_WAY and ways[-1].any():
        ways.append(before[ways[-1]].clip(min=0))
    lengths = np.count_nonzero(ways, axis=0).clip(min=1)
    steps = (lengths * rng.random(count) ** 1.5).astype(int)
    paths = listed.states[np.array(ways)[steps, np.arange(count)]]
    paths[:, LEFT] *= 1 - rng.random(count)
    ages = np.minimum(lengths - steps, problem.horizon - 1) * (problem.horizon < math.inf)
    return States(paths, ages.astype(float)), shares[picks] / shares[picks].sum()


def find_well(task: JumpTask, far: States, pilot: Pilot) -> Well | None:
    """From which plain paths do not soon come back."""
    problem, usual = task.problem, task.usual
    if regimes := task.regimes:
        problem, far = frozen(problem, regimes.sums), far[regimes.places(far.x) >= 0]
        usual = States.joined(usual, States.new(regimes.states))
    problem = problem.ticking(SPACING * task.tick)
    features = jump_features(problem, States.joined(usual, far), pilot)
    features = replace(features, bounds=features.bounds * (features.warps == PLAIN)[:, None])
    if regimes:  # each has too few usual states to be near one of its own
        features.sums[:, np.flatnonzero(regimes.sums.any(axis=0))] = 0
    ticking = Task(problem, usual, task.tau / SPACING, True)
    _, well = follow_back(ticking, features, far, pilot, _beyond(usual))
    if well:
        well = replace(
            well, state=problem.space.as_states(well.state)[0], steps=SPACING * well.steps
        )
    return well


def _beyond(usual: States) -> Callable[[States], NDArray[np.bool_]]:
    """Whether states lie outside the range of these, or change a sum that these all share."""
    x = usual.x[:, :LEFT]
    low, spans = x.min(axis=0), np.ptp(x, axis=0) + 1e-6 * np.abs(x).max(axis=0) + 1e-9
    scaled = (x - x[0]) / spans
    shared = linalg.null_space(scaled.T @ scaled, 1e-12)

    def beyond(states: States) -> NDArray[np.bool_]:
        outside = np.abs((states.x[:, :LEFT] - low) / spans - 0.5).max(axis=1) > 0.5 + _ROUNDING
        moved = np.abs((states.x[:, :LEFT] - x[0]) / spans @ shared).sum(axis=1) > _ROUNDING
        return np.asarray(outside | moved)

    return beyond


@dataclass(frozen=True)
class JumpExploration(Exploration):
    shares: Array  # of the last leads, which lie on the likeliest ways


class JumpExplorer(Explorer):
    """Its paths end in the target, even if the task's dwell there."""

    task: JumpTask
    census_rounds = 4, 12

    def __init__(self, task: JumpTask, pilot: Pilot) -> None:
        self.given, problem = task, task.problem
        if problem.stationary:
            problem = problem.as_kind(JumpPassage)
            outside = problem.observed(task.usual.x, pilot.token) < problem.target
            task = replace(task, problem=problem, usual=task.usual[outside | ~outside.any()])
        self.task, self.pilot, self.stride = task, pilot, 1
        self.steps = Budget.of(problem).pilot_steps / 3
        self._last_step = pilot.steps + self.steps
        size = int(np.clip(min(self.steps / 500, 2**20 / problem.look_size), 200, 3000))
        features = jump_features(problem, task.usual, pilot)
        self.pool = Pool(task, features, size, problem.jump_space.jumps, pilot)
        self.ways, self.shares = likeliest_ways(task, size, pilot)
        self.pool.join(self.ways.thinned(size // 3))
        if task.regimes:
            self.pool.join(States.new(task.regimes.states).thinned(size // 3))

    def run(self) -> JumpExploration:
        task, pool, pilot, found = self.task, self.pool, self.pilot, self._reach()
        self._describe()
        census, well, given = self._census() if found else None, None, self.given
        ends = pool.hits.ends.thinned(pool.size // 4)[
            : pool.size * (given.problem.goal == Goal.DWELL)
        ]
        if task.recurs:
            count = Budget.of(task.problem).count(200, 24)
            far = States.joined(pool.spread(count), ends.thinned(count // 4))
            well = find_well(given, far, pilot)
        states, log_h, costs = pool.states, None, None
        if census and (guess := census.first_guess(given.discount)):
            picks = evenly(census.cells[guess[0]], 6 * pool.size, pilot)
            states = States.joined(states[guess[0][picks]], ends)
            log_h, costs = np.append(guess[1][picks], np.zeros(len(ends))), census.hit_costs()
        if len(ends):
            given = replace(given, unit=float(np.median(task.problem.mean_waits(ends.x, pilot))))
        leads = pool.states[pool.leads(pool.size, costs)[0]]
        if log_h is not None and (more := self._in_sluggish_regimes()) and more.log_h is not None:
            states, log_h = States.joined(states, more.states), np.append(log_h, more.log_h)
            leads = States.joined(leads, more.leads)
        leads = States.joined(leads, self.ways)
        knees = np.abs(task.usual.x).max(axis=0).clip(min=4)
        knees = np.maximum(knees, 2 * np.median(np.abs(leads.x), axis=0)) if len(leads) else knees
        described = jump_features(task.problem, states, pilot, knees), np.empty((0, 0)), None
        return JumpExploration(
            given, *described, states, log_h, leads, self.stride, well, (), self.shares
        )

    def _in_sluggish_regimes(self) -> Exploration | None:
        """Their ways to the target are long, and from the start seem too unlikely to follow."""
        regimes = self.task.regimes
        if not (regimes and (settling := regimes.sluggish & (regimes.taus < np.inf)).any()):
            return None
        usual = States.new(regimes.states[settling.repeat(SAMPLES)]).thinned(1000)
        problem = frozen(self.task.problem, regimes.sums)
        task = replace(self.task, problem=problem, usual=usual, regimes=None)
        return JumpExplorer(task, self.pilot).run()

    def _describe(self) -> None:
        self.pool.describe(jump_features(self.task.problem, self.pool.states, self.pilot))

    def _round(self, rows: Cells, listed: bool) -> Round:
        pool, task, rng, starts = self.pool, self.task, self.pilot.generator(), self.pool.pick(rows)
        leads, pushes = pool.leads(pool.size // 6)
        starts, pushes = np.append(starts, leads), np.vstack([pool.pushes[starts], pushes])
        count, problem = len(starts), task.problem
        lengths, brief = rng.choice(LENGTHS, count), rng.random(count) < _BRIEF
        if task.recurs:
            lengths = lengths.clip(max=max(8, 3 * task.tau // self.stride))
        jumps = np.where(brief, rng.integers(1, 4, count), self.stride * lengths)
        lengths[brief] = 0.99 / self.stride
        tilts = pushes[:, 1:] * rng.uniform(0, 1.3, (count, 1)) + self._new_tilts(jumps)
        tilts = tilts.clip(-_STEEPEST, _STEEPEST) * ~brief[:, None]
        controls = task.controls(count)
        controls[:, HOLD], controls[:, FACTORS:] = jumps, tilts
        controls[:, WAIT] = np.where(brief, np.inf, problem.within * lengths / 32)
        controls[:, EVEN] = np.where(brief, 1.0, 0.0)
        idle = Network.idle(len(pool.features), 0)
        guide = JumpGuide(pool.features, idle, twisting=False, least_time=task.least_time)
        last = (legs := task.legs(guide, pool.states[starts], controls, self.pilot)).last
        last.log_ratio[:] = last.log_ratio.clip(-600, 30)
        if (short := last.alive & (lengths == 1) & ~brief).any():
            moves = last.features[short] - pool.values[starts[short]]
            moves[:, pool.features.sums[:, problem.space.dim + LEFT] != 0] = 0
            self._pace(pool.features.for_cells(moves, pool.values[rows]), last.log_ratio[short])
        places = len(pool) + np.cumsum(last.alive) - 1
        pool.add(starts, legs, np.column_stack([jumps, tilts]))
        return Round(starts, places, last.alive, last.taken, last.log_ratio, last.reward, lengths)

    def _new_tilts(self, jumps: Array) -> Array:
        """Along a coordinate, of one jump, or of all: ways that leave the rest as it usually is."""
        space, rng, count = self.task.problem.jump_space, self.pilot.generator(), len(jumps)
        changes = space.changes[:, space.moved].T
        ways = changes[rng.integers(len(changes), size=count)]
        ways = ways / np.abs(ways).max(axis=1, keepdims=True)
        kinds = rng.random(count)
        ways[kinds < 0.3] = (
            np.arange(space.jumps) == rng.integers(space.jumps, size=count)[kinds < 0.3, None]
        )
        ways[kinds > 0.9] = self.task.problem.limited
        sizes = 2 * np.sqrt(space.jumps / np.count_nonzero(ways, axis=1).clip(min=1) / jumps)
        return np.asarray(ways * (sizes.clip(max=1.5) * rng.normal(size=count))[:, None])
