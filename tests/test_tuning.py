"""Choosing an estimator, searching over its settings, and comparing several."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

import rarefit as rf
from problems import (
    CHAIN_SUMS,
    ESTIMATORS,
    HEAVY,
    HIT_4,
    HIT_4_ANSWER,
    OU,
    REFERENCE,
    SIS,
    SUMS,
    WALK,
    assert_right,
)

TABLE = REFERENCE | SUMS | HEAVY | CHAIN_SUMS
CHOSEN = {"ConditionedIS": SUMS, "ConditionalMC": HEAVY, "RegenerativeLD": CHAIN_SUMS}


@pytest.mark.parametrize("name", [name for name in TABLE if name != "ou_10d"])
def test_one_call_solves_every_reference_problem_and_says_how(name):
    model, event, answer = TABLE[name]
    result = rf.estimate(model, event, random_state=0)
    assert result.converged
    assert (
        abs(result.value / answer - 1) < 4 * result.rel_error + 1e-4 < 0.21
    )  # answers are rounded
    splitter = "MultilevelSplitting" if isinstance(event, rf.Hitting) else "CycleSplitting"
    chosen = next((method for method, names in CHOSEN.items() if name in names), splitter)
    assert result.diagnostics["estimator"] == chosen
    assert ("heavy" in result.diagnostics["reason"]) == (name in HEAVY)
    method = chosen if result.rel_error else "No simulation"
    assert f"{method}. {result.diagnostics['reason'][:20]}" in repr(result)


GRIDS = [
    {"model__rho": [0.4, 0.6]},
    {"levels": [2, 5], "splits": [2, "auto"]},
    {"recurrency": [0, 2], "model__sigma": [1.2]},
    [{"tilt": [0.5]}, {"k": [5], "model__scale": [1.5]}],
    {"model__c": [2, 3]},
    {"burn_in": [10], "model__loc": [0, 1]},
    {"tilt": [0.5, 1.0], "model__x0": [1]},
    {"scheme": ["subset", "mixture"], "event__level": [8]},
]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_real_searches_run_in_processes(estimator):
    grid = GRIDS[ESTIMATORS.index(estimator)]
    options = {"cv": rf.NoSplit(), "n_jobs": 2, "error_score": "raise"}
    whole = GridSearchCV(estimator, grid, **options).fit(None)
    scores = whole.cv_results_["mean_test_score"]
    assert len(set(scores)) == len(scores)
    assert whole.best_estimator_.score() == whole.best_score_
    some = RandomizedSearchCV(
        estimator, grid, n_iter=1, refit=False, random_state=0, **options
    ).fit(None)
    assert some.cv_results_["mean_test_score"][0] in scores


def test_a_distribution_has_nested_parameters():
    estimator = rf.ConditionedIS(stats.gamma(2, 0, 3), rf.SumTail(5, above=90), random_state=0)
    assert_right(estimator.set_params(model__a=4).fit().estimate(), stats.gamma(20, 0, 3).sf(90))
    estimator.set_params(model=stats.Normal(), model__sigma=9)
    assert_right(estimator.estimate(), stats.norm(0, 9 * 5**0.5).sf(90))
    with pytest.raises(ValueError, match=r"model__rho.*mu, sigma"):
        estimator.set_params(model__rho=1)


def test_a_grid_over_tilts_picks_one_near_the_optimum():
    estimator = rf.ConditionedIS(*SUMS["normal_100"][:2], random_state=0)
    search = rf.tune(estimator, {"tilt": [0, 0.4, 0.6, 0.8, 1.8]}, n_seeds=2)
    assert search.best_params_ == {"tilt": 0.6}
    scores = search.cv_results_
    assert scores["split0_test_score"][2] != scores["split1_test_score"][2]
    assert_right(search.best_estimator_.estimate(), SUMS["normal_100"][2])


@pytest.mark.slow
def test_so_does_a_grid_over_shifts():
    along = rf.RegenerativeLD(*CHAIN_SUMS["ar1_mean_40"][:2], scheme="paths", random_state=0)
    assert rf.tune(along, {"tilt": [0.3, 1.0, 3.0]}, n_seeds=1).best_params_ == {"tilt": 1.0}


def test_a_grid_over_levels_never_picks_one_without_a_hit():
    estimator = rf.MultilevelSplitting(WALK, rf.Hitting(40, before=0), guide=False, random_state=0)
    search = rf.tune(estimator, {"levels": [0, [2, 39], 20]}, n_seeds=1)
    assert list(search.cv_results_["mean_test_score"][:2]) == [-100, -100]
    assert search.best_params_ == {"levels": 20}


@pytest.mark.slow
def test_a_random_search_repeats_and_a_hopeless_one_says_so():
    estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(10, above=30), random_state=0)
    first, second = (
        rf.tune(estimator, {"tilt": stats.uniform(2, 2)}, n_iter=3, n_seeds=1) for _ in range(2)
    )
    assert first.best_params_ == second.best_params_
    with pytest.warns(rf.ConvergenceWarning, match="No setting"):
        rf.tune(estimator, {"tilt": [0]}, n_seeds=1)
    with pytest.raises(ValueError, match="n_iter"):
        rf.tune(estimator, {"tilt": list(range(1000)), "k": list(range(1000))})
    with pytest.raises(TypeError, match="estimator"):
        rf.tune(OU, {})


def test_compare_sets_estimators_side_by_side():
    methods = rf.MonteCarlo, rf.MultilevelSplitting, rf.MultilevelSplitting, rf.CycleSplitting
    estimators = [method(OU, HIT_4, random_state=seed) for seed, method in enumerate(methods)]
    table = rf.compare(estimators)
    *served, failed = table.estimates.values()
    for result in served:
        assert_right(result, HIT_4_ANSWER)
    assert "Use MultilevelSplitting" in failed.warnings[0]
    assert table.agree
    assert table.costs["CycleSplitting"] == np.inf
    assert "MultilevelSplitting 2" in repr(table)
    assert not hasattr(estimators[0], "result_")


def test_compare_flags_a_disagreement_and_escapes_names():
    alive = rf.RegenerativeLD(
        rf.FiniteChain(SIS, 4), rf.Survival(300, inside=(0, np.inf)), random_state=0
    )
    with pytest.warns(rf.ConvergenceWarning, match="<four> and five disagree"):
        table = rf.compare({"<four>": alive, "five": clone(alive).set_params(model__x0=5)})
    assert table.disagreements == (("<four>", "five"),)
    assert "<four>" not in table._repr_html_()
    with pytest.raises(TypeError, match="estimators"):
        rf.compare(alive)


def test_a_comparison_states_its_events():
    def stating(words):
        return replace(rf.Estimate._unknown("none"), diagnostics={"event": words})

    for events in (["x < 1", "x < 1"], ["x < 1", "x < 2"]):
        times = dict.fromkeys("ab", 1.0)
        table = rf.Comparison(dict(zip("ab", map(stating, events), strict=True)), times, times)
        for words in events:
            assert repr(table).count(words) == 1
            assert words.replace("<", "&lt;") in table._repr_html_()
