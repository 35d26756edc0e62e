"""What a function's parameters say of how its author expects it to be called."""

from __future__ import annotations

import dis
import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Iterator
from inspect import Parameter
from typing import Any

from rarefit._errors import ModelError
from .arguments import Arguments, Named
from .vectorized import Vectorized

# The functions that get `args`, and those that get more than a state.
_DYNAMICS = "step", "drift", "diffusion", "rates"
_WITH_ARGS = *_DYNAMICS, "derivative", "gradient", "laplacian", "bound"
_SUPPLIED = {"step": ("x", "z"), "regeneration": ("x", "y"), "bound": ("centre", "radius")}
_STATES = {"x", "X", "y", "state"}
_TIMES = {"t", "_t", "time"}
_NOISES = {"z", "noise", "rng", "dw", "dW", "xi"}
_POSITIONAL = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD


def signature_of(fn: Any) -> inspect.Signature | None:
    fn = fn.__wrapped__ if isinstance(fn, Vectorized) else fn
    try:
        return inspect.signature(getattr(fn, "py_func", fn), follow_wrapped=False)
    except (TypeError, ValueError):  # such as a built-in
        return None


class Call:
    """The call of a function by rarefit, held against the function's own signature."""

    def __init__(self, name: str, fn: Callable[..., Any], timed: bool = False) -> None:
        """If the model is `timed`, its own functions get the time, and others if they ask."""
        self.name, self.fn, self.signature = name, fn, signature_of(fn)
        self.parameters = list(self.signature.parameters.values()) if self.signature else []
        self.positional = [each for each in self.parameters if each.kind in _POSITIONAL]
        asks = any(p.name in _TIMES or p.default is Parameter.empty for p in self.positional[1:2])
        self.timed = timed and (name in _WITH_ARGS or asks)
        self.supplied = _SUPPLIED.get(name, ("x",)) + ("t",) * self.timed
        self.form = f"{name}({', '.join(self.supplied)}{', *args' * (name in _WITH_ARGS)})"
        self.cautions: list[str] = []

    def with_args(
        self, args: Arguments, others: Iterable[object]
    ) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        """The function, and what follows the state and the noise. `others` get `args` too."""
        fn, values = self._by_name(args, others) if isinstance(args, Named) else (self.fn, args)
        if signature := self.signature if fn is self.fn else signature_of(fn):
            try:
                signature.bind(*self.supplied, *values)
            except TypeError as error:
                raise self._mismatch(error, len(values)) from error
        self.cautions += [*self._doubts(len(values)), *self._misplaced(args)]
        return fn, tuple(values)

    def _misplaced(self, args: Arguments) -> Iterator[str]:
        """A namedtuple goes by position, as any tuple."""
        fields = getattr(args, "_fields", ())
        names = [each.name for each in self.positional[len(self.supplied) :]]
        if any(field in names and names.index(field) != i for i, field in enumerate(fields)):
            yield (
                f"args has the fields ({', '.join(fields)}) and {self.name} takes {self._own()},"
                " but a tuple is passed in its order. If that is meant, give tuple(args); to pass"
                " it by name, args._asdict()."
            )

    def _by_name(
        self, args: Named, others: Iterable[object]
    ) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        given, rest = args.values, self.positional[len(self.supplied) :]
        kinds = {each.kind for each in self.parameters}
        declared = (signature.parameters for signature in map(signature_of, others) if signature)
        known = {each.name for each in self.parameters}.union(*declared)
        unknown = [] if Parameter.VAR_KEYWORD in kinds else [k for k in given if k not in known]
        missing = [p.name for p in rest if p.name not in given and p.default is Parameter.empty]
        if unknown or missing:
            names = f"args names {', '.join(map(str, given))}, but {self.name} takes {self._own()}"
            if not args.ordered or (missing and len(unknown) < len(given) != len(rest)):
                raise TypeError(f"{names}. Name each value after the parameter that it is for.")
            if rest:
                self.cautions.append(
                    f"{names}, so the values are passed in their order and not by their labels. If"
                    " that is meant, give tuple(args); if not, label them as the parameters."
                )
            return self.fn, tuple(given.values())
        taken = {each.name for each in self.positional}
        keywords = {
            key: value
            for key, value in given.items()
            if key not in taken
            and (Parameter.VAR_KEYWORD in kinds or any(key == p.name for p in self.parameters))
        }
        fn: Callable[..., Any] = self.fn
        if keywords:
            fn = functools.partial(fn, **keywords)
            fn = Vectorized(fn) if isinstance(self.fn, Vectorized) else fn
        return fn, tuple(given.get(each.name, each.default) for each in rest)

    def _own(self) -> str:
        return f"({', '.join(each.name for each in self.parameters)})"

    def _time_advice(self) -> str:
        if self.timed:
            return f"The time comes after {' and '.join(self.supplied[:-1])}."
        if self.name == "rates":
            return "No time is passed, as rates depend on the state alone."
        if self.name not in (*_DYNAMICS, "of", "before", "level", "importance", "inside"):
            return "No time is passed."
        form = f"{self.name}({', '.join(self.supplied)}, t)"
        return f"No time is passed: if it is needed, pass timed=True, and write {form}."

    def _mismatch(self, error: TypeError, count: int) -> ModelError:
        required = {p.name for p in self.parameters if p.default is Parameter.empty}
        if len(self.positional) < 2 and self.name == "step":
            advice = "Write step(x, z), and use z as the noise in place of any draw of its own."
        elif len(self.positional) < len(self.supplied):
            advice = f"Write it as {self.form}."
        elif len(self.positional) < len(self.supplied) + count:
            advice = f"It gets all {count} of args: give it a parameter for each, or shorten args."
        elif required & _TIMES:
            advice = f"Write it as {self.form}. {self._time_advice()}"
        elif self.name in _WITH_ARGS:
            advice = "x holds the whole state; give a value for each further parameter in args."
        else:
            advice = "x holds the whole state; fix any further parameter with functools.partial."
        return ModelError(
            f"{self.name} is called as {self.form}, but takes {self._own()}, which is a TypeError:"
            f" {error}. {advice}"
        )

    def _doubts(self, count: int) -> Iterator[str]:
        """Calls that go through, but by the parameters' names not as they were meant to."""
        names = [each.name for each in self.positional]
        if len(names) < max(len(self.supplied), 2) or self.name not in _WITH_ARGS:
            return
        start = f"{self.name} takes {self._own()}, but is called as {self.form}, so"
        if _STATES.intersection(names[1:]) and names[0] in _TIMES | _NOISES | {"u"}:
            if names[0] in _TIMES and self._ignores(names[0]):
                raise ModelError(
                    f"{start} it never sees the state. Put x first. {self._time_advice()}"
                )
            if names[0] != "u" or self.name == "step":
                yield (
                    f"{start} {names[0]} receives the state. If that is meant, rename its"
                    f" parameters; if not, put the state first. {self._time_advice()}"
                )
                return
        place = len(self.supplied) - 1
        if self.timed and names[place] not in _TIMES and _TIMES.intersection(names):
            raise ModelError(f"{start} {names[place]} receives the time. {self._time_advice()}")
        second, filled = self.positional[1], len(self.supplied) + count
        if self.name == "step" and (
            second.name in _TIMES | {"dt"}
            or (isinstance(second.default, numbers.Real) and second.default != 0)
            or (second.name not in _NOISES | {"u"} and {"z", "rng"}.intersection(names[2:]))
        ):
            yield (
                f"{start} the second parameter, {second.name}, receives the noise. If that is"
                f" meant, call it z and give it no default; if not, put z before {second.name}."
            )
            return
        for place, each in enumerate(self.positional[len(self.supplied) :], len(self.supplied)):
            takes_anothers = place < filled < len(names) and each.default is Parameter.empty
            stays_at_zero = isinstance(each.default, numbers.Real) and each.default == 0
            if each.name in _TIMES and (takes_anothers or (place >= filled and stays_at_zero)):
                yield (
                    f"{start} {each.name} is a constant. If that is meant, rename it; if it is the"
                    f" time, remove it. {self._time_advice()}"
                )

    def _ignores(self, parameter: str) -> bool:
        fn = self.fn.__wrapped__ if isinstance(self.fn, Vectorized) else self.fn
        fn = getattr(fn, "py_func", fn)
        if not inspect.isfunction(fn) or parameter in fn.__code__.co_cellvars:
            return False
        loaded = (each.argval for each in dis.get_instructions(fn) if "LOAD_FAST" in each.opname)
        return not any(parameter in ((v,) if isinstance(v, str) else v) for v in loaded)
