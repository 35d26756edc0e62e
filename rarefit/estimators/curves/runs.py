"""Runs of one estimator at other thresholds, within one time limit; and a curve from them."""

import copy
import itertools
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rarefit import _validation
from rarefit._answers import TailCurve
from rarefit._errors import AssumptionWarning, ModelError
from rarefit._problems.base import Exact
from rarefit._stats.agreement import exceeds
from rarefit._validation import Array
from rarefit.engine.driver import Target
from rarefit.engine.estimator import Estimator
from rarefit.engine.streams import derived_seed, resolve_seed
from rarefit.results import Estimate
from .axis import Axis, Ground, ground_of

_LEAST_TIME = 0.05


class Runs:
    def __init__(self, estimator: Estimator[Any], rtol: float, max_time: float | None) -> None:
        self.rtol = _validation.real("rtol", rtol, positive=True)
        self.max_time = _validation.seconds("max_time", max_time)
        self._deadline = time.monotonic() + self.max_time
        self.estimator, self.problem = estimator, estimator._bind()
        self.axis = Axis(estimator.event, *estimator.event._threshold())
        seed = resolve_seed(estimator.random_state)
        self._seeds = (derived_seed(seed, number) for number in itertools.count())
        self.made: list[tuple[float, Estimate]] = []
        self.errors: list[ValueError] = []

    @property
    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    def in_words(self, threshold: str | None = "the threshold") -> str:
        return str(self.axis.event._in_words(self.estimator.model, threshold))

    def at_position(self, position: float, result: Estimate) -> Estimate:
        """With the words for the event there."""
        words = self.axis.event_at(position)._in_words(self.estimator.model)
        return replace(result, diagnostics=result.diagnostics | {"event": words})

    def ground(self) -> Ground:
        return ground_of(self.axis, self.problem.outline())

    def fitted_at(self, position: float, **params: Any) -> Estimator[Any]:
        other = copy.copy(self.estimator)
        if position != self.axis.start:
            params |= dict.fromkeys(other._tied, "auto")
        other.set_params(
            event=self.axis.event_at(position), random_state=next(self._seeds), **params
        )
        with quietly():
            return other.fit()

    def at(self, position: float, share: float) -> Estimate:
        """With at most this share of the time that is left. A failure gives an unknown value."""
        if self.time_left <= 0:
            result = Estimate._unknown(self.out_of_time)
        else:
            try:
                fitted = self.fitted_at(position)
                with quietly():
                    seconds = max(self.time_left * share, _LEAST_TIME)
                    result = fitted.estimate(self.rtol, max_time=seconds)
                asked = f"max_time={seconds:g} s", f"a share of max_time={self.max_time:g} s"
                result = replace(result, warnings=tuple(w.replace(*asked) for w in result.warnings))
            except ValueError as error:
                self.errors.append(error)
                result = Estimate._unknown(str(error))
        self.made.append((position, result))
        return result

    def capped_at(self, position: float, share: float) -> Estimate:
        """The same, but 0 where a whole search found no way past the threshold, as beyond a cap."""
        run = self.at(position, share)
        if "closest" not in run.diagnostics:
            return run
        return replace(run, rel_error=0.0, converged=True, warnings=())

    def lattice_holds(self, ground: Ground, point: float) -> bool:
        """Whether the probability stays level from a lattice point to the next, as it must.

        The lattice was read off usual values, and the tail may have others.
        """
        if not ground.nudge:
            return True
        first, last = (self.at(point + share * ground.span, 1 / 6) for share in (0.01, 0.99))
        return not exceeds(first.log_value - last.log_value, first.rel_error, last.rel_error)

    @property
    def out_of_time(self) -> str:
        return f"The time limit (max_time={self.max_time:g} s) came first; raise max_time."

    def raise_if_all_failed(self) -> None:
        if self.errors and not any(math.isfinite(run.rel_error) for _, run in self.made):
            raise self.errors[0]

    def curve(self) -> TailCurve:
        made = sorted(self.made, key=lambda run: self.axis.sign * run[0])
        thresholds = np.array([self.axis.sign * position for position, _ in made])
        return TailCurve(
            thresholds, tuple(self.at_position(*run) for run in made), False, self.in_words()
        )


@contextmanager
def quietly() -> Iterator[None]:
    """For runs whose warnings reach the user through their results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", AssumptionWarning)
        yield


def remarks(runs: list[Estimate]) -> tuple[list[str], list[str]]:
    """What the runs that did not converge say, and what the others do."""
    failures = [warning for run in runs if not run.converged for warning in run.warnings]
    return failures, [warning for run in runs if run.converged for warning in run.warnings]


def tail_curve(runs: Runs, thresholds: Array, shared: dict[str, Any] | None) -> TailCurve:
    """`shared` holds the parameters under which one run may serve all thresholds, if any."""
    positions, which = np.unique(runs.axis.sign * thresholds, return_inverse=True)
    known = {position: runs.problem.known_at(position) for position in positions.tolist()}
    found = {position: exact.result({}) for position, exact in known.items() if exact}
    together = shared is not None and _in_one_run(runs, positions[len(found) :], shared, found)
    left = [position for position in positions.tolist() if position not in found]
    for done, position in enumerate(left):
        found[position] = runs.at(position, 1 / (len(left) - done))
    if not together:
        runs.raise_if_all_failed()
    estimates = tuple(runs.at_position(p, found[p]) for p in positions[which].tolist())
    return TailCurve(thresholds, estimates, together, runs.in_words())


def _in_one_run(
    runs: Runs, positions: Array, params: dict[str, Any], found: dict[float, Estimate]
) -> bool:
    for count in range(len(positions), 0, -1):
        try:
            fitted = runs.fitted_at(float(positions[count - 1]), **params)
        except ModelError:
            if count == len(positions) == 1 or runs.time_left <= 0:
                raise
            return False  # the lower thresholds may yet be within reach
        if isinstance(plan := fitted._plan, Exact):
            found[float(positions[count - 1])] = fitted.estimate()
            continue
        problem, served = fitted._bind(), positions[:count]
        if (shared := plan.with_thresholds(problem, served)) is None:
            return False
        points: list[Estimate] = []
        try:
            target = Target(runs.rtol, None, max(runs.time_left, 0.05))
            fitted._estimate_points(shared, problem, target, points)
        finally:  # after Ctrl-C, the runs that were made are the answer
            runs.made += zip(served.tolist(), points, strict=False)
        found.update(zip(served.tolist(), points, strict=True))
        return True
    return False
