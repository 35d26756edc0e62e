"""RegenerativeLD where a tilt is easy to get wrong."""

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
import exact
from problems import THREE, assert_right


def fit(model, event, **options):
    return rf.RegenerativeLD(model, event, random_state=0, max_fit_time=200, **options).fit()


@pytest.mark.slow
def test_a_count_of_rare_steps():
    chain = rf.MarkovChain(lambda x, u: 1.0 * (u < 1e-5), 0.0, noise="uniform")
    assert_right(fit(chain, rf.SumTail(50, above=4.5)).estimate(), stats.binom.sf(4, 49, 1e-5))


def test_a_rare_passage_to_a_safer_state():
    matrix = np.array([[0.5, 1e-9, 0.5 - 1e-9], [0, 0.9, 0.1], [0, 0, 1]])
    result = fit(rf.FiniteChain(matrix), rf.Survival(200, inside=(-1, 2))).estimate()
    assert_right(result, np.linalg.matrix_power(matrix, 200)[0, :2].sum())


def test_the_eigenvector_allows_for_the_starts_term():
    chain = rf.FiniteChain([[0, 1, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]])
    estimator = fit(chain, rf.SumTail(30, above=33, of=[10, 0, 1]), scheme="eigen")
    assert_right(estimator.estimate(), stats.binom.sf(23, 28, 0.5))


def test_too_strong_a_tilt_is_flagged_but_the_extreme_event_is_not():
    chain = rf.FiniteChain(THREE)
    with pytest.warns(rf.ConvergenceWarning, match="too strong"):
        fit(chain, rf.SumTail(50, above=60), scheme="eigen", tilt=30).estimate(n_replicates=32)
    assert_right(fit(chain, rf.SumTail(50, above=97)).estimate(), 0.1 * 0.4**48)


def test_terms_with_a_large_offset():
    event = rf.SumTail(50, above=5e8 + 70, of=np.arange(3) + 1e7)
    answer = exact.finite_sum_law(THREE, range(3), 0, 50)[71:].sum()
    assert_right(fit(rf.FiniteChain(THREE), event).estimate(), answer)


def test_a_start_far_outside():
    result = fit(rf.AR1(0.5, x0=12), rf.Survival(20, inside=(-1, 1))).estimate()
    assert_right(result, exact.staying(lambda x: x / 2, 1, -1, 1, 12.0, 20))


def test_a_record_without_an_exit_does_not_promise_survival():
    rng = np.random.default_rng(0)
    series = (rng.random(2000) < 0.3) * rng.random(2000)
    estimator = rf.RegenerativeLD(None, rf.Survival(5000, inside=(-1, 7))).fit(series)
    with pytest.warns(rf.ConvergenceWarning, match="cannot support"):
        assert not estimator.estimate().converged
    assert estimator.decay_rate_.std_error > 4e-4


def test_flags_that_could_be_an_interval():
    with pytest.raises(ValueError, match="Give booleans"):
        fit(rf.FiniteChain([[0.5, 0.5], [0.3, 0.7]]), rf.Survival(10, inside=[0, 1]))


@pytest.mark.parametrize("failure", [1e-7, 1e-20])
def test_the_time_that_a_reliable_part_is_down(failure):
    matrix = np.array([[1 - failure, failure], [0.5, 0.5]])
    answer = exact.finite_sum_law(matrix, [0, 1], 0, 100)[21:].sum()
    assert_right(fit(rf.FiniteChain(matrix), rf.SumTail(100, above=20)).estimate(), answer)
