"""What scikit-learn's searches need in order to tune an estimator."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from rarefit import _validation
from rarefit._errors import AssumptionWarning
from rarefit.engine.estimator import TRUSTED_SCORE
from rarefit.engine.runner import Runner
from rarefit.engine.streams import derived_seed, resolve_seed

__all__ = ["NoSplit", "tune"]

_MAX_SEEDS, _MAX_FITS = 1000, 100_000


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


def tune(
    estimator: Any,
    grid: Any,
    *,
    n_seeds: int = 3,
    n_iter: int | None = None,
    n_jobs: int | None = None,
) -> Any:
    """Find the cheapest setting in a grid, by the mean of `score` over several seeds.

    Parameters
    ----------
    estimator
        Its `random_state` decides the seeds, which are the same for every setting.
    grid : dict or list of dicts
        As for GridSearchCV. With `n_iter` its values may also be SciPy distributions.
    n_seeds : int
        Each has a pilot and a run of its own, and is a "split" in `cv_results_`.
    n_iter : int, optional
        Try so many settings, drawn at random, instead of all.
    n_jobs : int, optional
        Processes among which the settings are shared.

    Returns
    -------
    GridSearchCV or RandomizedSearchCV
        Fitted, and so is its `best_estimator_`.
    """
    from sklearn import model_selection  # slow to import

    if not isinstance(estimator, Runner) or not hasattr(estimator, "score"):
        raise TypeError(
            f"estimator must be an estimator of rarefit's; got {_validation.shown(estimator)}."
        )
    if getattr(estimator, "model", True) is None:
        raise ValueError(
            "estimator has a recorded series for a model, which leaves nothing to tune."
            " Call its fit(series) and estimate() as it is."
        )
    count = _validation.whole("n_seeds", n_seeds, 1, _MAX_SEEDS)
    seed = resolve_seed(estimator.random_state)
    splits = [(np.empty(0, dtype=np.intp), [i]) for i in range(count)]  # each tests one seed
    options = {"scoring": _score_with_seed, "cv": splits, "n_jobs": n_jobs}
    if n_iter is None:
        settings = len(model_selection.ParameterGrid(grid))
        search = model_selection.GridSearchCV(estimator, grid, **options)
    else:
        settings, draws = _validation.whole("n_iter", n_iter, 1), derived_seed(seed, count) % 2**32
        search = model_selection.RandomizedSearchCV(
            estimator, grid, n_iter=settings, random_state=draws, **options
        )
    if settings * count > _MAX_FITS:
        raise ValueError(
            f"grid has {settings:,} settings, which with n_seeds={count} is more than {_MAX_FITS:,}"
            " fits. Give n_iter, to try only some."
        )
    with warnings.catch_warnings():  # poor settings are to be expected, and their scores say so
        warnings.simplefilter("ignore", AssumptionWarning)
        search.fit(np.array([[derived_seed(seed, number)] for number in range(count)]))
    if not search.best_score_ > TRUSTED_SCORE:
        warnings.warn(
            "No setting in grid gave runs whose error bars can be trusted. Try 'auto' in it.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return search


def _score_with_seed(estimator: Any, X: Any, y: Any = None) -> float:
    return float(clone(estimator).set_params(random_state=int(X[0, 0])).fit().score())
