"""The recurrency set, and the long run that finds where cycles leave it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array, is_auto
from rarefit.engine._plan import Pilot
from rarefit.estimators._course import Course
from rarefit.estimators._equilibrium import Equilibrium, find_equilibrium

_RARELY = 50  # times fewer crossings than the most crossed level has


@dataclass(frozen=True)
class Cycles:
    equilibrium: Equilibrium
    recurrency: Any  # a level of the importance, or the user's predicate
    chosen: bool  # by the pilot, so that a fresh Course does not have it
    length: float  # the mean steps in a cycle

    def cut(self, course: Course) -> Course:
        return replace(course, stop=self.recurrency) if self.chosen else course

    def size(self, course: Course, origins: float) -> tuple[int, int]:
        """The chains and the length of a run that meets about so many cycles."""
        return self.equilibrium.long_run(course, origins * self.length, 2 * self.equilibrium.burn_in)

    def run(self, chains: int, length: int) -> _core.LongRun:
        return _core.LongRun(self.equilibrium.starts, chains, self.equilibrium.burn_in, length)

    def origins(self, course: Course, count: float, pilot: Pilot) -> _core.Population:
        """About `count` first states outside the set; their weight is the exits a step."""
        wanted, core = count, course.core()
        while True:
            chains, length = self.size(course, wanted)
            run = self.run(chains, length)
            exits, steps = _core.collect_exits(core, run, math.ceil(count), *pilot.stream())
            pilot.steps += steps
            if len(exits) >= count / 2:
                return exits
            wanted = 4 * chains * length / self.length
            if steps > course.pace.pilot_steps and not len(exits):
                raise ModelError(
                    f"The chain never left or never entered the recurrency set in {steps:,.0f} steps."
                    " Choose a recurrency set whose boundary it often crosses, or leave it 'auto'."
                )


def find_cycles(course: Course, recurrency: Any, burn_in: int | None, pilot: Pilot) -> Cycles:
    equilibrium, moves = find_equilibrium(course, burn_in, pilot)
    pilot.warnings += equilibrium.doubts
    level, rate = _most_crossed(moves)
    chosen = is_auto(recurrency)
    guess = Cycles(equilibrium, level if chosen else recurrency, chosen, 1 / rate)
    pilot.activity = "waiting for the chain to cross the boundary of the recurrency set"
    exits = guess.origins(guess.cut(course), max(64, course.pace.paths / 4), pilot)
    cycles = replace(guess, length=math.exp(-exits.log_total))
    if not chosen and cycles.length > _RARELY * guess.length:
        pilot.warnings.append(
            f"The recurrency set is too small or too large: a cycle takes {cycles.length:,.0f} steps,"
            f" against {guess.length:,.0f} with recurrency={level:.4g}."
        )
    return cycles


def _most_crossed(moves: Array) -> tuple[float, float]:
    """The highest of the levels crossed nearly as often as any, and its crossings a step.

    The rate in a band of levels is the distance that steps travel within the band over its width,
    which can be seen even when no sampled step crosses a given level.
    """
    low, high = moves.min(axis=0), moves.max(axis=0)
    edges = np.unique(np.quantile(moves, np.linspace(0.02, 0.98, 17), method="lower"))
    above = moves[moves > edges[-1]]
    edges = np.append(edges, above.min()) if len(edges) == 1 and len(above) else edges
    if len(edges) == 1:
        below = moves[moves < edges[0]]
        return float(below.max() if len(below) else edges[0]), 1 / moves.size
    bottoms, tops = edges[:-1, None], edges[1:, None]
    travel = (np.minimum(high, tops) - np.maximum(low, bottoms)).clip(min=0) / (tops - bottoms)
    rates = np.maximum(travel.mean(axis=1) / 2, 1e-12)
    if rates.max() == 1e-12:  # a jump process that no sampled step saw move
        return float(edges[(len(edges) - 1) // 2]), 1 / moves.size
    best = np.flatnonzero(rates >= 0.75 * rates.max())[-1]
    return float(edges[best]), float(rates[best])
