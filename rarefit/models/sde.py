"""Stochastic differential equations, as their Euler-Maruyama chains."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._compile.arguments import check_args
from rarefit._compile.clock import Clock
from rarefit._compile.space import MAX_DIM, Space
from .chains import Chain


class SDE(Chain):
    """A stochastic differential equation, as its Euler-Maruyama chain.

    The equation is ``dX = drift(X) dt + diffusion(X) dW``, for a Brownian motion W. A step of the
    chain adds ``drift(X) * dt + diffusion(X) * sqrt(dt) * Z``, for standard normal Z.

    Results are for this chain, and not for the limit of small `dt`: the error bar does not cover
    the time step. An event's `horizon` counts steps, and its `within` is a time.

    Parameters
    ----------
    drift : callable
        ``drift(x, *args)``, written for one state like the step of a `MarkovChain`.
    diffusion : float, array-like or callable
        A number or a vector scales an independent noise for each coordinate. A matrix of shape
        (dim, k) mixes k noises. A function ``diffusion(x, *args)`` returns any of the three. A
        pandas object is matched to the labels of `x0`, if that is a Series.
    x0 : float or array-like of shape (dim,)
        The start.
    dt : float
        The time step, above 0.
    args : tuple, dict or Series, default=()
        Further arguments of `drift`, and of `diffusion` if it is a function. From a dict or a
        Series each takes those that it names.
    timed : bool, default=False
        Whether the functions are ``drift(x, t, *args)`` and ``diffusion(x, t, *args)``, for ``t``
        the time at the start of the step. An event's functions then get it too, if they take a
        second argument.
    period : float, optional
        The time after which ``t`` starts again from 0. It implies `timed`. A `StationaryTail` is
        then the mean over the period.

    See Also
    --------
    MarkovChain : A chain with any step, such as another integration scheme.
    ExactDiffusion : Paths of some diffusions in one coordinate, with no time step.

    Examples
    --------
    An Ornstein-Uhlenbeck process. The stationary variance of its chain is ``1 / (2 - dt)``:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> model = rf.SDE(lambda x: -x, 1.0, x0=0.0, dt=0.1)
    >>> result = rf.estimate(model, rf.StationaryTail(3), rtol=0.02, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.norm(scale=1.9**-0.5).sf(3):.2e}")
    2e-05, exactly 1.77e-05
    """

    _normal_steps = True

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: ArrayLike | Callable[..., Any],
        x0: ArrayLike,
        *,
        dt: float,
        args: tuple[Any, ...] | Mapping[str, Any] = (),
        timed: bool = False,
        period: float | None = None,
    ) -> None:
        self.drift = drift
        self.diffusion = diffusion
        self.x0 = x0
        self.dt = dt
        self.args = args
        self.timed = timed
        self.period = period

    def _time_step(self) -> float:
        return _validation.real("dt", self.dt, positive=True)

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        dt, args = self._time_step(), check_args(self.args)
        clock = Clock.of(self.timed, self.period, dt)
        space = Space(self.x0, (self.drift, self.diffusion, *functions), clock)
        drift = space.bind("drift", self.drift, args, result=space.shape)
        if callable(self.diffusion):
            bound = space.bind("diffusion", self.diffusion, args, result=None)
            diffusion, factors = bound.block, np.ones(bound.shape)
        else:
            given = space.ordered("diffusion", self.diffusion)
            diffusion, factors = None, _validation.floats("diffusion", given)

        dim, shape = math.prod(space.shape), factors.shape
        if shape in ((), (dim,)):
            rows = np.flatnonzero(np.broadcast_to(factors, dim))
            entries = rows if shape else np.zeros_like(rows)
            noises = np.arange(len(rows))  # coordinates without noise draw none
        elif len(shape) == 2 and shape[0] == dim and 1 <= shape[1] <= MAX_DIM:
            entries = np.flatnonzero(factors)
            rows, columns = np.divmod(entries, shape[1])
            noises = np.unique(columns, return_inverse=True)[1]
        else:
            raise ValueError(
                f"diffusion must be, or return, a number, a vector of length {dim} or a matrix with"
                f" {dim} rows, as x0 has {dim} coordinates; got shape {shape}."
            )
        coefficients = math.sqrt(dt) * factors.reshape(-1)[entries]
        step = _core.euler_step(drift.block, dt, diffusion, rows, noises, entries, coefficients)
        return space, space.chain(step, "normal", int(noises.max(initial=-1)) + 1)
