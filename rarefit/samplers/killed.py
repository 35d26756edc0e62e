"""ReScaLE's chains of killed Brownian motion: their start, their faults, and a trial of them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._stats.mixing import effective_size
from rarefit._validation import Array
from rarefit.engine.executors.chains import Chains
from rarefit.engine.pilot import Pilot
from rarefit.engine.progress import Progress
from .draws import Schedule
from .targets.bound import Target
from .targets.frame import Frame

BURN_IN = 1500  # ticks at least, in which the start fades from the past
_MAX_GAP = 1024  # ticks between draws
_GUESSED_GAP = 16
_SPACING = 2  # of the draws, in autocorrelation times as the trial sees them
_TRIAL_CHAINS, _TRIAL_DRAWS, _DOUBLINGS = 8, 256, 9
_TRIAL_EFFORT = 2e7  # moves
_PATIENCE, _PATIENT_SHARE = 4.0, 1 / 15  # for a first gap: seconds, or of max_fit_time


def widest(points: Array) -> float:
    """Their variance in z, in the direction where it is largest."""
    z = points.reshape(-1, points.shape[-1])
    return float(np.linalg.eigvalsh(np.atleast_2d(np.cov(z.T, ddof=0)))[-1])


@dataclass(frozen=True)
class Killed:
    frame: Frame
    recency: float
    gap: int = _GUESSED_GAP  # ticks to an independent draw
    effort: float = math.inf  # of a tick, in moves; infinite if the gap is a guess
    allowance: float = math.inf  # of a chain, in moves; then it stops short
    least_length: int = 0  # of a chain, in draws; those that are not asked for are burn-in

    def chains(self, target: Target, count: int, key: Key) -> list[_core.Rescale]:
        """They take turns at the modes, but for one at each shoulder, up to half of them."""
        dim = len(self.frame.centre)
        modes, shoulders = [np.zeros(dim), *self.frame.starts], self.frame.shoulders[: count // 2]
        starts = [*islice(cycle(modes), count - len(shoulders)), *shoulders]
        rate, shift = target.rate(self.frame), target.shift(self.frame)
        chains = [
            _core.Rescale(rate, start, shift, self.recency, key, i)
            for i, start in enumerate(starts)
        ]
        for chain in chains:
            chain.allowance = self.allowance
        return chains

    def schedule(self, target: Target, count: int) -> Schedule:
        burn_in = max(count // 10, 50, BURN_IN // self.gap, self.least_length - count)
        feedback, alarms = partial(self.feedback, target), partial(self.alarms, target)
        return Schedule(burn_in, count, self.gap, target.if_slow, feedback, alarms)

    def feedback(self, target: Target, points: Array) -> Array:
        """By what factor rebirth raises the variance of each mean.

        A chance excess in the past comes back with a share shift / (shift + spectral gap), again
        and again, at lags too long to show in an autocorrelation. The spectral gap of a normal law
        is 1 over its variance in z. The excess then fades as time to the power `_fading`, and the
        factor grows without limit, though slowly, as that falls to a half.
        """
        rows = self.frame.factor / np.abs(self.frame.factor).max(axis=1, keepdims=True)
        variances = (points @ rows.T).var(axis=(0, 1)) / (rows**2).sum(axis=1)
        odds = target.shift(self.frame) * variances
        return np.asarray(1 + 2 * odds + odds**2 / np.maximum(1 - 0.5 / self._fading(odds), 0.1))

    def _fading(self, odds: Array | float) -> Array | float:
        return (self.recency + 1) / (1 + odds)

    def lingering(self, target: Target, points: Array) -> list[str]:
        """A bias that all chains share shows no drift if it fades more slowly than 1 / time."""
        if self._fading(target.shift(self.frame) * widest(points)) > 1:
            return []
        return ["The chains forget their start too slowly for a mean. Raise recency, up to 20."]

    def alarms(self, target: Target, points: Array) -> list[str]:
        if target.most_variance == math.inf or widest(points) <= target.most_variance:
            return []
        return [
            "The draws spread far beyond the normal law at the mode, and may spread further still."
            f" {target.if_slow}."
        ]

    def cautions(self, target: Target) -> list[str]:
        if self.effort < math.inf:
            return []
        return [
            f"ReScaLE is very slow here: fit gave up on its trial chains. {target.if_slow}. The"
            " spacing of the draws is a guess; for a longer trial, raise max_fit_time."
        ]

    @contextmanager
    def faults(self, target: Target) -> Iterator[None]:
        try:
            yield
        except _core.RateFault as fault:
            raise target.fault(self.frame, *fault.args) from None

    def tried(self, target: Target, pilot: Pilot, per_draw: float = math.inf) -> "Killed":
        """With the gap, from chains that run until that is a small part of their length.

        The trial ends as soon as a draw is seen to take more moves than `per_draw`.
        """
        pilot.activity = f"running trial chains. {target.if_slow}"
        pilot.fallback = self
        none = self.frame.starts[:0]
        one_mode = replace(self, frame=replace(self.frame, starts=none, shoulders=none))
        started = one_mode.chains(target, _TRIAL_CHAINS, pilot.key)
        patience = max(_PATIENCE, _PATIENT_SHARE * pilot.max_time)
        chains = Chains(started, 1, patience, Progress("", math.inf))
        budget = _TRIAL_EFFORT / (2000 if target.needs_gil else 1)
        # No target mixes faster than a normal law, which needs at least these ticks for a draw.
        per_tick = per_draw / (2 * len(self.frame.centre))
        found, ticks = self, 0
        first = max(len(self.frame.centre).bit_length() - 2, 0)  # shorter chains never suffice
        stages = [(BURN_IN // 3, 1), *((_TRIAL_DRAWS, 2**k) for k in range(first, _DOUBLINGS))]
        for stage, (count, gap) in enumerate(stages):
            ticks += count * gap
            for chain in started:
                chain.allowance = per_tick * ticks
            with self.faults(target):
                points = chains.advance(count, gap, watch=lambda _: pilot.check())
            if points.shape[1] < count:
                return self
            if not stage:
                continue
            size = float(np.mean([effective_size(x) for x in np.moveaxis(points, 2, 0)]))
            spacing = min(math.ceil(_SPACING * gap * points[..., 0].size / size), _MAX_GAP)
            effort = sum(chain.effort for chain in started)
            found = replace(self, gap=spacing, effort=effort / ticks / len(started))
            chains.max_time = math.inf
            pilot.fallback = found
            if (
                size > 200
                or 3 * effort > budget
                or found.effort * spacing > 2 * per_draw
                or not pilot.can_spare(2 * pilot.elapsed)
            ):
                break
        return found
