"""Tail curves, quantiles, shortfalls, return periods, and paths to the event."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
from rarefit.engine.run import Run
import exact
from problems import HIT_4, OU, THREE, WALK, assert_right, ou_tail

ERLANG = rf.ConditionedIS(stats.expon(), rf.SumTail(100, above=150), random_state=0)
QUEUE = rf.FiniteChain(exact.queue_matrix(40, 0.3))


def ou_hit(level, horizon=None):
    lowest = 0 if horizon is None else -8
    return exact.hitting(lambda x: 0.99 * x, 0.02**0.5, lowest, level, 1.0, horizon, nodes=400)


def assert_close(quantity, answer, most_error):
    assert quantity.converged, quantity.warnings
    assert abs(quantity - answer) <= 4 * quantity.std_error <= 4 * most_error, quantity


CURVES = {
    "hitting": (rf.MultilevelSplitting(OU, HIT_4), [5, 1.5, 3, 4], ou_hit, True),
    "unguided": (rf.MultilevelSplitting(OU, HIT_4, guide=False), [2, 3, 4], ou_hit, True),
    "horizon": (
        rf.MultilevelSplitting(OU, rf.Hitting(4, horizon=40)),
        [2, 4],
        lambda t: ou_hit(t, 40),
        False,
    ),
    "stationary": (
        rf.CycleSplitting(OU, rf.StationaryTail(3)),
        [-1, 0.5, 2, 3.3, 5],
        ou_tail,
        True,
    ),
    "ties": (
        rf.CycleSplitting(QUEUE, rf.StationaryTail(9), guide=False),
        [0, 3, 3.5, 12],
        lambda t: (3 / 7) ** (int(t) + 1),
        True,
    ),
    "plain hitting": (rf.MonteCarlo(OU, HIT_4), [1.5, 2, 3], ou_hit, True),
    "plain stationary": (rf.MonteCarlo(OU, rf.StationaryTail(1)), [0, 1, 2.5], ou_tail, True),
    "plain lower tail": (
        rf.MonteCarlo(stats.poisson(1), rf.SumTail(10, below=5)),
        [3, 5, 7.5],
        lambda t: stats.poisson(10).cdf(math.ceil(t) - 1),
        True,
    ),
    "light": (ERLANG, [90, 170, 300], stats.gamma(100).sf, False),
    "heavy": (
        rf.ConditionalMC(stats.cauchy(), rf.SumTail(5, above=10)),
        [100, 1e6],
        stats.cauchy(0, 5).sf,
        False,
    ),
    "survival": (
        rf.RegenerativeLD(rf.AR1(0.5), rf.Survival(9, inside=(-1.5, 1.5))),
        [10, 60],
        lambda n: exact.staying(lambda x: 0.5 * x, 1, -1.5, 1.5, 0.0, int(n)),
        False,
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_tail_curve(name):
    estimator, thresholds, answer, one_run = CURVES[name]
    curve = estimator.set_params(random_state=0).tail_curve(thresholds)
    assert (curve.one_run, list(curve.thresholds)) == (one_run, thresholds)
    for threshold, result in zip(thresholds, curve.estimates, strict=True):
        assert_right(result, answer(threshold))
    (low, high), (lower, higher) = (curve.confidence_band(simultaneous=s) for s in (False, True))
    assert (np.diff([lower, low, curve.values, high, higher], axis=0) > 0).all()


def test_a_curve_is_exact_where_it_can_be_and_leaves_the_estimator_alone():
    estimator = rf.MultilevelSplitting(
        QUEUE, rf.Hitting(10, horizon=30), levels=[3, 6], random_state=0
    )
    curve = estimator.tail_curve([-5, 0, 4, 31])
    assert list(curve.values[[0, 1, 3]]) == [1, 1, 0]
    states = np.arange(40)
    assert_right(
        curve.estimates[2], exact.finite_hitting(QUEUE.transition, states >= 4, states < 0, 0, 30)
    )
    assert not hasattr(estimator, "levels_")
    assert estimator.event.level == 10
    assert "exactly" in repr(curve)


def test_a_far_threshold_does_not_blur_the_near_ones():
    plain = rf.MonteCarlo(stats.pareto(0.1), rf.SumTail(1, above=2), random_state=0)
    for threshold, result in zip((2, 1e20), plain.tail_curve([2, 1e20]).estimates, strict=True):
        assert_right(result, threshold**-0.1)


def test_a_curve_keeps_the_points_that_it_can_reach():
    plain = rf.MonteCarlo(OU, HIT_4, random_state=0)
    with pytest.warns(rf.ConvergenceWarning, match="At 9: .*not zero"):
        curve = plain.tail_curve([2, 9], max_time=2)
    assert [result.converged for result in curve.estimates] == [True, False]
    assert not curve.converged


@pytest.mark.parametrize(
    ("law", "total", "n", "start"),
    [
        (stats.expon(), stats.gamma(10), 10, 20),
        pytest.param(stats.norm(), stats.norm(0, 5), 25, 200, marks=pytest.mark.slow),
    ],
    ids=["gamma", "normal"],
)
def test_quantile_intervals_cover_as_often_as_they_claim(law, total, n, start):
    estimator = rf.ConditionedIS(law, rf.SumTail(n, above=start))
    found = [estimator.set_params(random_state=seed).quantile(1e-9) for seed in range(10)]
    scores = np.array([(q - total.isf(1e-9)) / q.std_error for q in found])
    assert all(q.converged and q.std_error < 1e-4 * q for q in found)
    assert abs(scores.mean()) < 1.3
    assert 0.25 < scores.std() < 1.9


@pytest.mark.parametrize(
    ("estimator", "p", "answer", "error"),
    [
        (rf.CycleSplitting(OU, rf.StationaryTail(3)), 1e-9, stats.norm.isf(1e-9) * 1.00251, 0.01),
        (rf.MultilevelSplitting(OU, HIT_4), 7.617e-8, 6, 0.01),
        (
            rf.ConditionedIS(stats.expon(), rf.SumTail(10, below=5)),
            1e-30,
            stats.gamma(10).ppf(1e-30),
            1e-5,
        ),
        (rf.ConditionedIS(stats.uniform(), rf.SumTail(4, above=9)), 1e-8 / 24, 3.99, 1e-3),
        # Two such steps exceed b with probability 2 / b + 2 log(b - 1) / b^2.
        (rf.ConditionalMC(stats.pareto(1), rf.SumTail(2, above=9)), 1e-9, 2e9 + math.log(2e9), 2e5),
        (
            rf.ConditionalMC(stats.pareto(1), rf.SumTail(2, above=1e30)),
            1e-9,
            2e9 + math.log(2e9),
            2e5,
        ),
        (rf.MonteCarlo(stats.norm(), rf.SumTail(4, above=0)), 0.01, 2 * stats.norm.isf(0.01), 0.05),
    ],
)
def test_quantile(estimator, p, answer, error):
    assert_close(estimator.set_params(random_state=0).quantile(p), answer, error)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(2, 30), st.sampled_from([1.0, 0.25]), st.booleans())
@pytest.mark.slow
def test_the_quantile_of_a_count_is_on_its_lattice(digits, scale, upper):
    p, total = 10**-digits, stats.poisson(100)
    of = None if scale == 1 else quarter
    event = rf.SumTail(50, of=of, **{"above" if upper else "below": 100 * scale})
    counts = np.arange(400)
    answer = (
        counts[total.sf(counts) <= p].min() if upper else counts[total.cdf(counts - 1) <= p].max()
    )
    found = rf.ConditionedIS(stats.poisson(2), event, random_state=0).quantile(p)
    low, high = found.confidence_interval(0.999)
    assert found.converged
    assert found % scale == 0
    assert low <= answer * scale <= high <= low + scale


def quarter(x):
    return x / 4


def test_a_level_on_a_lattice_and_an_exit_time():
    counts = rf.ConditionedIS(stats.poisson(2), rf.SumTail(50, above=150), random_state=0)
    assert counts.quantile(1e-9).confidence_interval() == (stats.poisson(100).isf(1e-9),) * 2
    walk = rf.MultilevelSplitting(WALK, rf.Hitting(5, before=0), random_state=0)
    assert walk.quantile(4e-8).confidence_interval() == (20, 20)  # it reaches 21 with 2.5e-8
    stay = rf.RegenerativeLD(
        rf.FiniteChain([[0.5, 0.5], [0, 1]]), rf.Survival(3, inside=[True, False])
    )
    assert stay.quantile(1e-6) == 20


@pytest.mark.slow
def test_a_quantile_at_an_atom():
    stepped = rf.SumTail(1, above=1, of=lambda x: x if x < 3 else max(x - 2, 3.0))
    found = rf.MonteCarlo(stats.expon(), stepped, random_state=0).quantile(0.02, rtol=0.1)
    assert found == 3
    assert found.std_error < 1e-3


def test_a_quantile_out_of_reach_says_so():
    with pytest.warns(rf.ConvergenceWarning):
        found = rf.MonteCarlo(OU, HIT_4, random_state=0).quantile(1e-30, max_time=1.5)
    assert not found.converged
    assert "NOT converged" in repr(found)


def mean_beyond(law, t):
    return law.expect(lambda x: x, lb=t, conditional=True)


def test_expected_shortfall():
    total = stats.gamma(100)
    assert_close(ERLANG.expected_shortfall(), mean_beyond(total, 150), 0.02)
    at_risk = total.isf(1e-9)
    assert_close(ERLANG.expected_shortfall(1e-9), 1e11 * stats.gamma(101).sf(at_risk), 0.02)
    lower = rf.ConditionedIS(stats.norm(), rf.SumTail(4, below=-10), random_state=0)
    assert_close(lower.expected_shortfall(), -2 * stats.norm.pdf(5) / stats.norm.sf(5), 0.005)
    bounded = rf.ConditionedIS(stats.uniform(), rf.SumTail(4, above=3.5), random_state=0)
    assert_close(bounded.expected_shortfall(), 3.6, 0.003)


@pytest.mark.slow
def test_the_shortfall_of_counts():
    counts = np.arange(161, 400)
    answer = np.average(counts, weights=stats.poisson(100).pmf(counts))
    estimator = rf.ConditionedIS(stats.poisson(2), rf.SumTail(50, above=160.5), random_state=0)
    assert_close(estimator.expected_shortfall(), answer, 0.03)
    law = exact.finite_sum_law(THREE, [0, 1, 2], 0, 20)
    along = rf.RegenerativeLD(rf.FiniteChain(THREE), rf.SumTail(20, above=35), random_state=0)
    assert_close(along.expected_shortfall(), np.average(np.arange(36, 41), weights=law[36:]), 0.02)


@pytest.mark.parametrize("index", [1.2, 3])
def test_the_shortfall_of_a_heavy_tail(index):
    estimator = rf.ConditionalMC(stats.pareto(index), rf.SumTail(2, above=1e7), random_state=0)
    assert_close(estimator.expected_shortfall(), 1e7 * index / (index - 1), 1e5)


def test_an_infinite_shortfall_says_so():
    estimator = rf.ConditionalMC(stats.lomax(0.9), rf.SumTail(3, above=1e3), random_state=0)
    with pytest.warns(rf.ConvergenceWarning, match="infinite"):
        assert estimator.expected_shortfall() == math.inf


def test_the_mean_time_between_excursions():
    splitter = rf.CycleSplitting(QUEUE, rf.StationaryTail(15), recurrency=0, random_state=0).fit()
    rate = 4 / 7 * 0.3 * math.exp(exact.log_ruin(0.3, 16))  # it leaves 0, and then reaches 16 first
    period = splitter.mean_time_between_excursions(0.01)
    assert_close(period, 1 / rate, 0.011 / rate)
    low, high = pickle.loads(pickle.dumps(period)).confidence_interval()
    assert low < period < high
    with pytest.raises(ValueError, match="recurrency"):
        splitter.set_params(recurrency=2, event__level=1).mean_time_between_excursions()


def weighted_mean(sample, statistic):
    values, weights = (
        np.array([statistic(path) for path in sample.paths]),
        np.exp(sample.log_weights),
    )
    return weights @ values, np.linalg.norm(weights * (values - weights @ values))


@pytest.mark.parametrize("guide", [False, True])
def test_paths_have_the_law_given_the_event(guide):
    event = rf.Hitting(3, horizon=30)
    sample = rf.MultilevelSplitting(OU, event, guide=guide, random_state=0).fit().sample(400)
    assert all(path[0] == 1 and path[:-1].max() < 3 <= path[-1] for path in sample.paths)
    chances = np.array([ou_hit(3, n) for n in range(1, 31)])
    mean, error = weighted_mean(sample, lambda path: len(path) - 1)
    assert abs(mean - np.arange(1, 31) @ np.diff(chances, prepend=0) / chances[-1]) < 4 * error < 2


def test_an_excursion_is_a_walk_from_the_recurrency_set_to_the_tail():
    splitter = rf.CycleSplitting(QUEUE, rf.StationaryTail(15), recurrency=0, random_state=0).fit()
    sample = splitter.sample(300)
    assert all(
        (p[0], p[-1], p.min()) == (1, 16, 1) and set(np.diff(p)) <= {-1, 1} for p in sample.paths
    )
    # Given success, the walk is the transform of itself by its chance of success.
    chance = np.exp([exact.log_ruin(0.3, 16, start) for start in range(1, 16)])
    moves = QUEUE.transition[1:16, 1:16] * chance / chance[:, None]
    mean, error = weighted_mean(sample, lambda path: len(path) - 1)
    assert abs(mean - np.linalg.solve(np.eye(15) - moves, np.ones(15))[0]) < 4 * error < 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.tail_curve([]), "thresholds"),
        (lambda e: e.tail_curve([1, np.nan]), "thresholds"),
        (lambda e: e.tail_curve(np.arange(5000)), "1,000"),
        (lambda e: e.tail_curve([1], rtol=0), "rtol"),
        (lambda e: e.quantile(0.999), "give 0.001"),
        (lambda e: e.expected_shortfall(0), "p is"),
        (lambda e: e.set_params(event__below=1).quantile(0.1), "exactly one"),
        (lambda e: e.set_params(model=stats.cauchy()).quantile(1e-6), "ConditionalMC"),
        (lambda _: rf.MonteCarlo(OU, HIT_4).expected_shortfall(), "needs a SumTail"),
        (lambda _: rf.MultilevelSplitting(OU, HIT_4).fit().sample(0), "n_paths"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(rf.ConditionedIS(stats.expon(), rf.SumTail(10, above=30)))


def test_a_seldom_paid_layer_has_no_lattice():
    layer = rf.SumTail(1, above=0.1, of=lambda x: max(x - 2.9, 0.0))
    found = rf.MonteCarlo(stats.norm(), layer, random_state=0).quantile(1e-3)
    assert_close(found, stats.norm.isf(1e-3) - 2.9, 0.1)


@pytest.mark.parametrize(
    ("ask", "kind"),
    [
        (lambda splitter: splitter.mean_time_between_excursions(1e-6), rf.Estimate),
        (lambda splitter: splitter.tail_curve([5, 6], 1e-6), rf.TailCurve),
    ],
)
def test_an_interrupted_question_leaves_one_result(ask, kind, monkeypatch):
    execute = Run.execute

    def interrupted(run, max_time, on_poll):
        execute(run, 0.3, on_poll)
        raise KeyboardInterrupt

    splitter = rf.CycleSplitting(rf.AR1(0.9), rf.StationaryTail(6), random_state=0).fit()
    monkeypatch.setattr(Run, "execute", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        ask(splitter)
    assert isinstance(caught.value.result, kind)
    assert kind is rf.TailCurve or splitter.result_ is caught.value.result
