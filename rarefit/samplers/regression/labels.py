"""pandas labels on the rows and the columns of a regression's data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rarefit._compile.labels import same_set
from rarefit._validation import shown


@contextmanager
def naming_columns(X: Any) -> Iterator[None]:
    """If scikit-learn refuses a frame, this says for which column."""
    try:
        yield
    except (TypeError, ValueError):
        for name, column in X.items() if hasattr(X, "loc") and X.ndim == 2 else ():
            if column.isna().any():
                raise ValueError(
                    f"Column {shown(name)} of X contains NaN. Drop those rows, or impute them."
                ) from None
            if column.dtype.kind in "mM" or any(isinstance(entry, str) for entry in column):
                raise ValueError(
                    f"Column {shown(name)} of X does not hold numbers. Encode categories by"
                    " pandas.get_dummies(X, drop_first=True), and turn dates into numbers."
                ) from None
        raise


def row_cautions(X: Any, **columns: Any) -> list[str]:
    """Rows are paired by position, as in scikit-learn; pandas would pair them by label."""
    return [
        f"X and {name} have different indexes, and their rows were paired by position. To pair them"
        f" by label, use X.align({name}, join='inner', axis=0); if position is meant, pass"
        f" {name}.to_numpy()."
        for name, column in columns.items()
        if _disagree(X, column)
    ]


def _disagree(X: Any, column: Any) -> bool:
    if not (hasattr(X, "loc") and hasattr(column, "loc")) or X.index.equals(column.index):
        return False
    ours, theirs = list(X.index), list(column.index)
    # One of the two may have no labels but pandas' own.
    return set(ours) == set(theirs) or list(range(len(ours))) not in (ours, theirs)


def coefficient_names(columns: list[Any], dim: int) -> list[str] | None:
    """Distinct names, the intercept's first; or None if the columns are only numbered."""
    if columns == list(range(len(columns))):
        return None
    names: list[str] = []
    for name in [*map(str, columns), *["intercept"] * (dim - len(columns))]:
        while name in names:
            name += "_"
        names.append(name)
    return names[len(columns) :] + names[: len(columns)]


def in_columns(X: Any, columns: list[Any]) -> Any:
    """A frame in the fitted order. scikit-learn itself checks labels only if they are strings."""
    if not hasattr(X, "loc") or all(isinstance(c, str) for c in columns):
        return X
    return X.loc[:, columns] if same_set(getattr(X, "columns", ()), columns) else X
