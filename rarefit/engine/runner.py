"""What estimators and samplers share: seeds, threads, progress, and refitting after a change."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import joblib
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rarefit import _validation
from rarefit._compile.fingerprint import fingerprint
from rarefit._errors import AssumptionWarning, PerformanceWarning
from rarefit.engine.pilot.pilot import Pilot, Result, run_pilot
from rarefit.engine.progress import Progress, progress_delay
from rarefit.engine.streams import Purpose, key_for, resolve_seed

RUNNING = "n_jobs", "random_state", "verbose", "max_fit_time"  # no part of the problem
_MAX_THREADS = 1024


class Runner(BaseEstimator):
    n_jobs: int | None
    random_state: Any
    verbose: bool | str
    _fitted_to: str

    def _aside(self, work: Callable[[Pilot], Result]) -> Result:
        """Work that is no part of an estimate, on streams of its own; Ctrl-C stops it."""
        key = key_for(resolve_seed(self.random_state), Purpose.SAMPLE)
        result, pilot = run_pilot(work, key, math.inf, self._progress("sample"))
        for message in pilot.warnings:
            warnings.warn(message, AssumptionWarning, stacklevel=3)
        return result

    def _refresh(self) -> None:
        check_is_fitted(self)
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


def warn_if_slow(uncompiled: dict[str, str]) -> None:
    causes = "; ".join(f"{name} ({cause})" for name, cause in uncompiled.items())
    message = (
        f"Numba could not compile {causes}. It will run through Python, hundreds of times more"
        " slowly. Use only numbers, tuples, math and NumPy in it, or write it for a whole block of"
        " states and wrap it in rarefit.vectorized."
    )
    if uncompiled:
        warnings.warn(message, PerformanceWarning, stacklevel=3)
