"""A learned committor and its twist, as plain data from which those of cpp/twist/ are made."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._twist.twist import Recipe
from rarefit._validation import Array

if TYPE_CHECKING:
    from .features import Features

Floats = NDArray[np.float32]

LOG_H, LOG_HOLD, PUSH = 0, 1, 4  # the columns of the controls, as in push.hpp
WIDE = slice(2, 4)
JUMP = 4.5  # standard deviations from the push
_USUAL_ODDS = -4.0  # in logs, of each wide part of a push before it is fitted


@dataclass(frozen=True, eq=False)
class Network:
    """From features to controls."""

    inputs: int
    width: int
    weights: Floats
    offsets: Floats
    scales: Floats
    reach: float = 1.0  # of the features, from 0
    leaps: Array = field(default_factory=lambda: np.empty(0))  # see push.hpp
    mixed: bool = False  # see controller.hpp

    @classmethod
    def idle(cls, inputs: int, directions: int, width: int = 16) -> Network:
        """Its controls are all 0."""
        rows = 4 * math.ceil((inputs + 1) / 4) + width + 16 * math.ceil((PUSH + directions) / 16)
        zeros = np.zeros(PUSH + directions, np.float32)
        return cls(inputs, width, np.zeros(rows * width, np.float32), zeros, zeros)

    @classmethod
    def new(
        cls, inputs: int, directions: int, log_h: Array, hold: float, streams: Streams
    ) -> Network:
        """Scaled for such values of log h. It gives their mean, this hold, and no push."""
        width = 16 if inputs <= 2 else 32
        weights = cls._random(inputs, directions, width, streams.generator())
        offsets = [log_h.mean(), math.log(hold), _USUAL_ODDS, _USUAL_ODDS, *[0] * directions]
        scales = [max(log_h.std(), 1) / 2, 1, 3, 3, *[hold**-0.5] * directions]
        return cls(inputs, width, weights.ravel(), np.float32(offsets), np.float32(scales))  # type: ignore[arg-type]

    @classmethod
    def mixture(cls, inputs: int, signs: Array, log_h: Array, streams: Streams) -> Network:
        """Likewise, of which h is a sum of parts. At first, one rises with each of the first
        features times its sign, as that may be a route of its own."""
        parts = 16 * min(math.ceil((len(signs) + 4) / 16), 4)
        own, width = np.arange(min(len(signs), parts - 4)), parts + 16 * (parts > 16)
        weights = cls._random(inputs, parts - PUSH, width, rng := streams.generator())
        second, third = weights[-parts - width : -parts], weights[-parts:].reshape(width, parts)
        third[:] = rng.normal(0, 0.5, third.shape) / math.sqrt(width)
        weights[:-parts, own] *= 0.1
        second[own] *= 0.1
        weights[own, own], second[own, own], third[own, own] = signs[own], 1, 0.5
        offsets = np.full(parts, log_h.mean() - math.log(parts), np.float32)
        scales = np.full(parts, max(log_h.std(), 1) / 2, np.float32)
        return cls(inputs, width, weights.ravel(), offsets, scales, mixed=True)

    @classmethod
    def _random(cls, inputs: int, directions: int, width: int, rng: np.random.Generator) -> Floats:
        """The weights, with 0 for those of the outputs."""
        weights = cls.idle(inputs, directions, width).weights.reshape(-1, width)
        second = 4 * math.ceil((inputs + 1) / 4)
        weights[: inputs + 1] = rng.normal(size=(inputs + 1, width)) / math.sqrt(min(inputs, 8))
        weights[second : second + width] = rng.normal(size=(width, width)) / math.sqrt(width)
        return weights

    def core(self) -> _core.Controller:
        return _controller(self)

    def __call__(self, features: Floats) -> Array:
        return self.core()(features, len(self.scales))

    def log_h(self, features: Floats) -> Array:
        return self.core()(features, 1)[:, LOG_H]


@functools.lru_cache(4)  # it may tabulate the network; and on the network, it would not pickle
def _controller(own: Network) -> _core.Controller:
    return _core.Controller(
        own.inputs, own.width, own.weights, own.offsets, own.scales, own.reach, own.mixed, own.leaps
    )


@dataclass(frozen=True)
class Guide:
    features: Features
    network: Network
    directions: Array  # orthonormal columns, along which the noise's normal scores are pushed
    table: Recipe | None = None  # a twist that is looked up at every step
    least_steps: float = 0.0  # of a run that is to meet its shocks
    longest: float = math.inf  # hold; far from its lessons a network may ask for any

    @property
    def twists(self) -> bool:
        return bool(self.directions.size) or self.table is not None

    def core(self) -> _core.Guide:
        table = self.table.core() if self.table else None
        learned = self.features.core(), self.network.core()
        return _core.Guide(*learned, self.directions, table, self.longest)

    def kernel(self, problem: FirstPassage, scheme: _core.TwistedScheme) -> _core.TwistedKernel:
        problem = problem.exposed() if self.twists else problem
        return _core.TwistedKernel(problem.core(), self.core(), scheme)
