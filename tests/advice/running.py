"""Checkpoints, workers, seeds, searches and comparisons."""

import errno
import json
import os
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import joblib
from scipy import stats

import rarefit as rf
from rarefit.engine.checkpoints.resume import Keeper
from rarefit.engine.executors import remote
from . import Case
from stored import FOLDER, shifted

EVENT = rf.SumTail(2, above=1)


def plain(model=None, **options):
    return rf.MonteCarlo(model or stats.norm(), EVENT, **{"random_state": 0} | options)


def run(path="run", count=40, model=None, **options):
    result = plain(model, **options).fit().estimate(n_replicates=count, checkpoint=path)
    assert result.converged
    return result


def edited(**changes):
    run()
    Path("run").write_text(json.dumps(json.loads(Path("run").read_text()) | changes))
    run()


def afresh(**options):
    os.remove("run")
    run(**options)


def upgraded():
    """As a release that knows the file's version would read it."""
    with mock.patch("rarefit.engine.checkpoints.file._VERSION", 3):
        run()


def from_a_later_release():
    upgraded()
    run()


def old_file(mean):
    Path("run").write_bytes((FOLDER / "shifted.checkpoint.json").read_bytes())
    return rf.ConditionedIS(*shifted(mean)).fit().estimate(checkpoint="run")


def failing(owner, name, code):
    run()
    with mock.patch.object(owner, name, side_effect=OSError(code, os.strerror(code))):
        run(count=50)


def taken():
    finish = Keeper.finish

    def late(keeper):
        with mock.patch.object(Keeper, "finish", finish):
            afresh(random_state=1)
        finish(keeper)

    with mock.patch.object(Keeper, "finish", late):
        run()


def spread(model=None, backend="loky"):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        run(None, model=model)


def with_workers(work):
    """On threads that stand in for processes."""
    with (
        ThreadPoolExecutor() as pool,
        mock.patch.object(remote, "Processes", return_value=pool),
        mock.patch.object(remote, "work", work),
    ):
        spread()


def of_another_release():
    with (
        mock.patch.object(remote, "version", side_effect=["0.0", *["9"] * 9]),
        mock.patch.object(remote, "_sent", mock.MagicMock(get={}.get)),
    ):
        with_workers(remote.work)


def chain(step, *args):
    return rf.MarkovChain(rf.vectorized(step), 0.0, args=args)


def locked(lock):
    return chain(lambda x, z: x + z + (lock is None))


def unimportable():
    module = types.ModuleType("made_here")
    exec("def step(x, z): return x + z", vars(module))
    with mock.patch.dict(sys.modules, made_here=module):
        spread(chain(module.step))


RHO = 0.5


def pulled(x, z, rho=None):
    return (rho or RHO) * x + z


def stale():
    with mock.patch.dict(globals(), RHO=0.4):
        spread(chain(pulled))


class Unknown(joblib.parallel.ThreadingBackend):
    pass


def tune(grid, estimator=None, **options):
    estimator = estimator or rf.ConditionedIS(stats.norm(), rf.SumTail(4, above=12), random_state=0)
    assert rf.tune(estimator, grid, n_seeds=1, **options).best_estimator_.estimate().converged


MANY = {"tilt": [2.9 + i / 5e3 for i in range(1001)], "max_fit_time": range(30, 130)}
CASES = [
    Case("checkpoint must be the path of a file", lambda: run(True), run),
    Case("Give the path of a new file.", lambda: run("."), run),
    Case("cannot be read: ", lambda: failing(Path, "read_bytes", errno.EACCES), lambda: run("b")),
    Case("cannot be written: ", lambda: run("a/run"), lambda: (os.mkdir("a"), run("a/run"))),
    Case("is damaged, or is not a checkpoint", lambda: edited(format=""), afresh),
    Case("do not match its checksum", lambda: edited(seed="1"), lambda: run("other")),
    Case("reads only up to", from_a_later_release, upgraded),
    Case(
        "it differs in the model",
        lambda: (run(), run(model=stats.norm(1))),
        lambda: afresh(model=stats.norm(1)),
    ),
    Case("as a fresh run disagrees", lambda: old_file(2), afresh, slow=True),
    Case(
        "Give that seed or None",
        lambda: (run(), run(random_state=1)),
        lambda: run(random_state=None),
    ),
    Case("Ask for at least as many", lambda: (run(), run(count=35)), run),
    Case("will try again", lambda: failing(os, "fsync", errno.ENOSPC), lambda: run(count=50)),
    Case("now holds a run with random_state=", taken, lambda: run("other")),
    Case(
        "Check that they are up",
        lambda: with_workers(mock.Mock(side_effect=MemoryError)),
        lambda: with_workers(remote.work),
    ),
    Case("Install 0.0 there", of_another_release, lambda: with_workers(remote.work)),
    Case(
        "Take that object out of it",
        lambda: spread(locked(threading.Lock())),
        lambda: spread(locked(None)),
        slow=True,
    ),
    Case(
        "Define it in the script",
        unimportable,
        lambda: spread(chain(lambda x, z: x + z)),
        slow=True,
    ),
    Case("Pass such values as `args`", stale, lambda: spread(chain(pulled, 0.4)), slow=True),
    Case("use 'dask' or 'loky'", lambda: spread(backend=Unknown()), spread, slow=True),
    Case("verbose must be 'auto'", lambda: run(verbose="yes"), lambda: run(verbose=True)),
    Case("n_jobs must not be 0", lambda: run(n_jobs=0), lambda: run(n_jobs=-1)),
    Case("random_state must be None", lambda: run(random_state=-1), lambda: run(random_state=1)),
    Case("estimators must be a list", lambda: rf.compare(plain()), lambda: rf.compare([plain()])),
    Case("must be an estimator of", lambda: tune({}, stats.norm()), lambda: tune({}, plain())),
    Case(
        "leaves nothing to tune",
        lambda: tune({}, rf.RegenerativeLD(None, EVENT)),
        lambda: (
            rf.RegenerativeLD(None, EVENT, random_state=0)
            .fit(stats.poisson(0.5).rvs(3000, random_state=0))
            .estimate(0.5)
        ),
    ),
    Case("Give n_iter, to try only some", lambda: tune(MANY), lambda: tune(MANY, n_iter=1)),
    Case(
        "Try 'auto' in it",
        lambda: tune({"tilt": [30]}),
        lambda: tune({"tilt": [30, "auto"]}),
        slow=True,
    ),
]
