"""The stationary law of an irreducible chain, and the classes of one that is not."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from rarefit._validation import Array
from .linear import Effort, Factors, Mask, Matrix, among, enclosed, log_sum, logs, narrowed, recur


def reachable(matrix: Matrix, start: int) -> NDArray[np.intp]:
    return np.sort(csgraph.breadth_first_order(narrowed(matrix), start, return_predecessors=False))


def closed_classes(matrix: Matrix, start: int) -> list[Mask]:
    """One, or else two, of the sets in which a path from the start can be caught for ever."""
    _, labels = csgraph.connected_components(matrix, connection="strong")
    sources, targets = matrix.nonzero()
    leaky = labels[sources[labels[sources] != labels[targets]]]
    return [labels == k for k in np.setdiff1d(labels[reachable(matrix, start)], leaky)[:2]]


def log_law(matrix: Matrix, effort: Effort) -> Array | None:
    """From the visits to each state between two to the first."""
    others = np.arange(matrix.shape[0]) > 0
    if (factors := Factors.of(*among(matrix, others), effort)) is None:
        return None
    visits = np.append(0, factors.solve(logs(matrix[[0]].toarray()[0, 1:]), transposed=True))
    return np.asarray(visits - log_sum(visits))


def log_share(matrix: Matrix, tail: Mask | Array, effort: Effort) -> float | None:
    """Or the mean of any values from 0 up."""
    for part in (effort.share(1 / 30), effort):
        if (law := log_law(matrix, part)) is not None:
            return log_sum(law + logs(tail))
        if (found := _iterated(matrix, tail, part)) is not None:
            return found
    return None


def _iterated(matrix: Matrix, tail: Mask | Array, effort: Effort) -> float | None:
    """The share is a mean over the states of the chance of being in the tail so many steps on."""
    lazy, later = (matrix + sparse.eye_array(len(tail), format="csr")) / 2, logs(tail)

    def bounds_after(gap: int) -> tuple[float, float]:
        nonlocal later
        later = recur(lazy, -np.inf, later, [gap], effort)[0]
        return float(later.min()), float(later.max())

    return enclosed(bounds_after, effort.sweeps(lazy))
