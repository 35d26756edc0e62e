"""The estimators for heavy tails beside their rivals: `python benchmarks/heavy.py`."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy import stats

import rarefit as rf

import baselines
from speed import take_turns

LOMAX_10 = 2.72375017e-4  # by convolution, as in tests/exact.py


def costs(rounds: int = 300) -> None:
    rng, seeds = np.random.default_rng(0), itertools.count()
    problem = stats.lomax(2), rf.SumTail(10, above=200)
    conditional = rf.ConditionalMC(*problem, random_state=0).fit()
    gibbs = rf.GibbsZeroVariance(*problem, random_state=0).fit()
    original = rf.GibbsZeroVariance(*problem, reference="max", scan="random", random_state=0).fit()

    def run(fitted: Any, refit: bool = False) -> float:
        fitted.set_params(random_state=next(seeds))
        return (fitted.fit() if refit else fitted).estimate(n_replicates=256).value

    rivals = {
        "lomax_conditioning": lambda: baselines.lomax_conditioning(rng),
        "ConditionalMC": lambda: run(conditional),
        "ConditionalMC, with fit": lambda: run(conditional, True),
        "Gibbs": lambda: run(gibbs),
        "Gibbs, max and random": lambda: run(original),
    }
    values, seconds = take_turns(list(rivals.values()), rounds)
    cost = np.mean((values / LOMAX_10 - 1) ** 2, axis=1) * seconds.mean(axis=1)
    print(f"Cost on lomax_10 (ratios +- {2 / rounds**0.5:.0%})")
    for name, own in zip(rivals, cost, strict=True):
        print(f"  {name:26}{own:8.2g} s {cost[0] / own:8.3g} times less")
    print(f"  The default Gibbs sampler costs {cost[4] / cost[3]:.0f} times less than the original")


def thresholds() -> None:
    print("Relative error of 32 replicates: ConditionalMC, Gibbs")
    for threshold in (1e2, 1e4, 1e8, 1e12):
        errors = (
            method(stats.lomax(2), rf.SumTail(10, above=threshold), random_state=0)
            .fit()
            .estimate()
            .rel_error
            for method in (rf.ConditionalMC, rf.GibbsZeroVariance)
        )
        print(f"  above {threshold:.0e}", *(f"{error:9.1e}" for error in errors))


if __name__ == "__main__":
    thresholds()
    costs()
