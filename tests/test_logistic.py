"""Logistic posteriors against quadrature and statsmodels, and the classifier."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import rarefit as rf
import exact


def data(rows, coefficients, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, len(coefficients) - 1))
    return X, rng.random(rows) < special.expit(coefficients[0] + X @ coefficients[1:])


def fit(X, y, **options):
    return rf.ReScaLE(rf.Logistic(**options), random_state=0, max_fit_time=200).fit(X, y)


def test_rare_outcomes_where_the_laplace_approximation_is_off():
    X, y = data(1000, [-4.4, 1.0])
    assert 15 <= y.sum() <= 25
    mean, sd = exact.logistic_moments(
        X[:, 0], y, 10, [np.linspace(-7, -2.5, 90), np.linspace(-1, 3, 90)]
    )
    sampler = fit(X, y)
    draws = sampler.sample(10_000).reshape(-1, 2)
    assert np.abs((sampler.mode_ - mean) / sd).max() > 0.15
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.03
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.02)
    assert sampler.diagnostics_["rows_read"] < len(X) / 8 * sampler.diagnostics_["moves"]


@pytest.mark.slow
def test_a_separating_column():
    X = data(40, [0, 0])[0]
    y = X[:, 0] > 0
    mean, sd = exact.logistic_moments(
        X[:, 0], y, 10, [np.linspace(-15, 15, 150), np.linspace(0, 60, 150)]
    )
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
    for rows, outcomes in ((pd.DataFrame(X), pd.Series(y * 1)), (X.tolist(), y.tolist())):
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


def test_the_classifier_in_a_pipeline():
    X, y = data(5000, [-1, 2, 0])
    frame, labels = pd.DataFrame(X, columns=["a", "b"]), np.where(y, "late", "early")
    model = make_pipeline(StandardScaler(), rf.ReScaLEClassifier(random_state=0)).fit(frame, labels)
    classical = sm.Logit(y, sm.add_constant(X)).fit(disp=False)
    assert model.predict_proba(frame)[:, 1] == pytest.approx(classical.predict(), abs=0.005)
    assert set(model.predict(frame)) == {"early", "late"}
    assert model[-1].coef_draws_.shape == (4, 1000, 2)
    assert model[-1].coef_[0] == pytest.approx(classical.params[1:] * X.std(axis=0), abs=0.02)


@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.SkipTestWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
@pytest.mark.slow
def test_check_estimator():
    checks = check_estimator(rf.ReScaLEClassifier(1.0, n_draws=20, n_chains=1))
    assert "passed" in {check["status"] for check in checks}
