"""Franzke's stochastic model of climate variability."""

from __future__ import annotations

import math
from collections import namedtuple
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._compile.arguments import is_pandas
from rarefit._compile.labels import in_order, unmatched
from rarefit._compile.space import Space
from .chains import Chain
from .sde import SDE

_Coefficients = namedtuple(
    "_Coefficients",
    "mu eps B123 B213 B312 B131 B311 B242 B422 L12 L21 L13 L24 a1 a2 d1 d2 gamma1 gamma2"
    " F1 F2 F3 F4",
)
_MODES, _FORCINGS = ("x1", "x2", "y1", "y2"), _Coefficients._fields[-4:]


def _drift(state: Any, c: _Coefficients) -> tuple[float, float, float, float]:
    x1, x2, y1, y2 = state[0], state[1], state[2], state[3]
    turn = c.a1 * x1 + c.a2 * x2
    dx1 = -x2 * (c.L12 + turn) + c.d1 * x1 + c.F1 + (c.L13 + c.B123 * x2 + c.B131 * x1) * y1
    dx2 = x1 * (c.L21 + turn + c.B213 * y1) + c.d2 * x2 + c.F2 + (c.L24 + c.B242 * x2) * y2
    dy1 = (c.B312 * x2 + c.B311 * x1 - c.L13) * x1 + c.F3 - c.gamma1 / c.eps * y1
    dy2 = (c.B422 * x2 - c.L24) * x2 + c.F4 - c.gamma2 / c.eps * y2
    return c.mu * dx1, c.mu * dx2, c.mu * dy1, c.mu * dy2


class Franzke(Chain):
    """Franzke's climate model: two slow modes x1, x2 driven by two fast weather modes y1, y2.

    The state is ``(x1, x2, y1, y2)``, stepped by the Euler-Maruyama method::

        dx1 = mu (-x2 (L12 + a1 x1 + a2 x2) + d1 x1 + F1 + L13 y1 + B123 x2 y1 + B131 x1 y1) dt
        dx2 = mu (+x1 (L21 + a1 x1 + a2 x2) + d2 x2 + F2 + L24 y2 + B213 x1 y1 + B242 x2 y2) dt
        dy1 = mu (-L13 x1 + B312 x1 x2 + B311 x1^2 + F3 - gamma1 y1 / eps) dt
              + sigma1 dW1 / sqrt(eps)
        dy2 = mu (-L24 x2 + B422 x2^2 + F4 - gamma2 y2 / eps) dt + sigma2 dW2 / sqrt(eps)

    The equations are those of C. Franzke, Physical Review E 85, 031134 (2012), as Bisewski,
    Crommelin and Mandjes use them. The default values are of the same form, but are not known to be
    those of either paper.

    Parameters
    ----------
    mu : float, default=1.0
        A factor on the whole drift.
    eps : float, default=0.2
        The time scale of the fast modes, above 0.
    B123, B213 : float, default=4.0
        The triad coupling of x1, x2 and y1, in the equations for x1 and for x2.
    B312 : float, default=-8.0
        The same triad's coupling in the equation for y1.
    B131 : float, default=0.5
        The coefficient of ``x1 y1`` in the equation for x1. It stands for the sum B131 + B113.
    B311 : float, default=-0.5
        The coefficient of ``x1^2`` in the equation for y1.
    B242 : float, default=-0.7
        The coefficient of ``x2 y2`` in the equation for x2. It stands for the sum B242 + B224.
    B422 : float, default=0.7
        The coefficient of ``x2^2`` in the equation for y2.
    L12 : float, default=1.0
        The linear coupling of x1 to x2.
    L21 : float, default=-1.0
        The linear coupling of x2 to x1.
    L13 : float, default=-0.2
        The linear coupling between x1 and y1.
    L24 : float, default=0.2
        The linear coupling between x2 and y2.
    a1 : float, default=1.0
        The weight of x1 in the nonlinear coupling of the slow modes.
    a2 : float, default=-1.0
        The weight of x2 in that coupling.
    d1 : float, default=-0.2
        The rate of growth of x1; a negative one damps it.
    d2 : float, default=-0.1
        The rate of growth of x2.
    gamma1, gamma2 : float, default=1.0
        The damping of y1 and of y2.
    sigma1 : float, default=3.0
        The size of the noise on y1.
    sigma2 : float, default=1.0
        The size of the noise on y2.
    F : array-like of shape (4,), default=(-0.25, 0.0, 0.0, 0.0)
        The forcings F1 to F4. A pandas Series is read by those labels, or by x1, x2, y1, y2.
    x0 : array-like of shape (4,), default=(0.0, 0.0, 0.0, 0.0)
        The start. A pandas Series is read by the labels x1, x2, y1, y2.
    dt : float, default=1e-4
        The time step. With the other defaults a long run diverges at 2e-3.

    See Also
    --------
    SDE : Any stochastic differential equation.

    Examples
    --------
    The chance that the fast mode y1 reaches 3 within a time of 0.1:

    >>> import rarefit as rf
    >>> event = rf.Hitting(3, within=0.1, of=lambda x: x[2])
    >>> plain = rf.MonteCarlo(rf.Franzke(dt=1e-3), event, random_state=0).fit()
    >>> print(f"{plain.estimate(rtol=0.02).value:.1f}")
    0.1
    """

    def __init__(
        self,
        *,
        mu: float = 1.0,
        eps: float = 0.2,
        B123: float = 4.0,
        B213: float = 4.0,
        B312: float = -8.0,
        B131: float = 0.5,
        B311: float = -0.5,
        B242: float = -0.7,
        B422: float = 0.7,
        L12: float = 1.0,
        L21: float = -1.0,
        L13: float = -0.2,
        L24: float = 0.2,
        a1: float = 1.0,
        a2: float = -1.0,
        d1: float = -0.2,
        d2: float = -0.1,
        gamma1: float = 1.0,
        gamma2: float = 1.0,
        sigma1: float = 3.0,
        sigma2: float = 1.0,
        F: ArrayLike = (-0.25, 0.0, 0.0, 0.0),
        x0: ArrayLike = (0.0, 0.0, 0.0, 0.0),
        dt: float = 1e-4,
    ) -> None:
        self.mu, self.eps = mu, eps
        self.B123, self.B213, self.B312 = B123, B213, B312
        self.B131, self.B311, self.B242, self.B422 = B131, B311, B242, B422
        self.L12, self.L21, self.L13, self.L24 = L12, L21, L13, L24
        self.a1, self.a2, self.d1, self.d2 = a1, a2, d1, d2
        self.gamma1, self.gamma2, self.sigma1, self.sigma2 = gamma1, gamma2, sigma1, sigma2
        self.F, self.x0, self.dt = F, x0, dt

    def _time_step(self) -> float:
        return _validation.real("dt", self.dt, positive=True)

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        forcing: Any = self.F
        if is_pandas(forcing):
            forcing = forcing.rename(dict(zip(_FORCINGS, _MODES, strict=True)))
        given = {"F": in_order(forcing, _MODES), "x0": in_order(self.x0, _MODES)}
        vectors = {name: _validation.floats(name, value) for name, value in given.items()}
        for name, vector in vectors.items():
            if vector.shape != (4,):
                raise ValueError(f"{name} must be 4 numbers, for x1, x2, y1, y2; got {vector}.")
        value = {
            name: _validation.real(name, number, positive=name == "eps")
            for name, number in self.get_params().items()
            if name not in vectors
        }
        coefficients = _Coefficients(*map(value.get, _Coefficients._fields[:-4]), *vectors["F"])
        root = math.sqrt(value["eps"])
        diffusion = 0.0, 0.0, value["sigma1"] / root, value["sigma2"] / root
        model = SDE(_drift, diffusion, given["x0"], dt=self.dt, args=(coefficients,))
        space, chain = model._bind(functions)
        for name, vector in given.items():
            space.cautions += unmatched(name, vector, _MODES)
        return space, chain
