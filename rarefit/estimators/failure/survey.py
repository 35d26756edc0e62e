"""What the pilot learns of a failure domain: its modes, a mixture, and how much that leaves out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from .domain import Domain, Failures, log_total
from .ladders import Climb, by_level, by_spread
from .mixture import Mixture
from .modes import Modes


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
        self.levels, self.spreads = self._climbs()
        self.modes = Modes(domain, max(self.levels.failures.log_p, self.spreads.failures.log_p))
        self.modes.search()
        self._fit([])
        progress(self)
        for _ in range(1 if frugal else 3):
            if self.covered or not self._learn():
                break
            self.levels, self.spreads = self._climbs()
            self._judge()
            progress(self)

    @property
    def log_p(self) -> float:
        """Roughly; a search goes wrong by finding too little."""
        return max(each.log_p for each in (self.sample, *self.witnesses))

    @property
    def witnesses(self) -> list[Failures]:
        return [climb.failures for climb in (self.levels, self.spreads) if climb.ladder]

    @property
    def log_cap(self) -> float:
        """The weight beyond which a ladder finds a point more cheaply than the mixture does."""
        return self.log_p + math.log(max(200.0, 4 * self.log_p**2))

    @property
    def served(self) -> Failures:
        """The mixture's own points below that weight."""
        return self.sample.where(self.judged[0][1] <= self.log_cap)

    @property
    def covered(self) -> bool:
        """Whether the mixture alone will do."""
        allowed = 0.02 if self.domain.effort.frugal else 0.004
        return self.modes.complete and self.left_out(self.log_cap) <= allowed

    def left_out(self, log_weight: float) -> float:
        """The share of the probability at points whose weight is greater, by any of the samples."""
        if self.log_p == -math.inf:
            return 0.0
        parts = (log_total(each.log_weights[logs > log_weight]) for each, logs in self.judged)
        return math.exp(max(parts) - self.log_p)

    def representative(self) -> list[tuple[Failures, float]]:
        """Samples that together stand for all failures, each with its share of them."""
        parts = [self.sample]
        if not self.covered and self.witnesses:
            rest = [each.where(logs > self.log_cap) for each, logs in self.judged[1:]]
            parts = [self.served, max(rest, key=lambda each: each.log_p)]
        parts = [each for each in parts if each]
        total = np.logaddexp.reduce([each.log_p for each in parts])
        return [(each, math.exp(each.log_p - total)) for each in parts]

    def undefined(self) -> Undefined:
        share, point = 0.0, np.empty(0)
        for failures, weight in self.representative():
            if (faulty := failures.margins == _core.undefined_margin).any():
                share += weight * float(failures.shares[faulty].sum())
                point = failures.points[np.argmax(np.where(faulty, failures.shares, -1))]
        return Undefined(share, point)

    def _climbs(self) -> tuple[Climb, Climb]:
        levels = by_level(self.domain)
        return levels, levels if len(levels.ladder.rungs) == 1 else by_spread(self.domain)

    def _fit(self, lessons: list[Failures]) -> None:
        domain = self.domain
        domain.streams.activity = "fitting a mixture to the failing points"
        mixture = first = Mixture.around(self.modes)
        if lessons:
            mixture = mixture.refitted(domain, Failures.pooled(lessons), first)
        sample = mixture.drawn(domain, domain.effort.draws)
        for _ in range(1 if domain.effort.frugal else 3):
            if sample.effective_size < 5:
                break
            refitted = mixture.refitted(domain, sample, first)
            fresh = refitted.drawn(domain, domain.effort.draws)
            if (gain := fresh.effective_size / sample.effective_size) > 0.5:
                mixture, sample = refitted, fresh
            if 0.8 < gain < 1.25:
                break
        self.mixture, self.sample = mixture, sample
        self._judge()
        self.modes.log_p = self.log_p

    def _judge(self) -> None:
        self.judged: list[tuple[Failures, Array]] = [
            (each, self.mixture.weigh(self.domain, each.points)[0])
            for each in (self.sample, *self.witnesses)
        ]

    def _learn(self) -> bool:
        """From the points that the mixture leaves out. False if it still does."""
        missed = Failures.pooled([each.where(logs > self.log_cap) for each, logs in self.judged])
        points, margins = missed.points, missed.margins
        while self.modes.follow(points, margins, 2 * len(self.modes) if len(self.modes) > 6 else 0):
            left = ~self.modes.explains(points)
            points, margins = points[left], margins[left]
        self._fit(self.witnesses)
        return self.modes.complete and self.left_out(self.log_cap) < 0.1
