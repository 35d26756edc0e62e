"""The quick part of the calibration suite, and the hard cases."""

import re

import pytest
from sklearn.base import clone

import rarefit as rf
from calibration_cases import Record, run
from hard_cases import EXPECTED, HARD, NARROW, NARROW_ANSWER, outcome
from problems import assert_right


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["MultilevelSplitting ou_hit_6", "ConditionalMC lomax_5", "ReScaLE cauchy 0.1"]
)
def test_intervals_cover(case):
    record = Record.of(case, [run(case, seed) for seed in range(24)])
    assert record.converged >= 23
    assert record.covered >= 19  # fewer has a chance of 1 in 1,000
    assert abs(record.bias) < 4.5 * record.bias_error


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_a_hard_case_has_its_expected_outcome(name):
    assert re.search(EXPECTED[name], outcome(name, 0))


def test_one_call_takes_a_narrow_lognormal():
    assert_right(rf.estimate(*NARROW, random_state=0), NARROW_ANSWER)


@pytest.mark.slow
def test_a_missed_route_is_named():
    splitter = clone(HARD["two routes, by the observable"][0]).set_params(random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning, match="miss a route"):
        assert not splitter.estimate(0.1).converged


def test_an_unseen_well_is_named():
    with pytest.warns(rf.AssumptionWarning, match=r"metastable.*x = \[-[01]\."):
        clone(HARD["one well seen"][0]).set_params(random_state=0).fit()
