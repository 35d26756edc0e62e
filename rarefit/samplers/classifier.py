"""Bayesian logistic regression as a scikit-learn classifier."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rarefit._errors import AssumptionWarning
from rarefit._validation import Array
from .rescale import ReScaLE
from .targets.labels import in_columns, row_cautions
from .targets.logistic import Logistic

_MAX_AVERAGED, _CHUNK = 1000, 1024  # draws in a prediction, and rows at a time


class ReScaLEClassifier(ClassifierMixin, BaseEstimator):
    """Logistic regression for two classes, with its posterior drawn by `ReScaLE`.

    Parameters
    ----------
    prior_scale : float
        The standard deviation of the normal priors on the intercept and the coefficients.
    fit_intercept : bool
    n_draws, n_chains : int
    max_time : float or None
        Seconds for the draws, after which there are fewer, with a ConvergenceWarning.
    max_fit_time, n_jobs, random_state, verbose
        As for `ReScaLE`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    coef_, intercept_ : ndarray of shape (1, n_features) and (1,)
        The posterior means.
    coef_draws_, intercept_draws_ : ndarray of shape (chains, draws, n_features) and (chains, draws)
    r_hat_, effective_size_ : ndarray
        For the intercept, if there is one, and then each coefficient.
    """

    # For one that was pickled without them.
    max_fit_time: float | None = 60.0
    _columns: list[Any] | None = None

    def __init__(
        self,
        prior_scale: float = 10.0,
        *,
        fit_intercept: bool = True,
        n_draws: int = 1000,
        n_chains: int = 4,
        max_time: float | None = 300,
        max_fit_time: float | None = 60.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.prior_scale = prior_scale
        self.fit_intercept = fit_intercept
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.max_time = max_time
        self.max_fit_time = max_fit_time
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior. The rows are not kept."""
        cautions, columns = row_cautions(X, y), getattr(X, "columns", None)
        X, y = validate_data(self, X, y)
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) != 2:
            found = "one class" if len(classes) == 1 else f"{len(classes)} classes"
            raise ValueError(
                f"Only binary classification is supported. y must hold two labels, and has {found}."
                " For more, wrap this in sklearn.multiclass.OneVsRestClassifier."
            )
        for caution in cautions:
            warnings.warn(caution, AssumptionWarning, stacklevel=2)
        target = Logistic(self.prior_scale, self.fit_intercept)
        sampler = ReScaLE(
            target,
            max_fit_time=self.max_fit_time,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            verbose=self.verbose,
        )
        draws = sampler.fit(X, y == classes[1]).sample(
            self.n_draws, self.n_chains, max_time=self.max_time
        )
        self.classes_ = classes
        self._columns = None if columns is None else list(columns)
        self.r_hat_ = sampler.r_hat_
        self.effective_size_ = sampler.effective_size_
        self.coef_draws_ = draws[..., int(self.fit_intercept) :]
        self.intercept_draws_ = draws[..., 0] * self.fit_intercept
        self.coef_ = self.coef_draws_.mean(axis=(0, 1))[None]
        self.intercept_ = np.array([self.intercept_draws_.mean()])
        return self

    def predict_proba(self, X: Any) -> Array:
        """The two classes' probabilities, averaged over up to 1000 evenly spaced draws."""
        check_is_fitted(self)
        X = validate_data(self, in_columns(X, self._columns), reset=False, dtype=np.float64)
        kept = slice(None, None, -(-self.intercept_draws_.size // _MAX_AVERAGED))
        coefs = self.coef_draws_.reshape(-1, X.shape[1])[kept]
        intercepts = self.intercept_draws_.ravel()[kept]
        chances = np.empty((len(X), 2))
        for first in range(0, len(X), _CHUNK):
            odds = np.exp((X[first : first + _CHUNK] @ coefs.T + intercepts).clip(-700, 700))
            against = 1 / (1 + odds)
            chances[first : first + _CHUNK] = np.column_stack(
                [against.mean(axis=1), (odds * against).mean(axis=1)]
            )
        return chances

    def predict_log_proba(self, X: Any) -> Array:
        return np.asarray(np.log(self.predict_proba(X)))

    def decision_function(self, X: Any) -> Array:
        """The log-odds of the second class."""
        return np.asarray(np.diff(self.predict_log_proba(X))[:, 0])

    def predict(self, X: Any) -> np.ndarray:
        second = self.decision_function(X) > 0
        return np.asarray(self.classes_[second.astype(int)])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
