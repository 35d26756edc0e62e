"""A guide that twists rates, and the task that it serves. See jump_walkers.hpp."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import spatial

from rarefit import _core
from rarefit._compile.jumps import LEFT
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import Goal, JumpPassage
from rarefit._twist.committor.committor import Committor
from rarefit._twist.committor.guide import Floats, Guide
from rarefit._twist.committor.task import States, Task
from rarefit._validation import Array
from .regimes import Hurry, Regimes
from .slices import LEAST_SHARE

HOLD, WAIT, EVEN, FACTORS = 1, 2, 3, 5  # the columns of the controls
_RENEWALS = 4.0  # in an autocorrelation time. More shorten the cycles, but need a longer run


@dataclass(frozen=True, eq=False)
class Table:
    """log h of listed states, with a column for each time left if that matters."""

    states: Array
    log_h: Floats
    renewals: Floats  # the log of each state's share of the guide's rate
    log_spacing: float = 0.0

    def core(self) -> _core.StateTable:
        return _core.StateTable(self.states, self.log_h, self.renewals, self.log_spacing)

    def places(self, paths: Array) -> NDArray[np.int32]:
        """-1 for a state that is not listed."""
        return self.core().find(paths[:, :LEFT])


@dataclass(frozen=True)
class JumpGuide(Guide):
    directions: Array = field(default_factory=lambda: np.empty((0, 0)))
    listed: Table | None = None  # in the network's place
    hurry: Hurry | None = None
    recounted: float = 0.0  # the share of the successes whose cycles begin amid an excursion
    twisting: bool = True
    even: float = 0.0
    stale: float = 0.0
    log_bound: float = 0.0
    least_time: float = math.inf
    renewal: float = 0.0
    level: float = 0.0
    unit: float = 1.0
    tick: float = 0.0

    @property
    def twists(self) -> bool:
        return self.twisting

    def for_jumps(self, problem: JumpPassage) -> _core.JumpGuide:
        learned = (
            self.features.core(),
            self.network.core(),
            self.listed.core() if self.listed else None,
            self.hurry.core() if self.hurry else None,
        )
        settings = self.twisting, self.even, self.stale, self.log_bound, self.least_time
        cycles = self.renewal, self.level, self.unit, self.tick
        return _core.JumpGuide(*learned, [[*settings, *cycles]], problem.jump_space.jumps)

    def kernel(self, problem: FirstPassage, scheme: _core.TwistedScheme) -> _core.TwistedKernel:
        own = cast(JumpPassage, problem)
        return _core.TwistedJumpKernel(own.core(), self.for_jumps(own), scheme)


@dataclass(frozen=True)
class Tabulated(Committor):
    guide: JumpGuide

    def at(self, problem: FirstPassage, states: States) -> Array:
        """A state that is not listed gets the value of the nearest that is."""
        table = cast(Table, self.guide.listed)
        if (lacking := (rows := table.places(states.x)) < 0).any():
            rows[lacking] = spatial.KDTree(table.states).query(states.x[lacking, :LEFT])[1]
        if (last := table.log_h.shape[1] - 1) == 0:
            return np.asarray(table.log_h[rows, 0], float)
        times = (states.x[:, LEFT] / self.guide.least_time).clip(min=1)
        places = (np.log(times) / table.log_spacing).clip(max=last)
        first = places.astype(int).clip(max=last - 1)
        low, high = table.log_h[rows, first], table.log_h[rows, first + 1]
        return np.asarray(low + (places - first) * (high - low))


@dataclass(frozen=True)
class JumpTask(Task):
    """Its steps are jumps. If it `recurs`, success counts until the next cycle would begin."""

    problem: JumpPassage
    tick: float = 0.0  # the mean time between two jumps
    unit: float = 1.0  # of time, in which a stay in the tail is counted
    regimes: Regimes | None = None  # then the usual states are those of the first

    @property
    def renewal(self) -> float:
        return _RENEWALS / max(self.tau, 1) / self.tick if self.recurs else 0.0

    @property
    def least_time(self) -> float:
        return LEAST_SHARE * self.problem.within

    @property
    def log_bound(self) -> float:
        dwells = self.problem.goal == Goal.DWELL
        return math.log(100 * max(self.tau * self.tick / self.unit, 1)) if dwells else 0.0

    def log_start(self, problem: FirstPassage, log_p: float) -> float:
        if not self.recurs:
            return log_p
        span = self.unit if problem.stationary else cast(JumpPassage, problem).within
        return log_p - math.log(self.renewal * span)

    def controls(self, count: int) -> Array:
        """That ask for a look at once."""
        controls = np.zeros((count, FACTORS + self.problem.jump_space.jumps))
        controls[:, HOLD] = 1
        return controls

    def _run_legs(self, guide: Guide, *given: Any) -> tuple[Any, ...]:
        own = cast(JumpGuide, guide).for_jumps(self.problem)
        return _core.run_legs(self.problem.core(), own, *given)
