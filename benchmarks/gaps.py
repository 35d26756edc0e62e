"""Bias and coverage on recorded series with gaps: python benchmarks/gaps.py [series ...]"""

import math
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import rarefit as rf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from test_record_gaps import CHAINS, GAPS, HIDDEN, holed, wet_days

import exact

STEPS, RECORDS = 5000, 40
FAINT = np.array([[0.8, 0.2, 0], [0.47, 0, 0.53], [0.37, 0, 0.63]])


def with_memory(matrix):
    answer = exact.finite_sum_law(matrix, [0, 1, 1], 0, 20)[9:].sum()
    return partial(wet_days, matrix=matrix), rf.SumTail(20, above=8), answer


SERIES = CHAINS | {"strong memory": with_memory(HIDDEN), "faint memory": with_memory(FAINT)}


def row(name, gaps):
    make, event, answer = SERIES[name]
    results = [
        rf.RegenerativeLD(None, event, regeneration=0, random_state=seed)
        .fit(holed(make, GAPS[gaps], STEPS, 100 + seed))
        .estimate(1)
        for seed in range(RECORDS)
    ]
    misses = np.array([result.log_value for result in results]) - math.log(answer)
    intervals = [result.confidence_interval() for result in results if result.converged]
    covered = sum(low < answer < high for low, high in intervals)
    bias = f"{misses.mean():+.2f} +- {misses.std(ddof=1) / math.sqrt(RECORDS):.2f}"
    return f"| {name} | {gaps} | {bias} | {len(intervals)} | {covered} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or SERIES:
        for gaps in ("few", "scattered"):
            print(row(name, gaps), flush=True)
