"""Ends a path that runs on without end.

No state may ever take it, as with `x < 1` and `x >= 1` both false, so a trial in Python says
nothing of it. Its loop may be of plain numbers, which no stand-in sees.
"""

from __future__ import annotations

import sys
import time
from types import FrameType, TracebackType
from typing import Any

from .graph import refuse
from .library import is_copied

_MOST_LINES = 2_000_000
_MOST_SECONDS = 10  # of the processor, for lines that are slow; no trace that ends needs so many


class Patience:
    """Counts the user's lines from `begin` to the end of the `with`, as that slows every call."""

    def __init__(self) -> None:
        self._lines, self._counting = 0, False
        self._deadline = time.thread_time() + _MOST_SECONDS

    def __enter__(self) -> None:
        self._debugger = sys.gettrace()

    def __exit__(self, kind: Any, error: Any, traceback: TracebackType | None) -> None:
        if self._counting:
            sys.settrace(self._debugger)
        self._counting = False

    def begin(self) -> None:
        if self._counting:
            return
        self._counting = True
        frame: FrameType | None = sys._getframe()
        while frame:
            if is_copied(frame):
                frame.f_trace = self._count
            frame = frame.f_back
        sys.settrace(lambda frame, *_: self._count if is_copied(frame) else None)

    def _count(self, *_: Any) -> Any:
        self._lines += 1
        if self._lines > _MOST_LINES or (
            self._lines % 16 == 0 and time.thread_time() > self._deadline
        ):
            refuse("one of its branches runs on and on")
        return self._count
