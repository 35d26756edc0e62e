"""The time of a model whose functions receive it. To the kernels it is the last coordinate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._validation import Array, shown

_FEWEST_UNEVEN = 50  # steps in a period that is no multiple of one


@dataclass(frozen=True)
class Clock:
    tick: float
    period: float  # infinite if there is none
    kind: type  # of the time that a function receives

    @classmethod
    def of(cls, timed: Any, period: Any, dt: float | None) -> Clock | None:
        """Without a `dt`, the time is the number of steps."""
        if not isinstance(timed, bool | np.bool_):
            raise ValueError(f"timed must be True or False; got {shown(timed)}.")
        if period is None:
            return cls(dt or 1.0, math.inf, float if dt else int) if timed else None
        if dt is None:
            return cls(1.0, _validation.whole("period, which counts steps,", period, 1), int)
        clock = cls(dt, _validation.real("period", period, positive=True), float)
        if not clock._on_grid and (steps := clock.period / dt) < _FEWEST_UNEVEN:
            raise ValueError(
                f"period is {steps:.6g} steps; one of under {_FEWEST_UNEVEN} has to be a multiple"
                f" of dt. Take dt = period / {math.ceil(steps)}."
            )
        return clock

    @property
    def _on_grid(self) -> bool:
        steps = self.period / self.tick
        return math.isinf(steps) or math.isclose(steps, round(steps), rel_tol=1e-7)

    def after(self, steps: float) -> float:
        if self._on_grid and self.period < math.inf:
            steps %= round(self.period / self.tick)
        return steps * self.tick % self.period

    def set_on(self, x: Array, time: Array | float) -> Array:
        """States as the user has them, in rows; as the kernels do."""
        return np.column_stack([x, np.full(len(x), time)])

    def advancing(self, step: _core.BlockFunction) -> _core.BlockFunction:
        return _core.clocked_step(step, self.tick, self.period, self._on_grid)
