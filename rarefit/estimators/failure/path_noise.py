"""A first passage within a horizon, as one function of all the noise that a path draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from rarefit import _core
from rarefit._laws.vector import RandomVector, Tables
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .domain import FRUGAL, Domain, Effort

MAX_NOISES = 2000  # along a path; the time of a search, or of a sweep, grows as their square


@dataclass(frozen=True)
class PathNoise:
    """All that a path draws, as a random vector; and how to draw that given a hit."""

    tables: Tables
    effort: Effort
    steps: int

    @staticmethod
    def serves(problem: FirstPassage) -> bool:
        space = problem.space
        return space.noise != "rng" and problem.horizon * space.noise_dim <= MAX_NOISES

    @classmethod
    def of(cls, problem: FirstPassage, pilot: Pilot) -> PathNoise:
        space, steps = problem.space, int(problem.horizon)
        law = stats.uniform() if space.noise == "uniform" else stats.norm()
        tables = RandomVector.of([law] * (steps * space.noise_dim)).tabulated(pilot)
        effort = Effort.of(steps * (2 * space.noise_dim + space.dim) * 4)
        return cls(tables, FRUGAL if problem.uncompiled else effort, steps)

    def domain(self, problem: FirstPassage, streams: Streams) -> Domain:
        space, margin = problem.space, _core.path_margin(problem.core(), problem.space.x0)
        # A margin of 0 is a hit.
        limit = _core.LimitState(self.tables.core(), margin, 1, -1e-300, space.width, space.stride)
        return Domain(limit, self.tables.copula.dim, self.effort, streams)

    def swept(self, domain: Domain, points: Array, random_scan: bool) -> Array:
        width = domain.dim // self.steps
        points, count = domain.core.sweep(points, width, random_scan, *domain.streams.stream())
        domain.streams.steps += count
        return points.reshape(-1, domain.dim)

    def paths(self, problem: FirstPassage, points: Array, streams: Streams) -> list[Array]:
        """Each up to its hit."""
        space, count = problem.space, len(points)
        noise = self.tables.core().values(points).reshape(count, self.steps, -1)
        states, ends = np.empty((count, self.steps + 1, space.dim)), np.full(count, self.steps)
        states[:, 0], going = space.x0, np.arange(count)
        for step in range(self.steps):
            reached = problem.step(states[going, step], streams, noise[going, step])[0]
            hit = problem.observed(reached, streams.token) >= problem.target
            states[going, step + 1], ends[going[hit]] = reached, step + 1
            if not len(going := going[~hit]):
                break
        return [space.as_states(path[: end + 1]) for path, end in zip(states, ends, strict=True)]
