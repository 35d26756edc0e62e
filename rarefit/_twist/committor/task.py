"""What a committor is the chance of, and short guided paths towards it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from .guide import LOG_HOLD, PUSH, Floats, Guide, Network

if TYPE_CHECKING:
    from .features import Features


@dataclass(frozen=True)
class States:
    x: Array
    ages: Array

    @classmethod
    def new(cls, x: Array) -> States:
        return cls(x, np.zeros(len(x)))

    @classmethod
    def joined(cls, *parts: States) -> States:
        return cls(np.concatenate([p.x for p in parts]), np.concatenate([p.ages for p in parts]))

    def __len__(self) -> int:
        return len(self.ages)

    def __getitem__(self, rows: slice | NDArray[Any]) -> States:
        if isinstance(rows, slice):
            return States(self.x[rows], self.ages[rows])
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return States(self.x.take(rows, axis=0), self.ages[rows])  # far quicker than x[rows]

    def thinned(self, most: int) -> States:
        return self[:: 1 + len(self) // most]

    def drawn(self, count: int, streams: Streams) -> States:
        return self[streams.generator().integers(len(self), size=count)]


class Outcomes(NamedTuple):
    """Of some legs, at one moment of each."""

    fate: Array
    taken: Array
    log_ratio: Array  # of the plain likelihood to the guided one
    reward: Array  # a hit, or the steps in the target, times that ratio
    features: Floats

    @property
    def alive(self) -> NDArray[np.bool_]:
        return np.asarray(self.fate == 0)


class Legs(NamedTuple):
    first: Outcomes  # after the first hold
    last: Outcomes
    sums: Array  # of the first hold's normal scores, along each direction
    jumps: Array  # likewise of its first step alone
    ends: States


@dataclass(frozen=True)
class Task:
    """h is the chance of a hit, or for a stationary tail the time to be spent in it.

    Where plain paths come back to their `usual` states for as long as they like, h would be all but
    flat. So if the task `recurs`, success is discounted over about one autocorrelation time.
    """

    problem: FirstPassage
    usual: States  # that plain paths visit; a first passage's start comes first
    tau: float  # the steps in which they forget where they were, or end
    recurs: bool
    period: int = 1  # of the chain's clock, if it has one
    words: tuple[int, ...] = ()  # the noises to push, if they stand for a simulator's draws

    @property
    def discount(self) -> float:
        return 0.75 / max(self.tau, 1.0) if self.recurs else 0.0

    @property
    def log_bound(self) -> float:
        """Of h, which is a sure hit or a stay in the target for ever."""
        return -math.log(-math.expm1(-self.discount)) if self.problem.stationary else 0.0

    @property
    def sources(self) -> States:
        return self.usual if self.recurs else self.usual[:1]

    def log_start(self, problem: FirstPassage, log_p: float) -> float:
        """About log h at the `sources`, if that is the answer to the problem that it serves."""
        if not self.recurs:
            return log_p
        # h is then a rate, summed over the time that the discount allows.
        return log_p - math.log(self.discount * (1 if problem.stationary else problem.horizon))

    def extras(self, states: States, streams: Streams) -> Array:
        """The readings besides the coordinates, a row each. See features.hpp."""
        problem, token = self.problem, streams.token
        observed = problem.observed(states.x, token)
        importances = problem.importances(states.x, token) if problem.importance else observed
        return np.array([observed, importances, problem.horizon - states.ages])

    def readings(self, states: States, streams: Streams) -> Array:
        return np.hstack([states.x, self.extras(states, streams).T])

    def plain(self, features: Features, starts: States, steps: Any, streams: Streams) -> Legs:
        """Legs of so many steps, with the chain's own noise."""
        network = Network.idle(len(features), 0)
        controls = np.zeros((len(starts), PUSH))
        controls[:, LOG_HOLD] = np.log(steps)
        # A stationary tail would end the hold at its edge.
        task = (
            replace(self, problem=replace(self.problem, target=math.inf))
            if self.problem.stationary
            else self
        )
        return task.legs(Guide(features, network, np.empty((0, 0))), starts, controls, streams)

    def legs(
        self,
        guide: Guide,
        starts: States,
        controls: Array,
        streams: Streams,
        span: float = math.inf,
        holds: int = 1,
    ) -> Legs:
        """Each has these controls for its first hold, and ends once log h has changed by `span`."""
        problem = self.problem
        given = problem.stationary, starts.x, starts.ages, controls, span, holds
        first, at_first, last, at_last, sums, x = self._run_legs(guide, *given, *streams.stream())
        count, taken, directions = len(starts), last[:, 1], guide.directions.shape[1]
        streams.steps += float(taken.sum())
        ages = starts.ages + taken * (problem.horizon < math.inf)
        return Legs(
            Outcomes(*first.T, at_first.reshape(count, -1)),  # type: ignore[call-arg]
            Outcomes(*last.T, at_last.reshape(count, -1)),  # type: ignore[call-arg]
            sums.reshape(count, 2, directions)[:, 0],
            sums.reshape(count, 2, directions)[:, 1],
            States(x.reshape(count, -1), ages),
        )

    def _run_legs(self, guide: Guide, *given: Any) -> tuple[Any, ...]:
        return _core.run_legs(self.problem.core(), guide.core(), *given)
