"""Markov processes in continuous time, given by their rates."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator

from rarefit import _core, _validation
from rarefit._compile.arguments import check_args, is_pandas
from rarefit._compile.jumps import LEFT, MAX_COORDINATES, MAX_JUMPS, GeneratorSpace, JumpSpace
from rarefit._compile.labels import in_order, same_set
from rarefit._compile.space import Bound
from rarefit._finite.linear import narrowed
from rarefit._validation import Array, shown
from .chains import Chain
from .finite import unlabelled
from .reactions import Reactions, reading


class JumpProcess(Chain):
    """The process that moves from x to ``x + jumps[j]`` at the rate ``rates(x, *args)[j]``.

    A state with no rate left is absorbing. An event's `within` is a time, as is the `n` of a
    `Survival` or a `SumTail`, which integrates over it. A `StationaryTail` is a share of time.

    Parameters
    ----------
    rates : callable
        Written for one state, like the step of a `MarkovChain`. It returns a rate for each jump.
    jumps : array-like of shape (jumps, coordinates)
        The change that each makes; one number each if `x0` is a number. At most 4,096. A frame is
        matched by label to a Series `x0`, and to a Series that `rates` returns.
    x0 : float or sequence of floats
        The start, with at most 1,024 coordinates.
    args : tuple, dict or Series
        Passed on to `rates`, a dict or a Series by name.

    Examples
    --------
    >>> queue = JumpProcess(lambda n: (0.5, 1.0 * (n > 0)), jumps=[1, -1], x0=0)
    """

    _continuous = True

    def __init__(
        self,
        rates: Callable[..., Any],
        jumps: ArrayLike | None,
        x0: ArrayLike | Hashable,
        *,
        args: tuple[Any, ...] | Mapping[str, Any] = (),
    ) -> None:
        self.rates = rates
        self.jumps: Any = jumps
        self.x0 = x0
        self.args = args

    @classmethod
    def from_reactions(
        cls, reactions: Mapping[str, Any] | Sequence[tuple[str, Any]], x0: Mapping[str, int]
    ) -> Self:
        """A network of reactions, by stochastic mass action.

        Parameters
        ----------
        reactions : dict, or list of pairs
            From a text such as ``"2 A + B -> C"`` or ``"0 -> A"`` to a constant, which is
            multiplied by the ways to pick the reactants: here A (A - 1) / 2 times B. Or to a
            function of the state, which gives the whole rate.
        x0 : dict
            The count of every species. A function gets the counts as an array in this order, and
            may also read them as ``x["A"]`` or ``x.A``. An event's `of` may be a species' name.

        Examples
        --------
        >>> cell = JumpProcess.from_reactions({"A -> B": 0.12, "B -> A": 1}, {"A": 100, "B": 0})
        """
        network, counts = Reactions.of(reactions, x0)
        return cls(network, network.stoichiometry()[1], counts)

    @classmethod
    def from_generator(cls, Q: Any, x0: Hashable = 0) -> Self:
        """The process on 0, 1, ..., n - 1 that moves from i to j at the rate ``Q[i, j]``.

        States and functions of them are given as for a `FiniteChain`.

        Parameters
        ----------
        Q : array-like, pandas DataFrame or scipy.sparse matrix of shape (n, n)
            Each row sums to 0; or else the whole diagonal is 0. A row has at most 4,096 rates.
        x0 : int or label
            The start. A number is always a position.

        Examples
        --------
        >>> part = JumpProcess.from_generator([[-1e-4, 1e-4], [0.5, -0.5]])
        """
        model = cls(Generator(Q), None, x0)
        model._bind(())
        return model

    @property
    def _default_observable(self) -> str:  # type: ignore[override]
        if isinstance(self.rates, Generator):
            return "the state's position"
        return self.rates.species[0] if isinstance(self.rates, Reactions) else "x[0]"

    @property
    def _has_species(self) -> bool:
        return not isinstance(self.rates, Generator)

    def _horizon(self, horizon: Any, within: Any) -> int | None:
        if horizon is not None and _validation.real("horizon", horizon) % 1:
            raise ValueError(f"horizon counts jumps; for a time, use within={horizon:g}.")
        return None if horizon is None else _validation.whole("horizon", horizon, 0)

    def _bind(self, functions: Iterable[object]) -> tuple[JumpSpace, _core.Chain]:
        if isinstance(self.rates, Generator):
            given, labels, cautions = unlabelled(self.rates.Q, "Q")
            finite = GeneratorSpace(_between_states(given), self.x0, labels)
            finite.cautions += cautions
            return finite, finite.with_rows()
        if isinstance(self.rates, Reactions):
            return self._bind_reactions(self.rates, functions)
        space = JumpSpace(self.x0, (self.rates, *functions))
        changes = self._changes(space)
        args = check_args(self.args)
        rates = space.bind("rates", self.rates, args, result=None, finite=False)
        if len(rates.shape) > 1 or len(rates.at_start) != len(changes):
            raise ValueError(
                f"rates must return one rate for each of the {len(changes)} jumps; at x0 it returns"
                f" {shown(rates.at_start.reshape(rates.shape))}."
            )
        if (
            is_pandas(self.jumps)
            and rates.labels is not None
            and same_set(self.jumps.index, rates.labels)
        ):
            changes = changes[self.jumps.index.get_indexer(rates.labels)]
        return space, space.with_jumps(rates.block, changes)

    def _bind_reactions(
        self, network: Reactions, functions: Iterable[object]
    ) -> tuple[JumpSpace, _core.Chain]:
        rates, texts = network.rates(), [repr(text[:200]) for text, _ in network.pairs()]
        space = _Counts(network.counts(self.x0), (*rates, *functions))
        space.species = network.species
        changes = self._changes(space)
        reactants, own = network.stoichiometry()
        if not np.array_equal(changes, own):
            raise ValueError("jumps are not those of the reactions. Call from_reactions again.")
        blocks = [
            space.observable(f"the rate of {text}", rate).block if callable(rate) else None
            for text, rate in zip(texts, rates, strict=True)
        ]
        constants = [0.0 if callable(rate) else rate for rate in rates]
        block = _core.mass_action(constants, reactants, blocks)
        return space, space.with_jumps(block, changes, texts)

    def _changes(self, space: JumpSpace) -> Array:
        dim = space.dim - 2
        changes = _validation.floats("jumps", in_order(self.jumps, space.labels))
        if changes.ndim < 2:
            changes = changes.reshape((-1, 1) if dim == 1 else (1, -1))
        if changes.shape[1:] != (dim,) or not changes.any():
            raise ValueError(
                f"jumps must have a row for each jump, with the change in each of the {dim}"
                f" coordinates of x0, and not all 0; got {shown(self.jumps)}."
            )
        if dim > MAX_COORDINATES or len(changes) > MAX_JUMPS:
            raise ValueError(
                f"A JumpProcess has at most {MAX_COORDINATES:,} coordinates and {MAX_JUMPS:,}"
                f" jumps; got {dim:,} and {len(changes):,}. Count like parts in one coordinate."
            )
        space.make_room(len(changes))
        return changes


class Generator(BaseEstimator):
    """The `rates` of a JumpProcess that was made from a matrix."""

    def __init__(self, Q: Any) -> None:
        self.Q = Q

    def __call__(self, x: int) -> Array:
        """To every state."""
        return np.asarray(_between_states(unlabelled(self.Q, "Q")[0])[[int(x)]].toarray()[0])


class _Counts(JumpSpace):
    """Its functions may read the species by name."""

    def observable(self, name: str, fn: Any, shape: tuple[int, ...] | None = ()) -> Bound:
        if callable(fn):
            fn = reading(fn, self.species, self.x0[:LEFT])
        return super().observable(name, fn, shape)


def _between_states(Q: Any) -> Any:
    """Compressed rows without the diagonal, or any zero."""
    given = Q if sparse.issparse(Q) else _validation.floats("Q", Q)
    if given.ndim != 2 or not 0 < given.shape[0] == given.shape[1]:
        raise ValueError(
            f"Q must be square, with a row and a column for each state; got shape {given.shape}."
        )
    matrix = sparse.csr_array(given, copy=True)
    matrix.data = _validation.floats("Q", matrix.data)
    matrix.sum_duplicates()
    diagonal = matrix.diagonal()
    rates = narrowed(sparse.triu(matrix, 1, "csr") + sparse.tril(matrix, -1, "csr"))
    rates.eliminate_zeros()
    if (rates.data < 0).any():
        i, j = (int(each[0]) for each in (rates < 0).nonzero())
        raise ValueError(
            f"Q[{i}, {j}] is {rates[i, j]:g}, but the rate from one state to another must not be"
            " negative. If that is rounding, clip it at 0."
        )
    totals = rates.sum(axis=1)
    wrong = np.abs(totals + diagonal) > 1e-6 * totals
    if diagonal.any() and wrong.any():
        row, hint = int(wrong.argmax()), "Set each diagonal entry to minus the rest of its row."
        if np.allclose(rates.sum(axis=0), -diagonal, rtol=1e-6, atol=0):
            hint = "Its columns do: transpose it."
        elif np.allclose(totals + diagonal, 1):
            hint = "For the probabilities of a step, use FiniteChain."
        raise ValueError(
            f"Each row of Q must sum to 0; row {row} sums to {totals[row] + diagonal[row]:.9g}."
            f" {hint}"
        )
    if (most := np.diff(rates.indptr).max()) > MAX_JUMPS:
        raise ValueError(
            f"A row of Q has {most:,} rates, and may have at most {MAX_JUMPS:,}. Lump some states."
        )
    return rates
