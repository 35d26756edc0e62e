"""Markov chains given by a transition matrix."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from rarefit import _core, _validation
from rarefit._compile.finite import FiniteSpace
from rarefit._compile.named_states import as_number
from rarefit._compile.space import Space
from rarefit._finite.linear import narrowed
from rarefit._validation import shown
from .chains import Chain


class FiniteChain(Chain):
    """A Markov chain on the states 0, 1, ..., n - 1, given by its transition matrix.

    `rarefit.estimate` solves such a chain's equations, and returns the exact answer if the size
    allows. The named estimators simulate it, and can draw its paths.

    A state is its row's position. Levels compare that position, unless the event has an `of`.
    Functions of the state (`of`, `before`, `importance`, `recurrency`) receive it as an integer.
    Each may be given instead as an array with a value for each state, or as a pandas Series, which
    is matched by label. A predicate may be a set of states.

    Parameters
    ----------
    transition : array-like, DataFrame or sparse matrix of shape (n, n)
        ``transition[i, j]`` is the probability of a move from i to j. Each row sums to 1. A frame's
        columns are put in the order of its rows, by their labels.
    x0 : int or label, default=0
        The start. A number is always a position.

    See Also
    --------
    JumpProcess.from_generator : A matrix of rates, in continuous time.

    Examples
    --------
    A machine is sound, worn or down. The share of time that it is down:

    >>> import rarefit as rf
    >>> machine = rf.FiniteChain([[0.999, 0.001, 0], [0.5, 0.499, 0.001], [0, 0.5, 0.5]])
    >>> result = rf.estimate(machine, rf.StationaryTail({2}), random_state=0)
    >>> print(f"{result:.4e}", result.rel_error)
    3.9920e-06 0.0
    >>> print(f"{0.002**2 / (1 + 0.002 + 0.002**2):.4e}")  # by detailed balance
    3.9920e-06
    """

    _default_observable = "the state's position"

    def __init__(self, transition: Any, x0: Hashable = 0) -> None:
        self.transition = transition
        self.x0 = x0

    def _bind(self, functions: Iterable[object]) -> tuple[Space, _core.Chain]:
        given, labels, cautions = unlabelled(self.transition, "transition")
        space = FiniteSpace(matrix := _stochastic(given), self.x0, labels)
        space.cautions += cautions
        step = _core.finite_step(matrix.indptr, matrix.indices, matrix.data)
        return space, space.chain(step, "uniform", 1)


def unlabelled(transition: Any, name: str) -> tuple[Any, Any, list[str]]:
    """The matrix, a frame's labels if they are not just its positions, and any cautions."""
    if not hasattr(transition, "columns") or not hasattr(transition, "index"):
        return transition, None, []
    rows, columns = transition.index, transition.columns
    positions, cautions = list(range(len(rows))), []
    if len(rows) != len(columns):
        return transition, None, []
    # A table that was read from text has strings for its columns, whatever its rows have.
    spelled, across = ([str(label).strip() for label in axis] for axis in (rows, columns))
    if rows.is_unique and set(rows) == set(columns):
        transition = transition.iloc[:, columns.get_indexer(rows)]
    elif len(set(spelled)) == len(rows) and set(spelled) == set(across):
        transition = transition.iloc[:, np.argsort(across)[np.argsort(np.argsort(spelled))]]
    elif list(rows) == positions:
        rows = columns
    elif list(columns) != positions and spelled != across:
        cautions.append(
            f"The rows of {name} are labelled {shown(list(rows))}, and its columns"
            f" {shown(list(columns))}. They were matched by position, and not by label. Give both"
            f" the same labels, or pass {name}.to_numpy()."
        )
    labels = None if list(rows) == positions else rows
    if any(as_number(label) not in (None, place) for place, label in enumerate(rows)):
        cautions.append(
            f"The states of {name} are labelled {shown(list(rows))}, but x0, levels and"
            " functions of the state go by position, from 0, and not by label. If you mean labels,"
            " give frame.to_numpy() and x0=frame.index.get_loc(label), with its columns"
            " in the rows' order, and of=frame.index to the event. For positions, pass"
            " frame.to_numpy() alone."
        )
    return transition, labels, cautions


def _stochastic(transition: Any) -> Any:
    """Compressed rows that sum to 1 and hold no zeros."""
    given = (
        transition if sparse.issparse(transition) else _validation.floats("transition", transition)
    )
    if given.ndim != 2 or not 0 < given.shape[0] == given.shape[1]:
        raise ValueError(
            f"transition must be a square matrix, with a row and a column for each state; got shape"
            f" {given.shape}."
        )
    matrix = narrowed(sparse.csr_array(given, copy=True))
    matrix.data = _validation.floats("transition", matrix.data)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    sums = matrix.sum(axis=1)
    if (matrix.data < 0).any():
        if (np.abs(sums) <= 1e-6 * np.abs(matrix.diagonal())).all():
            raise ValueError(
                "transition has negative entries, and its rows sum to 0, so these are the rates Q"
                " of a process in continuous time. Give JumpProcess.from_generator(Q); or for its"
                " state every dt, FiniteChain(scipy.linalg.expm(Q * dt))."
            )
        raise ValueError(
            f"transition must not be negative; it holds {matrix.data.min():g}. If that is rounding,"
            " clip it at 0."
        )
    row = int(np.abs(sums - 1).argmax())
    if abs(sums[row] - 1) > 1e-6:
        hint = "Divide each row by its sum; a state that is never left moves to itself."
        hint = "Its columns do: transpose it." if np.allclose(matrix.sum(axis=0), 1) else hint
        raise ValueError(
            f"Each row of transition must sum to 1; row {row} sums to {sums[row]:.9g}. {hint}"
        )
    matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
    return matrix
