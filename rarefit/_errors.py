"""The exceptions and the warnings that rarefit raises."""

import warnings
from typing import Any, TypeVar

from sklearn.exceptions import ConvergenceWarning

Answer = TypeVar("Answer", bound=Any)


class ModelError(ValueError):
    """The model failed, or cannot serve the event: it raised, returned NaN, or never stops."""


class NoGain(Exception):
    """A method could serve, but no better than plain Monte Carlo. Its text is the reason."""

    equilibrium: object = None  # that its pilot found, which need not be looked for again


class OutOfTime(ModelError):
    """A pilot met max_fit_time before it had any plan."""


class PerformanceWarning(UserWarning):
    """A function could not be compiled, and runs through Python."""


class AssumptionWarning(UserWarning):
    """The pilot found that the problem breaks an assumption that makes the method efficient."""


class CheckpointError(ValueError):
    """A checkpoint cannot be used: it is damaged, too new, or of another problem."""


def announced(answer: Answer, stacklevel: int = 3) -> Answer:
    """With a warning if it has not converged."""
    if not answer.converged:
        warnings.warn(" ".join(answer.warnings[:4]), ConvergenceWarning, stacklevel=stacklevel)
    return answer
