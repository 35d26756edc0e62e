"""What ReScaLE's draws cost as a table grows: `python benchmarks/posteriors.py`."""

from __future__ import annotations

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import special

import rarefit as rf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sampled import rare_outcome

CHAINS = 48


def data(rows: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, dim - 1))
    return X, rng.random(rows) < special.expit(X @ np.full(dim - 1, dim**-0.5) - 1)


def rescale(X: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Seconds to fit; and seconds and rows for an effective sample, burn-in included."""
    start = time.process_time()
    sampler = rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y)
    fitted = time.process_time()
    draws = sampler.sample(1000 if X.shape[1] < 5 else 200, CHAINS)
    size = CHAINS / np.mean(draws.mean(axis=1).var(axis=0, ddof=1) / draws.var(axis=(0, 1)))
    return (
        fitted - start,
        (time.process_time() - fitted) / size,
        sampler.diagnostics_["rows_read"] / size,
    )


def memory(X: np.ndarray, y: np.ndarray) -> float:
    """NumPy's peak, and the chains' histories at their full size, over the size of X."""
    tracemalloc.start()
    rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y).sample(2500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak + 4 * 8 * 2**19) / X.nbytes


if __name__ == "__main__":
    print("     rows  dim     fit    an effective sample")
    for rows in (10**3, 10**4, 10**5, 10**6):
        for dim in (2, 5, 10):
            fit, each, read = rescale(*data(rows, dim))
            print(f"{rows:9,}{dim:5}{fit:7.2f} s{1e6 * each:7.0f} us{read:9.1f} rows", flush=True)
    _, each, read = rescale(*rare_outcome())
    print(f"Twelve events in 2,500 rows, dim 2: {1e6 * each:.0f} us, {read:.0f} rows")
    print(f"Memory beyond X, at 1,000,000 rows and dim 5: {memory(*data(10**6, 5)):.2f} times X")
