"""A second opinion on the chance of reaching the target, from climbs that starve no route.

Splitting gives paths to the states that hold the weight at each level, and so loses a route that
starts badly and ends well. Here the arrivals at a level are cut into cells by where they are, and
every cell gets the same number of paths however light it is: the weighted ensemble of Huber and
Kim (1996). That is unbiased too. It is far noisier, but it is seldom much too high.
"""

import math

import numpy as np

from rarefit import _core
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .climb import Climb
from .recurrency import Cycles

_CELLS, _CLIMBS = 6, 9


def least_flux(problem: FirstPassage, cycles: Cycles | None, climb: Climb, pilot: Pilot) -> float:
    """A log of the weight that arrives, below which an estimate must have missed a route."""
    if problem.space.dim == 1 and problem.observable is None and problem.importance is None:
        return -math.inf  # the importance is the whole state
    pilot.activity = "looking for other routes to the target"
    problem = cycles.cut(problem) if cycles else problem
    budget, costs = Budget.of(problem), np.maximum(np.divide(climb.work, climb.paths), 1)
    paths = min(max(budget.paths / 8, 24), budget.pilot_steps / 4 / _CLIMBS / _CELLS / costs.sum())
    if paths < 8:
        return -math.inf
    ladder, stages = climb.ladder(), range(len(costs))
    logs: list[float] = []
    if cycles is None:  # routes may part at the very start, so all share one large first stage
        many = float(np.clip(budget.pilot_steps / 8 / costs[0], paths, budget.max_paths / 2))
        origins = _even_climb(problem, ladder, stages[:1], problem.start(), many, pilot)
        stages = stages[1:]
    while len(logs) < 3 * _CLIMBS and pilot.can_spare():
        if cycles is not None:
            origins = cycles.origins(problem, 4 * paths, pilot)
        logs.append(_even_climb(problem, ladder, stages, origins, paths, pilot).log_total)
        # The climbs are noisy, so an excess is confirmed by more of them before it is believed.
        found = {2: max(logs), _CLIMBS: np.median(logs)}.get(len(logs), math.inf)
        if found < climb.log_flux[-1] + math.log(1.2):
            break
    if len(logs) < 5:
        return -math.inf
    high = sorted(logs)[-max(2, 2 * len(logs) // _CLIMBS)]
    return max(float(np.median(logs)) - math.log(1.5), high - math.log(10))


def _even_climb(
    problem: FirstPassage,
    ladder: _core.Ladder,
    stages: range,
    population: _core.Population,
    paths: float,
    pilot: Pilot,
) -> _core.Population:
    core = problem.core()

    def run(rank: int, part: _core.Population, count: float) -> _core.Population:
        found, steps, _ = _core.run_stage(
            core, ladder, _core.Mode.climb, rank, part, count, *pilot.stream()
        )
        pilot.steps += steps
        return found

    for rank in stages:
        if not len(population):
            break
        arrivals = population.part([])
        for members in _cells(population.states):
            # A cell that may die out gets more. The trial is thrown away, or it would add a bias.
            part = population.part(members)
            weak = len(run(rank, part, min(paths / 2, 128))) < 2
            arrivals.absorb(run(rank, part, min(paths * (6 if weak else 1), max(paths, 2048))))
        population = arrivals
    return population


def _cells(states: Array) -> list[Array]:
    """Around centres that each lie furthest from the others, so that outliers get their own."""
    ranges = np.ptp(states, axis=0)
    scaled = states / np.where(ranges > 0, ranges, 1)
    centre, nearest = np.median(scaled, axis=0), np.full(len(states), np.inf)
    owners = np.zeros(len(states))
    for cell in range(_CELLS):
        distances = ((scaled - centre) ** 2).sum(axis=1)
        owners[distances < nearest] = cell
        nearest = np.minimum(nearest, distances)
        centre = scaled[nearest.argmax()]
    return [np.flatnonzero(owners == cell) for cell in np.unique(owners)]  # type: ignore[misc]
