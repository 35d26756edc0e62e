"""What a user waits for, each in a new process."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time

from rivalry import TESTS

ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join([TESTS, os.path.dirname(os.path.abspath(__file__))])
}

FIRST_ANSWER = """
import sys, time
start = time.perf_counter()
import rarefit as rf
imported = time.perf_counter()
from memory import peak_mib
from problems import CHAIN_SUMS, HEAVY, REFERENCE, SUMS
model, event, _ = (REFERENCE | SUMS | HEAVY | CHAIN_SUMS)[sys.argv[1]]
times = [time.perf_counter()]
for _ in range(2):
    result = rf.estimate(model, event, random_state=0)
    times.append(time.perf_counter())
first, again = times[1] - times[0], times[2] - times[1]
print(imported - start, max(first - again, 0), again, result.rel_error, peak_mib())
"""

INTERRUPTED = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
import rarefit as rf
from problems import REFERENCE
splitter = rf.CycleSplitting(*REFERENCE["ou_stationary_6"][:2], random_state=0).fit()
try:
    print(flush=True)
    splitter.estimate(1e-9)
except KeyboardInterrupt:
    print(splitter.result_.n_replicates, flush=True)
"""


def numbers_from(*program: str, **variables: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", *program], env=ENVIRONMENT | variables)
    return [float(word) for word in output.split()]


def first_answers() -> None:
    print("A first answer by rf.estimate    import  compile  pilot and run   error  peak memory")
    for name in (
        "ou_hit_6",
        "ou_stationary_6",
        "tandem_25",
        "ou_10d",
        "expon_100",
        "lomax_10",
        "ar1_mean_200",
    ):
        imports, compiling, running, error, peak = numbers_from(FIRST_ANSWER, name)
        print(
            f"  {name:28}{imports:7.1f} s{compiling:7.1f} s{running:13.2f} s"
            f"{error:8.2%}{peak:9.0f} MiB",
            flush=True,
        )


def ctrl_c() -> None:
    command = [sys.executable, "-c", INTERRUPTED]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        process.stdout.readline()
        time.sleep(1)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        kept = int(process.stdout.readline())
        print(f"Ctrl-C is answered in {time.perf_counter() - start:.3f} s; {kept} replicates kept")
