"""GibbsZeroVariance: its estimates, its honesty and its samples."""

import math

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
import exact
from problems import HEAVY, assert_right, square

ORIGINAL = {"reference": "max", "scan": "random"}


def gibbs(model, event, **options):
    return rf.GibbsZeroVariance(model, event, random_state=0, **options)


def assert_share(hits, chance):
    assert abs(np.mean(hits) - chance) < 4 * math.sqrt(chance * (1 - chance) / len(hits))


@pytest.mark.parametrize("options", [{}, ORIGINAL], ids=["default", "original"])
@pytest.mark.parametrize("name", HEAVY)
def test_reference_problems(name, options):
    model, event, answer = HEAVY[name]
    result = gibbs(model, event, **options).fit().estimate(0.01)
    assert_right(result, answer, 0.01)
    assert 1 <= result.diagnostics["r_hat"] < 1.1


def test_the_original_estimator_is_the_maximums_tail_over_its_share():
    model, event, _ = HEAVY["lomax_5"]
    result = gibbs(model, event, **ORIGINAL, burn_in=50).fit().estimate()
    tail = 1 - model.cdf(50) ** 5
    assert result.value == pytest.approx(tail / result.diagnostics["share_max_above"], rel=1e-9)
    assert result.diagnostics["burn_in"] == 50


def test_the_error_bar_holds_when_every_sweep_has_its_maximum_above():
    result = gibbs(stats.lomax(2), rf.SumTail(10, above=1e10), **ORIGINAL).fit().estimate()
    assert result.diagnostics["share_max_above"] == 1
    assert_right(result, 10 * (1e10 - 8) ** -2.0, 1e-6)


@pytest.mark.parametrize(
    ("law", "event", "answer"),
    [
        (stats.cauchy(), rf.SumTail(10, above=300), stats.cauchy.sf(30)),
        (stats.cauchy(), rf.SumTail(10, below=-300), stats.cauchy.sf(30)),
        (
            stats.cauchy(),
            rf.SumTail(stats.poisson(3), above=40),
            sum(stats.poisson.pmf(n, 3) * stats.cauchy.sf(40 / n) for n in range(1, 40)),
        ),
        (
            stats.zipf(3),
            rf.SumTail(4, above=30),
            1 - exact.lattice_sum(stats.zipf(3).pmf(range(31)), 4)[:31].sum(),
        ),
        (
            stats.burr12(2, 1),
            rf.SumTail(stats.poisson(0.5), above=50),
            exact.sum_above(stats.burr12(2, 1), stats.poisson(0.5), 50),
        ),
    ],
)
def test_negative_whole_and_tabulated_steps(law, event, answer):
    assert_right(gibbs(law, event).fit().estimate(0.003), answer, 0.003)


@pytest.mark.parametrize(
    ("law", "n", "b"),
    [(stats.lognorm(0.25), 10, 16), (stats.weibull_min(0.9), 10, 50), (stats.expon(), 30, 70)],
)
def test_without_one_big_jump_it_is_flagged(law, n, b):
    with pytest.warns(rf.ConvergenceWarning, match="ConditionalMC"):
        assert not gibbs(law, rf.SumTail(n, above=b)).fit().estimate().converged


@pytest.mark.parametrize(
    ("law", "n", "b"),
    [(stats.lomax(2), 5, 50), (stats.lognorm(0.25), 10, 16), (stats.lomax(2), 1, 9)],
)
def test_samples_have_the_conditional_law(law, n, b):
    steps = gibbs(law, rf.SumTail(n, above=b)).sample(20_000)
    assert steps.shape == (20_000, n)
    assert (steps.sum(axis=1) > b).all()
    chance = exact.sum_above(law, n, b)
    assert_share(steps.sum(axis=1) > 1.02 * b, exact.sum_above(law, n, 1.02 * b) / chance)
    assert_share(steps.argmax(axis=1) == 0, 1 / n - 1e-12)
    if law.dist.name == "lomax" and n > 1:
        assert_share(steps.max(axis=1) > b, (1 - law.cdf(b) ** n) / chance)


def test_samples_of_a_random_count():
    law, count = stats.lomax(2), stats.poisson(1.5)
    paths = gibbs(law, rf.SumTail(count, above=20)).sample(20_000)
    assert min(path.sum() for path in paths) > 20
    for n in (1, 2, 5):
        chance = count.pmf(n) * exact.sum_above(law, n, 20) / exact.sum_above(law, count, 20)
        assert_share([len(path) == n for path in paths], chance)


def test_samples_are_steps_and_not_their_terms():
    steps = gibbs(stats.t(3, loc=0.0), rf.SumTail(3, above=400, of=square)).sample(5000)
    assert ((steps**2).sum(axis=1) > 400).all()
    assert_share(steps.sum(axis=1) > 0, 0.5)
    lower = gibbs(stats.cauchy(), rf.SumTail(3, below=-30)).sample(5000).sum(axis=1)
    assert lower.max() < -30
    assert_share(lower < -90, stats.cauchy.sf(30) / stats.cauchy.sf(10))
    whole = gibbs(stats.zipf(2), rf.SumTail(3, above=1e6)).sample(500)
    assert (whole % 1 == 0).all()
    assert whole.sum(axis=1).min() > 1e6


def test_threads_change_no_bit():
    model, event, _ = HEAVY["lomax_geometric"]
    assert gibbs(model, event).fit().estimate() == gibbs(model, event, n_jobs=2).fit().estimate()


@pytest.mark.parametrize(
    ("model", "event", "options", "message"),
    [
        (stats.t(3), rf.SumTail(5, above=50), {"reference": "max"}, "can be negative"),
        (stats.lomax(2), rf.SumTail(5, below=0.1), {}, "bounded"),
        (stats.zipf(2), rf.SumTail(4, above=39, of=lambda x: min(x, 10)), {}, "bounded"),
        (stats.t(3), rf.SumTail(5, above=50, below=-50), {}, "one finite threshold"),
        (stats.t(3), rf.SumTail(stats.poisson(2), above=-1), {}, "empty sum"),
        (stats.t(3), rf.SumTail(5, above=50), {"scan": "zigzag"}, "scan must be one of"),
        (stats.t(3), rf.SumTail(5, above=50), {"burn_in": -1}, "burn_in must be"),
    ],
)
def test_refusals(model, event, options, message):
    with pytest.raises(ValueError, match=message):
        gibbs(model, event, **options).fit()


def test_sample_refuses():
    with pytest.raises(ValueError, match="cannot occur"):
        gibbs(stats.lomax(2), rf.SumTail(5, below=-1)).sample(10)
    with pytest.raises(ValueError, match="batches"):
        gibbs(stats.lomax(2), rf.SumTail(500, above=1e4)).sample(10**7)
