"""Pictures of estimates, tail curves and searches."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rarefit import _validation
from rarefit._answers import Quantity, TailCurve
from rarefit._validation import shown
from rarefit.engine.estimator import TRUSTED_SCORE
from rarefit.results import Estimate, student
from ._drawing import (
    _HIDDEN,
    _axes,
    _band,
    _legend,
    _listed,
    _printable,
    _probability_axis,
    _require,
)


def convergence(result: Any, *, reference: float | None = None, ax: Any = None) -> Any:
    """Plot an estimate against the number of replicates, with its 95% band.

    A sound run settles inside a band that narrows. Sudden jumps upwards show that a few replicates
    carry much of the answer.

    Parameters
    ----------
    result : Estimate or estimator
        A simulated estimate, or an estimator whose `result_` is one.
    reference : float, optional
        A probability to mark with a dashed line, such as the exact answer.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the result is exact, or has no hit.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> result = rf.estimate(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> ax = rf.plot.convergence(result, reference=stats.norm.sf(5))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('replicates', 'probability')
    """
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
    """Plot probabilities against their thresholds, with a 95% band.

    Crosses mark the points that did not converge. Where the probabilities are too small for a
    float, their log10 is plotted.

    Parameters
    ----------
    curve : TailCurve or Quantity
        What an estimator's `tail_curve` returns. For a `Quantity`, the runs behind it are plotted.
    label : str, optional
        The curve's name in a legend.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If no probability is above 0.

    Examples
    --------
    Two curves on the same axes:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> event, ax = rf.SumTail(100, above=50), None
    >>> for name, law in {"normal": stats.norm(), "Laplace": stats.laplace()}.items():
    ...     curve = rf.ConditionedIS(law, event, random_state=0).tail_curve([40, 60, 80])
    ...     ax = rf.plot.tail_curve(curve, label=name, ax=ax)
    >>> len(ax.lines), ax.get_yscale()
    (2, 'log')
    """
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
    """Plot the levels of a splitting run, and the share of paths at each that reach the next.

    Each bar runs from one level to the next. A red line marks a level after which every path died.

    Parameters
    ----------
    result : Estimate or estimator
        An estimate from `MultilevelSplitting` or `CycleSplitting`, or an estimator whose `result_`
        is one.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the result has no levels: it is exact, or from another method.

    Examples
    --------
    >>> import rarefit as rf
    >>> chain, event = rf.AR1(0.9, x0=1.0), rf.Hitting(10, before=0)
    >>> splitter = rf.MultilevelSplitting(chain, event, guide=False, random_state=0).fit()
    >>> ax = rf.plot.levels(splitter.estimate())
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('level', 'pass rate')
    """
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


def tuning(search: Any, *, x: str | None = None, y: str | None = None, ax: Any = None) -> Any:
    """Plot the scores of a search, over one parameter or two.

    One parameter gives a line, and two a coloured grid. Over any other parameters, the best score
    is shown. A star marks the best setting, and a cross one that failed, had no hit or was not
    trusted.

    Parameters
    ----------
    search : GridSearchCV or RandomizedSearchCV
        A fitted search, as from `rarefit.tune`.
    x, y : str, optional
        The names of the parameters on the two axes. By default they are the first two that vary.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> ax = rf.plot.tuning(rf.tune(estimator, {"tilt": [0.3, 0.5, 0.7]}, n_seeds=1))
    >>> ax.get_xlabel()
    'tilt'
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


def _diagnostic(result: Any, name: str, remedy: str = "") -> Any:
    result = getattr(result, "result_", result)
    if not isinstance(result, Estimate):
        raise TypeError(f"result must be an Estimate, as from `estimate`; got {shown(result)}.")
    if name not in result.diagnostics:
        why = " It is exact." if result.rel_error == 0 else remedy
        raise ValueError(f"result has no {name} in its diagnostics to plot.{why}")
    return result.diagnostics[name]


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
