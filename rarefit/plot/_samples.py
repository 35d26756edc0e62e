"""Pictures of sampled paths and draws."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rarefit import _validation
from rarefit._validation import Array, shown
from rarefit.results import WeightedPaths
from ._drawing import _axes, _legend

_MAX_DRAWN = 2000  # points on a line


def paths(
    sample: Any, *, coordinate: int = 0, cumulative: bool = False, most: int = 30, ax: Any = None
) -> Any:
    """Plot sampled paths, picked in proportion to their weights.

    The paths of a `JumpProcess` are plotted against the time, and all others against the step.

    Parameters
    ----------
    sample : WeightedPaths, ndarray or list of ndarray
        What an estimator's `sample` returns.
    coordinate : int, default=0
        The coordinate to plot, if a state is a vector.
    cumulative : bool, default=False
        Whether to plot running sums, as suits the steps of a `SumTail`.
    most : int, default=30
        The most paths to plot, up to 10,000.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    Random walks that end above 50 climb steadily:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> ax = rf.plot.paths(walk.sample(1000), cumulative=True, most=10)
    >>> len(ax.lines), ax.get_ylabel()
    (10, 'sum')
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


def trace(draws: Any, *, coordinate: int = 0, ax: Any = None) -> Any:
    """Plot a sampler's draws in order, with a line for each chain.

    Chains that have mixed overlap, and show no trend. Up to 16 are plotted.

    Parameters
    ----------
    draws : array-like or ReScaLE
        What a sampler's `sample` returns, of shape (n_draws,), (n_draws, dim) or (n_chains,
        n_draws, dim). For a `ReScaLE`, its last draws are taken.
    coordinate : int, default=0
        The coordinate to plot.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import rarefit as rf
    >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
    >>> ax = rf.plot.trace(rf.ReScaLE(target, random_state=0).fit().sample(1000, n_chains=4))
    >>> len(ax.lines)
    4
    """
    chains, ax = _chains(draws, coordinate), _axes(ax)
    steps = np.unique(np.linspace(0, chains.shape[1] - 1, _MAX_DRAWN).astype(int))
    ax.plot(steps, chains[:16, steps].T, linewidth=0.6, alpha=0.7)
    ax.set(xlabel="draw", ylabel=f"coordinate {coordinate}")
    return ax


def density(draws: Any, *, coordinate: int = 0, reference: Any = None, ax: Any = None) -> Any:
    """Plot a histogram of a sampler's draws, scaled as a density.

    The far draws of a heavy tail count in the scale, but are not shown.

    Parameters
    ----------
    draws : array-like or ReScaLE
        What a sampler's `sample` returns, of shape (n_draws,), (n_draws, dim) or (n_chains,
        n_draws, dim). For a `ReScaLE`, its last draws are taken.
    coordinate : int, default=0
        The coordinate to plot.
    reference : callable, optional
        A density to plot over the histogram, as a function of one number.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> target = rf.Density(lambda x: -np.tanh(x), lambda x: -np.cosh(x) ** -2, bound=0.5)
    >>> draws = rf.ReScaLE(target, random_state=0).fit().sample(1000)
    >>> ax = rf.plot.density(draws, reference=stats.hypsecant.pdf)
    >>> ax.get_ylabel()
    'density'
    """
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
