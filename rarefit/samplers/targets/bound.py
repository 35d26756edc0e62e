"""What ReScaLE asks of a target: to find its frame, and to make the kernels' rate in it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._compile.ways import Way
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Pilot
from .frame import Frame

MAX_DIM = 32
SHIFT = 0.5  # added to the rate: half the gap of a standard normal target


class Target:
    shape: tuple[int, ...]
    needs_gil = False
    most_variance = math.inf  # in z, beyond which chains are too slow to forget their start
    if_slow = (  # the likely cause, and the remedy
        "The target has many coordinates, is far from normal, or has loose bounds on its rate. Use"
        " Density.from_sympy, change variables, or tighten the bounds"
    )
    ways: dict[str, Way]
    cautions: Sequence[str] = ()
    labels: Any = None  # of the coordinates, as a pandas Index
    remedy = "Report this as a bug in rarefit."  # for a bound that is violated
    smoothing = (
        "The density must be smooth and positive on the whole space: declare a SymPy symbol"
        " positive=True, or change variables. A bound function must return (low, high)."
    )

    def frame(self, stretch: str, pilot: Pilot) -> Frame:
        raise NotImplementedError

    def rate(self, frame: Frame) -> _core.Rate:
        raise NotImplementedError

    def shift(self, frame: Frame) -> float:
        return SHIFT

    def fault(self, frame: Frame, z: Array, rate: float, lo: float, hi: float) -> ModelError:
        where = shown(frame.at(z).reshape(self.shape))
        if math.isnan(rate):
            return ModelError(f"The rate has no usable bound near x = {where}. {self.smoothing}")
        unit = self._unit(frame)
        return ModelError(
            f"The bound on the rate is violated at x = {where}: the rate is {rate / unit:.6g}, and"
            f" the bound {lo / unit:.6g} to {hi / unit:.6g}. {self.remedy}"
        )

    def _unit(self, frame: Frame) -> float:
        return 1.0


def rate_bounds(name: str, given: object) -> tuple[float, float]:
    ends = _validation.floats(name, given)
    ends = np.array([-ends, ends]) if ends.shape == () else ends
    if ends.shape != (2,) or ends[0] > ends[1] or ends[1] < 0:
        raise ValueError(
            f"{name} must be (low, high) with low <= high and high >= 0, or one number that bounds"
            f" the rate's size; got {shown(given)}."
        )
    return float(ends[0]), float(ends[1])
