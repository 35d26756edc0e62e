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
    """Bayesian logistic regression for two classes, with draws from its posterior.

    It is a scikit-learn classifier for up to 128 coefficients, the intercept among them. It runs
    `ReScaLE` where that pays, which needs many rows and up to about ten coefficients, and
    Hamiltonian Monte Carlo elsewhere. Neither has an error from a time step or from subsampling,
    but `ReScaLE` has a small bias in short chains.

    The coefficients are log odds ratios for ``classes_[1]``, the label that sorts last. Quantiles
    of their draws give credible intervals.

    Parameters
    ----------
    prior_scale : float, default=10.0
        The standard deviation of the normal priors, of mean 0, on the intercept and the
        coefficients. Columns are taken as given, so centre any that lie far from 0.
    method : {"auto", "rescale", "hamiltonian"}, default="auto"
        The sampler. "auto" runs `ReScaLE` if a short trial shows that it pays, and otherwise
        Hamiltonian Monte Carlo. "rescale" serves up to 32 coefficients.
    fit_intercept : bool, default=True
        Whether the model has an intercept.
    n_draws : int, default=1000
        The number of draws from each chain.
    n_chains : int, default=4
        The number of independent chains.
    max_time : float or None, default=300
        Seconds for the draws. If they run out, there are fewer draws. None sets no limit.
    max_fit_time : float or None, default=60.0
        Seconds for finding the mode, for the trial and for the tuning. None sets no limit.
    n_jobs, random_state, verbose

    Attributes
    ----------
    method_ : {"rescale", "hamiltonian"}
        The sampler that ran.
    classes_ : ndarray of shape (2,)
        The two labels, in sorted order.
    coef_ : ndarray of shape (1, n_features)
        The posterior means of the coefficients.
    intercept_ : ndarray of shape (1,)
        The posterior mean of the intercept.
    coef_draws_ : ndarray of shape (n_chains, n_draws, n_features)
        The draws of the coefficients.
    intercept_draws_ : ndarray of shape (n_chains, n_draws)
        The draws of the intercept.
    r_hat_ : ndarray of shape (n_coefficients,)
        R-hat, which is near 1 when the chains agree: for the intercept, if there is one, and then
        for each coefficient.
    effective_size_ : ndarray of shape (n_coefficients,)
        The number of independent draws that would be as precise, in the same order.

    See Also
    --------
    ReScaLE : That sampler alone, for a logistic posterior or any smooth density.

    Examples
    --------
    Simulate outcomes with the intercept -1 and the coefficients 2 and 0, and recover those:

    >>> import numpy as np
    >>> import rarefit as rf
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((5000, 2))
    >>> y = rng.random(5000) < 1 / (1 + np.exp(1 - 2 * X[:, 0]))
    >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y)
    >>> [round(value) for value in (*model.intercept_, *model.coef_[0])]
    [-1, 2, 0]
    >>> model.coef_draws_.shape
    (4, 1000, 2)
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
        """Draw from the posterior, given the data.

        The rows are not kept.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The covariates. Add no column of ones.
        y : array-like of shape (n_samples,)
            The outcomes, with any two labels. They are paired with the rows of `X` by position.
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers: how often each row, with its label, was seen. Survey or class weights are
            refused, as they would give a posterior of the wrong width.

        Returns
        -------
        self
            The fitted classifier.

        Raises
        ------
        ValueError
            If `y` does not hold two labels, or there are over 128 coefficients.

        Warns
        -----
        ConvergenceWarning
            If the chains have not mixed, or `max_time` allowed only fewer draws.

        Examples
        --------
        A two-by-two table, as counts. Of 1,000 people who were not exposed, 200 fell ill; of 1,000
        who were, 500 did. The odds ratio is 4:

        >>> import numpy as np
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], [0, 1, 0, 1], [800, 200, 500, 500]
        >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y, sample_weight=counts)
        >>> print(np.exp(np.quantile(model.coef_draws_, [0.025, 0.5, 0.975])).round())
        [3. 4. 5.]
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
        """Return the draws in ArviZ's format.

        This needs the ``arviz`` extra. ArviZ's effective size is too high for the draws of
        `ReScaLE`, so use `effective_size_`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses. Its posterior has one variable, "x", with the
            intercept first. If `X` was a DataFrame, its columns label the axis "x_dim_0".

        Examples
        --------
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], ["no", "yes", "no", "yes"], [800, 200, 300, 700]
        >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y, sample_weight=counts)
        >>> model.to_arviz().posterior["x"].shape
        (4, 1000, 2)
        """
        check_is_fitted(self, "coef_")
        dim = len(self.r_hat_)
        draws = np.dstack([self.intercept_draws_, self.coef_draws_])[..., -dim:]
        return to_arviz(draws, coefficient_names(self._columns or [], dim))

    def predict_proba(self, X: Any) -> Array:
        """Return the posterior predictive probabilities of the two classes.

        They are averaged over up to 1,000 evenly spaced draws, so they allow for the uncertainty of
        the coefficients.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The covariates, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The probabilities, in the order of `classes_`.

        Examples
        --------
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], ["no", "yes", "no", "yes"], [800, 200, 300, 700]
        >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y, sample_weight=counts)
        >>> print(model.predict_proba([[0], [1]]).round(1))
        [[0.8 0.2]
         [0.3 0.7]]
        """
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
        """Return the natural logarithms of `predict_proba`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The covariates, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The logarithms, in the order of `classes_`.

        Examples
        --------
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], ["no", "yes", "no", "yes"], [800, 200, 300, 700]
        >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y, sample_weight=counts)
        >>> print(model.predict_log_proba([[0]]).round(1))
        [[-0.2 -1.6]]
        """
        return np.asarray(np.log(self.predict_proba(X)))

    def decision_function(self, X: Any) -> Array:
        """Return the log odds of the second class, from `predict_proba`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The covariates, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log odds. They are positive where ``classes_[1]`` is the likelier.

        Examples
        --------
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], ["no", "yes", "no", "yes"], [800, 200, 300, 700]
        >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y, sample_weight=counts)
        >>> print(model.decision_function([[0]]).round(1))  # log(200 / 800)
        [-1.4]
        """
        return np.asarray(np.diff(self.predict_log_proba(X))[:, 0])

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier label for each row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The covariates, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from `classes_`.

        Examples
        --------
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], ["no", "yes", "no", "yes"], [800, 200, 300, 700]
        >>> model = rf.ReScaLEClassifier(random_state=0).fit(X, y, sample_weight=counts)
        >>> print(model.predict([[0], [1]]))
        ['no' 'yes']
        """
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
