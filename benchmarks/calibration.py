"""The calibration suite: `python benchmarks/calibration.py`. It exits with 1 if a criterion fails.

Every estimator runs each reference problem that it serves, with default settings, to rtol=0.1.
Then each hard case runs on a fortieth as many seeds, and must never be wrong.
"""

from __future__ import annotations

import argparse
import re
import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from calibration_cases import CASES, Record, run
from hard_cases import EXPECTED, HARD, outcome


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    print(f"{'':44}converged  covered  bias")
    records = []
    for case in filter(re.compile(options.only).search, CASES):
        results = Parallel(options.jobs)(delayed(run)(case, seed) for seed in range(options.seeds))
        records.append(record := Record.of(case, results))
        print(
            f"{case:44}{record.converged / record.runs:9.1%}"
            f"{record.covered / max(record.converged, 1):9.1%}"
            f"  {record.bias:+.1e} +- {record.bias_error:.1e}",
            *record.faults(),
            flush=True,
        )
    passed = not any(record.faults() for record in records)
    if records:
        overall = sum(r.covered for r in records) / max(sum(r.converged for r in records), 1)
        print(f"Covered overall: {overall:.1%}, which must be from 93% to 98%")
        passed &= 0.93 <= overall <= 0.98

    seeds = range(max(options.seeds // 40, 1))
    for name in (name for name in HARD if re.search(options.only, f"hard {name}")):
        outcomes = Parallel(options.jobs)(delayed(outcome)(name, seed) for seed in seeds)
        found = Counter(text if text in ("right", "WRONG") else "flagged" for text in outcomes)
        counts = ", ".join(f"{n} {kind}" for kind, n in found.items())
        expected = sum(bool(re.search(EXPECTED[name], text)) for text in outcomes)
        print(f"{name:44}{counts}; {expected} as expected", flush=True)
        passed &= "WRONG" not in found
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
