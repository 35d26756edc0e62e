"""How a user's function is called, and how its blocks lie in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core

Shape = tuple[int, ...]

STATE, NOISE, TIME = range(3)


@dataclass(frozen=True)
class Signature:
    state: Shape  # () for a float, else (dim,)
    noise: str | None  # None for a function of the state alone
    noise_dim: int  # rows of noise in a block; 0 for "rng" and None
    result: Shape
    stride: int
    time: type | None = None  # int or float, if it receives that

    @property
    def supplied(self) -> tuple[int, ...]:
        """What it receives before its `args`."""
        return STATE, *[NOISE] * bool(self.noise), *[TIME] * bool(self.time)

    @property
    def dim(self) -> int:
        """The rows of a block that are its state. The time is in the next."""
        return math.prod(self.state)

    @property
    def rows(self) -> int:
        return math.prod(self.result)

    @property
    def noise_shape(self) -> Shape:
        return () if self.noise_dim == 1 else (self.noise_dim,)

    def draws(self, lanes: int, seed: int) -> NDArray[Any]:
        """Rows of noise, or for a simulator that draws its own, the state of its generator."""
        rng = np.random.default_rng(seed)
        if self.noise == "rng":
            return np.pad(rng.integers(2**63, size=4), (0, _core.generator_words - 4)).astype(
                np.uint64
            )
        draw = rng.random if self.noise == "uniform" else rng.standard_normal
        return draw((self.noise_dim, lanes))
