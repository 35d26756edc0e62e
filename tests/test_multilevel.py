"""MultilevelSplitting against exact answers."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import rarefit as rf
import exact
import problems
from problems import HIT_4, HIT_4_ANSWER, OU, WALK, assert_right

SCHEMES = ["windows", "effort", "fixed"]


def fitted(model=OU, event=HIT_4, **params):
    return rf.MultilevelSplitting(model, event, **{"random_state": 0} | params).fit()


@pytest.mark.parametrize("name", ["ou_hit_6", "well_hit", "tandem_25"])
def test_reference_problems(name):
    model, event, answer = problems.REFERENCE[name]
    assert_right(rf.estimate(model, event, random_state=0), answer)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_is_unbiased_to_a_percent(scheme):
    estimator = fitted(scheme=scheme)
    assert estimator.scheme_ == scheme
    assert_right(estimator.estimate(0.005), HIT_4_ANSWER, 0.005)


def test_fixed_factors_are_the_published_optimum():
    estimator = fitted(*problems.REFERENCE["ou_hit_6"][:2], scheme="fixed")
    assert abs(len(estimator.levels_) + 1 - 0.6275 * -math.log(7.617e-8)) < 1.5
    assert np.array_equal(estimator.splits_, estimator.splits_.round())
    assert 4 <= np.median(estimator.splits_) <= 6
    rows = estimator.estimate().diagnostics["levels"]
    assert 0.15 < np.median([row["pass_rate"] for row in rows]) < 0.26
    # The first level is passed by one step at a time, so every arrival is split exactly.
    assert rows[1]["launched"] == rows[0]["arrived"] * estimator.splits_[0]


@pytest.mark.slow
def test_auto_takes_the_cheapest_scheme():
    problem = problems.REFERENCE["ou_hit_6"][:2]
    scores = {scheme: fitted(*problem, scheme=scheme).score() for scheme in SCHEMES}
    assert fitted(*problem).scheme_ == max(scores, key=scores.get)


def test_the_table_of_levels_and_the_gain():
    result = fitted().estimate(0.02)
    rows = result.diagnostics["levels"]
    assert [row["from"] for row in rows[1:]] == [row["to"] for row in rows[:-1]]
    assert (rows[0]["from"], rows[-1]["to"]) == (1, 4)
    assert math.prod(row["pass_rate"] for row in rows) == pytest.approx(result.value)
    assert sum(row["steps"] for row in rows) == result.n_steps

    plain = rf.MonteCarlo(OU, HIT_4, random_state=0).fit().estimate(0.05)
    gain = plain.rel_error**2 * plain.n_steps / (result.rel_error**2 * result.n_steps)
    assert result.diagnostics["gain"] == pytest.approx(gain, rel=0.5)


@pytest.mark.parametrize(
    "params",
    [
        {"levels": 0},
        {"levels": 3},
        {"levels": 40},
        {"levels": [2, 3]},
        {"levels": [0.5, 1, 2, 3, 4]},
        {"levels": [2, 3], "splits": [4, 12.5]},
        {"levels": 4, "splits": 3, "scheme": "effort"},
        {"splits": 2},
        {"splits": 1},
        {"importance": lambda x: math.exp(x)},
        {"importance": lambda x: x * x, "levels": [4, 9, 25]},
        {"importance": lambda x: math.floor(x)},
    ],
)
def test_any_tuning_gives_the_same_answer(params):
    estimator = fitted(**params)
    if isinstance(params.get("levels"), int):
        assert len(estimator.levels_) == params["levels"]
    assert_right(estimator.estimate(0.03), HIT_4_ANSWER, 0.03)


@pytest.mark.parametrize("levels", [(2, 3), np.float32([2, 3]), pd.Series([2, 3], index=[5, 4])])
def test_levels_may_be_any_array_like(levels):
    assert fitted(levels=levels).estimate() == fitted(levels=np.array([2.0, 3.0])).estimate()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("rho", "event", "lowest"),
    [
        (1.0, rf.Hitting(25, horizon=25), -40),
        (0.97, rf.Hitting(18, horizon=400), -30),
        (0.97, rf.Hitting(18, before=-2, horizon=30), -2),
    ],
)
def test_horizons(rho, event, lowest, scheme):
    answer = exact.hitting(lambda x: rho * x, 1, lowest, event.level, 0.0, event.horizon)
    assert_right(fitted(rf.AR1(rho), event, scheme=scheme).estimate(0.03), answer, 0.03)


def test_the_horizon_counts_its_last_step():
    assert_right(fitted(WALK, rf.Hitting(11, horizon=10)).estimate(0.02), 0.3**10, 0.02)


@pytest.mark.parametrize("level", [20, 19.5])
def test_whole_number_scores_tie_at_every_level(level):
    assert_right(fitted(WALK, rf.Hitting(level, before=0)).estimate(0.02), 5.8264e-8, 0.02)


def test_a_probability_below_the_smallest_float():
    result = fitted(WALK, rf.Hitting(1000, before=0), n_jobs=2).estimate(0.2, max_time=None)
    assert_right(result, rtol=0.2, log_answer=-367.852 * math.log(10))
    assert result.value == 0
    assert "e-368" in repr(result)


def test_levels_too_far_apart_say_where_the_paths_died():
    with pytest.warns(rf.AssumptionWarning, match="died after level 2"):
        estimator = fitted(WALK, rf.Hitting(40, before=0), levels=[2, 39], guide=False)
    with pytest.warns(rf.ConvergenceWarning, match="died after level 2: none .* reached level 39"):
        result = estimator.estimate(n_replicates=8)
    assert not result.converged
    assert (result.std_error, result.confidence_interval()) == (math.inf, (0, 1))
    assert "unknown" in repr(result)


@pytest.mark.parametrize("scheme", ["windows", "fixed"])
def test_a_runaway_population_is_contained_without_bias(scheme):
    with pytest.warns(rf.AssumptionWarning, match="run away"):
        estimator = fitted(WALK, rf.Hitting(12, before=0), levels=8, splits=1000, scheme=scheme)
    result = estimator.estimate(0.01)
    assert result.diagnostics["contained_stages"] > 0
    assert_right(result, rtol=0.01, log_answer=exact.log_ruin(0.3, 12))


@pytest.mark.parametrize("method", [rf.MultilevelSplitting, rf.MonteCarlo])
@pytest.mark.parametrize(
    ("model", "event", "answer"),
    [
        (OU, rf.Hitting(1, before=0), 1),
        (OU, rf.Hitting(1, horizon=0), 1),
        (OU, rf.Hitting(2, horizon=0), 0),
        (rf.FiniteChain(np.eye(3)), rf.Hitting(2, horizon=10**9), 0),
        (rf.FiniteChain(np.roll(np.eye(4), 1, axis=1)), rf.Hitting(3, horizon=2), 0),
        (rf.FiniteChain(np.roll(np.eye(4), 1, axis=1)), rf.Hitting(3, before=lambda i: i == 1), 0),
    ],
)
def test_answers_that_need_no_simulation(method, model, event, answer):
    result = method(model, event).fit().estimate()
    assert (result.value, result.std_error, result.n_steps) == (answer, 0, 0)
    assert result.converged


def test_a_start_in_the_stopping_set_does_not_stop():
    answer = exact.hitting(lambda x: 0.99 * x, 0.02**0.5, 1, 4, 1.0)
    for before in (1, lambda x: x <= 1):
        assert_right(fitted(OU, rf.Hitting(4, before=before)).estimate(0.03), answer, 0.03)


def test_a_certain_event_gets_no_error_bar_of_zero():
    result = fitted(rf.MarkovChain(lambda x, z: x + 1, 0), rf.Hitting(5, horizon=9)).estimate()
    assert result.value == pytest.approx(1)
    assert 0 < result.std_error < 1e-3
    assert result.converged


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(4, 14), st.integers(14, 60), st.sampled_from(SCHEMES))
@pytest.mark.filterwarnings("ignore::rarefit.AssumptionWarning")
def test_random_finite_chains(seed, size, horizon, scheme):
    """Banded chains with jumps, shuffled so that the index says nothing, and tied scores."""
    rng = np.random.default_rng(seed)
    gap = np.subtract.outer(np.arange(size), np.arange(size))
    matrix = (0.1 + rng.random((size, size))) * (np.abs(gap) <= 2) * 2.0**gap
    order = rng.permutation(size)
    matrix = (matrix / matrix.sum(axis=1, keepdims=True))[np.ix_(order, order)]
    start, stopped = int(np.argmax(order == 1)), order == 0
    event = rf.Hitting(size - 1, before=stopped, horizon=horizon, of=order)
    importance = order // 2 if seed % 2 else "auto"
    model = rf.FiniteChain(sparse.coo_array(matrix) if seed % 3 else matrix.tolist(), start)
    result = fitted(
        model, event, scheme=scheme, importance=importance, random_state=seed
    ).estimate()
    assert_right(result, exact.finite_hitting(matrix, order == size - 1, stopped, start, horizon))


@pytest.mark.parametrize("method", [rf.MultilevelSplitting, rf.MonteCarlo])
@pytest.mark.slow
def test_a_chain_that_never_stops_says_so(method):
    stuck = rf.MarkovChain(lambda x, z: 1 + 0.01 * z, 1)
    with pytest.raises(rf.ModelError, match="never stop"):
        method(stuck, HIT_4, max_fit_time=0.3).fit()
    with pytest.raises(rf.ModelError, match=r"20 million steps.* x = 1\b.*never stop"):
        method(rf.MarkovChain(lambda x, u: x, 1, noise="uniform"), HIT_4, max_fit_time=None).fit()


def test_an_importance_that_ignores_what_matters_is_named():
    def oscillator(x, z):
        return x[0] + 0.05 * x[1], 0.98 * x[1] - 0.05 * x[0] + 0.2 * z

    model, event = rf.MarkovChain(oscillator, (0, 0)), rf.Hitting(5, horizon=400)
    with pytest.warns(rf.AssumptionWarning, match="importance function is poor.*coordinate 1"):
        fitted(model, event, importance="observable", guide=False)


@pytest.mark.parametrize(
    ("level", "horizon"), [(20, 20), pytest.param(1000, 1070, marks=pytest.mark.slow)]
)
def test_a_chain_that_drifts_to_the_level_and_must_be_early(level, horizon):
    chain = rf.MarkovChain(lambda x, u: x + 1 if u < 0.9 else x, 0.0, noise="uniform")
    result = rf.estimate(chain, rf.Hitting(level, horizon=horizon), 0.1, random_state=0)
    assert_right(result, stats.binom.sf(level - 1, horizon, 0.9), 0.1)
