"""Large deviations and exit times of Markov chains, from cycles or from tilted paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from rarefit import _validation
from rarefit._errors import warn
from rarefit._problems.additive import AdditiveFunctional, bind_additive
from rarefit._problems.base import Exact
from rarefit._problems.dates import by_index
from rarefit._problems.jumps import JumpLasting
from rarefit._problems.record import Record, as_series, column_order
from rarefit._twist.learning.solver import Aim
from rarefit._validation import is_auto
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.dispatch import row_for
from rarefit.events import _Event
from rarefit.results import Mean
from .cycles import MAX_CYCLES, MAX_HORIZON
from .gaps import reader_for
from .jumps import plan_rates
from .pilot import Settings, plan_chain, point_at
from .pool import Point
from .record import plan_record, record_points

_MAX_SHIFT, _MAX_POINTS = 30, 1000
_SCHEMES = {
    "paths": " Whole paths are used, which need no atom and cost less than cycles.",
    "eigen": " The chain is finite, so its Perron eigenvector gives the tilt.",
}


def _check_long_run(problem: Any, needs: str) -> None:
    if problem.space.ages:
        raise ValueError(
            f"{needs} belong to the long run, which a timed model has only if it repeats. Give its"
            " period; or estimate the event with the default tuning."
        )


class RegenerativeLD(TailEstimator[Any]):
    """Large deviations of a Markov chain: a `SumTail` along it, or its `Survival` in a set.

    The chain's noise is tilted so that the event becomes common, and paths are weighted to make up
    for it. A replicate follows whole paths, or joins cycles: the stretches between regenerations,
    at which the chain starts afresh. It also gives the long-run cumulant `psi` and the
    `rate_function`, and it works on a recorded series.

    The method of cycles is that of Blanchet, Glynn and Zhang (2008).

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, JumpProcess, AR1, Franzke or None
        The chain. With None, `fit` takes a recorded series, and sums start at a regeneration. For a
        `JumpProcess`, leave all the tuning "auto".
    event : SumTail or Survival
        With a fixed `n`, and without `outer`.
    regeneration : state, callable or "auto", default="auto"
        An atom, which is a state to which the chain returns exactly. Or, for a minorisation
        ``P(x, dy) >= s(x) nu(dy)``, a function ``regeneration(x, y)`` that returns
        ``s(x) nu(y) / p(x, y)``. Giving either selects cycles. For a recorded DataFrame, a dict or
        a Series is matched to its columns by label.
    tilt : float, array-like or "auto", default="auto"
        A constant shift of the noise, in standard deviations; uniform noise is shifted on the
        normal scale. For a `FiniteChain`, the exponent by which rows are tilted. 0 selects plain
        cycles, which is the published algorithm. "auto" learns a shift for each state.
    n_cycles : int or "auto", default="auto"
        The cycles in a replicate's pool, rounded up to a multiple of the steps. Giving it selects
        cycles.
    scheme : {"auto", "paths", "cycles", "eigen"}, default="auto"
        Whole tilted paths; pools of cycles; or for a `FiniteChain`, paths twisted by its Perron
        eigenvector. "auto" takes paths, or the eigenvector if that is cheaper.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    scheme_ : str
        The scheme that is used.
    tilt_ : float or ndarray
        The mean shift of the noise, or the exponent for a `FiniteChain`.
    theta_ : Mean or None
        For a sum, the theta at which `psi` has the slope ``threshold / n``. It is None if no
        exponential tilt describes the event.
    rate_ : Mean or None
        For a sum, the rate function at ``threshold / n``; or None, likewise.
    decay_rate_ : Mean or None
        For a `Survival`, the limit of ``-log(P) / n``.
    regeneration_ : state, str or None
        For cycles, the atom or "minorisation".
    n_cycles_ : int or None
        For cycles, the size of a pool.
    n_pilot_steps_, result_

    See Also
    --------
    ConditionedIS : For a sum of independent steps.
    QuasiStationary : The law of a chain that has long stayed inside a set.

    Examples
    --------
    The sum of 50 states of an autoregressive chain is normal, so its tail is known:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.RegenerativeLD(rf.AR1(0.5), rf.SumTail(50, above=70), random_state=0)
    >>> result = estimator.fit().estimate(rtol=0.01)
    >>> spread = np.linalg.norm(2 * (1 - 0.5 ** np.arange(50)))
    >>> print(f"{result:.0e}, exactly {stats.norm(scale=spread).sf(70):.2e}")
    2e-07, exactly 1.82e-07
    """

    scheme_: str | None
    _columns: Sequence[Any] | None = None  # of a recorded DataFrame
    _index_cautions: Sequence[str] = ()

    _tied = ("tilt",)
    _unlearned: ClassVar[dict[str, Any]] = dict.fromkeys(
        ("scheme_", "tilt_", "theta_", "rate_", "decay_rate_", "regeneration_", "n_cycles_")
    )

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        regeneration: ArrayLike | Callable[..., Any] | str = "auto",
        tilt: ArrayLike | str = "auto",
        n_cycles: int | str = "auto",
        scheme: str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)
        self.regeneration = regeneration
        self.tilt = tilt
        self.n_cycles = n_cycles
        self.scheme = scheme

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Learn the tilt from the model, or cut a recorded series into cycles.

        Parameters
        ----------
        X : array-like, Series or DataFrame, optional
            With ``model=None``, the recorded series, with a row for each step. It needs 30 whole
            cycles. NaN marks a gap, and so does a date that is absent from the index. With a model
            it is ignored.
        y : None, optional
            Ignored. It is there for scikit-learn's tools.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ModelError
            If the model fails or cannot serve the event.

        Warns
        -----
        AssumptionWarning
            If the problem is ill suited to the method. For a series, also to say how its gaps or
            its dates were read.

        Examples
        --------
        From a record of wet and dry days, the chance of 20 more wet days after a wet one. The days
        of this record are independent, and 70% are wet:

        >>> import numpy as np
        >>> import rarefit as rf
        >>> wet = 1.0 * (np.random.default_rng(0).random(100_000) < 0.7)
        >>> spell = rf.Survival(20, inside=(0.5, np.inf))
        >>> estimator = rf.RegenerativeLD(None, spell, regeneration=1.0, random_state=0).fit(wet)
        >>> result = estimator.estimate(rtol=0.1)
        >>> print(f"{result.value:.3f}, exactly {0.7**20:.4f}")
        0.001, exactly 0.0008
        """
        if self.model is None and (X is not None or not hasattr(self, "_series")):
            self._series, self._index_cautions = by_index(as_series(X), getattr(X, "index", None))
            self._columns = list(X.columns) if hasattr(X, "columns") else None
            self._fitted_to = ""  # whatever was fitted was fitted to other data
        return super().fit()

    def psi(self, theta: ArrayLike) -> Mean | list[Mean]:
        """Estimate the long-run cumulant generating function of the sum.

        It is the limit of ``log(E[exp(theta * S_n)]) / n``, for ``S_n`` the sum over n steps. Each
        point learns a tilt of its own. Call `fit` first.

        Parameters
        ----------
        theta : float or array-like of shape (n_points,)
            Where to evaluate it; up to 1,000 points.

        Returns
        -------
        Mean or list of Mean
            A float with a `std_error`, or a list with one for each point.

        Raises
        ------
        ValueError
            For a `Survival`, a `JumpProcess`, or a timed model without a `period`.

        Warns
        -----
        ConvergenceWarning
            If the value at a point cannot be trusted.

        Examples
        --------
        For this chain it is ``2 * theta**2``:

        >>> import rarefit as rf
        >>> estimator = rf.RegenerativeLD(rf.AR1(0.5), rf.SumTail(50, above=70), random_state=0)
        >>> print(f"{estimator.fit().psi(0.5):.1f}")
        0.5
        """
        points = self._points("theta", theta, lambda value: Aim(theta=value))
        return points[0].psi if np.ndim(theta) == 0 else [point.psi for point in points]

    def rate_function(self, level: ArrayLike) -> Mean | list[Mean]:
        """Estimate the rate at which a long-run mean of `level` becomes unlikely.

        It is the limit of ``-log(P(S_n / n is near level)) / n``, for ``S_n`` the sum over n steps.
        Each point learns a tilt of its own. Call `fit` first.

        Parameters
        ----------
        level : float or array-like of shape (n_points,)
            The mean of the terms, and not their sum; up to 1,000 points.

        Returns
        -------
        Mean or list of Mean
            A float with a `std_error`, or a list with one for each point.

        Raises
        ------
        ValueError
            For a `Survival`, a `JumpProcess`, or a timed model without a `period`.

        Warns
        -----
        ConvergenceWarning
            If the value at a point cannot be trusted.

        See Also
        --------
        rarefit.plot.rate_function : Plot it.

        Examples
        --------
        For this chain it is ``level**2 / 8``:

        >>> import rarefit as rf
        >>> estimator = rf.RegenerativeLD(rf.AR1(0.5), rf.SumTail(50, above=70), random_state=0)
        >>> print(f"{estimator.fit().rate_function(2):.1f}")
        0.5
        """
        points = self._points("level", level, lambda value: Aim(level=value))
        return points[0].rate if np.ndim(level) == 0 else [point.rate for point in points]

    def _points(self, name: str, given: ArrayLike, aim: Callable[[float], Aim]) -> list[Point]:
        values = _validation.floats(name, given)
        if values.ndim > 1 or values.size > _MAX_POINTS:
            raise ValueError(f"{name} must be a number, or a list of up to {_MAX_POINTS:,}.")
        self._refresh()
        problem = self._goal()
        if isinstance(problem, JumpLasting):
            raise ValueError(
                "psi and the rate function are for a chain. For a JumpProcess, take a tail_curve."
            )
        if problem.survival:
            raise ValueError("psi and the rate function need a SumTail. Survival has decay_rate_.")
        _check_long_run(problem, "psi and the rate function")

        def solve(pilot: Pilot) -> list[Point]:
            aims = [aim(float(value)) for value in values.flat]
            if self.model is None:
                return record_points(reader_for(problem, pilot), aims, pilot)
            return [point_at(problem, self._settings(problem), each, pilot) for each in aims]

        points = self._aside(solve)
        for value, found in zip(values.flat, points, strict=True):
            if found.failure:
                warn(f"At {name}={value:g}: {found.failure}", ConvergenceWarning)
        return points

    def _goal(self) -> Any:
        """An AdditiveFunctional, or without a model a Record."""
        if isinstance(self.regeneration, str):
            _validation.option("regeneration, as a string,", self.regeneration, ("auto",))
        _validation.option("scheme", self.scheme, ("auto", "paths", "cycles", "eigen"))
        if self.model is not None:
            row = row_for(self.model, self.event, "RegenerativeLD")
            if self.model._continuous:
                tuning = self.regeneration, self.tilt, self.n_cycles
                if not (all(map(is_auto, tuning)) and self.scheme in ("auto", "paths")):
                    raise ValueError(
                        "The rates of a JumpProcess are twisted by its committor. Leave"
                        " regeneration, tilt, n_cycles and scheme 'auto'."
                    )
                return row.bind(self.model, self.event)
            return bind_additive(self.model, self.event, self.regeneration)
        if not isinstance(self.event, _Event) or self.event._kind() not in ("sum", "survival"):
            raise TypeError(
                "For a recorded series, event must be a Survival, or a SumTail with a fixed n"
                " and without `outer`."
            )
        untilted = is_auto(self.tilt) or not _validation.floats("tilt", self.tilt).any()
        if self.scheme not in ("auto", "cycles") or not untilted or not is_auto(self.n_cycles):
            raise ValueError(
                "A recorded series has only its own cycles: leave scheme, tilt and n_cycles 'auto'."
            )
        if not hasattr(self, "_series"):
            as_series(None)
        atom: Any = self.regeneration
        if order := column_order(atom, self._columns):
            atom = np.array([value for _, value in atom.items()])[order]
        return Record.cut(self._series, atom, self.event)

    def _settings(self, problem: AdditiveFunctional) -> Settings:
        scheme, finite = self.scheme, bool(problem.space.size)
        n_cycles = tilt = None
        if not is_auto(self.n_cycles):
            n_cycles = _validation.whole("n_cycles", self.n_cycles, 1, MAX_CYCLES)
        if not is_auto(self.tilt):
            tilt = self._shift(problem, finite)
        asked = not (is_auto(self.regeneration) and is_auto(self.n_cycles))
        optional = scheme == "auto" and not asked
        if scheme == "auto" and (asked or (tilt is not None and not tilt.any())):
            scheme = "cycles"
        if scheme == "eigen" and not finite:
            raise ValueError("scheme='eigen' needs a FiniteChain. Use 'paths' or 'cycles'.")
        if scheme == "cycles":
            _check_long_run(problem, "Cycles")
        if scheme == "cycles" and problem.steps > MAX_HORIZON:
            raise ValueError(f"Cycles serve n up to {MAX_HORIZON:,}. Use scheme='paths'.")
        return Settings(scheme, tilt, n_cycles, self.model._normal_steps, optional)

    def _shift(self, problem: AdditiveFunctional, finite: bool) -> _validation.Array:
        tilt, size = _validation.floats("tilt", self.tilt), problem.space.noise_dim
        if not size and tilt.any():
            raise ValueError(
                "tilt needs noise to shift, and this model takes none as z. Leave it 'auto'."
            )
        if tilt.shape not in ((), (size,)):
            raise ValueError(f"tilt must be a number, or one for each of {size} noises.")
        if not finite and np.abs(tilt).max(initial=0) > _MAX_SHIFT:
            raise ValueError(
                f"tilt is in standard deviations of the noise, and at most {_MAX_SHIFT}."
            )
        return np.full(size, tilt)

    def _bind(self) -> Any:
        problem = self._goal()
        if isinstance(problem, AdditiveFunctional):
            self._settings(problem)
        return problem

    def _why_this_tuning(self) -> str:
        return "" if self.model._continuous else _SCHEMES.get(self.scheme_ or "", "")

    def _data(self) -> Any:
        if self.model is not None:
            return None
        order = column_order(self.regeneration, self._columns)
        return self._series if order == sorted(order) else (self._series, order)

    def _pilot(self, problem: Any, pilot: Pilot) -> Plan[Any] | Exact:
        if self.model is None:
            pilot.warnings += self._index_cautions
            return plan_record(problem, pilot)
        if isinstance(problem, JumpLasting):
            return plan_rates(problem, self._solves, pilot)
        return plan_chain(problem, self._settings(problem), pilot)
