"""A recorded series in place of a model, cut into cycles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._compile.space import Space
from rarefit._validation import Array, is_auto, shown
from rarefit.events import SumTail, Survival
from .additive import PathEvent, bind_path_event, function_of
from .base import Outline

MAX_LENGTH = 10**7
_FEWEST_CYCLES = 30


def as_series(given: Any) -> Array:
    """A copy with shape (times,) or (times, dim), and NaN for each gap."""
    if given is None:
        raise ValueError("With model=None, fit needs the recorded series: fit(series).")
    try:
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            if any(kind.kind in "mM" for kind in np.atleast_1d(given.dtypes)):
                raise TypeError
            given = given.to_numpy(dtype=float, na_value=np.nan)
        if np.asarray(given).dtype.kind not in "biufO":
            raise TypeError
        series: Array = np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise TypeError(
            f"X, the recorded series, must hold numbers, with NaN for gaps; got {shown(given)}."
        ) from None
    series = series[:, 0] if series.ndim == 2 and series.shape[1] == 1 else series
    if series.ndim not in (1, 2) or not 0 < series.size <= MAX_LENGTH:
        raise ValueError(
            f"X, the recorded series, must have one row a step and 1 to {MAX_LENGTH:,} numbers; got"
            f" shape {series.shape}."
        )
    if np.isinf(series).any():
        raise ValueError("X, the recorded series, holds an infinity. Mark a gap with NaN.")
    return series


@dataclass(frozen=True)
class Record(PathEvent):
    """The cycles lie end to end in `terms`. The sides' thresholds allow for the first term too."""

    terms: Array
    lengths: NDArray[np.intp]
    dropped: int

    @classmethod
    def cut(cls, series: Array, regeneration: Any, event: SumTail | Survival) -> Record:
        rows = series.reshape(len(series), -1)
        gaps = np.isnan(rows).any(axis=1)
        atom = _atom(rows[~gaps], regeneration)
        returns = np.flatnonzero((rows == atom).all(axis=1))
        lengths, whole = np.diff(returns), np.diff(np.cumsum(gaps)[returns]) == 0
        if whole.sum() < _FEWEST_CYCLES:
            raise ValueError(
                f"The series has {whole.sum()} whole cycles between returns to regeneration ="
                f" {shown(atom.reshape(series.shape[1:]))}, of {_FEWEST_CYCLES} needed. It must be"
                " a value that the series takes exactly and often, such as 0 for a dry day."
            )
        bound = bind_path_event(Space(atom.reshape(series.shape[1:]), (function_of(event),)), event)
        terms = bound.observed(
            rows[returns[0] : returns[-1]][np.repeat(whole, lengths)], _core.Token()
        )
        if not np.isfinite(terms).all():
            raise ValueError("of must be finite at every value of the series.")
        return cls(**vars(bound), terms=terms, lengths=lengths[whole], dropped=int((~whole).sum()))

    def outline(self) -> Outline | None:
        terms = self.terms[:100_000]
        return None if self.survival else Outline(terms, terms, self.steps + 1)


def _atom(rows: Array, regeneration: Any) -> Array:
    if callable(regeneration):
        raise TypeError("For a recorded series, regeneration must be a value that it takes.")
    if is_auto(regeneration):
        values, counts = np.unique(rows, axis=0, return_counts=True)
        return np.asarray(values[counts.argmax()]) if len(rows) else np.zeros(rows.shape[1])
    atom = _validation.floats("regeneration", regeneration).reshape(-1)
    if len(atom) != rows.shape[1]:
        raise ValueError(f"regeneration must have a value for each of {rows.shape[1]} columns.")
    # A series of float32 holds 0.1 as the nearest float32.
    return atom if (rows == atom).all(axis=1).any() else atom.astype(np.float32).astype(float)
