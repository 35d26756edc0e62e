"""What the pictures share: axes, labels, legends and bands."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from rarefit._validation import Array, shown

_LN10 = math.log(10)
_HIDDEN = "_nolegend_"  # Matplotlib's label for what a legend leaves out


def _axes(ax: Any) -> Any:
    if ax is not None:
        _require(ax, "fill_between", "a Matplotlib Axes", "ax")
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("rarefit.plot needs Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def _printable(text: Any) -> str:
    """Its dollars are plain if each begins an amount, or if they enclose no valid mathtext."""
    from matplotlib import rcParams

    if rcParams["text.usetex"] or not rcParams["text.parse_math"]:
        return str(text)
    return "\n".join(
        line if _is_mathtext(line) else re.sub(r"(?<!\\)\$", r"\\$", line)
        for line in str(text).split("\n")
    )


def _is_mathtext(line: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    if not re.search(r"\$(?!-?\.?\d)", line):
        return False
    try:
        MathTextParser("path").parse(line)
    except ValueError:
        return False
    return True


def _listed(label: Any) -> str:
    """A legend leaves out a label that starts with an underscore, so that gets a space first."""
    text = _printable(label)
    return f" {text}" if text.startswith("_") and text != _HIDDEN else text


def _legend(ax: Any) -> None:
    for text in ax.legend().get_texts():
        text.set_text(re.sub("^ _", "_", text.get_text()))


def _require(value: Any, attribute: str, kind: str, name: str = "estimator") -> None:
    if not hasattr(value, attribute):
        raise TypeError(f"{name} must be {kind} for this plot; got {shown(value)}.")


def _band(line: Any) -> dict[str, Any]:
    return {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}


def _probability_axis(ax: Any, least: float, most: float, *, limit: bool = True) -> Any:
    """Labels the y axis for logs in this range, and returns the map from them to heights."""
    tiny = least < -650  # too small for a float

    def scale(logs: Array) -> Array:
        return logs / _LN10 if tiny else np.exp(np.minimum(logs, 1.0))

    ax.set_ylabel("log10 of the probability" if tiny else "probability")
    if not tiny and (most - least > _LN10 or not limit):
        ax.set_yscale("log")
    if limit and most - least > 1e-12:
        ax.set_ylim(scale(np.array([least, most])))
    return scale
