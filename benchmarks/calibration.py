"""The calibration: `python benchmarks/calibration.py --checkpoint FILE`.

It checks that error bars mean what they say, and exits with 1 if a criterion fails. It takes hours.
Stop it at any time; the same command goes on from the checkpoint.
"""

from __future__ import annotations

import argparse
import re
import statistics
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

import rarefit as rf
from ledger import ROOT, Ledger

sys.path.insert(0, str(ROOT / "tests"))
from calibration_cases import CASES, FIELD, Record, Run, run
from hard_cases import EXPECTED, HARD, outcome

_HARD = {f"hard {name}": name for name in HARD}
_OVERALL = 0.94, 0.97
_CASE_FILES = "calibration_cases", "exact", "hard_cases", "problems", "sampled", "structures"


def _sources() -> list[Path]:
    return [
        *sorted(Path(rf.__file__).parent.rglob("*.py")),
        *sorted(ROOT.glob("cpp/*/*.?pp")),
        *sorted(ROOT.glob("tests/field/*.py")),
        *(ROOT / f"tests/{name}.py" for name in _CASE_FILES),
    ]


def _one(case: str, seed: int) -> tuple[str, int, Any]:
    return case, seed, outcome(_HARD[case], seed) if case in _HARD else tuple(run(case, seed))


def _intervals(title: str, rows: dict[str, list[Any]], least_coverage: float) -> bool:
    print(f"\n{title:44}runs converged  covered  worst  seconds  bias, %")
    records, passed = [], True
    for case, found in rows.items():
        runs = [Run(*row) for row in found]
        record = Record.of(case, runs)
        faults = record.faults(least_coverage)
        covered = "exact" if record.exact else f"{record.covered / max(record.converged, 1):.1%}"
        print(
            f"{case:44}{record.runs:4}{record.converged / record.runs:10.1%}{covered:>9}"
            f"{record.worst:7.1f}{statistics.mean(each.seconds for each in runs):9.2f}"
            f"  {100 * record.bias:+.2f} +- {100 * record.bias_error:.2f}",
            *faults,
            sep="  ",
        )
        passed &= not faults
        records += [record] * (not record.exact)
    converged = sum(record.converged for record in records)
    overall = sum(record.covered for record in records) / max(converged, 1)
    print(
        f"{converged:,} of {sum(record.runs for record in records):,} runs converged, and"
        f" {overall:.1%} of those covered; it must be {_OVERALL[0]:.0%} to {_OVERALL[1]:.0%}"
    )
    return passed and _OVERALL[0] <= overall <= _OVERALL[1]


def _hard_cases(rows: dict[str, list[str]]) -> bool:
    print("\nHard cases")
    for case, texts in rows.items():
        found = Counter(text if text in ("right", "WRONG") else "flagged" for text in texts)
        counts = ", ".join(f"{n} {kind}" for kind, n in found.items())
        expected = sum(bool(re.search(EXPECTED[_HARD[case]], text)) for text in texts)
        print(f"{case:48}{counts}; {expected} as expected")
    return not any("WRONG" in texts for texts in rows.values())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkpoint", type=Path, help="the file that keeps each finished run")
    parser.add_argument(
        "--seeds",
        type=int,
        default=100,
        help="for a field problem; a reference problem gets twice as many, a hard case a twentieth",
    )
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--report", action="store_true", help="print what the checkpoint holds")
    options = parser.parse_args()

    counts = dict.fromkeys(FIELD, options.seeds) | dict.fromkeys(CASES, 2 * options.seeds)
    counts |= dict.fromkeys(_HARD, max(options.seeds // 20, 1))
    wanted = [
        (case, options.first_seed + k)
        for case in filter(re.compile(options.only).search, counts)
        for k in range(counts[case])
    ]
    if not wanted:
        parser.error(f"nothing to run: check --seeds and --only. The cases are {', '.join(counts)}")
    ledger = Ledger(options.checkpoint, _sources())
    print(f"rarefit at commit {ledger.commit}, {rf.instruction_set}", flush=True)
    if not options.report:
        # All cases advance together, so that a part of the study is a fair sample of it.
        left = [key for key in wanted if key not in ledger.rows]
        left.sort(key=lambda key: (key[1] - options.first_seed) / counts[key[0]])
        workers = Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
        for done in tqdm(
            workers(delayed(_one)(*key) for key in left), total=len(left), disable=None
        ):
            ledger.add(*done)

    def rows_of(cases: Any) -> dict[str, list[Any]]:
        rows: dict[str, list[Any]] = {}
        for key in wanted:
            if key[0] in cases and key in ledger.rows:
                rows.setdefault(key[0], []).append(ledger.rows[key])
        return rows

    passed = all(key in ledger.rows for key in wanted)
    for title, cases, least in ("Field problems", FIELD, 0.9), ("Reference problems", CASES, 0.91):
        if rows := rows_of(cases):
            passed &= _intervals(title, rows, least)
    if rows := rows_of(_HARD):
        passed &= _hard_cases(rows)
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
