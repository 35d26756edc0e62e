"""Bayesian logistic regression as a scikit-learn classifier."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from rarefit import _validation
from rarefit._validation import Array
from rarefit.engine.executors.chains import Chain, Chains
from rarefit.engine.runner import Runner
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from .choice import METHODS, affordable_moves, choose, disappoints
from .draws import MAX_CHAINS, to_arviz
from .hamiltonian import Hamiltonian
from .killed import Killed
from .regression.labels import coefficient_names, in_columns, naming_columns, row_cautions
from .regression.table import checked_counts, merged
from .targets.logistic import Logistic, Regression

_MAX_AVERAGED, _CHUNK = 1000, 1024  # draws in a prediction, and rows at a time
_MAX_COEFFICIENTS = 128


class ReScaLEClassifier(ClassifierMixin, Runner):
    """Logistic regression for two classes, with exact draws from its posterior.

    Parameters
    ----------
    prior_scale : float
        The standard deviation of the normal priors, of mean 0, on the intercept and the
        coefficients. Columns are taken as given: centre any that lie far from 0.
    method : {"auto", "rescale", "hamiltonian"}
        "auto" runs `ReScaLE` if a short trial shows that it pays, and otherwise Hamiltonian Monte
        Carlo. "rescale" serves up to 32 coefficients, and the others 128.
    fit_intercept : bool
    n_draws, n_chains : int
    max_time : float or None
        Seconds for the draws, after which there are fewer, with a ConvergenceWarning.
    max_fit_time : float or None
        Seconds for the mode, the trial and the tuning.
    n_jobs, random_state, verbose

    Attributes
    ----------
    method_ : {"rescale", "hamiltonian"}
        The sampler that ran.
    classes_ : ndarray of shape (2,)
    coef_, intercept_ : ndarray of shape (1, n_features) and (1,)
        The posterior means.
    coef_draws_, intercept_draws_ : ndarray of shape (chains, draws, n_features) and (chains, draws)
    r_hat_, effective_size_ : ndarray
        For the intercept, if there is one, and then each coefficient.
    """

    # For one that was pickled without them.
    method: str = "auto"
    max_fit_time: float | None = 60.0
    _columns: list[Any] | None = None

    def __init__(
        self,
        prior_scale: float = 10.0,
        *,
        method: str = "auto",
        fit_intercept: bool = True,
        n_draws: int = 1000,
        n_chains: int = 4,
        max_time: float | None = 300,
        max_fit_time: float | None = 60.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(n_jobs, random_state, verbose)
        self.prior_scale = prior_scale
        self.method = method
        self.fit_intercept = fit_intercept
        self.n_draws = n_draws
        self.n_chains = n_chains
        self.max_time = max_time
        self.max_fit_time = max_fit_time

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Draw from the posterior. The rows are not kept.

        The coefficients are log odds ratios for the label that sorts last.
        `sample_weight` holds whole numbers: how often each row, with its label, was seen.
        """
        method = _validation.option("method", self.method, METHODS)
        count = _validation.whole("n_draws", self.n_draws, 1)
        n_chains = _validation.whole("n_chains", self.n_chains, 1, MAX_CHAINS)
        seconds = _validation.seconds("max_time", self.max_time)
        seed = resolve_seed(self.random_state)
        cautions = row_cautions(X, y=y, sample_weight=sample_weight)
        columns = list(getattr(X, "columns", ()))
        validate_data(self, X, y, skip_check_array=True)
        with naming_columns(X):
            X, y = check_X_y(_unframed(X), y, dtype=np.float64, estimator=self)
        if X.shape[1] + bool(self.fit_intercept) > _MAX_COEFFICIENTS:
            raise ValueError(
                f"X has {X.shape[1]:,} columns, and ReScaLEClassifier serves up to"
                f" {_MAX_COEFFICIENTS} coefficients, the intercept among them."
                " Drop columns, or merge rare categories."
            )
        _validation.sample_size("n_draws", count, n_chains * (X.shape[1] + 1))
        counts = checked_counts(sample_weight, len(X))
        classes, outcomes = _two_classes(y, counts > 0)
        moves, table = affordable_moves(len(X), seconds) / n_chains, merged(X, outcomes, counts)
        del X  # which may be a large copy
        posterior = Logistic(self.prior_scale, self.fit_intercept)._posterior(table)

        for asked in (method, "hamiltonian"):
            learn = partial(choose, asked, posterior, count, n_chains, moves)
            plan, pilot = self._learn(learn, seed, {})
            key, faults = key_for(seed, Purpose.SAMPLE), ExitStack()
            started: Sequence[Chain]
            if isinstance(plan, Killed):
                target = Regression(posterior)
                started, schedule = plan.chains(target, n_chains, key), plan.schedule(target, count)
                faults.enter_context(plan.faults(target))
                cautions += plan.cautions(target)
            else:
                started, schedule = plan.chains(n_chains, key), plan.schedule(count)
            pilot.warnings, cautions = pilot.warnings + cautions, []
            self._learned(pilot)
            with faults, self._progress("sample") as progress:
                chains = Chains(started, self._n_threads(), seconds, progress)
                burn_in, points = schedule.warm(chains), schedule.draw(chains)
            short = points.shape[1] < count and not chains.out_of_time
            if not disappoints(plan, burn_in, points, short):
                break
        schedule.require_draws(chains, points)
        if isinstance(plan, Hamiltonian):
            plan.remainder.laplace.check_reach(points)
        draws = plan.frame.at(points)
        self.r_hat_, self.effective_size_ = schedule.diagnosed(chains, points, draws)
        self.method_ = "rescale" if isinstance(plan, Killed) else "hamiltonian"
        self.classes_, self._columns = classes, columns
        self.coef_draws_ = draws[..., posterior.intercept :]
        self.intercept_draws_ = draws[..., 0] * posterior.intercept
        self.coef_ = self.coef_draws_.mean(axis=(0, 1))[None]
        self.intercept_ = np.array([self.intercept_draws_.mean()])
        return self

    def to_arviz(self) -> Any:
        """The draws, as ArviZ's data with the variable "x", labelled by a frame's columns."""
        check_is_fitted(self, "coef_")
        dim = len(self.r_hat_)
        draws = np.dstack([self.intercept_draws_, self.coef_draws_])[..., -dim:]
        return to_arviz(draws, coefficient_names(self._columns or [], dim))

    def predict_proba(self, X: Any) -> Array:
        """The two classes' probabilities, averaged over up to 1000 evenly spaced draws."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, in_columns(X, self._columns or []), reset=False, dtype=np.float64)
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
        tags.no_validation = tags.input_tags.sparse = tags.classifier_tags.multi_class = False
        return tags


def _unframed(X: Any) -> Any:
    """A frame of NumPy's numbers as one array. scikit-learn would copy it twice."""
    kinds = getattr(X, "dtypes", ()) if hasattr(X, "loc") and X.ndim == 2 else ()
    plain = [isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds]
    return X.to_numpy(np.float64) if plain and all(plain) else X


def _two_classes(y: np.ndarray, counted: NDArray[np.bool_]) -> tuple[np.ndarray, NDArray[np.bool_]]:
    """And whether each row has the second. Sorting all labels could take longer than the draws."""
    first = y == y[one := np.argmax(counted)]
    second = y == y[other := np.argmax(counted & ~first)]
    labels = y[[one, other]] if (first | second | ~counted).all() else y[counted]
    check_classification_targets(labels)
    classes = np.unique(labels if (counted & ~first).any() else labels[:1])
    if len(classes) != 2:
        found = "one class" if len(classes) == 1 else f"{len(classes)} classes"
        raise ValueError(
            f"Only binary classification is supported. y must hold two labels, and has {found}."
            " Give rows of both outcomes; for more classes, wrap this in"
            " sklearn.multiclass.OneVsRestClassifier."
        )
    return classes, first if y[one] == classes[1] else second
