"""Runs every example in the given folder, all in one process so that imports are paid for once."""

import os
import runpy
import sys
from pathlib import Path

QUICKER = {"franzke.py": ["--dt", "1e-3", "--rtol", "0.3", "--levels", "14"]}

examples = sorted(Path(__file__).resolve().parents[1].glob("examples/*.py"))
os.chdir(sys.argv[1])
for example in examples:
    print(f"\n== {example.name}", flush=True)
    sys.argv = [str(example), *QUICKER.get(example.name, [])]
    runpy.run_path(str(example), run_name="__main__")
