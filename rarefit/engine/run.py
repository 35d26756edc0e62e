"""Replicates shared out among threads, and tallied in an order that threads cannot change."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from .executors.replicates import Executor
from .executors.threads import supervise
from .stopping.rule import MIN_REPLICATES

_MAX_GROUP = 256

Rows = tuple[Array, Array]  # logs and counts


def group_end(start: int, bundle: int) -> int:
    """Replicates are tallied, and stopping is decided, only at these fixed counts."""
    size = min(max(8, start // 16), _MAX_GROUP) if start else MIN_REPLICATES
    return start + math.ceil(size / bundle) * bundle


@dataclass(frozen=True)
class State:
    """The whole groups so far, and the first rows of the next."""

    settled: Tally
    pending: tuple[Rows, ...] = ()

    @property
    def n(self) -> int:
        return self.settled.n + sum(len(logs) for logs, _ in self.pending)

    def rows(self) -> Rows:
        logs, counts = zip(*self.pending, strict=True)
        return np.concatenate(logs), np.concatenate(counts)

    def tally(self) -> Tally:
        if not self.pending:
            return self.settled
        tally = self.settled.copy()
        tally.add(*self.rows())
        return tally

    def in_whole_bundles(self, bundle: int) -> State:
        if not self.n % bundle:
            return self
        logs, counts = (column[: -(self.n % bundle)] for column in self.rows())
        return State(self.settled, ((logs, counts),) if len(logs) else ())


class Run:
    """Replicates on from `state`, until `enough(tally)` at the end of a group, or `limit` in all.

    `state` is replaced and never changed, so any thread may read it at any time. It holds every
    replicate up to the first unfinished one.
    """

    def __init__(
        self,
        executor: Executor,
        key: Key,
        state: State,
        limit: float,
        enough: Callable[[Tally], bool],
    ) -> None:
        self._executor, self._key, self._limit, self._enough = executor, key, limit, enough
        self._bundle = executor.kernel.bundle
        self.state, self.complete = state, False
        if state.n >= limit or (math.isinf(limit) and state.settled.n and enough(state.settled)):
            self.complete = state.n >= limit or enough(state.tally())
        if not self.complete:
            self.state = state.in_whole_bundles(self._bundle)
        self._token = _core.Token()
        self._changed = threading.Condition()
        self._claimed = self.state.n
        self._claimed_group_end = group_end(state.settled.n, self._bundle)
        self._ahead = (
            2 * _MAX_GROUP * max(2, executor.size)
        )  # held while an earlier one is unfinished
        self._early: dict[int, Rows | Exception] = {}  # by first replicate
        self._slots, self._closed = itertools.count(), False

    def execute(self, max_time: float, on_poll: Callable[[float], None]) -> None:
        if self.complete:
            return
        try:
            supervise(self._work, self._executor.size, self._token, max_time, on_poll)
        finally:
            with self._changed:
                self._closed = True  # a thread left behind may add nothing

    def _work(self) -> None:
        run = self._executor.worker(next(self._slots), self._token)
        size = bundle = self._bundle
        while run and (claim := self._claim(size)):
            first, stop = claim.start, claim.stop
            started = time.perf_counter()
            while first < stop and not self._token.cancelled:
                bundles = first // bundle, math.ceil((stop - first) / bundle)
                try:
                    logs, counts = run(self._key, *bundles, self._token)
                except Exception as error:  # it counts only if the run gets that far
                    self._receive(first, error)
                    return
                if len(logs):
                    self._receive(first, (logs[: stop - first], counts[: stop - first]))
                    first += len(logs)
            pace = len(claim) / max(time.perf_counter() - started, 1e-9)
            size = bundle * max(1, min(4 * size, int(pace * self._executor.task_seconds)) // bundle)

    def _claim(self, size: int) -> range:
        with self._changed:
            while self._claimed > self.state.n + self._ahead and not self._token.cancelled:
                self._changed.wait(0.02)
            if self._token.cancelled:
                return range(0)
            first = self._claimed
            if first == self._claimed_group_end:
                self._claimed_group_end = group_end(first, self._bundle)
            self._claimed = int(min(first + size, self._claimed_group_end, self._limit))
            return range(first, self._claimed)

    def _receive(self, first: int, outcome: Rows | Exception) -> None:
        with self._changed:
            self._early[first] = outcome
            while not (self.complete or self._closed) and self.state.n in self._early:
                rows = self._early.pop(self.state.n)
                if isinstance(rows, Exception):
                    raise rows
                state = State(self.state.settled, (*self.state.pending, rows))
                if state.n == group_end(state.settled.n, self._bundle):
                    state = State(state.tally())
                self.state = state
                self.complete = state.n == self._limit or (
                    math.isinf(self._limit) and not state.pending and self._enough(state.settled)
                )
            if self.complete:
                self._token.cancel()
            self._changed.notify_all()
