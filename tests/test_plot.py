"""Each picture draws the numbers that it is given, on the axes that it is given."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rarefit as rf
import exact
from problems import HIT_4, OU, THREE

ERLANG = rf.ConditionedIS(stats.expon(), rf.SumTail(10, above=30), random_state=0)


def drawn(plot, *args, **options):
    ax = Figure(figsize=(3, 2)).subplots()
    assert plot(*args, ax=ax, **options) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    ax.figure.savefig(io.BytesIO(), format="raw")
    return ax


def test_a_splitting_run():
    splitter = rf.MultilevelSplitting(OU, HIT_4, random_state=0).fit()
    result = splitter.estimate(n_replicates=100)
    for given in (splitter, rf.Estimate.from_json(result.to_json())):
        line = drawn(rf.plot.convergence, given, reference=1e-3).lines[0]
        assert tuple(line.get_xydata()[-1]) == pytest.approx((100, result.value))
    bars = drawn(rf.plot.levels, result).patches
    assert [bar.get_x() for bar in bars[1:]] == list(splitter.levels_)
    assert np.prod([bar.get_height() for bar in bars]) == pytest.approx(result.value)
    assert all(line.get_ydata()[-1] >= 4 for line in drawn(rf.plot.paths, splitter.sample(9)).lines)


def test_a_committor():
    splitter = rf.MultilevelSplitting(OU, HIT_4, random_state=0).fit()
    states, heights = drawn(rf.plot.committor, splitter).lines[0].get_data()
    assert heights * np.log(10) == pytest.approx(splitter.log_committor(states))
    splitter.set_params(event=rf.Hitting(4, horizon=60)).fit()
    assert [line.get_ydata()[-1] >= 4 for line in drawn(rf.plot.committor, splitter).lines] == [
        1
    ] * 6


@pytest.mark.slow
def test_a_fall_within_a_time():
    model, event = rf.SDE(lambda x: -x, 1.0, 0.0, dt=0.1), rf.Hitting(-3, side="below", within=2)
    splitter = rf.MultilevelSplitting(model, event, random_state=0).fit()
    result = splitter.estimate(0.2)
    bars = drawn(rf.plot.levels, result).patches
    assert all(bar.get_width() < 0 for bar in bars)
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(-3)
    steps, ends = np.transpose(
        [line.get_xydata()[-1] for line in drawn(rf.plot.paths, splitter.sample(20)).lines]
    )
    assert steps.max() <= 20
    assert ends.max() <= -3
    x, y = drawn(rf.plot.tail_curve, splitter.tail_curve([-2, -3], 0.2)).lines[0].get_data()
    assert list(x) == [-3, -2]
    assert y[0] < y[1]


def test_a_curve_even_below_the_least_float():
    curve = ERLANG.tail_curve([40, 20])
    assert list(drawn(rf.plot.tail_curve, curve).lines[0].get_ydata()) == list(curve.values[::-1])
    heights = drawn(rf.plot.tail_curve, ERLANG.tail_curve([20, 2000])).lines[0].get_ydata()
    assert heights[-1] == pytest.approx(exact.log_erlang_above(10, 2000) / np.log(10), abs=0.01)


def test_labels_are_shown_as_they_are_given():
    curve, ax = ERLANG.tail_curve([20]), Figure(figsize=(3, 2)).subplots()
    for label in (
        "_base",
        r"$\alpha$",
        "$1 or 5% of $2",
        "$5-$9",
        "$a=$1",
        "US$ % C$",
        0,
        "_nolegend_",
    ):
        rf.plot.tail_curve(curve, label=label, ax=ax)
    ax.figure.savefig(io.BytesIO(), format="raw")
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == [
        "_base",
        r"$\alpha$",
        r"\$1 or 5% of \$2",
        r"\$5-\$9",
        "$a=$1",
        r"US\$ % C\$",
        "0",
    ]
    assert len(ax.legend().get_texts()) == 7


def test_sums():
    ax = drawn(rf.plot.paths, ERLANG.sample(40), cumulative=True, most=5)
    assert all(line.get_ydata()[-1] > 30 for line in ax.lines)
    assert len(drawn(rf.plot.relative_error_curve, ERLANG).lines[0].get_xdata()) == 9
    along = rf.RegenerativeLD(rf.FiniteChain(THREE), rf.SumTail(20, above=30), random_state=0).fit()
    line = drawn(rf.plot.rate_function, along, [1.5, 1]).lines[0]
    assert list(line.get_ydata()) == along.rate_function([1, 1.5])


def test_a_search():
    search = rf.tune(ERLANG, {"tilt": [0.7, -3, 0.5], "model__loc": [0, 0.1]}, n_seeds=1)
    surface = drawn(rf.plot.tuning, search, x="tilt").images[0].get_array()
    assert surface.mask.tolist() == [[True, False, False]] * 2
    assert surface.max() == search.best_score_
    ax = drawn(rf.plot.tuning, rf.tune(ERLANG, {"tilt": ["auto", 0.5]}, n_seeds=1))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.5", "auto"]


def test_draws():
    draws = stats.cauchy.rvs(size=(3, 5000, 2), random_state=0)
    lines = drawn(rf.plot.trace, draws, coordinate=1).lines
    assert [line.get_ydata()[-1] for line in lines] == list(draws[:, -1, 1])
    heights, edges, _ = (
        drawn(rf.plot.density, draws, reference=stats.cauchy.pdf).patches[0].get_data()
    )
    assert heights * np.diff(edges) == pytest.approx(np.diff(stats.cauchy.cdf(edges)), abs=0.01)
    assert list(drawn(rf.plot.density, [1, 2, 2, 3]).patches[0].get_data()[0]) == [0.25, 0.5, 0.25]


@pytest.mark.parametrize("name", rf.plot.__all__)
def test_the_wrong_thing_is_refused(name):
    with pytest.raises(TypeError, match="must be"):
        getattr(rf.plot, name)("text", *[[1]] * (name == "rate_function"))
