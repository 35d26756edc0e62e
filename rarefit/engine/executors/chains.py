"""Long independent chains, shared out among threads."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from rarefit.engine.progress import Progress
from .threads import supervise

_CHUNK_SECONDS = 0.05


class Chain(Protocol):
    def advance(self, count: int, gap: int, token: _core.Token, /) -> Array:
        """The state, `count` times, after `gap` steps each time."""


class Chains:
    """A chain's path depends on neither the threads nor the chunks in which it is taken."""

    def __init__(
        self, chains: Sequence[Chain], n_threads: int, max_time: float, progress: Progress
    ) -> None:
        self.chains, self.progress = chains, progress
        self.out_of_time = False
        self._n_threads, self.max_time = min(n_threads, len(chains)), max_time
        self._start = time.monotonic()
        self._parts: list[list[Array]] = []

    def advance(
        self,
        count: int,
        gap: int,
        status: str = "",
        watch: Callable[[float], None] = lambda done: None,
    ) -> Array:
        """Shape (chains, count, ...); fewer than `count` if time runs out.

        `watch` is told now and then how many a chain has made on average, and may raise.
        """
        self._parts = [[] for _ in self.chains]
        done = np.zeros(len(self.chains), dtype=int)
        token = _core.Token()
        threads = itertools.count()

        def work() -> None:
            own, size = range(next(threads), len(self.chains), self._n_threads), 1
            while (size := min(size, count - int(done[own[0]]))) > 0:
                started = time.perf_counter()
                for i in own:
                    self._parts[i].append(self.chains[i].advance(size, gap, token))
                    done[i] += size
                size *= 4 if time.perf_counter() - started < _CHUNK_SECONDS else 1

        def report(_: float) -> None:
            watch(float(done.mean()))
            if self.progress.due(self.elapsed):
                self.progress.show(float(done.mean()) / count, status)

        if not self.out_of_time:
            supervise(work, self._n_threads, token, self.max_time - self.elapsed, report)
        self.out_of_time |= bool(done.min() < count)
        return self.so_far()

    def so_far(self) -> Array:
        """What every chain has given in the last `advance`, even an interrupted one."""
        if not self._parts or not all(self._parts):
            return np.empty((len(self.chains), 0))
        paths = [np.concatenate(list(parts)) for parts in self._parts]
        shortest = min(map(len, paths))
        return np.stack([path[:shortest] for path in paths])

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start


def run_tasks(
    task: Callable[[int, _core.Token], None], count: int, n_threads: int, progress: Progress
) -> None:
    """Each of task(0) .. task(count - 1) once, until Ctrl-C."""
    token, numbers, done = _core.Token(), itertools.count(), [0]

    def work() -> None:
        while (number := next(numbers)) < count:
            task(number, token)
            done[0] = number

    def report(elapsed: float) -> None:
        if progress.due(elapsed):
            progress.show(done[0] / count, "")

    with progress:
        supervise(work, min(n_threads, count), token, math.inf, report)
