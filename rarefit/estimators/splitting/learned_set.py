"""The recurrency set that a learned committor gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rarefit import _core
from rarefit._problems.first_passage import FirstPassage, bind_stationary
from rarefit._twist.committor.committor import Committor
from rarefit._twist.committor.task import States
from rarefit._validation import Array


@dataclass(frozen=True, repr=False, eq=False)
class LearnedSet:
    """A predicate: whether a state's log h is at most a level."""

    committor: Committor
    level: float
    given: tuple[Any, Any, Any]  # the model, the event and the importance

    def __call__(self, x: ArrayLike, t: float = 0.0) -> bool:
        state, clock = np.reshape(x, (1, -1)).astype(float), self._problem.space.clock
        return bool(self.holds(self._problem, clock.set_on(state, t) if clock else state)[0])

    def __repr__(self) -> str:
        return f"<the states whose log_committor is at most {self.level:.4g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_problem"}

    @cached_property
    def _problem(self) -> FirstPassage:
        return bind_stationary(*self.given)

    def holds(self, problem: FirstPassage, states: Array) -> NDArray[np.bool_]:
        return self.committor.at(problem, States.new(states)) <= self.level

    def simplest(self, problem: FirstPassage, usual: Array) -> float | LearnedSet:
        """A level of the importance, if that holds all but the same of the usual states."""
        held, scores = self.holds(problem, usual), problem.importances(usual, _core.Token())
        level = float(scores[held].max(initial=-np.inf))
        return problem.score_sign * level if np.mean((scores <= level) != held) < 0.01 else self
