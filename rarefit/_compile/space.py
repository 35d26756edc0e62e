"""A chain's state space, which turns users' functions on it into block functions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._validation import Array, shown
from .arguments import Arguments, is_pandas
from .checks import Trial
from .clock import Clock
from .comparison import displaced
from .conversion import Conversion
from .interpreted import Interpreted, InterpretedBlock
from .labels import Orders, Reading, in_order, unmatched
from .noise import shared_noise
from .parameters import Call
from .purity import Watched, check_repeats
from .signature import Shape, Signature
from .supervisor import Supervisor
from .vectorized import Vectorized
from .ways import Way, fastest, uncompiled

MAX_DIM = 4096


@dataclass(frozen=True)
class Bound:
    """A function ready for the kernels. It holds pointers, so it is never stored."""

    block: _core.BlockFunction
    shape: Shape
    at_start: Array
    table: Array | None = None  # on a finite chain, its value at every state
    labels: Any = None  # of a result whose shape was not known, if it is a pandas object


class Space:
    """Real states, of the shape of `x0`. `functions` are all that will be bound.

    With a `clock` the time is one more coordinate, which `dim` and `x0` count and `shape` does not.
    """

    max_dim = MAX_DIM
    static = False  # whether its points are draws of a random vector, and no chain's states
    size = 0  # the number of states, where they can be listed
    exposed = False  # whether its uniform noise stands for a simulator's own draws
    share = 1.0  # of the usual budget, that its speed allows
    dtype: type = float  # of a state that a user receives

    def __init__(self, x0: Any, functions: Iterable[object], clock: Clock | None = None) -> None:
        start = _validation.floats("x0", x0)
        if start.ndim > 1 or not 1 <= start.size <= self.max_dim:
            raise ValueError(
                f"x0 must be a number or a flat sequence of 1 to {self.max_dim} numbers; got shape"
                f" {start.shape}. Flatten the state, and reshape it inside the model."
            )
        self.shape: Shape = start.shape
        self.x0 = np.append(start, [0.0] * bool(clock))
        self.dim, self.clock = len(self.x0), clock
        self.labels = x0.index if is_pandas(x0) else None
        self._orders = Orders(self.labels)
        self.functions = tuple(filter(callable, functions))
        self.vectorized = any(isinstance(fn, Vectorized) for fn in self.functions)
        self.ways: dict[str, Way] = {}  # of the functions, by name
        self.cautions: list[str] = []  # each names two readings of an input, and the one taken
        self._compiled: list[Supervisor] = []
        self._trials: list[Trial] = []  # of the same functions
        self._conversions: list[Conversion] = []
        self._stepped = False  # whether the states come from a chain
        # A block fits in L1, or else is wide enough to hide the cost of a call into Python.
        if self.vectorized:
            self.width = max(64, min(4096, 2**17 // self.dim // 32 * 32))
        else:
            self.width = max(32, 2560 // (3 * self.dim + 7) // 32 * 32)
        self.stride = self.width + 8  # rows a power of two apart would share cache sets

    @property
    def ages(self) -> bool:
        """Whether its clock never comes round, so that the chain has no long run."""
        return self.clock is not None and self.clock.period == math.inf

    def observable(self, name: str, fn: Any, shape: Shape | None = ()) -> Bound:
        """A number for each state; or with a `shape` of None, whatever it returns."""
        return self.bind(name, fn, (), result=shape, finite=False)

    def predicate(self, name: str, fn: Any) -> Bound:
        bound = self.observable(name, fn)
        if not np.isin(bound.at_start if bound.table is None else bound.table, (0, 1)).all():
            raise TypeError(
                f"{name} must be a level or a predicate, which returns True or False, such as"
                " `lambda x: x[0] <= 0`; this one returns other numbers."
            )
        return bound

    def level_or_set(self, name: str, given: Any) -> float | Bound:
        if callable(given):
            return self.predicate(name, given)
        try:
            return _validation.real(name, given)
        except TypeError:
            raise TypeError(f"{name} must be a level or a predicate; got {shown(given)}.") from None

    def interval_or_set(self, name: str, given: Any) -> tuple[float, float] | Bound:
        if callable(given):
            return self.predicate(name, given)
        ends = _validation.floats(name, given, finite=False)
        if np.asarray(given).dtype == bool or ends.shape != (2,) or not ends[0] < ends[1]:
            raise ValueError(
                f"{name} must be an interval (lo, hi) with lo < hi, or a predicate such as"
                f" `lambda x: x[0] > 0`; got {shown(given)}."
            )
        return float(ends[0]), float(ends[1])

    def state_or_function(self, name: str, given: Any) -> Array | Bound:
        """A state, or a function of a step's two states."""
        if self.clock:
            raise ValueError(f"{name} cannot be given for a timed model. Leave it 'auto'.")
        if callable(given):  # the landing state takes the place of the noise
            return self.bind(name, given, (), result=(), noise="uniform", noise_dim=self.dim)
        state = _validation.floats(name, self.ordered(name, given))
        if state.size != self.dim or state.ndim > 1:
            raise ValueError(
                f"{name} must be a state, with {self.dim} coordinates, or a function of two"
                f" states; got {shown(given)}."
            )
        return state.reshape(-1)

    def ordered(self, name: str, value: Any) -> Any:
        """A value for each coordinate, in the order of x0's labels if both have some."""
        value = in_order(value, self.labels)
        self._caution(unmatched(name, value, self.labels))
        if is_pandas(value):  # the columns of a matrix are not coordinates
            self._caution(self._orders.cautions(name, value.index.to_series()))
        return value

    def as_state(self, state: Array) -> Any:
        """As the user would write it."""
        state = self.as_states(state)[0]
        return state.copy() if self.shape else state.astype(self.dtype).item()

    def as_states(self, states: Array) -> Array:
        """Each in the shape of x0."""
        return states.reshape(-1, self.dim)[:, : math.prod(self.shape)].reshape(-1, *self.shape)

    @property
    def names(self) -> Any:
        """Of the coordinates, if they have any."""
        return self.labels

    def name_of(self, coordinate: int) -> str:
        return f"x[{coordinate}]"

    def as_path(self, rows: Array) -> tuple[Array, Array | None]:
        """Its states, and their times if it has any."""
        return self.as_states(rows), rows[:, -1] if self.clock else None

    def listed_states(self) -> Array:
        """All, if they can be listed, or else none. The next three take a value for each."""
        return np.arange(self.size, dtype=np.float64).repeat(self.dim).reshape(-1, self.dim)

    def recurrent(self, values: Array) -> Array:
        """Those of the states that the stationary law holds."""
        return values

    def fewest_steps(self, target: NDArray[np.bool_], stopped: NDArray[np.bool_]) -> float:
        """A lower bound, from x0 to a target state by way of no stopped state."""
        return 0.0

    def greatest_sum(self, values: Array, steps: int) -> float:
        """An upper bound on the sum of the values that a path from x0 lands on."""
        return math.inf if steps else 0.0

    def strays_from_equilibrium(self, sample: Array) -> bool:
        """Whether sampled states are known to be far from the stationary law."""
        return False

    def bind(
        self,
        name: str,
        fn: Any,
        args: Arguments,
        *,
        result: Shape | None,
        noise: str | None = None,
        noise_dim: int = 0,
        finite: bool = True,
    ) -> Bound:
        """Try `fn` at x0 in Python, then compile it. A `result` of None is learned from the try."""
        call = Call(name, _validation.function(name, fn), bool(self.clock))
        fn, values = call.with_args(args, self.functions)
        time = self.clock.kind if self.clock and call.timed else None
        signature = Signature(self.shape, noise, noise_dim, result or (), self.stride, time)
        # As many draws as no other axis has, so that a block's shape is never ambiguous.
        lanes = next(n for n in (13, 17, 19) if n not in (signature.dim, noise_dim))
        if self.static and not isinstance(fn, Vectorized):  # each call may be dear
            lanes = 2
        x, z = np.repeat(self.x0[:, None], lanes, axis=1), signature.draws(lanes, 0)
        kind = InterpretedBlock if isinstance(fn, Vectorized) else Interpreted
        reading = Reading(kind(name, fn, values, signature, finite, self.static), self.labels, x, z)
        python = reading.settled()
        first = python.result(x, z) if result is None else None
        python = python.shaped(x, z) if result is None else python
        expected = python.quietly(x, z)
        check_repeats(python, x, z, expected)
        conversion, altered = Conversion(python, reading.original.args).settled(displaced(x).T)
        if conversion.python is not python:
            python, expected = conversion.python, conversion.python.quietly(x, z)
        self._conversions.append(conversion)
        self._caution(altered + call.cautions + reading.cautions)
        self._caution(self._orders.of_function(python, reading.original.args))
        if name == "step":
            self._caution(shared_noise(python, x))

        # A law's table and a sampler's search reach far beyond any path, and may overflow there.
        trial = Trial(python, x, z, expected, overflow=finite or self._stepped)
        if (block := self._compile(trial)) is None:
            block = _core.python_function(
                python.signature.rows, finite, Watched(trial, self._trials)
            )
        labels = first.index if first is not None and is_pandas(first) else None
        return Bound(block, python.signature.result, expected[:, 0], labels=labels)

    def members(self, name: str, sign: int, level: float) -> Bound | None:
        """Of the function bound under that name; see `traced_members`."""
        from .lanes.program import traced_members

        python = next((each.python for each in self._trials if each.python.name == name), None)
        if python is None or (found := traced_members(python, sign, level)) is None:
            return None
        build, rows = found
        block = _core.unchecked_function(rows, _core.MachineCode(*build.addresses), build)
        return Bound(block, (rows,), np.full(rows, np.nan))

    def _caution(self, texts: Iterable[str]) -> None:
        self.cautions += [text for text in dict.fromkeys(texts) if text not in self.cautions]

    @property
    def uncompiled(self) -> dict[str, str]:
        return uncompiled(self.ways)

    @property
    def needs_gil(self) -> bool:
        return self.vectorized or bool(self.uncompiled)

    def verify(self, states: Array) -> None:
        """Run states that the chain visits through Python too, beyond those that kernels pick."""
        for supervisor in self._compiled:
            supervisor.verify(states)
        for conversion in self._conversions:
            self._caution(conversion.cautions(states))

    def _compile(self, trial: Trial) -> _core.BlockFunction | None:
        self.ways[trial.python.name], supervisor = fastest(trial, self.functions)
        self._caution(trial.cautions)
        if supervisor is None:
            return None
        self._compiled.append(supervisor)
        self._trials.append(trial)
        return supervisor.block()

    def applied(self, bound: Bound | None) -> _core.Applied:
        """Maps states of shape (count, dim) to (count, rows). None is the identity."""
        return _core.Applied(None if bound is None else bound.block, self.dim, self.stride)

    def chain(self, step: _core.BlockFunction, noise: str, noise_dim: int) -> _core.Chain:
        self.noise, self.noise_dim, self._stepped = noise, noise_dim, True
        kind = _core.Noise.__members__[noise]
        step = self.clock.advancing(step) if self.clock else step
        return _core.Chain(step, self.dim, kind, noise_dim, self.width, self.stride)
