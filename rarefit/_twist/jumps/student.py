"""A jump process's guide in training. Only log h is learned, as the twist follows from it.

It is learned by policy iteration. The log of what a guided path makes of h is on average below
log h, and reaches it for the right twist, so errors cannot build up as they do in a mean of weights.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from rarefit._finite.linear import logs
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import JumpPassage
from rarefit._twist.committor.cells import cover, evenly
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.guide import LOG_H, Floats, Guide
from rarefit._twist.committor.scheme import Edge, Recurrence, look_cost
from rarefit._twist.committor.student import Student
from rarefit._twist.committor.task import States
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .equations import backward_equations
from .guide import EVEN, WAIT, JumpGuide, JumpTask

_ITERATIONS = 3  # in a round
_LEGS, _SPAN = 40, 2.0  # of a path, at most; and of log h in one
_TRUST = 0.95  # in a path's next leg, against the old guess: the lambda of Sutton (1988)
_LOSS = 3.0  # the fall of log h that a path which fails counts as
_DEPTH = 12.0  # of log h below the start's, where it no longer matters
_EQUATIONS = 300.0  # their weight in the fit, against the values
_MOST_SAMPLES = 200_000  # in them
_RATE = 0.008
_STALE = 0.1  # the variance that holding the factors may add to a path
_EVEN = 0.3  # the jumps in a path that are made whatever h says


def cycles_of(task: JumpTask, problem: FirstPassage, edge: float) -> Recurrence:
    span = cast(JumpPassage, problem).within / task.tick
    return Recurrence(task.usual.x, max(round(task.tau / 8), 1), Edge(edge, 0), span)


class _Leg(NamedTuple):
    """Of each path that is still followed."""

    paths: NDArray[np.intp]
    starts: States
    values: Floats
    going: NDArray[np.bool_]
    log_rewards: Array
    log_ratios: Array
    log_rest: Array  # the ratio times h at the end, by the old guess


class JumpStudent(Student):
    task: JumpTask

    def __init__(self, found: Exploration, twisted: bool, legs: int, pilot: Pilot) -> None:
        super().__init__(replace(found, stride=1), twisted, legs, pilot)
        self.price = 1 + look_cost(found.task.problem)
        self._twisted, self._looks = twisted, 4  # in a leg

    def improve(self, count: int, visited: States | None, ceiling: float) -> bool:
        """By about so many legs, in each of a few iterations."""
        pilot, paths = self.pilot, max(count // 20, 100) + 150
        for _ in range(_ITERATIONS):
            usual = self.task.sources.drawn(paths // 5, pilot)
            usual = States.joined(usual, (visited or self._leads).drawn(paths * 2 // 5, pilot))
            cells = cover(self.guide.features.for_cells(self._pooled, self._pooled), 500)
            others = self.pool[evenly(cells, paths * 3 // 10, pilot)]
            starts = States.joined(usual, others, self._leads.drawn(paths // 10, pilot))
            legs = self._followed(
                States.joined(starts, self._beside(starts.drawn(paths // 3, pilot)))
            )
            log_h, states = self._returns(legs), States.joined(*(leg.starts for leg in legs))
            least = min(np.median(log_h[: paths // 5]), self.edge.level) - _DEPTH
            values = np.vstack([leg.values for leg in legs])
            self._fit(states, values, log_h.clip(least, self.task.log_bound), 2000 + count // 4)
            visited = states[np.concatenate([leg.paths for leg in legs]) < len(usual)]
        return True

    def _beside(self, states: States) -> States:
        """A jump away, whatever its rate."""
        controls, guide = self.task.controls(len(states)), replace(self._guide(1), twisting=False)
        controls[:, WAIT], controls[:, EVEN] = np.inf, 1
        legs = self.task.legs(guide, states, controls, self.pilot)
        return legs.ends[legs.last.alive]

    def _guess(self, values: Floats) -> Array:
        return self.guide.network.log_h(values).clip(max=self.task.log_bound)

    def _followed(self, states: States) -> list[_Leg]:
        """Guided paths from these states, until nearly all have ended or had their reward."""
        task, guide = self.task, replace(self._guide(10 * self.leg_steps), even=1e-6)
        paths, values, legs = np.arange(count := len(states)), self.values(states), list[_Leg]()
        log_h, gained, weights = self._guess(values), np.full(count, -np.inf), np.zeros(count)
        while len(paths) > count / 50 and len(legs) < _LEGS:
            controls = task.controls(len(paths))
            controls[:, LOG_H] = log_h
            run = task.legs(guide, states, controls, self.pilot, _SPAN, self._looks + 1)
            last, after, rewards = run.last, self._guess(run.last.features), logs(run.last.reward)
            gained, weights = np.logaddexp(gained, weights + rewards), weights + last.log_ratio
            going, rest = last.alive & (weights + after > gained - _LOSS), last.log_ratio + after
            lost = np.where(last.reward > 0, -np.inf, np.minimum(log_h, rest) - _LOSS)
            rest = np.where(last.alive, rest, lost)
            legs.append(_Leg(paths, states, values, going, rewards, last.log_ratio, rest))
            if len(legs) == 1:
                self.leg_steps = max(float(last.taken.mean()), 1.0)
                self._remember(run)
            paths, states, values = paths[going], run.ends[going], last.features[going]
            log_h, gained, weights = after[going], gained[going], weights[going]
        self._looks *= 2 if len(paths) > count / 4 else 1
        return legs

    def _returns(self, legs: list[_Leg]) -> Array:
        """What each path made of h from the start of each leg on, in logs."""
        found: list[Array] = []
        for leg in reversed(legs):
            rest, on = leg.log_rest.copy(), leg.going
            if found:
                rest[on] += _TRUST * (leg.log_ratios[on] + found[-1] - rest[on])
            found.append(np.logaddexp(leg.log_rewards, rest))
        return np.concatenate(found[::-1])

    def _fit(self, states: States, values: Floats, log_h: Array, batches: int) -> None:
        """To these values, which are noisy, and to the equations there, which give the slopes."""
        network, task = self.guide.network, self.task
        rows = np.flatnonzero(log_h > log_h.min() + 1)
        rows = rows[:: 1 + len(rows) * task.problem.look_size // _MOST_SAMPLES]
        above = (network.log_h(values[rows]) - self.edge.level).clip(min=0)
        found = backward_equations(
            task, states[rows], task.renewal * np.exp(-2 * above), self.pilot
        )
        samples = np.vstack([values, self.values(found.states)]), np.append(log_h, found.log_shares)
        equations = len(values) + found.firsts, found.rows, _EQUATIONS
        weights = network.core().solved(*samples, *equations, batches, _RATE, *self.pilot.stream())
        self._adopt(weights)

    def final(self, path_steps: float) -> JumpGuide:
        return replace(self._guide(max(path_steps, 10 * self.leg_steps)), twisting=self._twisted)

    def recurrence(self, problem: FirstPassage, guide: Guide) -> Recurrence:
        return cycles_of(self.task, problem, self.edge.level)

    def _guide(self, steps: float) -> JumpGuide:
        """For paths of so many."""
        task, own = self.task, self.guide
        return JumpGuide(
            own.features,
            own.network,
            even=min(0.02, _EVEN / steps),
            stale=_STALE / steps,
            log_bound=task.log_bound,
            least_time=task.least_time,
            renewal=task.renewal,
            level=self.edge.level,
            unit=task.unit,
            tick=task.tick,
        )
