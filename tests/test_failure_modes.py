"""What else SubsetSimulation answers: modes, draws given failure, quantiles and shortfalls."""

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit._compile.space import Space
import exact
from problems import assert_right
from structures import SYSTEMS, TAIL, Z


def fitted(model, event, **tuning):
    return rf.SubsetSimulation(model, event, random_state=0, **tuning).fit()


def test_each_mode_has_its_share_its_point_and_its_inputs():
    model, event, answer = SYSTEMS["bar_or_four_cables"]
    estimator = fitted(model, event)
    cables, bar = sorted(estimator.modes_, key=lambda mode: mode.reliability_index)
    assert (bar.inputs, sorted(cables.inputs)) == ([0], [1, 2, 3, 4])
    assert (bar.share, cables.share) == pytest.approx(
        (TAIL(5.2) / answer, TAIL(2.1) ** 4 / answer), abs=0.06
    )
    assert bar.point == pytest.approx(5.2 * np.eye(12)[0], abs=0.1)
    assert cables.point == pytest.approx([0, *[2.1] * 4, *[0] * 7], abs=0.1)
    assert "x[0] = 5.2" in repr(bar)
    result = estimator.estimate()
    assert rf.Estimate.from_json(result.to_json()) == result
    assert [mode["inputs"] for mode in result.diagnostics["modes"]] == [
        mode.inputs for mode in estimator.modes_
    ]


def test_a_design_point_is_in_the_inputs_units():
    event = rf.Exceedance(0, of=lambda x: x[0] - x[1], side="below")
    (mode,) = fitted([stats.norm(300, 12), stats.norm(200, 16)], event).modes_
    assert mode.point == pytest.approx([264, 264], rel=0.005)
    assert mode.reliability_index == pytest.approx(5, rel=0.01)
    assert mode.importance == pytest.approx([0.36, 0.64], abs=0.02)


def test_an_input_that_is_only_correlated_does_not_matter():
    model = rf.Joint([Z] * 3, correlation=0.8)
    (mode,) = fitted(model, rf.Exceedance(5, of=lambda x: x[1])).modes_
    assert mode.inputs == [1]
    assert mode.point == pytest.approx([4, 5, 4], abs=0.1)


def test_a_ring_is_one_mode_and_separate_jumps_are_several():
    assert len(fitted([Z] * 2, rf.Exceedance(40, of=lambda x: x @ x)).modes_) == 1
    modes = fitted([stats.pareto(2)] * 5, rf.Exceedance(1e4, of=np.sum)).modes_
    assert sorted(mode.inputs for mode in modes) == [[0], [1], [2], [3], [4]]


@pytest.mark.parametrize("scheme", ["mixture", "subset"])
def test_draws_given_failure(scheme):
    event = rf.Exceedance(0, of=lambda x: max(x[0] - 12, 1e6 * (x[1] - 13)))
    x = fitted([stats.expon()] * 3, event, scheme=scheme).sample(4000)
    first = x[:, 0] > 12
    assert (first | (x[:, 1] > 13)).all()
    assert first.mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=0.05)
    assert (x[first, 0].mean(), x[:, 2].mean()) == pytest.approx((13, 1), abs=0.12)
    assert len(np.unique(x[:, 2])) > 3900


def test_draws_need_no_fit_and_leave_none():
    estimator = rf.SubsetSimulation(Z, rf.Exceedance(-6, side="below"), random_state=0)
    x = estimator.sample(2000)
    assert x.shape == (2000,)
    assert x.mean() == pytest.approx(-Z.pdf(6) / TAIL(6), abs=0.02)
    assert not hasattr(estimator, "modes_")


def assert_near(quantity, answer, most):
    assert quantity.converged
    assert abs(quantity - answer) <= 4 * quantity.std_error <= 4 * most


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curve_a_quantile_and_a_shortfall(sign):
    event = rf.Exceedance(sign * 5, of=np.sum, side="above" if sign > 0 else "below")
    estimator, index = rf.SubsetSimulation([Z] * 4, event, random_state=0), Z.isf(1e-8)
    for level, result in zip(
        (1, 12), estimator.tail_curve([sign, sign * 12]).estimates, strict=True
    ):
        assert_right(result, TAIL(level / 2))
    assert_near(estimator.quantile(1e-8), sign * 2 * index, 0.02)
    assert_near(estimator.expected_shortfall(1e-8), sign * 2 * Z.pdf(index) / 1e-8, 0.02)


def test_a_lower_tail_that_ends_at_zero():
    life = rf.SubsetSimulation(stats.expon(), rf.Exceedance(0.01, side="below"), random_state=0)
    assert_near(life.quantile(1e-9), 1e-9, 2e-11)
    assert_near(life.expected_shortfall(1e-9), 5e-10, 1e-11)


def test_a_capped_loss():
    event = rf.Exceedance(50, of=lambda x: min(x, 500))
    layer = rf.SubsetSimulation(stats.pareto(2), event, random_state=0)
    assert_near(layer.expected_shortfall(1e-4), 180, 1)
    assert_near(layer.quantile(1e-6), 500, 0.01)


@pytest.mark.slow
def test_a_shortfall_counts_a_remote_catastrophe():
    event = rf.Exceedance(2, of=lambda x: x[0] + 1e4 * x[1])
    losses = rf.SubsetSimulation([Z, stats.bernoulli(1e-6)], event, random_state=0)
    assert_near(losses.expected_shortfall(0.01), 1 + Z.pdf(Z.isf(0.01)) / 0.01, 0.02)


def test_members_that_fail_together_are_modes_of_their_own():
    event = rf.Exceedance(0, of=lambda x: max(x[0] - 4, x[1] - 4, x[2] - 4.2))
    modes = fitted(rf.Joint([Z] * 3, correlation=0.9), event).modes_
    assert sorted(mode.inputs for mode in modes) == [[0], [1], [2]]


@pytest.mark.slow
@pytest.mark.parametrize("df", [None, 5])
def test_a_portfolios_value_at_risk_and_shortfall(df):
    exposures, chances = 1 + np.arange(40) % 5, np.geomspace(0.002, 0.02, 40)
    law = exact.portfolio_losses(exposures, chances, 0.25, df)
    tails = np.cumsum(law[::-1])[::-1][1:]
    model = rf.Joint([stats.bernoulli(p) for p in chances], correlation=0.25, df=df)
    event = rf.Exceedance(60, of=lambda x: exposures @ x)
    estimator = rf.SubsetSimulation(model, event, random_state=0)
    assert_right(estimator.fit().estimate(), tails[60])
    at_risk = np.argmax(tails <= 1e-4)
    assert abs(estimator.quantile(1e-4) - at_risk) <= 1
    assert_near(estimator.expected_shortfall(1e-4), at_risk + tails[at_risk:].sum() / 1e-4, 0.5)


def by_branch(x):
    return x[0] if x[0] > 2 * x[1] else 2 * x[1]


@pytest.mark.parametrize(
    ("function", "sign", "count"),
    [
        (lambda x: min(3 - x[0], 9 * (2 - max(x[1], x[2]))), -1, 3),
        (lambda x: min(3 - x[0], 9 * (2 - min(x[1], x[2]))), -1, 2),
        (lambda x: x[3] - np.abs(x[:3]).max() / 4, -1, 6),
        (by_branch, 1, 2),
        (by_branch, -1, 0),
        (lambda x: max(x[0], x[1]) + max(x[2], x[3]), 1, 0),
    ],
)
def test_the_members_of_a_series_system_are_read_off_its_trace(function, sign, count):
    space = Space(np.zeros(4), (function,))
    space.observable("of", function)
    members = space.members("of", sign, 0.5)
    assert (members.shape[0] if members else 0) == count
    if members:
        x = np.random.default_rng(0).normal(size=(50, 4))
        greatest = space.applied(members)(x, rf._core.Token()).max(axis=1)
        assert greatest == pytest.approx([sign * function(row) - 0.5 for row in x])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_mixture_is_not_judged_by_the_points_that_it_learned_from(seed):
    """Any 8 of 40 parts wear out early, in far more ways than a mixture can hold."""
    event = rf.Exceedance(7.5, of=lambda x: np.sum(x < 0.1))
    result = rf.estimate([stats.weibull_min(2)] * 40, event, 0.1, random_state=seed)
    assert result.diagnostics["scheme"] != "mixture"
    assert_right(result, stats.binom(40, -np.expm1(-0.01)).sf(7), 0.1)
