"""A normal mixture for importance sampling: a part for each mode, refitted to failing points."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rarefit import _core
from rarefit._validation import Array
from .descent import directions
from .domain import NEGLIGIBLE, Domain, Failures, Indices, log_total
from .ladders import Ladder
from .modes import Modes

_PLAIN, _WIDE = 0.03, 0.2  # the shares of the inputs' own law, and of the parts' wider twins
_FEW = 96  # parts, which can each have a twin
_ENOUGH = 25  # effective points, to refit a part
_SHIFTS = 0.0, 0.3, 0.7, 1.2, 1.8  # of each score outward, that are tried for a part
_NARROWINGS = 0.6, 0.35, 0.15, 0.05, 0.01, 1e-3, 1e-4


class Part(NamedTuple):
    """The standard normal law, but in these coordinates. An sd of 0 makes the mean a bound."""

    coordinates: Indices
    means: Array
    sds: Array

    @classmethod
    def at(cls, point: Array) -> Part:
        return cls(used := np.flatnonzero(point), point[used], np.ones(len(used)))

    def orthant(self) -> Part:
        """All that lies beyond the mean in every coordinate: just what a cut set fails in."""
        bounds = np.maximum(np.abs(self.means) - 0.04, 1e-9)
        return Part(self.coordinates, np.copysign(bounds, self.means), 0 * self.sds)

    def widened(self) -> Part:
        """By less in many coordinates, where it would soon have nothing in common with this."""
        factor = 1 + 0.5 / math.sqrt(max(len(self.means) / 4, 1))
        return self._replace(sds=np.maximum(self.sds, 1) * factor)


_OWN_LAW = Part(np.empty(0, np.intp), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Mixture:
    """The first part is fitted to all the failing points, and each other to those of one mode."""

    dim: int
    parts: list[Part]
    weights: Array

    @classmethod
    def around(cls, modes: Modes, others: list[Part]) -> Mixture:
        """With the likeliest modes, as many as keep the density about as cheap as a draw.

        The `others` are for failures that the modes have left out.
        """
        dim, points = modes.domain.dim, modes.points
        order = np.argsort(modes.distances, kind="stable")
        order = order[modes.relevant[order]]
        order = order[np.cumsum(np.diff(points.indptr)[order] + 4) <= 64 * dim + 20_000]
        parts = [_OWN_LAW]
        for start, end in zip(points.indptr[order], points.indptr[order + 1], strict=True):
            parts.append(
                Part(points.indices[start:end], points.data[start:end], np.ones(end - start))
            )
        orthants, masses = _orthants(parts[1:], modes.log_p)
        for k in range(1, min(len(parts), 1 + (4 if modes.domain.effort.frugal else 32))):
            parts[k] = _placed(modes, parts[k])
        chances = special.softmax(modes.log_chances[order]) if len(order) else np.empty(0)
        weights = np.r_[0.1, 0.6 * chances + 0.3 / max(len(order), 1)]
        weights = np.append(weights, np.full(len(others), 1 / (len(others) + 2)))
        weights = np.append(weights, masses)
        return cls(dim, parts + others + orthants, weights / weights.sum())

    @property
    def _twinned(self) -> bool:
        return len(self.parts) <= _FEW

    def core(self) -> _core.NormalMixture:
        parts, weights = self.parts, self.weights * (1 - _PLAIN)
        if self._twinned:
            parts = parts + [part.widened() for part in parts]
            weights = np.r_[weights * (1 - _WIDE), weights * _WIDE]
        parts = [*parts, _OWN_LAW]
        starts = np.cumsum([0, *(len(part.means) for part in parts)])
        entries = (np.concatenate(column) for column in zip(*parts, strict=True))
        return _core.NormalMixture(self.dim, np.append(weights, _PLAIN), starts, *entries)

    def drawn(self, domain: Domain, count: int) -> Failures:
        none = Ladder().core()
        kernel = _core.FailureKernel(
            domain.core, domain.core, self.core(), count, math.inf, none, none, 0.0
        )
        return domain.drawn(kernel)

    def weigh(self, domain: Domain, points: Array) -> tuple[Array, Indices]:
        """The log-weight of each point, and a part drawn given it."""
        logs, owners = self.core().weigh(points, *domain.streams.stream())
        return logs, (owners % len(self.parts)).astype(np.intp) * (owners < self._last)

    @property
    def _last(self) -> int:
        return len(self.parts) * (1 + self._twinned)

    def refitted(self, modes: Modes, failures: Failures, first: Mixture) -> Mixture:
        """A step of expectation-maximisation. `first` has the design points and prior weights."""
        owners, size = self.weigh(modes.domain, failures.points)[1], len(self.parts)
        shares, parts = np.bincount(owners, failures.shares, size), list(self.parts)
        enough = _ENOUGH * failures.dependence * (1 if self._twinned else 8)
        for k in np.flatnonzero(np.bincount(owners)[1:] > enough) + 1:
            if parts[k].sds.all():
                parts[k] = fitted_part(failures.where(owners == k), modes.effects, first.parts[k])
        if len(failures) > enough / 4:
            parts[0] = fitted_part(failures, modes.effects, first.parts[min(1, size - 1)])
        if not self._twinned:  # then nothing would make up for a narrow part
            parts[1:] = [
                part._replace(sds=np.maximum(part.sds, part.sds > 0)) for part in parts[1:]
            ]
        trust = 0.9 / (1 + 2 * size / failures.effective_size)
        return Mixture(self.dim, parts, trust * shares + (1 - trust) * first.weights)


def _orthants(parts: list[Part], log_p: float) -> tuple[list[Part], Array]:
    """Those that could hold a fair share of their modes, or are not negligible; and their weights.

    Without its orthant a lesser cut set is seldom hit, and so has heavy weights.
    """
    orthants = [part.orthant() for part in parts if 0 < np.abs(part.means).max(initial=0) < 35]
    logs = np.array([special.log_ndtr(-np.abs(part.means)).sum() for part in orthants])
    log_p = log_p if log_p > -math.inf else log_total(logs)
    kept = np.flatnonzero(logs > log_p + min(-math.log(30 * max(len(logs), 1)), NEGLIGIBLE))
    masses = np.exp(np.minimum(logs[kept] - log_p, 0))
    return [orthants[k] for k in kept], 2 * masses / max(masses.sum(), 1)


def fitted_part(failures: Failures, effects: Array, design: Part = _OWN_LAW) -> Part:
    """By its moments. In many dimensions their noise would cost more than most of them gain.

    So the mean is made of a few likely directions, and the variances are alike among the inputs
    that have an effect and among the others, but for what stands out from the noise. Many small
    departures of the mean are shrunk together, as by James and Stein.
    """
    failures = _evened(failures)
    shares, dim, noise = failures.shares, effects.shape[1], 1 / failures.effective_size
    mean, squares = shares @ failures.points, shares @ failures.points**2
    variances, active = np.maximum(squares - mean**2, 1e-12), effects.any(axis=0)

    likely, rest, taken = np.zeros((4, dim)), mean, list[Array]()
    likely[0, design.coordinates] = design.means
    likely[1:] = np.sign(slopes := effects[0] - effects[1]), slopes, ~active
    if failures.dependence > 1 and dim >= 30:  # a ladder's points may have few ancestors
        noise = max(noise, float(np.var(mean * np.where(likely[1], likely[1], 1))))
    for way in directions(likely):
        way = way - sum(each * (each @ way) for each in taken)
        if way @ way > 1e-6 and (way @ rest) ** 2 > 9 * noise * (way**2 @ variances):
            taken.append(way := way / math.sqrt(way @ way))
            rest = rest - way * (way @ rest)
    standing_out = noise * (2 * math.log(dim) + 1)
    large = rest**2 > standing_out * np.maximum(variances, 0.3)
    small = np.where(large, 0, rest)
    kept = 1 - 1.3 * noise * variances.sum() / max(small @ small, 1e-300)
    dropped = small * (1 - kept if kept > 0.4 else 1)
    mean, variances = mean - dropped, variances + dropped**2
    mean[np.abs(mean) < 1e-9] = 0

    usual = np.ones(dim)
    for group in (group for group in (active, ~active) if group.sum() >= 8):
        alike = np.log(variances[group] / np.median(variances[group])) ** 2 <= 3 * standing_out
        typical = float(variances[group][alike].mean()) if alike.any() else 1.0
        usual[group] = typical if (typical - 1) ** 2 * group.sum() > 20 * noise else 1.0
    sds = np.sqrt(np.where(np.log(variances / usual) ** 2 > 3 * standing_out, variances, usual))
    # A part that is narrower than its points gives heavy-tailed weights.
    sds = np.where(sds**2 < usual, np.minimum(1.3 * sds, usual**0.5), sds)
    coordinates = np.flatnonzero((mean != 0) | (sds != 1))
    return Part(coordinates, mean[coordinates], sds[coordinates])


def _evened(failures: Failures) -> Failures:
    """With the greatest weights cut down, until enough points count (Koblents and Miguez)."""
    if failures.effective_size >= _ENOUGH:
        return failures
    logs = failures.log_weights
    return replace(failures, log_weights=logs.clip(max=np.sort(logs)[-min(_ENOUGH, len(logs))]))


def _placed(modes: Modes, part: Part) -> Part:
    """Further out or narrower, if draws about the design point seldom fail.

    The first suits a corner, and the second a thin or a small mode.
    """
    domain, (used, means, _) = modes.domain, part
    ways = [directions(means[None])[0] * math.sqrt(len(used))]
    if not len(used):  # the origin
        used, means = np.arange(domain.dim), np.zeros(domain.dim)
        ways = [means + 1, means - 1]
    ones = np.ones(len(used))
    noise = domain.rng.normal(size=(16 if domain.effort.frugal else 64, domain.dim))
    best, most, inside = part, 0.0, noise
    for tried in itertools.chain(
        (Part(used, means + shift * way, ones) for shift in _SHIFTS for way in ways),
        (Part(used, means, sd * ones) for sd in _NARROWINGS),
    ):
        points = noise.copy()
        points[:, used] = tried.means + tried.sds * noise[:, used]
        if (failing := domain.fails(points)).mean() > 2 * most:
            best, most, inside = tried, float(failing.mean()), points[failing]
        if most > 0.05:
            break
    if (best.sds < 1).any():  # but only in the scores that the mode is narrow in
        moved = inside[0, used] + np.array([[-1.0], [1.0]])
        margins = domain.edited(
            inside[:1], np.zeros(moved.size, np.intp), np.tile(used, 2), moved.ravel()
        )
        best.sds[(margins > 0).reshape(2, -1).any(axis=0) & (best.sds < 0.3)] = 1
    kept = (best.means != 0) | (best.sds != 1)
    return Part(*(column[kept] for column in best))
