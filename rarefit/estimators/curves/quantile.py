"""The threshold at which the probability is p.

A search closes in from both sides, until the runs at the ends of its bracket are a few standard
errors from p. Three fresh runs across that bracket then give the answer and its error, so the luck
that steered the search has no say in them.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, optimize

from rarefit._answers import Around, Between, Interval, Quantity
from rarefit._stats.agreement import differs
from rarefit.results import Estimate
from .axis import Ground
from .runs import Runs, remarks

_CLEAR, _AIM, _NEAR = 3.0, 6.0, 10.0  # distances from p, in standard errors
_FINEST = 1e-3  # the least error that the search reckons with
_NARROW = 1e-5  # a bracket that still spans a gap in probability holds an atom
_MAX_RUNS = 70


@dataclass(frozen=True)
class _Point:
    position: float
    place: float  # on the squeezed scale
    run: Estimate
    excess: float  # log(its probability / p)

    @property
    def error(self) -> float:
        return min(max(self.run.rel_error, _FINEST), 1.0)

    @property
    def distance(self) -> float:
        return self.excess / self.error

    @property
    def usable(self) -> bool:
        """For drawing a line through."""
        return math.isfinite(self.run.rel_error) and -math.inf < self.run.log_value < -0.02


def find_quantile(runs: Runs, ground: Ground, p: float) -> Quantity:
    found = _Search(runs, ground, math.log(p)).answer()
    ends = [runs.axis.sign * end for end in found.confidence_interval()]
    if found.converged and not ground.discrete and _is_vague(found, ground):
        # So near 0 the bracket may hold no atom, but the decades of a tail that ends there.
        near_zero = Ground(0.0, ground.spread * 1e-200)
        return _Search(runs, near_zero, math.log(p), min(ends)).answer()
    if found.converged and not runs.lattice_holds(
        ground, runs.axis.sign * found.value - ground.span
    ):
        return _Search(runs, ground.without_lattice(), math.log(p)).answer()
    return found


def _is_vague(found: Quantity, ground: Ground) -> bool:
    """Whether it is a bracket that is wide beside the answer, though narrow beside usual values."""
    bracket = isinstance(found._interval, Between)
    return bracket and 1e-3 * abs(found) < found.std_error < 1e-3 * ground.spread


class _Search:
    def __init__(
        self, runs: Runs, ground: Ground, log_p: float, start: float | None = None
    ) -> None:
        self.start = runs.axis.start if start is None else start
        self.runs, self.ground, self.log_p = runs, ground, log_p
        self.points: list[_Point] = []  # ascending
        self._widths: dict[int, list[float]] = {1: [], -1: []}
        self._stride = 0.5

    def answer(self) -> Quantity:
        position: float | None = self.ground.snapped(self.start)
        while position is not None and len(self.points) < _MAX_RUNS and self.runs.time_left > 0:
            self.points = sorted([*self.points, self._run(position)], key=lambda p: p.position)
            self.runs.raise_if_all_failed()
            position = self._next()
        low, high = self._ends()
        if position is not None or low is None or high is None:
            return self._given_up(low, high)
        ground, inner = self.ground, self._inner(low, high)
        near = max(low.distance, -high.distance) <= _NEAR
        single = bool(ground.span) and round((high.position - low.position) / ground.span) == 2
        smooth = near and (
            not ground.discrete or high.position - low.position > 1.5 * ground.span > 0
        )
        if (smooth or single) and low.usable and high.usable:
            middle = self._between(low, high, self._crossing(low, high, 0.0), 0.3)
            fresh = [self._run(u) for u in (low.position, middle, high.position) if u is not None]
            if (interval := self._interpolated(fresh)) is not None:
                return self._quantity(interval, fresh, [])
        first = low.position + ground.span
        value = _roundest(first, high.position) if not ground.span else (*inner, high)[0].position
        ends = sorted(self.runs.axis.sign * u for u in (first, high.position))
        return self._quantity(Between(self.runs.axis.sign * value, *ends), [low, high], [])

    def _run(self, position: float) -> _Point:
        run = self.runs.capped_at(position + self.ground.nudge, 1 / 6)
        excess = run.log_value - self.log_p
        known = [point.position for point in self.points if math.isfinite(point.run.rel_error)]
        if math.isinf(run.rel_error) and known and position < min(known):
            excess = math.inf  # too low a threshold to make sense
        return _Point(position, float(self.ground.squeezed(position)), run, excess)

    def _ends(self) -> tuple[_Point | None, _Point | None]:
        low = next((point for point in reversed(self.points) if point.distance > _CLEAR), None)
        later = (point for point in self.points if low is None or point.position > low.position)
        return low, next((point for point in later if point.distance < -_CLEAR), None)

    def _inner(self, low: _Point, high: _Point) -> list[_Point]:
        return [point for point in self.points if low.position < point.position < high.position]

    def _next(self) -> float | None:
        low, high = self._ends()
        if low is None or high is None:
            return self._beyond(-1 if low is None else 1)
        inner = self._inner(low, high)
        for side, end, other in ((1, low, (*inner, high)[0]), (-1, high, (low, *inner)[-1])):
            width, widths = abs(end.place - other.place), self._widths[side]
            if abs(end.distance) <= _NEAR or width < _NARROW * self._resolution(end, other):
                continue
            stalled = len(widths) > 2 and width > widths[-3] / 2
            place = (end.place + other.place) / 2
            if end.usable and other.usable and not stalled:
                place = self._crossing(end, other, side * _AIM * min(end.error, other.error))
            if (position := self._between(end, other, place, 0.002)) is not None:
                widths.append(width)
                return position
        return None

    def _resolution(self, a: _Point, b: _Point) -> float:
        """Finer where the curve is steep throughout, as near the end of a bounded range."""
        return 1.0 if self.ground.discrete or abs(a.excess - b.excess) < math.inf else 1e-3

    def _beyond(self, direction: int) -> float:
        """A step outward, along the line through the last two points if they make one."""
        last, *rest = self.points[::-direction]
        self._stride *= 2
        step = self._stride / 2
        if last.usable:
            aim = -direction * _AIM * last.error
            apart = (p for p in rest if p.usable and differs(p.excess - last.excess, p.error))
            if (other := next(apart, None)) is not None:
                step = direction * (self._crossing(last, other, aim) - last.place)
            elif len(rest) < 2:
                step = abs(self._height(aim) - self._height(last.excess)) / 1.5
        step = min(step, self._stride) if step > 0 else self._stride / 2
        position = self.ground.snapped(self.ground.unsqueezed(last.place + direction * step))
        if direction * (position - last.position) <= self.ground.span / 2:
            position = last.position + direction * (self.ground.span or 1e-9 * abs(position))
        return float(position)

    def _height(self, excess: float) -> float:
        """log(-log P), which is nearly straight on the squeezed scale."""
        return math.log(max(-self.log_p - excess, 1e-3))

    def _crossing(self, a: _Point, b: _Point, excess: float) -> float:
        first, rise = self._height(a.excess), self._height(b.excess) - self._height(a.excess)
        return a.place + (b.place - a.place) * (
            (self._height(excess) - first) / rise if rise else 0.5
        )

    def _between(self, a: _Point, b: _Point, place: float, margin: float) -> float | None:
        """The position at that place, kept off both ends; None if there is none between them."""
        share = min(max((place - a.place) / (b.place - a.place), margin), 1 - margin)
        position = self.ground.unsqueezed(a.place + share * (b.place - a.place))
        (low, high), span = sorted((a.position, b.position)), self.ground.span
        if span and high - low > 1.5 * span:
            position = min(max(self.ground.snapped(position), low + span), high - span)
        inside = low + span / 2 < position < high - span / 2 and high - low > 1.5 * span
        return float(position) if inside else None

    def _interpolated(self, fresh: list[_Point]) -> Interval | None:
        if len(fresh) < 3 or not all(point.usable for point in fresh):
            return None
        first, middle, last = fresh
        if not first.excess > 0 > last.excess:
            return None
        shares = np.array([p.place - first.place for p in fresh]) / (last.place - first.place)
        weights = interpolate.CubicSpline(shares, np.eye(3))  # a parabola, for three points
        excesses = np.array([point.excess for point in fresh])
        share = optimize.brentq(lambda s: weights(s) @ excesses, 0, 1, xtol=1e-14)
        noise = np.linalg.norm(weights(share) * [point.run.rel_error for point in fresh])
        fall = first.excess - last.excess
        bend = abs(first.excess - share * fall) * fall / 4  # about what a cubic term could add
        blur = math.hypot(max(float(noise), middle.run.rel_error), bend) / fall
        place, ground = first.place + share * (last.place - first.place), self.ground
        error = blur * (last.place - first.place) * ground.spread * math.cosh(place)
        settle = functools.partial(_settled, ground, self.runs.axis.sign)
        return Around(ground.unsqueezed(place), error, middle.run.n_replicates or 1000, settle)

    def _given_up(self, low: _Point | None, high: _Point | None) -> Quantity:
        sign, reason = self.runs.axis.sign, self.runs.out_of_time
        if self.runs.time_left > 0:
            reason = f"No threshold with this probability was found in {_MAX_RUNS} runs."
        nearest = min(self.points, key=lambda point: abs(point.excess), default=None)
        value = self.runs.axis.start if nearest is None else nearest.position
        ends = (
            -math.inf if low is None else low.position,
            math.inf if high is None else high.position,
        )
        interval = Between(sign * value, *sorted(sign * end for end in ends))
        return self._quantity(interval, [end for end in (low, high) if end], [reason])

    def _quantity(self, interval: Interval, basis: list[_Point], failures: list[str]) -> Quantity:
        theirs, notes = remarks([point.run for point in basis])
        return Quantity._of(interval, failures + theirs, notes, self.runs.curve())


def _settled(ground: Ground, sign: int, position: float) -> float:
    return float(sign * ground.snapped(position, np.ceil))


def _roundest(low: float, high: float) -> float:
    """The number between them with the fewest digits, which an atom is likeliest to be."""
    middle = (low + high) / 2
    candidates = 0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 17))
    return next((value for value in candidates if low <= value <= high), middle)
