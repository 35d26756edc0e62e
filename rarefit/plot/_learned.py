"""Pictures of what an estimator has learned."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _validation
from rarefit._validation import Array, shown
from rarefit.results import WeightedPaths
from ._drawing import _LN10, _axes, _band, _legend, _require


def committor(
    estimator: Any, *, coordinates: tuple[int, int] = (0, 1), n_paths: int = 6, ax: Any = None
) -> Any:
    """Plot what a splitting estimator has learned of the chance of success.

    Colours show log10 of that chance, the committor, at the states that the pilot met. Lines show
    some paths that succeed. For a state that is one number it is a curve instead, or under a
    horizon or a clock a picture against the time.

    Parameters
    ----------
    estimator : MultilevelSplitting or CycleSplitting
        A fitted estimator.
    coordinates : (int, int), default=(0, 1)
        The coordinates of the state that go on the two axes.
    n_paths : int, default=6
        The number of paths to show, from 0 to 1,000.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    rarefit.MultilevelSplitting.log_committor : The values themselves.

    Examples
    --------
    >>> import rarefit as rf
    >>> chain, event = rf.AR1(0.9, x0=1.0), rf.Hitting(10, before=0)
    >>> ax = rf.plot.committor(rf.MultilevelSplitting(chain, event, random_state=0).fit())
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('state', 'log10 committor')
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
    """Plot the rate function of a sum along a chain, with its 95% band.

    Parameters
    ----------
    estimator : RegenerativeLD
        A fitted estimator of a `SumTail`.
    levels : array-like of shape (n_points,)
        The means of the terms at which to estimate it. Each learns a tilt of its own.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    rarefit.RegenerativeLD.rate_function : The values themselves.

    Examples
    --------
    >>> import rarefit as rf
    >>> estimator = rf.RegenerativeLD(rf.AR1(0.5), rf.SumTail(50, above=70), random_state=0)
    >>> ax = rf.plot.rate_function(estimator.fit(), [1, 2])
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('mean of the terms', 'rate function')
    """
    _require(estimator, "rate_function", "a fitted RegenerativeLD")
    x = np.sort(_validation.floats("levels", levels).reshape(-1))
    rates, ax = estimator.rate_function(x), _axes(ax)
    y, reach = np.array(rates), 1.96 * np.array([rate.std_error for rate in rates])
    (line,) = ax.plot(x, y, marker=".")
    ax.fill_between(x, np.maximum(y - reach, 0), y + reach, **_band(line))
    ax.set(xlabel="mean of the terms", ylabel="rate function")
    return ax


def relative_error_curve(estimator: Any, *, ax: Any = None) -> Any:
    """Plot RE(k): how far k steps of the long-run density are from exact.

    A dashed line marks 5%, which is the limit for ``k="auto"``.

    Parameters
    ----------
    estimator : ConditionedIS
        An estimator of a scalar sum with a fixed `n`. It need not be fitted.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    rarefit.ConditionedIS.relative_error_curve : The values themselves.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk = rf.ConditionedIS(stats.expon(), rf.SumTail(50, above=100), random_state=0)
    >>> ax = rf.plot.relative_error_curve(walk)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('k', 'RE(k)')
    """
    _require(estimator, "relative_error_curve", "a ConditionedIS")
    errors, ax = estimator.relative_error_curve(), _axes(ax)
    ax.plot(np.arange(1, len(errors)), np.maximum(errors[1:], 1e-16))
    ax.axhline(0.05, color="black", linestyle="--", linewidth=1, label='5%, the limit for k="auto"')
    ax.set(xlabel="k", ylabel="RE(k)", yscale="log")
    _legend(ax)
    return ax
