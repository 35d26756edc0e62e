"""The runs in data/0.1.0/, each with its answer. Release 0.1.0 wrote them by calling `write`.

They stand for what users have stored, so neither they nor these problems may ever change.
"""

import math
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats

import rarefit as rf
import exact

FOLDER = Path(__file__).parent / "data" / "0.1.0"
COUNT = 45  # so that the run ends inside a group of replicates
MATRIX = np.array([[0.6, 0.3, 0.1], [0.4, 0.4, 0.2], [0.3, 0.3, 0.4]])


def step(x, z, rho):
    return rho * x + z


class Holder:
    """A user's object that holds one of rarefit's."""

    def __init__(self, rho):
        self.chain = rf.AR1(rho)

    def step(self, x, z):
        return self.chain.rho * x + z


def held(rho):
    return rf.MarkovChain(rf.vectorized(Holder(rho).step), 0.0), rf.SumTail(5, above=4)


class Shifted(stats.rv_continuous):
    """The digest of that release did not see its list."""

    def __init__(self, means, **options):
        super().__init__(**options)
        self.means = means

    def _pdf(self, x):
        return np.exp(-0.5 * (x - self.means[0]) ** 2) / math.sqrt(2 * math.pi)

    def _cdf(self, x):
        return special.ndtr(x - self.means[0])

    def _ppf(self, q):
        return special.ndtri(q) + self.means[0]


def shifted(mean):
    return Shifted([mean]), rf.SumTail(10, above=30)


def queue(rate):
    return rf.mg1_waiting_time(rate, stats.gamma(2), above=20)


def erlang_wait(rate, time):
    """A phase-type tail, from the phase in which the rest of a service starts."""
    moves = np.array([[-1.0, 1.0], [rate, rate - 1]])
    return rate * linalg.expm(moves * time).sum()


HEAVY = stats.lomax(2), rf.SumTail(5, above=50)
STORED = {
    "MonteCarlo": (
        rf.MonteCarlo(rf.AR1(0.5), rf.SumTail(40, above=9)),
        exact.ar1_sum(0.5, 40).sf(9),
    ),
    "MultilevelSplitting": (
        rf.MultilevelSplitting(rf.MarkovChain(step, 0.0, args=(0.9,)), rf.Hitting(11, before=-1)),
        exact.hitting(lambda x: 0.9 * x, 1, -1, 11, 0.0),
    ),
    "CycleSplitting": (
        rf.CycleSplitting(rf.AR1(0.9), rf.StationaryTail(9)),
        exact.ar1_tail(0.9, 1, 9),
    ),
    "ConditionedIS": (
        rf.ConditionedIS(stats.gamma(2), rf.SumTail(10, above=60), scheme="tilt"),
        stats.gamma(20).sf(60),
    ),
    "ConditionalMC": (rf.ConditionalMC(*HEAVY), exact.sum_above(HEAVY[0], 5, 50)),
    "GibbsZeroVariance": (rf.GibbsZeroVariance(*HEAVY), exact.sum_above(HEAVY[0], 5, 50)),
    "RegenerativeLD": (
        rf.RegenerativeLD(rf.FiniteChain(MATRIX), rf.SumTail(20, above=30), scheme="cycles"),
        math.fsum(exact.finite_sum_law(MATRIX, [0, 1, 2], 0, 20)[31:]),
    ),
    "queue": (rf.ConditionedIS(*queue(0.3)), erlang_wait(0.3, 20)),
    "shifted": (rf.ConditionedIS(*shifted(1.0)), stats.norm(10, 10**0.5).sf(30)),
    "holder": (rf.MonteCarlo(*held(0.5)), exact.ar1_sum(0.5, 5).sf(4)),
}

# Converged in 0.1.0, at 0.38 times the answer.
OVERCONFIDENT = rf.CycleSplitting(rf.AR1(0.0), rf.StationaryTail(5.5), random_state=0)


def ladder(n, shock=0.0):
    """Up with probability 0.3, else down. From rung 1 a shock leads straight to the top."""
    matrix = 0.3 * np.eye(n, k=1) + 0.7 * np.eye(n, k=-1)
    matrix[0, 0], matrix[-1, -1] = 0.7, 0.3
    matrix[1, [0, -1]] += -shock, shock
    return matrix


def climb(matrix):
    """From rung 1 to the top before the foot, by the first-step equations."""
    chain, event = rf.FiniteChain(matrix, 1), rf.Hitting(len(matrix) - 1, before=0)
    answer = np.linalg.solve(np.eye(len(matrix) - 2) - matrix[1:-1, 1:-1], matrix[1:-1, -1])[0]
    return rf.MultilevelSplitting(chain, event, random_state=0), answer


def tenth(x, u):
    return x + 0.1 if u < 0.3 else x - 0.1


TENTHS = rf.MarkovChain(tenth, 0.1, noise="uniform"), rf.Hitting(1.0, before=0.0)
# All converged. The release was right on the first, missed the shock, and read 1.0 as 1.1.
FINISHED = {
    "ladder": climb(ladder(20)),
    "shock": climb(ladder(31, 1e-9)),
    "tenths": (rf.MultilevelSplitting(*TENTHS, random_state=0), (4 / 3) / ((7 / 3) ** 10 - 1)),
}


def write():
    for name, (estimator, _) in FINISHED.items():
        estimator.fit().estimate(checkpoint=FOLDER / f"{name}.checkpoint.json")
    OVERCONFIDENT.fit().estimate(checkpoint=FOLDER / "overconfident.checkpoint.json")
    for name, (estimator, _) in STORED.items():
        estimator.set_params(random_state=0).fit()
        result = estimator.estimate(
            n_replicates=COUNT, checkpoint=FOLDER / f"{name}.checkpoint.json"
        )
        (FOLDER / f"{name}.result.json").write_text(result.to_json())
