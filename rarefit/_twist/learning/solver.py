"""What a method asks of whatever solves for a sum's h, or for survival's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.learning.aim import Aim
from rarefit._twist.learning.forecast import Tilt
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from rarefit.engine.pilot.pilot import Pilot


class Growth(NamedTuple):
    """psi and its slope at a tilt, each with its error."""

    psi: float
    error: float
    mean: float
    mean_error: float


@dataclass(frozen=True)
class Solver:
    problem: AdditiveFunctional
    pilot: Pilot

    exact: ClassVar[bool]  # whether it knows every transition, and so needs no second opinion

    def learn(self, aim: Aim, start: Tilt | None = None, stages: int = 24) -> Tilt:
        raise NotImplementedError

    def given(self, shift: Array) -> tuple[Recipe, Array | float]:
        """The proposal for a `tilt` of the user's, and that tilt as `tilt_` reports it."""
        raise NotImplementedError

    def growth(self, aim: Aim, tilt: Tilt) -> Growth:
        raise NotImplementedError

    def on_a_grid(self, usual: Array, log_p: float) -> tuple[Array, Any, Array] | None:
        """Evenly spaced states, the matrix of moves between them, and their terms; if few will do.

        `usual` are states that paths visit, and `log_p` is at most about the answer.
        """
        raise NotImplementedError

    def exploring(self) -> Recipe:
        """The proposal that leaves all steering to resampling."""
        return Recipe()
