"""The pilot's long run: whether a chain settles, how soon it forgets, and where it then lives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._validation import Array
from rarefit.engine._plan import Pilot
from rarefit.estimators._course import Course

_SNAPSHOTS = 128
_MAX_LENGTH = 2**25  # of one round; the rounds double
_SETTLED = 0.04  # variance between chains over that in all: a round of 50 correlation times
_MAX_SERIES = 64  # coordinates watched


@dataclass(frozen=True)
class Equilibrium:
    """States drawn from the stationary law, and the steps that it takes to forget one."""

    starts: Array
    burn_in: int
    doubts: tuple[str, ...]

    def long_run(self, course: Course, watched: float, least_length: float) -> tuple[int, int]:
        """The chains and the length that watch about `watched` steps."""
        length = max(least_length, 1)
        chains = int(np.clip(watched / length, course.pace.chains, course.space.width))
        chains -= chains % 16 if chains > 16 else 0
        return chains, math.ceil(max(length, watched / chains))


def check_burn_in(burn_in: Any) -> int | None:
    return None if _validation.is_auto(burn_in) else _validation.whole("burn_in", burn_in, 0)


def find_equilibrium(course: Course, burn_in: int | None, pilot: Pilot) -> tuple[Equilibrium, Array]:
    """Also returns the importance before and after each of many stationary steps, shape (2, n)."""
    space = course.space
    chains = min(space.width, max(64, course.pace.chains)) if not space.uncompiled else 16
    chains = min(chains, max(16, 2**15 // space.dim))
    states = np.repeat(space.x0[None], chains, axis=0)
    pilot.activity = "running the burn-in"
    if burn_in is not None:
        states = _core.trace(course.chain, states, [burn_in], *pilot.stream())[0]
        pilot.steps += chains * burn_in
        last = _Round(course, states, max(burn_in, 2 * _SNAPSHOTS), pilot)
        return Equilibrium(last.starts(), burn_in, ()), last.moves

    length, lingering = 2 * _SNAPSHOTS, 0
    while True:
        last = _Round(course, states, length, pilot)
        unsettled = last.unsettled()
        # A coordinate that never settles, such as a clock, may leave the observable alone.
        aside = bool(unsettled) and all(name.startswith("coordinate") for name in unsettled)
        lingering = lingering + 1 if aside else 0
        final = length >= _MAX_LENGTH
        if not last.frozen() and (not unsettled or lingering > 8 or (aside and final)):
            break
        finding = (
            f"after {2 * length:,} steps "
            + (f"{unsettled[0]} had not settled" if unsettled else "the importance did not vary")
            + ". The chain may have no stationary law, or be absorbed, metastable or very slow to mix"
        )
        if final:
            raise ModelError(
                f"No equilibrium was found: {finding}. If it does have one, give burn_in, in steps."
            )
        pilot.activity = f"waiting for the chain to reach equilibrium: {finding}"
        states, length = last.states[-1], 2 * length

    doubts = [
        f"After {2 * length:,} steps {name} of the state had not settled, so the chain may have no"
        " stationary law. If it is a clock or a counter, wrap it or leave it out; if it is slow, give"
        " burn_in."
        for name in unsettled[:1]
    ]
    return Equilibrium(last.starts(), last.burn_in(unsettled), tuple(doubts)), last.moves


class _Round:
    """Snapshots of parallel chains over `length` steps, and the series that they give."""

    def __init__(self, course: Course, states: Array, length: int, pilot: Pilot) -> None:
        # Uneven gaps, so that a periodic chain is seen in all its phases.
        self.spacing = length // _SNAPSHOTS
        offsets = np.random.default_rng(length).integers(self.spacing, size=_SNAPSHOTS + 1)
        gaps = np.ones((_SNAPSHOTS, 2), dtype=np.uint64)
        gaps[:, 0] = np.maximum(self.spacing - 1 + np.diff(offsets), 0)
        pairs = _core.trace(course.chain, states, gaps.reshape(-1), *pilot.stream())
        pilot.steps += len(states) * float(gaps.sum())
        dim = course.space.dim
        self.states = pairs[1::2]

        scores = course.importances(pairs.reshape(-1, dim), pilot.token).reshape(pairs.shape[:2])
        self.moves = np.stack([scores[0::2].reshape(-1), scores[1::2].reshape(-1)])
        series = {"the observable": scores[1::2]}
        if course.importance is not None:
            observed = course.observed(self.states.reshape(-1, dim), pilot.token)
            series = {"the importance": scores[1::2], "the observable": observed}
        for j in np.unique(np.linspace(0, dim - 1, _MAX_SERIES).astype(int)):
            series[f"coordinate {j}"] = self.states[:, :, j]
        self.first = scores[1::2]
        self.series = {name: _ranked(values.reshape(_SNAPSHOTS, -1)) for name, values in series.items()}

    def frozen(self) -> bool:
        """Whether the importance stood still in most chains."""
        return bool(np.mean(np.ptp(self.first, axis=0) > 0) < 0.5)

    def unsettled(self) -> list[str]:
        return [name for name, views in self.series.items() if not all(map(_settled, views))]

    def burn_in(self, ignored: list[str]) -> int:
        views = (view for name in self.series.keys() - ignored for view in self.series[name])
        return math.ceil(5 * max(map(_memory, views), default=1.0) * self.spacing)

    def starts(self) -> Array:
        pool = self.states[_SNAPSHOTS // 2 :].reshape(-1, self.states.shape[2])
        size = min(len(pool), 4096, 2**20 // pool.shape[1])
        return pool[np.random.default_rng(0).choice(len(pool), size, replace=False)]


def _ranked(values: Array) -> list[Array]:
    """Ranks, which no heavy tail upsets, for the location and for the spread; standardised."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which].reshape(values.shape) / values.size - 0.5
    return [(view - view.mean()) / view.std() for view in (ranks, np.abs(ranks)) if view.std() > 1e-9]


def _settled(view: Array) -> bool:
    """The chains agree with each other, and the first half with the second."""
    drift = view[: _SNAPSHOTS // 2].mean(axis=0) - view[_SNAPSHOTS // 2 :].mean(axis=0)
    noise = drift.std() / math.sqrt(len(drift))
    return bool(view.mean(axis=0).var() < _SETTLED and abs(drift.mean()) < 4 * noise + 0.1)


def _memory(view: Array) -> float:
    """The correlation time in snapshots, by its integral or by its slowest part that shows."""
    noise = 3 / math.sqrt(view.size)
    area, lag = 0.5, 1
    while lag < _SNAPSHOTS // 8 and (rho := abs(np.mean(view[lag:] * view[:-lag]))) > 0.03 + noise:
        area, lag = area + float(rho), lag + 1
    return max(area, lag / 3)
