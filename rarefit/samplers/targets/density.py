"""A user's own target for ReScaLE."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from rarefit import _core, _validation
from rarefit._compile.arguments import check_args
from rarefit._compile.space import Space
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Pilot
from rarefit.samplers.continuity import check_continuous
from . import symbolic
from .bound import MAX_DIM, SHIFT, Target, rate_bounds
from .formula import Formula, Op
from .frame import Frame, Gradient, find_frame, rough_units, stretched, with_wide_parts


class Density(BaseEstimator):
    """A smooth density for `ReScaLE`, given by the derivatives of its logarithm.

    The density must be positive on the whole space, and need not be normalised. Paths are killed at
    the rate ``phi = (|gradient|^2 + laplacian) / 2``, for which you give bounds. The functions are
    written for one state, like the step of a `MarkovChain`.

    `from_sympy` finds the derivatives and the bounds for you. Prefer it for coordinates that are
    correlated, unevenly scaled or heavy-tailed.

    Parameters
    ----------
    gradient : callable
        ``gradient(x, *args)``, the gradient of the log-density.
    laplacian : callable
        ``laplacian(x, *args)``, the sum of the unmixed second derivatives of the log-density.
    bound : (float, float), float or callable
        A lower and an upper bound on phi everywhere; one number bounds its size. Or a function
        ``bound(centre, radius, *args)`` that returns them for a box, in which each coordinate is
        within ``radius`` of ``centre``.
    x0 : float or array-like of shape (dim,), default=0.0
        Where the search for the mode starts. Its shape is that of a state.
    args : tuple, default=()
        Further arguments of the functions.

    See Also
    --------
    ReScaLE : The sampler for this target.

    Examples
    --------
    For the standard normal law phi is ``(x**2 - 1) / 2``. It has no upper bound on the whole line,
    so it is bounded on each box:

    >>> import rarefit as rf
    >>> def bound(centre, radius):
    ...     return -0.5, ((abs(centre) + radius) ** 2 - 1) / 2
    >>> normal = rf.Density(lambda x: -x, lambda x: -1.0, bound)
    >>> draws = rf.ReScaLE(normal, random_state=0).fit().sample(1000)
    >>> print(round(draws.mean()), round(draws.var()))
    0 1
    """

    def __init__(
        self,
        gradient: Callable[..., Any],
        laplacian: Callable[..., Any],
        bound: ArrayLike | Callable[..., Any],
        x0: ArrayLike = 0.0,
        *,
        args: tuple[Any, ...] = (),
    ) -> None:
        self.gradient = gradient
        self.laplacian = laplacian
        self.bound = bound
        self.x0 = x0
        self.args = args

    def _bind(self, data: Any) -> Target:
        return FunctionTarget(self)

    @staticmethod
    def from_sympy(log_density: Any, symbols: Any, x0: ArrayLike | None = None) -> SymbolicDensity:
        """Build a target from a SymPy expression for its log-density.

        The derivatives and their bounds are worked out for you. This needs the ``sympy`` extra.

        Parameters
        ----------
        log_density : sympy.Expr
            The logarithm of the density, up to a constant. It may use arithmetic, powers, ``exp``,
            ``log``, ``sin``, ``cos``, ``sinh``, ``cosh``, ``tanh``, ``atan``, ``erf`` and ``erfc``.
        symbols : sympy.Symbol or list of them
            The coordinates, in order. One made with ``positive=True`` ranges over x > 0, and the
            others over the whole line.
        x0 : float, array-like, dict or Series, optional
            Where the search for the mode starts. A dict or a Series is matched to the symbols, or
            to their names. The default is 0, or 1 for a positive symbol.

        Returns
        -------
        target
            A target for `ReScaLE`.

        Examples
        --------
        The gamma law of shape 3, whose mean is 3:

        >>> import sympy
        >>> import rarefit as rf
        >>> x = sympy.Symbol("x", positive=True)
        >>> target = rf.Density.from_sympy(2 * sympy.log(x) - x, x)
        >>> round(rf.ReScaLE(target, random_state=0).fit().estimate(rtol=0.02))
        3
        """
        symbolic.checked(log_density, symbols)
        return SymbolicDensity(log_density, symbols, x0)


class SymbolicDensity(BaseEstimator):
    """What `Density.from_sympy` returns."""

    def __init__(self, log_density: Any, symbols: Any, x0: ArrayLike | None = None) -> None:
        self.log_density = log_density
        self.symbols = symbols
        self.x0 = x0

    def _bind(self, data: Any) -> Target:
        return SymbolicTarget(self)


def _check_dim(dim: int) -> None:
    if dim > MAX_DIM:
        raise ValueError(
            f"ReScaLE serves up to {MAX_DIM} coordinates; the target has {dim}."
            " Fix some at a value, or use Hamiltonian Monte Carlo."
        )


def _rng(pilot: Pilot) -> np.random.Generator:
    pilot.activity = "looking for the target's mode"
    return np.random.default_rng(pilot.key)


def _chosen(frame: Frame, stretch: str, gradient: Gradient) -> Frame:
    axes = frame.stretched if stretch == "auto" else np.full(len(frame.centre), stretch == "sinh")
    return with_wide_parts(stretched(frame, axes), gradient)


class FunctionTarget(Target):
    """Only the Laplacian is known, so all coordinates must be scaled alike."""

    remedy = "It must hold for (|gradient|^2 + laplacian) / 2; widen it."

    def __init__(self, density: Density) -> None:
        functions = (density.gradient, density.laplacian, density.bound)
        args = check_args(density.args)
        self.space = space = Space(density.x0, functions)
        _check_dim(space.dim)
        self.shape = space.shape
        self.gradient = space.bind(
            "gradient", density.gradient, args, result=space.shape, finite=False
        )
        self.laplacian = space.bind("laplacian", density.laplacian, args, result=(), finite=False)
        self.bound, self.everywhere = None, (-math.inf, math.inf)
        if callable(density.bound):  # the radius takes the place of the noise
            self.bound = space.bind(
                "bound",
                density.bound,
                args,
                result=None,
                noise="uniform",
                noise_dim=1,
                finite=False,
            )
            if self.bound.shape not in ((), (2,)):
                raise ValueError(
                    f"bound must return (low, high), or a number; got shape {self.bound.shape}."
                )
        else:
            self.everywhere = rate_bounds("bound", density.bound)
        self.needs_gil, self.ways = space.needs_gil, space.ways
        self.cautions, self.labels = space.cautions, space.labels

    def frame(self, stretch: str, pilot: Pilot) -> Frame:
        applied, dim = self.space.applied(self.gradient), self.space.dim
        if stretch == "sinh" and dim > 1:
            raise ValueError("stretch='sinh' needs one coordinate, or Density.from_sympy.")

        def gradient(x: Array) -> Array:
            return np.asarray(applied(x[None], pilot.token)[0])

        frame = find_frame(gradient, self.space.x0, True, _rng(pilot))
        self._check(frame, pilot)
        if frame.stretched.any() and (stretch == "none" or dim > 1):
            pilot.warnings.append(heavy_warning(dim > 1))
        return _chosen(frame, "none" if dim > 1 else stretch, gradient)

    def _check(self, frame: Frame, pilot: Pilot) -> None:
        """The Laplacian against differences of the gradient, and the rate against its bound."""
        dim, scale, token = self.space.dim, frame.factor[0, 0], pilot.token
        z = np.vstack([np.zeros(dim), _rng(pilot).standard_normal((63, dim))])
        points, gradient = frame.centre + scale * z, self.space.applied(self.gradient)
        self.space.verify(points)
        reach = 6 * scale * z[1] / np.linalg.norm(z[1])
        check_continuous(
            "gradient",
            lambda x: gradient(x, token),
            frame.centre - reach,
            frame.centre + 1.1 * reach,
        )
        given = self.space.applied(self.laplacian)(points, token)[:, 0]
        errors = []
        for h in (1e-4 * scale, 1e-6 * scale):
            slopes = [
                (gradient(points + step, token) - gradient(points - step, token))
                @ step
                / (2 * h * h)
                for step in h * np.eye(dim)
            ]
            errors.append(
                np.abs(np.sum(slopes, axis=0) - given) / (np.abs(slopes).sum(axis=0) + scale**-2)
            )
        if (wrong := np.min(errors, axis=0) > 0.01).mean() > 0.1:
            i = int(wrong.argmax())
            raise ModelError(
                f"laplacian does not fit gradient: at x = {shown(points[i].reshape(self.shape))} it"
                f" gives {given[i]:.6g}, and the gradient's slopes add up to"
                f" {np.sum(slopes, axis=0)[i]:.6g}. Both must be of the log-density."
            )
        rates, (lo, hi) = ((gradient(points, token) ** 2).sum(axis=1) + given) / 2, self.everywhere
        if (wrong := np.abs(rates - rates.clip(lo, hi)) > 1e-9 * np.abs(rates)).any():
            i = int(wrong.argmax())
            linear = stretched(frame, np.zeros(dim, dtype=bool))
            raise self.fault(linear, z[i], *(scale**2 * value for value in (rates[i], lo, hi)))

    def rate(self, frame: Frame) -> _core.Rate:
        blocks = self.gradient.block, self.laplacian.block, self.bound.block if self.bound else None
        (lo, hi), scale, sinh = self.everywhere, frame.factor[0, 0], bool(frame.stretched.any())
        return _core.FunctionRate(*blocks, lo, hi, self.space.stride, frame.centre, scale, sinh)

    def shift(self, frame: Frame) -> float:
        """A global lower bound makes the rate positive, so that no path need branch."""
        classical = -self.everywhere[0] * self._unit(frame)
        return (
            classical if SHIFT / 4 < classical <= 4 * SHIFT and not frame.stretched.any() else SHIFT
        )

    def fault(self, frame: Frame, z: Array, rate: float, lo: float, hi: float) -> ModelError:
        if frame.stretched.any():
            self.remedy = (
                "That bound was found on a grid, for the sinh transform. Use Density.from_sympy."
            )
        return super().fault(frame, z, rate, lo, hi)

    def _unit(self, frame: Frame) -> float:
        return 1.0 if frame.stretched.any() else float(frame.factor[0, 0]) ** 2


class SymbolicTarget(Target):
    def __init__(self, density: SymbolicDensity) -> None:
        self.log_density, self.symbols = symbolic.checked(density.log_density, density.symbols)
        dim, self.ways = len(self.symbols), {}
        _check_dim(dim)
        self.shape = (dim,) if hasattr(density.symbols, "__len__") else ()
        self.logged = np.array([symbolic.is_positive(symbol) for symbol in self.symbols])
        x0 = (
            self.logged * 1.0
            if density.x0 is None
            else _validation.floats("x0", symbolic.in_order(density.x0, self.symbols)).reshape(-1)
        )
        if len(x0) != dim or (x0[self.logged] <= 0).any():
            raise ValueError(f"x0 must hold {dim} numbers, above 0 for each positive symbol.")
        self.start = np.where(self.logged, np.log(np.where(self.logged, x0, 1)), x0)

    def frame(self, stretch: str, pilot: Pilot) -> Frame:
        formula, dim = Formula(), len(self.symbols)
        log_pi = symbolic.read(
            formula, self.log_density, self.symbols, [formula.input(j) for j in range(dim)]
        )
        rows, places = formula.tape([log_pi, *(formula.slope(log_pi, j) for j in range(dim))])
        tape = _core.Tape(rows, dim)

        def gradient(x: Array) -> Array:
            pilot.check()
            return tape.at(x)[places[1:]]

        beside = self.start + 1e-9 * rough_units(gradient, self.start)
        if not np.isfinite(tape.at(beside)[places]).all():
            raise ValueError(
                "log_density is not finite at x0. Give an x0 where it is; for a variable that must"
                " be above 0, make its symbol with positive=True."
            )
        frame = find_frame(gradient, self.start, False, _rng(pilot))
        if frame.stretched.any() and stretch == "none":
            pilot.warnings.append(heavy_warning(False))
        return replace(_chosen(frame, stretch, gradient), logged=self.logged)

    def rate(self, frame: Frame) -> _core.Rate:
        f, dim = Formula(), len(self.symbols)
        axes = [
            f.apply(Op.SINH, f.input(j)) if frame.stretched[j] else f.input(j) for j in range(dim)
        ]
        values = [
            f.sum(zip(axes, row, strict=True), x)
            for row, x in zip(frame.factor, frame.centre, strict=True)
        ]
        jacobian = [(f.log_cosh(f.input(int(j))), 1.0) for j in np.flatnonzero(frame.stretched)]
        log_pi = f.sum([(symbolic.read(f, self.log_density, self.symbols, values), 1), *jacobian])
        slopes = [f.slope(log_pi, j) for j in range(dim)]
        parts = [
            part
            for j, slope in enumerate(slopes)
            for part in (f.power(slope, 2), f.slope(slope, j))
        ]
        return _core.TapeRate(_core.Tape(f.tape([f.sum([(part, 0.5) for part in parts])])[0], dim))


def heavy_warning(needs_sympy: bool) -> str:
    remedy = "Use Density.from_sympy" if needs_sympy else "Leave stretch 'auto'"
    return (
        "The target's tails are heavier than exponential, so without the sinh transform they come"
        f" out far too light, however long the run. {remedy}."
    )
