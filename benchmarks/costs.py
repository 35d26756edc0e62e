"""Each estimator beside hand-written code, and beside OpenTURNS."""

from __future__ import annotations

import importlib.util

import numpy as np

import rarefit as rf
import baselines
from rivalry import Ours, race

# isort: split
from exact import sum_above
from problems import CHAIN_SUMS, HEAVY, REFERENCE, SUMS

RNG = np.random.default_rng(0)


def itself(x: float) -> float:
    """As `of`, this forces the tables."""
    return x


def splitting(rounds: int) -> None:
    for name in ("ou_hit_6", "well_hit", "ou_stationary_6"):
        model, event, answer = REFERENCE[name]
        method = rf.MultilevelSplitting if isinstance(event, rf.Hitting) else rf.CycleSplitting
        rivals = {"ou_splitting": lambda: baselines.ou_splitting(RNG)} if name == "ou_hit_6" else {}
        rivals[f"{method.__name__}, guide=False"] = Ours(method(model, event, guide=False))
        rivals[method.__name__] = Ours(method(model, event))
        race(name, answer, rivals, rounds)


def sums(rounds: int) -> None:
    law, event, answer = SUMS["expon_100"]
    rivals = {
        "expon_tilting": lambda: baselines.expon_tilting(RNG),
        "ConditionedIS": Ours(rf.ConditionedIS(law, event), rtol=0.01),
        "ConditionedIS, by tables": Ours(
            rf.ConditionedIS(law, rf.SumTail(100, above=170, of=itself)), rtol=0.01
        ),
    }
    race("expon_100", answer, rivals, rounds)

    law, event, _ = HEAVY["lomax_10"]
    original = rf.GibbsZeroVariance(law, event, reference="max", scan="random")
    rivals = {
        "lomax_conditioning": lambda: baselines.lomax_conditioning(RNG),
        "ConditionalMC": Ours(rf.ConditionalMC(law, event), n_replicates=256),
        "GibbsZeroVariance": Ours(rf.GibbsZeroVariance(law, event), n_replicates=256),
        "GibbsZeroVariance, as published": Ours(original, n_replicates=256),
    }
    race("lomax_10", sum_above(law, 10, 200), rivals, rounds)

    chain, event, answer = CHAIN_SUMS["ar1_mean_200"]
    rivals = {
        "ar1_tilting": lambda: baselines.ar1_tilting(RNG),
        "RegenerativeLD": Ours(rf.RegenerativeLD(chain, event), rtol=0.01),
    }
    race("ar1_mean_200", answer, rivals, rounds)


def openturns(rounds: int) -> None:
    if importlib.util.find_spec("openturns") is None:
        print("OpenTURNS is not installed: the `benchmarks` extra has it.")
        return
    import openturns as ot

    import openturns_rivals as theirs

    lomax, event, _ = HEAVY["lomax_10"]
    cases = {
        "expon_100": (ot.Exponential(), rf.ConditionedIS, *SUMS["expon_100"]),
        "lomax_10": (
            ot.Pareto(1, 2, -1),
            rf.ConditionalMC,
            lomax,
            event,
            sum_above(lomax, 10, 200),
        ),
    }
    for name, (marginal, method, law, event, answer) in cases.items():
        problem = theirs.sum_event(marginal, event.n, event.above)
        rivals = {
            "OpenTURNS subset sampling": lambda problem=problem: theirs.subset(problem),
            "OpenTURNS cross-entropy": lambda problem=problem: theirs.cross_entropy(problem),
            method.__name__: Ours(method(law, event)),
        }
        race(name, answer, rivals, max(rounds // 10, 4))
