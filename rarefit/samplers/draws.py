"""Draws from parallel chains: the burn-in, the time limit, the diagnostics, and ArviZ's format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rarefit._errors import ModelError, warn
from rarefit._stats.mixing import MAX_R_HAT, effective_size, r_hat
from rarefit._validation import Array
from rarefit.engine.executors.chains import Chains

MAX_CHAINS = 256
_FORECAST_AFTER = 2.0  # seconds
_MARGIN = 1.5  # by which a forecast must pass the limit
_INDEPENDENT = 0.9  # an effective share of the draws that cannot be told from all of them


@dataclass
class Schedule:
    """`burn_in` draws are dropped and `count` kept, with `gap` steps before each."""

    burn_in: int
    count: int
    gap: int
    if_slow: str  # the cause, and the remedy
    # From the points: the factor on each mean's variance that is due to lags too long to show.
    feedback: Callable[[Array], Array] | None = None
    alarms: Callable[[Array], list[str]] = lambda points: []
    _warned: bool = False

    @property
    def steps(self) -> int:
        return (self.burn_in + self.count) * self.gap

    def warm(self, chains: Chains) -> Array:
        """The burn-in. If it cannot end in time, this soon says so."""
        watch = partial(self._forecast, chains, 0)
        return chains.advance(self.burn_in, self.gap, "burning in", watch)

    def draw(self, chains: Chains) -> Array:
        return chains.advance(
            self.count, self.gap, "", partial(self._forecast, chains, self.burn_in)
        )

    def _forecast(self, chains: Chains, before: int, done: float) -> None:
        if chains.elapsed < _FORECAST_AFTER:
            return
        each = chains.elapsed / (before + done + 1)
        total, limit = each * (self.burn_in + self.count), chains.max_time
        finding = f"The draws would take about {total:,.0f} s, and max_time is {limit:g} s"
        if each * self.burn_in > _MARGIN * limit:
            raise ModelError(f"{finding}: not even the burn-in would end. {self._remedy()}")
        if total > _MARGIN * limit and not self._warned:
            self._warned = True
            message = f"{finding}, so there will be fewer. {self._remedy()}"
            warn(message, ConvergenceWarning)

    def _remedy(self) -> str:
        return f"{self.if_slow}. Or raise max_time, or ask for fewer draws."

    def require_draws(self, chains: Chains, points: Array) -> None:
        if not points.size:
            raise ModelError(
                f"No draw was made in max_time={chains.max_time:g} s. {self._remedy()}"
            )

    def diagnosed(self, chains: Chains, points: Array, draws: Array) -> tuple[Array, Array]:
        """R-hat and the effective sizes of the draws at these points, with a warning if poor."""
        columns = np.moveaxis(draws, 2, 0)
        apart = np.array([r_hat(column) for column in columns])
        sizes = np.array([effective_size(column) if np.ptp(column) else 1.0 for column in columns])
        if self.feedback:
            # It acts on the whole path, whose autocorrelation time is less than that of the draws.
            shares = (sizes / columns[0].size).clip(max=_INDEPENDENT)
            times = (self.feedback(points) - 1) / np.arctanh(shares)
            sizes = np.maximum(1 / (1 / sizes + times / columns[0].size), 1)
        alarms = self.alarms(points)
        if chains.out_of_time:
            alarms.append(
                f"max_time={chains.max_time:g} s allowed only {draws.shape[1]:,} draws a chain."
            )
        if apart.max() > MAX_R_HAT or sizes.min() < min(100, self.count * len(draws) / 8):
            alarms.append(
                f"The chains have not mixed: R-hat is {apart.max():.3g}, and the effective size"
                f" {sizes.min():.0f}. Draw more."
            )
        if alarms:
            warn(" ".join(alarms), ConvergenceWarning)
        return apart, sizes


def to_arviz(draws: Array, names: Sequence[str] | None) -> Any:
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install 'rarefit[arviz]'.") from None
    posterior = {"x": draws}
    labels = {"dims": {"x": ["x_dim_0"]}, "coords": {"x_dim_0": list(names)}} if names else {}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior, **labels)
    return arviz.from_dict({"posterior": posterior}, **labels)
