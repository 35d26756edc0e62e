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
    """A Markov process in continuous time, given by its jumps and their rates.

    It moves from x to ``x + jumps[j]`` at the rate ``rates(x, *args)[j]``. A state with no rate
    left is absorbing. Use it for reactions, epidemics, queues and repairable systems.
    `rarefit.estimate` solves its equations where it can, and otherwise simulates it.

    An event's `within` is a time. So is the `n` of a `Survival`, and of a `SumTail`, which
    integrates over it. A `StationaryTail` is a share of time.

    Parameters
    ----------
    rates : callable
        ``rates(x, *args)`` returns a rate for each jump. It is written for one state, like the step
        of a `MarkovChain`.
    jumps : array-like of shape (n_jumps, dim)
        The change that each jump makes; one number each if `x0` is a number. There may be up to
        4,096. A frame is matched by label to a Series `x0`, and to a Series that `rates` returns.
    x0 : float or array-like of shape (dim,)
        The start, with up to 1,024 coordinates.
    args : tuple, dict or Series, default=()
        Further arguments of `rates`. A dict or a Series passes them by name.

    See Also
    --------
    JumpProcess.from_reactions : Build one from chemical reactions.
    JumpProcess.from_generator : Build one from a matrix of rates.

    Examples
    --------
    Customers join a queue at the rate 0.5, and are served at the rate 1. The chance that it grows
    from 1 to 30 before it empties:

    >>> import rarefit as rf
    >>> queue = rf.JumpProcess(lambda n: (0.5, 1.0 * (n > 0)), jumps=[1, -1], x0=1)
    >>> result = rf.estimate(queue, rf.Hitting(30, before=0), random_state=0)
    >>> print(f"{result:.3e}, exactly {1 / (2**30 - 1):.3e}")
    9.313e-10, exactly 9.313e-10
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
        """Build the process of a network of reactions, by stochastic mass action.

        Parameters
        ----------
        reactions : dict or list of (str, rate) pairs
            Each reaction and its rate. A reaction is written like ``"2 A + B -> C"``, with ``0``
            for nothing and one arrow. A constant rate is multiplied by the ways to pick the
            reactants, here ``A * (A - 1) / 2 * B``. A function of the state gives the whole rate,
            and must be 0 when a reactant is lacking.
        x0 : dict
            The count of every species at the start. A function gets the counts as an array in this
            order, and may also read them as ``x["A"]`` or ``x.A``. An event's `of` may be the name
            of a species.

        Returns
        -------
        JumpProcess
            The process of the counts.

        Raises
        ------
        ValueError
            If a reaction is malformed or names a species that `x0` lacks, or a rate is negative.

        Examples
        --------
        Each of 100 molecules flips between two forms, so in the long run the count of one form is
        binomial:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> cell = rf.JumpProcess.from_reactions({"A -> B": 1, "B -> A": 9}, {"A": 100, "B": 0})
        >>> result = rf.estimate(cell, rf.StationaryTail(30, of="B"), random_state=0)
        >>> print(f"{result:.2e}, exactly {stats.binom(100, 0.1).sf(30):.2e}")
        6.05e-09, exactly 6.05e-09
        """
        network, counts = Reactions.of(reactions, x0)
        return cls(network, network.stoichiometry()[1], counts)

    @classmethod
    def from_generator(cls, Q: Any, x0: Hashable = 0) -> Self:
        """Build the process on the states 0, 1, ..., n - 1 from a matrix of rates.

        States, and functions of them, are given as for a `FiniteChain`.

        Parameters
        ----------
        Q : array-like, DataFrame or sparse matrix of shape (n, n)
            ``Q[i, j]`` is the rate of a jump from i to j. Each row sums to 0, or else the whole
            diagonal is 0. A row has at most 4,096 rates.
        x0 : int or label, default=0
            The start. A number is always a position.

        Returns
        -------
        JumpProcess
            The process of the state.

        Raises
        ------
        ValueError
            If `Q` is not square, a rate is negative, or the diagonal fits neither form.

        Examples
        --------
        A part fails at the rate 1e-4, and is repaired at the rate 0.5. Its share of time down:

        >>> import rarefit as rf
        >>> part = rf.JumpProcess.from_generator([[-1e-4, 1e-4], [0.5, -0.5]])
        >>> result = rf.estimate(part, rf.StationaryTail({1}), random_state=0)
        >>> print(f"{result:.4e}, exactly {1e-4 / (1e-4 + 0.5):.4e}")
        1.9996e-04, exactly 1.9996e-04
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
