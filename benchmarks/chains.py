"""RegenerativeLD beside hand-tuned tilting, and as n grows: `python benchmarks/chains.py`."""

from __future__ import annotations

import itertools

import numpy as np

import rarefit as rf

import baselines
from speed import take_turns

AR1_MEAN_200 = 2.6855e-46


def fitted(n: int, scheme: str) -> rf.RegenerativeLD:
    event = rf.SumTail(n, above=2 * n)
    return rf.RegenerativeLD(rf.AR1(0.5), event, scheme=scheme, random_state=0).fit()


def costs(rounds: int = 300) -> None:
    rng, seeds, default = np.random.default_rng(0), itertools.count(), fitted(200, "auto")
    rivals = [
        lambda: baselines.ar1_tilting(rng),
        lambda: default.set_params(random_state=next(seeds)).estimate(0.01).value,
    ]
    values, seconds = take_turns(rivals, rounds)
    rival, own = np.mean((values / AR1_MEAN_200 - 1) ** 2, axis=1) * seconds.mean(axis=1)
    print(f"Cost on ar1_mean_200 (+- {2 / rounds**0.5:.0%}): ar1_tilting {rival:.2g} s,")
    print(f"  RegenerativeLD {own:.2g} s, {rival / own:.1f} times less")


def growth() -> None:
    sizes = 200, 600, 2000
    print("Cost at n = 200, 600, 2000, against paths at 200; from the runs' own error bars")
    unit = None
    for scheme, replicates in (("paths", 400), ("cycles", 48)):
        estimators = [fitted(n, scheme) for n in sizes]
        runs = [lambda e=e, r=replicates: e.estimate(n_replicates=r).rel_error for e in estimators]
        errors, seconds = take_turns(runs, 1)
        cost = (errors**2 * seconds)[:, 0]
        unit = unit or cost[0]
        power = np.log(cost[-1] / cost[0]) / np.log(sizes[-1] / sizes[0])
        print(f"  {scheme:8}", *(f"{c / unit:8.3g}" for c in cost), f"  grows as n^{power:.1f}")


if __name__ == "__main__":
    costs()
    growth()
