"""A slow function's points, shared out among processes: for a pilot, which has no replicates."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from . import remote

Function = Callable[[Array, _core.Token], Array]  # from rows of points to a number for each


class Farm:
    """On a worker, the "kernel" of the job's plan is to be the same function as `here`.

    Whatever the workers cannot do is done here. The run that follows then says why.
    """

    def __init__(self, job: remote.Job, workers: remote.Workers, here: Function) -> None:
        self._workers, self._here = workers, here
        self._parcel: remote.Parcel | None = None
        self._starting: list[Future[Any]] = []  # helpers are not waited for, as they start slowly
        with suppress(Exception):
            self._parcel = remote.pack(job)
            for _ in range((workers.size - 1) * workers.helping):
                self._starting.append(workers.pool.submit(_work, self._parcel, np.empty((0, 0))))

    def __call__(self, points: Array, token: _core.Token) -> Array:
        pool, size, helping = self._workers
        if self._parcel is None or not len(points) or not all(t.done() for t in self._starting):
            return self._here(points, token)
        parts = np.array_split(points, min(size, len(points)))
        tasks = [pool.submit(_work, self._parcel, part) for part in parts[helping:]]
        found = [self._here(part, token) for part in parts[:helping]]
        for part, task in zip(parts[helping:], tasks, strict=True):
            values: Any = None
            with suppress(Exception):
                values = remote.awaited(task, token)
            if not isinstance(values, np.ndarray):
                self._parcel, values = None, self._here(part, token)
            found.append(values)
        return np.concatenate(found)


def _work(parcel: remote.Parcel, points: Array) -> Array | str:
    if isinstance(found := remote.unpacked(parcel), str):
        return found
    function, lock = found
    with lock:
        return np.asarray(function(points, _core.Token()))
