"""The recurrency set, and the long run that finds where cycles leave it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array, is_auto
from rarefit.engine.pilot import Budget, Pilot
from rarefit.estimators.equilibrium.burn_in import Equilibrium, LongRun
from rarefit.estimators.equilibrium.snapshots import Snapshots

_RARELY = 50  # times fewer crossings than the most crossed level has


@dataclass(frozen=True)
class Cycles:
    equilibrium: Equilibrium
    recurrency: Any  # a level of the importance, or the user's predicate
    chosen: bool  # by the pilot, so that a fresh FirstPassage does not have it
    length: float  # the mean steps in a cycle
    noise: float  # the relative variance that a run's count of cycles has, times that count

    def cut(self, problem: FirstPassage) -> FirstPassage:
        return replace(problem, stop=self.recurrency) if self.chosen else problem

    def shown(self, sign: int) -> Any:
        return sign * self.recurrency if self.chosen else self.recurrency

    def without_burn_in(self) -> Cycles:
        """For the pilot, which need not be independent of its own starts."""
        return replace(self, equilibrium=replace(self.equilibrium, burn_in=0))

    def run(self, problem: FirstPassage, origins: float) -> LongRun:
        """A run in which a replicate meets about so many cycles."""
        run = LongRun.sized(problem, origins * self.length, 1.5 * self.equilibrium.burn_in)
        return run if self.equilibrium.burn_in else replace(run, bundle=1)

    def origins(self, problem: FirstPassage, count: float, pilot: Pilot) -> _core.Population:
        """About `count` first states outside the set; their weight is the exits a step."""
        wanted, core, quick = count, problem.core(), self.without_burn_in()
        while True:
            run = quick.run(problem, wanted)
            exits = _core.collect_exits(
                core, quick.equilibrium.core(run), math.ceil(count), *pilot.stream()
            )
            pilot.steps += run.watched
            if len(exits) >= count / 2:
                return exits
            if run.watched > Budget.of(problem).pilot_steps and not len(exits):
                raise ModelError(
                    f"The chain never left the recurrency set, or never entered it, in"
                    f" {run.watched:,} steps. Choose a recurrency set whose boundary it often"
                    " crosses, or leave it 'auto'."
                )
            wanted = 4 * run.watched / self.length


def find_cycles(
    problem: FirstPassage,
    recurrency: Any,
    equilibrium: Equilibrium,
    snapshots: Snapshots,
    pilot: Pilot,
) -> Cycles:
    level, rate = _often_crossed(snapshots.moves.reshape(2, -1))
    chosen = is_auto(recurrency)
    guess = Cycles(equilibrium, level if chosen else recurrency, chosen, 1 / rate, 1.0)
    problem = guess.cut(problem)
    pilot.activity = "waiting for the chain to cross the boundary of the recurrency set"
    length = math.exp(
        -guess.origins(problem, max(64, Budget.of(problem).paths / 2), pilot).log_total
    )
    if not chosen and length > _RARELY * guess.length:
        pilot.warnings.append(
            f"The recurrency set is too small or too large: a cycle takes {length:,.0f} steps,"
            f" against {guess.length:,.0f} with recurrency={problem.score_sign * level:.4g}."
        )

    # Crossings come in bursts, so their count varies about as the time on the rarer side does.
    inside = problem.stopped(snapshots.states.reshape(-1, problem.space.dim), pilot.token)
    rarer = (inside == (inside.mean() < 0.5)).reshape(snapshots.states.shape[:2])
    return replace(
        guess, length=length, noise=max(1.0, snapshots.noise(rarer, equilibrium.burn_in) / length)
    )


def _often_crossed(moves: Array) -> tuple[float, float]:
    """The highest level that is crossed at least a third as often as any, and its rate.

    Higher is better, as the long run has already done the climb to there. The rate in a band of
    levels is the distance that steps travel within the band over its width, which can be seen even
    when no sampled step crosses a given level.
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
    best = np.flatnonzero(rates >= rates.max() / 3)[-1]
    return float(edges[best]), float(rates[best])
