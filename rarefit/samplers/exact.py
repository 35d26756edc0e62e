"""Paths of a diffusion with no time step."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._compile.arguments import check_args
from rarefit._compile.space import Bound, Space
from rarefit._errors import AssumptionWarning, ModelError
from rarefit._validation import MAX_SAMPLED, Array
from rarefit.engine.executors.chains import run_tasks
from rarefit.engine.runner import Runner, warn_if_slow
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from .continuity import check_continuous
from .targets.bound import rate_bounds

_BLOCK = 256  # paths on one stream
_MAX_PIECES = 1e10


class ExactDiffusion(Runner):
    """The diffusion ``dX = drift(X) dt + dB``, by the exact algorithm of Beskos and Roberts.

    Parameters
    ----------
    drift, derivative : callable
        ``drift(x, *args)`` and its derivative in x, written for one number.
    bounds : (low, high)
        On ``(drift^2 + derivative) / 2``, over the whole line. One number bounds its size. Loose
        bounds only cost time; one that is found violated is an error.
    x0 : float
        The value at time 0.
    args : tuple
    n_jobs, random_state, verbose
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
        """Compile and check the functions. Sampling does so too, and needs no `fit`."""
        self.bounds_ = self._bind()[3]
        return self

    def sample(self, times: ArrayLike, n_paths: int = 1) -> Array:
        """The values of independent paths at the times, in shape (n_paths, *times.shape)."""
        given = _validation.floats("times", times)
        ordered, places = np.unique(given, return_inverse=True)
        values = self._run("times", ordered, n_paths, given.size, False)[0]
        return values[:, places.reshape(given.shape)]

    def skeletons(self, horizon: float, n_paths: int = 1) -> list[tuple[Array, Array]]:
        """For each path, the times up to `horizon` that the algorithm looked at, and the values.

        Given those, the path between two neighbours is a Brownian bridge.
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
            warnings.warn(caution, AssumptionWarning, stacklevel=3)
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
