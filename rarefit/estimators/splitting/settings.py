"""The user's choices for splitting, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _validation
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array, is_auto, shown

MAX_LEVELS = 10_000
SCHEMES = ("windows", "effort", "fixed")

# c solves exp(1 / c) = 2c / (2c - 1). Splitting is cheapest with c |log p| levels, each passed with
# this probability (Bisewski, Crommelin and Mandjes 2019).
_C = 0.6275
BEST_PASS = (2 * _C - 1) / (2 * _C)


@dataclass(frozen=True)
class Settings:
    levels: Array | int | None  # None: auto, as below
    splits: Array | None  # one number for all levels, or one for each
    schemes: tuple[str, ...]
    guide: bool | None
    free: bool  # whether the number of copies is left to the pilot
    own_importance: bool  # whether the user has said what paths are to climb

    @classmethod
    def checked(
        cls,
        levels: Any,
        splits: Any,
        importance: Any,
        scheme: Any,
        guide: Any,
        problem: FirstPassage,
    ) -> Settings:
        scheme = _validation.option("scheme", scheme, ("auto", *SCHEMES))
        levels = _levels(levels, problem)
        splits = _splits(splits, levels, problem.stationary)
        schemes = SCHEMES if scheme == "auto" else (scheme,)
        free = splits is None and "windows" in schemes
        own = not (importance is None or is_auto(importance)) or isinstance(levels, np.ndarray)
        return cls(levels, splits, schemes, _guide(guide, free, problem), free, own)

    @property
    def pass_rate(self) -> float:
        """The one at which levels are placed: it keeps the population steady."""
        if self.splits is not None and self.splits.ndim == 0 and self.splits > 1:
            return float(np.clip(1 / self.splits, 0.02, 0.5))
        return BEST_PASS


def _guide(guide: Any, free: bool, problem: FirstPassage) -> bool | None:
    """`free`: whether the user has left the number of copies to the pilot."""
    possible = problem.space.noise == "rng" or problem.space.noise_dim > 0
    if is_auto(guide):
        return None if free and possible else False
    if guide is not None and not isinstance(guide, bool | np.bool_):
        raise ValueError(f"guide must be 'auto', True or False; got {shown(guide)}.")
    if guide and not possible:
        raise ValueError("guide=True needs a model with some noise to twist. Leave it 'auto'.")
    if guide and not free:
        raise ValueError("guide=True chooses its own copies: leave splits and scheme 'auto'.")
    return bool(guide)


def _levels(levels: Any, problem: FirstPassage) -> Array | int | None:
    if is_auto(levels):
        return None
    if isinstance(values := _validation.count_or_values("levels", levels, MAX_LEVELS), int):
        return values
    scores = (sign := problem.score_sign) * values
    if values.ndim > 1 or len(values) > MAX_LEVELS or (np.diff(scores) <= 0).any():
        raise ValueError(
            f"levels must be a flat, strictly {'increasing' if sign > 0 else 'decreasing'} sequence"
            f" of at most {MAX_LEVELS:,} numbers; got {shown(values)}."
        )
    if problem.importance is not None:
        return scores
    if (scores > problem.level + abs(problem.target - problem.level)).any():
        raise ValueError(
            f"levels must not {'exceed' if sign > 0 else 'be below'} the event's level"
            f" ({sign * problem.level:g}); got {values[-1]:g}. Leave out those beyond it."
        )
    return np.unique(scores.clip(max=problem.target))


def _splits(splits: Any, levels: Array | int | None, dwells: bool) -> Array | None:
    if is_auto(splits):
        return None
    values = _validation.floats("splits", splits)
    if values.ndim > 1 or (values < 1).any():
        raise ValueError(
            f"splits must be 'auto', or one or several numbers of at least 1; got {shown(values)}."
        )
    if values.ndim == 1:
        if levels is None:
            raise ValueError("splits may be a sequence only when levels is given too.")
        count = levels if isinstance(levels, int) else len(levels)
        if len(values) not in (count, count + dwells):
            extra = ", and may have one more for the tail itself" if dwells else ""
            raise ValueError(
                f"splits needs one entry for each of the {count} levels{extra}; got {len(values)}."
            )
    return values
