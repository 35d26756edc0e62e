"""The time to a 10% answer from `rf.estimate`, on models in several coordinates."""

from __future__ import annotations

import time

import numpy as np

import rarefit as rf
from other_fields import PROBLEMS

_SEEDS = 3


def other_fields() -> None:
    print(
        f"{'':24}   answer  right  seconds  log10 gain  (medians of {_SEEDS} seeds, with the pilot)"
    )
    for problem in PROBLEMS:
        model, event, answer = problem()
        rows = []
        for seed in range(_SEEDS):
            start = time.process_time()
            result = rf.estimate(model, event, 0.1, random_state=seed, verbose=False)
            right = result.converged and abs(result.value - answer) < 4 * result.std_error
            gain = result.diagnostics.get("log10_gain") or 0
            rows.append((right, time.process_time() - start, gain))
        _, seconds, gain = np.median(rows, axis=0)
        right = sum(row[0] for row in rows)
        print(f"{problem.__name__:24}{answer:9.1e}{right:7}{seconds:9.1f}{gain:12.1f}", flush=True)
