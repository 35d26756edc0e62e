"""SciPy laws, sums of independent steps, their three estimators, and the queues."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import rarefit as rf
from advice import Case
from own_laws import atoms, exponential

NORMAL, EXPON, LOMAX, COIN = stats.norm(), stats.expon(), stats.lomax(2), stats.bernoulli(0.5)
PLANE, LINE = (stats.multivariate_normal([0, 0], [[1, r], [r, 1]], True) for r in (0, 1))
LABELLED = pd.Series({"strength": stats.norm(9), "load": NORMAL})
BEAM = [stats.lognorm(0.1, scale=300), stats.norm(239, 16)]
WIDE = stats.randint(0, 10**6)


def made(kind, model=EXPON, n=5, *, above=12, below=None, of=None, outer=None, **tuning):
    event = rf.SumTail(n, above=above, below=below, of=of, outer=outer)
    return kind(model, event, random_state=0, **tuning)


def served(kind, *args, **options):
    assert made(kind, *args, **options).fit().estimate(0.1).converged


def chosen(*args, **options):
    assert made(rf.estimate, *args, **options).converged


light, heavy = partial(served, rf.ConditionedIS), partial(served, rf.ConditionalMC)
plain = partial(served, rf.MonteCarlo)
walk, chains = partial(made, rf.ConditionedIS), partial(made, rf.GibbsZeroVariance)


def gibbs(model=LOMAX, n=5, above=200, **options):
    served(rf.GibbsZeroVariance, model, n, above=above, **options)


def queue(rate=0.5, service=EXPON):
    assert rf.estimate(*rf.mg1_waiting_time(rate, service, above=20), random_state=0).converged


def difference(x):
    return x[0] - x[1]


def product(x):
    return x[0] * x[1] * x[2] * x[3]


def total(x):
    return x.sum()


def ripple(x):
    return math.sin(3000 * x)


def positive(x):
    return max(x, 0.0)


def halving(mass):
    """A count of 1, 2, ... whose chances halve, and sum to `mass`."""

    class Halving(stats.rv_discrete):
        def _pmf(self, k):
            return mass * 0.5**k

        def _cdf(self, k):
            return 1 - 0.5**k

    return Halving(a=1)


class Uneven(stats.rv_discrete):
    """Uniform on the multiples of 7 below 2,100,000."""

    def _pmf(self, k):
        return (k % 7 == 0) / 300_000

    def _cdf(self, k):
        return (k // 7 + 1) / 300_000


LAWS = [
    Case(
        "needs a flat list of at most",
        lambda: light(stats.poisson_binom([0.5, 0.5, 50])),
        lambda: light(stats.poisson_binom([0.5, 0.5, 0.5])),
    ),
    Case(
        "is not a parameter of this model, which has",
        lambda: walk().set_params(model__mean=2),
        lambda: walk().set_params(model__scale=2).fit(),
    ),
    Case("needs its shape parameters", lambda: light(stats.gamma), lambda: light(stats.gamma(2))),
    Case(
        "has array parameters; for a vector, give a list",
        lambda: light(stats.norm([0, 1]), outer=difference),
        lambda: light([NORMAL, stats.norm(1)], outer=difference),
        slow=True,
    ),
    Case(
        "a scale must be above 0", lambda: light(stats.norm(0, -1)), lambda: light(stats.norm(0, 1))
    ),
    Case(
        "model, as a list, must hold SciPy distributions",
        lambda: light([NORMAL, 3], outer=difference),
        lambda: light([NORMAL, atoms([3], [1])], outer=difference),
    ),
    Case(
        "Give the laws as a list",
        lambda: light(LABELLED, 1, above=None, below=0, outer=difference),
        lambda: light(
            [LABELLED[key] for key in ["strength", "load"]],
            1,
            above=None,
            below=0,
            outer=difference,
        ),
    ),
    Case(
        "Give it a variance above 0",
        lambda: light(stats.multivariate_normal([0, 0], np.zeros((2, 2)), True), outer=difference),
        lambda: light(stats.multivariate_normal([0, 0], np.diag([1, 0]), True), outer=difference),
    ),
    Case(
        "needs a `_cdf`, or else a spread near 1",
        lambda: light(exponential("_pdf", unit=1e-6), above=12e-6),
        lambda: (
            light(exponential("_pdf", "_cdf", unit=1e-6), above=12e-6),
            light(exponential("_pdf")(scale=1e-6), above=12e-6),
        ),
        slow=True,
    ),
    Case(
        "needs a `_pdf`, or for extreme tails a `_logpdf`",
        lambda: light(exponential("_cdf"), above=60),
        lambda: light(exponential("_cdf", "_pdf"), above=60),
        slow=True,
    ),
    Case(
        "pdf and its support",
        lambda: light(exponential("_pdf", "_cdf", mass=2)),
        lambda: light(exponential("_pdf", "_cdf")),
    ),
    Case(
        "for vonmises, give",
        lambda: light(stats.vonmises(1), above=5),
        lambda: (light(stats.vonmises_line(1), above=5), plain(stats.vonmises(1), above=5)),
        slow=True,
    ),
    Case(
        "shift it and the threshold towards 0",
        lambda: light(stats.logistic(1e18), above=5e18 + 1e4),
        lambda: light(stats.logistic(), above=20),
    ),
    Case(
        "in its place, or rarefit.estimate",
        lambda: light(WIDE, above=4.5e6),
        lambda: (light(stats.uniform(0, 1e6), above=4.5e6), chosen(WIDE, above=4.5e6)),
        slow=True,
    ),
    Case(
        "central values, use a continuous law",
        lambda: heavy(Uneven(a=0, b=2_099_999), above=9e6),
        lambda: heavy(stats.uniform(0, 2.1e6), above=9e6),
        slow=True,
    ),
    Case(
        "of rises and falls too often",
        lambda: heavy(NORMAL, above=3, of=ripple),
        lambda: (heavy(stats.arcsine(-1, 2), above=3), plain(NORMAL, above=3, of=ripple)),
        slow=True,
    ),
]

EVENTS = [
    Case("SumTail needs `outer`", lambda: light(PLANE), lambda: light(PLANE, of=difference)),
    Case("SumTail needs `above`, `below` or both", lambda: light(above=None), light),
    Case(
        "in one flat array",
        lambda: plain(PLANE, above=3, of=lambda x: np.outer(x, x), outer=lambda s: s[0, 1]),
        lambda: plain(PLANE, above=3, of=lambda x: x[0] * x, outer=lambda s: s[1]),
        slow=True,
    ),
    Case(
        "must be discrete and on 0, 1, 2", lambda: light(n=EXPON), lambda: light(n=stats.poisson(1))
    ),
    Case(
        "Count blocks of steps instead",
        lambda: light(NORMAL, stats.poisson(2e6), above=5000),
        lambda: light(stats.norm(0, 100), stats.poisson(200), above=5000),
    ),
    Case(
        "A sum is NaN",
        lambda: plain(NORMAL, of=lambda x: math.copysign(math.inf, x)),
        lambda: plain(NORMAL, of=lambda x: min(max(math.copysign(math.inf, x), -9.0), 9.0)),
    ),
    Case(
        "The mass function of n sums to",
        lambda: heavy(LOMAX, halving(2)),
        lambda: heavy(LOMAX, halving(1)),
    ),
]

LIGHT_TAILS = [
    Case("ConditionedIS cannot serve", lambda: light(LOMAX), lambda: heavy(LOMAX)),
    Case(
        "Use ConditionalMC, the estimator for heavy tails",
        lambda: light(n=stats.zipf(4)),
        lambda: heavy(n=stats.zipf(4)),
        slow=True,
    ),
    Case(
        "only MonteCarlo can",
        lambda: light([LOMAX, NORMAL], outer=difference),
        lambda: plain([LOMAX, NORMAL], outer=difference),
    ),
    Case(
        "`of` couples",
        lambda: light([NORMAL] * 4, above=3, of=product),
        lambda: plain([NORMAL] * 4, above=3, of=product),
    ),
    Case(
        "or give the law of `of` as the model",
        lambda: light([NORMAL] * 36, of=total),
        lambda: (plain([NORMAL] * 36, of=total), light(stats.norm(0, 6))),
        slow=True,
    ),
    Case("Use a weaker one, or 'auto'", lambda: light(tilt=2), lambda: light(tilt=0.5)),
    Case("A value for ", lambda: light(tilt=0.5, scheme="retilt"), lambda: light(tilt=0.5)),
    Case("tilt must have the sum's shape", lambda: light(tilt=[0.5, 0.5]), lambda: light(tilt=0.5)),
    Case(
        "read by position and not by label",
        lambda: light(PLANE, outer=difference, tilt=pd.Series({"a": 1.2, "b": -1.2})),
        lambda: light(PLANE, outer=difference, tilt=list(pd.Series({"a": 1.2, "b": -1.2}))),
    ),
    Case(
        "needs scalar steps, a scalar `of`, a fixed n",
        lambda: light(n=stats.poisson(3), scheme="retilt"),
        lambda: light(n=stats.poisson(3)),
    ),
    Case(
        "The long-run density serves n up to",
        lambda: light(n=3000, above=3300, k=5),
        lambda: light(n=3000, above=3300),
    ),
    Case(
        "give SumTail a whole n",
        lambda: walk(n=stats.poisson(3)).sample(99),
        lambda: walk(n=3).sample(99),
    ),
    Case(
        "no path can be drawn given it",
        lambda: walk(COIN).sample(99),
        lambda: walk(COIN, above=3).sample(99),
    ),
    Case(
        "so it has no dominating point",
        lambda: walk(COIN).relative_error_curve(),
        lambda: walk(COIN, above=3).relative_error_curve(),
    ),
    Case(
        "total must have the sum's shape",
        lambda: walk(PLANE).sample(99, total=1),
        lambda: walk(PLANE).sample(99, total=[1, 1]),
    ),
    Case(
        "statistic must return one number a path",
        lambda: walk().conditional_mean(np.sort, 9, n_paths=99),
        lambda: walk().conditional_mean(np.max, 9, n_paths=99),
    ),
    Case(
        "Leave `of` out, or reduce the step",
        lambda: walk(PLANE, of=difference).sample(99, total=1),
        lambda: (
            walk(PLANE).sample(99, total=[1, 0]),
            walk(stats.norm(0, 2**0.5)).sample(99, total=1),
        ),
    ),
    Case(
        "it lies off the plane",
        lambda: walk(LINE).sample(99, total=[1, 2]),
        lambda: walk(LINE).sample(99, total=[2, 2]),
    ),
    Case(
        "steps sum to between",
        lambda: walk().sample(99, total=-1),
        lambda: walk().sample(99, total=1),
    ),
    Case(
        "could be drawn. Check that it can occur",
        lambda: walk(COIN).sample(99, total=2.5),
        lambda: walk(COIN).sample(99, total=2),
        slow=True,
    ),
    Case(
        "Leave total out, and give the event a threshold",
        lambda: walk(NORMAL, of=positive).sample(99, total=6),
        lambda: walk(NORMAL, of=positive, above=6).sample(99),
        slow=True,
    ),
]

HEAVY_TAILS = [
    Case(
        "Move `outer` into the thresholds",
        lambda: heavy(LOMAX, above=9, outer=math.sqrt),
        lambda: heavy(LOMAX, above=81),
    ),
    Case(
        "use rarefit.estimate, which picks a",
        lambda: heavy(BEAM, 1, above=None, below=0, outer=difference),
        lambda: chosen(BEAM, 1, above=None, below=0, outer=difference),
        slow=True,
    ),
    Case(
        "With an `of`, thresholds must be within",
        lambda: heavy(LOMAX, above=1e63, of=lambda x: 1e61 * x),
        lambda: heavy(LOMAX, above=100, of=lambda x: x),
        slow=True,
    ),
    Case(
        "Leave reference 'auto'",
        lambda: gibbs(stats.t(2), reference="max"),
        lambda: gibbs(stats.t(2)),
        slow=True,
    ),
    Case(
        "The terms are bounded on the side of the event",
        lambda: gibbs(stats.uniform(), above=4),
        lambda: heavy(stats.uniform(), above=4),
    ),
    Case(
        "Take `above` and `below` in turn, or use ConditionalMC",
        lambda: gibbs(stats.t(2), below=-200),
        lambda: (
            gibbs(stats.t(2), above=None, below=-200),
            heavy(stats.t(2), above=200, below=-200),
        ),
        slow=True,
    ),
    Case(
        "the empty sum is in the event",
        lambda: gibbs(n=stats.poisson(9), above=None, below=1),
        lambda: heavy(LOMAX, stats.poisson(9), above=None, below=1),
        slow=True,
    ),
    Case(
        "no chain can start inside it",
        lambda: chains(COIN).sample(9),
        lambda: chains(COIN, above=3).sample(9),
    ),
    Case(
        "within rounding of the threshold, so they cannot be drawn",
        lambda: chains(stats.lomax(2, loc=1e18), above=5e18).sample(200),
        lambda: chains(LOMAX, above=1).sample(200),
    ),
]

QUEUES = [
    Case(
        "must be a SciPy distribution, such as",
        lambda: queue(service=1.0),
        lambda: queue(service=stats.lomax(2.5)),
    ),
    Case(
        "Truncate it at 0",
        lambda: queue(service=NORMAL),
        lambda: queue(service=stats.truncnorm(0, np.inf)),
    ),
    Case(
        "Use a law with a lighter tail",
        lambda: queue(0.1, stats.pareto(1)),
        lambda: queue(0.1, stats.pareto(2)),
    ),
    Case("Lower the rate", lambda: queue(1.0), queue),
    Case("below the least, 1e-12", lambda: queue(1e-13), lambda: queue(1e-4)),
    Case(
        "With no margin, ruin is certain",
        lambda: rf.cramer_lundberg_ruin(1, EXPON, premium=1, capital=9),
        lambda: rf.cramer_lundberg_ruin(1, EXPON, premium=1.1, capital=9),
    ),
]

CASES = LAWS + EVENTS + LIGHT_TAILS + HEAVY_TAILS + QUEUES
