"""The number of successes in unlike trials. SciPy's fails from 64 trials, and loses far tails."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from rarefit._validation import Array, floats

_MAX_TRIALS = 20_000


def poisson_binomial(name: str, p: Any, loc: Any) -> Any:
    """A frozen law with the same masses, held as logs."""
    chances = floats(name, p)
    if chances.ndim != 1 or len(chances) > _MAX_TRIALS or ((chances < 0) | (chances > 1)).any():
        raise ValueError(
            f"{name}, as a poisson_binom, needs a flat list of at most {_MAX_TRIALS:,} chances,"
            " each from 0 to 1."
        )
    logs = _log_masses(chances[(chances > 0) & (chances < 1)].tobytes())
    least, masses = int((chances == 1).sum()), np.exp(logs)
    below, above = masses.cumsum(), np.append(masses[:0:-1].cumsum()[::-1], 0)

    def place(k: Array) -> Any:
        return np.floor(k - least).astype(int)

    class PoissonBinomial(stats.rv_discrete):
        def _logpmf(self, k: Array) -> Any:
            return logs[place(k)]

        def _pmf(self, k: Array) -> Any:
            return masses[place(k)]

        def _cdf(self, k: Array) -> Any:
            return below[place(k)]

        def _sf(self, k: Array) -> Any:
            return above[place(k)]

        def _ppf(self, q: Array) -> Any:
            return least + np.searchsorted(below[:-1], q)

    return PoissonBinomial(a=least, b=least + len(logs) - 1)(loc=loc)


@lru_cache(maxsize=8)
def _log_masses(packed: bytes) -> Array:
    chances = np.frombuffer(packed)
    logs = np.append(0.0, np.full(len(chances), -np.inf))
    for done, chance in enumerate(chances, 1):
        successes = logs[:done] + np.log(chance)
        logs[:done] += np.log1p(-chance)
        logs[1 : done + 1] = np.logaddexp(logs[1 : done + 1], successes)
    return logs
