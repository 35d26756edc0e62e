"""Importance sampling for sums of light-tailed steps, and paths conditioned on their sum."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from rarefit import _validation
from rarefit._compile.vectorized import Vectorized
from rarefit._problems.base import Exact
from rarefit._problems.sums import IndependentSum, bind_independent, bind_steps
from rarefit._validation import Array, is_auto
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.dispatch import row_for
from rarefit.results import Mean, WeightedPaths
from .accuracy import MAX_LONG_RUN, relative_errors
from .paths import Weighted, given_event, given_total
from .pieces import pieces_of, tabulate
from .plans import plan_scalar
from .region import plan_region


class ConditionedIS(TailEstimator[IndependentSum]):
    """Importance sampling, for a `SumTail` of independent steps with light tails.

    Steps are drawn from a tilted law, whose density is proportional to ``p(y) * exp(theta * y)``,
    so that the event becomes common. Each path is weighted by its likelihood ratio. The tail of a
    step must fall at least exponentially on the side of the event. It also draws paths given the
    event, or given their sum.

    Exponential tilting is due to Siegmund (1976), and the long-run density to Broniatowski and
    Caron (2012).

    Parameters
    ----------
    model : SciPy distribution, multivariate_normal or list of distributions
        The law of a step: continuous or discrete, frozen or new-style. A list gives a vector step
        with independent coordinates.
    event : SumTail
        Upper, lower or two-sided, with a fixed or a random `n`.
    scheme : {"auto", "retilt", "tilt", "long_run"}, default="auto"
        "retilt" aims the tilt anew as the path unfolds. "tilt" keeps one tilt for the whole path.
        "long_run" draws the first `k` steps from an approximation to their law given the sum.
        "auto" is "retilt" for a scalar sum with a fixed `n` and no `outer`, and otherwise "tilt".
    tilt : float, array-like or "auto", default="auto"
        The exponent theta: negative for a lower tail, and a vector for a vector sum. Giving it
        selects the scheme "tilt". "auto" mixes over all the event's dominating points, which are
        the likeliest ways into it.
    k : int or "auto", default="auto"
        The steps drawn from the long-run density, from 0 to n - 1. Giving it selects the scheme
        "long_run". "auto" is the most for which `relative_error_curve` stays within 5%.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    scheme_ : str
        The scheme that is used.
    tilt_ : float or ndarray
        The tilt that dominates the event, or the one given.
    k_ : int or None
        The steps drawn from the long-run density.
    n_pilot_steps_, result_

    See Also
    --------
    ConditionalMC : For steps with heavy tails.
    RegenerativeLD : For a sum along a chain.

    Examples
    --------
    A sum of 100 exponential steps has a gamma law. The tilt that gives it the mean 200 is 0.5:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk = rf.ConditionedIS(stats.expon(), rf.SumTail(100, above=200), random_state=0).fit()
    >>> print(f"{walk.estimate(rtol=0.01):.0e}, exactly {stats.gamma(100).sf(200):.2e}")
    2e-15, exactly 1.84e-15
    >>> print(f"{walk.tilt_:.2f}")
    0.50
    """

    _tied = ("tilt",)
    _unlearned: ClassVar[dict[str, Any]] = {"scheme_": None, "tilt_": None, "k_": None}

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        scheme: str = "auto",
        tilt: ArrayLike | str = "auto",
        k: int | str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)
        self.scheme = scheme
        self.tilt = tilt
        self.k = k

    def sample(self, n_paths: int, *, total: ArrayLike | None = None) -> WeightedPaths:
        """Draw the steps of weighted paths, given the event or given their sum.

        Weighted averages over them converge to the exact conditional means. This needs a fixed `n`,
        and no `fit`.

        Parameters
        ----------
        n_paths : int
            The number of paths.
        total : float or array-like, optional
            Draw given that the sum equals this. Only the event's `n` and `of` then count. By
            default paths are drawn given the event.

        Returns
        -------
        WeightedPaths
            `paths`, of shape (n_paths, n) or (n_paths, n, dim), and `log_weights`, whose
            exponentials sum to 1.

        Raises
        ------
        ValueError
            If `n` is random, or the event cannot occur.

        Warns
        -----
        ConvergenceWarning
            If a few paths carry nearly all the weight.

        See Also
        --------
        rarefit.plot.paths : Plot the paths.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk = rf.ConditionedIS(stats.expon(), rf.SumTail(100, above=200), random_state=0)
        >>> paths, log_weights = walk.sample(1000)
        >>> print(paths.shape, (paths.sum(axis=1) > 200).all())
        (1000, 100) True
        >>> paths, log_weights = walk.sample(1000, total=120)
        >>> np.allclose(paths.sum(axis=1), 120)
        True
        """
        count = _validation.whole("n_paths", n_paths, 1)
        problem, n = self._fixed_count("sample", thresholds=total is None)
        _validation.sample_size("n_paths", count, n * problem.space.dim)
        if total is None:
            if (known := problem.known()) and known.log_value < 0:
                raise ValueError(
                    "The event cannot occur, so no path can be drawn given it. Check its threshold."
                )
            scalar = problem.scalar and problem.below <= problem.above
            paths, logs = self._aside(lambda p: given_event(problem, n, count, scalar, p))
        else:
            goal, cautions = _coordinates("total", total)
            if goal.shape != problem.shape:
                raise ValueError(
                    f"total must have the sum's shape, {problem.shape}; got {goal.shape}."
                )

            def bridge(pilot: Pilot) -> Weighted:
                pilot.warnings += cautions
                return given_total(problem, n, count, goal, pilot)

            paths, logs = self._aside(bridge)
        return WeightedPaths(paths, logs - logsumexp(logs))._checked()

    def conditional_mean(
        self, statistic: Callable[[Array], Any], total: ArrayLike, *, n_paths: int = 4000
    ) -> Mean:
        """Estimate the mean of a statistic of the steps, given their sum.

        If the sum is sufficient for a parameter of the steps' law, any value of that parameter
        gives the same result. This is then the Rao-Blackwell step, which improves an estimator of
        the parameter. It needs a fixed `n`, and no `fit`.

        Parameters
        ----------
        statistic : callable
            It takes the steps of one path, and returns a number. If it is wrapped in `vectorized`,
            it takes all paths at once, on the last axis.
        total : float or array-like
            The value of the sum of the event's `of` over the steps.
        n_paths : int, default=4000
            The number of paths to average over.

        Returns
        -------
        Mean
            A float with a `std_error`.

        Warns
        -----
        ConvergenceWarning
            If a few paths carry nearly all the weight.

        Examples
        --------
        The largest of four exponential steps that add up to 48. Its mean is
        ``12 * (1 + 1/2 + 1/3 + 1/4)``:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk = rf.ConditionedIS(stats.expon(), rf.SumTail(4, above=48), random_state=0)
        >>> round(walk.conditional_mean(lambda steps: steps.max(), total=48))
        25
        """
        statistic = _validation.function("statistic", statistic)
        _validation.floats("total", total)
        paths, log_weights = self.sample(_validation.whole("n_paths", n_paths, 2), total=total)
        if isinstance(statistic, Vectorized):
            results = statistic(np.moveaxis(paths, 0, -1))
        else:
            results = [statistic(path) for path in paths]
        values, weights = _validation.floats("statistic's result", results), np.exp(log_weights)
        if values.shape != weights.shape:
            raise ValueError(f"statistic must return one number a path; got shape {values.shape}.")
        mean = float(weights @ values)
        return Mean(mean, float(np.linalg.norm(weights * (values - mean))))

    def relative_error_curve(self) -> Array:
        """Estimate how far k steps of the long-run density are from exact, for each k.

        RE(k) is the mean relative error of that density against the law of the first k steps, given
        that the sum is at the event's dominating point. This needs a scalar sum with a fixed `n` of
        at most 2,000, and no `fit`.

        Returns
        -------
        ndarray of shape (n,)
            RE(k) for k from 0 to n - 1. It is infinite once k steps can make the sum impossible.

        Raises
        ------
        ValueError
            If the sum is not of that kind, or the event is certain or impossible.

        See Also
        --------
        rarefit.plot.relative_error_curve : Plot it.

        Examples
        --------
        The density is close to exact for the first steps, and not for the last:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk = rf.ConditionedIS(stats.expon(), rf.SumTail(50, above=100), random_state=0)
        >>> errors = walk.relative_error_curve()
        >>> print(errors.shape, errors[10] < 0.05 < errors[-1])
        (50,) True
        """
        problem, n = self._fixed_count("relative_error_curve", thresholds=True)
        _check_long_run(problem)
        if problem.known():
            raise ValueError(
                "The event is certain or impossible, so it has no dominating point. Give a"
                " threshold within the range of the sum."
            )

        def curve(pilot: Pilot) -> Array:
            law = tabulate(problem, n, problem.sides, pilot.token)
            mean = law.cumulants(pieces_of(law, n, problem.sides)[0].theta).mean
            rng = np.random.default_rng(pilot.key)
            return relative_errors(law, n, n * float(mean), rng, pilot.token)

        return self._aside(curve)

    def _fixed_count(self, method: str, *, thresholds: bool) -> tuple[IndependentSum, int]:
        row_for(self.model, self.event, "ConditionedIS")
        problem = (bind_independent if thresholds else bind_steps)(self.model, self.event)
        if not problem.fixed:
            raise ValueError(f"{method} needs a fixed number of steps; give SumTail a whole n.")
        return problem, int(problem.mean_count)

    def _settings(self, problem: IndependentSum) -> tuple[str, Array | None, int | None]:
        scheme = _validation.option("scheme", self.scheme, ("auto", "retilt", "tilt", "long_run"))
        for name, implied in (("tilt", "tilt"), ("k", "long_run")):
            if not is_auto(getattr(self, name)):
                if scheme not in ("auto", implied):
                    raise ValueError(
                        f"A value for {name} selects scheme={implied!r}, not {scheme!r}; leave one"
                        " of them 'auto'."
                    )
                scheme = implied
        if scheme == "auto":
            scheme = "retilt" if problem.scalar else "tilt"
        if scheme == "long_run":
            _check_long_run(problem)
        elif scheme == "retilt":
            _check_scalar(problem, "scheme='retilt'")
        tilt = None if is_auto(self.tilt) else _coordinates("tilt", self.tilt)[0]
        if tilt is not None and tilt.size != math.prod(problem.shape):
            raise ValueError(f"tilt must have the sum's shape, {problem.shape}; got {tilt.shape}.")
        most = int(problem.mean_count) - 1
        return scheme, tilt, None if is_auto(self.k) else _validation.whole("k", self.k, 0, most)

    def _bind(self) -> IndependentSum:
        row_for(self.model, self.event, "ConditionedIS")
        problem = bind_independent(self.model, self.event)
        self._settings(problem)
        return problem

    def _pilot(self, problem: IndependentSum, pilot: Pilot) -> Plan[IndependentSum] | Exact:
        scheme, tilt, k = self._settings(problem)
        problem.steps.watch(pilot)
        pilot.warnings += [] if tilt is None else _coordinates("tilt", self.tilt)[1]
        if not problem.scalar:
            return plan_region(problem, tilt, pilot)
        theta = None if tilt is None else float(tilt.item())
        return plan_scalar(problem, int(problem.mean_count), scheme, theta, k, pilot)


def _coordinates(name: str, value: Any) -> tuple[Array, list[str]]:
    """A value for each coordinate of the sum; and a caution, if its labels are not theirs."""
    numbers = _validation.floats(name, value)
    if numbers.ndim != 1 or numbers.size == 1 or not hasattr(value, "keys"):
        return numbers, []
    labels = list(value.keys())
    if set(labels) == set(range(len(labels))):
        return numbers[np.argsort(labels)], []
    return numbers, [
        f"{name} has the labels {_validation.shown(labels)}, but the sum's coordinates are numbered"
        f" from 0, so it is read by position and not by label. If that is meant, give list({name});"
        f" if not, put it in the model's order first, as in list({name}[names])."
    ]


def _check_scalar(problem: IndependentSum, what: str) -> None:
    if not problem.scalar:
        raise ValueError(
            f"{what} needs scalar steps, a scalar `of`, a fixed n and no `outer`. Leave scheme and"
            " k 'auto'."
        )


def _check_long_run(problem: IndependentSum) -> None:
    _check_scalar(problem, "The long-run density")
    if problem.mean_count > MAX_LONG_RUN:
        raise ValueError(
            f"The long-run density serves n up to {MAX_LONG_RUN:,}. Leave scheme and k 'auto'."
        )
