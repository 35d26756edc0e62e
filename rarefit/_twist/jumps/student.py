"""A jump process's guide in training. Only log h is learned, as the twist follows from it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

import numpy as np

from rarefit._finite.linear import logs
from rarefit._validation import Array
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import Goal, JumpPassage
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.guide import LOG_H, Floats, Guide, Network
from rarefit._twist.committor.lessons import Lessons
from rarefit._twist.committor.scheme import Edge, Recurrence, look_cost
from rarefit._twist.committor.student import Student
from rarefit._twist.committor.task import States
from rarefit.engine.pilot import Budget, Pilot
from .guide import EVEN, WAIT, JumpGuide, JumpTask

import os
_SPAN = float(os.environ.get("SPAN", 2.0))  # of log h, in a leg
_EFFORT = float(os.environ.get("EFF", 4.0))
E = lambda k, v: type(v)(os.environ.get(k, v))
WIDTH, INNER, PATHS, LEGS, LAM, LOSS, DEPTH = E("WIDTH", 32), E("INNER", 2), E("PATHS", 8), E("LEGS", 40), E("LAM", 0.95), E("LOSS", 3.0), E("DEPTH", 12.0)
_STALE = 0.1  # the variance that holding the factors may add to a path
_EVEN = 0.3  # the jumps in a leg, or a whole path, that are made whatever h says


def cycles_of(task: JumpTask, problem: FirstPassage, edge: float) -> Recurrence:
    span = cast(JumpPassage, problem).within / task.tick
    return Recurrence(task.usual.x, max(round(task.tau / 8), 1), Edge(edge, 0), span)


class JumpStudent(Student):
    task: JumpTask

    def __init__(self, found: Exploration, twisted: bool, legs: int, pilot: Pilot) -> None:
        super().__init__(replace(found, stride=1), twisted, legs, pilot)
        self.price = 1 + look_cost(found.task.problem)
        self._twisted, self._looks = twisted, 4  # in a leg

    def _network(self, inputs: int, directions: int, log_h: Array, hold: float) -> Network:
        return Network.new(inputs, 0, log_h, 1, self.pilot, WIDTH)

    def improve(self, count: int, visited: States | None, ceiling: float) -> bool:
        for _ in range(INNER):
            starts = States.joined(self._starts(count // PATHS, visited), self._leads.drawn(count // PATHS // 8, self.pilot))
            starts = States.joined(starts, self._beside(starts.drawn(len(starts) // 3, self.pilot)))
            states, values, log_h = self._followed(starts)
            self._train(values, log_h, 0.0, int(_EFFORT * count))
            visited = states
        return True

    def _beside(self, states: States) -> States:
        """A jump away, whatever its rate."""
        controls = self.task.controls(len(states))
        controls[:, WAIT], controls[:, EVEN] = np.inf, 1
        legs = self.task.legs(replace(self._guide(0, 1), twisting=False), states, controls, self.pilot)
        return legs.ends[legs.last.alive]

    def _followed(self, states: States) -> tuple[States, Floats, Array]:
        """States along guided paths from these, their features, and what each path made of h."""
        task, guide, values = self.task, self._guide(1e-6, 10 * self.leg_steps), self.values(states)
        log_h = guide.network.log_h(values).clip(max=task.log_bound)
        seen, rounds, gained, weights = [], [], np.full(len(states), -np.inf), np.zeros(len(states))
        count = len(states)
        while len(states) > count / 50 and len(rounds) < LEGS:
            controls = task.controls(len(states))
            controls[:, LOG_H] = log_h
            last = (legs := task.legs(guide, states, controls, self.pilot, _SPAN, self._looks + 1)).last
            after = guide.network.log_h(last.features).clip(max=task.log_bound)
            rewards = logs(last.reward)
            gained, weights = np.logaddexp(gained, weights + rewards), weights + last.log_ratio
            going = last.alive & (weights + after > gained - 3)
            ends = np.where(last.alive, last.log_ratio + after, np.where(last.reward > 0, -np.inf, np.minimum(log_h, last.log_ratio + after) - LOSS))
            seen.append((states, values))
            rounds.append((going, rewards, last.log_ratio, ends, log_h))
            if len(rounds) == 1:
                self.leg_steps = max(float(last.taken.mean()), 1.0)
                self._remember(legs)
            states, values, log_h = legs.ends[going], last.features[going], after[going]
            gained, weights = gained[going], weights[going]
        if len(states) > count / 4:
            self._looks *= 2
        targets = []
        for going, rewards, log_ratios, ends, before in reversed(rounds):
            ends[going] = LAM * (log_ratios[going] + log_h) + (1 - LAM) * ends[going]
            targets.append(log_h := np.logaddexp(rewards, ends))
        log_h = np.concatenate(targets[::-1])
        start = np.median(targets[-1][: max(count // 150, 1)])
        if os.environ.get("VV"): print('      legs', len(rounds), self._looks, len(log_h), 'start', start, 'rms', np.median(np.abs(log_h - np.concatenate([r[-1] for r in rounds]))))
        return States.joined(*(s for s, _ in seen)), np.vstack([v for _, v in seen]), log_h.clip(min(start, self.edge.level) - DEPTH, task.log_bound)

    def final(self, path_steps: float) -> JumpGuide:
        steps = max(path_steps, 10 * self.leg_steps)
        return replace(self._guide(min(0.02, _EVEN / steps), steps), twisting=self._twisted)

    def recurrence(self, problem: FirstPassage, guide: Guide) -> Recurrence:
        return cycles_of(self.task, problem, self.edge.level)

    def _guide(self, even: float, steps: float) -> JumpGuide:
        task, own = self.task, self.guide
        return JumpGuide(
            own.features,
            own.network,
            even=even,
            stale=_STALE / steps,
            log_bound=task.log_bound,
            least_time=task.least_time,
            renewal=task.renewal,
            level=self.edge.level,
            unit=task.unit,
            tick=task.tick,
        )
