"""ExactDiffusion and QuasiStationary, against closed forms and linear algebra."""

import math

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import rarefit as rf
import exact
from problems import SIS, assert_right


def bump(x):
    return 1 / (1 + x * x)


def bump_slope(x):
    return -2 * x / (1 + x * x) ** 2


BUMP = rf.ExactDiffusion(bump, bump_slope, (-0.125, 0.675), random_state=0)


def assert_law(values, cdf):
    assert stats.kstest(values, cdf).statistic < 2.2 / len(values) ** 0.5


def test_a_drift_against_its_forward_equation():
    late, early = BUMP.sample([4.0, 0.3], 100_000).T
    assert_law(early, exact.diffusion_cdf(bump, 0.3, 4, 401))
    assert_law(late, exact.diffusion_cdf(bump, 4.0, 12, 601))


@pytest.mark.parametrize("bounds", [(0.5, 0.5), (-1, 2)])
def test_tanh_against_its_closed_form(bounds):
    """It is Brownian motion with a drift of +-1, whose odds are exp(2 x0)."""
    diffusion = rf.ExactDiffusion(
        math.tanh, lambda x: 1 - math.tanh(x) ** 2, bounds, 0.4, random_state=0
    )
    up, sd = 1 / (1 + math.exp(-0.8)), 5**0.5
    assert_law(
        diffusion.sample(5.0, 50_000),
        lambda x: up * stats.norm.cdf(x, 5.4, sd) + (1 - up) * stats.norm.cdf(x, -4.6, sd),
    )


def test_skeletons_and_threads():
    skeletons = BUMP.skeletons(4.0, 20_000)
    assert all(
        t[0] == x[0] == 0 and t[-1] == 4 and (np.diff(t) > 0).all() for t, x in skeletons[:500]
    )
    assert_law([x[-1] for _, x in skeletons], exact.diffusion_cdf(bump, 4.0, 12, 601))
    threaded = clone(BUMP).set_params(n_jobs=2).sample([0, 1, 1], 1000)
    assert (threaded == BUMP.sample([0, 1, 1], 1000)).all()
    assert not threaded[:, 0].any()


@pytest.mark.parametrize(
    ("options", "times", "message"),
    [
        ({"bounds": (0, 0.68)}, 5, "violated"),
        ({"bounds": (-0.15, 0.3)}, 5, "violated"),
        ({"bounds": (1, 0)}, 5, "low <= high"),
        ({"derivative": lambda x: 0.0}, 5, "does not fit"),
        ({"drift": lambda x: -np.sign(x), "derivative": lambda x: 0.0}, 5, "jumps"),
        ({}, [-1, 1], "none below 0"),
        ({}, 1e12, "too much"),
    ],
)
def test_exact_diffusion_refuses(options, times, message):
    with pytest.raises(ValueError, match=message):
        clone(BUMP).set_params(**options).sample(times, 1000)


def settle(model, inside, **options):
    return rf.QuasiStationary(
        model, inside=inside, random_state=0, max_fit_time=200, **options
    ).fit()


def test_the_epidemics_law():
    values, vectors = np.linalg.eig(SIS[1:, 1:].T)
    top = values.real.argmax()
    law = np.r_[0, (vectors[:, top] / vectors[:, top].sum()).real]
    assert (values[top].real, law @ np.arange(21)) == pytest.approx((0.99855, 5.9547), abs=5e-5)
    settled = settle(rf.FiniteChain(SIS, 4), (0, np.inf))
    assert_right(settled.estimate(0.01), values[top].real, 1.5e-5)
    assert settled.distribution_ @ np.arange(21) == pytest.approx(5.9547, abs=0.02)
    assert (np.abs(settled.distribution_ - law) <= 5 * settled.distribution_error_ + 1e-5).all()
    states = settled.sample(20_000)
    assert states.dtype.kind == "i"
    assert abs(states.mean() - 5.9547) < 5 * states.std() / 20_000**0.5


def test_an_sde_that_starts_far_from_its_law():
    x, weights = np.polynomial.legendre.leggauss(200)
    x, weights = 4 + 3 * x, 3 * weights
    values, vectors = np.linalg.eig((stats.norm.pdf(x, 0.95 * x[:, None], 0.05**0.5) * weights).T)
    law = np.abs(vectors[:, values.real.argmax()])
    settled = settle(rf.SDE(lambda x: -x, 1, 6.0, dt=0.05), lambda x: x > 1)
    assert_right(settled.estimate(0.003), values.real.max(), 0.003)
    states = settled.sample(20_000)
    assert abs(states.mean() - law @ x / law.sum()) < 5 * states.std() / 20_000**0.5
    assert (clone(settled).set_params(n_jobs=2).fit().sample(20_000) == states).all()


@pytest.mark.slow
def test_a_periodic_chain_and_one_that_cannot_leave():
    matrix = np.array([[0, 0.9, 0.1], [0.4, 0, 0.6], [0, 0, 1]])
    assert_right(settle(rf.FiniteChain(matrix), (-1, 2)).estimate(0.01), 0.6, 0.01)
    assert settle(rf.FiniteChain([[0.5, 0.5], [1, 0]]), (-1, 2)).estimate().value == 1


def test_no_quasi_stationary_law():
    with pytest.warns(rf.AssumptionWarning, match="had not settled"):
        rf.QuasiStationary(rf.AR1(1.0, x0=1), inside=(0, np.inf), max_fit_time=3).fit()
    with pytest.raises(rf.ModelError, match="no quasi-stationary law"):
        settle(rf.FiniteChain([[0, 1], [0, 1]]), (-1, 1))
    with pytest.raises(ValueError, match="must be inside"):
        settle(rf.AR1(0.5), (1, 2))


@pytest.mark.slow
def test_heavy_killing_and_a_part_that_is_seldom_entered():
    matrix = [[0.001, 0.002, 0.997], [0.003, 0.001, 0.996], [0, 0, 1]]
    settled = settle(rf.FiniteChain(matrix), (-1, 2))
    assert_right(settled.estimate(0.01), 0.001 + 6e-6**0.5, 0.01)
    assert settled.distribution_[0] == pytest.approx(3 / (3 + 6**0.5), abs=0.01)
    with pytest.warns(rf.AssumptionWarning, match="had not settled"):
        settle(rf.FiniteChain([[0.5, 1e-4, 0.4999], [0, 0.52, 0.48], [0, 0, 1]]), (-1, 2))
