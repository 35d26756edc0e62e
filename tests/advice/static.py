"""Functions of a random vector, and Gibbs sampling of a chain."""

import os
import time
import warnings

import numpy as np
from scipy import stats

import rarefit as rf
from . import Case

Z = stats.norm()
PAIR, TOTAL = [Z, Z], rf.Exceedance(4, of=np.sum)
RESERVE = rf.MarkovChain(lambda x, z: x + np.exp(z) - 2, 0.0)
WALK = rf.MarkovChain(lambda x, z: x + z, 0.0)


def run(model=PAIR, event=TOTAL, **tuning):
    return lambda: rf.SubsetSimulation(model, event, random_state=0, **tuning).fit().estimate(0.2)


def joint(size=2, **options):
    return run(rf.Joint([Z] * size, **options))


def bound(model):
    return lambda: rf.SubsetSimulation(model, TOTAL)._bind()


def gibbs(chain, event, **tuning):
    return rf.GibbsZeroVariance(chain, event, random_state=0, **tuning)


def slowly(max_fit_time):
    def model(x):
        time.sleep(2e-4 * bool(os.getpid()))
        return x.sum()

    def call():
        with warnings.catch_warnings(action="ignore", category=rf.PerformanceWarning):
            run(event=rf.Exceedance(2, of=model), max_fit_time=max_fit_time)()

    return call


class Leaky(stats.rv_discrete):
    def _pmf(self, k):
        return (1 - 1e-6) * 0.5 ** (k + 1)

    def _ppf(self, q):
        return 0 * q


CASES = [
    Case("must be one number for all pairs", joint(correlation=np.eye(3)), joint(correlation=0.3)),
    Case("correlation, for all pairs of", joint(3, correlation=-0.6), joint(3, correlation=-0.4)),
    Case(
        "correlation may join up to",
        bound(rf.Joint([Z] * 2001, correlation=-1e-4)),
        bound(rf.Joint([Z] * 2001, correlation=1e-4)),
    ),
    Case(
        "must have 1 on its diagonal",
        joint(correlation=[[4, 1], [1, 1]]),
        joint(correlation=[[1, 0.5], [0.5, 1]]),
    ),
    Case(
        "correlation must be symmetric",
        joint(correlation=[[1, 0.5], [0, 1]]),
        joint(correlation=[[1, 0.5], [0.5, 1]]),
    ),
    Case(
        "correlation has the eigenvalue",
        joint(3, correlation=[[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]),
        joint(3, correlation=[[1, 0.9, 0.8], [0.9, 1, 0.9], [0.8, 0.9, 1]]),
    ),
    Case("df must be at least 1", joint(df=0), joint(df=3)),
    Case(
        "that could be listed leave out",
        run([Leaky(b=60), Z]),
        run([stats.geom(0.5, loc=-1), Z]),
    ),
    Case("one for each input, such as", run([Z, 3.0]), run()),
    Case(" may have up to ", bound([Z] * 10_001), bound([Z] * 9999 + [stats.norm(0, 2**0.5)])),
    Case(
        "For a predicate that is true on failure",
        run(event=rf.Exceedance(lambda x: x[0] > 3)),
        run(event=rf.Exceedance(0.5, of=lambda x: x[0] > 3)),
    ),
    Case("so Exceedance needs `of`", run(event=rf.Exceedance(4)), run()),
    Case(
        "An Exceedance is of one draw",
        lambda: rf.estimate(rf.Joint(PAIR), rf.SumTail(1, above=4)),
        lambda: rf.estimate(rf.Joint(PAIR), TOTAL, random_state=0),
    ),
    Case(
        "No failure was found, so none",
        lambda: rf.SubsetSimulation(stats.uniform(), rf.Exceedance(2, of=abs)).sample(5),
        lambda: rf.SubsetSimulation(stats.uniform(), rf.Exceedance(0.9, of=abs)).sample(5),
    ),
    Case("levels are for scheme='subset'", run(scheme="mixture", levels=2), run(levels=2)),
    Case(" values of `of` that ", run(levels=[3, 2]), run(levels=[2, 3])),
    Case("The pilot needs ", slowly(0.3), slowly(30), slow=True),
    Case(
        "reference='threshold' is for a SumTail",
        gibbs(RESERVE, rf.Hitting(50, horizon=3), reference="threshold").fit,
        gibbs(RESERVE, rf.Hitting(50, horizon=3)).fit,
    ),
    Case(
        "needs a chain with normal or uniform noise",
        gibbs(WALK, rf.Hitting(9, before=-1)).fit,
        rf.MultilevelSplitting(WALK, rf.Hitting(9, before=-1), random_state=0).fit,
    ),
    Case(
        "No noise was found that takes the chain",
        gibbs(
            rf.MarkovChain(lambda x, u: x + u, 0.0, noise="uniform"), rf.Hitting(4, horizon=3)
        ).fit,
        gibbs(
            rf.MarkovChain(lambda x, u: x + u, 0.0, noise="uniform"), rf.Hitting(2, horizon=3)
        ).fit,
    ),
    Case(
        "so no reference density fits it",
        gibbs(WALK, rf.Hitting(40, horizon=16)).fit,
        lambda: gibbs(WALK, rf.Hitting(40, horizon=16)).sample(5),
    ),
    Case(
        "The chain cannot get there",
        lambda: gibbs(RESERVE, rf.Hitting(50, horizon=0)).sample(5),
        lambda: gibbs(RESERVE, rf.Hitting(50, horizon=3)).sample(5),
    ),
]
