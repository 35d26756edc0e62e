"""Checkpoints: the same bits after any interruption, and no harm to a file that is refused."""

import errno
import functools
import json
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.dummy import DummyRegressor

import rarefit as rf
from rarefit._stats.tally import Tally
from rarefit.engine.checkpoints import drafts, resume
from rarefit.engine.checkpoints.file import _checksum
from rarefit.engine.checkpoints.resume import Keeper
import exact
from problems import ESTIMATORS, THREE, assert_right
from stored import shifted

DATA = Path(__file__).parent / "data"
QUEUE = exact.queue_matrix(30, 0.3)


def splitter(**params):
    chain, event = rf.FiniteChain(QUEUE), rf.StationaryTail(12)
    return rf.CycleSplitting(chain, event, random_state=0).set_params(**params).fit()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def count_in(path):
    return json.loads(path.read_text())["result"]["n_replicates"] if path.exists() else 0


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_a_finished_run_extends_to_the_same_bits(estimator, path):
    whole = clone(estimator).fit()
    first = clone(estimator).fit().estimate(n_replicates=45, checkpoint=path)
    assert (
        first == whole.estimate(n_replicates=45) == whole.estimate(n_replicates=45, checkpoint=path)
    )
    tighter = first.rel_error / 1.7
    extended = clone(estimator).fit().estimate(tighter, checkpoint=str(path))
    assert extended.to_json() == whole.estimate(tighter).to_json()
    assert whole.estimate(1.0, checkpoint=path).n_replicates == extended.n_replicates > 45


KILLER = """
import os, sys, time
import rarefit as rf
from rarefit.engine.checkpoints import resume

def build():
    queue = rf.FiniteChain([[.7, .3, 0, 0], [.7, 0, .3, 0], [0, .7, 0, .3], [0, 0, .7, .3]])
    return rf.CycleSplitting(queue, rf.StationaryTail(0, of=lambda x: x in {3, "top"}), n_jobs=2)

if __name__ == "__main__":
    resume._PERIOD, resume._OVERHEAD = 0, 1e9  # saves all the time
    def saved():
        return os.path.exists(sys.argv[1]) and os.stat(sys.argv[1]).st_mtime_ns
    for pause in range(6):  # no seed is given, so each process must take the file's
        before = saved()
        if not (child := os.fork()):
            build().fit().estimate(1e-9, checkpoint=sys.argv[1])
        while saved() == before and not os.waitpid(child, os.WNOHANG)[0]:
            time.sleep(0.001)
        time.sleep(0.1 + 0.017 * pause)
        os.kill(child, 9)
        os.waitpid(child, 0)
"""


@pytest.mark.slow
def test_a_run_killed_at_any_moment_resumes_to_the_same_bits(path):
    subprocess.run([sys.executable, "-c", KILLER, path], check=True, timeout=120)
    scope, stored = {"__name__": "program"}, json.loads(path.read_text())
    exec(KILLER, scope)
    count = count_in(path) + 50
    assert count > 55
    resumed = scope["build"]().fit().estimate(n_replicates=count, checkpoint=path)
    whole = scope["build"]().set_params(random_state=int(stored["pilot_seed"])).fit()
    assert resumed == whole.set_params(random_state=int(stored["seed"])).estimate(
        n_replicates=count
    )
    assert os.listdir(path.parent) == [path.name]


def test_a_time_limit_loses_no_work(path):
    with pytest.warns(rf.ConvergenceWarning, match="time limit"):
        first = splitter().estimate(1e-9, max_time=0.3, checkpoint=path)
    assert count_in(path) == first.n_replicates
    count = first.n_replicates + 50
    assert splitter(n_jobs=2).estimate(n_replicates=count, checkpoint=path) == splitter().estimate(
        n_replicates=count
    )


def refused(estimator, path, message, **options):
    before = path.read_bytes()
    with pytest.raises(rf.CheckpointError, match=message):
        estimator.estimate(checkpoint=path, **options)
    assert path.read_bytes() == before


def test_another_problem_is_refused(path):
    splitter().estimate(checkpoint=path)
    refused(splitter(event__level=13), path, "differs in the event")
    refused(splitter(event__side="below"), path, "differs in the event")
    refused(splitter(model__x0=1), path, "differs in the model")
    refused(splitter(levels=3), path, "differs in the tuning")
    refused(splitter(random_state=1), path, "random_state=0")
    refused(splitter(), path, "already holds", n_replicates=2)
    refused(rf.MonteCarlo(rf.FiniteChain(QUEUE), rf.StationaryTail(12)).fit(), path, "estimator")
    refused(splitter(event__level=99), path, "differs in the event")  # its answer is exact
    assert (
        splitter(event__level=12.0, model__transition=QUEUE.tolist())
        .estimate(checkpoint=path)
        .converged
    )


@pytest.mark.parametrize(
    ("make", "outer"),
    [
        (lambda a: stats.gamma(2, scale=a), None),
        (lambda a: stats.Normal(mu=a, sigma=1.0), None),
        (lambda a: stats.rv_discrete(values=([0, 1, 2], [0.5, a / 4, 0.5 - a / 4])), None),
        (lambda a: stats.multivariate_normal([0, a]), sum),
        (lambda a: rf.FiniteChain(sparse.csr_array(THREE * a + np.eye(3) * (1 - a))), None),
        (lambda a: rf.FiniteChain(pd.DataFrame(THREE * a + np.eye(3) * (1 - a))), None),
        (lambda a: rf.MarkovChain(rf.vectorized(lambda x, z: a * x + z), 0.0), None),
    ],
)
def test_a_model_is_known_by_what_it_is(make, outer, path):
    def fitted(a):
        return rf.MonteCarlo(make(a), rf.SumTail(3, above=1, outer=outer), random_state=0).fit()

    first = fitted(0.5).estimate(checkpoint=path)
    stats.norm.rvs()  # moves the generator that distributions share
    assert fitted(0.5).estimate(checkpoint=path) == first
    refused(fitted(0.5 + 1e-12), path, "differs in the model")


@pytest.mark.parametrize(
    "holder",
    [
        "held = types.SimpleNamespace(f=f); pull = lambda x: held.f(x)",
        "cached = functools.lru_cache(f); pull = lambda x: cached(1.0) * x",
        "pull = np.vectorize(f)",
        "pull = lambda x: pull.rho * x; pull.rho = f(1.0)",
        "line = DummyRegressor().fit([[0]], [f(1.0)]); pull = lambda x: line.constant_.item() * x",
    ],
)
def test_a_change_inside_an_object_is_seen(holder, path):
    def fitted(rho):
        scope = {"types": types, "functools": functools, "np": np, "DummyRegressor": DummyRegressor}
        scope["__name__"] = "program"
        exec(f"def f(x): return {rho} * x\n{holder}\nstep = lambda x, z: pull(x) + z", scope)
        chain = rf.MarkovChain(rf.vectorized(scope["step"]), 0.0)
        return rf.MonteCarlo(chain, rf.SumTail(2, above=1), random_state=0).fit()

    assert fitted(0.5).estimate(checkpoint=path) == fitted(0.5).estimate(checkpoint=path)
    refused(fitted(0.9), path, "differs in the model")


def test_another_series_is_refused(path):
    series = np.random.default_rng(0).poisson(0.5, 3000)
    estimator = rf.RegenerativeLD(None, rf.SumTail(10, above=8), random_state=0)
    estimator.fit(series).estimate(0.5, checkpoint=path)
    refused(estimator.fit(series[1:]), path, "differs in the data")


def test_a_damaged_or_newer_file_is_refused(path):
    estimator = splitter()
    result, text = estimator.estimate(checkpoint=path), path.read_text()
    record = json.loads(text)
    altered = json.dumps(record | {"tally": record["tally"] | {"hits": 1}})
    for damaged in ("", text[:-9], "[]", "\0" * 99, "[" * 10**5, altered, result.to_json()):
        path.write_text(damaged)
        refused(estimator, path, "damaged")
    path.write_text(json.dumps(record | {"version": 3}))
    refused(estimator, path, "version 3.*Upgrade")
    for encoding in ("utf-8-sig", "utf-16"):  # as an editor might save it
        path.write_text(json.dumps(record, indent=1), encoding, newline="\r\n")
        assert estimator.estimate(checkpoint=path) == result


def test_a_bad_path_is_refused_before_any_work(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path, tmp_path / "pipe", tmp_path / "missing" / "run.json", "", 3):
        with pytest.raises((rf.CheckpointError, TypeError), match="checkpoint"):
            splitter().estimate(1e-9, checkpoint=path)


def test_a_full_disk_loses_neither_the_checkpoint_nor_the_run(path, monkeypatch):
    def full(descriptor):
        os.ftruncate(descriptor, 10)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    estimator = splitter()
    estimator.estimate(n_replicates=40, checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left.*intact"):
        result = estimator.estimate(n_replicates=80, checkpoint=path)
    assert result == estimator.estimate(n_replicates=80)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def learner():
    """Its tuning depends on the pilot's seed, as that of a chain which is solved does not."""
    return rf.CycleSplitting(rf.AR1(0.9), rf.StationaryTail(9), random_state=0).fit()


def test_work_under_another_tuning_is_pooled(path):
    estimator = learner()
    first = estimator.estimate(n_replicates=205, checkpoint=path)
    edited(path, lambda record: record.update(pilot_seed="1"))  # as if the pilot had changed
    assert estimator.estimate(checkpoint=path) == first
    for count in (290, 333):
        pooled = estimator.estimate(n_replicates=count, checkpoint=path)
        assert (pooled.n_replicates, count_in(path)) == (count, count)
        assert "pooled" in pooled.warnings[0]
        assert_right(pooled, exact.ar1_tail(0.9, 1, 9), first.rel_error)


def edited(path, change):
    record = json.loads(path.read_text())
    del record["sha256"]
    change(record)
    path.write_text(json.dumps(record | {"sha256": _checksum(record)}))


def misread(record):
    record["pilot_seed"] = "1"
    record["result"]["log_value"] -= 1


def test_a_result_that_another_release_got_wrong_is_not_handed_on(path):
    (estimator := learner()).estimate(n_replicates=205, checkpoint=path)
    edited(path, misread)
    before = path.read_bytes()
    for count in (None, 205, 290):
        with pytest.warns(rf.ConvergenceWarning, match="Start a new checkpoint"):
            assert not estimator.estimate(n_replicates=count, checkpoint=path).converged
    assert path.read_bytes() == before


@pytest.mark.parametrize("same", [True, False, None])
def test_a_solution_overrules_a_stored_result_whatever_its_tuning(same, path, monkeypatch):
    splitter().estimate(checkpoint=path)
    edited(path, misread)
    monkeypatch.setattr(resume, "continues", lambda *_: same)
    with pytest.warns(RuntimeWarning, match="The exact answer is returned instead"):
        result = splitter().estimate(checkpoint=path)
    law = (3 / 7) ** np.arange(len(QUEUE))
    assert result.value == pytest.approx(law[13:].sum() / law.sum(), rel=1e-9, abs=0)


def test_replicates_without_a_hit_are_not_pooled_with_those_that_refute_them(path):
    def missed(record):
        blank = Tally(1, 1)
        blank.add(np.full((500, 1), -np.inf), np.ones((500, 1)))
        record["pilot_seed"], record["tally"] = "1", blank.to_record()
        record["result"] = json.loads(rf.Estimate._unknown("No hit.").to_json())

    (estimator := learner()).estimate(n_replicates=32, checkpoint=path)
    edited(path, missed)
    with pytest.warns(rf.ConvergenceWarning, match="disagrees with a short fresh run"):
        assert not estimator.estimate(checkpoint=path).converged


def test_a_file_whose_whole_numbers_lost_their_points_opens(path):
    def shortened(text):
        return int(number) if (number := float(text)).is_integer() else number

    first = splitter().estimate(n_replicates=45, checkpoint=path)
    text = json.dumps(json.loads(path.read_text(), parse_float=shortened))
    assert text != path.read_text()
    path.write_text(text)
    assert splitter().estimate(n_replicates=45, checkpoint=path) == first
    assert splitter().estimate(n_replicates=99, checkpoint=path) == splitter().estimate(
        n_replicates=99
    )


def test_a_law_is_known_by_all_its_attributes(path):
    def fitted(mean):
        return rf.ConditionedIS(*shifted(mean), random_state=0).fit()

    assert fitted(1).estimate(checkpoint=path) == fitted(1.0).estimate(checkpoint=path)
    refused(estimator := fitted(2), path, "differs in the model")
    estimator.model.means[0] = 1.5  # it fits again by itself
    assert_right(estimator.estimate(), stats.norm(15, 10**0.5).sf(30))


def meanwhile(monkeypatch, owner, name, other):
    """Has `other` run, as another process might, just before the next call of a function."""
    original = getattr(owner, name)

    def once(*args):
        monkeypatch.setattr(owner, name, original)
        other()
        return original(*args)

    monkeypatch.setattr(owner, name, once)
    monkeypatch.setattr(drafts, "_PATIENCE", 0.01)


@pytest.mark.parametrize(("ours", "theirs"), [(50, 90), (90, 50)])
@pytest.mark.parametrize("moment", [(Keeper, "finish"), (os, "fsync"), (os, "replace")])
def test_of_two_runs_the_file_keeps_the_longer(ours, theirs, moment, path, monkeypatch):
    def run(count):
        return splitter().estimate(n_replicates=count, checkpoint=path)

    run(40)
    meanwhile(monkeypatch, *moment, lambda: run(theirs))
    assert run(ours) == splitter().estimate(n_replicates=ours)
    assert count_in(path) == 90
    assert run(120) == splitter().estimate(n_replicates=120)
    assert os.listdir(path.parent) == [path.name]


def test_of_two_that_start_at_once_the_first_gives_the_seed(path, monkeypatch):
    def run(count, seed):
        return splitter(random_state=seed).estimate(n_replicates=count, checkpoint=path)

    found = []
    meanwhile(monkeypatch, os, "replace", lambda: found.append(run(50, None)))
    assert run(50, None) == found[0]
    path.unlink()
    meanwhile(monkeypatch, os, "replace", lambda: run(60, 1))
    with pytest.raises(rf.CheckpointError, match="random_state=1"):
        run(90, 2)
    assert count_in(path) == 60


def test_two_runs_under_different_tunings_are_both_kept(path, monkeypatch):
    def retuned():
        with monkeypatch.context() as patch:
            patch.setattr(resume, "continues", lambda *_: False)
            splitter().estimate(n_replicates=40 + 33, checkpoint=path)

    splitter().estimate(n_replicates=40, checkpoint=path)
    meanwhile(monkeypatch, Keeper, "finish", retuned)
    splitter().estimate(n_replicates=100, checkpoint=path)
    refused(splitter(), path, "already holds 133 ", n_replicates=132)
    assert_right(splitter().estimate(n_replicates=133, checkpoint=path), (3 / 7) ** 13)


@pytest.mark.parametrize("other", [{"random_state": 1}, {"event__level": 13}])
def test_a_file_that_another_run_has_taken_is_left_to_it(other, path, monkeypatch):
    def restart():
        path.unlink()
        splitter(**other).estimate(n_replicates=40, checkpoint=path)

    meanwhile(monkeypatch, Keeper, "finish", restart)
    with pytest.warns(RuntimeWarning, match="unsaved"):
        assert splitter().estimate(n_replicates=90, checkpoint=path).n_replicates == 90
    assert count_in(path) == 40


RIVALS = """
import os, sys, warnings
from pathlib import Path
import rarefit as rf
from rarefit.engine.checkpoints import drafts, resume

warnings.simplefilter("error", RuntimeWarning)
path, counter, children = sys.argv[1], Path(sys.argv[1] + ".count"), []
resume._PERIOD, resume._OVERHEAD, drafts._PATIENCE = 0, 1e9, 0.002  # so that they often collide
estimator = rf.CycleSplitting(rf.FiniteChain([[.7, .3, 0], [.7, 0, .3], [0, .7, .3]]), rf.StationaryTail(1))
estimator.fit()
for count in (300, 900, 600, 1200):
    if not (child := os.fork()):
        for _ in range(50):
            drafts.rewrite(counter, lambda: (counter.read_text() if counter.exists() else "") + "+")
        try:
            print(estimator.estimate(n_replicates=count, checkpoint=path).diagnostics["seed"], flush=True)
        except rf.CheckpointError as error:
            assert "already holds" in str(error)
        os._exit(0)
    children.append(child)
assert not any(os.waitpid(child, 0)[1] for child in children)
"""  # noqa: E501


@pytest.mark.slow
def test_processes_that_race_lose_nothing(path):
    command = [sys.executable, "-c", RIVALS, path]
    seeds = subprocess.run(command, check=True, timeout=300, stdout=subprocess.PIPE).stdout
    assert set(seeds.decode().split()) == {json.loads(path.read_text())["seed"]}
    assert count_in(path) == 1200
    assert Path(f"{path}.count").read_text() == "+" * 200
    assert len(os.listdir(path.parent)) == 2


STORED = {
    "checkpoint-v1.json": (
        rf.CycleSplitting(rf.AR1(0.9), rf.StationaryTail(9), random_state=0),
        exact.ar1_tail(0.9, 1, 9),
    ),
    "checkpoint-v1-sum.json": (
        rf.ConditionedIS(stats.gamma(2), rf.SumTail(10, above=60), random_state=0),
        stats.gamma(20).sf(60),
    ),
}


@pytest.mark.parametrize("name", STORED)
def test_version_1_opens_whole_and_extends(name, path):
    shutil.copy(DATA / name, path)
    stored = rf.Estimate.from_json(json.dumps(json.loads(path.read_text())["result"]))
    estimator, answer = clone(STORED[name][0]).fit(), STORED[name][1]
    opened = estimator.estimate(checkpoint=path)
    assert (opened.n_replicates, opened.n_steps) == (45, stored.n_steps)
    assert opened.log_value == stored.log_value
    tighter = stored.rel_error / 1.5
    assert_right(estimator.estimate(tighter, checkpoint=path), answer, tighter)
