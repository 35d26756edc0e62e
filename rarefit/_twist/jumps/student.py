"""A jump process's guide in training. Only log h is learned, as the twist follows from it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

import numpy as np

from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import Goal, JumpPassage
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.guide import LOG_H, Guide
from rarefit._twist.committor.lessons import Lessons
from rarefit._twist.committor.scheme import Edge, Recurrence, look_cost
from rarefit._twist.committor.student import Student
from rarefit._twist.committor.task import States
from rarefit.engine.pilot import Budget, Pilot
from .guide import JumpGuide, JumpTask

import os
_SPAN = float(os.environ.get("SPAN", 2.0))  # of log h, in a leg
_EFFORT = float(os.environ.get("EFF", 2.0))
_EVEN = 0.3  # the jumps in a leg, or a whole path, that are made whatever h says


def cycles_of(task: JumpTask, problem: FirstPassage, edge: float) -> Recurrence:
    span = cast(JumpPassage, problem).within / task.tick
    return Recurrence(task.usual.x, max(round(task.tau / 8), 1), Edge(edge, 0), span)


class JumpStudent(Student):
    task: JumpTask

    def __init__(self, found: Exploration, twisted: bool, legs: int, pilot: Pilot) -> None:
        super().__init__(replace(found, stride=1), twisted, legs, pilot)
        self._twisted, self._holds = twisted, 40
        self.leg_steps = 8.0 * found.stride

    def improve(self, count: int, visited: States | None, ceiling: float) -> bool:
        task, pilot = self.task, self.pilot
        starts = States.joined(self._starts(count, visited), self._leads.drawn(count // 8, pilot))
        values, controls = self.values(starts), task.controls(len(starts))
        controls[:, LOG_H] = before = self.guide.network.log_h(values)
        self.price = 1 + look_cost(task.problem)
        affordable = Budget.of(task.problem).pilot_steps / 2 / self.price / len(starts)
        holds = int(np.clip(affordable, 4, self._holds))
        guide = self._guide(min(0.1, _EVEN / self.leg_steps))
        legs = task.legs(guide, starts, controls, pilot, _SPAN, holds)
        legs.last.log_ratio[:] = legs.last.log_ratio.clip(-600, 60)
        self.leg_steps = max(float(legs.last.taken.mean()), 1.0)
        changes = self.guide.network.log_h(legs.last.features) - before
        if np.mean(legs.last.alive & (np.abs(changes) < _SPAN)) > 0.5:  # most were cut short
            self._holds = min(2 * self._holds, 320)
        none = np.zeros(len(starts))
        lessons = Lessons.of(guide, values, legs, none, none, count // 100, ceiling, task.log_bound)
        if lessons is None:
            return False
        surprises = lessons.surprises(before, count // 100)
        self._surprises, self.surprised = starts[surprises], bool(surprises.any())
        self._train(values, lessons.log_h, 0.0, int(_EFFORT * count))
        self._remember(legs)
        return True

    def final(self, path_steps: float) -> JumpGuide:
        even = min(0.02, _EVEN / max(path_steps, 4 * self.leg_steps))
        return replace(self._guide(even), twisting=self._twisted)

    def recurrence(self, problem: FirstPassage, guide: Guide) -> Recurrence:
        return cycles_of(self.task, problem, self.edge.level)

    def _guide(self, even: float) -> JumpGuide:
        task, own = self.task, self.guide
        return JumpGuide(
            own.features,
            own.network,
            even=even,
            log_bound=task.log_bound,
            least_time=task.least_time,
            renewal=task.renewal,
            level=self.edge.level,
            unit=task.unit,
            tick=task.tick,
        )
