"""One pass of the pilot from the start to the target, placing levels on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .recurrency import Cycles
from .settings import MAX_LEVELS

# Target weights follow the committor to this power. A power of 1 is best for an ideal
# importance function; this costs a tenth more there, and keeps the variance finite where a fall
# matters only half as much as the levels say.
WINDOW_POWER = 0.7
EVENT_STEPS = 8.0  # the work of dealing with one path alone, in steps
_ENOUGH_ARRIVALS = 8


@dataclass
class Climb:
    """Stage k runs from levels[k] to levels[k + 1], and the last stage to the target."""

    levels: list[float]  # the start's score first
    goal: float  # the target's score
    populations: list[_core.Population]  # that enter each stage, and last that leaves
    paths: list[float] = field(default_factory=list)
    work: list[float] = field(default_factory=list)
    log_flux: list[float] = field(default_factory=list)  # the weight of each population
    sign: int = 1  # turns scores into the user's values

    def shown(self, rank: int) -> str:
        return f"{self.sign * self.levels[rank] + 0:.6g}"

    @property
    def reached(self) -> bool:
        return len(self.paths) == len(self.levels) and len(self.populations[-1]) > 0

    def visited(self, count: int = 256) -> Array:
        """States from all the levels that paths went on from."""
        stages = np.unique(np.linspace(0, len(self.paths) - 1, 32).astype(int))
        states = []
        for population in (self.populations[k] for k in stages):
            below = population.states[population.scores < self.goal]
            states.append(below[: count // len(stages)])
        return np.concatenate(states)

    def ladder(self, *above: float) -> _core.Ladder:
        return _core.Ladder([*self.levels, *above], window_ratios(self.log_flux))


def window_ratios(log_flux: Array | list[float]) -> Array:
    return np.asarray(np.exp(WINDOW_POWER * np.clip(-np.diff(log_flux), 0, 50)))


@dataclass
class Climber:
    problem: FirstPassage
    cycles: Cycles | None
    pass_rate: float
    pilot: Pilot

    def __post_init__(self) -> None:
        self._core = self.problem.core()
        self._steps = self._events = 0.0

    def climb(self, effort: Callable[[float], float], levels: Array | None, boost: float) -> Climb:
        """Run `effort(level)` paths from each level; up to `boost` times more where few arrive.

        Levels that are not given are placed where they are passed at the pass rate.
        """
        if self.cycles is None:
            origins = self.problem.start()
        else:
            origins = self.cycles.origins(self.problem, effort(-math.inf) / 2, self.pilot)
        base = min(float(origins.scores.min()), self.problem.target if self._single else math.inf)
        if levels is not None:
            base = min([base, *levels[:1]])
        climb = Climb([base], self._core.goal, [origins], log_flux=[origins.log_total])
        climb.sign = self.problem.score_sign

        while True:
            rank = len(climb.levels) - 1
            self.pilot.activity = (
                f"running paths from level {climb.shown(-1)}. {self.problem.why_slow}"
            )
            paths = effort(climb.levels[-1])
            most = min(paths * boost, max(paths, Budget.of(self.problem).max_paths))
            if levels is None:
                above = self._next_level(
                    climb, min(paths, max(200, Budget.of(self.problem).paths)), most
                )
            else:
                above = list(levels[rank : rank + 1])
            while True:
                arrivals, work = self.stage(_core.Mode.climb, climb, climb.ladder(*above), paths)
                if len(arrivals) >= _ENOUGH_ARRIVALS or not self._may_grow(paths, most, work):
                    break
                paths = min(8 * paths, most)
            climb.paths.append(paths)
            climb.work.append(work)
            climb.populations.append(arrivals)
            climb.log_flux.append(arrivals.log_total)
            climb.levels += above
            if not above or not len(arrivals):
                return climb
            if len(climb.levels) > MAX_LEVELS + 1:
                raise ModelError(
                    f"The target is more than {MAX_LEVELS:,} levels away: the chance of reaching"
                    f" level {climb.shown(-1)} is already about"
                    f" 1e{climb.log_flux[-1] / math.log(10):.0f}. Check the event's level, and"
                    " that the importance leads to it."
                )

    def stage(
        self, mode: _core.Mode, climb: Climb, ladder: _core.Ladder, paths: float
    ) -> tuple[_core.Population, float]:
        """Run on from the climb's last population. Returns the result and the work."""
        rank, population = len(climb.paths), climb.populations[-1]
        result, steps, events = _core.run_stage(
            self._core, ladder, mode, rank, population, paths, *self.pilot.stream()
        )
        self.pilot.steps += steps
        self._steps += steps
        self._events += events
        return result, steps + EVENT_STEPS * events

    @property
    def window_depth(self) -> int:
        """Levels to fall before roulette: two where it would cost more than the steps it saves."""
        space = self.problem.space
        cheap_steps = 2 * space.dim * self._steps < EVENT_STEPS * self._events
        return 2 if cheap_steps and not space.needs_gil else 1

    @property
    def _single(self) -> bool:
        return self._core.goal == self.problem.target

    def _may_grow(self, paths: float, most: float, work: float) -> bool:
        left = Budget.of(self.problem).pilot_steps - self._steps - EVENT_STEPS * self._events
        return paths < most and 8 * work < left and self.pilot.can_spare()

    def _next_level(self, climb: Climb, paths: float, most: float) -> list[float]:
        """The next level, or none when the target comes next or no path gets any higher."""
        while True:
            scouts, work = self.stage(_core.Mode.scout, climb, climb.ladder(), paths)
            higher = scouts.scores > climb.levels[-1]
            if higher.sum() >= 2 * _ENOUGH_ARRIVALS or not self._may_grow(paths, most, work):
                break
            paths = min(8 * paths, most)
        if not higher.any():
            return []

        # Scores tie, so only those that were reached are candidates.
        peaks, which = np.unique(scouts.scores[higher], return_inverse=True)
        passing = np.cumsum(np.bincount(which, scouts.weights[higher])[::-1])[::-1] / paths
        wanted = min(self.pass_rate, passing[0] / 2)
        if passing[0] < 1.5 * self.pass_rate and np.count_nonzero(which == 0) > higher.sum() / 4:
            wanted = passing[0]  # on a lattice, one rung is as rare as a level should be
        level = float(peaks[np.abs(np.log(passing / wanted)).argmin()])
        near = peaks[-1] >= self._core.goal and passing[-1] >= wanted**1.5
        return [] if near or level >= self._core.goal else [level]
