"""Waiting times and ruin as geometric sums, by the formula of Pollaczek and Khinchine."""

from typing import Any

from scipy import stats

from rarefit import _validation
from rarefit._laws.adapters import Marginal, is_law
from rarefit._laws.integrated import integrated_tail
from rarefit.events import SumTail

_LEAST_SLACK = 1e-5  # of the load below 1; with less, a sum too often has over a million steps


def mg1_waiting_time(rate: float, service: Any, *, above: float) -> tuple[Any, SumTail]:
    """The model and the event for a stationary M/G/1 customer waiting longer than `above`.

    Customers arrive as a Poisson process at `rate`, and one server takes them in order of arrival.
    `service` is the SciPy distribution of a service time. The wait ends when service begins.
    """
    rate = _validation.real("rate", rate, positive=True)
    model, mean = _integrated("service", service)
    if (load := rate * mean) > 1 - _LEAST_SLACK:
        raise ValueError(
            f"The load, rate x the mean service time, is {load:.6g}; it must be below"
            f" {1 - _LEAST_SLACK}. From 1 the queue grows without end. Lower the rate."
        )
    return model, _geometric_sum(load, "above", above)


def cramer_lundberg_ruin(
    rate: float, claims: Any, *, premium: float, capital: float
) -> tuple[Any, SumTail]:
    """The model and the event for an insurer's reserve ever falling below 0.

    The reserve starts at `capital` and earns `premium` in a unit of time. Claims arrive as a
    Poisson process at `rate`, and `claims` is the SciPy distribution of their size.
    """
    rate = _validation.real("rate", rate, positive=True)
    premium = _validation.real("premium", premium, positive=True)
    model, mean = _integrated("claims", claims)
    if (load := rate * mean / premium) > 1 - _LEAST_SLACK:
        raise ValueError(
            f"premium must exceed rate x the mean claim, {rate * mean:.6g}, by at least"
            f" {_LEAST_SLACK:g} of it; got {premium:g}. With no margin, ruin is certain."
        )
    return model, _geometric_sum(load, "capital", capital)


def _integrated(name: str, law: Any) -> tuple[Any, float]:
    if not is_law(law):
        raise TypeError(
            f"{name} must be a SciPy distribution, such as stats.lomax(2.5); got"
            f" {_validation.shown(law)}."
        )
    return integrated_tail(Marginal(name, law))


def _geometric_sum(load: float, name: str, threshold: Any) -> SumTail:
    if load < 1e-12:
        raise ValueError(
            f"rate gives a load of {load:.3g}, below the least, 1e-12. Check its unit."
        )
    return SumTail(stats.geom(1 - load, loc=-1), above=_validation.real(name, threshold))
