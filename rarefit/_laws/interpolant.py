"""A log-density that is slow to evaluate, as polynomials that are fitted where they are needed."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.special import expit

from rarefit._validation import Array

Function = Callable[[Array], Array]
Panel = tuple[float, float]

_NODES = chebyshev.chebpts2(13)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TOLERANCE = 1e-6  # of the log, so relative
_WHOLE = -1024.0, 1024.0  # places, which are logs of distances


class Interpolant:
    """A panel is fitted once that is cheaper than its points so far, and halved if the fit fails.

    So a jump or a kink is still read from the density itself. An error that moves less mass than
    exp(`reach`) is let pass, since numerical densities end in noise.
    """

    def __init__(
        self, exact: Function, lo: float, hi: float, centre: float, scale: float, reach: float
    ) -> None:
        self.exact, self.reach = exact, reach
        self.lo, self.hi, self.centre, self.scale = lo, hi, centre, scale
        self._fits: dict[Panel, Function | None] = {}
        self._asked: Counter[Panel] = Counter()

    def __call__(self, x: Array) -> Array:
        flat = np.ravel(x)
        places, logs = self._place(flat), np.full(flat.shape, np.nan)
        inside = np.flatnonzero(np.abs(places) < _WHOLE[1])
        pending = [(_WHOLE, inside[np.argsort(places[inside])])]
        while pending:
            (a, b), rows = pending.pop()
            if b - a <= max(2, min(abs(a), abs(b)) / 2) and (a, b) not in self._fits:
                self._asked[a, b] += len(rows)
                if self._asked[a, b] <= len(_NODES) or not a < (a + b) / 2 < b:
                    continue
                self._fits[a, b] = self._fitted(a, b)
            if (fit := self._fits.get((a, b))) is not None:
                logs[rows] = fit(places[rows])
                continue
            halves = np.split(rows, [np.searchsorted(places[rows], middle := (a + b) / 2)])
            pairs = zip(((a, middle), (middle, b)), halves, strict=True)
            pending += [pair for pair in pairs if len(pair[1])]
        if (rest := np.isnan(logs)).any():
            logs[rest] = self.exact(flat[rest])
        return logs.reshape(np.shape(x))

    def _fitted(self, a: float, b: float) -> Function | None:
        places = a + (b - a) * (1 + _NODES) / 2
        x = self._point(places)
        if not (np.diff(x) > 0).all():  # lost in rounding
            return None
        logs = self.exact(x)
        if (top := logs.max()) == -np.inf:
            return lambda at: np.full_like(at, -np.inf)
        series, log_mass = _TO_SERIES @ (logs - top), top + math.log(x[-1] - x[0])
        error = np.abs(series[-3:]).sum()
        if error < _TOLERANCE or (error < 0.01 and log_mass + math.log(error) < self.reach):
            return Chebyshev(series, (a, b)) + top  # type: ignore[no-any-return]
        if log_mass < self.reach:
            return lambda at: np.interp(at, places, np.maximum(logs, top - 1e3))
        return None

    def _place(self, x: Array) -> Array:
        """A scale on which powers of the distance from the centre, or from an end, are straight."""
        if math.isinf(self.lo) and math.isinf(self.hi):
            return np.asarray(np.arcsinh((x - self.centre) / self.scale))
        above = x - self.lo if math.isfinite(self.lo) else self.scale
        below = self.hi - x if math.isfinite(self.hi) else self.scale
        return np.asarray(np.log(above) - np.log(below))

    def _point(self, places: Array) -> Array:
        lo, hi, scale = self.lo, self.hi, self.scale
        if math.isinf(lo) and math.isinf(hi):
            return np.asarray(self.centre + scale * np.sinh(places))
        if math.isinf(lo) or math.isinf(hi):
            end, sign = (lo, 1) if math.isinf(hi) else (hi, -1)
            return np.asarray(end + sign * scale * np.exp(sign * places))
        gaps = (hi - lo) * expit(-np.abs(places))
        return np.asarray(np.where(places < 0, lo + gaps, hi - gaps))
