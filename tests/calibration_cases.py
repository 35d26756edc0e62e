"""Whether error bars mean what they say: the cases, one run of each, and the criteria."""

import functools
import math
import time
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

import rarefit as rf
import exact
import field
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


FIELD = {f"field {name}": make for name, make in field.PROBLEMS.items()}


@functools.cache
def answer_to(case):
    return FIELD[case]().answer() if case in FIELD else CASES[case][3]


class Run(NamedTuple):
    value: float
    std_error: float
    low: float  # of the 95% interval
    high: float
    converged: bool
    seconds: float
    warning: str


def _result(case, seed):
    if case in FIELD:
        model, event, _ = FIELD[case]()
        return rf.estimate(model, event, RTOL, random_state=seed, verbose=False)
    method, model, event, _ = CASES[case]
    if method is rf.ReScaLE:
        data, of, rtol = event
        return method(model, random_state=seed, verbose=False).fit(*data).estimate(rtol, of=of)
    estimator = method(model, event, random_state=seed, verbose=False)
    return estimator.quantile(P, RTOL) if "quantile" in case else estimator.fit().estimate(RTOL)


def run(case, seed):
    """With a pilot of its own, and stopped by rtol. An error counts as not converged."""
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = _result(case, seed)
    except rf.ModelError as error:
        return Run(math.nan, math.nan, 0, 1, False, time.process_time() - start, str(error))
    numbers = map(float, (result, result.std_error, *result.confidence_interval()))
    warning = " ".join(result.warnings)
    return Run(*numbers, bool(result.converged), time.process_time() - start, warning)


@dataclass(frozen=True)
class Record:
    runs: int
    converged: int
    exact: bool  # every run solved the problem, so there is no interval to judge
    covered: int  # of those that converged
    worst: float  # the largest error among those, in standard errors
    bias: float  # of the mean of all runs, relative to the answer
    bias_error: float

    @classmethod
    def of(cls, case, runs):
        answer, good = answer_to(case), [each for each in runs if each.converged]
        errors = np.array([each.value for each in runs if not math.isnan(each.value)]) / answer - 1
        return cls(
            len(runs),
            len(good),
            all(each.std_error == 0 for each in runs),
            sum(each.low <= answer <= each.high for each in good),
            max(
                (abs(each.value - answer) / each.std_error for each in good if each.std_error),
                default=0,
            ),
            errors.mean() if len(errors) else math.nan,
            errors.std(ddof=1) / math.sqrt(len(errors)) if len(errors) > 1 else math.inf,
        )

    def faults(self, least_coverage):
        if self.exact:
            return ["wrong"] * bool(abs(self.bias) > 1e-6)
        checks = {
            "converges too seldom": self.converged < 0.95 * self.runs,
            "covers too seldom": self.covered < least_coverage * self.converged,
            "beyond five standard errors": self.worst > 5,
            "biased": abs(self.bias) > 4 * self.bias_error,
        }
        return [fault for fault, found in checks.items() if found]
