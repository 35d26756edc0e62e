"""Guided splitting: right, cheaper where it is kept, and dropped where it is not."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
import exact
from hard_cases import HARD
from problems import HIT_4, OU, REFERENCE, WALK, assert_right, ou_step, ou_tail


def twin_step(x, z):
    return ou_step(x[0], z[0]), ou_step(x[1], z[1])


TWINS = rf.MarkovChain(twin_step, (0, 0), noise_dim=2)
PROBLEMS = {name: REFERENCE[name] for name in ("ou_hit_6", "well_hit", "ou_stationary_6")} | {
    "a sum of two": (TWINS, rf.StationaryTail(8, of=lambda x: x[0] + x[1]), ou_tail(8 / 2**0.5)),
    "a radius": (
        TWINS,
        rf.StationaryTail(6, of=lambda x: math.hypot(x[0], x[1])),
        math.exp(-18 * (1 - 0.99**2) / 0.02),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_guide_is_kept_and_takes_fewer_steps(name):
    model, event, answer = PROBLEMS[name]
    method = rf.MultilevelSplitting if isinstance(event, rf.Hitting) else rf.CycleSplitting
    costs = []
    for guide in ("auto", False):
        splitter = method(model, event, guide=guide, random_state=0).fit()
        result = splitter.estimate(n_replicates=64)
        assert splitter.guide_ == result.diagnostics["guided"] == bool(guide)
        assert_right(result, answer)
        costs.append(result.rel_error**2 * result.n_steps)
    assert costs[1] > 3 * costs[0]


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(0.3, 0.98), st.floats(3, 5.5), st.sampled_from([None, 40]))
def test_long_steps_and_short(rho, deviations, horizon):
    level = deviations / math.sqrt(1 - rho**2)
    event = rf.Hitting(level, before=-1, horizon=horizon)
    splitter = rf.MultilevelSplitting(rf.AR1(rho), event, guide=True, random_state=0).fit()
    answer = exact.hitting(lambda x: rho * x, 1, -1, level, 0.0, horizon, nodes=200)
    assert_right(splitter.estimate(0.01), answer, 0.01)


def test_a_guide_that_pushes_the_wrong_coordinate_is_dropped():
    splitter = HARD["ignored coordinate"][0].set_params(random_state=0).fit()
    assert not splitter.guide_


@pytest.mark.parametrize(
    ("model", "tuning", "message"),
    [
        (OU, {"guide": "yes"}, "guide must"),
        (WALK, {"guide": True}, "normal"),
        (OU, {"guide": True, "splits": 3}, "splits"),
    ],
)
def test_bad_input(model, tuning, message):
    with pytest.raises(ValueError, match=message):
        rf.MultilevelSplitting(model, HIT_4, **tuning).fit()


def test_no_guide_is_kept_that_would_starve_a_jump():
    chain = rf.MarkovChain(lambda x, z: 0.9 * x + z + 11 * (z < -4.5), 0.0)
    splitter = rf.MultilevelSplitting(chain, rf.Hitting(18, before=-1), guide=True, random_state=0)
    with pytest.warns(rf.AssumptionWarning) as caught:
        assert not splitter.fit().guide_
    assert any("in jumps" in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.2, 0.0, -0.3, -0.8])
def test_the_error_bar_covers_jumps_out_of_the_recurrency_set(rho):
    """No guide acts on that step, and much of such a tail is entered by it."""
    tail = rf.StationaryTail(5.5 / math.sqrt(1 - rho**2))
    splitter = rf.CycleSplitting(rf.AR1(rho), tail, guide=True, random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning, match="jump from the recurrency set"):
        result = splitter.estimate(max_time=0.2)
    assert not result.converged
    assert abs(result.log_value - stats.norm.logsf(5.5)) < 2 * result.rel_error


@pytest.mark.slow
def test_a_concave_observable_does_not_pass_for_such_jumps():
    tail = rf.StationaryTail(math.asinh(8 / math.sqrt(0.19)), of=lambda x: math.asinh(x))
    result = rf.CycleSplitting(rf.AR1(0.9), tail, guide=True, random_state=0).fit().estimate()
    assert_right(result, stats.norm.sf(8), 0.05)
