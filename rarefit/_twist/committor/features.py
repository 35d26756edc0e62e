"""The numbers about a state that log h is a function of: its coordinates, or a few sums of them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.base import Streams
from rarefit._validation import Array
from .calendar import clock_scale
from .influence import Influence, tamed
from .task import States, Task

PLAIN, LOG, _SCALE = range(3)
_FAR = 1e20  # times a feature's usual span; it is a single float
_THIN = 0.3  # the width of a band of states, against its length
_MARGIN = 0.3  # of their range, beyond which features are held


@dataclass(frozen=True)
class Features:
    """A row for each. See features.hpp."""

    sums: Array  # coefficients of the readings
    warps: Array
    weights: Array  # how finely each should be cut into cells, against its range
    bounds: Array  # low, high, centre and scale
    scale_from: float = 0.0
    scale: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def none(cls, dim: int) -> Features:
        """One that is always 0."""
        zero = np.zeros(1)
        return cls(np.zeros((1, dim + 3)), zero, zero, np.zeros((1, 4)))

    def __len__(self) -> int:
        return len(self.sums)

    def core(self) -> _core.Features:
        described = np.column_stack([self.warps, self.bounds])
        return _core.Features(self.sums, described, self.scale_from, self.scale)

    def of(self, task: Task, states: States, streams: Streams) -> NDArray[np.float32]:
        return self.core()(states.x, task.extras(states, streams))

    def scaled_to(self, values: NDArray[np.float32]) -> Features:
        """Such values get a mean of 0 and a spread of 1, and all others are held near them."""
        _, _, centres, scales = self.bounds.T
        raw = values / scales + centres
        low, high, spreads = raw.min(axis=0), raw.max(axis=0), raw.std(axis=0)
        margin = _MARGIN * (high - low)
        bounds = low - margin, high + margin, raw.mean(axis=0), 1 / np.where(spreads, spreads, 1)
        return replace(self, bounds=np.column_stack(bounds))

    @property
    def clock(self) -> NDArray[np.bool_]:
        """Which one is on the scale, if any."""
        return np.asarray(self.warps == _SCALE)

    @property
    def reach(self) -> float:
        low, high, centres, scales = self.bounds.T
        return float((np.maximum(high - centres, centres - low) * scales).max()) or 1.0

    def for_cells(
        self, values: NDArray[np.float32], among: NDArray[np.float32]
    ) -> NDArray[np.float32]:
        """Scaled so that the range of each `among` those is its weight."""
        columns = np.ascontiguousarray(among.T)
        ranges = columns.max(axis=1) - columns.min(axis=1)
        return values * (self.weights / np.where(ranges > 0, ranges, np.inf)).astype(np.float32)


def choose_features(task: Task, influence: Influence, states: States, streams: Streams) -> Features:
    """The `states` show which readings span decades."""
    problem, dim = task.problem, task.problem.space.dim
    units = np.eye(1, dim + 3)[0]
    rows = [(np.roll(units, j), 1.0) for j in influence.kept]
    rows += [
        (np.append(row, [0, 0, 0]), weight) for row, weight in zip(*influence.sums, strict=True)
    ]
    line = len(rows) == len(influence.kept) == 1  # then the rest are functions of the one
    if not line and (problem.observable is not None or 0 not in influence.kept):
        rows.append((np.roll(units, dim), 0.5))
    if not line and problem.importance is not None:
        rows.append((np.roll(units, dim + 1), 0.5))
    sums, weights = map(np.array, zip(*rows, strict=True))

    some = states.thinned(1000)
    _take_differences(sums, influence.kept, some.x)
    values, stand_ins = tamed(
        sums[:, :-1] @ task.readings(some, streams).T[:-1].clip(-1e150, 1e150)
    )
    # An observable that is one of the coordinates adds nothing.
    own = [
        k
        for k, row in enumerate(values)
        if not (np.ptp(row) and (values[:k] == row).all(axis=1).any()) or k < len(influence.kept)
    ]
    sums, weights, values = sums[own], weights[own], values[own]
    idle = np.flatnonzero(stand_ins[own].any(axis=1))
    moves, after = np.zeros_like(values), some
    with suppress(ModelError):  # the model need not hold so far out
        after = States(problem.step(some.x, streams)[0], some.ages)
        reached = sums[:, :-1] @ task.readings(after, streams).T[:-1].clip(-1e150, 1e150)
        moves = tamed(reached)[0] - values
    knees = np.array([_knee(*pair) for pair in zip(np.abs(values), np.abs(moves), strict=True)])
    knees[idle] = 0
    warps = np.where(knees > 0, LOG, PLAIN)
    sums = sums / np.where(knees > 0, knees, 1)[:, None]
    centres = np.where(knees > 0, 0, np.median(values, axis=1))
    spans = np.where(knees > 0, 1, np.maximum(np.ptp(values, axis=1), np.abs(moves).max(axis=1)))
    spans[spans == 0] = 1
    far = np.where(knees > 0, 40, _FAR * spans)
    far[idle] = np.abs(values - centres[:, None]).max(axis=1)[idle]  # a stand-in is held there

    if problem.horizon < math.inf and np.ptp(task.usual.ages):
        # What drifts with time is measured from its trend, as the states lie in a thin band.
        usual = task.readings(task.usual, streams).clip(-1e150, 1e150)
        left = usual[:, -1] - usual[:, -1].mean()
        for k in np.flatnonzero(knees == 0):
            own = usual @ sums[k]
            slope = float(left @ own / (left @ left))
            if 1e-6 * own.std() < (rest := own - slope * usual[:, -1]).std() < _THIN * own.std():
                sums[k, -1], centres[k] = -slope, rest.mean()
    if problem.horizon < math.inf:
        left = np.roll(units, dim + 2) / max(min(task.tau, problem.horizon) / 2, 1)
        sums, warps, weights = np.vstack([sums, left]), np.r_[warps, LOG], np.r_[weights, 0.4]
        centres, spans, far = np.r_[centres, 0], np.r_[spans, 1], np.r_[far, _FAR]
    bounds = np.column_stack([centres - far, centres + far, centres, 1 / spans])
    if not (found := clock_scale(task, some.x, after.x, streams)) or found[0] not in influence.kept:
        return Features(sums, warps, weights, bounds)
    clock, times, places = found
    k, gap = np.searchsorted(influence.kept, clock), times[1] - times[0]
    sums[k], warps[k], bounds[k] = np.roll(units, clock) / gap, _SCALE, (0, 1, 0.5, 1)
    return Features(sums, warps, weights, bounds, times[0] / gap, places)


def _take_differences(sums: Array, kept: NDArray[np.intp], x: Array) -> None:
    """Coordinates that move together, as the times in an event calendar do, lie in a thin band.

    So their rows, which are the first, are made to measure them from the first such one.
    """
    values, idle = tamed(x[:, kept].T)
    real = [k for k in np.argsort(idle.sum(axis=1), kind="stable") if (values[k] % 1).any()]
    for i, k in enumerate(real):
        for origin in (j for j in real[:i] if np.count_nonzero(sums[j]) == 1):
            own, other = values[[k, origin]][:, ~(idle[k] | idle[origin])]
            if len(own) > 1 and 0 < (own - other).std() < _THIN * own.std():
                sums[k] -= sums[origin]
                break


def _knee(sizes: Array, moves: Array) -> float:
    """The size from which a number is best taken in logs, as its moves grow with it; or 0."""
    small, middle, large = np.quantile(sizes, [0.25, 0.4, 0.9])
    usual = float(np.mean(moves[sizes <= middle].clip(max=middle or 1)))
    grows = sizes.max() > 30 * small and moves[sizes >= large].mean() > 8 * usual > 0
    return (
        float(min(small, 1e9 * usual) + usual) if grows or sizes.max() > _FAR * middle > 0 else 0.0
    )
