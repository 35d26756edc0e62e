"""Whether parallel chains have mixed. Values have shape (chains, draws)."""

import math

import numpy as np
from scipy import fft, special

from rarefit._validation import Array
from .agreement import exceeds

MAX_R_HAT = 1.05  # chains that are some forty autocorrelation times long stay below it
_ROUNDING = 1e-15  # as a share of the largest value


def _halves(values: Array) -> Array:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _scores(values: Array) -> Array:
    _, places, ties = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2  # as by SciPy's rankdata, whose sort is slower
    scores = special.ndtri((ranks - 0.375) / (values.size + 0.25))
    return np.asarray(scores[places].reshape(values.shape))


def split_r_hat(values: Array) -> float:
    """Of the values as they are (Gelman and Rubin)."""
    halves = _halves(values) / (np.abs(values).max() or 1)
    within, between = halves.var(axis=1, ddof=1).mean(), halves.mean(axis=1).var(ddof=1)
    return math.sqrt(max(1, 1 - 1 / halves.shape[1] + between / max(within, _ROUNDING**2)))


def r_hat(values: Array) -> float:
    """On ranks, for the location and for the spread (Vehtari and others)."""
    if values.shape[1] < 4:
        return math.inf
    return max(split_r_hat(_scores(view)) for view in (values, np.abs(values - np.median(values))))


def effective_size(values: Array) -> float:
    """On ranks, with the chains' disagreement counted, by Geyer's initial monotone sequence."""
    if values.shape[1] < 8:
        return float(len(values))
    halves = _halves(_scores(values))
    length, means = halves.shape[1], halves.mean(axis=1, keepdims=True)
    power = np.abs(fft.rfft(halves - means, 2 * length)) ** 2
    covariances = fft.irfft(power.mean(axis=0))[:length] / length
    total = covariances[0] + means.var(ddof=1)
    if not np.ptp(halves):
        return float(halves.size)
    correlations = 1 - (covariances[0] - covariances) / total
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    return float(halves.size / max(2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1, 1))


def drifts(earlier: Array, later: Array, slack: float = 0.0) -> bool:
    """Whether the chains' means moved together, by over `slack`, from one stretch to the next."""
    unit = np.abs([earlier, later]).max() or 1
    change = (later - earlier) / unit
    error = max(change.std(ddof=1) / math.sqrt(len(change)), _ROUNDING)
    return exceeds((abs(change.mean()) - slack / unit) / error, 1)


def unmixed(apart: float, drifting: bool, remedy: str = "") -> list[str]:
    """The failed diagnostic, if there is one, of chains with this R-hat."""
    finding = f"The chains have not mixed: they drift, or stay apart (R-hat {apart:.3g}). {remedy}"
    return [finding.rstrip()] if apart > MAX_R_HAT or drifting else []
