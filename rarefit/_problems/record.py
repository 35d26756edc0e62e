"""A recorded series in place of a model, cut into cycles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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


def column_order(regeneration: Any, columns: Sequence[Any] | None) -> list[int]:
    """Each column's place in a dict or a Series; nothing for what is to be read by position."""
    labels = list(regeneration.keys()) if hasattr(regeneration, "items") else None
    if labels is None or (columns is None and not isinstance(regeneration, Mapping)):
        return []
    if columns is not None:
        if labels == list(columns):
            return list(range(len(labels)))
        if len(labels) == len(columns) == len(set(labels)) and set(labels) == set(columns):
            return [labels.index(column) for column in columns]
        if not isinstance(regeneration, Mapping) and list(range(len(labels))) in (labels, columns):
            return []  # one of the two has no labels but pandas' own
    raise (ValueError if columns else TypeError)(
        f"regeneration has the labels {shown(labels)}, and the series has"
        f" {f'the columns {shown(columns)}' if columns else 'none'}. Give a value for each column"
        " of a DataFrame by its label, or a list in the columns' order."
    )


@dataclass(frozen=True)
class Record(PathEvent):
    """What was seen from the first return to the last, cut into pieces at returns and at gaps.

    Without gaps each piece is a cycle. The sides' thresholds allow for the first term too.
    """

    rows: Array
    terms: Array
    lengths: NDArray[np.intp]
    opens: NDArray[np.bool_]  # whether a piece starts at a return
    closes: NDArray[np.bool_]  # whether the step after it is seen, and so is a return

    @classmethod
    def cut(cls, series: Array, regeneration: Any, event: SumTail | Survival) -> Record:
        rows = series.reshape(len(series), -1)
        seen = np.asarray(~np.isnan(rows).any(axis=1))
        atom = _atom(rows[seen], regeneration)
        returns = np.asarray((rows == atom).all(axis=1))
        count = min((returns[:-1] & seen[1:]).sum(), (seen[:-1] & returns[1:]).sum())
        count = min(count, max(returns.sum() - 1, 0))
        if count < _FEWEST_CYCLES:
            raise ValueError(
                f"The series has at most {count} whole cycles between returns to regeneration ="
                f" {shown(atom.reshape(series.shape[1:]))}, of {_FEWEST_CYCLES} needed. It must be"
                " a value that the series takes exactly and often, such as 0 for a dry day, and"
                " with no gap beside it."
            )
        first, last = np.flatnonzero(returns)[[0, -1]]
        times = first + np.flatnonzero(seen[first:last])
        starts = np.flatnonzero(returns[times] | ~seen[times - 1])
        lengths, rows = np.diff(starts, append=len(times)), rows[times]
        bound = bind_path_event(Space(atom.reshape(series.shape[1:]), (function_of(event),)), event)
        terms = bound.observed(rows, _core.Token())
        if not np.isfinite(terms).all():
            raise ValueError("of must be finite at every value of the series.")
        opens, closes = returns[times[starts]], returns[times[starts] + lengths]
        return cls(
            **vars(bound), rows=rows, terms=terms, lengths=lengths, opens=opens, closes=closes
        )

    @property
    def n_gaps(self) -> int:
        return int((~self.closes).sum())

    def outline(self) -> Outline | None:
        terms = self.terms[:100_000]
        return None if self.survival else Outline(terms, terms, self.steps + 1)


def _atom(rows: Array, regeneration: Any) -> Array:
    if callable(regeneration):
        raise TypeError("For a recorded series, regeneration must be a value that it takes.")
    if is_auto(regeneration):
        return _commonest(rows) if len(rows) else np.zeros(rows.shape[1])
    atom = _validation.floats("regeneration", regeneration).reshape(-1)
    if len(atom) != rows.shape[1]:
        raise ValueError(f"regeneration must have a value for each of {rows.shape[1]} columns.")
    if (rows == atom).all(axis=1).any():
        return atom
    # A series of float32, or one whose units were changed, holds 0.3 only up to rounding.
    near = rows[np.isclose(rows, atom, rtol=np.finfo(np.float32).eps, atol=0).all(axis=1)]
    return _commonest(near) if len(near) else atom


def _commonest(rows: Array) -> Array:
    values, counts = np.unique(rows, axis=0, return_counts=True)
    return np.asarray(values[counts.argmax()])
