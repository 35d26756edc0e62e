"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need Matplotlib, which the ``plot`` extra installs.
"""

from ._estimates import convergence, levels, tail_curve, tuning
from ._learned import committor, rate_function, relative_error_curve
from ._samples import density, paths, trace

__all__ = [
    "committor",
    "convergence",
    "density",
    "levels",
    "paths",
    "rate_function",
    "relative_error_curve",
    "tail_curve",
    "trace",
    "tuning",
]
