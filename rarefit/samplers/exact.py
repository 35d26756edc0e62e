"""Paths of a diffusion with no time step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._compile.arguments import check_args
from rarefit._compile.space import Bound, Space
from rarefit._errors import AssumptionWarning, ModelError, warn
from rarefit._validation import MAX_SAMPLED, Array
from rarefit.engine.executors.chains import run_tasks
from rarefit.engine.runner import Runner, warn_if_slow
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from .continuity import check_continuous
from .targets.bound import rate_bounds

_BLOCK = 256  # paths on one stream
_MAX_PIECES = 1e10


class ExactDiffusion(Runner):
    """Paths of a diffusion in one coordinate, drawn with no time step.

    The diffusion is ``dX = drift(X) dt + dB``, for a Brownian motion B. Brownian paths are
    proposed, and accepted by a test that looks at only a few of their points. That needs bounds on
    the rate ``phi = (drift**2 + derivative) / 2``.

    For a diffusion coefficient sigma(x), first change variables to the integral of 1 / sigma, which
    has unit noise. The algorithm is that of Beskos, Papaspiliopoulos and Roberts (2006).

    Parameters
    ----------
    drift : callable
        ``drift(x, *args)``, written for one number. It must be continuous.
    derivative : callable
        ``derivative(x, *args)``, the derivative of the drift in x.
    bounds : (float, float) or float
        A lower and an upper bound on phi, over the whole line. One number bounds its size. Loose
        bounds only cost time; one that is found violated is an error.
    x0 : float, default=0.0
        The value at time 0.
    args : tuple, default=()
        Further arguments of `drift` and `derivative`.
    n_jobs, random_state, verbose

    See Also
    --------
    SDE : Any diffusion, with a time step.

    Examples
    --------
    With the drift ``tanh(x)``, phi is 1/2 everywhere. The variance at time t is ``t + t**2``:

    >>> import numpy as np
    >>> import rarefit as rf
    >>> diffusion = rf.ExactDiffusion(
    ...     lambda x: np.tanh(x), lambda x: np.cosh(x) ** -2, bounds=(0, 1), random_state=0
    ... )
    >>> print(diffusion.sample([1, 2], n_paths=20_000).var(axis=0).round())
    [2. 6.]
    """

    def __init__(
        self,
        drift: Callable[..., Any],
        derivative: Callable[..., Any],
        bounds: ArrayLike,
        x0: float = 0.0,
        *,
        args: tuple[Any, ...] = (),
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(n_jobs, random_state, verbose)
        self.drift = drift
        self.derivative = derivative
        self.bounds = bounds
        self.x0 = x0
        self.args = args

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Compile the functions, and check them.

        Sampling does so too, and needs no `fit`.

        Parameters
        ----------
        X, y : None, optional
            Ignored. They are there for scikit-learn's tools.

        Returns
        -------
        self
            The sampler.

        Raises
        ------
        ModelError
            If `derivative` does not match the slope of `drift`, or the drift has a jump.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> diffusion = rf.ExactDiffusion(
        ...     lambda x: np.tanh(x), lambda x: np.cosh(x) ** -2, bounds=(0, 1), random_state=0
        ... )
        >>> diffusion.fit() is diffusion
        True
        """
        self.bounds_ = self._bind()[3]
        return self

    def sample(self, times: ArrayLike, n_paths: int = 1) -> Array:
        """Draw the values of independent paths at given times.

        Parameters
        ----------
        times : float or array-like
            The times, in any order. None may be negative.
        n_paths : int, default=1
            The number of paths.

        Returns
        -------
        ndarray of shape (n_paths, n_times)
            The values. In general the shape is ``(n_paths, *np.shape(times))``.

        Raises
        ------
        ModelError
            If a bound is violated, or `derivative` does not match the slope of `drift`.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> diffusion = rf.ExactDiffusion(
        ...     lambda x: np.tanh(x), lambda x: np.cosh(x) ** -2, bounds=(0, 1), random_state=0
        ... )
        >>> diffusion.sample([0.5, 1, 10], n_paths=100).shape
        (100, 3)
        """
        given = _validation.floats("times", times)
        ordered, places = np.unique(given, return_inverse=True)
        values = self._run("times", ordered, n_paths, given.size, False)[0]
        return values[:, places.reshape(given.shape)]

    def skeletons(self, horizon: float, n_paths: int = 1) -> list[tuple[Array, Array]]:
        """Draw independent paths, each at the points that the algorithm looked at.

        Given those points, the path between two neighbours is a Brownian bridge. So it can be
        filled in later, as finely as you like.

        Parameters
        ----------
        horizon : float
            The time at which the paths end, above 0.
        n_paths : int, default=1
            The number of paths.

        Returns
        -------
        list of (ndarray, ndarray)
            For each path, its times and its values at them.

        Raises
        ------
        ModelError
            If a bound is violated, or `derivative` does not match the slope of `drift`.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> diffusion = rf.ExactDiffusion(
        ...     lambda x: np.tanh(x), lambda x: np.cosh(x) ** -2, bounds=(0, 1), random_state=0
        ... )
        >>> times, values = diffusion.skeletons(10)[0]
        >>> print(times[0], values[0], times[-1])
        0.0 0.0 10.0
        """
        end = np.array([_validation.real("horizon", horizon, positive=True)])
        return [(flat[::2], flat[1::2]) for flat in self._run("horizon", end, n_paths, 1, True)[1]]

    def _run(
        self, name: str, times: Array, n_paths: int, size: int, keep: bool
    ) -> tuple[Array, list[Array]]:
        count = _validation.whole("n_paths", n_paths, 1)
        if not len(times) or times[0] < 0:
            raise ValueError(f"{name} must hold at least one time, and none below 0.")
        space, drift, derivative, (lo, hi) = self._bind()
        pieces = count * times[-1] * max(hi - lo, 2 * hi)
        if (
            max(count * size, keep * 4 * (pieces + 10 * count)) > MAX_SAMPLED
            or pieces > _MAX_PIECES
        ):
            raise ValueError(
                f"n_paths={count:,} over these {name} is too much: the limits are {MAX_SAMPLED:,}"
                f" numbers, and {_MAX_PIECES:g} for n_paths x the horizon x the bounds' size. Draw"
                " the paths in batches, with different seeds."
            )
        key = key_for(resolve_seed(self.random_state), Purpose.SAMPLE)
        model = drift.block, derivative.block, space.stride, lo, hi, float(space.x0[0])
        values, blocks = np.empty((count, len(times))), math.ceil(count / _BLOCK)
        skeletons: list[list[Array]] = [[] for _ in range(blocks)]

        def task(number: int, token: _core.Token) -> None:
            rows = values[number * _BLOCK : (number + 1) * _BLOCK]
            rows.flat[:], skeletons[number] = _core.exact_paths(
                *model, times, len(rows), keep, key, number, token
            )

        run_tasks(
            task, blocks, 1 if space.needs_gil else self._n_threads(), self._progress("sample")
        )
        _check_derivative(space, drift, derivative, values[:64, -1:], hi - lo + hi)
        return values, [skeleton for block in skeletons for skeleton in block]

    def _bind(self) -> tuple[Space, Bound, Bound, tuple[float, float]]:
        lo, hi = rate_bounds("bounds", self.bounds)
        space = Space(_validation.real("x0", self.x0), (self.drift, self.derivative))
        args = check_args(self.args)
        drift = space.bind("drift", self.drift, args, result=())
        derivative = space.bind("derivative", self.derivative, args, result=())
        warn_if_slow(space.uncompiled)
        for caution in space.cautions:
            warn(caution, AssumptionWarning)
        near = space.x0 + np.linspace(-1.9, 2.1, 32)[:, None] / math.sqrt(2 * hi - lo or 1)
        _check_derivative(space, drift, derivative, near, hi - lo + hi)
        far = space.x0 + 10 * (near[[0, -1]] - space.x0)
        check_continuous("drift", lambda x: space.applied(drift)(x, _core.Token()), far[0], far[1])
        return space, drift, derivative, (lo, hi)


def _check_derivative(
    space: Space, drift: Bound, derivative: Bound, points: Array, size: float
) -> None:
    token, h = _core.Token(), 1e-5 / math.sqrt(size or 1) + 1e-9 * np.abs(points)
    slopes = (space.applied(drift)(points + h, token) - space.applied(drift)(points - h, token)) / (
        2 * h
    )
    given = space.applied(derivative)(points, token)
    if (wrong := np.abs(slopes - given) > 1e-3 * (np.abs(given) + size)).sum() > 2:
        i = int(wrong.argmax())
        raise ModelError(
            f"derivative does not fit drift: at x = {points[i, 0]:.6g} it gives {given[i, 0]:.6g},"
            f" and the drift's slope is {slopes[i, 0]:.6g}. Give the drift's derivative in x."
        )
