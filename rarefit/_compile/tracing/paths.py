"""Traces a function along every path through its branches, and joins the results."""

from __future__ import annotations

import dis
import math
import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..interpreted import Interpreted
from ..signature import Shape
from . import graph
from .arrays import TracedArray, as_array
from .draws import Generator
from .graph import CURRENT, Graph, Untraceable, Value, refuse, select
from .library import is_copied
from .patience import Patience
from .rules import REAL
from .scalars import Number, whole
from .snapshot import Snapshot

_MAX_PATHS = 64


@dataclass(frozen=True)
class Trace:
    results: list[Value]
    doubts: Value
    draws: list[tuple[Any, ...]]
    cheapest: float  # the cost of a path, to code for one state
    adds_truths: bool  # whether it takes True + True, which for NumPy is True


@contextmanager
def recording(record: Graph) -> Iterator[None]:
    token = CURRENT.set(record)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # a stand-in lacks something, and Numba or Python may have it
        option = re.search(r"unexpected keyword argument '(\w+)'", str(error))
        cause = f"the option {option[1]}=" if option else f"{type(error).__name__}: {error}"[:200]
        raise Untraceable(f"a trace stops at {cause}") from error  # internal
    finally:
        CURRENT.reset(token)


def constant_attribute(holder: Any, name: str) -> Any:
    """One that code computes, as a property's is, if a trace shows it to be always the same."""
    try:
        with recording(Graph(True)):
            getattr((snapshot := Snapshot()).of(holder), name)
            snapshot.check_unchanged()
    except Untraceable as error:
        raise AttributeError(f"in {name}, {error}") from error  # internal
    return getattr(holder, name)


def trace(python: Interpreted, record: Graph) -> Trace:
    """Raises `Untraceable`."""
    with recording(record):
        paths = _Paths(python, record)
        results, doubts = paths.after([])
    if results is None:
        refuse("it always raises")
    return Trace(results, doubts, paths.draws or [], paths.cheapest, record.adds_truths)


class _Paths:
    def __init__(self, python: Interpreted, record: Graph) -> None:
        self._signature, self._record, self._snapshot = python.signature, record, Snapshot()
        self._fn, self._args = self._snapshot.of((python.fn, python.args))
        self._patience = Patience()
        record.on_branch = self._patience.begin
        self._count, self.cheapest = 0, math.inf
        self.draws: list[tuple[Any, ...]] | None = None

    def after(self, choices: list[bool]) -> tuple[list[Value] | None, Value]:
        """The results and doubts of all the paths that start so. No results if they all raise."""
        record = self._record
        self._count += 1
        if self._count > _MAX_PATHS:
            refuse(f"it has over {_MAX_PATHS} ways through its branches")
        record.start(choices)
        results = self._follow()
        doubts = 1.0 if results is None else record.doubts
        conditions, taken = list(record.decisions), list(record.decisions.values())
        for place in reversed(range(len(choices), len(conditions))):
            others, other_doubts = self.after([*taken[:place], False])
            pick = partial(select, conditions[place])
            results = list(map(pick, results, others)) if results and others else results or others
            doubts = pick(doubts, other_doubts)
        return results, doubts

    def _follow(self) -> list[Value] | None:
        signature, record = self._signature, self._record
        inputs = [_input("state", signature.state)]
        if signature.noise:
            rng = signature.noise == "rng"
            inputs.append(Generator() if rng else _input("noise", signature.noise_shape))
        if signature.time:
            time = Number(graph.node("state", (), signature.dim), REAL, 1.0)
            inputs.append(whole("trunc", time) if signature.time is int else time)
        try:
            with self._patience:
                result = as_array(self._fn(*inputs, *self._args))
        except Exception as error:
            if _is_the_users(error):
                return None
            raise
        self._snapshot.check_unchanged()
        self.cheapest = min(self.cheapest, record.cost)
        if record.wrote_text:
            refuse("it turns the state into text")
        if self.draws not in (None, record.draws):
            refuse("which draws it makes depends on the state")
        if result.shape != signature.result and not result.size == signature.rows == 1:
            refuse("the shape of its result depends on the state")
        self.draws = record.draws
        return result.values()


def _input(name: str, shape: Shape) -> Any:
    if not shape:
        return Number(graph.node(name, (), 0), REAL, 1.0)
    return TracedArray(graph.data_of((graph.node(name, (), i) for i in range(*shape)), shape), REAL)


def _is_the_users(error: Exception) -> bool:
    """Whether Python would raise it too: it comes from the user's own line, not from a stand-in."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if not is_copied(frame):
        return False
    return isinstance(error, IndexError | ZeroDivisionError | UnboundLocalError) or (
        dis.opname[frame.f_code.co_code[frame.f_lasti]] == "RAISE_VARARGS"
    )
