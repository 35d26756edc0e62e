"""What the index of a recorded series says: the order of its rows, and where steps are missing."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit._validation import Array

_AS_GIVEN = "If the rows are consecutive steps as they stand, pass series.to_numpy()."
_LIKE_A_DATE = re.compile(r"\s*(\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}(?!\d)|\d{4}-\d\d$)")
_HAS_A_YEAR = re.compile(r"(?<!\d)(1[6-9]|20)\d\d")
_DAY = np.timedelta64(1, "D")


def by_index(series: Array, index: Any) -> tuple[Array, list[str]]:
    """In the order of its dates, with a row of NaN for each run of absent ones; and cautions."""
    if len(series) < 3 or index is None or not hasattr(index, "nlevels"):
        return series, []
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    dated = [dates for dates in map(_as_dates, levels) if dates is not None]
    if len(dated) != 1:
        return series, _undated(levels[0]) if len(levels) == 1 else _in_parts(levels)
    dates, cautions = dated[0], []
    if dates.hasnans or not dates.is_unique:
        return series, [
            "The series has repeated or blank dates, so its rows were read as consecutive steps,"
            " in the order given. If each date is one step, keep one row for it, as with"
            " series.groupby(level=-1).mean(); if they are local times, use tz_localize."
            f" {_AS_GIVEN}"
        ]
    if not dates.is_monotonic_increasing:
        order = dates.argsort()
        series, dates = series[order], dates[order]
        cautions.append(
            f"The series' dates were out of order, and were sorted, as by sort_index(). {_AS_GIVEN}"
        )
    readings = {name: _in_steps(spacing) for name, spacing in _spacings(dates).items()}
    calendar, steps = min(readings.items(), key=lambda pair: (np.abs(pair[1] - 1) > 0.4).sum())
    if calendar == "weekdays":
        cautions.append(
            "The series has only weekdays, so each Monday was read as the step after Friday. If"
            " that is meant, pass series.asfreq('B'); if weekends are gaps, series.asfreq('D')."
        )
    uneven = (np.abs(steps - steps.round()) > 0.3)[steps < 5].mean() > 0.1
    if uneven or steps.min() < 0.5:
        cautions.append(
            "The series' dates are not evenly spaced, and each row was read as one step. If a step"
            f" is a length of time, resample it, as with series.resample('D').mean(). {_AS_GIVEN}"
        )
    holes = np.flatnonzero((steps > 1.5) & ~uneven) + 1
    if len(holes):
        cautions.append(
            f"About {(steps[holes - 1].round() - 1).sum():,.0f} dates are absent from the series,"
            f" the first after {dates[holes[0] - 1]}. They were read as gaps, as NaN is."
            f" {_AS_GIVEN}"
        )
    return np.insert(series, holes, np.nan, axis=0), cautions


def _as_dates(index: Any) -> Any:
    """As a DatetimeIndex, TimedeltaIndex or PeriodIndex; None if it holds none of these."""
    import pandas as pd

    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(list(index))
    kind = index.inferred_type
    with suppress(TypeError, ValueError):
        if kind == "period":
            return pd.PeriodIndex(index)
        if index.dtype.kind == "m" or kind.startswith("timedelta"):
            return pd.TimedeltaIndex(index)
        if index.dtype.kind == "M":
            return pd.DatetimeIndex(index)
        if kind.startswith("date") or (kind == "string" and _LIKE_A_DATE.match(str(index[0]))):
            return pd.to_datetime(index, utc=True, format="ISO8601").tz_localize(None)
    return None


def _spacings(dates: Any) -> dict[str, NDArray[Any]]:
    """The times between rows, by each calendar that they may keep."""
    import pandas as pd

    if isinstance(dates, pd.PeriodIndex):
        if dates.freqstr != "D":
            return {"own": np.diff(dates.asi8)}
        dates = pd.DatetimeIndex(dates.asi8.astype("M8[D]"))
    if dates.freq is not None:
        return {"own": np.ones(len(dates) - 1)}
    spacings = {"elapsed": (dates[1:] - dates[:-1]).to_numpy() / _DAY}
    if isinstance(dates, pd.DatetimeIndex):
        local = dates.tz_localize(None).to_numpy()
        spacings["wall clock"] = np.diff(local) / _DAY
        days = local.astype("M8[D]")
        if np.diff(days).min() == _DAY and np.is_busday(days).all():
            spacings["weekdays"] = np.busday_count(days[:-1], days[1:])
    return {name: spacing for name, spacing in spacings.items() if spacing.min() > 0}


def _in_steps(spacing: NDArray[Any]) -> Array:
    """A step is the shortest common spacing. It may vary a little, as months do."""
    return np.asarray(spacing / np.median(spacing[spacing < 1.5 * np.quantile(spacing, 0.02)]))


def _in_parts(levels: list[Any]) -> list[str]:
    """Numbers such as (day, hour). The last must count up by one step, or start again."""
    if any(level.dtype.kind not in "iu" for level in levels):
        return []
    last = levels[-1].to_numpy(dtype=float, na_value=np.nan)
    spacing = np.diff(last)
    if len(set(spacing[spacing > 0])) <= 1 and (last[1:][spacing <= 0] == last.min()).all():
        return []
    return [
        "The numbers in the series' index have holes, and its rows were read as consecutive steps."
        " If they are parts of a time, make dates of them with pandas.to_datetime, so that gaps"
        f" are noticed. {_AS_GIVEN}"
    ]


def _undated(index: Any) -> list[str]:
    """Numbers may be times, or only names; so may text that does not say which part is the day."""
    first = str(index[0])
    if index.inferred_type == "string" and (_LIKE_A_DATE.match(first) or _HAS_A_YEAR.search(first)):
        return [
            "The series' index is text, so its rows were read as consecutive steps. If it holds"
            f" dates, convert it with pandas.to_datetime, so that gaps are noticed. {_AS_GIVEN}"
        ]
    if index.dtype.kind not in "iuf":
        return []
    spacing = np.diff(index.to_numpy(dtype=float, na_value=np.nan))
    if 0 < spacing.min() <= spacing.max() < 1.5 * spacing.min():
        return []
    return [
        "The numbers in the series' index have holes or are out of order, and its rows were read"
        " as consecutive steps. If they count steps, mark the gaps with"
        f" series.reindex(range(series.index.min(), series.index.max() + 1)). {_AS_GIVEN}"
    ]
