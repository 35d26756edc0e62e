"""A guide in training.

A third of its legs start from an even spread of the states met so far, so that no route is
forgotten. The rest start where the last trial's paths went, which in many coordinates is the only
place worth knowing.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit._problems.first_passage import FirstPassage
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .cells import cover, evenly
from .explorer import Exploration
from .features import Features
from .guide import LOG_H, LOG_HOLD, PUSH, WIDE, Floats, Guide, Network
from .leaps import Leaps
from .lessons import Lessons
from .scheme import Edge, Recurrence, look_cost
from .shocks import Shock, ShockSearch
from .task import Legs, States

_SPAN = 2.0  # of log h, in a leg
IN_SET = 0.8  # the share of the usual states that the recurrency set holds
_LEG_ODDS = -2.5  # in logs, the least of each wide part in a leg's first hold
_SHOCK_ODDS = -1.0  # likewise of a jump, if there are shocks for h to allow for
_RATE = 0.02  # of learning
_SHIFT_CELLS = 2048
_PRIMES = np.array([1, 2, 3, 5, 7, 11, 17, 29, 47, 79, 131, 211, 353, 593, 997, 1669, 2789, 4657])


class Student:
    patience = 0.5  # the share of the pilot's time for its rounds, while no trial is resolved
    failures: tuple[str, ...] = ()  # the ways in which its guide is known to miss a route
    rising = False  # whether its last round was finding a route, so that it needs another

    def __init__(self, found: Exploration, twisted: bool, legs: int, pilot: Pilot) -> None:
        assert found.log_h is not None
        self.task, self.pool, self.pilot = found.task, found.states, pilot
        self.listing = found.listing if twisted else None
        self._stride = found.stride
        # Of several features, a quick one could rise and fall unseen within a longer hold.
        self._most_taught = found.stride * (4 if len(found.features) == 1 else 1)  # hold
        features = found.features.scaled_to(found.features.of(self.task, self.pool, pilot))
        directions = found.directions if twisted else found.directions[:, :0]
        log_h = found.log_h.clip(min=np.quantile(found.log_h, 0.05) - 3)
        network = self._new_network(features, directions.shape[1], log_h)
        self.guide = Guide(features, network, directions, longest=64.0 * self._most_taught)
        self.price = 1.0  # of a guided step, in plain ones
        self.leg_steps, self._holds = 8.0 * found.stride, 40  # of a leg: the mean, and the most
        self._rounds, self._smooth = 0, False
        self.jumps = False  # whether its holds are cut to one step, so that every step can jump
        self._sightings = 0  # rounds that called for that
        self._leads, self._surprises = found.leads, self.pool[:0]
        self._leaps = Leaps(directions.shape[1])
        self._shocks: list[Shock] = []
        self.surprised = False  # whether the last round found h far too low, where that matters
        self.at_sources, self._pooled = self.values(self.task.sources), self.values(self.pool)
        self._learn_guess(log_h, legs // 2)

    def _new_network(self, features: Features, directions: int, log_h: Array) -> Network:
        network = Network.new(len(features), directions, log_h, self._stride, self.pilot)
        return replace(network, reach=features.reach)

    def _learn_guess(self, log_h: Array, effort: int) -> None:
        self._train(self._pooled, log_h, math.log(self._stride), effort)

    @property
    def shocks(self) -> int:
        """The sudden ones that it leaps at."""
        return sum(shock.sudden for shock in self._shocks)

    def values(self, states: States) -> Floats:
        return self.guide.features.of(self.task, states, self.pilot)

    def log_h(self, states: States) -> Array:
        return self.guide.network.log_h(self.values(states))

    @cached_property
    def edge(self) -> Edge:
        """Of the recurrency set; or if the task does not recur, just log h at the start."""
        problem, log_h = self.task.problem, self.guide.network.log_h(self.at_sources)
        if problem.stationary and problem.stops:  # it only bars states that no long run meets
            inside = log_h[problem.stopped(self.task.sources.x, self.pilot.token)]
            return Edge(float(inside.max(initial=np.quantile(log_h, IN_SET))) + 1e-4, 0)
        low, level, high = np.quantile(log_h, [0.5, IN_SET, 0.9], method="higher")
        return Edge(float(level) + 1e-4, max(0.3 * float(high - low), 0.02))

    def improve(self, count: int, visited: States | None, ceiling: float) -> bool:
        """By so many legs. False if none reached the target."""
        task, pilot = self.task, self.pilot
        if visited and task.problem.horizon == math.inf:
            visited = States.new(visited.x)
        starts = States.joined(self._starts(count, visited), self._leads.drawn(count // 8, pilot))
        values = self.values(starts)
        controls = self.guide.network(values)
        if self.listing:
            self.listing.add(starts, count // 4, pilot)
            self.listing.follow(starts, controls[:, LOG_H], pilot)
        controls[:, WIDE] = controls[:, WIDE].clip(
            (_LEG_ODDS, _SHOCK_ODDS if self.shocks else _LEG_ODDS), 0
        )
        holds = np.floor(np.exp(controls[:, LOG_HOLD].clip(0, 30)) + 0.5)
        holds = holds.clip(max=np.minimum(task.problem.horizon - starts.ages, self.guide.longest))
        controls[:, LOG_HOLD] = np.log(holds)
        self.price = 1 + look_cost(task.problem) / holds.mean()
        affordable = Budget.of(task.problem).pilot_steps / 4 / self.price / holds.sum()
        guide = self._with_branches(min(0.15, 0.5 / self.leg_steps))
        legs = task.legs(
            guide, starts, controls, pilot, _SPAN, int(np.clip(affordable, 2, self._holds))
        )
        self.leg_steps = float(legs.last.taken.mean())
        changes = self.guide.network.log_h(legs.last.features) - controls[:, LOG_H]
        if np.mean(legs.last.alive & (np.abs(changes) < _SPAN)) > 0.5:  # most were cut short
            self._holds = min(2 * self._holds, 320)

        discounts = self._discounts(controls[:, LOG_H]) + self._discounts(
            controls[:, LOG_H] + changes
        )
        lessons = Lessons.of(
            self.guide, values, legs, holds, discounts / 2, count // 100, ceiling, task.log_bound
        )
        if lessons is None:
            return False
        surprises = lessons.surprises(controls[:, LOG_H], count // 100)
        self._surprises, self.surprised = starts[surprises], bool(surprises.any())
        self._train(values, lessons.log_h, controls[:, LOG_HOLD], count // 2)
        self._rounds += 1
        controls = self.guide.network(values)
        discounts, edge = self._discounts(controls[:, LOG_H]), self.edge if task.recurs else None
        log_holds, promises = lessons.of_pushes(self.guide, controls, discounts, edge)
        # Only a hold's first step can jump. The first round's h is too rough to settle that.
        jumps = self._aim_leaps(lessons.leaps(controls[:, LOG_H], promises, count // 100), visited)
        jumps |= lessons.needs_jumps(controls[:, PUSH:], promises)
        self._cut_holds(jumps and self._rounds > 1)
        log_holds = log_holds.clip(-0.5, -0.5 if self.jumps else math.log(self._most_taught))
        self._train(values, lessons.log_h, log_holds, count, lessons, lessons.evened(promises))
        self._smooth = (
            len(self.guide.features) == 1
            and not jumps
            and lessons.variance_without_width(self.guide, promises) < 0.5
        )
        self._remember(legs)
        return True

    def _remember(self, legs: Legs) -> None:
        met = np.flatnonzero(legs.last.alive)[::3]
        self.pool = States.joined(self.pool, legs.ends[met])
        self._pooled = np.vstack([self._pooled, legs.last.features[met]])

    def recurrence(self, problem: FirstPassage, guide: Guide) -> Recurrence:
        task, controls = self.task, guide.network(self.at_sources)
        near = controls[:, LOG_H] >= np.quantile(controls[:, LOG_H], 0.4)
        hold = min(float(np.median(controls[near, LOG_HOLD])), math.log(max(task.tau / 8, 1)))
        # A period that shared a factor with a clock's would see only some of its phases.
        periods = _PRIMES[np.gcd(_PRIMES, task.period) == 1]
        period = int(periods[np.abs(np.log(periods) - hold).argmin()])
        return Recurrence(task.usual.x, period, self.edge, problem.horizon)

    def final(self, path_steps: float) -> Guide:
        """For whole paths, which need no help to explore. Their steps are 0 if unknown."""
        guide, space = self.guide, self.task.problem.space
        sums, directions = guide.features.sums, guide.directions
        coordinate = len(sums) == np.count_nonzero(sums) == sums[0, : space.dim].sum() == 1
        plain = coordinate and space.noise == "normal" and not guide.features.warps.any()
        if not (plain and self._smooth and 0 < np.count_nonzero(directions) == directions.sum()):
            return self._with_branches(min(0.01, 0.03 / self.leg_steps))

        # A push that is looked up afresh at every step is cheaper and better than one that is held.
        low, high, centre, scale = guide.features.bounds[0]
        places = low + (np.arange(_SHIFT_CELLS) + 0.5) / _SHIFT_CELLS * (high - low)
        pushes = guide.network(((places - centre) * scale)[:, None].astype(np.float32))[:, PUSH:]
        cells = sums.argmax(), low, _SHIFT_CELLS / (high - low)
        offsets = guide.network.offsets.copy()
        offsets[LOG_HOLD] += math.log(8)
        table = Recipe("Shifts", (*cells, directions.argmax(axis=0), pushes.T))
        network = replace(guide.network, offsets=offsets)
        return Guide(guide.features, network, directions[:, :0], table, longest=guide.longest)

    def _cut_holds(self, called_for: bool) -> None:
        """For good, as a later round may miss the jumps; but one sighting may be chance too."""
        self._sightings += called_for
        if self._sightings > 1 or self.shocks:
            self._most_taught = 1
        self.jumps = called_for or self._most_taught == 1
        self.surprised |= called_for and self._most_taught > 1

    def _aim_leaps(self, found: Array, visited: States | None) -> bool:
        """At the far draws that legs `found`, and at shocks. False if there are none."""
        task, guide, known = self.task, self.guide, self.shocks
        if visited and guide.directions.size:
            starts = States.joined(task.usual, visited.drawn(len(task.usual), self.pilot))
            where = starts, guide.network(self.values(starts)), self.edge.level, self._stride
            found_too = ShockSearch(task, guide, *where, self._worth, self.pilot).run(self._shocks)
            # Leaps end all holds, which only a sudden shock is worth.
            self._shocks = [shock for shock in found_too if shock.sudden or self._most_taught == 1]
            self.surprised |= self.shocks > known
        centres = self._leaps.after(found)
        leaps = np.vstack([np.hstack([centres, 0 * centres]), *(s.leap for s in self._shocks)])
        steps = len(leaps) * max((shock.steps for shock in self._shocks), default=0)
        self.guide = replace(guide, network=replace(guide.network, leaps=leaps), least_steps=steps)
        return bool(len(leaps))

    def _worth(self, ends: States) -> Array:
        onward, hit = self._outcomes(ends)
        return np.where(hit, np.maximum(onward, 0), onward)

    def _discounts(self, log_h: Array) -> Array:
        """A step's. It is higher in the recurrency set, where cycles end."""
        edge = self.edge
        inside = special.expit(4 * (edge.level - log_h)) * (self._rounds > 0 and edge.blur > 0)
        return np.asarray(self.task.discount * (1 + 3 * inside))

    def _starts(self, count: int, visited: States | None) -> States:
        pilot, task, values = self.pilot, self.task, self._pooled
        cells = cover(
            self.guide.features.for_cells(values, values), 500 if values.shape[1] > 1 else 64
        )
        parts = [task.sources.drawn(count // 100, pilot), task.usual.drawn(count // 20, pilot)]
        share, heights = count // (9 if visited else 3), self.guide.network.log_h(values)[:, None]
        parts.append(self.pool[evenly(cells, 2 * share, pilot)])
        parts.append(self.pool[evenly(cover(heights.astype(np.float32), 24), share, pilot)])
        parts += [self._surprises.drawn(count // 12, pilot)] if self._surprises else []
        kept = np.bincount(evenly(cells, 20_000, pilot), minlength=len(values)) > 0
        self.pool, self._pooled = self.pool[kept], values[kept]
        if visited:
            levels = cover(self.log_h(visited)[:, None].astype(np.float32), 24)
            parts.append(visited[evenly(levels, count * 2 // 3, pilot)])
        return States.joined(*parts)

    def _train(
        self,
        values: Floats,
        log_h: Array,
        log_holds: Array | float,
        effort: int,
        lessons: Lessons | None = None,
        promises: Array | None = None,
    ) -> None:
        """`effort` is in legs. The push is fitted only with `lessons` and their `promises`."""
        rows, sums = np.zeros((len(values), 6)), np.empty(0)
        rows[:, 0], rows[:, 1] = log_h, log_holds
        if lessons is not None and promises is not None:
            first, sums = lessons.legs.first, np.hstack([lessons.legs.sums, lessons.legs.jumps])
            rows[:, 2:] = np.column_stack([first.taken, lessons.holds, first.log_ratio, promises])
        network = self.guide.network
        batches = max(effort, 2000) // (6 if network.inputs == 1 else 14)  # one is soon learned
        weights = network.core().trained(values, rows, sums, batches, _RATE, *self.pilot.stream())
        self._adopt(weights)

    def _adopt(self, weights: Floats) -> None:
        self.guide = replace(self.guide, network=replace(self.guide.network, weights=weights))
        vars(self).pop("edge", None)

    def _outcomes(self, states: States) -> tuple[Array, NDArray[np.bool_]]:
        """Of steps that end in these states: log h if the path goes on, and whether it succeeds."""
        problem, token = self.task.problem, self.pilot.token
        hit, log_h = problem.observed(states.x, token) >= problem.target, self.log_h(states)
        if not problem.stationary:
            hit &= ~(stopped := problem.stopped(states.x, token) & problem.stops)
            log_h[hit | stopped | (states.ages >= problem.horizon)] = -np.inf
        return log_h, hit

    def _with_branches(self, even: float) -> Guide:
        if not (self.listing and self.listing.states):
            return self.guide
        onward, hit = self._outcomes(self.listing.outcomes)
        onward -= self._discounts(onward)
        worth = self.listing.relaxed(self.log_h(self.listing.states), onward, hit)
        return replace(self.guide, table=self.listing.table(worth, even))
