"""What release 0.1.0 stored opens whole, and its runs go on with no replicate lost."""

import json
import math
import shutil
import sys

import pytest
from scipy import stats
from sklearn.base import clone

import rarefit as rf
from rarefit._compile.fingerprint import lasting_fingerprint
from rarefit._laws.integrated import IntegratedTail
from problems import ESTIMATORS, assert_right
from stored import (
    COUNT,
    FINISHED,
    FOLDER,
    MATRIX,
    OVERCONFIDENT,
    STORED,
    held,
    queue,
    shifted,
    step,
)


def copied(name, folder):
    if name in ("MultilevelSplitting", "holder", "shifted", "tenths") and sys.version_info[:2] != (
        3,
        11,
    ):
        pytest.skip("A function's digest holds for one minor version of Python.")
    return shutil.copy(FOLDER / f"{name}.checkpoint.json", folder / "run.json")


def test_every_estimator_of_that_release_has_a_run():
    assert {type(estimator).__name__ for estimator in ESTIMATORS[:7]} <= STORED.keys()


@pytest.mark.parametrize("name", STORED)
def test_a_result_opens_whole(name):
    text = (FOLDER / f"{name}.result.json").read_text()
    result = rf.Estimate.from_json(text)
    assert json.loads(result.to_json()) == json.loads(text)
    assert_right(result, STORED[name][1], 0.1)


@pytest.mark.parametrize("name", STORED)
def test_a_checkpoint_resumes_with_no_replicate_lost(name, tmp_path):
    path, (estimator, answer) = copied(name, tmp_path), STORED[name]
    before = json.loads(path.read_text())
    assert before["written_by"]["rarefit"] == "0.1.0"
    stored = rf.Estimate.from_json((FOLDER / f"{name}.result.json").read_text())
    estimator = clone(estimator).fit()
    opened = estimator.estimate(n_replicates=COUNT, checkpoint=path)
    assert (opened.n_replicates, opened.n_steps) == (COUNT, stored.n_steps)
    assert opened.log_value == pytest.approx(stored.log_value, abs=1e-12)

    more = estimator.estimate(n_replicates=3 * COUNT, checkpoint=path)
    assert_right(
        more, answer, max(stored.rel_error, 0.03)
    )  # a new tuning's replicates may be smaller
    after = json.loads(path.read_text())
    kept = after["earlier"]["tally"]
    if kept is None:  # the same tuning, so the same stream of replicates
        whole = estimator.set_params(random_state=0).fit().estimate(n_replicates=3 * COUNT)
        assert (more.n_steps, more.warnings) == (whole.n_steps, whole.warnings)
        # NumPy's last digit depends on the processor, and another may have written the file.
        assert more.log_value == pytest.approx(whole.log_value, rel=1e-12)
        assert more.rel_error == pytest.approx(whole.rel_error, rel=1e-10)
    else:
        assert kept["n"] == COUNT
        assert kept["log_units"][0] + math.log(kept["means"][0]) == pytest.approx(stored.log_value)
        assert after["tally"]["n"] + len(after["pending"]["logs"]) == 2 * COUNT
    assert (before["version"], after["version"]) == (1, 2)


def test_a_finished_run_that_was_right_is_returned_with_its_event(tmp_path):
    path, (estimator, answer) = copied("ladder", tmp_path), FINISHED["ladder"]
    stored = json.loads(path.read_text())["result"]
    result = clone(estimator).fit().estimate(checkpoint=path)
    assert (result.log_value, result.warnings) == (stored["log_value"], ())
    assert "reaches 19 before it falls to 0" in repr(result)
    tighter = clone(estimator).fit().estimate(result.rel_error / 2, checkpoint=path)
    assert_right(tighter, answer, result.rel_error / 2)


@pytest.mark.parametrize("options", [{}, {"n_replicates": 99}, {"max_time": 1e-9}])
def test_a_wrong_result_gives_way_to_the_exact_answer(options, tmp_path):
    path, (estimator, answer) = copied("shock", tmp_path), FINISHED["shock"]
    stored = json.loads(before := path.read_text())["result"]
    assert stored["converged"]
    assert stored["value"] < answer / 50
    with pytest.warns(RuntimeWarning, match="holds a result that is wrong"):
        named = clone(estimator).fit().estimate(checkpoint=path, **options)
    for result in named, rf.estimate(estimator.model, estimator.event, checkpoint=path):
        assert result.value == pytest.approx(answer, rel=1e-9, abs=0)
    assert path.read_text() == before


@pytest.mark.slow
def test_a_wrong_result_that_cannot_be_solved_for_is_no_longer_converged(tmp_path):
    path, (estimator, answer) = copied("tenths", tmp_path), FINISHED["tenths"]
    assert json.loads(path.read_text())["result"]["converged"]
    with pytest.warns(rf.ConvergenceWarning, match="Start a new checkpoint"):
        assert not clone(estimator).fit().estimate(checkpoint=path).converged
    assert_right(clone(estimator).fit().estimate(checkpoint=tmp_path / "new.json"), answer)


def test_a_finished_run_with_a_fault_that_is_now_seen_is_no_longer_converged(tmp_path):
    path = copied("overconfident", tmp_path)
    stored = json.loads(path.read_text())["result"]
    assert stored["converged"]
    with pytest.warns(rf.ConvergenceWarning, match="disagrees with a short fresh run"):
        result = clone(OVERCONFIDENT).fit().estimate(max_time=1, checkpoint=path)
    assert not result.converged


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("queue", rf.ConditionedIS(*queue(0.31))),
        ("CycleSplitting", rf.CycleSplitting(rf.AR1(0.9001), rf.StationaryTail(9))),
        ("CycleSplitting", rf.CycleSplitting(rf.AR1(0.9), rf.StationaryTail(9, side="below"))),
        ("holder", rf.MonteCarlo(*held(0.52))),
        ("shifted", rf.ConditionedIS(*shifted(1.1))),
    ],
)
def test_another_problem_is_refused_and_the_file_kept(name, other, tmp_path):
    path = copied(name, tmp_path)
    with pytest.raises(rf.CheckpointError, match="another problem"):
        clone(other).fit().estimate(checkpoint=path)
    assert path.read_bytes() == (FOLDER / f"{name}.checkpoint.json").read_bytes()


def test_a_digest_is_blind_to_the_source_of_rarefit(monkeypatch):
    before = lasting_fingerprint(queue(0.3)[0])
    monkeypatch.setattr(IntegratedTail, "_unused", lambda self: 0, raising=False)
    assert lasting_fingerprint(queue(0.3)[0]) == before


def test_a_change_too_small_to_show_is_said_to_be_unchecked_for_good(tmp_path):
    path, estimator = copied("shifted", tmp_path), rf.ConditionedIS(*shifted(1 + 1e-6)).fit()
    for count in (COUNT, 2 * COUNT, 3 * COUNT):
        result = estimator.estimate(n_replicates=count, checkpoint=path)
        assert "would go unnoticed" in result.warnings[-1]
    with pytest.raises(rf.CheckpointError, match="differs in the model"):  # now it is seen
        rf.ConditionedIS(*shifted(1 + 2e-6)).fit().estimate(checkpoint=path)


@pytest.mark.parametrize(
    ("value", "start"),
    [
        (stats.gamma(2), "c8793ce4776762c7"),
        (stats.multivariate_normal([0, 1]), "979a8206e684d8c3"),
        (rf.FiniteChain(MATRIX), "890ab8e013ca5c17"),
        (rf.Hitting(11, before=-1), "d678bf84c3485486"),
        (rf.MarkovChain(step, 0.0, args=(0.9,)), "56bf348e478f5e6c"),
        (held(0.5)[0], "d46254d9ae66536c"),
        ((("levels", 3), ("scheme", "tilt")), "d8c53f98e1e7a86e"),
    ],
)
def test_the_digests_of_version_2_never_change(value, start):
    if isinstance(value, rf.MarkovChain) and sys.version_info[:2] != (3, 11):
        pytest.skip("A function's digest holds for one minor version of Python.")
    assert lasting_fingerprint(value).startswith(start)
