"""The estimators as scikit-learn sees them."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

import rarefit as rf
import exact
from problems import ESTIMATORS, HIT_4, OU, assert_right

# The checks fit about fifty times, and see only what the estimators share.
QUICK = rf.ConditionedIS, rf.MonteCarlo
CHECKED = [
    e if isinstance(e, QUICK) else pytest.param(e, marks=pytest.mark.slow) for e in ESTIMATORS
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", CHECKED, ids=lambda e: type(e).__name__)
def test_check_estimator(estimator):
    assert "passed" in {check["status"] for check in check_estimator(estimator)}


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_clones_and_pickles_repeat_the_result_and_the_score(estimator):
    first = clone(estimator)
    with pytest.raises(NotFittedError):
        first.estimate()
    first.fit()
    for other in (clone(first).fit(), pickle.loads(pickle.dumps(first))):
        assert other.estimate() == first.estimate()
        assert other.score() == first.score()


@pytest.mark.parametrize(
    "model", [rf.Franzke(F=[0, 0, 0, 1]), rf.FiniteChain(np.eye(2)), rf.SDE(abs, 1, 0, dt=1), OU]
)
def test_models_clone(model):
    assert repr(clone(model)) == repr(model)


def test_nested_parameters_take_effect_without_a_stale_pilot():
    estimator = clone(ESTIMATORS[2]).fit().set_params(model__rho=0.98, event__level=25)
    assert_right(estimator.estimate(), exact.ar1_tail(0.98, 1, 25))
    assert estimator.levels_[-1] > 2 * ESTIMATORS[2].event.level


def test_the_score_is_the_cost_of_a_run():
    estimator = rf.MultilevelSplitting(OU, HIT_4, random_state=0).fit()
    assert estimator.score() == estimator.score()
    result = estimator.estimate(n_replicates=600)
    assert estimator.score() == pytest.approx(
        -np.log10(result.rel_error**2 * result.n_steps), abs=0.3
    )


def test_a_run_without_a_hit_scores_worst_and_finite():
    pair = OU, rf.Hitting(8, before=0)
    plain, split = (m(*pair, random_state=0).fit() for m in (rf.MonteCarlo, rf.MultilevelSplitting))
    assert -np.inf < plain.score() == -100 < split.score()


def test_a_grid_search_finds_the_better_setting():
    grid = {"levels": [0, 6], "event__level": [4.5]}
    estimator = rf.MultilevelSplitting(OU, HIT_4, guide=False, random_state=0)
    search = GridSearchCV(estimator, grid, cv=rf.NoSplit()).fit(None)
    assert search.best_params_ == {"levels": 6, "event__level": 4.5}
    assert search.best_estimator_.estimate().converged
