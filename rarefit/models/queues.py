"""Waiting times and ruin as geometric sums, by the formula of Pollaczek and Khinchine."""

from typing import Any

from scipy import stats

from rarefit import _validation
from rarefit._laws.adapters import Marginal, is_law
from rarefit._laws.integrated import integrated_tail
from rarefit.events import SumTail

_LEAST_SLACK = 1e-5  # of the load below 1; with less, a sum too often has over a million steps


def mg1_waiting_time(rate: float, service: Any, *, above: float) -> tuple[Any, SumTail]:
    """Return the model and the event for a long wait in an M/G/1 queue.

    Customers arrive as a Poisson process, and one server takes them in order of arrival. The queue
    is in its stationary state, and a wait ends when service begins. By the formula of Pollaczek and
    Khinchine, the wait is a sum of a geometric number of independent steps.

    Parameters
    ----------
    rate : float
        The rate of arrivals. The load, ``rate * service.mean()``, must lie between 1e-12 and
        0.99999.
    service : SciPy distribution
        The law of a service time. It must not be negative, and must have a finite mean.
    above : float
        The wait that is to be exceeded.

    Returns
    -------
    model : SciPy distribution
        The law of a step, with density ``service.sf(x) / service.mean()``.
    event : SumTail
        That the sum of the steps exceeds `above`.

    Raises
    ------
    ValueError
        If the load is out of range.

    See Also
    --------
    rarefit.cramer_lundberg_ruin : The same sum, for an insurer's ruin.
    ConditionalMC : The estimator for service times with a heavy tail.

    Examples
    --------
    With exponential service times the answer is known:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> model, event = rf.mg1_waiting_time(0.5, stats.expon(), above=20)
    >>> result = rf.estimate(model, event, rtol=0.01, random_state=0)
    >>> print(f"{result:.0e}, exactly {0.5 * np.exp(-0.5 * 20):.2e}")
    2e-05, exactly 2.27e-05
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
    """Return the model and the event for an insurer's reserve ever falling below 0.

    The reserve earns premiums at a steady rate, and pays claims that arrive as a Poisson process.
    By the formula of Pollaczek and Khinchine, its deepest fall is a sum of a geometric number of
    independent steps.

    Parameters
    ----------
    rate : float
        The rate at which claims arrive. The load, ``rate * claims.mean() / premium``, must lie
        between 1e-12 and 0.99999.
    claims : SciPy distribution
        The law of the size of a claim. It must not be negative, and must have a finite mean.
    premium : float
        What the reserve earns in a unit of time.
    capital : float
        The reserve at the start.

    Returns
    -------
    model : SciPy distribution
        The law of a step, with density ``claims.sf(x) / claims.mean()``.
    event : SumTail
        That the sum of the steps exceeds `capital`.

    Raises
    ------
    ValueError
        If the load is out of range.

    See Also
    --------
    rarefit.mg1_waiting_time : The same sum, for a queue.
    ConditionalMC : The estimator for claims with a heavy tail.
    Hitting : For ruin within a time limit, of a `MarkovChain`.

    Examples
    --------
    With exponential claims the answer is known:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> model, event = rf.cramer_lundberg_ruin(1, stats.expon(), premium=2, capital=34)
    >>> result = rf.estimate(model, event, rtol=0.01, random_state=0)
    >>> print(f"{result:.0e}, exactly {0.5 * np.exp(-0.5 * 34):.2e}")
    2e-08, exactly 2.07e-08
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
