"""Recorded series with gaps, dates and labels, against the chains that made them."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarefit as rf
from rarefit._problems.dates import by_index
import exact

WEATHER = np.array([[0.8, 0.2], [0.4, 0.6]])
# Wet spells that outlast a day go on longer, so that being wet is no Markov chain.
HIDDEN = np.array([[0.8, 0.2, 0], [0.7, 0, 0.3], [0.3, 0, 0.7]])
WET, SPELL = rf.SumTail(12, above=7), rf.Survival(3, inside=(0, 9))
GAPS = {
    "few": lambda t, rng: rng.random(len(t)) < 0.1,
    "scattered": lambda t, rng: rng.random(len(t)) < 0.4,
    "blocks": lambda t, rng: (rng.random(len(t)) < 0.3)[t // 20],
    "seasonal": lambda t, rng: t % 365 > 240,
}


def wet_days(size, rng, matrix=WEATHER):
    states, edges = [0], matrix.cumsum(axis=1).tolist()
    for u in rng.random(size - 1):
        states.append(sum(u > edge for edge in edges[states[-1]][:-1]))
    return np.minimum(states, 1.0)


def waiting_times(size, rng):
    walk = np.append(0, rng.normal(-0.5, 1, size - 1).cumsum())
    return walk - np.minimum.accumulate(walk)


def short_waits(n):
    nodes, weights = np.polynomial.legendre.leggauss(100)
    x = np.r_[0.0, 1 + nodes]
    moves = np.c_[stats.norm.cdf(0.5 - x), stats.norm.pdf(x[1:], x[:, None] - 0.5) * weights]
    return np.linalg.matrix_power(moves, n)[0].sum()


def rainfall(size, rng):
    return wet_days(size, rng) * rng.exponential(size=size)


COUNTS = exact.finite_sum_law(WEATHER, [0, 1], 0, 12)
CHAINS = {
    "two states": (wet_days, WET, COUNTS[8:].sum()),
    "amounts": (
        rainfall,
        rf.SumTail(12, above=10),
        COUNTS[1:] @ stats.gamma.sf(10, range(1, len(COUNTS))),
    ),
    "queue": (waiting_times, rf.Survival(30, inside=(-1, 2)), short_waits(30)),
}


def holed(make, gaps, size, seed=0):
    series = make(size, rng := np.random.default_rng(seed))
    return np.where(gaps(np.arange(size), rng), np.nan, series)


def fit(event, series, **options):
    with pytest.warns(rf.AssumptionWarning):
        return rf.RegenerativeLD(None, event, random_state=0, **options).fit(series)


def score(result, answer):
    return (result.log_value - math.log(answer)) / result.rel_error


def test_absent_dates_are_gaps_that_bias_nothing():
    days = pd.Series(holed(wet_days, GAPS["scattered"], 6000), pd.date_range("1960", periods=6000))
    estimator = fit(WET, days.dropna())
    result = estimator.estimate(0.25)
    assert abs(score(result, COUNTS[8:].sum())) < 4
    assert "dates are absent" in result.warnings[0]
    root = np.linalg.eigvals(WEATHER * np.exp([0, 0.2])).real.max()
    assert abs((psi := estimator.psi(0.2)) - math.log(root)) < 4 * psi.std_error < 0.015


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("gaps", ["scattered", "blocks", "seasonal"])
@pytest.mark.parametrize("chain", CHAINS)
def test_there_is_no_bias_and_the_error_bar_holds(chain, gaps):
    make, event, answer = CHAINS[chain]
    results = [fit(event, holed(make, GAPS[gaps], 9000, seed)).estimate(1) for seed in range(16)]
    scores = [score(result, answer) for result in results if result.converged]
    assert len(scores) > 11
    assert abs(np.mean(scores)) < 1
    assert 0.4 < np.std(scores) < 1.7
    assert np.median([result.rel_error for result in results]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["few", "scattered"])
def test_marking_absent_dates_changes_nothing(gaps):
    dates, event = pd.date_range("1960", periods=20_000), rf.SumTail(30, above=22)
    days = pd.Series(holed(wet_days, GAPS[gaps], len(dates)), dates).dropna()
    absent, marked = (fit(event, given).estimate(0.5) for given in (days, days.asfreq("D")))
    assert absent.value == marked.value
    assert abs(score(marked, exact.finite_sum_law(WEATHER, [0, 1], 0, 30)[23:].sum())) < 4


@pytest.mark.slow
def test_the_long_run_with_gaps():
    estimator = fit(WET, holed(wet_days, GAPS["scattered"], 20_000))
    thetas = np.linspace(0, 2, 2001)
    psis = np.log([np.linalg.eigvals(WEATHER * np.exp([0, t])).real.max() for t in thetas])
    rates = thetas * 7 / 12 - psis
    assert abs(estimator.rate_ - rates.max()) < 4 * estimator.rate_.std_error < 0.025
    assert abs(estimator.theta_ - thetas[rates.argmax()]) < 4 * estimator.theta_.std_error < 0.12
    decay = fit(CHAINS["queue"][1], holed(waiting_times, GAPS["scattered"], 20_000)).decay_rate_
    assert abs(decay - math.log(short_waits(99) / short_waits(100))) < 4 * decay.std_error < 0.012


def test_a_series_with_memory_is_weighed_and_not_joined():
    def make(size, rng):
        return wet_days(size, rng, HIDDEN)

    event = rf.Survival(6, inside=(0, 9))
    result = fit(event, holed(make, GAPS["few"], 30_000)).estimate(0.1)
    assert "weighed" in result.warnings[0]
    assert abs(score(result, 0.2 * 0.3 * 0.7**4)) < 4
    weekdays = fit(event, holed(make, lambda t, rng: t % 7 > 4, 30_000))
    with pytest.warns(rf.ConvergenceWarning, match="cannot support"):
        assert not weekdays.estimate(10).converged


@pytest.mark.slow
def test_a_sum_with_memory_is_flagged_only_if_gaps_hide_what_matters():
    def make(size, rng):
        return wet_days(size, rng, HIDDEN)

    result = fit(rf.SumTail(20, above=8), holed(make, GAPS["few"], 10_000)).estimate(0.25)
    assert abs(score(result, exact.finite_sum_law(HIDDEN, [0, 1, 1], 0, 20)[9:].sum())) < 4
    sparse = fit(rf.SumTail(20, above=12), holed(make, GAPS["scattered"], 10_000))
    with pytest.warns(rf.ConvergenceWarning, match="gaps hide the ends"):
        assert not sparse.estimate(10).converged


@pytest.mark.parametrize("unit", [1e-30, 0.3, 1e20])
def test_units_change_nothing(unit):
    series = holed(rainfall, GAPS["blocks"], 700) + 3
    first, other = (
        fit(rf.SumTail(4, above=13.5 * u), series * u, regeneration=u + u + u) for u in (1, unit)
    )
    assert other.estimate(1).value == pytest.approx(first.estimate(1).value)
    assert other.result_.rel_error == pytest.approx(first.result_.rel_error)
    assert other.theta_ * unit == pytest.approx(first.theta_)


def test_the_order_of_labels_changes_nothing():
    days = pd.Series(wet_days(900, np.random.default_rng(0)), pd.date_range("2000", periods=900))
    frame, atom = pd.DataFrame({"wet": days, "site": 7}), {"site": 7, "wet": 0}
    estimator = rf.RegenerativeLD(None, SPELL, random_state=0)
    value = estimator.fit(days.to_numpy()).estimate(1).value
    for given in (atom, pd.Series(atom), pd.Series([0, 7])):
        assert estimator.set_params(regeneration=given).fit(frame).estimate(1).value == value
    for rows in (days[::-1], days.sample(frac=1, random_state=0)):
        assert fit(SPELL, rows).estimate(1).value == value


DAILY = pd.date_range("2021-01-01", periods=400)
CALENDARS = {
    **{
        freq: pd.date_range("2001", periods=400, freq=freq)
        for freq in ("W", "SMS", "MS", "BME", "QE", "ms")
    },
    **{
        f"{freq}, local": pd.date_range("2021-03-20", periods=400, freq=freq, tz="Europe/Paris")
        for freq in ("h", "D")
    },
    **{
        f"{freq} periods": pd.period_range("1900", periods=400, freq=freq)
        for freq in ("D", "M", "Y", "3h")
    },
    "by the wall clock": pd.date_range("2021-03-20 01:00", periods=400, freq="2h").tz_localize(
        "CET"
    ),
    "durations": pd.timedelta_range(0, periods=400, freq="10min"),
    "objects": pd.Index(DAILY.date),
    "text": DAILY.strftime("%Y-%m-%d"),
    "read at about nine": DAILY
    + pd.to_timedelta(np.random.default_rng(0).normal(9, 0.5, 400), "h"),
    "one station": pd.MultiIndex.from_product([["Kew"], DAILY]),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_only_absent_dates_are_gaps(name):
    index, values = CALENDARS[name], np.arange(400.0)
    series, cautions = by_index(values, index[list(range(400))])
    assert (series.tolist(), cautions) == (values.tolist(), [])
    kept = np.delete(np.arange(400), [50, 51, 52, 303])
    series, (caution,) = by_index(values[kept], index[kept])
    assert series[np.flatnonzero(np.isnan(series)) - 1].tolist() == [49, 302]
    assert "4 dates are absent" in caution


def test_weekdays_alone_have_two_readings():
    index, values = pd.bdate_range("2001", periods=400), np.arange(400.0)
    assert by_index(values, index)[1] == []
    for dates in (index, index.to_period("D"), index.tz_localize("Europe/Paris")):
        series, cautions = by_index(np.delete(values, 52), dates.delete(52))
        assert np.flatnonzero(np.isnan(series)).tolist() == [52]
        assert "only weekdays" in cautions[0]


@pytest.mark.parametrize(
    ("index", "says"),
    [
        (pd.Index([1, 2, 4, 5]), "holes"),
        (pd.Index([4, 3, 2, 1]), "out of order"),
        (DAILY[[0, 1, 1, 2]], "repeated"),
        (DAILY[:3].insert(3, pd.NaT), "blank"),
        (pd.Index([0, 5, 10, 15]), ""),
        (pd.Index(list("abdc")), ""),
    ],
)
def test_an_index_with_two_readings_leaves_the_rows_as_they_are(index, says):
    series, cautions = by_index(np.arange(4.0), index)
    assert series.tolist() == [0, 1, 2, 3]
    assert [says in caution for caution in cautions] == [True] * bool(says)


@pytest.mark.parametrize(
    ("form", "says"),
    [
        ("%Y-%m-%dT%H:%M:%SZ", "dates are absent"),
        ("%b %d, %Y %H:%M", "index is text"),
        ("%Y%m%d%H", "index is text"),
        (None, "have holes"),
    ],
)
def test_gaps_are_noticed_however_times_are_written(form, says):
    times = pd.date_range("2000", periods=600, freq="h")
    index = times.strftime(form) if form else pd.MultiIndex.from_arrays([times.day, times.hour])
    series = pd.Series(wet_days(600, np.random.default_rng(0)), index)
    if not form:
        assert by_index(series.to_numpy(), index)[1] == []
    kept = series[np.arange(600) % 7 > 0]
    assert says in by_index(kept.to_numpy(), kept.index)[1][0]
