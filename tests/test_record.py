"""RegenerativeLD on recorded series, against the chains that made them."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

import rarefit as rf
import exact
from problems import THREE, assert_right

WET = rf.SumTail(40, above=50)
WET_ANSWER = exact.finite_sum_law(THREE, range(3), 0, 40)[51:].sum()


def record(size, seed=0):
    rng, states, cumulative = np.random.default_rng(seed), [0], THREE.cumsum(axis=1).tolist()
    for u in rng.random(size - 1):
        states.append(sum(u > edge for edge in cumulative[states[-1]][:2]))
    return np.array(states, dtype=float)


SERIES = record(60_000)


def fit(event, series=SERIES, **options):
    return rf.RegenerativeLD(None, event, random_state=0, **options).fit(series)


def test_a_sum_and_its_long_run():
    estimator = fit(WET, regeneration=0.0)
    assert_right(estimator.estimate(0.2), WET_ANSWER, 0.2)
    psi = estimator.psi(0.2)
    answer = math.log(np.linalg.eigvals(THREE * np.exp([0, 0.2, 0.4])).real.max())
    assert abs(psi - answer) < 4 * psi.std_error < 0.01
    assert abs(estimator.rate_function(1.25) - estimator.rate_) < 1e-9
    assert pickle.loads(pickle.dumps(estimator)).estimate(0.2) == estimator.result_


@pytest.mark.parametrize(("inside", "states"), [((-1, 1.5), [0, 1]), ((0, 9), [1, 2])])
def test_survival_with_the_atom_inside_and_outside(inside, states):
    n = 60 if 0 in states else 8
    answer = THREE[0, states] @ np.linalg.matrix_power(THREE[np.ix_(states, states)], n - 1).sum(
        axis=1
    )
    assert_right(fit(rf.Survival(n, inside=inside)).estimate(0.2), answer, 0.2)


@pytest.mark.slow
def test_the_error_bar_is_the_records_own():
    results = [fit(rf.SumTail(20, below=4), record(3000, seed)).estimate(1) for seed in range(30)]
    answer = exact.finite_sum_law(THREE, range(3), 0, 20)[:4].sum()
    scores = [(result.log_value - math.log(answer)) / result.rel_error for result in results]
    assert 0.55 < np.std(scores) < 1.5
    assert abs(np.mean(scores)) < 0.8
    with pytest.warns(rf.ConvergenceWarning, match="only a longer record"):
        assert not fit(WET).estimate(0.001).converged


@pytest.mark.parametrize("event", [rf.SumTail(100, above=185), rf.Survival(60, inside=(0, 9))])
def test_too_far_an_extrapolation_is_said_to_be(event):
    with pytest.warns(rf.ConvergenceWarning, match="cannot support this extrapolation"):
        assert not fit(event, SERIES[:3000]).estimate(10).converged


def test_a_gap_cuts_only_the_cycle_that_it_touches():
    series, event = SERIES[:5000], rf.Survival(5, inside=(-1, 2))
    place = int(np.flatnonzero(series == 2)[50])
    gappy = pd.Series(series, dtype="Float64").mask(np.arange(5000) == place)
    with pytest.warns(rf.AssumptionWarning, match="has 1 gap\\."):
        assert fit(event, gappy).n_cycles_ == fit(event, series).n_cycles_ - 1


def test_all_containers_give_one_result():
    series, event = SERIES[:3000], rf.Survival(5, inside=(-1, 2))
    others = (
        series.tolist(),
        series.astype(np.int8),
        series.astype(np.float32),
        pd.DataFrame(series),
        np.repeat(series, 2)[::2],
        np.ma.array(series),
    )
    assert len({fit(event, given).estimate(1).log_value for given in (series, *others)}) == 1


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (None, {}, r"fit\(series\)"),
        ([], {}, "one row a step"),
        (["dry", "wet"], {}, "must hold numbers"),
        (pd.Series(pd.date_range("2000", periods=9)), {}, "must hold numbers"),
        ([0, 1, np.inf], {}, "infinity"),
        ([np.nan] * 99, {}, "0 whole cycles"),
        (SERIES, {"regeneration": 0.5}, "0 whole cycles"),
        (SERIES, {"scheme": "paths"}, "only its own cycles"),
    ],
)
def test_refusals(series, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(WET, series, **options)
