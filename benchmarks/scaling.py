"""How time and memory go with threads, instruction sets, replicates and the size of a problem."""

from __future__ import annotations

import time

import numpy as np
from scipy import stats

import rarefit as rf
from rarefit._core import instruction_sets
import baselines
from response import numbers_from
from rivalry import take_turns

# isort: split
from problems import REFERENCE, well_drift

REPLICATES = """
import sys, tempfile, time
import rarefit as rf
from memory import peak_mib
from problems import REFERENCE
splitter = rf.CycleSplitting(*REFERENCE["ou_stationary_6"][:2], random_state=0).fit()
for count in (300, 3000):
    with tempfile.TemporaryDirectory() as folder:
        start, path = time.process_time(), folder + "/run" if sys.argv[1] == "True" else None
        splitter.estimate(n_replicates=count, checkpoint=path)
        print(time.process_time() - start, peak_mib())
"""


def well_step(x: float, z: float) -> float:
    return x + 0.01 * (x - x**3) + 0.1 * z


def stepping_leads() -> np.ndarray:
    rng, tail = np.random.default_rng(0), rf.StationaryTail(1.5)
    models = rf.MarkovChain(well_step, 0.0), rf.SDE(well_drift, 1.0, 0.0, dt=0.01)
    ours = [rf.MonteCarlo(model, tail, random_state=0).fit() for model in models]

    def expert() -> float:
        baselines.well_occupancy(rng, 5 * 10**6)
        return 5 * 10**6

    runs = [lambda plain=plain: plain.estimate(n_replicates=48).n_steps for plain in ours]
    steps, seconds = take_turns([expert, *runs], 10)
    each = seconds.sum(axis=1) / steps.sum(axis=1)
    return each[0] / each[1:]


def stepping() -> None:
    print("MonteCarlo's steps a second over well_occupancy's   MarkovChain   SDE")
    program = "import scaling; print(*scaling.stepping_leads())"
    for name in instruction_sets:
        chain, sde = numbers_from(program, RAREFIT_ISA=name)
        print(f"  {name:52}{chain:9.1f}{sde:6.1f}", flush=True)


def threads() -> None:
    model, event, _ = REFERENCE["ou_hit_6"]
    pair = [rf.MultilevelSplitting(model, event, n_jobs=n, random_state=0).fit() for n in (1, 2)]
    runs = [lambda each=each: each.estimate(n_replicates=300).value for each in pair]
    one, two = take_turns(runs, 25, time.perf_counter)[1]
    print(f"Two threads on ou_hit_6: {np.median(one / two):.2f} times as fast as one")


def replicates() -> None:
    for saved in (False, True):
        short, low, long, high = numbers_from(REPLICATES, str(saved))
        print(
            f"Ten times the replicates, {'with' if saved else 'without'} a checkpoint:"
            f" {long / short:.1f} times the CPU time, {high / low:.3f} times the peak memory"
        )


def growth() -> None:
    print("Cost as n grows threefold and tenfold, from the runs' own error bars")
    makers = {
        "ConditionedIS, Exp(1) above 1.7 n": lambda n: rf.ConditionedIS(
            stats.expon(), rf.SumTail(n, above=1.7 * n)
        ),
        "RegenerativeLD, AR1(0.5) above 2 n": lambda n: rf.RegenerativeLD(
            rf.AR1(0.5), rf.SumTail(n, above=2 * n)
        ),
    }
    for name, make in makers.items():
        fitted = [make(n).set_params(random_state=0).fit() for n in (200, 600, 2000)]
        runs = [lambda each=each: each.estimate(n_replicates=200).rel_error for each in fitted]
        errors, seconds = take_turns(runs, 1)
        cost = (errors**2 * seconds)[:, 0]
        print(f"  {name:42}", " : ".join(f"{each / cost[0]:.2g}" for each in cost))
