"""A search for jumps in a function, whose derivative would hide them."""

from collections.abc import Callable

import numpy as np

from rarefit._errors import ModelError
from rarefit._validation import Array, shown


def check_continuous(
    name: str, function: Callable[[Array], Array], start: Array, end: Array
) -> None:
    """Along a segment. `function` maps rows to rows."""
    points = np.linspace(start, end, 1025)
    with np.errstate(all="ignore"):
        values = function(points)
        steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
        sudden = np.nan_to_num(steps[1:-1] / (steps[:-2] + steps[2:])) * np.isfinite(steps[1:-1])
        i = int(sudden.argmax()) + 1
        ends = points[i : i + 2]
        for _ in range(25):
            three = np.linspace(ends[0], ends[1], 3)
            halves = np.linalg.norm(np.diff(function(three), axis=0), axis=1)
            ends = three[:2] if halves[0] > halves[1] else three[1:]
        size = np.linalg.norm(values[i]) + np.median(np.linalg.norm(values, axis=1))
    if halves.max() > 1e-3 * size > 0:
        raise ModelError(
            f"{name} jumps near x = {shown(ends[0])}, and the method needs it to be continuous."
            " Smooth it: for example, put tanh(10 * x) in the place of sign(x)."
        )
