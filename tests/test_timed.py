"""Models whose functions receive the time, with and without a period."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
import exact
from problems import assert_right

YEAR = 73
SEASON = 2 * np.sin(2 * np.pi * np.arange(YEAR) / YEAR)


def by_table(x, z, t):
    return 0.5 * x + SEASON[t] / 2 + z


def by_formula(x, z, t, size):
    return 0.5 * x + size * math.sin(2 * math.pi * t / YEAR) + z


def in_python(x, z, t):
    assert type(t) is int
    try:
        return by_table(x, z, t)
    finally:
        pass


def seasonal_means():
    means = [0.0]
    for t in range(3 * YEAR - 1):
        means.append(0.5 * means[-1] + SEASON[t % YEAR] / 2)
    return np.array(means[-YEAR:])


def seasonal_tail(level):
    return float(stats.norm.sf(level, seasonal_means(), 0.75**-0.5).mean())


@pytest.mark.parametrize(
    ("step", "params"),
    [
        (by_table, {}),
        (by_formula, {"args": {"size": 1.0}}),
        (rf.vectorized(by_table), {}),
        (lambda x, rng, t: by_table(x, rng.normal(), t), {"noise": "rng"}),
    ],
)
def test_a_stationary_tail_is_the_mean_over_the_period(step, params, either_way):
    model = rf.MarkovChain(step, 0.0, period=YEAR, **params)
    result = rf.MonteCarlo(model, rf.StationaryTail(4.0), random_state=0).fit().estimate(0.01)
    assert_right(result, seasonal_tail(4), 0.01)


def test_python_gets_the_step_as_a_whole_number():
    model = rf.MarkovChain(in_python, 0.0, timed=True)
    with pytest.warns(rf.PerformanceWarning):
        result = rf.MonteCarlo(model, rf.Hitting(4, horizon=20), random_state=0).fit().estimate()
    assert_right(result, exact.timed_hitting(lambda x, t: by_table(x, 0, t), 1, -8, 4, 0, 20))


def test_a_rare_seasonal_tail_with_its_paths_and_committor():
    model = rf.MarkovChain(by_table, 0.0, period=YEAR)
    fitted = rf.CycleSplitting(model, rf.StationaryTail(9.0), random_state=0).fit()
    assert_right(fitted.estimate(), seasonal_tail(9))
    sample = pickle.loads(pickle.dumps(fitted.sample(40)))
    assert all(
        p.shape == t.shape and p[-1] > 9 for p, t in zip(sample.paths, sample.times, strict=True)
    )
    assert abs(np.median([t[-1] for t in sample.times]) - seasonal_means().argmax()) < 5
    summer, winter = (fitted.log_committor([4.0], step=t + YEAR)[0] for t in (18, 54))
    assert summer > winter + 2


def test_an_event_may_take_the_time_too(either_way):
    means = seasonal_means()
    anomaly = rf.StationaryTail(6.0, of=lambda x, t: x - means[t])
    result = rf.estimate(rf.MarkovChain(by_table, 0.0, period=YEAR), anomaly, random_state=0)
    assert_right(result, exact.ar1_tail(0.5, 1, 6))


def test_an_sde_under_a_ramp():
    model = rf.SDE(lambda x, t: 0.1 * t - x, lambda x, t: 0.3, 0.0, dt=0.1, timed=True)
    answer = exact.timed_hitting(lambda x, k: 0.9 * x + 0.001 * k, 0.3 * 0.1**0.5, -1.3, 2, 0, 80)
    assert_right(rf.estimate(model, rf.Hitting(2, within=8), random_state=0), answer)


@pytest.mark.parametrize("period", [0.7, 2 * math.pi])
def test_the_clock_of_an_sde_comes_round(period):
    model = rf.SDE(lambda x, t: (1.0, 0.0), [0, 1], (0, 0), dt=0.1, period=period)
    fitted = rf.MultilevelSplitting(model, rf.Hitting(20.05, horizon=300), random_state=0).fit()
    sample = fitted.sample(1)
    (path,), (times,) = sample.paths, sample.times
    assert path.shape == (202, 2)
    assert ((times >= 0) & (times < period - 1e-9)).all()
    assert np.exp(2j * np.pi * times / period) == pytest.approx(
        np.exp(2j * np.pi * path[:, 0] / period)
    )


def test_a_sum_along_a_timed_chain():
    means = [0.0]
    for t in range(YEAR):
        means.append(by_table(means[-1], 0, t))
    event = rf.SumTail(YEAR + 1, above=sum(means) + 90)  # which reads the whole table, and no more
    result = rf.estimate(rf.MarkovChain(by_table, 0.0, timed=True), event, random_state=0)
    assert_right(result, exact.ar1_sum(0.5, YEAR + 1).sf(90))


def test_survival_under_a_moving_bound():
    model = rf.MarkovChain(lambda x, z, t: z, 0.0, timed=True)
    event = rf.Survival(20, inside=lambda x, t: x < 1 - t / 10)
    answer = stats.norm.cdf(1 - np.arange(1, 21) / 10).prod()
    assert_right(rf.estimate(model, event, random_state=0), answer)


def test_a_fault_shows_the_time_and_not_the_clock_in_x():
    model = rf.MarkovChain(by_table, 0.0, timed=True)
    with pytest.raises(rf.ModelError, match=r"at x = [-\d.e]+, z = [-\d.e]+, t = 73\."):
        rf.MonteCarlo(model, rf.Hitting(50, horizon=100), random_state=0).fit()
