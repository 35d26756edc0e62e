"""A run's dealings with its checkpoint: taking up the work in it, and saving more."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import CheckpointError, warn
from rarefit._problems.base import Key
from rarefit.engine.driver import Driver, Target
from rarefit.engine.executors.threads import supervise
from rarefit.engine.plan import Kernel
from rarefit.engine.streams import Purpose, key_for
from rarefit.results import Estimate
from .file import CheckpointFile, Identity
from .saved import Saved

_PERIOD = 0.5  # seconds between saves, at the least
_OVERHEAD = 0.02  # the share of the time that saving may take


def key_of(saved: Saved) -> Key:
    """Each tuning has streams of its own."""
    return key_for(saved.seed, Purpose.ESTIMATE, *([saved.tunings] if saved.tunings else []))


def opened(
    file: CheckpointFile, problem: Identity, new: Saved, pinned: bool, target: Target
) -> Saved:
    """What the file holds, or `new` if there is none yet. A `pinned` seed must be the file's."""
    if (saved := file.read(problem)) is None:
        try:
            saved = file.created(problem, new)
        except OSError as error:
            remedy = "Give a path in a folder that exists and has room."
            raise file.refusal(f"cannot be written: {error.strerror}", remedy) from None
    if pinned and saved.seed != new.seed:
        raise file.refusal(
            f"belongs to a run with random_state={saved.seed}",
            "It was left as it is. Give that seed or None to resume it, or give another path.",
        )
    if target.n_replicates and target.n_replicates < saved.n:
        raise file.refusal(
            f"already holds {saved.n:,} replicates, more than n_replicates={target.n_replicates:,}",
            "Ask for at least as many, or give another path.",
        )
    return saved


def continues(saved: Saved, kernel: Kernel, max_time: float) -> bool | None:
    """Whether this kernel is the one that made the stored rows, as its first replicate shows.

    None if that replicate did not finish in time.
    """
    state = saved.state
    if state is None or not state.n:
        return True
    token, rows = _core.Token(), []
    supervise(lambda: rows.append(kernel.run(key_of(saved), 0, 1, token)), 1, token, max_time)
    if not rows or not len(rows[0][0]):
        return None
    same_groups = state.settled.n % kernel.bundle == 0
    return same_groups and np.array_equal(np.append(*(r[0] for r in rows[0])), state.tally().first)


class Keeper:
    """Saves a run now and then. A failed save costs a warning, and never the run."""

    def __init__(
        self,
        file: CheckpointFile,
        problem: Identity,
        saved: Saved,
        driver: Driver,
        result: Callable[[Any], Estimate],
    ) -> None:
        self._problem = problem
        self._file, self._saved, self._driver, self._result = file, saved, driver, result
        self._count, self._due = driver.state.n, time.monotonic() + _PERIOD
        self._warned = False

    def poll(self) -> None:
        if time.monotonic() >= self._due and self._driver.state.n > self._count:
            self.save()

    def finish(self) -> None:
        state, stored = self._driver.state, self._saved.state
        if state.n >= (stored.n if stored else 1):
            self.save()

    def save(self) -> None:
        driver, state, started = self._driver, self._driver.state, time.monotonic()
        saved = replace(
            self._saved,
            state=state,
            failures=driver.plan.failed_diagnostics(state.tally()),
            result=self._result(state),
        )
        try:
            self._file.add(self._problem, saved)
            self._count = state.n
        except OSError as error:
            remedy = "The earlier checkpoint is intact. The run goes on, and will try again."
            self._warn(self._file.message(f"could not be saved: {error.strerror}", remedy))
        except CheckpointError as error:
            self._warn(f"The run goes on unsaved, as its file has been replaced: {error}")
        now = time.monotonic()
        self._due = now + max(_PERIOD, min((now - started) / _OVERHEAD, 60))

    def _warn(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warn(message, RuntimeWarning)
