"""What all methods share: agreement, the race, the budget, mixing checks and tilted cumulants."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
from rarefit._laws.cumulants import Cumulants, tilted
from rarefit._stats import mixing
from rarefit._stats.agreement import differs, exceeds, widened
from rarefit.engine.pilot import Budget, Trial, winner
from rarefit.estimators.dispatch import TABLE, row_for
from problems import ESTIMATORS

seeded = settings(derandomize=True, max_examples=100, deadline=None)
trials = st.builds(
    Trial, st.floats(0.1, 100), st.booleans(), st.floats(-10, 0), st.floats(0.001, 3)
)


def test_agreement_is_four_joint_standard_errors():
    assert exceeds(20.1, 3, 4)
    assert differs(-20.1, 3, 4)
    assert not exceeds(-20.1, 3, 4)
    assert not differs(19.9, 3, 4)
    assert not differs(math.nan, 1)
    assert not differs(math.inf, math.inf)
    assert not differs(1e-13, 0, 0)


def test_few_replicates_give_no_more_false_alarms():
    draws = np.random.default_rng(0).standard_normal((200_000, 4))
    scores = np.abs(draws.mean(axis=1)) / (draws.std(axis=1, ddof=1) / 2)
    assert (scores > 4).sum() > 4000
    assert 0 < (scores > 4 * widened(1.0, 4)).sum() < 30  # 13 are expected


def test_the_cheapest_plan_wins_unless_it_is_too_low():
    sound, cheap = Trial(10, True, -5.0, 0.05), Trial(1, True, -5.1, 0.05)
    assert winner({"sound": sound, "cheap": cheap}) == "cheap"
    assert winner({"sound": sound, "cheap": cheap}, margin=11) == "sound"
    assert winner({"low": Trial(1, True, -5.4, 0.001), "sound": sound}) == "sound"
    assert winner({"wild": Trial(0.1, False, -5.0, 0.9), "sound": sound}) == "sound"
    assert winner({"low": Trial(1, False, -6, 1), "high": Trial(9, False, -5, 1)}) == "high"


@seeded
@given(st.lists(trials, min_size=1, max_size=5), st.floats(1, 3))
def test_no_winner_is_beaten(entries, margin):
    best = entries[winner(dict(enumerate(entries)), margin)]
    assert not any(other.beats(best) for other in entries)


def test_a_replicate_is_as_precise_as_its_limits_allow():
    budget = Budget(256, 64, 1e6, 1e8, 10**5)
    size = budget.replicate_size(80.0, 10.0, 1, 1, math.inf)
    assert math.sqrt(80 / size / 32) == pytest.approx(0.05)
    assert budget.replicate_size(80.0, 10.0, 5000, 1, math.inf) == 5000
    assert budget.replicate_size(80.0, 1e4, 5000, 1, math.inf) == 100
    assert budget.replicate_size(80.0, 1e9, 5000, 16, math.inf) == 16
    assert budget.replicate_size(80.0, 10.0, 5000, 16, 8) == 8


def test_mixing_checks_see_chains_that_are_apart_or_drift():
    chains = np.random.default_rng(0).standard_normal((16, 400))

    def failed(values):
        halves = (half.mean(axis=1) for half in np.split(values, 2, axis=1))
        return mixing.unmixed(mixing.r_hat(values), mixing.drifts(*halves))

    assert not failed(chains)
    assert failed(chains + np.linspace(-1, 1, 16)[:, None])
    assert failed(chains + np.linspace(0, 0.5, 400))
    assert mixing.r_hat(np.ones((4, 100))) == 1


@seeded
@given(st.floats(-3, 3), st.floats(0.5, 4))
def test_a_tilted_poisson_law_has_equal_cumulants(theta, rate):
    values = np.arange(300.0)
    found = Cumulants.of(*tilted(stats.poisson(rate).logpmf(values) + theta * values), values)
    assert found.psi == pytest.approx(rate * math.expm1(theta), abs=1e-10)
    assert found[1:] == pytest.approx([rate * math.exp(theta)] * 4, rel=1e-6)


def test_the_table_names_every_estimator_and_no_other():
    named = {name for row in TABLE.values() for name in (*row.choices, *row.others)}
    assert named == {type(estimator).__name__ for estimator in ESTIMATORS}
    with pytest.raises(TypeError, match="Use CycleSplitting"):
        row_for(rf.AR1(0.5), rf.StationaryTail(3), "MultilevelSplitting")
