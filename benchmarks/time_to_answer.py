"""The CPU seconds from starting Python to a 10% answer on each field problem.

rarefit, plain simulation and each peer run in turn, each in a new process on one thread.
"""

from __future__ import annotations

import math
import re
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import rarefit as rf
from peers import PEERS, peers_for
from response import ENVIRONMENT, numbers_from

# isort: split
from field import FIELDS

_RTOL, _SEEDS = 0.1, 5
_PEER_SECONDS = 30
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_UNITS = ("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)

_OURS = f"""
import sys, time
import rarefit as rf
from field import PROBLEMS
imported = time.process_time()
model, event, _ = PROBLEMS[sys.argv[1]]()
result = rf.estimate(model, event, {_RTOL}, random_state=int(sys.argv[2]), verbose=False)
print(time.process_time(), imported, result.value, result.rel_error, int(result.converged))
"""


def _shown(seconds: float) -> str:
    unit, length = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), ("s", 1))
    count = float(f"{seconds / length:.2g}")
    return (
        f"{count:.0e} {unit}".replace("e+0", "e").replace("e+", "e")
        if count >= 1e4
        else f"{count:,g} {unit}"
    )


def _percent(error: float) -> str:
    return f"{error:.1%}" if error >= 0.001 else "under 0.1%"


def _plain(model: object, event: object, answer: float) -> float:
    """The time for 100 hits, at the speed of rarefit's compiled plain simulation.

    For a stationary tail these are steps in the tail. They come in clusters, so it takes longer.
    """
    plain = rf.MonteCarlo(model, event, random_state=0, verbose=False).fit()
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = plain.estimate(n_replicates=8)
    stationary = isinstance(event, rf.StationaryTail)
    trials = result.n_steps if stationary else result.diagnostics["paths"]
    return (time.process_time() - start) / trials / answer / _RTOL**2


def _peer(peer: str, name: str, answer: float) -> tuple[float, str]:
    """From its true error over all its runs, as if more runs could be averaged."""
    command = [sys.executable, str(Path(__file__).with_name("peers.py")), peer, name]
    options = {"env": ENVIRONMENT | _ONE_THREAD, "capture_output": True, "timeout": _PEER_SECONDS}
    try:
        ended = subprocess.run(command, **options)
        output, trouble = ended.stdout.decode(), ended.stderr.decode().strip().split("\n")[-1]
    except subprocess.TimeoutExpired as stopped:
        output, trouble = (stopped.stdout or b"").decode(), "out of time"
    runs = np.array(re.findall(r"^run (\S+) (\S+)\n", output, re.MULTILINE), float).reshape(-1, 2)
    if not len(runs):
        return math.inf, f"no run finished: {trouble}"
    ratios, random = runs[:, 0] / answer, PEERS[peer].random
    account = f"{len(runs)} runs, x{ratios.mean():.2g}"
    # Runs that miss the event have a small error by this measure, and no average would mend them.
    if not abs(math.log(max(ratios.mean(), 1e-300))) < (math.log(2) if random else _RTOL):
        return math.inf, account
    repeats = max(np.mean((ratios - 1) ** 2) / _RTOL**2, 1) if random else 1
    ready = float(re.search(r"^ready (\S+)", output, re.MULTILINE)[1])
    return ready + repeats * runs[:, 1].mean(), account


def everything(only: str = "") -> None:
    print(
        "| Problem | Probability | rarefit | Its error | Plain simulation | Best peer | Its time |"
    )
    print("|---" * 7 + "|")
    times, imports, leads, right = [], [], [], 0
    for field, problems in FIELDS.items():
        print(f"| **{field}** |" + " |" * 6)
        for make in (make for make in problems if re.search(only, make.__name__)):
            (model, event, solve), name = make(), make.__name__
            answer = solve()
            runs = np.array(
                [numbers_from(_OURS, name, str(k), **_ONE_THREAD) for k in range(_SEEDS)]
            )
            seconds, imported, _, error, _ = np.median(runs, axis=0)
            right += int(runs[:, 4] @ (abs(np.log(runs[:, 2] / answer)) < 4 * runs[:, 3] + 1e-6))
            peers = {peer: _peer(peer, name, answer) for peer in peers_for(name, model, event)}
            best = min(peers, key=peers.get, default=None)
            theirs = peers[best][0] if best else math.inf
            cells = (
                f"`{name}`: {make.__doc__.rstrip('.')} | {answer:.1e}"
                f" | {seconds:.1f} s | {_percent(error)} | {_shown(_plain(model, event, answer))}"
            )
            if theirs < math.inf:
                leads.append(theirs / seconds)
                print(f"| {cells} | {best} | {_shown(theirs)} |", flush=True)
            else:
                why = "No peer answers" if best else "No peer can run it"
                print(f"| {cells} | {why} | |", flush=True)
            for peer, (taken, account) in peers.items():
                print(f"    {peer}: {taken:.3g} s; {account}", file=sys.stderr)
            times.append(seconds)
            imports.append(imported)
    print(
        f"{right} of {_SEEDS * len(times)} runs were right. The median time is"
        f" {statistics.median(times):.1f} s, of which {statistics.median(imports):.1f} s is the"
        f" import. A peer answers {len(leads)} of {len(times)}, and is quicker on"
        f" {sum(lead < 1 for lead in leads)}; our median lead on those is {np.median(leads):.2g}."
    )
