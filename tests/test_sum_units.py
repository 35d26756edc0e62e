"""A sum's probability does not change with its units, or with the order of labels."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
from rarefit._laws.adapters import Marginal
import exact
from own_laws import atoms, exponential
from problems import assert_right

LIGHT, HEAVY, GIBBS, PLAIN = rf.ConditionedIS, rf.ConditionalMC, rf.GibbsZeroVariance, rf.MonteCarlo
UNITS = st.floats(-12, 12).map(lambda power: 10**power)
few = settings(max_examples=3, deadline=None, derandomize=True, database=None)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def run(kind, model, event):
    return kind(model, event, random_state=0).fit().estimate(0.02)


def correlated(sds, mean=0.0):
    """SciPy takes a plain matrix in very mixed units for a singular one."""
    correlation = (1 + np.eye(len(sds))) / 2
    root = np.array(sds)[:, None] * np.linalg.cholesky(correlation)
    return stats.multivariate_normal(mean * np.array(sds), stats.Covariance.from_cholesky(root))


def tail(n, **options):
    return rf.SumTail(n, **options)


def geometric_ruin(u):
    """With exponential claims, ruin has the chance load x exp(-(1 - load) capital / mean)."""
    return rf.cramer_lundberg_ruin(1 / u, stats.gamma(1, scale=u), premium=2, capital=30 * u)


STEPS = exact.lattice_sum([0.6, 0, 0.3, 0, 0.1], 10)  # of ten steps of -1, 1 or 3, plus 10
ERLANG = stats.gamma(10)

# Each takes a unit, and gives the estimator, the model and the event.
SCALAR = {
    "closed form": (lambda u: (LIGHT, stats.expon(u, u), tail(10, above=50 * u)), ERLANG.sf(40)),
    "table": (lambda u: (LIGHT, stats.uniform(0, u), tail(10, below=u)), 1 / math.factorial(10)),
    "atoms": (
        lambda u: (LIGHT, atoms(u * np.array([-1, 1, 3]), [0.6, 0.3, 0.1]), tail(10, above=20 * u)),
        STEPS[31:].sum(),
    ),
    "atoms that cancel": (
        lambda u: (PLAIN, atoms(u * np.array([-1, 1, 3]), [0.6, 0.3, 0.1]), tail(10, above=0)),
        STEPS[11:].sum(),
    ),
    "heavy": (lambda u: (HEAVY, stats.lomax(2, 0, u), tail(5, above=50 * u)), 2.2925e-3),
    "gibbs": (lambda u: (GIBBS, stats.lomax(2, 0, u), tail(5, above=50 * u)), 2.2925e-3),
}
SLOW_SCALAR = {
    "new style": (
        lambda u: (LIGHT, stats.Uniform(a=0, b=u), tail(10, above=9 * u)),
        1 / math.factorial(10),
    ),
    "of": (
        lambda u: (LIGHT, stats.norm(0, u), tail(10, above=60 * u * u, of=lambda x: x * x)),
        stats.chi2(10).sf(60),
    ),
    "own density": (
        lambda u: (LIGHT, exponential("_pdf", "_cdf", unit=u), tail(10, above=40 * u)),
        ERLANG.sf(40),
    ),
    "own density, drawn": (
        lambda u: (PLAIN, exponential("_pdf", "_cdf", unit=u), tail(10, above=14 * u)),
        ERLANG.sf(14),
    ),
    "random n": (
        lambda u: (LIGHT, stats.expon(0, u), tail(stats.geom(0.5), above=40 * u)),
        math.exp(-20),
    ),
    "heavy table": (
        lambda u: (HEAVY, stats.cauchy(u, u), tail(5, above=5005 * u, below=-4995 * u)),
        2 * stats.cauchy.sf(1000),
    ),
    "stable": (
        lambda u: (HEAVY, stats.levy_stable(0.5, 1, 0, u), tail(5, above=1e8 * u)),
        stats.levy(scale=25).sf(1e8),
    ),
    "ruin": (lambda u: (LIGHT, *geometric_ruin(u)), math.exp(-15) / 2),
    "ties seen through outer": (
        lambda u: (
            LIGHT,
            stats.poisson(2),
            tail(10, above=40, of=lambda x: u * x, outer=lambda s: s / u),
        ),
        stats.poisson(20).sf(40),
    ),
    "ties of a difference": (
        lambda u: (
            LIGHT,
            [stats.poisson(2), stats.poisson(4)],
            tail(10, above=0, of=lambda x: u * x, outer=lambda s: s[0] - s[1]),
        ),
        stats.skellam(20, 40).sf(0),
    ),
    "ties along a chain": (
        lambda u: (
            PLAIN,
            rf.MarkovChain(lambda x, v: u if v < 0.5 else 0.0, 0.0, noise="uniform"),
            tail(21, above=0, outer=lambda s: s - 12 * u),
        ),
        stats.binom(20, 0.5).sf(12),
    ),
}


@pytest.mark.parametrize("name", [*SCALAR, *map(slow, SLOW_SCALAR)])
@few
@given(unit=UNITS)
@example(unit=1e-12)
@example(unit=0.1)
@example(unit=1e12)
def test_any_unit(name, unit):
    make, answer = (SCALAR | SLOW_SCALAR)[name]
    assert_right(run(*make(unit)), answer)


MIXED = {
    "one coordinate": (
        lambda u, v: (LIGHT, correlated([u, v]), tail(25, above=30 * v, of=lambda y: y[1])),
        stats.norm.sf(6),
    ),
    "drawn": (
        lambda u, v: (PLAIN, correlated([u, v], 1), tail(25, above=35 * v, of=lambda y: y[1])),
        stats.norm.sf(2),
    ),
    "both coordinates": (
        lambda u, v: (
            LIGHT,
            correlated([u, v]),
            tail(25, above=30, outer=lambda s: s[0] / u - s[1] / v),
        ),
        stats.norm.sf(6),
    ),
    "list": (
        lambda u, v: (
            LIGHT,
            [stats.expon(0, u), stats.expon(0, v)],
            tail(5, above=40, outer=lambda s: s[0] / u + s[1] / v),
        ),
        ERLANG.sf(40),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIXED)
@few
@example(first=1.0, second=1.0)
@given(first=UNITS, second=UNITS)
@example(first=1e12, second=1e-12)
@example(first=1e-12, second=1e12)
def test_mixed_units(name, first, second):
    make, answer = MIXED[name]
    assert_right(run(*make(first, second)), answer)


def test_a_covariance_in_mixed_units():
    event = tail(25, above=30e-5, of=lambda y: y[1])
    assert_right(rf.estimate(correlated([1e4, 1e-5]), event, random_state=0), stats.norm.sf(6))


@few
@given(units=st.lists(UNITS, min_size=3, max_size=3))
@example(units=[1e12, 1e-12, 1.0])
def test_paths_given_their_total(units):
    total = np.array([3.0, -2.0, 1.0])
    paths = (
        LIGHT(correlated(units), tail(4), random_state=0).sample(4000, total=total * units).paths
    )
    assert np.allclose(paths.sum(axis=1) / units, total)
    assert np.cov((paths[:, 0] / units).T) == pytest.approx(3 / 8 * (1 + np.eye(3)), abs=0.07)


@pytest.mark.parametrize("kind", [LIGHT, slow(HEAVY)])
def test_a_threshold_far_below_the_usual_terms_is_not_taken_for_0(kind):
    event = tail(1, below=1e-14, of=lambda x: math.exp(-x))
    assert_right(run(kind, stats.poisson(2), event), stats.poisson(2).sf(32))


@pytest.mark.slow
def test_a_curved_outer_is_not_given_the_slack_of_its_usual_values():
    event = tail(1, below=0, outer=lambda s: math.exp(-s) - 1e-14)
    assert_right(run(LIGHT, stats.poisson(2), event), stats.poisson(2).sf(32))


@pytest.mark.parametrize("unit", [1e-14, 1e-12, 1e12])
def test_draws_from_a_cdf_alone(unit):
    draws = Marginal("model", exponential("_cdf", unit=unit)).draw(20, np.random.default_rng(0))
    assert draws / unit == pytest.approx(-np.log1p(-np.random.default_rng(0).random(20)), rel=1e-8)


THREE = stats.multivariate_normal([0, 0, 0], np.diag([1.0, 4.0, 9.0]))


@given(order=st.permutations(range(3)))
@settings(few, max_examples=6)
def test_numbered_labels_are_honoured_in_any_order(order):
    values = pd.Series([0.5, -0.25, 0.1])
    walk = LIGHT(THREE, tail(4), random_state=0)
    paths = walk.sample(9, total=values[order]).paths
    assert np.array_equal(paths, walk.sample(9, total=list(values)).paths)
    assert np.allclose(paths.sum(axis=1), values)


def first_less_second(s):
    return s[0] - s[1]


@pytest.mark.slow
@given(order=st.permutations(range(3)))
@settings(few, max_examples=6)
def test_a_tilt_follows_its_labels(order):
    tilt, event = pd.Series([1.0, -1.0, 0.0]), tail(4, above=20, outer=first_less_second)
    walk = LIGHT(THREE, event, tilt=tilt[order], random_state=0).fit()
    assert list(walk.tilt_) == list(tilt)
    assert_right(walk.estimate(), stats.norm.sf(20**0.5))


@given(order=st.permutations("abc"))
@settings(few, max_examples=6)
def test_named_labels_are_never_dropped_in_silence(order):
    with pytest.warns(rf.AssumptionWarning, match="by position and not by label"):
        LIGHT(THREE, tail(4), random_state=0).sample(9, total=pd.Series([1, 2, 3], order))
    laws = {name: stats.norm() for name in order}
    for model in laws, pd.Series(laws):
        with pytest.raises(TypeError, match="Give the laws as a list"):
            rf.estimate(model, tail(4, above=9, outer=first_less_second))
