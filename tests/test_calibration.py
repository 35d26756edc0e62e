"""The quick part of the calibration suite, and the hard cases."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import rarefit as rf
from calibration_cases import FIELD, Record, Run, answer_to, run
from field import PROBLEMS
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
@pytest.mark.parametrize("case", FIELD)
def test_a_field_problem_is_right_untuned(case):
    model, event, _ = FIELD[case]()
    result = rf.estimate(model, event, 0.1, max_time=None, max_fit_time=None, random_state=0)
    assert_right(result, answer_to(case), rtol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_lesser_cut_set_has_no_heavy_weights(seed):
    """Five sets of four links hold 0.8% of the answer, beside two sets of three."""
    model, event, _ = PROBLEMS["backbone"]()
    result = rf.SubsetSimulation(model, event, random_state=seed).fit().estimate(n_replicates=400)
    assert result.diagnostics["largest_share"] < 1.15 / 400


@pytest.mark.parametrize("seed", range(3))
def test_the_explorer_does_not_run_off_where_no_path_goes(seed):
    """The log of the volatility has a spread of 0.23. A guide learned far beyond it is unstable."""
    splitter = rf.MultilevelSplitting(*PROBLEMS["firm_default"]()[:2], random_state=seed).fit()
    assert np.abs(splitter._plan.committor.seen.x[:, 1]).max() < 7
    assert splitter.guide_


def test_the_criteria_catch_each_fault():
    def record(*runs):
        return Record.of("quantile normal", [Run(*each, 0.0, "") for each in runs])

    def near(gap, error=1.0, converged=True):
        value = answer_to("quantile normal") + gap
        return value, error, value - 2 * error, value + 2 * error, converged

    good = [near(0.5), near(-0.5)] * 45
    assert record(*good, *[near(3), near(-3)] * 5).faults(0.9) == []
    assert record(*good, *[near(3), near(-3)] * 6).faults(0.9) == ["covers too seldom"]
    assert record(*good, near(0.6, 0.1)).faults(0.9) == ["beyond five standard errors"]
    assert record(*good, *[near(0, converged=False)] * 5).faults(0.9) == ["converges too seldom"]
    assert record(*[near(0.5), near(1)] * 50).faults(0.9) == ["biased"]


@pytest.mark.slow
def test_the_calibration_goes_on_from_its_checkpoint(tmp_path):
    path, script = tmp_path / "runs", Path(__file__).parents[1] / "benchmarks/calibration.py"

    def calibrate(seeds):
        options = f"--only=sea_dike --jobs=1 --seeds={seeds}".split()
        command = [sys.executable, script, f"--checkpoint={path}", *options]
        return subprocess.run(command, capture_output=True, text=True)

    calibrate(3)
    head, *rows = path.read_text().splitlines(keepends=True)
    path.write_text(head + rows[0] + rows[1] + rows[2][:25])  # as a kill would leave it
    assert "of 5 runs converged" in calibrate(5).stdout
    after = path.read_text().splitlines(keepends=True)[1:]
    assert after[:2] == rows[:2]  # with their seconds, so they were not run again
    assert [json.loads(row)[1] for row in after] == [0, 1, 2, 3, 4]
    assert json.loads(after[2])[2][:2] == json.loads(rows[2])[2][:2]

    path.write_text(other := json.dumps({"sources": "other", "commit": "abc"}) + "\n")
    assert "begun at commit abc" in calibrate(5).stderr
    assert path.read_text() == other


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
