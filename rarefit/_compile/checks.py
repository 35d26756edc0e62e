"""A function's machine code, and the checks in it for where Python would do otherwise."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from rarefit._validation import Array
from .interpreted import Interpreted


class CannotCompile(Exception):
    """Its text is the cause, in a line."""


class Doubt(enum.IntEnum):
    """What a check has met."""

    SINGULAR = 0  # a pole, a domain's edge or an overflow: Python's floats raise, NumPy's go on
    BOOLEANS = 1  # True + True and ~True: 2 and -2 in Python, True and False in NumPy
    WHOLE = 2  # a whole number too large for the code; or any doubt of traced code
    RANDOM = 3  # a draw from a global generator
    SEQUENCES = 4  # an array may stand for a list, with which Python would do otherwise


@dataclass
class Checks:
    """Those of one build. Each has a number that is the same in every build of the function."""

    waived: frozenset[int]
    overflow: bool  # whether a float that overflows is in doubt
    made: dict[int, Doubt] = field(default_factory=dict)
    single: bool = False  # whether the code holds any float32


@dataclass(frozen=True)
class Trial:
    """A block, and what Python gives for it. `overflow` is as for `Checks`."""

    python: Interpreted
    x: Array
    z: NDArray[Any]
    expected: Array
    overflow: bool
    cautions: list[str] = field(default_factory=list)  # that compiling brings to light


@dataclass(frozen=True)
class Build:
    """Whoever holds an address must hold this too."""

    addresses: tuple[int, int]  # of a MachineCode::Pointer, and of its arguments
    checks: Checks
    held: Any  # the code, and all that it points to
