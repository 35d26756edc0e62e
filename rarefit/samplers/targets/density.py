"""A user's own target for ReScaLE."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from . import symbolic
from .bound import FunctionTarget, SymbolicTarget, Target


class Density(BaseEstimator):
    """A smooth, positive density pi on the whole space, by the derivatives of log pi.

    Its rate is ``phi = (|gradient|^2 + laplacian) / 2``. Functions are written for one state, like
    the step of a `MarkovChain`. For correlated or unevenly scaled coordinates prefer `from_sympy`.

    Parameters
    ----------
    gradient : callable
        ``gradient(x, *args)``, of log pi.
    laplacian : callable
        ``laplacian(x, *args)``: the sum of its unmixed second derivatives.
    bound : (low, high) or callable
        Bounds on phi everywhere. Or ``bound(centre, radius, *args)``, which returns them for the
        box in which each coordinate is within `radius` of `centre`. One number bounds ``|phi|``.
    x0 : float or sequence of floats
        Where the search for the mode starts. Its shape is the state's.
    args : tuple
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
        """The target with this log-density, up to a constant, as a SymPy expression.

        `symbols` is one symbol or a list. One made with ``positive=True`` ranges over x > 0, and
        the others over the whole line. The search for the mode starts at `x0`; by default, 0 or 1.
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
