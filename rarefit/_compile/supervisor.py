"""Holds compiled code to what Python gives, for as long as any kernel runs it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from .checks import Build, Doubt
from .comparison import conflict
from .interpreted import Interpreted
from .purity import impure

_MOST_TAKEN_OVER = 2**18  # states; a kernel that needs Python for more is as good as stopped
_VERIFY_LANES = 16
_REDRAWS = 4
_IN_PYTHON = "put its body in `try: ... finally: pass`, and it runs in Python as it is"


class Supervisor:
    """A kernel calls `settle` with each block that the code gives up on, and `audit` now and then.

    It holds every build that the kernel may be running. `build` makes one without certain checks.
    """

    def __init__(self, python: Interpreted, build: Callable[[frozenset[int]], Build]) -> None:
        self.python, self._make = python, build
        self._builds: list[Build] = []
        self._waived: frozenset[int] = frozenset()
        self._code = self._build(self._waived)
        self._taken_over = 0
        self._lock = threading.Lock()

    def block(self) -> _core.BlockFunction:
        python = self.python
        return _core.supervised_function(python.signature.rows, python.finite, self._code, self)

    def matches(self, x: Array, z: NDArray[Any], expected: Array) -> bool:
        return self._run(x, z, expected)[0] is not None or self._agrees_on_other_draws(x)

    def may_match(self, x: Array, z: NDArray[Any]) -> bool:
        """At states that the chain may never visit, where Python may raise."""
        try:
            found, doubts = self._run(x, z, self.python.quietly(x, z))
        except ModelError:
            return True
        return found is not None or bool(doubts)

    def _agrees_on_other_draws(self, x: Array) -> bool:
        """Versions of NumPy and Numba may now and then take other numbers for a draw of one law."""
        signature = self.python.signature
        if signature.noise != "rng":
            return False
        draws = (signature.draws(0, seed) for seed in range(1, _REDRAWS + 1))
        return sum(self._run(x, z, self.python.quietly(x, z))[0] is None for z in draws) <= 1

    def settle(self, x: Array, z: NDArray[Any], token: _core.Token) -> Array:
        """Python raises the user's exception; or it goes on, and shows what the result must be."""
        given = z.copy()
        with np.errstate(all="ignore"):
            expected = self.python(x, z, token)
        if token.cancelled:
            return expected
        found, doubts = self._run(x, given, expected)
        if found is not None:
            return found  # so that no bit depends on which block met a check first
        self._taken_over += x.shape[1]
        if not doubts or Doubt.BOOLEANS in doubts or self._taken_over > _MOST_TAKEN_OVER:
            raise self._unfaithful(x, doubts)
        return expected

    def audit(self, x: Array, z: NDArray[Any], token: _core.Token) -> Array:
        """For what no check in the code foresees."""
        try:
            expected = self.python.quietly(x, z)
        except ModelError as error:
            if self._builds[0].checks.overflow or not isinstance(error.__cause__, OverflowError):
                raise
            return self._attempt(self._code, x, z)[1]
        found, doubts = self._run(x, z, expected)
        unexplained = found is None and not doubts and not self._agrees_on_other_draws(x)
        if unexplained or (found is None and Doubt.BOOLEANS in doubts):
            raise self._unfaithful(x, doubts)
        return expected

    def verify(self, states: Array) -> None:
        """An audit of states that are typical, so that Python cannot stand in for them."""
        failures = 0
        for first in range(0, len(states), _VERIFY_LANES):
            x = states[first : first + _VERIFY_LANES].T
            z = self.python.signature.draws(x.shape[1], first)
            found, doubts = self._run(x, z, self.audit(x, z, _core.Token()))
            failures += found is None and bool(doubts)
            if failures > 1:
                raise self._unfaithful(x, doubts)

    def _run(self, x: Array, z: NDArray[Any], expected: Array) -> tuple[Array | None, set[Doubt]]:
        """The compiled result if it is Python's, and what the checks met.

        Where Python has passed a check's place with the same result, the numbers there are of a
        type that needs no check, and the code is built again without it.
        """
        with self._lock:
            code, waived, doubts = self._code, self._waived, set()
            while True:
                status, found = self._attempt(code, x, z)
                if not status:
                    break
                build = self._builds[0].checks.made
                doubts.add(doubt := build.get(status, Doubt.WHOLE))
                if doubt is Doubt.RANDOM:
                    raise impure(self.python.name)
                if doubt is Doubt.WHOLE:
                    return None, doubts
                code = self._build(waived := waived | {status})
            if conflict(self.python, x, z, found, expected, self._builds[0].checks.single):
                return None, doubts
            self._waived = waived
            self._code.adopt(code)
            return found, doubts

    def _attempt(self, code: _core.MachineCode, x: Array, z: NDArray[Any]) -> tuple[int, Array]:
        return code.attempt(x, z, self.python.signature.rows, self.python.signature.stride)

    def _build(self, waived: frozenset[int]) -> _core.MachineCode:
        known = next((each for each in self._builds if each.checks.waived == waived), None)
        if known is None:
            self._builds.append(known := self._make(waived))
        return _core.MachineCode(*known.addresses)

    def _unfaithful(self, x: Array, doubts: set[Doubt]) -> ModelError:
        start = (
            f"Compiled, {self.python.name} gives other results than in Python, near x ="
            f" {shown(x[:, 0])}."
        )
        if Doubt.BOOLEANS in doubts:
            return ModelError(
                f"{start} It adds or inverts booleans, and True + True is True for NumPy's, as"
                " ~True is -2 for Python's. Write int(a) + int(b), and `not a`."
            )
        if Doubt.WHOLE in doubts:
            return ModelError(
                f"{start} Whole numbers overflow 64 bits in it (53 if traced), or a NaN or a"
                f" complex number arises on the way. Avoid that; or else {_IN_PYTHON}."
            )
        return ModelError(
            f"{start} If it reads a variable that changes as the chain runs, put that in x."
            f" Otherwise {_IN_PYTHON}."
        )
