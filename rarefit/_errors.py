"""The exceptions and the warnings that rarefit raises."""

import sys
import warnings
from typing import Any, TypeVar

from sklearn.exceptions import ConvergenceWarning

Answer = TypeVar("Answer", bound=Any)


class ModelError(ValueError):
    """The model failed, or cannot serve the event.

    A function of the model raised, returned NaN or stepped to an infinite state; or its paths never
    stop; or the pilot ran out of time before it had any tuning. The message says which, and shows
    the state where there is one. It is a kind of `ValueError`.

    Examples
    --------
    This step takes the root of a state that soon becomes negative:

    >>> import math
    >>> import rarefit as rf
    >>> chain = rf.MarkovChain(lambda x, z: math.sqrt(x) + z, x0=1.0)
    >>> try:
    ...     rf.estimate(chain, rf.Hitting(10, horizon=100), random_state=0)
    ... except rf.ModelError as error:
    ...     print("ValueError" in str(error))
    True
    """


class NoGain(Exception):
    """A method could serve, but no better than plain Monte Carlo. Its text is the reason."""

    equilibrium: object = None  # that its pilot found, which need not be looked for again


class OutOfTime(ModelError):
    """A pilot met max_fit_time before it had any plan."""


class PerformanceWarning(UserWarning):
    """The run will be right, but slower than it could be.

    A function could not be compiled, and runs through Python; or the work could not be sent to
    other processes. The message gives the cause.

    See Also
    --------
    rarefit.vectorized : A quicker way to run a function that cannot be compiled.

    Examples
    --------
    A function with a ``try`` is not compiled. Here a filter turns the warning into an error:

    >>> import warnings
    >>> import rarefit as rf
    >>> def step(x, z):
    ...     try:
    ...         return 1 / x + z
    ...     except ZeroDivisionError:
    ...         return z
    >>> plain = rf.MonteCarlo(rf.MarkovChain(step, 1.0), rf.Hitting(3, horizon=5), random_state=0)
    >>> with warnings.catch_warnings(action="error", category=rf.PerformanceWarning):
    ...     try:
    ...         plain.fit()
    ...     except rf.PerformanceWarning as warning:
    ...         print(str(warning).split(" (")[0])
    rarefit could not compile step
    """


class AssumptionWarning(UserWarning):
    """The problem is ill suited to the method, or an input can be read in two ways.

    The first kind comes from the pilot, when the problem or your tuning breaks an assumption that
    makes the method efficient. The second names both readings, and says which was taken.

    Examples
    --------
    The `horizon` of an event counts steps. For an `SDE`, ``10.0`` looks like a time:

    >>> import warnings
    >>> import rarefit as rf
    >>> model, event = rf.SDE(lambda x: -x, 1.0, x0=0.0, dt=0.1), rf.Hitting(1, horizon=10.0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     estimator = rf.MonteCarlo(model, event, random_state=0).fit()
    >>> [warning.category.__name__ for warning in caught]
    ['AssumptionWarning']
    """


class CheckpointError(ValueError):
    """A checkpoint cannot be used: it is damaged, too new, or of another problem.

    The file is left untouched. Give another path, or delete the file to start afresh. It is a kind
    of `ValueError`.

    Examples
    --------
    >>> import tempfile
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     options = {"checkpoint": f"{folder}/run.json", "random_state": 0}
    ...     first = rf.estimate(stats.norm(), rf.SumTail(100, above=50), **options)
    ...     try:
    ...         rf.estimate(stats.norm(), rf.SumTail(100, above=60), **options)
    ...     except rf.CheckpointError:
    ...         print("The file is of another event.")
    The file is of another event.
    """


def warn(message: str, category: type[Warning]) -> None:
    """At the user's line, however deep in rarefit the call is."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "rarefit":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def announced(answer: Answer) -> Answer:
    """With a warning if it has not converged."""
    if not answer.converged:
        warn(" ".join(answer.warnings[:4]), ConvergenceWarning)
    return answer
