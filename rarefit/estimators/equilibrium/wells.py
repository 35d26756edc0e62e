"""A search for wells that the pilot's long run never entered.

Paths are bred to go far in each of a few directions, by keeping the furthest quarter again and
again. They take only the chain's own steps, so every state is one that it can reach. They are then
let go, and one that does not come back has found a well.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Budget, Pilot

_PATHS, _KEPT = 16, 4  # in each direction
_SCHEDULE = (4, 1), (16, 3), (64, 8)  # selections in a correlation time, and stretches of them
_STRETCH = 25
_COORDINATES = 6
_PROMPT = 500  # correlation times in which a path that is in no well comes back


@dataclass(frozen=True)
class Well:
    state: Array
    steps: int  # for which a path stayed
    left: bool  # whether it came back in the end
    on_the_way: bool  # whether its importance is high, so that split paths go there

    @property
    def finding(self) -> str:
        return (
            f"The chain is metastable: a path that was led to x = {shown(self.state)} stayed away"
            f" for over {self.steps:,} steps, and the long run never went there. The result holds"
            " only for the well of x0. Give a burn_in long enough to visit them all."
        )


def find_well(problem: FirstPassage, usual: Array, tau: float, pilot: Pilot) -> Well | None:
    """`usual` are states in equilibrium, and `tau` is the autocorrelation time."""
    pilot.activity = "looking for other wells"
    search, tau = _Search(problem, usual, pilot), max(tau, 1.0)
    states, ways = search.outposts(tau)
    prompt = max(_PROMPT * tau, Budget.of(problem).pilot_steps / 1e4)
    with suppress(ModelError):  # so far out the model need not hold
        states, ways = search.still_away(states, ways, tau, prompt)
        if len(states):
            longer = max(prompt, Budget.of(problem).pilot_steps / 200)
            high = search.heights(states)[:, 0] > search.edges[0]
            ends = np.unique([0, int(high.argmin()), len(states) - 1])
            stayed, _ = search.still_away(states[ends], ways[ends], 16 * tau, longer)
            if len(stayed):
                return Well(stayed[-1], int(prompt + longer), False, bool(high.all()))
            return Well(states[high.argmin()], int(prompt), True, bool(high.all()))
    return None


class _Search:
    def __init__(self, problem: FirstPassage, usual: Array, pilot: Pilot) -> None:
        self.problem, self.usual, self.pilot = problem, usual, pilot
        moving = np.flatnonzero(np.ptp(usual, axis=0))
        if problem.observable is None and problem.importance is None:
            moving = moving[moving > 0]  # the first is the importance
        picks = np.unique(
            np.linspace(0, len(moving) - 1, min(len(moving), _COORDINATES)).astype(int)
        )
        self.coordinates = moving[picks]
        self.edges = np.quantile(self.heights(usual), 0.995, axis=0, method="higher")

    def heights(self, states: Array) -> Array:
        """How far each state lies in each direction. The first is up the importance."""
        values = np.column_stack(
            [self.problem.importances(states, self.pilot.token), states[:, self.coordinates]]
        )
        return np.hstack([values, -values])

    def outposts(self, tau: float) -> tuple[Array, NDArray[np.intp]]:
        """The leaders after each stretch, and their directions."""
        ways = np.arange(len(self.edges))
        states = self.usual[np.arange(len(ways) * _PATHS) % len(self.usual)]
        leaders = [states[::_PATHS]]
        with suppress(ModelError):
            for selections, stretches in _SCHEDULE[: Budget.of(self.problem).count(3, 2)]:
                gap = np.array([math.ceil(tau / selections)])
                for _ in range(stretches if self.pilot.can_spare() else 0):
                    for _ in range(_STRETCH):
                        states = self.problem.trace(states, gap, self.pilot)[0]
                        own = self.heights(states).reshape(len(ways), _PATHS, -1)[ways, :, ways]
                        best = (
                            np.argsort(-own, axis=1, kind="stable")[:, :_KEPT]
                            + _PATHS * ways[:, None]
                        )
                        states = states[best.repeat(_PATHS // _KEPT)]
                    leaders.append(states[::_PATHS])
        return np.concatenate(leaders), np.tile(ways, len(leaders))

    def still_away(
        self, states: Array, ways: NDArray[np.intp], gap: float, steps: float
    ) -> tuple[Array, NDArray[np.intp]]:
        """Those paths that have not been seen among the usual states within so many steps."""
        taken, seen = 0.0, states[None]
        while True:
            heights = self.heights(seen.reshape(-1, states.shape[1])).reshape(
                len(seen), len(states), -1
            )
            away = (heights[:, np.arange(len(states)), ways] > self.edges[ways]).all(axis=0)
            states, ways = seen[-1][away], ways[away]
            if not len(states) or taken >= steps:
                return states, ways
            gaps = np.full(4, math.ceil(max(gap / 2, taken / 16)))
            seen, taken = self.problem.trace(states, gaps, self.pilot), taken + gaps.sum()
