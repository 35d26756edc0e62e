"""Replicates in other processes and on a Dask cluster give the same bits as one thread."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone

import rarefit as rf
from rarefit.engine.executors import remote
from problems import ESTIMATORS, HIT_4, OU

DECAY = 0.99


def reads_a_global(x, z):
    return DECAY * x + 0.02**0.5 * z


def witnessed(folder):
    """A model that holds the GIL, and leaves a file for each process that runs it."""

    def step(x, z):
        (folder / str(os.getpid())).touch()
        return 0.9 * x + z

    chain = rf.MarkovChain(rf.vectorized(step), 0.0)
    return rf.MonteCarlo(chain, rf.Hitting(4, before=-1), random_state=0).fit()


def on_the_cluster(client):
    with joblib.parallel_config(backend="dask"):
        for estimator in ESTIMATORS:
            spread = clone(estimator).fit().estimate(n_replicates=41)
            with joblib.parallel_config(backend="sequential"):
                assert spread == clone(estimator).fit().estimate(n_replicates=41)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def with_a_worker_killed(client, path):
    rho = 0.99
    chain = rf.MarkovChain(lambda x, z: rho * x + 0.02**0.5 * z, 1.0)
    estimator = rf.CycleSplitting(
        chain, rf.StationaryTail(5, of=lambda x: -x), random_state=0
    ).fit()
    alone = estimator.estimate(0.005)
    before = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    address, (pid, count) = next(iter(before.items()))
    killed = threading.Event()

    def kill():
        def progress(dask_worker):
            return dask_worker.state.executed_count

        while client.run(progress, workers=[address])[address] < count + 2:
            time.sleep(0.01)
        os.kill(pid, signal.SIGKILL)
        killed.set()

    threading.Thread(target=kill, daemon=True).start()
    with joblib.parallel_config(backend="dask"):
        spread = estimator.estimate(0.005, checkpoint=path)
    assert killed.is_set()
    assert spread.to_json() == alone.to_json()


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        on_the_cluster(client)
        with_a_worker_killed(client, tmp_path / "run.json")


@pytest.mark.slow
def test_loky(tmp_path, monkeypatch):
    estimator = witnessed(tmp_path)
    alone = estimator.estimate(n_replicates=40)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert estimator.estimate(n_replicates=40) == alone
        assert len(os.listdir(tmp_path)) > 1

        # An error there is the user's own error here, after the same replicates.
        chain = rf.MarkovChain(
            rf.vectorized(lambda x, z: 0.9 * x + z + 0 * [1][int(z.max() > 4.7)]), 0.0
        )
        failing = rf.MonteCarlo(chain, rf.Hitting(4, before=-1), random_state=0).fit()
        with pytest.raises(rf.ModelError, match="IndexError") as spread:
            failing.estimate(1e-9)
    with pytest.raises(rf.ModelError) as here:
        failing.estimate(1e-9)
    assert spread.value.result == here.value.result

    # A worker that imports the module afresh would compute another problem's answer.
    monkeypatch.setitem(globals(), "DECAY", 0.98)
    stale = rf.MultilevelSplitting(rf.MarkovChain(reads_a_global, 1.0), HIT_4, random_state=0).fit()
    with (
        joblib.parallel_config(backend="loky", n_jobs=2),
        pytest.warns(rf.PerformanceWarning, match="alone"),
    ):
        result = stale.estimate()
    assert result == stale.estimate()


@pytest.mark.slow
def test_processes_join_a_long_run_that_holds_the_gil(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "PATIENCE", 0.0)
    estimator, count = witnessed(tmp_path).set_params(n_jobs=2), 50
    while len(os.listdir(tmp_path)) < 2 or count < 200:
        assert count < 10**4
        spread, count = estimator.estimate(n_replicates=count), 2 * count
    assert spread == estimator.set_params(n_jobs=1).estimate(n_replicates=count // 2)


def test_a_model_that_does_not_pickle_runs_here():
    lock = threading.Lock()
    chain = rf.MarkovChain(rf.vectorized(lambda x, z: OU.step(x, z) + lock.locked()), 1.0)
    estimator = rf.MonteCarlo(chain, rf.Hitting(2, before=0), n_jobs=2, random_state=0).fit()
    with (
        joblib.parallel_config(backend="loky"),
        pytest.warns(rf.PerformanceWarning, match="pickled"),
    ):
        result = estimator.estimate()
    assert result == estimator.set_params(n_jobs=1).estimate()


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask", "dask-threads"])
def test_the_classes_of_a_script_run_on_workers(backend, tmp_path):
    script = Path(__file__).with_name("script_of_classes.py")
    subprocess.run([sys.executable, script, backend], check=True, timeout=600, cwd=tmp_path)
