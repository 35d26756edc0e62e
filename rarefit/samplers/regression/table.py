"""A regression's data, checked, and with equal rows merged."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array, column_or_1d

from rarefit import _core, _validation
from rarefit._validation import Array, shown
from .labels import naming_columns

_ALWAYS_MERGED = 2**16  # rows; more are merged only if that saves a fifth of them
_MOST_COUNTED = 1e12  # rows; the log-posterior is then still good to about 1e-4


@dataclass(frozen=True)
class Table:
    """Merged rows are in an order that depends on them alone."""

    X: Array
    counts: Array
    events: Array  # how many of those have the outcome 1
    squares: Array  # the sums of the columns' squares, rounded so that X's layout cannot show


def checked_table(X: Any, y: Any, sample_weight: Any) -> Table:
    """X is copied, so that later changes to it cannot reach the sampler."""
    if X is None or y is None:
        raise ValueError("A Logistic target needs data: fit(X, y).")
    with naming_columns(X):
        rows = check_array(X, dtype=np.float64, input_name="X")
    outcomes = column_or_1d(np.asarray(y))
    if outcomes.dtype == object:
        outcomes = np.array(outcomes.tolist())
    if len(outcomes) != len(rows):
        raise ValueError(f"X has {len(rows):,} rows and y has {len(outcomes):,}; they must match.")
    if outcomes.dtype.kind not in "biuf" or not ((outcomes == 0) | (outcomes == 1)).all():
        raise ValueError(
            f"y must hold only 0 and 1; got {shown(outcomes[:12])}. For other labels, use"
            " ReScaLEClassifier."
        )
    table = merged(rows, outcomes == 1, checked_counts(sample_weight, len(rows)))
    return replace(table, X=rows.copy("K")) if table.X is rows else table


def checked_counts(sample_weight: Any, rows: int) -> Array:
    if sample_weight is None:
        return np.ones(rows)
    counts = _validation.floats("sample_weight", sample_weight)
    if counts.shape not in ((), (rows,)):
        raise ValueError(
            f"sample_weight must have one count for each of the {rows:,} rows; got shape"
            f" {counts.shape}."
        )
    counts = np.broadcast_to(counts, rows)
    whole = np.rint(counts)  # a count may have been worked out from a share
    if (wrong := (counts < 0) | (np.abs(counts - whole) > 1e-12 * whole)).any():
        raise ValueError(
            "sample_weight counts equal rows, so it must hold whole numbers of at least 0; got"
            f" {counts[wrong][0]:.15g}. Weights of another kind, such as a survey's, would give a"
            " posterior of the wrong width."
        )
    if not 0 < whole.sum() <= _MOST_COUNTED:
        raise ValueError(
            f"sample_weight must add up to more than zero and at most {_MOST_COUNTED:g}; got"
            f" {whole.sum():g}."
        )
    return whole


def merged(rows: Array, outcomes: NDArray[np.bool_], counts: Array) -> Table:
    """It may share its memory with `rows`."""
    if not counts.all():
        rows, outcomes, counts = rows[counts > 0], outcomes[counts > 0], counts[counts > 0]
    if not (rows.flags.forc and rows.flags.aligned):
        rows = rows.copy()
    # Among a million distinct rows, two share a hash with a chance of 3e-8.
    hashes, events = _core.hash_rows(rows), counts * outcomes
    ascending = np.sort(hashes)
    new = np.r_[True, ascending[1:] != ascending[:-1]]
    if len(rows) <= _ALWAYS_MERGED or np.count_nonzero(new) < 0.8 * len(rows):
        order, firsts = np.argsort(hashes), np.flatnonzero(new)
        kept = order[firsts]
        rows = rows.T.take(kept, axis=1).T if rows.flags.f_contiguous else rows.take(kept, axis=0)
        counts, events = (np.add.reduceat(column[order], firsts) for column in (counts, events))
    squares = np.einsum("ij,ij->j", rows, rows)
    if squares.max() > 1e200 and np.abs(rows).max() > 1e100:
        raise ValueError("X holds numbers beyond 1e100. Rescale its columns.")
    digits, exponents = np.frexp(squares)
    return Table(rows, counts, events, np.ldexp(digits.round(1), exponents))
