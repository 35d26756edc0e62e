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
    """Two slow climate modes x1, x2 driven by two fast weather modes y1, y2.

    The state is (x1, x2, y1, y2), stepped by Euler-Maruyama::

        dx1 = mu (-x2 (L12 + a1 x1 + a2 x2) + d1 x1 + F1 + L13 y1 + B123 x2 y1 + B131 x1 y1) dt
        dx2 = mu (+x1 (L21 + a1 x1 + a2 x2) + d2 x2 + F2 + L24 y2 + B213 x1 y1 + B242 x2 y2) dt
        dy1 = mu (-L13 x1 + B312 x1 x2 + B311 x1^2 + F3 - gamma1 y1 / eps) dt
              + sigma1 dW1 / sqrt(eps)
        dy2 = mu (-L24 x2 + B422 x2^2 + F4 - gamma2 y2 / eps) dt + sigma2 dW2 / sqrt(eps)

    `B131` stands for the sum B131 + B113, and `B242` for B242 + B224. The equations are those of
    C. Franzke, Physical Review E 85, 031134 (2012), as Bisewski, Crommelin and Mandjes use them.
    The default values are of the same form but are not known to be those of either paper. With
    them the Euler chain diverges from about ``dt=5e-3``.

    As a pandas Series, `x0` or `F` is read by the labels x1, x2, y1, y2; `F` also by F1 to F4.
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
