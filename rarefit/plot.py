"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need Matplotlib, which the `plot` extra installs.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _validation
from rarefit._answers import Quantity, TailCurve
from rarefit._validation import Array, shown
from rarefit.engine.estimator import TRUSTED_SCORE
from rarefit.results import Estimate, WeightedPaths, student

__all__ = [
    "committor",
    "convergence",
    "density",
    "levels",
    "paths",
    "rate_function",
    "relative_error_curve",
    "tail_curve",
    "trace",
    "tuning",
]

_LN10 = math.log(10)
_MAX_DRAWN = 2000  # points on a line
_HIDDEN = "_nolegend_"  # Matplotlib's label for what a legend leaves out


def convergence(result: Any, *, reference: float | None = None, ax: Any = None) -> Any:
    """An Estimate as its replicates came in, with its 95% band and any `reference` value."""
    history = _diagnostic(result, "history")
    rows = np.array(
        [[row[k] for k in ("n_replicates", "log_value", "rel_error")] for row in history]
    )
    n, logs, errors = rows[np.isfinite(rows).all(axis=1)].T
    if not len(n):
        raise ValueError("result has no hit, so there is nothing to plot. Run more replicates.")
    reach, ax = errors * [student(int(count), 0.95) for count in n], _axes(ax)
    view = 3 * reach[np.searchsorted(n, min(8, n[-1]))] / 2  # the first few would set the scale
    marks = [logs[-1] - view, logs[-1] + view]
    if reference is not None:
        marks.append(math.log(_validation.real("reference", reference, positive=True)))
    scale = _probability_axis(ax, min(marks) - view / 5, max(marks) + view / 5)
    (line,) = ax.plot(n, scale(logs), marker=".", label="estimate")
    ax.fill_between(
        n, scale(logs - reach), scale(logs + reach), **_band(line), label="95% interval"
    )
    if reference is not None:
        ax.axhline(scale(marks[-1]), color="black", linestyle="--", linewidth=1, label="reference")
    ax.set(xscale="log", xlabel="replicates")
    _legend(ax)
    return ax


def tail_curve(curve: TailCurve | Quantity, *, label: str | None = None, ax: Any = None) -> Any:
    """A TailCurve with its 95% band. Crosses mark the points that did not converge."""
    curve = curve.curve if isinstance(curve, Quantity) else curve
    if not isinstance(curve, TailCurve):
        raise TypeError(f"curve must be what tail_curve returns; got {shown(curve)}.")
    order = np.argsort(curve.thresholds)
    order = order[np.isfinite(curve.log_values[order])]
    if not len(order):
        raise ValueError(
            "curve has no probability above 0, so there is nothing to plot. Add thresholds"
            " that are easier to pass."
        )
    x, logs, ax = curve.thresholds[order], curve.log_values[order], _axes(ax)
    low, high = (end[order] for end in curve.log_confidence_band())
    scale = _probability_axis(ax, logs.min(), logs.max(), limit=False)
    (line,) = ax.plot(x, scale(logs), marker=".", label=None if label is None else _listed(label))
    ax.fill_between(
        x, scale(np.maximum(low, logs - 5)), scale(np.minimum(high, logs + 5)), **_band(line)
    )
    flagged = np.array([not curve.estimates[i].converged for i in order])
    if flagged.any():
        ax.plot(x[flagged], scale(logs[flagged]), "x", color="tab:red", label="not converged")
    ax.set(xlabel="threshold", xscale="log" if x[0] > 0 and x[-1] > 100 * x[0] else "linear")
    if label not in (None, "", _HIDDEN) or flagged.any():
        _legend(ax)
    return ax


def levels(result: Any, *, ax: Any = None) -> Any:
    """The levels of a splitting run, and the share of the paths at each that reach the next."""
    rows = _diagnostic(
        result,
        "levels",
        " Use MultilevelSplitting or CycleSplitting; a SubsetSimulation only lists its levels_.",
    )
    starts, ax = np.array([row["from"] for row in rows]), _axes(ax)
    last = rows[-1]["to"]
    usual = (starts[-1] - starts[0]) / len(rows) or 1  # negative on the way down
    widths = np.diff(starts, append=starts[-1] + usual if last is None else last)
    rates = [row["pass_rate"] or 0.0 for row in rows]
    ax.bar(starts, rates, widths, align="edge", edgecolor="white", linewidth=float(len(rows) < 100))
    for start in starts[[row["launched"] > 0 == row["arrived"] for row in rows]]:
        ax.axvline(start, color="tab:red", label="every path died after this level")
        _legend(ax)
    ax.set(xlabel="level", ylabel="pass rate", ylim=(0, min(1.0, 1.3 * max(rates)) or 1.0))
    return ax


def paths(
    sample: Any, *, coordinate: int = 0, cumulative: bool = False, most: int = 30, ax: Any = None
) -> Any:
    """Up to `most` paths from an estimator's `sample`, picked in proportion to their weights.

    With `cumulative` it draws running sums, as suits the steps of a SumTail. The paths of a
    JumpProcess are drawn against the time.
    """
    weighted = isinstance(sample, WeightedPaths)
    drawn = sample.paths if weighted else sample
    if not isinstance(drawn, list | np.ndarray) or not len(drawn) or not np.ndim(drawn[0]):
        raise TypeError(f"sample must be what an estimator's sample returns; got {shown(sample)}.")
    count = _validation.whole("most", most, 1, 10_000)
    shares = np.cumsum(np.exp(sample.log_weights) if weighted else np.ones(len(drawn)))
    picks = np.searchsorted(shares / shares[-1], (np.arange(count) + 0.5) / count)
    lines = {i: _coordinate(np.asarray(drawn[i]), 1, coordinate) for i in np.unique(picks)}
    ax, colour, jumps = _axes(ax), None, weighted and sample._jumps
    times: Any = sample.times if jumps else None
    for i, values in lines.items():
        if cumulative:
            values = np.append(0, np.cumsum(values[:-1] * np.diff(times[i]) if jumps else values))
        steps = np.unique(np.linspace(0, len(values) - 1, _MAX_DRAWN).astype(int))
        (line,) = ax.plot(
            times[i][steps] if jumps else steps,
            values[steps],
            color=colour,
            alpha=0.5,
            linewidth=0.8,
        )
        line.set_drawstyle("steps-post" if jumps and not cumulative else "default")
        colour = line.get_color()
    ax.set(xlabel="time" if jumps else "step", ylabel="sum" if cumulative else "state")
    return ax


def committor(
    estimator: Any, *, coordinates: tuple[int, int] = (0, 1), n_paths: int = 6, ax: Any = None
) -> Any:
    """What a splitter has learned: log10 of the chance of success, with some paths that succeed.

    Colours show it at the states that the pilot met, against two `coordinates`. For a state that is
    one number it is a curve, or under a horizon or a clock a picture against the time.
    """
    _require(estimator, "log_committor", "a MultilevelSplitting or a CycleSplitting")
    count, problem = _validation.whole("n_paths", n_paths, 0, 1000), estimator._bind()
    space, limited = problem.space, problem.within < math.inf
    dim = math.prod(space.shape)
    if dim > 1 and (np.shape(coordinates) != (2,) or not set(coordinates) <= set(range(dim))):
        raise ValueError(
            f"coordinates must be two whole numbers below {dim}; got {shown(coordinates)}."
        )
    x, steps, log_h = estimator._learned_states()
    ax, label, heights = _axes(ax), "log10 committor", log_h / _LN10
    x, steps = (
        x[:, :dim],
        x[:, -1] if space.clock else problem.within - x[:, dim] if limited else steps,
    )
    if dim == 1 and not steps.any():
        order = np.argsort(x[:, 0])
        ax.plot(x[order, 0], heights[order])
        ax.set(xlabel="state", ylabel=label)
        return ax

    def placed(states: Array, steps: Array) -> tuple[Array, ...]:
        return (steps, states.reshape(-1)) if dim == 1 else tuple(states[:, list(coordinates)].T)

    order = np.argsort(heights)
    dots = ax.scatter(*placed(x[order], steps[order]), c=heights[order], s=12, linewidths=0)
    ax.figure.colorbar(dots, ax=ax, label=label)
    sample = estimator.sample(count) if count else WeightedPaths([], np.empty(0))
    for k, path in enumerate(sample.paths):
        timed = space.clock or limited
        times = sample.times[k] if sample.times and timed else np.arange(float(len(path)))
        times = np.where(np.diff(times, prepend=0) < 0, np.nan, times)  # where a period ends
        ax.plot(*placed(path, times), color="tab:red", linewidth=0.7, alpha=0.8)
    moment = "time" if space.clock or limited else "step"
    names = (moment, "state") if dim == 1 else [space.name_of(j) for j in coordinates]
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def rate_function(estimator: Any, levels: ArrayLike, *, ax: Any = None) -> Any:
    """The rate function of a fitted RegenerativeLD at these levels, with its 95% band."""
    _require(estimator, "rate_function", "a fitted RegenerativeLD")
    x = np.sort(_validation.floats("levels", levels).reshape(-1))
    rates, ax = estimator.rate_function(x), _axes(ax)
    y, reach = np.array(rates), 1.96 * np.array([rate.std_error for rate in rates])
    (line,) = ax.plot(x, y, marker=".")
    ax.fill_between(x, np.maximum(y - reach, 0), y + reach, **_band(line))
    ax.set(xlabel="mean of the terms", ylabel="rate function")
    return ax


def relative_error_curve(estimator: Any, *, ax: Any = None) -> Any:
    """RE(k) of a ConditionedIS: how far k steps of the long-run density are from exact."""
    _require(estimator, "relative_error_curve", "a ConditionedIS")
    errors, ax = estimator.relative_error_curve(), _axes(ax)
    ax.plot(np.arange(1, len(errors)), np.maximum(errors[1:], 1e-16))
    ax.axhline(0.05, color="black", linestyle="--", linewidth=1, label='5%, the limit for k="auto"')
    ax.set(xlabel="k", ylabel="RE(k)", yscale="log")
    _legend(ax)
    return ax


def tuning(search: Any, *, x: str | None = None, y: str | None = None, ax: Any = None) -> Any:
    """The scores of a fitted search, over one parameter or two; of the others the best is shown.

    `x` and `y` name them, and are by default the first two that vary. A star marks the best
    setting, and a cross one that failed, had no hit or was not trusted.
    """
    _require(search, "cv_results_", "a fitted search, as from tune,", "search")
    settings, scores = search.cv_results_["params"], search.cv_results_["mean_test_score"]
    names = list(dict.fromkeys(name for setting in settings for name in setting))
    for argument, name in (("x", x), ("y", y)):
        if name is not None:
            _validation.option(argument, name, names)
    varied = [name for name in names if name not in (x, y) and len(_ticks(settings, name)[0]) > 1]
    x = x or (varied.pop(0) if varied else names[0])
    y = y or (varied[0] if varied else None)
    (columns, across), (rows, down) = _ticks(settings, x), _ticks(settings, y)
    splits = [v for k, v in search.cv_results_.items() if k.startswith("split") and "test" in k]
    surface = np.full((len(rows), len(columns)), np.nan)
    np.fmax.at(
        surface, (down, across), np.where(np.min(splits, axis=0) > TRUSTED_SCORE, scores, np.nan)
    )
    crossed = np.isnan(surface[down, across])

    ax, best = _axes(ax), search.best_index_
    if y is None:
        ax.plot(surface[0], marker="o")
        ax.plot(
            across[crossed],
            np.full(crossed.sum(), 0.04),
            "x",
            color="tab:red",
            transform=ax.get_xaxis_transform(),
        )
        ax.set_ylabel("score (higher is cheaper)")
    else:
        image = ax.imshow(surface, origin="lower", aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="score (higher is cheaper)")
        ax.plot(across[crossed], down[crossed], "x", color="tab:red")
        ax.set(ylabel=_printable(y), yticks=range(len(rows)), yticklabels=rows)
    if not crossed[best]:
        height = scores[best] if y is None else down[best]
        ax.plot(across[best], height, "*", color="white", markeredgecolor="black", markersize=16)
    ax.set_xticks(range(len(columns)), columns, rotation=45 * (sum(map(len, columns)) > 40))
    ax.set(xlabel=_printable(x), xlim=(-0.5, len(columns) - 0.5))
    return ax


def trace(draws: Any, *, coordinate: int = 0, ax: Any = None) -> Any:
    """A line for each chain. `draws` is what a sampler's `sample` returns, or a ReScaLE."""
    chains, ax = _chains(draws, coordinate), _axes(ax)
    steps = np.unique(np.linspace(0, chains.shape[1] - 1, _MAX_DRAWN).astype(int))
    ax.plot(steps, chains[:16, steps].T, linewidth=0.6, alpha=0.7)
    ax.set(xlabel="draw", ylabel=f"coordinate {coordinate}")
    return ax


def density(draws: Any, *, coordinate: int = 0, reference: Any = None, ax: Any = None) -> Any:
    """A histogram of a sampler's draws, and a `reference` density function if given."""
    values = _chains(draws, coordinate).reshape(-1)
    reference = None if reference is None else _validation.function("reference", reference)
    # Far draws of a heavy tail are counted, and not shown.
    first, low, high, last = np.quantile(values, [0, 0.25, 0.75, 1])
    first, last = (
        (max(first, 5 * low - 4 * high), min(last, 5 * high - 4 * low))
        if high > low
        else (first, last)
    )
    whole = not (values % 1).any() and last - first < 200
    bins = int(np.clip(math.sqrt(len(values)) / 1.5, 10, 80))
    edges = (
        np.arange(math.floor(first), last + 2) - 0.5
        if whole
        else np.histogram_bin_edges(values, bins, (first, last))
    )
    heights, ax = np.histogram(values, edges)[0] / len(values) / np.diff(edges), _axes(ax)
    ax.stairs(heights, edges, fill=True, alpha=0.6, label="draws")
    if reference is not None:
        x = edges[1:] - 0.5 if whole else np.linspace(edges[0], edges[-1], 300)
        ax.plot(x, [reference(value) for value in x], color="black", label="reference")
        _legend(ax)
    ax.set(xlabel=f"coordinate {coordinate}", ylabel="density")
    return ax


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


def _diagnostic(result: Any, name: str, remedy: str = "") -> Any:
    result = getattr(result, "result_", result)
    if not isinstance(result, Estimate):
        raise TypeError(f"result must be an Estimate, as from `estimate`; got {shown(result)}.")
    if name not in result.diagnostics:
        why = " It is exact." if result.rel_error == 0 else remedy
        raise ValueError(f"result has no {name} in its diagnostics to plot.{why}")
    return result.diagnostics[name]


def _coordinate(values: Array, axes: int, coordinate: int) -> Array:
    """From the axis after the first `axes`, if there is one."""
    size = values.shape[-1] if values.ndim > axes else 1
    index = _validation.whole("coordinate", coordinate, 0, size - 1)
    return values[..., index] if values.ndim > axes else values


def _chains(draws: Any, coordinate: int) -> Array:
    """Shape (chains, draws), from (draws,), (draws, dim) or (chains, draws, dim)."""
    values = _validation.floats("draws", getattr(draws, "draws_", draws))
    if not 1 <= values.ndim <= 3 or not values.size:
        raise ValueError(
            f"draws must be what a sampler's sample returns; got shape {values.shape}."
        )
    return _coordinate(values if values.ndim == 3 else values[None], 2, coordinate)


def _ticks(settings: list[dict[str, Any]], name: str | None) -> tuple[list[str], Any]:
    """The labels of a parameter's values, numbers first and in order; and each setting's place."""
    values = [setting.get(name or "", "default") for setting in settings]
    labels = [
        f"{v:.4g}" if isinstance(v, float | np.number) else shown(v).strip("'") for v in values
    ]
    keys = [v if isinstance(v, int | float | np.number) else math.inf for v in values]
    ordered = list(
        dict.fromkeys(
            label for _, label in sorted(zip(keys, labels, strict=True), key=lambda p: p[0])
        )
    )
    return [label.replace("$", r"\$") for label in ordered], np.array(
        [ordered.index(label) for label in labels]
    )
