"""Timed models, and the mean time to a level."""

import numpy as np
from scipy import stats

import rarefit as rf
from . import Case

SOON, SUM = rf.Hitting(1.5, horizon=6), rf.SumTail(10, above=5)


def step(x, z, t):
    return 0.5 * x + z + np.sin(t) / 10


def model(**options):
    return rf.MarkovChain(step, 0.0, **{"timed": True} | options)


def run(chain, event=SOON, method=rf.MonteCarlo, **options):
    return lambda: method(chain, event, random_state=0, **options).fit().estimate(0.2)


def forced(dt):
    return run(rf.SDE(lambda x, t: np.sin(t) - x, 1.0, 0.0, dt=dt, period=2 * np.pi))


def scaled(fn):
    return run(rf.MarkovChain(fn, 0.0, timed=True, args=(0.5,)))


def mean_time(chain, level):
    return lambda: rf.mean_hitting_time(chain, level, rtol=0.2, random_state=0)


CASES = [
    Case("timed must be True or False", run(model(timed="yes")), run(model())),
    Case("Take dt = period / ", forced(0.5), forced(2 * np.pi / 13)),
    Case(
        " receives the time. ",
        scaled(lambda x, z, rho, t: rho * x + z + t),
        scaled(lambda x, z, t, rho: rho * x + z + t),
    ),
    Case(
        "has a stationary law only if it repeats",
        run(model(), rf.StationaryTail(1)),
        run(model(period=44), rf.StationaryTail(1)),
    ),
    Case(
        "cannot be given for a timed model",
        run(model(), SUM, rf.RegenerativeLD, regeneration=0.0),
        run(model(), SUM, rf.RegenerativeLD),
        slow=True,
    ),
    Case(
        "or estimate the event with the default tuning",
        run(model(), SUM, rf.RegenerativeLD, scheme="cycles"),
        run(model(), SUM, rf.RegenerativeLD),
        slow=True,
    ),
    Case(
        "A timed model has no quasi-stationary law",
        lambda: rf.QuasiStationary(model(), inside=(-1, 1)).fit(),
        run(model(), rf.Survival(3, inside=(-1, 1))),
    ),
    Case(
        "model must be a chain: a MarkovChain", mean_time(stats.norm(), 2), mean_time(rf.AR1(0), 2)
    ),
    Case(
        "has no cycles to split", mean_time(model(), 9), mean_time(model(period=44), 9), slow=True
    ),
]
