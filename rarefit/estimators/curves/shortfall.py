"""The mean of a sum beyond a threshold t, as t + (the area under its tail from t) / P(S > t).

With t a quantile and p in place of that probability, this is the form of Rockafellar and Uryasev
(2000), which an error in t changes only to second order.
"""

import math

import numpy as np
from scipy import interpolate

from rarefit._answers import Around, Between, Quantity
from rarefit._stats.agreement import exceeds
from rarefit._validation import Array
from rarefit.results import Estimate
from .axis import Ground
from .runs import Runs, remarks

_MAX_RUNS = 60
_FARTHEST = 25.0  # on the tail's own scale, which is logarithmic far out
_STEEP = 5.0  # the most by which the log of the probability may fall between nodes
_LEFT_OUT = 1e-3  # the share of the area that may be extrapolated, for a light tail


def find_shortfall(
    runs: Runs, ground: Ground, start: float, p: float | None, failures: list[str]
) -> Quantity:
    if not runs.lattice_holds(ground, float(ground.snapped(start, np.floor))):
        ground = ground.without_lattice()
    start, sign = float(ground.snapped(start, np.floor)), runs.axis.sign
    first = runs.capped_at(start + ground.nudge, 1 / 6)
    runs.raise_if_all_failed()
    if first.log_value == -math.inf:
        if first.rel_error == 0 and p is None:
            raise ValueError(
                "The event cannot occur, so the sum has no mean given it. Give a threshold that the"
                " sum can pass."
            )
        reach = math.inf if first.rel_error else 0.0  # else the quantile is the largest sum
        ends = sorted((sign * start, sign * (start + reach)))
        theirs, notes = remarks([first])
        return Quantity._of(Between(sign * start, *ends), failures + theirs, notes, runs.curve())

    tail = _Tail(runs, ground, start, first)
    tail.extend()
    tail.refine()
    logs, base = tail.logs, first.log_value if p is None else math.log(p)
    area, rest = tail.area(logs)
    theirs, notes = remarks(list(tail.nodes.values()))
    if runs.time_left <= 0:
        theirs.append(runs.out_of_time)
    if math.isinf(rest) and (runs.time_left <= 0 or tail.blocked):
        theirs.append("The far tail was not reached, so only a bound on the shortfall is known.")
        bound = Between(sign * (start + area), *sorted((sign * (start + area), sign * math.inf)))
        return Quantity._of(bound, failures + theirs, notes, runs.curve())
    errors = np.array([run.rel_error for _, run in sorted(tail.nodes.items())])
    slopes = np.array([sum(tail.area(logs + 1e-6 * unit)) for unit in np.eye(len(logs))])
    if not np.isfinite(slopes).all() or math.isinf(rest) or tail.endless(errors):
        theirs.append(
            "The tail falls so slowly that the shortfall is infinite, or too near to tell."
        )
        endless = Between(sign * math.inf, *sorted((sign * (start + area), sign * math.inf)))
        return Quantity._of(endless, failures + theirs, notes, runs.curve())

    total = area + rest
    slopes = (slopes - total) / 1e-6
    slopes[0] -= total * (p is None)
    roughness = math.hypot(
        float(np.linalg.norm(tail.roughness())), min(rest, _LEFT_OUT * total) / 2
    )
    if roughness > runs.rtol * total or (tail.blocked and rest > runs.rtol * total):
        theirs.append("The tail is too uneven, or out of reach, for its area to be found to rtol.")
    scale = math.exp(first.log_value - base)
    error = math.hypot(float(np.linalg.norm(slopes * errors)), roughness) * scale
    interval = Around(sign * (start + total * scale), error, first.n_replicates or 1000)
    return Quantity._of(interval, failures + theirs, notes, runs.curve())


class _Tail:
    """Runs by their distance beyond the start, and a spline through the logs of their values."""

    def __init__(self, runs: Runs, ground: Ground, start: float, first: Estimate) -> None:
        self.runs, self.ground, self.start = runs, ground, start
        self.nodes = {0.0: first}
        self.end = math.inf  # a distance at which the probability is known to be 0
        self.blocked = False  # whether a run failed, beyond the last node
        self._count = 0
        self._remote = 0.0  # a distance at which the tail is known to count again
        # About the distance in which the probability falls by a factor of e, or less.
        self.unit = (abs(start - ground.centre) + ground.spread) / max(-2 * first.log_value, 1)
        if first.log_value > -0.7:
            self.unit = ground.spread
        if ground.centre < start < 0 and not ground.span:  # the tail may end at 0
            self.unit = min(self.unit, -start / 4)

    @property
    def logs(self) -> Array:
        logs = np.array([run.log_value for _, run in sorted(self.nodes.items())])
        return np.asarray(logs - logs[0])

    def _places(self) -> Array:
        return np.asarray(np.arcsinh(np.array(sorted(self.nodes)) / self.unit))

    def _may_run(self) -> bool:
        return self._count < _MAX_RUNS and self.runs.time_left > 0

    def _distance(self, place: float) -> float:
        span, distance = self.ground.span, self.unit * math.sinh(place)
        return span * round(distance / span) if span else distance

    def _run(self, distance: float) -> Estimate:
        self._count += 1
        return self.runs.capped_at(self.start + distance + self.ground.nudge, 1 / 6)

    def extend(self) -> None:
        step, span, failures = 0.6, self.ground.span, 0
        while self._may_run() and failures < 8:
            last, place = max(self.nodes), self._places()[-1]
            area, rest = self.area(self.logs)
            if place >= _FARTHEST or last + 1.5 * span >= self.end:
                return
            if rest <= _LEFT_OUT * area and last >= self._remote and not self._finds_remote(area):
                return
            distance = max(self._distance(place + step), last + span)
            if distance >= self.end:
                half = (self.end - last) / 2
                distance = last + (max(span * round(half / span), span) if span else half)
            run = self._run(distance)
            fall = self.nodes[last].log_value - run.log_value
            if run.rel_error == 0 and fall == math.inf:
                self.end = distance
            elif math.isinf(run.rel_error) or (
                fall > _STEEP and distance - last > 1.5 * span and failures < 6
            ):
                self.blocked, failures = math.isinf(run.rel_error), failures + 1
                step = (math.asinh(distance / self.unit) - place) / 3
            else:
                self.nodes[distance], self.blocked = run, False
                step *= 1.3 if fall < 1.2 or (place > 4 and fall < 3) else 1.0

    def _finds_remote(self, area: float) -> bool:
        """Whether a rare catastrophe, far beyond the last node, could hold some of the area.

        The tail never rises, so its height at one distance bounds the area up to a further one.
        """
        distance, log_height = max(self.nodes), self.logs[-1]
        for growth in (4, 16, 256, 1e4, 1e8) if self.runs.problem.quick_to_fit else ():
            safe = 30 * _LEFT_OUT * area * math.exp(min(-log_height, 300))
            distance = self._distance(
                math.asinh(min(growth * distance, max(safe, 2 * distance)) / self.unit)
            )
            if (
                distance >= self.end
                or safe > self.unit * math.sinh(_FARTHEST)
                or not self._may_run()
            ):
                return False
            if (log_height := self._run(distance).log_value - self.nodes[0].log_value) == -math.inf:
                return False
            if distance * math.exp(log_height) > 10 * _LEFT_OUT * area:
                self._remote = distance
                return True
        return False

    def refine(self) -> None:
        """Adds nodes beside the one that the others predict worst."""
        while self._may_run():
            roughness, places = self.roughness(), self._places()
            noise = max(run.rel_error for run in self.nodes.values())
            noise = max(noise, self.runs.rtol / 6 * self.ground.discrete)
            allowed = min(self.runs.rtol / 3, max(noise, _LEFT_OUT)) * sum(self.area(self.logs))
            if not np.linalg.norm(roughness) > allowed:
                return
            worst, before = int(roughness.argmax()), len(self.nodes)
            for other in (worst - 1, worst + 1):
                distance = self._distance((places[worst] + places[other]) / 2)
                if (
                    distance not in self.nodes
                    and (run := self._run(distance)).log_value > -math.inf
                ):
                    self.nodes[distance] = run
            if len(self.nodes) == before:
                return

    def roughness(self) -> Array:
        """For each node, a third of what the area would change by without it.

        A discrete sum's tail is a staircase, whose fall may lie anywhere between two nodes.
        """
        logs, distances, span = self.logs, np.array(sorted(self.nodes)), self.ground.span
        changes, whole = np.zeros(len(logs)), self.area(logs)[0]
        for i in range(1, len(logs) - 1):
            if distances[i + 1] - distances[i - 1] > 2.5 * span:  # else no point lies between nodes
                changes[i] = abs(self.area(logs, i)[0] - whole) / 3
        if self.ground.discrete:
            room = np.sqrt(np.maximum(np.diff(distances) ** 2 - span**2, 0) / 12)
            changes[1:-1] = np.hypot(changes[1:-1], (room * np.diff(np.exp(logs)))[:-1])
        return changes

    def area(self, logs: Array, without: int | None = None) -> tuple[float, float]:
        """Up to the last node, and beyond it as if the tail went on as a power."""
        places, span = self._places(), self.ground.span
        if without is not None:
            places, logs = np.delete(places, without), np.delete(logs, without)
        last, height = max(self.nodes), math.exp(logs[-1])
        rest, area = height * (self.end - last - span) / 2, span * (math.exp(logs[0]) + height) / 2
        if len(places) > 1:
            grid = self.unit * np.sinh(np.linspace(0, places[-1], 4000))
            grid = np.unique(span * np.round(grid / span)) if span else grid
            curve = interpolate.CubicSpline(places, logs)(np.arcsinh(grid / self.unit))
            # A spline may swing at a sharp bend, where a tail cannot.
            cell = np.searchsorted(places, np.arcsinh(grid / self.unit)).clip(1, len(places) - 1)
            pair = np.array([logs[cell - 1], logs[cell]])
            area += np.trapezoid(np.exp(np.clip(curve, pair.min(axis=0), pair.max(axis=0))), grid)
            if (power := self._power(places, logs)) > 1:
                rest = min(rest, height * math.hypot(last, self.unit) / (power - 1))
        return float(area), max(rest, 0.0)

    @staticmethod
    def _power(places: Array, logs: Array) -> float:
        return float((logs[-2] - logs[-1]) / (places[-1] - places[-2]))

    def endless(self, errors: Array) -> bool:
        places = self._places()
        if places[-1] < _FARTHEST:
            return False
        noise = math.hypot(*errors[-2:]) / (places[-1] - places[-2])
        return not exceeds(self._power(places, self.logs) - 1.001, noise)
