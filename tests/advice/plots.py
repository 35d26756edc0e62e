"""rarefit.plot."""

import sys
import warnings
from unittest import mock

from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import rarefit as rf
from advice import Case
from problems import HIT_4, OU

UNIFORM = rf.ConditionedIS(stats.uniform(), rf.SumTail(3, above=2), random_state=0)
PLAIN = rf.MonteCarlo(stats.norm(), rf.SumTail(1, above=5), random_state=0)
PAIR = rf.MultilevelSplitting(
    rf.SDE(lambda x: -x, 1.0, (1, 0), dt=0.1), rf.Hitting(3, before=0), random_state=0
)


def draw(name, *args):
    return getattr(rf.plot, name)(*args, ax=Figure().subplots())


def plain(count):
    with warnings.catch_warnings(action="ignore", category=rf.ConvergenceWarning):
        return PLAIN.fit().estimate(n_replicates=count)


def without_matplotlib():
    with mock.patch.dict(sys.modules, {"matplotlib": None}):
        rf.plot.trace([1, 2])


CASES = [
    Case(
        "result must be an Estimate",
        lambda: draw("convergence", 0.1),
        lambda: draw("convergence", UNIFORM.fit().estimate()),
    ),
    Case(
        "result has no hit",
        lambda: draw("convergence", plain(2)),
        lambda: draw("convergence", plain(500)),
        slow=True,
    ),
    Case(
        "in its diagnostics to plot",
        lambda: draw("levels", UNIFORM.fit().estimate()),
        lambda: draw(
            "levels", rf.MultilevelSplitting(OU, HIT_4, random_state=0).fit().estimate(0.3)
        ),
        slow=True,
    ),
    Case(
        "curve must be what tail_curve returns",
        lambda: draw("tail_curve", UNIFORM),
        lambda: draw("tail_curve", UNIFORM.fit().tail_curve([2])),
    ),
    Case(
        "curve has no probability above 0",
        lambda: draw("tail_curve", UNIFORM.fit().tail_curve([4])),
        lambda: draw("tail_curve", UNIFORM.fit().tail_curve([2, 4])),
    ),
    Case(
        "sample must be what an estimator's sample",
        lambda: draw("paths", UNIFORM),
        lambda: draw("paths", UNIFORM.fit().sample(3)),
    ),
    Case(
        "draws must be what a sampler's sample",
        lambda: draw("trace", []),
        lambda: draw("trace", [[[0.1], [0.2]]]),
    ),
    Case(
        "coordinates must be two whole numbers",
        lambda: rf.plot.committor(PAIR.fit(), coordinates=(0, 2)),
        lambda: draw("committor", PAIR.fit()),
        slow=True,
    ),
    Case(
        "for this plot", lambda: rf.plot.trace([1, 2], ax=Figure()), lambda: draw("trace", [1, 2])
    ),
    Case(
        "rarefit.plot needs Matplotlib",
        without_matplotlib,
        lambda: pyplot.close(rf.plot.trace([1, 2]).figure),
    ),
]
