"""Replicates shared out among threads, and tallied in an order that threads cannot change."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from rarefit.engine._plan import Kernel
from rarefit.engine._streams import Key
from rarefit.engine._tally import Tally
from rarefit.engine._threads import supervise
from rarefit.engine._trust import MIN_REPLICATES

_TASK_SECONDS = 0.02
_MAX_GROUP = 256
_MAX_AHEAD = 4 * _MAX_GROUP  # replicates held while an earlier one is unfinished


def group_end(start: int, bundle: int) -> int:
    """Replicates are tallied, and stopping is decided, only at these fixed counts."""
    size = min(max(8, start // 16), _MAX_GROUP) if start else MIN_REPLICATES
    return start + math.ceil(size / bundle) * bundle


class Run:
    """Replicates 0, 1, 2, ... until `enough(tally)` at the end of a group, or `limit` of them."""

    def __init__(
        self, kernel: Kernel, key: Key, limit: float, enough: Callable[[Tally], bool]
    ) -> None:
        self.tally = Tally(kernel.n_logs, kernel.n_counts)
        self.complete = False
        self._kernel, self._key, self._limit, self._enough = kernel, key, limit, enough
        self._token = _core.Token()
        self._changed = threading.Condition()
        self._claimed = self._claimed_group_end = 0
        self._received = 0  # replicates in the tally or in `_group`
        self._group: list[tuple[Array, Array]] = []
        self._early: dict[int, tuple[Array, Array] | Exception] = {}  # by first replicate

    def execute(self, n_threads: int, max_time: float, on_poll: Callable[[float], None]) -> None:
        """However this ends, the tally holds every replicate up to the first unfinished one."""

        def locked_poll(elapsed: float) -> None:
            with self._changed:
                on_poll(elapsed)

        try:
            supervise(self._work, n_threads, self._token, max_time, locked_poll)
        finally:
            with self._changed:
                self._flush()
                self._received = -1  # a thread left behind may add nothing

    def _work(self) -> None:
        size = bundle = self._kernel.bundle
        while claim := self._claim(size):
            first, stop = claim.start, claim.stop
            started = time.perf_counter()
            while first < stop and not self._token.cancelled:
                bundles = first // bundle, math.ceil((stop - first) / bundle)
                try:
                    logs, counts = self._kernel.run(self._key, *bundles, self._token)
                except Exception as error:  # it counts only if the run gets that far
                    self._receive(first, error)
                    return
                if len(logs):
                    self._receive(first, (logs[: stop - first], counts[: stop - first]))
                    first += len(logs)
            pace = len(claim) / max(time.perf_counter() - started, 1e-9)
            size = bundle * max(1, min(4 * size, int(pace * _TASK_SECONDS)) // bundle)

    def _claim(self, size: int) -> range:
        with self._changed:
            while self._claimed > self._received + _MAX_AHEAD and not self._token.cancelled:
                self._changed.wait(_TASK_SECONDS)
            if self._token.cancelled:
                return range(0)
            first = self._claimed
            if first == self._claimed_group_end:
                self._claimed_group_end = group_end(first, self._kernel.bundle)
            self._claimed = int(min(first + size, self._claimed_group_end, self._limit))
            return range(first, self._claimed)

    def _receive(self, first: int, outcome: tuple[Array, Array] | Exception) -> None:
        with self._changed:
            self._early[first] = outcome
            while not self.complete and self._received in self._early:
                rows = self._early.pop(self._received)
                if isinstance(rows, Exception):
                    raise rows
                self._group.append(rows)
                self._received += len(rows[0])
                if self._received == min(group_end(self.tally.n, self._kernel.bundle), self._limit):
                    self._flush()
                    self.complete = self._received == self._limit or (
                        math.isinf(self._limit) and self._enough(self.tally)
                    )
            if self.complete:
                self._token.cancel()
            self._changed.notify_all()

    def _flush(self) -> None:
        if self._group:
            logs, counts = zip(*self._group, strict=True)
            self._group = []
            self.tally.add(np.concatenate(logs), np.concatenate(counts))
