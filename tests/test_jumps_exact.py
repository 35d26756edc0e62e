"""A jump process's equations are solved where its states are few, or a truncation is negligible."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

import rarefit as rf
import exact
from processes import (
    DATABASE,
    FUTILE,
    FUTILE_START,
    THREE_OF_FIVE,
    queue,
    queue_moves,
    repairable,
    tandem,
)


def near(answer, rel=1e-6):
    return pytest.approx(answer, rel=rel, abs=0)


def solved(model, event):
    result = rf.estimate(model, event)
    assert result.converged
    assert result.rel_error == 0
    return result


def test_the_futile_cycle_has_its_published_value():
    cycle = rf.JumpProcess.from_reactions(FUTILE, FUTILE_START)
    result = solved(cycle, rf.Hitting(25, of="S5", side="below", within=100))
    assert result.value == near(1.738153e-7, rel=2e-6)
    assert result.diagnostics["event"] == "S5 falls to 25 within 100 units of time"


def test_a_truncation_says_what_it_leaves_out():
    counting = rf.JumpProcess.from_reactions({"0 -> A": 1, "0 -> B": 3}, {"A": 0, "B": 0})
    result = solved(counting, rf.Hitting(25, of="A", within=2))
    assert result.value == near(stats.poisson.sf(24, 2), rel=1e-6)
    assert "less than 1e-06" in result.diagnostics["reason"]


@pytest.mark.slow
def test_a_list_that_closes_is_solved_though_a_shorter_one_was_too_costly():
    assert solved(*tandem(160)).value == near(4.924e-84, rel=1e-4)  # Storm's


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-6])
@pytest.mark.parametrize("time", [0.01, 840])
def test_unreliability_at_any_rates(scale, time):
    groups = [(n, need, scale * rate) for n, need, rate in DATABASE[3:]]
    model, down = repairable(groups)
    answer = exact.unreliability(groups, time)
    assert solved(model, rf.Hitting(down, within=time)).value == near(answer, rel=2e-6)


@pytest.mark.parametrize("time", [1e7, 1e11, 1e13])
def test_a_time_far_beyond_any_recursion(time):
    model, down = repairable(THREE_OF_FIVE)
    mean = exact.climb_time(exact.group(5, 1e-4), 3)
    result = solved(model, rf.Hitting(down, within=time))
    assert result.value == near(-math.expm1(-time / mean), rel=1e-6)


def test_a_time_far_beyond_the_fastest_rate():
    """It flickers between two states, and leaves one of them at a tiny rate."""
    flicker = rf.JumpProcess.from_generator([[0, 1e9, 0], [1e9, 0, 2e-14], [0, 0, 0]])
    assert solved(flicker, rf.Hitting(2, within=1e13)).value == near(-math.expm1(-0.1))


def test_the_share_is_of_time_and_not_of_jumps():
    model, down = repairable(THREE_OF_FIVE)
    answer = exact.unavailability(THREE_OF_FIVE)
    assert solved(model, rf.StationaryTail(down)).value == near(answer, rel=1e-9)


def test_far_below_the_range_of_a_float():
    result = solved(queue(), rf.Hitting(2000, before=0))  # from 0, which counts only on a return
    assert result.log_value == near(-2000 * math.log(2), rel=1e-10)


def test_mean_times():
    model, down = repairable(THREE_OF_FIVE)
    time = rf.mean_hitting_time(model, down)
    assert time == near(exact.climb_time(exact.group(5, 1e-4), 3), rel=1e-9)
    assert time.std_error == 0
    assert rf.mean_hitting_time(queue(), 30) == near(exact.climb_time(queue_moves, 30))
    assert rf.mean_hitting_time(queue(), 0) == 0


def test_absorbing_states():
    decay = rf.JumpProcess.from_reactions({"A -> 0": 1, "A -> 2 A": 0.5}, {"A": 1})
    assert solved(decay, rf.Hitting(5, within=1e3)).value == near(1 / 31)
    assert rf.mean_hitting_time(decay, 5) == math.inf
    sis = rf.JumpProcess.from_reactions({"S + I -> 2 I": 1, "I -> S": 1}, {"S": 5, "I": 5})
    result = solved(sis, rf.StationaryTail(0, of="I"))
    assert result.value == 0
    assert "QuasiStationary" in result.diagnostics["reason"]


def test_a_horizon_counts_jumps_and_a_row_of_zeros_is_none():
    walk = rf.JumpProcess(lambda n: (1.0, 3.0, 50.0), [1, -1, 0], 0)
    result = solved(walk, rf.Hitting(4, horizon=6))
    assert result.value == near(0.25**4 + 4 * 0.25**5 * 0.75)
    assert result.diagnostics["event"].endswith("within 6 jumps")


def test_jumps_that_are_not_whole_reach_their_level():
    tenths = rf.JumpProcess(lambda x: 2.0, [0.1], 0.0)
    assert solved(tenths, rf.Hitting(1, within=1)).value == near(stats.poisson.sf(9, 2))


def test_survival_takes_a_time():
    answer = exact.mean_at(queue_moves, 1, lambda n: n == 0, bool, 60.5)
    event = rf.Survival(60.5, inside=(0, np.inf))
    assert solved(queue(x0=1), event).value == near(answer, rel=1e-6)
    assert solved(queue(x0=0), event).value == 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(3, 8), st.floats(0.01, 30))
def test_any_generator_agrees_with_dense_linear_algebra(seed, size, time):
    rng = np.random.default_rng(seed)
    rates = rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.5)
    rates = (rates + 0.1 * np.roll(np.eye(size), 1, axis=1)) * (1 - np.eye(size))
    whole = rates - np.diag(rates.sum(axis=1))
    model, inner, last = rf.JumpProcess.from_generator(whole), whole[:-1, :-1], size - 1
    lasts, law = linalg.expm(inner * time)[0].sum(), linalg.null_space(whole.T)[:, 0]
    assert solved(model, rf.Survival(time, inside=(-1, last - 0.5))).value == near(lasts)
    assert solved(model, rf.Hitting(last, within=time)).value == pytest.approx(1 - lasts, abs=1e-9)
    assert solved(model, rf.StationaryTail(last - 1)).value == near(law[-1] / law.sum())
    assert rf.mean_hitting_time(model, last) == near(-np.linalg.inv(inner)[0].sum())


def test_a_generator_may_be_sparse_or_labelled_or_lack_its_diagonal():
    rates, names = np.array([[-0.1, 0.1, 0], [1, -1.01, 0.01], [0, 2, -2]]), ["up", "worn", "down"]
    frame = pd.DataFrame(rates, index=names, columns=names)[names[::-1]]
    for given_as, start, down in (
        (sparse.csr_matrix(rates), 0, {2}),
        (rates.clip(min=0), 0, {2}),
        (frame, "up", {"down"}),
    ):
        model = rf.JumpProcess.from_generator(given_as, start)
        assert solved(model, rf.StationaryTail(down)).value == near(0.0005 / 1.1005)
