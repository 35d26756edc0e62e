"""What scikit-learn's searches need in order to tune an estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["NoSplit"]


class NoSplit:
    """The cross-validator for estimators that simulate their own data.

    ``GridSearchCV(estimator, grid, cv=NoSplit()).fit(None)`` fits and scores each setting once.
    """

    def split(
        self, X: Any = None, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield one pair of empty index arrays."""
        yield np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return 1

    def __repr__(self) -> str:
        return "NoSplit()"
