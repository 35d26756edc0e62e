"""How rivals are measured. They take turns, so that a busy machine slows them all alike."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

TESTS = str(Path(__file__).parents[1] / "tests")  # where the problems are defined
sys.path.insert(0, TESTS)

_PILOTS = 5


def take_turns(
    rivals: list[Callable[[], float]], rounds: int, clock: Callable[[], float] = time.process_time
) -> tuple[np.ndarray, np.ndarray]:
    """Each rival's values and seconds, shape (rivals, rounds), after a round to warm up."""
    values, seconds = np.empty((2, len(rivals), rounds + 1))
    for turn, (i, rival) in itertools.product(range(rounds + 1), enumerate(rivals)):
        start = clock()
        values[i, turn] = rival()
        seconds[i, turn] = clock() - start
    return values[:, 1:], seconds[:, 1:]


class Ours:
    """Runs of an estimator on fresh seeds, under the tunings of several pilots in turn."""

    def __init__(self, estimator: Any, **target: Any) -> None:
        clone(estimator).fit()  # compiles
        start = time.process_time()
        fitted = [clone(estimator).set_params(random_state=seed).fit() for seed in range(_PILOTS)]
        self.fit_seconds = (time.process_time() - start) / _PILOTS
        self._runs, self._target = enumerate(itertools.cycle(fitted)), target

    def __call__(self) -> float:
        seed, estimator = next(self._runs)
        return estimator.set_params(random_state=seed).estimate(**self._target).value


def race(name: str, answer: float, rivals: dict[str, Callable[[], float]], rounds: int) -> None:
    """Prints each rival's cost, the squared relative error x CPU seconds, against the first's."""
    values, seconds = take_turns(list(rivals.values()), rounds)
    errors, times = np.mean((values / answer - 1) ** 2, axis=1), seconds.mean(axis=1)
    print(
        f"{name}, ratios +- {2 / rounds**0.5:.0%}".ljust(44),
        "    cost      lead  with fit  seconds",
    )
    for (label, rival), error, taken in zip(rivals.items(), errors, times, strict=True):
        lead = errors[0] * times[0] / error
        fit = f"{lead / (taken + rival.fit_seconds):10.3g}" if isinstance(rival, Ours) else " " * 10
        print(f"  {label:42}{error * taken:9.2g}{lead / taken:10.3g}{fit}{taken:9.2g}", flush=True)
