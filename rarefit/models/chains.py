"""Markov chains given by a step function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from rarefit import _core, _validation
from rarefit._compile.arguments import check_args
from rarefit._compile.clock import Clock
from rarefit._compile.space import MAX_DIM, Space


class Chain(BaseEstimator):
    """Any model that steps from one state to the next."""

    _normal_steps = False  # whether a step is known to be m(x) + A(x) z, for normal z
    _continuous = False  # whether its time is, so that a step is a jump
    _default_observable = "x[0]"
    timed: bool = False  # also of those that were pickled before there were clocks
    period: float | None = None

    def _time_step(self) -> float | None:
        """The time that a step takes, if the model has a time of its own."""
        return None

    def _horizon(self, horizon: Any, within: Any) -> int | None:
        """The steps that an event allows, if it limits them."""
        dt, limits = self._time_step(), []
        if horizon is not None:
            if dt and _validation.real("horizon", horizon) % 1:
                raise ValueError(f"horizon counts steps; for a time, use within={horizon:g}.")
            limits.append(_validation.whole("horizon", horizon, 0))
        if within is not None:
            if dt is None:
                raise ValueError(
                    f"within is a time, and a {type(self).__name__} has only steps. Use horizon."
                )
            steps = _validation.real("within", within) / dt
            steps += max(1e-12 * steps, min(2e-7 * steps, 0.01))  # as 0.3 / 0.1, or in float32
            if not 0 <= steps <= 2**53:
                raise ValueError(f"within must be from 0 to {dt * 2**53:.3g}; got {within:g}.")
            limits.append(int(steps))
        return min(limits, default=None)

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        """Check the parameters and build the step. `functions` will be bound to the space later."""
        raise NotImplementedError


class MarkovChain(Chain):
    """A Markov chain, given by a function that takes one step.

    The chain is ``X[n + 1] = step(X[n], Z[n], *args)``, for independent noises ``Z[n]``. Write the
    step for one state, in plain Python or NumPy, as a function or a method. rarefit compiles it
    where it can.

    All randomness must come from the noise, and all state must be in ``x``, because a path is
    copied by copying ``x``.

    Parameters
    ----------
    step : callable
        ``step(x, z, *args)`` returns the next state. ``x`` is a float when `x0` is a number.
        Otherwise it is an array, and the result is a tuple, a list or an array of that length.
    x0 : float or array-like of shape (dim,)
        The start, with up to 4,096 coordinates. The labels of a pandas Series name them.
    noise : {"normal", "uniform", "rng"}, default="normal"
        Whether ``z`` is standard normal, uniform on (0, 1), or a NumPy `Generator` to draw from.
        Prefer the first two: only some draws from a `Generator` can be steered towards the event.
    noise_dim : int, default=1
        The number of independent draws in a step. ``z`` is a float for 1, and otherwise an array.
    args : tuple, dict or Series, default=()
        Further arguments of `step`. A dict or a Series passes them by name. New values of numbers
        and arrays need no new compiling.
    timed : bool, default=False
        Whether the step is ``step(x, z, t, *args)``. ``t`` is the number of steps before it, an
        int. An event's functions then get the time too, if they take a second argument.
    period : int, optional
        The number of steps after which ``t`` starts again from 0. It implies `timed`. A
        `StationaryTail` is then the mean over the period.

    See Also
    --------
    SDE : A chain given by a drift and a diffusion.
    FiniteChain : A chain given by a transition matrix.
    JumpProcess : A chain in continuous time, given by its rates.
    rarefit.vectorized : For a step that cannot be compiled.

    Examples
    --------
    A random walk that is pulled back to 0. Its stationary variance is ``1 / (1 - keep**2)``:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> def step(x, z, keep):
    ...     return keep * x + z
    >>> chain = rf.MarkovChain(step, x0=0.0, args=(0.6,))
    >>> result = rf.estimate(chain, rf.StationaryTail(5), rtol=0.02, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.norm(scale=1.25).sf(5):.2e}")
    3e-05, exactly 3.17e-05
    """

    def __init__(
        self,
        step: Callable[..., Any],
        x0: ArrayLike,
        *,
        noise: str = "normal",
        noise_dim: int = 1,
        args: tuple[Any, ...] | Mapping[str, Any] = (),
        timed: bool = False,
        period: int | None = None,
    ) -> None:
        self.step = step
        self.x0 = x0
        self.noise = noise
        self.noise_dim = noise_dim
        self.args = args
        self.timed = timed
        self.period = period

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        noise = _validation.option("noise", self.noise, ("normal", "uniform", "rng"))
        noise_dim = _validation.whole("noise_dim", self.noise_dim, 1, MAX_DIM)
        rows = 0 if noise == "rng" else noise_dim
        space = Space(self.x0, (self.step, *functions), Clock.of(self.timed, self.period, None))
        args = check_args(self.args)
        step = space.bind("step", self.step, args, result=space.shape, noise=noise, noise_dim=rows)
        return space, space.chain(step.block, noise, rows)


def _ar1_step(x: float, z: float, rho: float, sigma: float) -> float:
    return rho * x + sigma * z


class AR1(Chain):
    """The autoregressive chain ``X[n + 1] = rho * X[n] + sigma * Z[n]``, for standard normal Z.

    For ``abs(rho) < 1`` its stationary law is normal, with mean 0 and variance
    ``sigma**2 / (1 - rho**2)``. Many of its probabilities are known, so it is a good test case.

    Parameters
    ----------
    rho : float
        The share of the state that is kept at each step.
    sigma : float, default=1.0
        The standard deviation of the noise, above 0.
    x0 : float, default=0.0
        The start.

    See Also
    --------
    MarkovChain : A chain with any step.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> result = rf.estimate(rf.AR1(0.6, sigma=0.8), rf.StationaryTail(5), 0.02, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.norm.sf(5):.2e}")
    3e-07, exactly 2.87e-07
    """

    _normal_steps = True

    def __init__(self, rho: float, sigma: float = 1.0, x0: float = 0.0) -> None:
        self.rho = rho
        self.sigma = sigma
        self.x0 = x0

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        args = (
            _validation.real("rho", self.rho),
            _validation.real("sigma", self.sigma, positive=True),
        )
        return MarkovChain(_ar1_step, _validation.real("x0", self.x0), args=args)._bind(functions)
