"""The progress bar."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm

from rarefit._validation import is_auto, shown

_LONG_RUN = 2.0  # seconds


def progress_delay(verbose: Any) -> float:
    """How long a run must last to get a bar."""
    if is_auto(verbose):
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return _LONG_RUN if watched else float("inf")
    if isinstance(verbose, str) or not hasattr(verbose, "__bool__"):
        raise ValueError(f"verbose must be 'auto', True or False; got {shown(verbose)}.")
    return 0.0 if verbose else float("inf")


class Progress:
    def __init__(self, label: str, delay: float) -> None:
        self._label, self._delay = label, delay
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def due(self, elapsed: float) -> bool:
        return elapsed >= self._delay

    def show(self, share: float, status: str) -> None:
        if self._bar is None:
            layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
            self._bar = tqdm(desc=self._label, total=1.0, bar_format=layout)
        self._bar.n = min(share, 1.0)
        self._bar.set_postfix_str(status)
