"""Placing the rungs from a common event down to failure, by one run that adapts as it goes.

The ladder of levels is subset simulation: it follows the margin, and so finds thin and bounded
domains, but not a mode whose margin stays low until late. The ladder of spreads never reads the
margin's size: it widens the normal law until failure is common, and then narrows it again.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from .domain import Domain, Failures, reliability_index, resampled

_PASSING = 0.15  # the share of points that reach the next level
_SURVIVING = 0.25  # and the next spread, whose points cost more
_ACCEPTANCE = 0.35
_SPREADS = np.r_[1.0, 1.2, 1.5, 2.0, 3.0, 4.5, 7.0, 11.0, 18.0, 30.0]
_MAX_RUNGS = 1000
_SHALLOW = 12  # rungs; a pilot goes on with fewer chains
DEPENDENCE = 6.0  # of the points of a ladder's last rung, or about


@dataclass(frozen=True)
class Ladder:
    """See cpp/subset/ladder.hpp. Each rung is a spread, a level and a step."""

    rungs: Array = field(default_factory=lambda: np.empty((0, 3)))
    chains: int = 0
    length: int = 8
    gap: int = 1
    weights: Array | None = None  # of the members, if its levels are those of their margins

    def __bool__(self) -> bool:
        return bool(len(self.rungs))

    def core(self) -> _core.Rungs:
        return _core.Rungs(self.rungs, self.chains, self.length, self.gap)

    @property
    def price(self) -> float:
        """The evaluations for each chain."""
        each = self.gap + 2 * (self.rungs[0, 0] > 1)
        return float(self.length * (1 + each * (len(self.rungs) - 1)))

    @property
    def variance(self) -> float:
        """Relative, for one chain; as it usually is."""
        return 2.0 * len(self.rungs)

    def with_levels(self, levels: Array | int) -> Ladder:
        """Of a ladder of levels, with these below 0, or with so many that are passed alike."""
        _, own, steps = (self.rungs if self else np.array([[1.0, 0.0, 0.5]])).T
        if isinstance(levels, int):
            places = np.linspace(-1, len(own) - 1, levels + 2)[1:-1]
            levels = np.unique(np.interp(places, np.arange(len(own)), own))
        levels = np.append(levels[levels < 0], 0)
        rungs = np.column_stack([np.ones(len(levels)), levels, np.interp(levels, own, steps)])
        return replace(self, rungs=rungs)


@dataclass(frozen=True)
class Climb:
    """Its ladder has no rungs if it never reached failure."""

    ladder: Ladder
    failures: Failures
    last: Array  # its last points
    edges: list[Array] = field(default_factory=list)  # for each rung but the last, its lowest point


class _Walker:
    def __init__(self, domain: Domain, ladder: Ladder) -> None:
        self.domain, self.ladder = domain, ladder
        self.rungs: list[list[float]] = []
        self.edges: list[Array] = []
        self.step, self.log_p = 0.7, 0.0
        self._limit = domain.streams.steps + domain.effort.evaluations

    @property
    def may_go_on(self) -> bool:
        affordable = self.domain.streams.steps < self._limit
        return affordable and len(self.rungs) < _MAX_RUNGS and self.step > 1e-9

    def drawn(self, spread: float, count: int) -> tuple[Array, Array]:
        points = spread * self.domain.rng.normal(size=(count, self.domain.dim))
        return points, self.domain.margins(points)

    def walked(
        self, points: Array, margins: Array, spread: float, level: float
    ) -> tuple[Array, Array]:
        """Chains from these points, which make a rung. Its step is tuned half way."""
        domain, ladder = self.domain, self.ladder
        chains = ladder.chains if len(self.rungs) < _SHALLOW else min(ladder.chains, 96)
        starts = resampled(np.ones(len(points)), chains, domain.rng)
        self.edges.append(points[margins.argmin()].copy())
        parts = []
        for some in (starts[::2], starts[1::2]):
            rung, length, gap = (spread, level, self.step), ladder.length, ladder.gap
            *seen, accepted = domain.core.walk(
                points[some], margins[some], rung, length, gap, *domain.streams.stream()
            )
            domain.streams.steps += len(some) * length * gap
            self.step = min(self.step * math.exp(2.5 * (accepted - _ACCEPTANCE)), 1.0)
            parts.append(seen)
        self.rungs.append([spread, level, self.step])
        points, margins = (np.concatenate(pair) for pair in zip(*parts, strict=True))
        return points.reshape(-1, domain.dim), margins

    def arrived(self, points: Array, margins: Array) -> Climb:
        ladder = replace(self.ladder, rungs=np.array([*self.rungs, [1.0, 0.0, self.step]]))
        logs = np.full(len(points), self.log_p - math.log(len(points)))
        failures = Failures(points, margins, logs, DEPENDENCE if self.rungs else 1.0)
        return Climb(ladder, failures.where(margins > 0), points[margins > 0], self.edges)

    def given_up(self, points: Array) -> Climb:
        return Climb(Ladder(), Failures(points[:0], *np.empty((2, 0))), points)


def by_level(domain: Domain, least: float = -math.inf) -> Climb:
    """It gives up where the log of the probability falls below `least`."""
    domain.streams.activity = "raising the level towards failure"
    walker = _Walker(domain, Ladder(chains=domain.effort.chains))
    points, margins = walker.drawn(1.0, walker.ladder.chains * walker.ladder.length)
    while True:
        level = float(np.quantile(margins, 1 - _PASSING, method="lower"))
        if level == margins.max() > margins.min():  # a plateau; onto it, at least
            level = float(margins[margins < level].max())
        if level >= 0 and (margins > 0).any():
            return walker.arrived(points, margins)
        above = margins > level
        if not (above.any() and walker.may_go_on and walker.log_p > least):
            return walker.given_up(points)
        walker.log_p += math.log(above.mean())
        points, margins = walker.walked(points[above], margins[above], 1.0, level)


def by_spread(domain: Domain, least: float = -math.inf) -> Climb:
    domain.streams.activity = "widening the inputs' spread until they fail"
    walker = _Walker(domain, Ladder(chains=domain.effort.chains, length=4, gap=2))
    size = walker.ladder.chains * walker.ladder.length
    shares: list[float] = []
    for spread in _SPREADS:
        shares.append(
            float(domain.fails(spread * domain.rng.normal(size=(size // 2, domain.dim))).mean())
        )
        if shares[-1] >= _PASSING:
            break
    # The least spread that is nearly as good as the best.
    spread = float(_SPREADS[np.argmax(np.array(shares) >= 0.6 * max(shares))])
    points, margins = walker.drawn(spread, size if max(shares) else 0)
    while (failing := margins > 0).any() and walker.may_go_on and walker.log_p > least:
        if spread == 1:
            return walker.arrived(points, margins)
        walker.log_p += math.log(failing.mean())
        points, _ = walker.walked(points[failing], margins[failing], spread, 0.0)
        narrower, margins = _narrowed(domain, points, spread, walker.log_p)
        if narrower == spread:
            break
        points, spread = points * (narrower / spread), narrower
    return walker.given_up(points)


def _narrowed(domain: Domain, points: Array, spread: float, log_p: float) -> tuple[float, Array]:
    """The next spread, and the margins of the points when scaled to it.

    The first try is right for a plane. The log of the share that survives is about straight in the
    precision, which corrects it. The spread stays if the domain is a thin shell, which scaling
    only leaves.
    """
    ratio = reliability_index(log_p) / reliability_index(log_p + math.log(_SURVIVING))
    gain = expected = max(ratio, 0.4) ** -2 - 1
    for _ in range(6):
        narrower = max(spread / math.sqrt(1 + gain), 1.0)
        margins = domain.margins(points * (narrower / spread))
        share = max(float(np.mean(margins > 0)), 0.5 / len(points))
        if share > _SURVIVING / 2 and (share < 2 * _SURVIVING or narrower == 1):
            break
        gain = ((spread / narrower) ** 2 - 1) * min(
            math.log(_SURVIVING) / math.log(share * 0.99), 4
        )
    return (spread if gain < expected / 30 else narrower), margins
