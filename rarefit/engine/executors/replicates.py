"""Who runs the replicates: threads here, or processes that each of those threads waits for."""

import threading
import time
from collections.abc import Callable

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._validation import Array
from rarefit.engine.plan import Kernel
from . import remote
from .threads import POLL

Worker = Callable[[Key, int, int, _core.Token], tuple[Array, Array]]  # as Kernel.run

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
    """Call this on the user's thread, as for `workers_for`."""
    if isinstance(workers := remote.workers_for(needs_gil, n_jobs), remote.Workers):
        return _Spread(job, kernel, workers, max_time)
    threads = Executor(kernel, 1 if needs_gil else n_jobs)
    threads.trouble = workers
    return threads


class _Spread(Executor):
    """With `helping`, the first thread works here, and processes join it if the run is long."""

    task_seconds = 0.4

    def __init__(
        self, job: remote.Job, kernel: Kernel, workers: remote.Workers, max_time: float
    ) -> None:
        super().__init__(kernel, min(max(workers.size, 1), _MAX_SLOTS))
        self._job, self._pool, self._helping = job, workers.pool, workers.helping
        self._start, self._max_time = time.monotonic(), max_time
        self._packing, self._working = threading.Lock(), threading.Lock()
        self._parcel: remote.Parcel | None = None

    def worker(self, slot: int, token: _core.Token) -> Worker | None:
        if not self._helping:
            return self._there
        if slot == 0:
            return self._here
        while time.monotonic() < self._start + remote.PATIENCE:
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
                outcome = remote.awaited(task, token)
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
