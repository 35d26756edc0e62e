"""A failure domain as the pilot sees it, and how much may be spent on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit import _core
from rarefit._laws.vector import Tables
from rarefit._problems.base import Streams
from rarefit._validation import Array

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

LEAST_EVALUATIONS = 3e4
NEGLIGIBLE = math.log(1e-4)  # the share of the probability that a mode need not be found for


@dataclass(frozen=True)
class Effort:
    """Every size follows from the evaluations that one part of the pilot may take at most."""

    evaluations: float
    frugal: bool = False  # whether evaluations are all that counts, as for an external model

    @classmethod
    def of(cls, work: float) -> Effort:
        """For a compiled function, whose evaluation costs as much as so many normal numbers."""
        return cls(max(min(1e6, 4e8 / work), LEAST_EVALUATIONS))

    @property
    def chains(self) -> int:
        """On a rung of a ladder."""
        return 32 * max(1, int(self.evaluations / 1.25e5))

    @property
    def draws(self) -> int:
        """In a round of importance sampling."""
        return int(self.evaluations / 100)


FRUGAL = Effort(LEAST_EVALUATIONS, frugal=True)


@dataclass(frozen=True)
class Failures:
    """Failing points. A sum over them by weight estimates an integral over the failure domain."""

    points: Array
    margins: Array
    log_weights: Array
    dependence: float = 1.0  # the points that are worth one independent point

    @classmethod
    def pooled(cls, samples: list[Failures]) -> Failures:
        """Their mean."""
        columns = zip(*((s.points, s.margins, s.log_weights) for s in samples), strict=True)
        points, margins, logs = map(np.concatenate, columns)
        dependence = max(each.dependence for each in samples)
        return cls(points, margins, logs - math.log(len(samples)), dependence)

    def __len__(self) -> int:
        return len(self.margins)

    @cached_property
    def log_p(self) -> float:
        return log_total(self.log_weights)

    @cached_property
    def shares(self) -> Array:
        return np.asarray(np.exp(self.log_weights - self.log_p))

    @property
    def effective_size(self) -> float:
        return 1 / float(self.shares @ self.shares) / self.dependence if self else 0.0

    def where(self, kept: Mask | Indices) -> Failures:
        return Failures(
            self.points[kept], self.margins[kept], self.log_weights[kept], self.dependence
        )


class Members(NamedTuple):
    """Of a series system: margins of which the system's own is the greatest."""

    block: _core.BlockFunction
    size: int
    at: Callable[[Array], Array]  # from rows of scores to rows of margins


class Domain:
    """Failure is where the margin is above 0. Each evaluation counts as a step of the streams."""

    def __init__(
        self,
        core: _core.LimitState,
        dim: int,
        effort: Effort,
        streams: Streams,
        members: Members | None = None,
    ) -> None:
        self.core, self.dim, self.effort, self.streams = core, dim, effort, streams
        self.members, self.rng = members, streams.generator()
        self.highest = -math.inf  # of the margins that `margins` has given

    def weighted(self, weights: Array | None) -> Domain:
        """Its margin is the greatest of the members', each times its weight."""
        if weights is None or self.members is None:
            return self
        core = self.core.weighted(self.members.block, weights)
        return Domain(core, self.dim, self.effort, self.streams)

    def margins(self, points: Array) -> Array:
        self.streams.steps += len(points)
        margins = self.core.margins(points, self.streams.token)
        self.highest = float(margins.max(initial=self.highest))
        return margins

    def fails(self, points: Array) -> Mask:
        return self.margins(points) > 0

    @cached_property
    def origin_fails(self) -> bool:
        """A ratio of scores is undefined there, which says nothing of the points around."""
        return bool(0 < self.margins(np.zeros((1, self.dim)))[0] < _core.undefined_margin)

    def without(self, excluded: Callable[[Array], Mask]) -> Domain:
        """The rest of the domain."""

        def margins(u: Array, z: Any, token: _core.Token) -> Array:
            found, points = np.full(u.shape[1], -1.0), np.ascontiguousarray(u.T)
            kept = ~excluded(points)
            found[kept] = self.core.margins(points[kept], token)
            return found

        block, width = (
            _core.python_function(1, False, margins),
            max(32, min(256, 2**16 // self.dim // 8 * 8)),
        )
        core = _core.LimitState(Tables.normal(self.dim).core(), block, 1, 0, width, width + 8)
        return Domain(core, self.dim, self.effort, self.streams)

    def edited(self, bases: Array, which: Indices, coordinates: Indices, values: Array) -> Array:
        """The margin of each bases[which] with that coordinate set to that value."""
        self.streams.steps += len(which)
        return self.core.edited(bases, which, coordinates, values, self.streams.token)

    def drawn(self, kernel: _core.FailureKernel) -> Failures:
        points, margins, log_weights, steps = kernel.draw(*self.streams.stream())
        self.streams.steps += steps
        return Failures(points.reshape(-1, self.dim), margins, log_weights)


def log_total(logs: Array) -> float:
    """SciPy's logsumexp takes ten times as long on so few numbers."""
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if top > -math.inf else top


def reliability_index(log_p: float) -> float:
    """The distance of a plane beyond which lies that probability; at least 0."""
    return max(-float(special.ndtri_exp(min(log_p, 0.0))), 0.0)


def resampled(shares: Array, count: int, rng: np.random.Generator) -> Indices:
    """By systematic resampling."""
    passed = np.cumsum(shares)
    spots: Array = (np.arange(count) + rng.random()) / count * passed[-1]
    return np.searchsorted(passed[:-1], spots)
