"""How often the 95% interval holds the answer: `python benchmarks/calibration.py [seeds]`."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import rarefit as rf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from exact import sum_above
from problems import CHAIN_SUMS, HEAVY, REFERENCE, SUMS

# These estimates are more precise than the quoted answers.
heavy = {
    name: (law, event, sum_above(law, event.n, event.above))
    for name, (law, event, _) in HEAVY.items()
}

seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
print(f"{seeds} seeds, rtol=0.05     converged  covered  mean / answer")
for name, (model, event, answer) in (REFERENCE | SUMS | heavy | CHAIN_SUMS).items():
    results = [rf.estimate(model, event, n_jobs=-1, random_state=seed) for seed in range(seeds)]
    intervals = np.array([result.confidence_interval() for result in results if result.converged])
    covered = np.mean((intervals[:, 0] < answer) & (answer < intervals[:, 1]))
    ratios = np.array([result.value for result in results]) / answer
    mean = f"{ratios.mean():.3f} +- {ratios.std() / seeds**0.5:.3f}"
    print(f"  {name:24}{len(intervals) / seeds:8.1%}{covered:9.1%}  {mean}", flush=True)
