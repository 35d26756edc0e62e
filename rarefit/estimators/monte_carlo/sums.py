"""Plain Monte Carlo for a SumTail. Independent steps are drawn by SciPy itself."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._laws.adapters import Steps
from rarefit._problems.sums import TIES, Sum
from rarefit._validation import Array
from rarefit.engine.plan import Kernel
from rarefit.engine.streams import Key
from rarefit.estimators.monte_carlo.plans import PlainPaths

_CHUNK = 2**15  # steps drawn at once
_MAX_DRAWN_COUNT = 1e12


class PlainSums(PlainPaths[Sum]):
    @classmethod
    def sized(cls, problem: Sum) -> PlainSums:
        steps = 4e3 if problem.uncompiled else 1e5
        fewest = 1 if isinstance(problem.source, Steps) else 32
        independent = isinstance(problem.source, Steps)
        better = "ConditionedIS, or for heavy tails ConditionalMC" if independent else None
        if not independent and problem.outer is None and isinstance(problem.count, int):
            better = "RegenerativeLD"
        return cls(max(fewest, math.ceil(steps / problem.mean_count)), better)

    def kernel(self, problem: Sum) -> Kernel:
        return _PlainKernel(problem, self.paths, self.thresholds)


class _PlainKernel:
    n_counts = bundle = 1

    def __init__(self, problem: Sum, paths: int, thresholds: Array) -> None:
        self._problem, self._paths, self.n_logs = problem, paths, 1 + len(thresholds)
        self._thresholds = thresholds

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        """One replicate at a time; the driver calls again for the rest."""
        problem, rng = self._problem, np.random.default_rng([*key, first])
        n = problem.count
        drawn = np.full(self._paths, n) if isinstance(n, int) else n.draw(self._paths, rng)
        counts = np.sort(np.minimum(drawn, _MAX_DRAWN_COUNT).astype(np.int64))[::-1]
        try:
            if isinstance(problem.source, Steps):
                sums = self._independent(counts, rng, token)
            else:
                of = None if problem.of is None else problem.of.block
                x0 = problem.space.x0
                sums = _core.sum_along(problem.source, x0, of, counts, key, first, token)
            if np.isnan(sums).any():
                raise ModelError("A sum is NaN: the model drew NaN, or `of` gave both infinities.")
            hits: Array = np.append(
                np.sum(problem.margin(sums, token) > 0), self._beyond(sums, token)
            )
        except _core.Cancelled:
            return np.empty((0, self.n_logs)), np.empty((0, 1))
        with np.errstate(divide="ignore"):
            return np.log(hits / len(sums))[None], np.array([[float(counts.sum())]])

    def _beyond(self, sums: Array, token: _core.Token) -> Array:
        """How many are past each threshold by more than rounding."""
        if not len(self._thresholds):
            return self._thresholds
        sign = 1 if math.isfinite(self._problem.above) else -1
        values = np.sort(sign * self._problem.compared(sums, token))
        slack = TIES * np.maximum(np.abs(self._thresholds), np.median(np.abs(values)))
        return np.asarray(len(values) - np.searchsorted(values, self._thresholds + slack, "right"))

    def _independent(
        self, counts: NDArray[np.int64], rng: np.random.Generator, token: _core.Token
    ) -> Array:
        problem, ends = self._problem, np.cumsum(counts)
        sums, of = (
            np.zeros((len(counts), math.prod(problem.shape))),
            problem.space.applied(problem.of),
        )
        for start in range(0, int(ends[-1]), _CHUNK):
            numbers = np.arange(start, min(start + _CHUNK, ends[-1]))
            values = of(problem.steps.draw(len(numbers), rng), token)
            owners = np.searchsorted(ends, numbers, side="right")
            for column, terms in zip(sums.T, values.T, strict=True):
                column += np.bincount(owners, terms, len(counts))
        return sums
