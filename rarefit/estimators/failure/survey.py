"""What the pilot learns of a failure domain: its modes, a mixture, and how much that leaves out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from .descent import lengths
from .domain import NEGLIGIBLE, Domain, Failures, log_total
from .ladders import Climb, by_spread
from .members import by_members
from .mixture import Mixture, Part, fitted_part
from .modes import Modes

_UNCOVERED = 0.004  # the share of the probability that may have weights beyond the cap
_ANCHORS, _SPACING, _FEW_INPUTS = 60, 2.0, 6


class Undefined(NamedTuple):
    """Where the model raises an error or gives NaN, which counts as failure."""

    share: float  # of all failures
    point: Array  # one of them

    @property
    def matters(self) -> bool:
        return self.share > 0.01


class Survey:
    """The mixture is judged by the ladders' failing points, before it has learned from them.

    `progress` is told each time that there is a mixture which could serve.
    """

    def __init__(self, domain: Domain, progress: Callable[[Survey], None]) -> None:
        self.domain, frugal = domain, domain.effort.frugal
        self._least_cap = -math.inf
        self._climb()
        self.modes = Modes(domain, max((each.log_p for each in self.witnesses), default=-math.inf))
        self._others: list[Part] = []
        self.modes.search()
        self._fit([])
        self._climb_rest()
        progress(self)
        for _ in range(1 if frugal else 3):
            if self.covered:
                break
            promising = self._learn()
            self._climb()
            self._judge()
            self._climb_rest()
            progress(self)
            if not promising:
                break
        self._keep_own()

    @property
    def climbs(self) -> list[Climb]:
        """Those that reached failure. The ladders of the whole system come first."""
        return [
            each
            for each in (self.levels, self.spreads, *self._members, *self._rest)
            if each.failures
        ]

    @property
    def has_ladder(self) -> bool:
        return bool(self.levels.ladder or self.spreads.ladder)

    @property
    def witnesses(self) -> list[Failures]:
        return [each.failures for each in self.climbs]

    @property
    def log_cap(self) -> float:
        return max(_log_cap(self.log_p), self._least_cap)

    @property
    def served(self) -> Failures:
        """The mixture's own points whose weights are within the cap."""
        return self.sample.where(self.judged[0][1] <= self.log_cap)

    @property
    def heavy(self) -> list[Failures]:
        """The points beyond the cap: of the mixture's own sample, and then of each witness."""
        return [each.where(logs > self.log_cap) for each, logs in self.judged]

    @property
    def covered(self) -> bool:
        """Whether the mixture alone will do."""
        allowed = 0.02 if self.domain.effort.frugal else _UNCOVERED
        return self.modes.complete and self.left_out(self.log_cap) <= allowed

    def left_out(self, log_weight: float) -> float:
        """The share of the probability at points whose weight is greater, by any of the samples."""
        if self.log_p == -math.inf:
            return 0.0
        parts = (log_total(each.log_weights[logs > log_weight]) for each, logs in self.judged)
        return math.exp(max(parts) - self.log_p)

    def representative(self) -> Failures:
        """Points that stand for all failures, though their weights' total means nothing."""
        if self.covered or not self.witnesses:
            return self.sample
        return Failures.pooled([self.served, max(self.heavy[1:], key=lambda each: each.log_p)])

    def undefined(self) -> Undefined:
        failures = self.representative()
        faulty = failures.margins == _core.undefined_margin
        if not faulty.any():
            return Undefined(0.0, np.empty(0))
        likeliest = np.argmax(np.where(faulty, failures.shares, -1))
        return Undefined(float(failures.shares[faulty].sum()), failures.points[likeliest])

    def _climb(self) -> None:
        self.levels, *self._members = by_members(self.domain)
        self._rest: list[Climb] = []
        common = len(self.levels.ladder.rungs) == 1
        self.spreads = self.levels if common else by_spread(self.domain)

    def _climb_rest(self) -> None:
        """A few likely modes would take all the points of a ladder from a crowd of lesser ones."""
        if self.modes.crowded and self.sample:
            climb = by_spread(self.modes.rest(self.sample), self.log_p + NEGLIGIBLE)
            failures = replace(climb.failures, margins=self.domain.margins(climb.failures.points))
            self._rest = [replace(climb, failures=failures)]
            self._judge()

    def _fit(self, lessons: list[Failures]) -> None:
        domain = self.domain
        domain.streams.activity = "fitting a mixture to the failing points"
        mixture = first = Mixture.around(self.modes, self._others)
        if lessons:
            mixture = mixture.refitted(self.modes, Failures.pooled(lessons), first)
        sample = mixture.drawn(domain, domain.effort.draws)
        for _ in range(3 if domain.effort.frugal else 5):
            if len(sample) < 10:
                break
            refitted = mixture.refitted(self.modes, sample, first)
            fresh = refitted.drawn(domain, domain.effort.draws)
            if (gain := fresh.effective_size / sample.effective_size) > 0.5:
                mixture, sample = refitted, fresh
            if 0.8 < gain < 1.25 or (domain.effort.frugal and sample.effective_size > 40):
                break
        self.mixture, self.sample = mixture, sample
        self._judge()
        self.modes.log_p = self.log_p

    def _judge(self) -> None:
        """Weighs each sample under the mixture, and takes the probability from them all.

        A search goes wrong by finding too little, so that is the most that any finds. But a deep
        ladder is noisy, and is scaled down if it finds more than the mixture where that serves.
        """
        self.judged: list[tuple[Failures, Array]] = []
        for each in (self.sample, *self.witnesses):
            logs = self.mixture.weigh(self.domain, each.points)[0]
            served = logs <= _log_cap(self.sample.log_p)
            if self.sample.effective_size > 20 and served.sum() > len(served) / 4:
                surplus = max(log_total(each.log_weights[served]) - self.sample.log_p, 0)
                each = replace(each, log_weights=each.log_weights - surplus)
            self.judged.append((each, logs))
        self.log_p = max(each.log_p for each, _ in self.judged)

    def _learn(self) -> bool:
        """From the points that the mixture leaves out. False if it still does."""
        rests = self.heavy
        self._others += [fitted_part(each, self.modes.effects) for each in rests if len(each) > 20]
        missed = Failures.pooled(rests)
        points, margins = missed.points, missed.margins
        while self.modes.follow(points, margins, 2 * len(self.modes) if len(self.modes) > 6 else 0):
            left = ~self.modes.explains(points)
            points, margins = points[left], margins[left]
        self._anchor(missed.points)
        self._fit(self.witnesses)
        return self.modes.complete and self.left_out(self.log_cap) < 0.1

    def _keep_own(self) -> None:
        """Heavy points of the mixture's that no ladder sees must not be left to the ladders."""
        own, *others = self.heavy
        seen = max((each.log_p for each in others), default=-math.inf)
        # One or two such points say little, if the ladders see much that is like them.
        telling = own.effective_size > 3 or seen < self.log_p + math.log(0.02)
        if telling and own.log_p > seen + 1:
            self._least_cap = float(self.judged[0][1].max()) + 3

    def _anchor(self, points: Array) -> None:
        """A net over the points, for a ridge that design points leave bare; if few inputs count."""
        used = self.modes.effects.any(axis=0) | (abs(self.modes.points).sum(axis=0) > 0)
        points = points * used
        for _ in range(_ANCHORS * (used.sum() <= _FEW_INPUTS)):
            if not len(points):
                break
            self._others.append(Part.at(points[0]))
            points = points[lengths(points - points[0]) > _SPACING]


def _log_cap(log_p: float) -> float:
    """The weight beyond which a ladder finds a point more cheaply than the mixture does."""
    return log_p + math.log(max(200.0, 4 * log_p**2)) if log_p > -math.inf else math.inf
