"""Who runs the replicates: threads here, or processes that each of those threads waits for."""

import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any

from joblib import parallel

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._validation import Array
from rarefit.engine.plan import Kernel
from . import remote
from .threads import POLL

Worker = Callable[[Key, int, int, _core.Token], tuple[Array, Array]]  # as Kernel.run

_PATIENCE = 2.0  # seconds before processes that nobody asked for by name are worth starting
_ATTEMPTS = 3
_MAX_SLOTS = 1024


class Executor:
    """Threads of this process."""

    task_seconds = 0.02

    def __init__(self, kernel: Kernel, size: int) -> None:
        self.kernel, self.size = kernel, size
        self.trouble: str | None = None  # why the work was not spread as asked

    def worker(self, slot: int, token: _core.Token) -> Worker | None:
        """Called on the thread that is to use it. None if that thread is not needed."""
        return self.kernel.run


def executor_for(
    job: remote.Job, kernel: Kernel, needs_gil: bool, n_jobs: int, max_time: float
) -> Executor:
    """What joblib's configuration asks for. That belongs to a thread: call this on the user's."""
    backend = parallel.get_active_backend(prefer="threads")[0]
    kind, threads = type(backend).__name__, Executor(kernel, 1 if needs_gil else n_jobs)
    if backend.nesting_level or remote.in_worker():
        return threads
    if kind == "DaskDistributedBackend":
        pool = remote.Cluster(backend.client)
        return _Spread(job, kernel, pool, 2 * backend.effective_n_jobs(-1), max_time, False)
    if n_jobs > 1 and kind in ("LokyBackend", "MultiprocessingBackend"):
        return _Spread(job, kernel, remote.Processes(n_jobs), n_jobs, max_time, False)
    if kind not in (
        "ThreadingBackend",
        "SequentialBackend",
        "LokyBackend",
        "MultiprocessingBackend",
    ):
        threads.trouble = f"joblib's {kind} is not supported; use 'dask' or 'loky'"
    elif needs_gil and n_jobs > 1 and type(parallel.get_active_backend()[0]) is not type(backend):
        return _Spread(job, kernel, remote.Processes(n_jobs - 1), n_jobs, max_time, True)
    return threads


class _Spread(Executor):
    """With `helping`, the first thread works here, and processes join it if the run is long."""

    task_seconds = 0.4

    def __init__(
        self,
        job: remote.Job,
        kernel: Kernel,
        pool: remote.Pool,
        size: int,
        max_time: float,
        helping: bool,
    ) -> None:
        super().__init__(kernel, min(max(size, 1), _MAX_SLOTS))
        self._job, self._pool, self._helping = job, pool, helping
        self._start, self._max_time = time.monotonic(), max_time
        self._packing, self._working = threading.Lock(), threading.Lock()
        self._parcel: remote.Parcel | None = None

    def worker(self, slot: int, token: _core.Token) -> Worker | None:
        if not self._helping:
            return self._there
        if slot == 0:
            return self._here
        while time.monotonic() < self._start + _PATIENCE:
            if token.cancelled:
                return None
            time.sleep(POLL / 5)
        # Claim nothing until a worker has started and compiled the model.
        return self._there if self._send((0, 0, 0), 0, 0, token) is not None else None

    def _here(self, key: Key, first: int, count: int, token: _core.Token) -> tuple[Array, Array]:
        with self._working:  # the model may not be thread-safe
            return self.kernel.run(key, first, count, token)

    def _there(self, key: Key, first: int, count: int, token: _core.Token) -> tuple[Array, Array]:
        # A replicate that failed there is run again here, where it raises the user's own error.
        rows = self._send(key, first, count, token)
        return rows if rows is not None and len(rows[0]) else self._here(key, first, 1, token)

    def _send(
        self, key: Key, first: int, count: int, token: _core.Token
    ) -> tuple[Array, Array] | None:
        """None if the run is over, or if workers cannot serve it."""
        for attempt in range(1, _ATTEMPTS + 1):
            if token.cancelled or (parcel := self._packed()) is None:
                return None
            seconds = self._start + self._max_time + 1 - time.monotonic()
            try:
                task = self._pool.submit(remote.work, parcel, key, first, count, seconds)
                outcome = _awaited(task, token)
            except Exception as error:
                if attempt < _ATTEMPTS:
                    continue
                raise RuntimeError(
                    f"The workers failed {_ATTEMPTS} times on the same replicates ({error!r})."
                    " Check that they are up, have rarefit installed, and have enough memory."
                ) from error
            if isinstance(outcome, str):
                self.trouble = outcome
                return None
            return outcome  # type: ignore[no-any-return]
        return None

    def _packed(self) -> remote.Parcel | None:
        with self._packing:
            if self._parcel is None and self.trouble is None:
                try:
                    self._parcel = remote.pack(self._job)
                except Exception as error:
                    self.trouble = (
                        f"the model cannot be pickled ({error}). Take that object out of it, or"
                        " run with n_jobs=1 and no joblib backend"
                    )
        return None if self.trouble else self._parcel


def _awaited(task: futures.Future[Any], token: _core.Token) -> Any:
    while not task.done():
        if token.cancelled:
            task.cancel()
            return None
        futures.wait([task], POLL)
    return task.result()
