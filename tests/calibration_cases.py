"""Whether error bars mean what they say: the cases, one run of each, and the criteria."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats

import rarefit as rf
import exact
from problems import CHAIN_SUMS, HEAVY, REFERENCE, SIS, SUMS
from sampled import MEANS
from structures import STRUCTURES, SYSTEMS

RTOL = 0.1
P = 1e-9  # of the quantiles
_PLAIN_FROM = 1e-4  # below this plain Monte Carlo is not meant to converge


def _cases():
    # These estimates are more precise than the quoted answers.
    heavy = {
        name: (law, event, exact.sum_above(law, event.n, event.above))
        for name, (law, event, _) in HEAVY.items()
        if not name.startswith("pareto")
    }
    chains = dict(CHAIN_SUMS)
    alive = np.linalg.matrix_power(SIS[1:, 1:], 3000)[4].sum()
    chains["sis_alive_3000"] = (*chains["sis_alive_3000"][:2], alive)
    three = exact.finite_sum_law(chains["three_state_200"][0].transition, [0, 1, 2], 0, 200)
    chains["three_state_200"] = (*chains["three_state_200"][:2], three[241:].sum())
    everything = REFERENCE | SUMS | heavy | chains
    static = {name: STRUCTURES[name].problem() for name in ("4branch", "RP28", "RP63")}
    static["bar_or_four_cables"] = SYSTEMS["bar_or_four_cables"]
    served = {
        rf.MultilevelSplitting: [n for n, p in REFERENCE.items() if isinstance(p[1], rf.Hitting)],
        rf.CycleSplitting: [n for n, p in REFERENCE.items() if not isinstance(p[1], rf.Hitting)],
        rf.ConditionedIS: SUMS,
        rf.ConditionalMC: heavy,
        rf.GibbsZeroVariance: heavy,
        rf.RegenerativeLD: chains,
        rf.SubsetSimulation: static,
        rf.MonteCarlo: [name for name, p in everything.items() if p[2] > _PLAIN_FROM],
    }
    return {
        f"{method.__name__} {name}": (method, *(everything | static)[name])
        for method, names in served.items()
        for name in names
    }


CASES = _cases() | {
    "quantile gamma": (
        rf.ConditionedIS,
        stats.expon(),
        rf.SumTail(10, above=20),
        stats.gamma(10).isf(P),
    ),
    "quantile normal": (
        rf.ConditionedIS,
        stats.norm(),
        rf.SumTail(4, above=20),
        stats.norm(0, 2).isf(P),
    ),
}
# At RTOL these end with the shortest chains. The two quick ones also try the stopping rule.
_TIGHT = {"gumbel": [0.015], "cauchy": [0.02]}
CASES |= {
    f"ReScaLE {name} {rtol}": (rf.ReScaLE, target, (data, of, rtol), answer)
    for name, (target, data, of, answer) in MEANS.items()
    for rtol in (RTOL, *_TIGHT.get(name, ()))
}


def run(case, seed):
    """With a pilot of its own, and stopped by rtol."""
    method, model, event, _ = CASES[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if method is rf.ReScaLE:
            data, of, rtol = event
            return method(model, random_state=seed, verbose=False).fit(*data).estimate(rtol, of=of)
        estimator = method(model, event, random_state=seed, verbose=False)
        return estimator.quantile(P, RTOL) if "quantile" in case else estimator.fit().estimate(RTOL)


@dataclass(frozen=True)
class Record:
    runs: int
    converged: int
    covered: int  # of those that converged
    bias: float  # of the mean of all runs, relative to the answer
    bias_error: float

    @classmethod
    def of(cls, case, results):
        answer = CASES[case][3]
        intervals = [result.confidence_interval() for result in results if result.converged]
        errors = np.array([result.value for result in results]) / answer - 1
        return cls(
            len(results),
            len(intervals),
            sum(low <= answer <= high for low, high in intervals),
            errors.mean(),
            errors.std(ddof=1) / math.sqrt(len(errors)),
        )

    def faults(self):
        checks = {
            "converges too seldom": self.converged < 0.95 * self.runs,
            "covers too seldom": self.covered < 0.91 * self.converged,
            "biased": abs(self.bias) > 4 * self.bias_error,
        }
        return [fault for fault, found in checks.items() if found]
