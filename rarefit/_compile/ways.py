"""Chooses how a function runs: traced if it can be, or else by Numba, or else in Python."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from .checks import CannotCompile, Trial
from .comparison import displaced
from .helpers import caught_errors, changing_variable
from .labels import Labelled
from .supervisor import Supervisor

_DIFFERS = "its compiled result differs from Python's"


@dataclass(frozen=True)
class Way:
    kind: str  # "traced", "numba", "vectorized", "table" or "python"
    cause: str = ""  # why it has no faster one

    def __str__(self) -> str:
        return f"{self.kind}: {self.cause}" if self.cause else self.kind


def uncompiled(ways: dict[str, Way]) -> dict[str, str]:
    """The functions that would not compile, and why."""
    return {name: way.cause for name, way in ways.items() if way.kind == "python"}


def report(ways: dict[str, Way]) -> dict[str, Any]:
    """For a result's diagnostics."""
    return {"functions": {name: str(way) for name, way in ways.items()}} if ways else {}


def fastest(trial: Trial, others: tuple[object, ...]) -> tuple[Way, Supervisor | None]:
    """`others` are the model's other functions."""
    if trial.python.whole_blocks:
        return Way("vectorized"), None
    if cause := changing_variable((trial.python.fn, trial.python.args), others):
        return Way("python", cause), None
    if isinstance(trial.python.fn, Labelled):
        return Way("python", "it reads or returns a state by label"), None
    traced, cause = _traced(trial)
    if cause and isinstance(jitted := _by_numba(trial), Supervisor):
        return Way("numba", cause), jitted
    if traced:
        return Way("traced"), traced
    return Way("python", cause if cause == jitted else f"{cause}; for Numba, {jitted}"), None


def _traced(trial: Trial) -> tuple[Supervisor | None, str]:
    """The code if there is any, and the cause if Numba should be tried."""
    # Imported late, here and below: LLVM and Numba are slow to load, and many models need neither.
    from .lanes.program import traced_block

    if isinstance(traced := traced_block(trial.python, trial.overflow), str):
        return None, traced
    if traced.adds_truths:
        trial.cautions.append(
            f"{trial.python.name} adds NumPy's booleans, for which True + True is True and not 2."
            " If that is meant, write a | b; to count them, 1 * a + b."
        )
    supervisor = Supervisor(trial.python, lambda _: traced.build)
    right = supervisor.matches(trial.x, trial.z, trial.expected)
    # At the start, which is often 0, a wrong term may not show.
    if right and supervisor.may_match(displaced(trial.x), trial.z):
        return supervisor, traced.drawback
    return None, _DIFFERS


def _by_numba(trial: Trial) -> Supervisor | str:
    python = trial.python
    if cause := caught_errors((python.fn, python.args)):
        return cause
    from .compiled import compile_block

    for floats in (True, False):
        options = python.fn, python.args, python.signature, floats, trial.overflow
        try:
            supervisor = Supervisor(python, partial(compile_block, *options))
        except CannotCompile as error:
            cause = str(error)
            continue
        if supervisor.matches(trial.x, trial.z, trial.expected):
            return supervisor
        cause = _DIFFERS
    return cause
