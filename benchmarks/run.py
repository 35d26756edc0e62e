"""The whole table of speed and memory: `python benchmarks/run.py`. A lead below 1 is a loss."""

from __future__ import annotations

import argparse

import rarefit as rf
import big_jumps
import costs
import rates
import reliability
import response
import scaling
import styles
import time_to_answer
import untuned
from ledger import commit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--only", default="", help="a pattern for the field problems' names")
    options = parser.parse_args()

    parts = {
        "field": lambda: time_to_answer.everything(options.only),
        "splitting": lambda: costs.splitting(options.rounds),
        "sums": lambda: costs.sums(options.rounds),
        "openturns": lambda: costs.openturns(options.rounds),
        "reliability": lambda: reliability.everything(options.rounds),
        "big_jumps": big_jumps.everything,
        "stepping": scaling.stepping,
        "threads": scaling.threads,
        "replicates": scaling.replicates,
        "growth": scaling.growth,
        "first": response.first_answers,
        "interrupt": response.ctrl_c,
        "untuned": untuned.other_fields,
        "styles": styles.everything,
        "rates": rates.everything,
    }
    if not set(options.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    print(f"rarefit {rf.__version__} at commit {commit() or 'unknown'}, {rf.instruction_set}")
    for part in options.parts or parts:
        print()
        parts[part]()


if __name__ == "__main__":  # Storm runs in a child process, which imports this file
    main()
