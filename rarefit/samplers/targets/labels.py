"""pandas labels on the rows and the columns of a regression's data."""

from typing import Any

from rarefit._compile.labels import same_set


def row_cautions(X: Any, y: Any) -> list[str]:
    """Rows are paired by position, as in scikit-learn; pandas would pair them by label."""
    if not (hasattr(X, "loc") and hasattr(y, "loc")) or X.index.equals(y.index):
        return []
    ours, theirs = list(X.index), list(y.index)
    if set(ours) != set(theirs) and list(range(len(ours))) in (ours, theirs):
        return []  # one of the two has no labels but pandas' own
    return [
        "X and y have different indexes, and their rows were paired by position. To pair them by"
        " label, pass *X.align(y, join='inner', axis=0); if position is meant, pass y.to_numpy()."
    ]


def in_columns(X: Any, columns: list[Any] | None) -> Any:
    """A frame in the fitted order. scikit-learn itself checks labels only if they are strings."""
    if columns is None or not hasattr(X, "loc") or all(isinstance(c, str) for c in columns):
        return X
    return X.loc[:, columns] if same_set(getattr(X, "columns", ()), columns) else X
