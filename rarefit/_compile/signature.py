"""How a user's function is called, and how its blocks lie in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Signature:
    state: Shape  # () for a float, else (dim,)
    noise: str | None  # None for a function of the state alone
    noise_dim: int  # rows of noise in a block; 0 for "rng" and None
    result: Shape
    stride: int

    @property
    def rows(self) -> int:
        return math.prod(self.result)

    @property
    def noise_shape(self) -> Shape:
        return () if self.noise_dim == 1 else (self.noise_dim,)
