"""ReScaLE: a target as the quasi-stationary law of killed Brownian motion."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from rarefit import _core, _validation, _words
from rarefit._compile import ways
from rarefit._compile.labels import labelled
from rarefit._compile.space import Space
from rarefit._errors import AssumptionWarning, ModelError, announced, warn
from rarefit._validation import Array, shown
from rarefit.engine.executors.chains import Chains
from rarefit.engine.pilot import Pilot
from rarefit.engine.runner import Runner, warn_if_slow
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from rarefit.results import ChainMean
from .draws import MAX_CHAINS, to_arviz
from .killed import BURN_IN, Killed
from .regression.labels import coefficient_names, row_cautions
from .regression.table import checked_table
from .rounds import Rounds, checked_recency
from .targets.bound import Target
from .targets.density import Density, SymbolicDensity
from .targets.logistic import Logistic

_CHAINS = 16  # for an estimate


class ReScaLE(Runner):
    """A sampler for a smooth density or a logistic posterior, with no time step.

    Brownian motion is killed at a rate that depends on the target, and each killed path is reborn
    from its own past. The time that it spends in each place then tends to the target, with no
    Metropolis test. It suits up to about ten coordinates and one mode.

    The method, Re-sampled Scalable Langevin Exact, is that of Kumar (2015). Where the rate is
    negative, rarefit branches the path. That has been checked numerically, but has no proof of
    convergence.

    Parameters
    ----------
    target : Density or Logistic
        What to sample, in up to 32 coordinates.
    stretch : {"auto", "sinh", "none"}, default="auto"
        Whether to stretch the axes by sinh, without which heavy tails come out too light. "auto"
        stretches those whose tails are heavier than exponential.
    recency : float or "auto", default="auto"
        From 0 to 20. A path is reborn at a share t of its past with weight ``t**recency``. "auto"
        is 4. The published algorithm has 0, which is too slow from three coordinates.
    max_fit_time : float or None, default=60.0
        Seconds for `fit`. None sets no limit.
    n_jobs, random_state, verbose

    Attributes
    ----------
    mode_ : ndarray of shape (dim,)
        The mode that `fit` found.
    scale_ : ndarray of shape (dim, dim)
        The preconditioner: the chains move z, and a draw is ``mode_ + scale_ @ z``.
    stretched_ : ndarray of bool
        The axes on which sinh z takes the place of z, because the tails are heavy.
    draws_ : ndarray of shape (n_chains, n_draws, dim)
        The draws from the last call of `sample`, even an interrupted one.
    r_hat_ : ndarray of shape (dim,)
        Their R-hat in each coordinate, which is near 1 when the chains agree.
    effective_size_ : ndarray of shape (dim,)
        The number of independent draws that would be as precise.
    diagnostics_ : dict
        The work of the last call: ``moves``, ``rows_read``, ``kills`` and ``branches``.

    See Also
    --------
    ReScaLEClassifier : Logistic regression as a classifier, which chooses its sampler.
    rarefit.plot.trace : Plot the chains.

    Examples
    --------
    The hyperbolic secant law has a density proportional to ``1 / cosh(x)``:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
    >>> sampler = rf.ReScaLE(target, random_state=0).fit()
    >>> share = sampler.estimate(rtol=0.005, of=lambda x: x < 2)
    >>> print(f"{share:.1f}, exactly {stats.hypsecant.cdf(2):.3f}")
    0.9, exactly 0.914
    """

    _data_cautions: Sequence[str] = ()
    _notes: tuple[str, ...] = ()  # for the result, without withholding `converged`

    def __init__(
        self,
        target: Any,
        *,
        stretch: str = "auto",
        recency: float | str = "auto",
        max_fit_time: float | None = 60.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(n_jobs, random_state, verbose)
        self.target = target
        self.stretch = stretch
        self.recency = recency
        self.max_fit_time = max_fit_time

    def fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the target's mode and scale, and how far apart the draws must be.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features), optional
            For a `Logistic` target, the covariates, which are copied. A `Density` takes no data.
        y : array-like of shape (n_samples,), optional
            For a `Logistic` target, the outcomes, as 0 and 1.
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers: how often each row, with its outcome, was seen.

        Returns
        -------
        self
            The fitted sampler.

        Raises
        ------
        ModelError
            If the target is improper or not smooth, or its functions or bounds do not fit together.

        Warns
        -----
        AssumptionWarning
            If the target has several modes, or heavy tails that are not stretched.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> X, y, counts = [[0], [0], [1], [1]], [0, 1, 0, 1], [800, 200, 500, 500]
        >>> sampler = rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y, sample_weight=counts)
        >>> print(np.exp(sampler.sample(500)[..., 1].mean()).round())  # the odds ratio
        4.0
        """
        stretch = _validation.option("stretch", self.stretch, ("auto", "sinh", "none"))
        seed, recency = resolve_seed(self.random_state), checked_recency(self.recency)
        if isinstance(self.target, Logistic) and (X is not None or not hasattr(self, "_data")):
            self._data, self._fitted_to = checked_table(X, y, sample_weight), ""
            self._data_cautions = row_cautions(X, y=y, sample_weight=sample_weight)
            self._columns = list(getattr(X, "columns", ()))
        target = self._bind()

        def learn(pilot: Pilot) -> Killed:
            return Killed(target.frame(stretch, pilot), recency).tried(target, pilot)

        self._plan, pilot = self._learn(learn, seed, ways.uncompiled(target.ways))
        frame, self._seed, self._failures = self._plan.frame, seed, tuple(pilot.warnings)
        cautions = [*target.cautions, *self._data_cautions]
        self._notes = (*cautions, *pilot.notes)
        pilot.warnings += cautions + self._plan.cautions(target)
        self.mode_, self.scale_ = frame.at(np.zeros(len(frame.centre))), frame.factor
        self.stretched_ = frame.stretched
        for name in ("draws_", "r_hat_", "effective_size_", "diagnostics_"):
            self.__dict__.pop(name, None)
        if len(frame.starts):
            pilot.warnings.append(
                "The target has several modes, or parts of very different widths, such as at"
                f" {shown(self.mode_)} and {shown(frame.at(frame.starts[0]))}. Chains start at"
                " each; if they lie far apart their weights will be wrong, and R-hat should show"
                " it."
            )
        return self._learned(pilot)

    def sample(self, n_draws: int, n_chains: int = 4, *, max_time: float | None = 300) -> Array:
        """Draw from the target, in chains whose draws are nearly independent.

        Call `fit` first. This sets `draws_`, `r_hat_` and `effective_size_`. Means of the draws
        have a small bias, which longer chains reduce and `estimate` removes.

        Parameters
        ----------
        n_draws : int
            The number of draws from each chain.
        n_chains : int, default=4
            The number of independent chains.
        max_time : float or None, default=300
            Seconds for the draws. If they run out, there are fewer draws. None sets no limit.

        Returns
        -------
        ndarray of shape (n_chains, n_draws, dim)
            The draws.

        Raises
        ------
        ModelError
            If a bound is violated, or `max_time` will allow no draws. The latter is forecast within
            seconds.

        Warns
        -----
        ConvergenceWarning
            If R-hat or the effective size is poor, or `max_time` allowed only fewer draws.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
        >>> sampler = rf.ReScaLE(target, random_state=0).fit()
        >>> draws = sampler.sample(1000)
        >>> print(draws.shape, sampler.r_hat_ < 1.05)
        (4, 1000, 1) [ True]
        """
        count = _validation.whole("n_draws", n_draws, 1)
        n_chains = _validation.whole("n_chains", n_chains, 1, MAX_CHAINS)
        self._refresh()
        _validation.sample_size("n_draws", count, n_chains * len(self.mode_))
        schedule = self._plan.schedule(self._bind(), count)
        with self._running(n_chains, Purpose.SAMPLE, max_time) as chains:
            schedule.warm(chains)
            try:
                schedule.draw(chains)
            finally:
                if (points := chains.so_far()).size:
                    self.draws_ = self._plan.frame.at(points)
        schedule.require_draws(chains, points)
        self.r_hat_, self.effective_size_ = schedule.diagnosed(chains, points, self.draws_)
        return self.draws_

    def estimate(
        self,
        rtol: float = 0.05,
        *,
        of: Callable[..., Any] | None = None,
        atol: float = 0.0,
        max_time: float | None = 60,
    ) -> ChainMean:
        """Estimate the mean of a function under the target.

        Sixteen independent chains run until the standard error is at most `atol`, or `rtol` times
        the size of the mean. Call `fit` first. The result is also kept as `result_`.

        Parameters
        ----------
        rtol : float, default=0.05
            The target for the relative standard error.
        of : callable, optional
            A function of one draw. By default it is the first coordinate. For a `Logistic` target
            it gets an array with the intercept first.
        atol : float, default=0.0
            The target for the standard error itself. Give it for a mean near 0.
        max_time : float or None, default=60
            Seconds after which the result so far is returned. None sets no limit.

        Returns
        -------
        ChainMean
            A float with a `std_error`, an interval and checks of convergence.

        Raises
        ------
        ModelError
            If `of` is not finite at a draw, or a bound is violated.

        Warns
        -----
        ConvergenceWarning
            If the result missed its target, or is not trusted.

        Examples
        --------
        The mean of ``abs(x)`` under the density proportional to ``1 / cosh(x)`` is 1.166:

        >>> import numpy as np
        >>> import rarefit as rf
        >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
        >>> sampler = rf.ReScaLE(target, random_state=0).fit()
        >>> mean = sampler.estimate(rtol=0.02, of=lambda x: abs(x))
        >>> print(round(mean), mean.converged)
        1 True
        """
        rtol, atol = _validation.real("rtol", rtol), _validation.real("atol", atol)
        if min(rtol, atol) < 0 or not max(rtol, atol):
            raise ValueError("rtol and atol must not be negative, and one must be above 0.")
        self._refresh()
        mode = self.mode_.reshape((target := self._bind()).shape)
        space = Space(labelled(mode, target.labels), (of,))
        applied = space.applied(None if of is None else space.observable("of", of))
        warn_if_slow(space.uncompiled)
        for caution in space.cautions:
            warn(caution, AssumptionWarning)

        alarms: list[str] = []  # of the latest points

        def observed(points: Array) -> Array:
            alarms[:] = self._plan.alarms(target, points) or self._plan.lingering(target, points)
            draws = self._plan.frame.at(points).reshape(-1, space.dim)
            values = applied(draws, _core.Token())[:, 0]
            if not np.isfinite(values).all():
                raise ModelError("of must be finite at every draw, but is not.")
            return values.reshape(points.shape[:2])

        with self._running(_CHAINS, Purpose.ESTIMATE, max_time) as chains:
            rounds = Rounds(chains, max(self._plan.gap // 5, 1), 256, weighted=True)
            try:
                rounds.run(observed, lambda mean: max(atol, rtol * abs(mean)))
            finally:
                self.result_ = rounds.result(rtol, atol, (*self._failures, *alarms))
                self.result_.warnings += (*self._notes, *space.cautions)
                self.result_._asked = _in_words(of, space.shape)
        return announced(self.result_)

    def score(self, X: Any = None, y: Any = None) -> float:
        """Rate how cheap the draws are; higher is better.

        The score is log10 of the effective draws for each unit of work, in a short fresh run. A
        unit is a move of the Brownian motion, or a row of data that is read. The effective size
        comes from the spread between chains. Call `fit` first.

        Parameters
        ----------
        X, y : None, optional
            Ignored. They are there for scikit-learn's tools.

        Returns
        -------
        float
            The score. One point more is ten times cheaper.

        See Also
        --------
        rarefit.tune : Search for the setting with the best score.

        Examples
        --------
        An effective draw from this target takes between 1 and 1,000 moves:

        >>> import numpy as np
        >>> import rarefit as rf
        >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
        >>> sampler = rf.ReScaLE(target, random_state=0).fit()
        >>> -3 < sampler.score() < 0
        True
        """
        self._refresh()
        with self._running(2 * _CHAINS, Purpose.SCORE, None) as chains:
            chains.advance(1, BURN_IN)
            points = chains.advance(100, self._plan.gap)
        spread = (points.mean(axis=1).var(axis=0, ddof=1) / points.var(axis=(0, 1))).mean()
        work = self.diagnostics_["moves"] + self.diagnostics_["rows_read"]
        return math.log10(len(points) / spread / work)

    def to_arviz(self) -> Any:
        """Return the draws of the last `sample` in ArviZ's format.

        This needs the ``arviz`` extra. ArviZ's effective size is too high for these chains, so use
        `effective_size_`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses. Its posterior has one variable, "x". If `X` was a
            DataFrame, "intercept" and its columns label the axis "x_dim_0".

        Raises
        ------
        ValueError
            If `sample` has not been called.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
        >>> sampler = rf.ReScaLE(target, random_state=0).fit()
        >>> draws = sampler.sample(1000)
        >>> sampler.to_arviz().posterior["x"].shape
        (4, 1000, 1)
        """
        if not hasattr(self, "draws_"):
            raise ValueError("to_arviz needs draws: call sample first.")
        if not isinstance(self.target, Logistic):
            return to_arviz(self.draws_, None)
        return to_arviz(self.draws_, coefficient_names(self._columns, self.draws_.shape[2]))

    def _bind(self) -> Target:
        if isinstance(self.target, Density | SymbolicDensity | Logistic):
            return self.target._bind(getattr(self, "_data", None))
        raise TypeError(f"target must be a Density or a Logistic; got {shown(self.target)}.")

    @contextmanager
    def _running(self, count: int, purpose: Purpose, max_time: float | None) -> Iterator[Chains]:
        seconds, target = _validation.seconds("max_time", max_time), self._bind()
        seed = self._seed if purpose == Purpose.SCORE else resolve_seed(self.random_state)
        started = self._plan.chains(target, count, key_for(seed, purpose))
        for chain in started:
            chain.weighted = purpose == Purpose.ESTIMATE
        n_threads = 1 if target.needs_gil else self._n_threads()
        with self._progress(purpose.name.lower()) as progress, self._plan.faults(target):
            yield Chains(started, n_threads, seconds, progress)
        work = map(int, np.sum([chain.work for chain in started], axis=0))
        self.diagnostics_ = dict(
            zip(("moves", "rows_read", "kills", "branches"), work, strict=True)
        ) | ways.report(target.ways)


def _in_words(of: Callable[..., Any] | None, shape: tuple[int, ...]) -> str:
    first = "x[0]" if shape else "x"
    return f"the mean of {first if of is None else _words.called('of', of)} under the target"
