"""What estimators and samplers share: seeds, threads, progress, and refitting after a change."""

import math
import re
import textwrap
from collections.abc import Callable
from typing import Any, Self

import joblib
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rarefit import _validation
from rarefit._compile.fingerprint import fingerprint
from rarefit._errors import AssumptionWarning, PerformanceWarning, warn
from .pilot import Pilot, Result, run_pilot
from .progress import Progress, progress_delay
from .streams import Purpose, key_for, resolve_seed

RUNNING = "n_jobs", "random_state", "verbose", "max_fit_time"  # no part of the problem
_MAX_THREADS = 1024
_SHARED_ENTRIES = {  # of a docstring: the type, and then the lines of the description
    "max_fit_time": (
        "float or None, default=30.0",
        "Seconds for the pilot that `fit` runs. It then keeps the tuning that it has, or raises a",
        "`ModelError` if it has none. None sets no limit.",
    ),
    "n_jobs": (
        "int, optional",
        "The number of threads, or -1 for one on each core. The default is one, unless",
        "``joblib.parallel_config`` says otherwise. The result does not depend on it.",
    ),
    "random_state": (
        "int, Generator, RandomState or SeedSequence, optional",
        "The seed. An integer makes results repeatable. By default each call draws a new seed.",
    ),
    "verbose": (
        'bool or "auto", default="auto"',
        'Whether to show a progress bar. "auto" shows one after two seconds, in a terminal or a',
        "notebook.",
    ),
    "n_pilot_steps_": ("int", "The steps of the model that the pilot took."),
    "result_": ("Estimate", "The result of the last call of `estimate`, even an interrupted one."),
}


class Runner(BaseEstimator):
    max_fit_time: float | None
    _fitted_to: str

    def __init__(self, n_jobs: int | None, random_state: Any, verbose: bool | str) -> None:
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    def __init_subclass__(cls, **options: Any) -> None:
        """A line of a docstring that only lists shared entries becomes their descriptions."""
        super().__init_subclass__(**options)

        def described(line: re.Match[str]) -> str:
            names = line[2].split(", ")
            entries = (f"{name} : " + "\n    ".join(_SHARED_ENTRIES[name]) for name in names)
            return textwrap.indent("\n".join(entries), line[1])

        name = f"(?:{'|'.join(_SHARED_ENTRIES)})"
        cls.__doc__ = cls.__doc__ and re.sub(
            rf"(?m)^( *)({name}(?:, {name})*)$", described, cls.__doc__
        )

    def _learn(
        self, work: Callable[[Pilot], Result], seed: int, uncompiled: dict[str, str]
    ) -> tuple[Result, Pilot]:
        """Runs the pilot of a `fit`, which must then end in `_learned`."""
        max_time = _validation.seconds("max_fit_time", self.max_fit_time)
        progress = self._progress("fit")
        self._n_threads()
        warn_if_slow(uncompiled)
        return run_pilot(work, key_for(seed, Purpose.PILOT), max_time, progress)

    def _learned(self, pilot: Pilot) -> Self:
        self._fitted_to = self._fingerprint()
        _warn(pilot)
        return self

    def _aside(self, work: Callable[[Pilot], Result]) -> Result:
        """Work that is no part of an estimate, on streams of its own; Ctrl-C stops it."""
        key = key_for(resolve_seed(self.random_state), Purpose.SAMPLE)
        result, pilot = run_pilot(work, key, math.inf, self._progress("sample"))
        _warn(pilot)
        return result

    def _refresh(self) -> None:
        check_is_fitted(self, msg="This %(name)s is not fitted yet. Call its `fit` first.")
        if self._fingerprint() != self._fitted_to:
            self.fit()

    def _fingerprint(self) -> str:
        params = self.get_params(deep=False)
        return fingerprint({name: params[name] for name in params if name not in RUNNING})

    def _n_threads(self) -> int:
        if self.n_jobs is None:
            # A cluster has more workers than this machine has cores.
            return int(min(joblib.effective_n_jobs(None), max(joblib.cpu_count(), 2)))
        n_jobs = _validation.whole("n_jobs", self.n_jobs, -_MAX_THREADS, _MAX_THREADS)
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0: give a number of threads, or -1 for all cores.")
        return n_jobs if n_jobs > 0 else max(1, int(joblib.cpu_count()) + 1 + n_jobs)

    def _progress(self, action: str) -> Progress:
        return Progress(f"{type(self).__name__}.{action}", progress_delay(self.verbose))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.no_validation = True
        tags.input_tags.sparse = True
        return tags


def _warn(pilot: Pilot) -> None:
    for message in pilot.warnings:
        warn(message, AssumptionWarning)


def warn_if_slow(uncompiled: dict[str, str]) -> None:
    causes = "; ".join(f"{name} ({cause})" for name, cause in uncompiled.items())
    message = (
        f"rarefit could not compile {causes}. It will run through Python, hundreds of times more"
        " slowly. Write that part another way (see docs/functions.md), or write it for a whole"
        " block of states and wrap it in rarefit.vectorized."
    )
    if uncompiled:
        warn(message, PerformanceWarning)
