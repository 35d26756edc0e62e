"""What a user waits for, each in a new process: `python benchmarks/response.py`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1] / "tests")}

FIRST_ANSWER = """
import sys, time
import rarefit as rf
from problems import REFERENCE
model, event, answer = REFERENCE[sys.argv[1]]
start = time.perf_counter()
result = rf.estimate(model, event, random_state=0)
print(time.perf_counter() - start, result.rel_error, (result.value - answer) / result.std_error)
"""

SET_UP = """
import resource
import rarefit as rf
from problems import REFERENCE
splitter = rf.CycleSplitting(*REFERENCE["ou_stationary_6"][:2], random_state=0).fit()
"""

MEMORY = """
for replicates in (100, 3000):
    steps = splitter.estimate(n_replicates=replicates, max_time=None).n_steps
    print(steps, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

INTERRUPTED = """
try:
    print(flush=True)
    splitter.estimate(1e-9)
except KeyboardInterrupt:
    print(splitter.result_.n_replicates, flush=True)
"""


def numbers_from(*program: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", *program], env=ENVIRONMENT)
    return [float(word) for word in output.split()]


def first_answers() -> None:
    print("To rtol=0.05 by default   whole process  compile, fit, estimate  error  errors off")
    stationary = "ou_stationary_6", "well_stationary_2.5", "ou_10d"
    for name in ("ou_hit_6", "well_hit", "tandem_25", *stationary):
        start = time.perf_counter()
        seconds, error, off = numbers_from(FIRST_ANSWER, name)
        whole = time.perf_counter() - start
        print(f"  {name:24}{whole:11.1f} s{seconds:22.1f} s{error:7.1%}{off:+12.1f}")


def memory() -> None:
    few, low, many, high = numbers_from(SET_UP + MEMORY)
    print(f"{many / few:.0f} times the steps take {high / low:.3f} times the peak memory")


def ctrl_c() -> None:
    command = [sys.executable, "-c", SET_UP + INTERRUPTED]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        process.stdout.readline()
        time.sleep(1)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        kept = int(process.stdout.readline())
        print(f"Ctrl-C is answered in {time.perf_counter() - start:.3f} s; {kept} replicates kept")


if __name__ == "__main__":
    first_answers()
    memory()
    ctrl_c()
