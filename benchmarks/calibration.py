"""The calibration suite: `python benchmarks/calibration.py`. It exits with 1 if a criterion fails.

Every estimator runs each reference problem that it serves, with default settings, to rtol=0.1.
"""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from calibration_cases import CASES, Record, run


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
    overall = sum(r.covered for r in records) / max(sum(r.converged for r in records), 1)
    print(f"Covered overall: {overall:.1%}, which must be from 93% to 98%")
    return 0.93 <= overall <= 0.98 and not any(record.faults() for record in records)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
