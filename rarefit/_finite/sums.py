"""The law of a sum along a path, where its terms lie on a lattice."""

import numpy as np

from rarefit import _core
from rarefit._lattice import lattice_span
from rarefit._validation import Array
from .linear import MAX_ENTRIES, Effort, Matrix, core, within


def sum_law(
    matrix: Matrix, start: int, terms: Array, steps: int, effort: Effort
) -> tuple[Array, Array] | None:
    """The values of the sum over the start and so many steps on, and the logs of their masses."""
    near = within(matrix, start, steps)
    if not np.isfinite(values := terms[near]).all():
        return None
    least = values[np.abs(values).argmin()]
    span = lattice_span(values, MAX_ENTRIES, exactly=True) if np.ptp(values) else 1.0
    if not span:
        return None
    rungs = np.round((np.where(near, terms, least) - least) / span).astype(np.int64)
    limits = effort.products, MAX_ENTRIES / 2, effort.token
    if (found := _core.sum_law(core(matrix), start, rungs, steps, *limits)) is None:
        return None
    lowest, log_masses = found
    taken = np.flatnonzero(log_masses > -np.inf)
    return terms[start] + steps * least + span * (lowest + taken), log_masses[taken]
