"""ConditionedIS beside hand-written tilting, and as n grows: `python benchmarks/sums.py`."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import stats

import rarefit as rf

import baselines
from speed import take_turns

EXPON_100 = 2.4301e-9


def itself(x: float) -> float:
    """As `of`, this forces the numerical path."""
    return x


def estimator(n: int, of: object) -> rf.ConditionedIS:
    return rf.ConditionedIS(stats.expon(), rf.SumTail(n, above=1.7 * n, of=of), random_state=0)


def costs(rounds: int = 300) -> None:
    rng, seeds = np.random.default_rng(0), itertools.count()
    closed, tabulated = estimator(100, None).fit(), estimator(100, itself).fit()

    def run(fitted: rf.ConditionedIS, refit: bool) -> float:
        fitted.set_params(random_state=next(seeds))
        return (fitted.fit() if refit else fitted).estimate(0.01).value

    rivals = {
        "expon_tilting": lambda: baselines.expon_tilting(rng),
        "closed form": lambda: run(closed, False),
        "closed form, with fit": lambda: run(closed, True),
        "numerical": lambda: run(tabulated, False),
        "numerical, with fit": lambda: run(tabulated, True),
    }
    values, seconds = take_turns(list(rivals.values()), rounds)
    cost = np.mean((values / EXPON_100 - 1) ** 2, axis=1) * seconds.mean(axis=1)
    print(f"Cost on expon_100 (ratios +- {2 / rounds**0.5:.0%})")
    for name, own in zip(rivals, cost, strict=True):
        print(f"  {name:24}{own:8.2g} s {cost[0] / own:6.1f} times less")


def growth() -> None:
    sizes = 100, 1000, 10_000
    print("S > 1.7 n     variance a path   time a path, against n = 100")
    for name, of in (("closed form", None), ("numerical", itself)):
        fitted = [estimator(n, of).fit() for n in sizes]
        runs = [lambda f=f: f.estimate(n_replicates=400).diagnostics["paths"] for f in fitted]
        paths, seconds = take_turns(runs, 2)
        each = seconds.sum(axis=1) / paths.sum(axis=1)
        for n, f, taken in zip(sizes, fitted, each, strict=True):
            variance = f.result_.diagnostics["variance_per_path"]
            print(f"  {name:12}n = {n:<7}{variance:6.2f}{taken / each[0]:10.1f}")


if __name__ == "__main__":
    costs()
    growth()
