"""The long-run density, conditioned paths and the Rao-Blackwell step, against exact laws."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import rarefit as rf
from rarefit import SumTail
from rarefit._laws.tilted import Gamma, Normal
from rarefit.estimators.light_tails.policy import long_run_parameters
from problems import SUMS, radius, square


def sampler(model, event, **params):
    return rf.ConditionedIS(model, event, random_state=0, **params)


def assert_mean(values, drawn, answer, within):
    weights = np.exp(drawn.log_weights)
    assert weights.sum() == pytest.approx(1)
    mean = weights @ values
    assert abs(mean - answer) < 4 * np.linalg.norm(weights * (values - mean)) < within


def distance_of_g(law, step, conditional, m, r, span):
    """The total variation between g and the exact law of the first of r steps with mean m."""
    theta = law.tilt_for(m)
    alpha, beta = long_run_parameters(theta, law.cumulants(theta), r)
    y = np.linspace(*span, 200_001)
    g = np.exp(step.logpdf(y) + beta * y - (y - m) ** 2 / (2 * alpha))
    return integrate.simpson(np.abs(g / integrate.simpson(g, x=y) - conditional.pdf(y)), x=y) / 2


@pytest.mark.parametrize("r", [2, 10, 100])
def test_g_is_the_conditional_law_of_normal_steps(r):
    conditional = stats.norm(3, 2 * math.sqrt(1 - 1 / r))
    assert distance_of_g(Normal(0.5, 2), stats.norm(0.5, 2), conditional, 3, r, (-20, 26)) < 1e-12


@pytest.mark.parametrize(("r", "distance"), [(100, 3.7e-5), (10, 3.5e-3)])
def test_g_is_close_to_the_conditional_law_of_exponential_steps(r, distance):
    conditional = stats.beta(1, r - 1, scale=1.7 * r)
    found = distance_of_g(Gamma(1, 1, 0), stats.expon(), conditional, 1.7, r, (1e-12, 80))
    assert found == pytest.approx(distance, rel=0.03)


def test_the_relative_error_curve_and_the_k_that_it_picks():
    normal, exponential = (sampler(*SUMS[name][:2]) for name in ("normal_100", "expon_100"))
    assert normal.relative_error_curve().max() < 0.01
    curve = exponential.relative_error_curve()
    assert curve.shape == (100,)
    assert curve[1] == pytest.approx(2 * 3.7e-5, rel=0.6)  # twice the total variation
    assert curve[1] < curve[50] < curve[85] < 0.05 < curve[98]
    assert normal.set_params(scheme="long_run").fit().k_ == 99
    assert 85 <= exponential.set_params(scheme="long_run").fit().k_ < 98


@pytest.mark.parametrize("k", [0, 50, 98])
def test_the_mixture_weight_is_right_for_any_k(k):
    model, event, answer = SUMS["expon_100"]
    result = sampler(model, event, k=k).fit().estimate(0.015)
    assert result.converged
    assert abs(result.value - answer) < 4 * result.std_error


def test_a_normal_bridge_needs_no_weights():
    drawn = sampler(stats.norm(1, 2), SumTail(10)).sample(20_000, total=-30)
    assert np.ptp(drawn.log_weights) == 0
    np.testing.assert_allclose(drawn.paths.sum(axis=1), -30)
    np.testing.assert_allclose(np.cov(drawn.paths.T), 4 * (np.eye(10) - 0.1), atol=0.2)
    np.testing.assert_allclose(drawn.paths.mean(axis=0), -3, atol=0.07)


@pytest.mark.parametrize("law", [stats.expon(), stats.weibull_min(1)], ids=["closed", "table"])
@pytest.mark.parametrize("n", [2, 5, 60])
def test_exponential_steps_given_their_sum_are_spacings(n, law):
    drawn = sampler(law, SumTail(n)).sample(20_000, total=3 * n)
    assert drawn.paths.shape == (20_000, n)
    assert drawn.paths.min() > 0
    np.testing.assert_allclose(drawn.paths.sum(axis=1), 3 * n)
    largest = 3 * sum(1 / np.arange(1, n + 1))
    assert_mean(drawn.paths.max(axis=1), drawn, largest, 0.02 * largest)
    for column in (0, -1):
        assert_mean(drawn.paths[:, column] > 4, drawn, (1 - 4 / (3 * n)) ** (n - 1), 0.02)
    assert drawn.effective_size > 10_000


def test_a_density_with_a_pole_is_exact_or_flagged():
    drawn = sampler(stats.gamma(0.1, loc=1), SumTail(10)).sample(20_000, total=15)
    assert_mean(drawn.paths[:, -1] < 1.001, drawn, stats.beta.cdf(0.0002, 0.1, 0.9), 0.02)
    with pytest.warns(UserWarning, match="strong pole|carry the weight") as caught:
        sampler(stats.beta(0.1, 2), SumTail(10)).sample(100, total=2)
    assert "strong pole" in str(caught[0].message)


def test_poisson_steps_given_their_sum_are_multinomial():
    drawn = sampler(stats.poisson(2), SumTail(12)).sample(20_000, total=7)
    assert (drawn.paths.sum(axis=1) == 7).all()
    for column in (0, -1):
        assert_mean(drawn.paths[:, column] == 0, drawn, (11 / 12) ** 7, 0.02)


def test_normal_steps_given_their_squares_are_uniform_on_a_sphere():
    drawn = sampler(stats.norm(), SumTail(8, of=square)).sample(30_000, total=32)
    np.testing.assert_allclose((drawn.paths**2).sum(axis=1), 32)
    for column in (0, -1):
        assert_mean(drawn.paths[:, column] > 2, drawn, stats.beta.sf(1 / 8, 0.5, 3.5) / 2, 0.03)


def test_steps_given_a_count_of_exceedances():
    drawn = sampler(stats.norm(), SumTail(6, of=lambda x: x > 1)).sample(10_000, total=5)
    assert ((drawn.paths > 1).sum(axis=1) == 5).all()
    answer = stats.norm.pdf(1) * (5 / stats.norm.sf(1) - 1 / stats.norm.cdf(1)) / 6
    assert_mean(drawn.paths[:, -1], drawn, answer, 0.06)


@pytest.mark.parametrize(
    "model", [stats.multivariate_normal([1, 0], [[2, 1], [1, 3]]), [stats.norm(), stats.expon()]]
)
def test_vector_steps_given_their_sum(model):
    drawn = sampler(model, SumTail(10)).sample(10_000, total=(5, 20))
    np.testing.assert_allclose(drawn.paths.sum(axis=1), np.tile((5, 20), (10_000, 1)))
    variance = 4 * 9 / 11 if isinstance(model, list) else 2.7
    assert_mean((drawn.paths[:, 0, 1] - 2) ** 2, drawn, variance, 0.4)


def test_paths_given_the_event():
    drawn = sampler(*SUMS["expon_100"][:2]).sample(20_000)
    sums = drawn.paths.sum(axis=1)
    assert sums.min() > 170
    mean = 100 * stats.gamma.sf(170, 101) / stats.gamma.sf(170, 100)
    assert_mean(sums, drawn, mean, 0.1)
    assert_mean(drawn.paths[:, -1], drawn, mean / 100, 0.1)


def test_paths_given_a_two_sided_event_visit_both_sides():
    drawn = sampler(*SUMS["normal_two_sided"][:2]).sample(20_000)
    assert_mean(drawn.paths.sum(axis=1) < -28, drawn, stats.norm.cdf(-3.3) / 0.011208, 0.007)


def test_paths_given_a_discrete_event_and_a_certain_one():
    drawn = sampler(stats.bernoulli(0.3), SumTail(50, above=35)).sample(5000)
    ties = drawn.paths.sum(axis=1) == 36
    assert_mean(ties, drawn, stats.binom.pmf(36, 50, 0.3) / 1.1356e-9, 0.03)
    for event in (SumTail(5, above=-1), SumTail(5, above=1, below=2)):
        drawn = sampler(stats.expon(), event).sample(5000)
        assert_mean(drawn.paths.sum(axis=1), drawn, 5, 0.2)


def test_paths_given_a_region_go_in_every_direction():
    drawn = sampler(*SUMS["plane_disc_50"][:2]).sample(20_000)
    sums = drawn.paths.sum(axis=1)
    assert min(map(radius, sums)) > 40
    assert_mean((sums**2).sum(axis=1), drawn, 1700, 6)
    assert_mean((sums > 0).all(axis=1), drawn, 0.25, 0.03)


def test_a_seed_repeats_its_paths():
    first, second = (sampler(stats.uniform(), SumTail(9, above=8)).sample(50) for _ in range(2))
    assert np.array_equal(first.paths, second.paths)


@pytest.mark.parametrize("scale", [0.1, 7])
def test_the_rao_blackwell_step_ignores_the_parameter(scale):
    estimator = sampler(stats.expon(scale=scale), SumTail(10))
    mean = estimator.conditional_mean(lambda x: x[0] > 2, total=15)
    assert abs(mean - (1 - 2 / 15) ** 9) < 4 * mean.std_error < 0.04
    assert estimator.conditional_mean(rf.vectorized(lambda x: x[0] > 2), 15) == mean.value
    assert pickle.loads(pickle.dumps(mean)).std_error == mean.std_error


@pytest.mark.parametrize(
    ("model", "event", "arguments", "says"),
    [
        (stats.expon(), SumTail(5), {"total": -1}, "cannot occur"),
        (stats.poisson(2), SumTail(5), {"total": 7.5}, "No path with total=7.5"),
        (stats.expon(), SumTail(5), {"total": [1, 2]}, "total must have"),
        (stats.expon(), SumTail(5), {}, "needs `above`"),
        (stats.uniform(), SumTail(5, above=6), {}, "cannot occur"),
        (stats.lomax(3), SumTail(5), {"total": 100}, "heavy"),
        (stats.expon(), SumTail(stats.poisson(3), above=9), {}, "fixed number of steps"),
        (stats.norm(), SumTail(5, of=lambda x: max(x, 0.0)), {"total": 3}, "flat on some"),
        (stats.norm(), SumTail(5, of=lambda x: (x, x * x)), {"total": (0, 3)}, "scalar `of`"),
        (stats.norm(), SumTail(10**6, above=1), {"n_paths": 1000}, "batches"),
        (stats.norm(), SumTail(5, above=1), {"n_paths": 0}, "n_paths"),
    ],
)
def test_bad_input(model, event, arguments, says):
    with pytest.raises((TypeError, ValueError), match=says):
        sampler(model, event).sample(**{"n_paths": 10} | arguments)
