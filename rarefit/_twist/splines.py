"""Functions of the state that are sums of linear splines, as in cpp/twist/splines.hpp."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._validation import Array

REACH = 4.0  # knots by which a line is carried past its end; kReach in the kernels
_MAX_DIRECTIONS = 32


@dataclass(frozen=True)
class Splines:
    weights: Array  # shape (directions, dim)
    offsets: Array
    knots: int

    @classmethod
    def spanning(cls, states: Array, trend: Array, reached: Array) -> Splines:
        """Along the coordinates and a `trend`; for few coordinates, along their pairs too.

        Lines along x + y and x - y make up a product xy. `reached` sets the scale of a direction
        in which the states do not vary.
        """
        dim, spreads = states.shape[1], np.maximum(reached.std(axis=0), 1e-150)
        axes = np.argsort(-np.abs(trend) * spreads, kind="stable")[:_MAX_DIRECTIONS]
        rows = [np.eye(1, dim, j)[0] / spreads[j] for j in axes if spreads[j] > 1e-150]
        if len(rows) <= 3:
            rows += [a + s * b for a, b in itertools.combinations(rows, 2) for s in (1, -1)]
        if np.count_nonzero(np.abs(trend) * spreads > 0.1 * (np.abs(trend) * spreads).max()) > 1:
            rows.append(trend)
        directions = np.array(rows or [np.eye(1, dim)[0]])
        knots = 20 if len(directions) == 1 else int(np.clip(56 // len(directions), 3, 9))
        along, further = states @ directions.T, reached @ directions.T
        narrow = np.ptp(along, axis=0) <= 1e-3 * np.ptp(further, axis=0)
        lo = np.where(narrow, further.min(axis=0), along.min(axis=0))
        hi = np.where(narrow, further.max(axis=0), along.max(axis=0))
        scales = (knots - 1) / np.where(hi > lo, hi - lo, 1)
        return cls(directions * scales[:, None], -lo * scales, knots)

    @classmethod
    def of_states(cls, size: int) -> Splines:
        """A knot at each state of a finite chain."""
        return cls(np.ones((1, 1)), np.zeros(1), max(size, 2))

    @property
    def size(self) -> int:
        return len(self.offsets) * self.knots

    def core(self) -> _core.Splines:
        return _core.Splines(self.weights, self.offsets, self.knots)

    def places(self, states: Array) -> Array:
        return np.asarray(states @ self.weights.T + self.offsets)

    def entries(self, states: Array, reach: float) -> tuple[NDArray[np.int32], Array]:
        """The columns and values of each state's row of the design matrix."""
        places = self.places(states).clip(-reach, self.knots - 1 + reach)
        left = np.floor(places).clip(0, self.knots - 2)
        columns = (left + self.knots * np.arange(len(self.offsets))).astype(np.int32)
        return np.hstack([columns, columns + 1]), np.hstack([1 - places + left, places - left])

    def design(self, states: Array) -> Array:
        matrix = np.zeros((len(states), self.size))
        np.put_along_axis(matrix, *self.entries(states, 0), axis=1)
        return matrix

    def roughness(self) -> Array:
        """The quadratic form that sums a function's squared second differences."""
        bends = np.diff(np.eye(self.knots), 2, axis=0)
        return np.asarray(np.kron(np.eye(len(self.offsets)), bends.T @ bends), dtype=float)
