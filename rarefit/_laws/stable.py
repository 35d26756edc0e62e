"""The density of a stable law, by Zolotarev's integral in the form of Nolan (1997).

SciPy's is flat near one point, and loses a far or a light tail. This one works in logs, and
measures the angle from both ends of its range, so that it holds however far out.
"""

import math

import numpy as np
from scipy.special import expit, logsumexp

from rarefit._validation import Array

_NEAR = 1e-7  # an alpha so near 1, or then a beta so near 0, is taken for it
_FAR = np.geomspace(41, 700, 64)
# Logits of the angle: at which the integrand is tabulated, and at which its range is always cut.
_LOGITS = np.r_[-_FAR[::-1], np.linspace(-40, 40, 8001), _FAR]
_CUTS = np.r_[-_FAR[::-7], np.linspace(-36, 36, 37), _FAR[::7]]
# It is also cut where log g takes these values, which brackets the peak of g exp(-g).
_LEVELS = np.array([-36, -28, -21, -15, -10, -6, -3.5, -2, -1, 0, 0.7, 1.4, 2, 2.6, 3.2, 3.8])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class Stable:
    """With the parameters of `scipy.stats.levy_stable`."""

    def __init__(
        self, parameterization: str, alpha: float, beta: float, loc: float, scale: float
    ) -> None:
        skew = 2 / math.pi * math.log(scale) if alpha == 1 else math.tan(math.pi * alpha / 2)
        self.centre = loc + beta * skew * scale * (parameterization == "S1")  # near the mode
        self.origin = self.centre - beta * skew * scale
        if abs(alpha - 1) < _NEAR:
            alpha, self.origin = 1.0, self.centre
        self.alpha, self.beta, self.scale = alpha, beta, scale
        self.lo = self.origin if alpha < 1 and beta == 1 else -math.inf
        self.hi = self.origin if alpha < 1 and beta == -1 else math.inf

    def log_density(self, y: Array) -> Array:
        x, alpha, beta = (y - self.origin) / self.scale, self.alpha, self.beta
        logs = np.full(x.shape, -np.inf)
        if alpha == 2:
            logs = -x * x / 4 - math.log(4 * math.pi) / 2
        elif alpha == 1:  # far out the peak is lost in rounding, and Cauchy's form holds
            logs = np.log((1 + beta * np.sign(x)) / math.pi) - 2 * np.log(np.hypot(1, x))
            if abs(beta) > _NEAR and (near := np.abs(x) < 1e8 * abs(beta)).any():
                integral = _Integral(1, abs(beta))(-math.pi / 2 * x[near] / beta)
                logs[near] = integral - math.log(2 * abs(beta))
        else:
            for sign, side in ((1, x >= 0), (-1, x < 0)):
                if side.any() and not (alpha < 1 and sign * beta == -1):
                    log_x, power = np.log(np.maximum(sign * x[side], 1e-100)), alpha / (alpha - 1)
                    integral = _Integral(alpha, sign * beta)(power * log_x)
                    logs[side] = integral + math.log(abs(power) / math.pi) - log_x
        return np.asarray(logs - math.log(self.scale))


class _Integral:
    """The log of the integral of g exp(-g) over the angle, for log g = shift + log V(angle)."""

    def __init__(self, alpha: float, beta: float) -> None:
        self.alpha, self.beta = alpha, beta
        self.turn = math.atan(beta * math.tan(math.pi * alpha / 2))
        whole = alpha == 1 or (alpha < 1 and beta == 1)
        self.span = math.pi if whole else math.pi / 2 + self.turn / alpha
        self.logits = _LOGITS if alpha <= 1 else _LOGITS[::-1]  # so that V rises
        self.table = np.maximum.accumulate(self._log_v(self.logits))

    def __call__(self, shifts: Array) -> Array:
        shifts = shifts[:, None]
        wanted = np.logaddexp(self.table[0], _LEVELS - shifts)  # in a light tail, g stays large
        cuts = first = np.interp(wanted, self.table, self.logits)
        for _ in range(4):  # each round removes most of the table's error
            found = np.interp(self._log_v(cuts), self.table, self.logits)
            cuts = (cuts + (first - found).clip(-0.01, 0.01)).clip(_CUTS[0], _CUTS[-1])
        cuts = np.sort(np.hstack([cuts, np.tile(_CUTS, (len(shifts), 1))]))[..., None]
        halves = np.diff(cuts, axis=1) / 2
        logits = cuts[:, :-1] + halves * (1 + _NODES)
        log_g = np.minimum(shifts[..., None] + self._log_v(logits), 700)
        log_widths = np.log(halves * _WEIGHTS * self.span * expit(logits) * expit(-logits))
        return np.asarray(logsumexp(log_g - np.exp(log_g) + log_widths, axis=(1, 2)))

    def _log_v(self, logits: Array) -> Array:
        alpha, beta, span = self.alpha, self.beta, self.span
        u, v = span * expit(logits), span * expit(-logits)  # from each end
        first = max(math.pi - span, 0)
        cosine = np.sin(np.minimum(v, first + u))
        if alpha == 1:
            arm = (1 - beta) * math.pi / 2 + beta * u
            return np.asarray(np.log(2 / math.pi * arm / cosine) + arm * np.cos(v) / cosine / beta)
        last = 0 if alpha > 1 and beta == -1 else max(math.pi - alpha * span, 0)
        sine = np.sin(np.minimum(alpha * u, last + alpha * v))
        rest = first + (1 - alpha) * u if alpha < 1 else last + (alpha - 1) * v
        power = math.log(math.cos(self.turn)) + alpha * (np.log(cosine) - np.log(sine))
        factor = np.log(np.sin(np.minimum(alpha * u + v, rest))) - np.log(cosine)
        return np.asarray(power / (alpha - 1) + factor)
