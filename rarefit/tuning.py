"""What scikit-learn's searches need in order to tune an estimator."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from rarefit import _validation
from rarefit._errors import AssumptionWarning, warn
from rarefit.engine.estimator import TRUSTED_SCORE
from rarefit.engine.runner import Runner
from rarefit.engine.streams import derived_seed, resolve_seed

__all__ = ["NoSplit", "tune"]

_MAX_SEEDS, _MAX_FITS = 1000, 100_000


class NoSplit:
    """A cross-validator for estimators that simulate their own data.

    With ``cv=NoSplit()``, a scikit-learn search fits and scores each setting once, on no data.

    See Also
    --------
    rarefit.tune : A search that averages over several seeds.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> GridSearchCV(estimator, {"tilt": [0.3, 0.5]}, cv=rf.NoSplit()).fit(None).best_params_
    {'tilt': 0.5}
    """

    def split(
        self, X: Any = None, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield one split, with no rows on either side.

        Parameters
        ----------
        X, y, groups : None, optional
            Ignored. They are there for scikit-learn's tools.

        Yields
        ------
        train, test : ndarray of shape (0,)
            Empty arrays of indices.

        Examples
        --------
        >>> import rarefit as rf
        >>> [(len(train), len(test)) for train, test in rf.NoSplit().split()]
        [(0, 0)]
        """
        yield np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups : None, optional
            Ignored. They are there for scikit-learn's tools.

        Returns
        -------
        int
            Always 1.

        Examples
        --------
        >>> import rarefit as rf
        >>> rf.NoSplit().get_n_splits()
        1
        """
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

    The defaults need no tuning. A search is for a model that you will run many times, or for seeing
    how the cost depends on a setting.

    Parameters
    ----------
    estimator : estimator
        One of rarefit's that has a `score`. Its `random_state` decides the seeds, which are the
        same for every setting.
    grid : dict or list of dicts
        The values to try for each parameter, as for scikit-learn's `GridSearchCV`. With `n_iter`
        they may also be SciPy distributions.
    n_seeds : int, default=3
        The seeds for each setting. Each has a pilot and a run of its own, and is a "split" in
        `cv_results_`.
    n_iter : int, optional
        Try this many settings, drawn at random. By default all are tried.
    n_jobs : int, optional
        The number of processes among which the settings are shared. The default is one.

    Returns
    -------
    GridSearchCV or RandomizedSearchCV
        The fitted search. Its `best_estimator_` is fitted too.

    Raises
    ------
    ValueError
        If the search would take over 100,000 fits, or the estimator is of a recorded series.

    Warns
    -----
    ConvergenceWarning
        If no setting gave runs whose error bars can be trusted.

    See Also
    --------
    rarefit.plot.tuning : Plot the scores.
    rarefit.compare : Run different estimators side by side.
    NoSplit : Use scikit-learn's searches directly.

    Examples
    --------
    The best tilt is near the one under which the sum reaches the threshold on average:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> search = rf.tune(estimator, {"tilt": [0.3, 0.5, 0.7]})
    >>> search.best_params_
    {'tilt': 0.5}
    >>> print(f"{search.best_estimator_.estimate(rtol=0.02):.0e}")
    3e-07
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
        warn(
            "No setting in grid gave runs whose error bars can be trusted. Try 'auto' in it.",
            ConvergenceWarning,
        )
    return search


def _score_with_seed(estimator: Any, X: Any, y: Any = None) -> float:
    return float(clone(estimator).set_params(random_state=int(X[0, 0])).fit().score())
