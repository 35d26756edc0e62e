"""ReScaLEClassifier: its choice of sampler, its counts, its labels, and scikit-learn's checks."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import rarefit as rf
from sampled import regression


def fit(X, y, sample_weight=None, **options):
    return rf.ReScaLEClassifier(random_state=0, **options).fit(X, y, sample_weight)


def test_in_a_pipeline():
    X, y = regression(5000, [-1, 2, 0])
    frame, labels = pd.DataFrame(X, columns=["a", "b"]), np.where(y, "late", "early")
    model = make_pipeline(StandardScaler(), rf.ReScaLEClassifier(random_state=0)).fit(frame, labels)
    classical = sm.Logit(y, sm.add_constant(X)).fit(disp=False)
    assert model.predict_proba(frame)[:, 1] == pytest.approx(classical.predict(), abs=0.005)
    assert set(model.predict(frame)) == {"early", "late"}
    assert model[-1].coef_draws_.shape == (4, 1000, 2)
    assert model[-1].coef_[0] == pytest.approx(classical.params[1:] * X.std(axis=0), abs=0.02)


@pytest.mark.parametrize(
    ("rows", "dim", "method"),
    [(200_000, 3, "rescale"), (500, 3, "hamiltonian"), (50_000, 20, "hamiltonian")],
)
def test_the_choice_of_sampler(rows, dim, method):
    assert fit(*regression(rows, np.full(dim, 0.2))).method_ == method


def test_rescale_is_dropped_if_it_overruns(monkeypatch):
    monkeypatch.setattr("rarefit.samplers.choice._OVERRUN", 0.05)
    model = fit(*regression(200_000, [0, 1, -1]))
    assert (model.method_, model.coef_draws_.shape) == ("hamiltonian", (4, 1000, 2))
    assert model.coef_[0] == pytest.approx([1, -1], abs=0.03)


def test_a_short_run_is_not_kept_for_missing_a_tail():
    rows = np.arange(10**6)
    X, y = rows[:, None] >= 500_000, rows < 200_000
    for seed in range(12):
        model = rf.ReScaLEClassifier(n_draws=300, n_chains=1, random_state=seed)
        with warnings.catch_warnings(action="ignore"):  # of so few draws
            assert model.fit(X, y).method_ == "hamiltonian"


def test_a_hundred_categories_are_independent_posteriors():
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 1e5, 100).astype(int)
    events = rng.binomial(sizes, 0.02)
    X, y = np.tile(np.eye(100), (2, 1)), np.arange(200) < 100
    model = fit(X, y, np.r_[events, sizes - events], prior_scale=3.0, fit_intercept=False)
    b = np.linspace(-20, 12, 8000)[:, None]
    weights = special.softmax(events * b - sizes * np.logaddexp(0, b) - b**2 / 18, axis=0)
    mean = (weights * b).sum(axis=0)
    sd = np.sqrt((weights * (b - mean) ** 2).sum(axis=0))
    assert model.effective_size_.min() > 500
    assert np.abs((model.coef_[0] - mean) / sd * model.effective_size_**0.5).max() < 4.8
    assert model.coef_draws_.std(axis=(0, 1)) == pytest.approx(sd, rel=0.12)


@pytest.mark.slow
def test_steep_walls_give_half_normal_laws():
    model = fit(np.eye(9), np.arange(9) < 4, prior_scale=1e6, fit_intercept=False, n_draws=2000)
    folded = model.coef_draws_ * np.where(np.arange(9) < 4, 1e-6, -1e-6)
    assert stats.kstest(folded.ravel(), stats.halfnorm.cdf).statistic < 0.015


def test_counts_are_repeated_rows():
    X, y = regression(300, [0, 1, -1])
    counts = np.random.default_rng(1).integers(0, 5, 300)
    repeated = X.repeat(counts, axis=0), y.repeat(counts)
    assert (fit(X, y, counts).coef_draws_ == fit(*repeated).coef_draws_).all()
    sampler = rf.ReScaLE(rf.Logistic(), random_state=0)
    assert (sampler.fit(X, y, counts).sample(200) == sampler.fit(*repeated).sample(200)).all()


@pytest.mark.parametrize("method", ["rescale", "hamiltonian"])
def test_a_two_by_two_table_of_billions(method):
    counts = np.array([4e9, 1e5, 2e9, 3e5])
    draws = fit([[0], [0], [1], [1]], [0, 1, 0, 1], counts, method=method).coef_draws_
    error = np.sqrt((1 / counts).sum())  # Woolf's, for the log of the odds ratio
    assert abs(draws.mean() - np.log(6)) < 0.1 * error
    assert draws.std() == pytest.approx(error, rel=0.06)


@pytest.mark.slow
def test_column_names_reach_arviz():
    X, y = regression(500, [0, 1, -1])
    frame = pd.DataFrame(X, columns=["dose", "intercept"])
    (sampler := rf.ReScaLE(rf.Logistic(), random_state=0).fit(frame, y)).sample(300)
    for fitted, names in (
        (sampler, ["intercept_", "dose", "intercept"]),
        (fit(frame, y, fit_intercept=False), ["dose", "intercept"]),
        (fit(frame[["dose"]], y), ["intercept", "dose"]),
    ):
        with warnings.catch_warnings(action="ignore"):  # ArviZ's own
            draws = fitted.to_arviz().posterior["x"]
        assert list(draws["x_dim_0"].values) == names
        assert float(draws.sel(x_dim_0="dose").mean()) == pytest.approx(0.9, abs=0.4)


@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.SkipTestWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
@pytest.mark.slow
def test_check_estimator():
    checks = check_estimator(rf.ReScaLEClassifier(1.0, n_draws=20, n_chains=1))
    assert "passed" in {check["status"] for check in checks}
