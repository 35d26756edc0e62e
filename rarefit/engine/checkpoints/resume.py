"""A run's dealings with its checkpoint: taking up the work in it, and saving more."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import announced
from rarefit._problems.base import Key
from rarefit._stats import agreement
from rarefit._stats.tally import Tally
from rarefit.engine.driver import Driver, Start, Target
from rarefit.engine.executors.threads import supervise
from rarefit.engine.plan import Kernel
from rarefit.engine.stopping.rule import Verdict
from rarefit.engine.streams import Purpose, key_for
from rarefit.results import Estimate
from .file import CheckpointFile, Saved

_PERIOD = 0.5  # seconds between saves, at the least
_OVERHEAD = 0.02  # the share of the time that saving may take


def key_of(saved: Saved) -> Key:
    """Each tuning has streams of its own."""
    return key_for(saved.seed, Purpose.ESTIMATE, *([saved.tunings] if saved.tunings else []))


def opened(file: CheckpointFile, new: Saved, own: set[str], pinned: bool, target: Target) -> Saved:
    """What the file holds, or `new` if there is none yet. A `pinned` seed must be the file's."""
    if (saved := file.read(new.problem, own)) is None:
        try:
            file.write(saved := new)
        except OSError as error:
            remedy = "Give a path in a folder that exists and has room."
            raise file.refusal(f"cannot be written: {error.strerror}", remedy) from None
    if pinned and saved.seed != new.seed:
        raise file.refusal(
            f"belongs to a run with random_state={saved.seed}",
            "It was left as it is. Give that seed or None to resume it, or give another path.",
        )
    count = sum(part.n for part in (saved.start.state, saved.start.earlier) if part)
    if target.n_replicates and target.n_replicates < count:
        raise file.refusal(
            f"already holds {count:,} replicates, more than n_replicates={target.n_replicates:,}",
            "Ask for at least as many, or give another path.",
        )
    file.sweep()
    return saved


def check_by_value(file: CheckpointFile, saved: Saved, fresh: Verdict) -> None:
    """Where a digest cannot be compared, the stored result must agree with a fresh run."""
    stored = saved.result
    if agreement.differs(stored.log_value - fresh.log_value, stored.rel_error, fresh.error):
        raise file.refusal(
            f"belongs to another problem: it differs in the {' or the '.join(saved.unchecked)}"
        )


def stored_result(saved: Saved, target: Target) -> Estimate:
    """For when no replicate is added to the checkpoint."""
    result = saved.result
    result = replace(result, warnings=tuple(dict.fromkeys(result.warnings + saved.notes)))
    if not answers(saved, target) or result.rel_error > target.rtol:
        reason = "No replicate was added to the checkpoint, which falls short of the target."
        result = replace(result, converged=False, warnings=(reason, *result.warnings))
    return announced(result, stacklevel=4)


def answers(saved: Saved, target: Target) -> bool:
    """Whether the stored result is already what is asked for."""
    result = saved.result
    if target.n_replicates:
        return result.n_replicates == target.n_replicates
    return result.converged and result.rel_error <= target.rtol


def continues(saved: Saved, kernel: Kernel, max_time: float) -> bool | None:
    """Whether this kernel is the one that made the stored rows, as its first replicate shows.

    None if that replicate did not finish in time.
    """
    state = saved.start.state
    if state is None or not state.n:
        return True
    token, rows = _core.Token(), []
    supervise(lambda: rows.append(kernel.run(key_of(saved), 0, 1, token)), 1, token, max_time)
    if not rows or not len(rows[0][0]):
        return None
    same_groups = state.settled.n % kernel.bundle == 0
    return same_groups and np.array_equal(np.append(*(r[0] for r in rows[0])), state.tally().first)


def retuned(saved: Saved) -> Saved:
    """Replicates of any tuning are unbiased, so the stored ones are pooled with those to come."""
    start = saved.start
    assert start.state is not None
    earlier = (start.earlier or Tally(1, 1)).followed_by(start.state.tally())
    failures = list(dict.fromkeys(start.failures + saved.failures))
    return replace(
        saved, tunings=saved.tunings + 1, start=Start(None, earlier, failures), failures=[]
    )


class Keeper:
    """Saves a run now and then. A failed save costs a warning, and never the run."""

    def __init__(
        self, file: CheckpointFile, saved: Saved, driver: Driver, result: Callable[[Any], Estimate]
    ) -> None:
        self._file, self._saved, self._driver, self._result = file, saved, driver, result
        self._count, self._due = driver.state.n, time.monotonic() + _PERIOD
        self._warned = False

    def poll(self) -> None:
        if time.monotonic() >= self._due and self._driver.state.n > self._count:
            self.save()

    def finish(self) -> None:
        state, stored = self._driver.state, self._saved.start.state
        if state.n >= (stored.n if stored else 1):
            self.save()

    def save(self) -> None:
        driver, state, started = self._driver, self._driver.state, time.monotonic()
        saved = replace(
            self._saved,
            start=replace(driver.start, state=state),
            failures=driver.plan.failed_diagnostics(state.tally()),
            result=self._result(state),
        )
        try:
            self._file.write(saved)
            self._count = state.n
        except OSError as error:
            if not self._warned:
                self._warned = True
                fault = f"could not be saved: {error.strerror}"
                remedy = "The earlier checkpoint is intact. The run goes on, and will try again."
                warnings.warn(str(self._file.refusal(fault, remedy)), RuntimeWarning, stacklevel=2)
        now = time.monotonic()
        self._due = now + max(_PERIOD, min((now - started) / _OVERHEAD, 60))
