"""rarefit beside hand-written Numba: `python benchmarks/speed.py`.

Rivals take turns in short rounds, so that a busy machine slows both alike. "Cost" is the squared
relative error against the exact answer, times the CPU seconds of a run.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable

import numpy as np

import rarefit as rf

import baselines

OU_HIT_6 = 7.617e-8


def well_step(x: float, z: float) -> float:
    return x + 0.01 * (x - x**3) + 0.1 * z


def ou_step(x: float, z: float) -> float:
    return 0.99 * x + 0.02**0.5 * z


def take_turns(
    rivals: list[Callable[[], float]], rounds: int, clock: Callable[[], float] = time.process_time
) -> tuple[np.ndarray, np.ndarray]:
    """Each rival's values and seconds, shape (rivals, rounds), after a round to warm up."""
    values, seconds = np.empty((2, len(rivals), rounds + 1))
    for turn, (i, rival) in itertools.product(range(rounds + 1), enumerate(rivals)):
        start = clock()
        values[i, turn] = rival()
        seconds[i, turn] = clock() - start
    return values[:, 1:], seconds[:, 1:]


def stepping() -> None:
    rng, tail = np.random.default_rng(0), rf.StationaryTail(1.5)
    models = rf.MarkovChain(well_step, 0.0), rf.SDE(lambda x: x - x**3, 1.0, 0.0, dt=0.01)
    ours = [rf.MonteCarlo(model, tail, random_state=0).fit() for model in models]

    def expert() -> float:
        baselines.well_occupancy(rng, 10**7)
        return 10**7

    runs = [lambda plain=plain: plain.estimate(n_replicates=96).n_steps for plain in ours]
    steps, seconds = take_turns([expert, *runs], 20)
    nanoseconds = 1e9 * seconds.sum(axis=1) / steps.sum(axis=1)
    print(f"Plain stepping of the double well; well_occupancy takes {nanoseconds[0]:.1f} ns a step")
    for name, taken in zip(("MarkovChain", "SDE"), nanoseconds[1:], strict=True):
        print(f"  {name:22}{taken:5.1f} ns  {nanoseconds[0] / taken:5.1f} times as fast")


def splitter(seed: int) -> rf.MultilevelSplitting:
    chain, event = rf.MarkovChain(ou_step, 1.0), rf.Hitting(6.0, before=0.0)
    return rf.MultilevelSplitting(chain, event, random_state=seed).fit()


def splitting(rounds: int = 300) -> None:
    rng, seeds = np.random.default_rng(0), itertools.count()
    tuned = iter([splitter(next(seeds)) for _ in range(rounds + 1)])
    rivals = [
        lambda: baselines.ou_splitting(rng),
        lambda: next(tuned).estimate().value,
        lambda: splitter(next(seeds)).estimate().value,
    ]
    values, seconds = take_turns(rivals, rounds)
    costs = np.mean((values / OU_HIT_6 - 1) ** 2, axis=1) * seconds.mean(axis=1)
    noise = 2 / rounds**0.5
    print(f"Cost on ou_hit_6 (ratios +- {noise:.0%}); that of ou_splitting is {costs[0]:.2g} s")
    for name, cost in zip(("estimate", "fit and estimate"), costs[1:], strict=True):
        print(f"  {name:22}{cost:8.2g}  {costs[0] / cost:5.1f} times less")


def threads() -> None:
    one, two = splitter(0), splitter(0).set_params(n_jobs=2)
    runs = [lambda each=each: each.estimate(n_replicates=200).value for each in (one, two)]
    _, seconds = take_turns(runs, 15, time.perf_counter)
    print(
        f"Two threads on ou_hit_6: {seconds[0].sum() / seconds[1].sum():.2f} times as fast as one"
    )


if __name__ == "__main__":
    print(f"Instruction set: {rf.instruction_set}")
    stepping()
    splitting()
    threads()
