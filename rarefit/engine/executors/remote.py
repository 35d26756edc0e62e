"""Replicates in other processes: what is sent, what a worker does with it, and the two pools."""

import functools
import multiprocessing
import os
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from joblib import parallel
from joblib.externals import loky

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._validation import Array
from rarefit.engine.plan import Plan
from .pickling import dumps
from .threads import POLL, supervise

PATIENCE = 2.0  # seconds before processes that nobody asked for by name are worth starting
_IDLE_SECONDS = 300


class Source(Protocol):
    def _bind(self) -> Any:
        """The bound problem, with pointers for this process."""

    def _identity(self) -> Any:
        """It has `digests`."""


@dataclass(frozen=True)
class Job:
    source: Source
    plan: Plan[Any]


class Parcel(NamedTuple):
    # Each run unpacks anew: cloudpickle keeps one copy of a class, and a later run may change it.
    run: str
    contents: bytes


# A worker that is a thread of this process takes the job itself. Unpickling would give the user's
# own classes copies of their methods, cut off from the script's globals.
_sent: weakref.WeakValueDictionary[str, Job] = weakref.WeakValueDictionary()


def pack(job: Job) -> Parcel:
    contents = dumps((version("rarefit"), job.source._identity().digests, job))
    _sent[run := uuid.uuid4().hex] = job
    return Parcel(run, contents)


def in_worker() -> bool:
    """Of a pool or a cluster, whose cores are already spoken for."""
    if multiprocessing.current_process().daemon:
        return True
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.get_worker() is not None
    return False


_unpacking = threading.Lock()


@functools.lru_cache(maxsize=2)
def _unpacked(parcel: Parcel) -> tuple[Any, Any] | str:
    """The kernel and the lock to hold while it runs; or why this worker cannot have it."""
    try:
        if (job := _sent.get(parcel.run)) is None:
            release, digests, job = pickle.loads(parcel.contents)
            if release != version("rarefit"):
                return f"a worker has rarefit {version('rarefit')}. Install {release} there"
            # A module's functions travel by name, and the worker reads that module's globals anew.
            if job.source._identity().digests != digests:
                return (
                    "a worker's copy of the model differs from this one: its module, or a global in"
                    " it, has changed since import. Pass such values as `args`"
                )
        problem = job.source._bind()
        return job.plan.kernel(problem), threading.Lock() if problem.needs_gil else nullcontext()
    except Exception as error:
        return (
            f"a worker cannot load the model ({type(error).__name__}: {error}). Define it in the"
            " script, or in a module that every worker can import"
        )


def unpacked(parcel: Parcel) -> tuple[Any, Any] | str:
    with _unpacking:
        return _unpacked(parcel)


def work(
    parcel: Parcel, key: Key, first: int, count: int, seconds: float
) -> tuple[Array, Array] | str:
    """Runs on a worker. The rows end early at a replicate that fails, or when time is up."""
    if isinstance(found := unpacked(parcel), str):
        return found
    (kernel, lock), token = found, _core.Token()
    parts = [(np.empty((0, kernel.n_logs)), np.empty((0, kernel.n_counts)))]

    def run() -> None:
        done = 0
        with lock, suppress(Exception):
            while done < count and not token.cancelled:
                parts.append(kernel.run(key, first + done, count - done, token))
                done += len(parts[-1][0]) // kernel.bundle

    supervise(run, 1, token, seconds)
    logs, counts = zip(*list(parts), strict=True)
    return np.concatenate(logs), np.concatenate(counts)


class Pool(Protocol):
    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future[Any]: ...


class Cluster:
    """Dask's own executor, as joblib's backend waits for ever on a task that kills its workers."""

    def __init__(self, client: Any) -> None:
        self._executor = client.get_executor(pure=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future[Any]:
        return self._executor.submit(fn, *args)  # type: ignore[no-any-return]


class Processes:
    """Loky workers on this machine. They outlive a run, since starting them takes seconds."""

    _lock = threading.Lock()
    _kept: ClassVar[dict[tuple[int, int], Any]] = {}  # at most one, by owner and size

    def __init__(self, size: int) -> None:
        self._key = os.getpid(), size

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future[Any]:
        with self._lock:
            if self._key in self._kept:
                with suppress(loky.BrokenProcessPool):
                    return self._kept[self._key].submit(fn, *args)  # type: ignore[no-any-return]
            self._kept.clear()  # an executor that nobody holds finishes its tasks, and ends
            executor = loky.ProcessPoolExecutor(self._key[1], timeout=_IDLE_SECONDS)
            self._kept[self._key] = executor
            return executor.submit(fn, *args)  # type: ignore[no-any-return]


class Workers(NamedTuple):
    pool: Pool
    size: int  # tasks at a time
    helping: bool  # whether this process takes one of them, and the others only join a long run


def workers_for(needs_gil: bool, n_jobs: int) -> Workers | str | None:
    """The processes that joblib's configuration asks for, or why they cannot be had.

    That configuration belongs to a thread: call this on the user's.
    """
    backend = parallel.get_active_backend(prefer="threads")[0]
    kind, processes = type(backend).__name__, ("LokyBackend", "MultiprocessingBackend")
    if backend.nesting_level or in_worker():
        return None
    if kind == "DaskDistributedBackend":
        return Workers(Cluster(backend.client), 2 * backend.effective_n_jobs(-1), False)
    if n_jobs > 1 and kind in processes:
        return Workers(Processes(n_jobs), n_jobs, False)
    if kind not in ("ThreadingBackend", "SequentialBackend", *processes):
        return f"joblib's {kind} is not supported; use 'dask' or 'loky'"
    if needs_gil and n_jobs > 1 and type(parallel.get_active_backend()[0]) is not type(backend):
        return Workers(Processes(n_jobs - 1), n_jobs, True)
    return None


def awaited(task: Future[Any], token: _core.Token) -> Any:
    """Its result; or None, once the token is cancelled."""
    while not task.done():
        if token.cancelled:
            task.cancel()
            return None
        wait([task], POLL)
    return task.result()
