"""Poisson draws that are NumPy's own.

From a mean of 10, Numba's sampler rounds its proposal towards zero, which doubles the chance of 0.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable


@register_jitable(error_model="numpy")
def _poisson(rng: Any, mean: float) -> Any:
    """Transformed rejection: W. Hörmann, Insurance: Mathematics and Economics 12, 39 (1993)."""
    if mean < 10:
        return rng.poisson(mean)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = rng.random() - 0.5, rng.random()
        edge = 0.5 - abs(u)
        k = math.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            if math.log(height) <= k * math.log(mean) - mean - math.lgamma(k + 1.0):
                return k


@register_jitable(error_model="numpy")
def _negative_binomial(rng: Any, n: float, p: float) -> Any:
    return _poisson(rng, rng.gamma(n, (1 - p) / p))


def _one_and_many(draw: Any) -> tuple[Any, Any]:
    def one(rng: Any, parameters: Any) -> Any:
        return draw(rng, *parameters)

    def many(rng: Any, parameters: Any, size: Any) -> Any:
        out = np.empty(size, np.int64)
        for i in range(out.size):
            out.flat[i] = draw(rng, *parameters)
        return out

    return one, many


# By the name of the Generator's method: its parameters, and what stands in for it.
STAND_INS = {
    "poisson": (("lam",), *_one_and_many(_poisson)),
    "negative_binomial": (("n", "p"), *_one_and_many(_negative_binomial)),
}
