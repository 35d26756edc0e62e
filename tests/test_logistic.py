"""Logistic posteriors against quadrature and statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import rarefit as rf
import exact
from sampled import rare_outcome
from sampled import regression as data


def fit(X, y, **options):
    return rf.ReScaLE(rf.Logistic(**options), random_state=0, max_fit_time=200).fit(X, y)


def test_rare_outcomes_where_the_laplace_approximation_is_off():
    X, y = data(1000, [-4.4, 1.0])
    assert 15 <= y.sum() <= 25
    mean, sd = exact.logistic_moments(X, y, 10, [(-7, -2.5), (-1, 3)], 90)
    sampler = fit(X, y)
    draws = sampler.sample(10_000).reshape(-1, 2)
    assert np.abs((sampler.mode_ - mean) / sd).max() > 0.15
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.03
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.02)
    assert sampler.diagnostics_["rows_read"] < len(X) / 8 * sampler.diagnostics_["moves"]


def rare_category():
    """Of 32 rows with no event, among 100,000."""
    X = (np.arange(100_000) < 32)[:, None] * 1.0
    return X, np.arange(100_000) >= 99_000, [(-4.8, -4.4), (-50, 8)], 200


def outlier():
    """One row makes a wall near the mode."""
    X, y = data(20_000, [0, 0.01])
    X = X.round(1)
    X[0], y[0] = 2000, True
    return X, y, [(-0.08, 0.08), (-0.01, 0.1)], 250


def two_slopes():
    X, y = data(3000, [-5.5, 1, -1])
    return (2 * X).round() / 2, y, [(-10, -3.5), (-1, 3), (-3, 1)], 40


TABLES = {
    "a rare category": rare_category,
    "a rare outcome": lambda: (*rare_outcome(), [(-9, -4), (-1, 3)], 70),
    "an outlier": outlier,
    "two slopes": two_slopes,
}


@pytest.mark.parametrize("method", ["rescale", "hamiltonian"])
@pytest.mark.parametrize("name", TABLES)
def test_heavy_rows_against_quadrature(name, method):
    X, y, *grid = TABLES[name]()
    points, weights = exact.logistic_grid(X, y, 10, *grid)
    model = rf.ReScaLEClassifier(method=method, n_draws=250, n_chains=32, random_state=0).fit(X, y)
    assert model.method_ == method
    mean = weights @ points
    sd = np.sqrt(weights @ (points - mean) ** 2)
    scores = (np.dstack([model.intercept_draws_, model.coef_draws_]) - mean) / sd
    for power, most in ((1, 0.04), (2, 0.08), (3, 0.3)):
        means = (scores**power).mean(axis=1) - weights @ ((points - mean) / sd) ** power
        errors = means.std(axis=0, ddof=1) / len(means) ** 0.5
        assert (np.abs(means.mean(axis=0)) < 4.5 * errors).all()
        assert errors.max() < most


@pytest.mark.parametrize("method", ["rescale", "hamiltonian"])
def test_effective_sizes_match_the_spread_between_chains(method):
    model = rf.ReScaLEClassifier(method=method, n_draws=400, n_chains=128, random_state=0)
    draws = model.fit(*data(50_000, [-1, 0.5, 0, 0.5, 0])).coef_draws_
    sizes = len(draws) * draws.var(axis=(0, 1)) / draws.mean(axis=1).var(axis=0, ddof=1)
    assert np.mean(model.effective_size_[1:] / sizes) == pytest.approx(1, abs=0.28)


def cut_off(rows, code):
    """A slope of one standard error below 0, and one more event, at a code for a missing value,
    which bars it from being negative. With the slope's posterior mean and variance."""
    X, y = np.resize([-1.0, 1], (rows, 1)), np.resize([False, False, True, True], rows)
    y[3 : 2 * round(rows**0.5) : 4], error = False, 2 / rows**0.5
    law = stats.truncnorm(1, np.inf, -error, error)
    return np.r_[X, [[code]]], np.r_[y, True], *law.stats()


@pytest.mark.parametrize(("rows", "code"), [(640_000, 99_999), (3600, 1e6), (3600, 1e11)])
def test_a_code_for_a_missing_value(rows, code):
    X, y, mean, variance = cut_off(rows, code)
    model = rf.ReScaLEClassifier(random_state=0).fit(X, y)
    assert model.method_ == "hamiltonian"
    assert abs(model.coef_[0, 0] - mean) < 4 * (variance / model.effective_size_[1]) ** 0.5
    assert model.coef_draws_.std() == pytest.approx(variance**0.5, rel=0.08)


@pytest.mark.slow
def test_rescale_warns_beside_a_sharp_edge():
    sampler = fit(*cut_off(640_000, 99_999)[:2])
    with pytest.warns(ConvergenceWarning, match="spread far beyond.*method='auto'"):
        sampler.sample(1000)
    with pytest.warns(ConvergenceWarning, match="spread far beyond"):
        assert not sampler.estimate(0.5, of=lambda b: b[1], max_time=10).converged


def test_a_rare_category_costs_few_rows():
    X, y = data(100_000, [-4, 0.5])
    X, y[:32] = np.c_[X, np.arange(len(X)) < 32], False
    sampler = fit(X, y)
    assert sampler.sample(500)[..., 2].mean() == pytest.approx(-8.5, abs=1.5)  # mostly the prior
    assert sampler.diagnostics_["rows_read"] < len(X) / 200 * sampler.diagnostics_["moves"]


def test_a_fitted_sampler_pickles():
    sampler = fit(*data(2000, [0, 1]))
    assert (sampler.sample(200) == pickle.loads(pickle.dumps(sampler)).sample(200)).all()


@pytest.mark.slow
def test_a_hopeless_table_is_told_of_the_other_sampler():
    X = data(60, np.zeros(20))[0]
    with pytest.warns(rf.AssumptionWarning, match="method='auto'"):
        sampler = rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, X[:, 0] > 0)
    with pytest.raises(rf.ModelError, match=r"would take about.*method='auto'"):
        sampler.sample(10**5, max_time=100)


@pytest.mark.slow
def test_a_separating_column():
    X = data(40, [0, 0])[0]
    y = X[:, 0] > 0
    mean, sd = exact.logistic_moments(X, y, 10, [(-15, 15), (0, 60)], 150)
    draws = fit(X, y).sample(2500).reshape(-1, 2)
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.06
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.05)


def test_many_unscaled_rows_need_few_reads():
    X, y = data(200_000, [-1, 0.5, -0.3, 0.2])
    X = X * [1e6, 1, 30] + [1e7, 0, 100]
    classical, sampler = sm.Logit(y, sm.add_constant(X)).fit(disp=False), fit(X, y)
    X[:] = 0  # the sampler has its own copy
    draws = sampler.sample(2500).reshape(-1, 4)
    assert np.abs((draws.mean(axis=0) - classical.params) / classical.bse).max() < 0.06
    assert draws.std(axis=0) == pytest.approx(classical.bse, rel=0.04)
    assert sampler.diagnostics_["rows_read"] < 30 * len(draws)


def test_collinear_constant_and_empty_columns_keep_their_prior():
    X, y = data(2000, [0.3, 1])
    draws = (
        fit(np.c_[1e6 * X, 1e6 * X, np.ones(2000), np.zeros(2000)], y).sample(2000).reshape(-1, 5)
    )
    blind = draws @ np.array([[0, 1, -1, 0, 0], [1, 0, 0, -1, 0], [0, 0, 0, 0, 2**0.5]]).T / 2**0.5
    assert blind.std(axis=0) == pytest.approx([10] * 3, rel=0.05)
    slope = sm.Logit(y, sm.add_constant(X)).fit(disp=False).params[1]
    assert 1e6 * draws[:, 1:3].sum(axis=1).mean() == pytest.approx(slope, abs=0.01)


def test_no_intercept_and_any_container():
    X, y = data(500, [0, 1, -1])
    X = X.astype(np.float32)
    first = fit(X, y, fit_intercept=False).sample(200)
    assert first.shape == (4, 200, 2)
    for rows, outcomes in ((pd.DataFrame(X), pd.Series(y * 1)), (X.tolist(), y.astype(object))):
        assert (fit(rows, outcomes, fit_intercept=False).sample(200) == first).all()


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.ones((9, 40)), np.ones(9), "up to 32"),
        (np.ones((9, 2)), np.ones(8), "must match"),
        (np.ones((9, 2)), np.arange(9), "ReScaLEClassifier"),
        (np.full((9, 2), np.nan), np.ones(9), "NaN"),
        (1e30 * np.repeat(data(99, [0, 0])[0], 2, axis=1), np.arange(99) % 2, "collinear"),
    ],
)
def test_refusals(X, y, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y)
