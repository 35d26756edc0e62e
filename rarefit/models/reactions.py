"""Networks of reactions, read from text, and their rates by mass action."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from rarefit import _validation
from rarefit._compile.jumps import MAX_COORDINATES, MAX_JUMPS
from rarefit._compile.vectorized import Vectorized
from rarefit._validation import Array, shown

MAX_MOLECULES = 1000  # of one species, on one side of a reaction
_MAX_TEXT = 10_000
_NAME = r"[^\W\d]\w*"
_TERM = re.compile(rf"(?:([0-9]{{1,9}})\s*(?:\*\s*)?)?({_NAME})")
_ARROW = re.compile("-->|->|→")
_NOTHING = "", "0", "∅"


class Reactions(BaseEstimator):
    """The `rates` of a JumpProcess that was made from reactions: pairs of a text and a rate."""

    def __init__(self, reactions: Sequence[tuple[str, Any]], species: Sequence[str]) -> None:
        self.reactions = reactions
        self.species = species

    @classmethod
    def of(cls, reactions: Any, x0: Any) -> tuple[Reactions, Array]:
        """And the counts at the start."""
        if not hasattr(x0, "items") or not 0 < len(x0) <= MAX_COORDINATES:
            raise TypeError(
                f"x0 must be a dict with the count of each of 1 to {MAX_COORDINATES:,} species,"
                f" such as {{'A': 100, 'B': 0}}; got {shown(x0)}."
            )
        species = tuple(name for name, _ in x0.items())
        for place, name in enumerate(species):
            if not (isinstance(name, str) and re.fullmatch(_NAME, name)) or name in species[:place]:
                raise ValueError(
                    f"x0 has the species {shown(name)}. Each needs a name of its own, made of"
                    " letters, digits and underscores, that does not begin with a digit."
                )
        network = cls(_pairs(reactions), tuple(map(str, species)))
        network.rates()
        return network, network.counts([count for _, count in x0.items()])

    def counts(self, x0: Any) -> Array:
        given = [x0.get(name) for name in self.species] if hasattr(x0, "items") else x0
        if np.shape(given) != (len(self.species),):
            raise ValueError(f"x0 must have a count for each of {shown(self.species)}.")
        pairs = zip(self.species, given, strict=True)
        return np.array([_validation.whole(f"x0[{s!r}]", n, 0) for s, n in pairs], dtype=float)

    def pairs(self) -> tuple[tuple[str, Any], ...]:
        return _pairs(self.reactions)

    def stoichiometry(self) -> tuple[Array, Array]:
        """A row for each reaction: its reactants, and the change that it makes."""
        places = {name: place for place, name in enumerate(self.species)}
        sides = np.array([_parsed(text, places) for text, _ in self.pairs()])
        return sides[:, 0], sides[:, 1] - sides[:, 0]

    def rates(self) -> list[float | Callable[..., Any]]:
        return [rate if callable(rate) else _constant(text, rate) for text, rate in self.pairs()]

    def __call__(self, x: Any) -> Array:
        x, rates = self.counts(x), []
        for rate, reactants in zip(self.rates(), self.stoichiometry()[0], strict=True):
            ways = math.prod(math.comb(int(n), int(k)) for n, k in zip(x, reactants, strict=True))
            rates.append(reading(rate, self.species, x)(x) if callable(rate) else rate * ways)
        return np.array(rates, dtype=float)


def reading(fn: Callable[..., Any], species: Sequence[str], x0: Array) -> Callable[..., Any]:
    """A function of an array of counts, from one that may read them as x["A"] or as x.A."""
    places, plain = tuple(enumerate(species)), fn.__wrapped__ if isinstance(fn, Vectorized) else fn

    def by_key(x: Any) -> Any:
        return plain({key: x[pair[0]] for pair in places for key in pair})

    def by_attribute(x: Any) -> Any:
        return plain(SimpleNamespace(**{name: x[place] for place, name in places}))

    class Counts(np.ndarray):
        """A species may be called T or size, as are an array's attributes."""

        def __getattribute__(self, name: str) -> Any:
            if name in species:
                raise AttributeError(name=name, obj=self)
            return super().__getattribute__(name)

    named = None
    try:
        with np.errstate(all="ignore"):
            plain((x0 if plain is fn else x0[:, None]).copy().view(Counts))
    except AttributeError as error:
        named = by_attribute if isinstance(error.obj, np.ndarray) else None
    except IndexError as error:
        named = by_key if "only integers" in str(error) else None
    except Exception:  # it is reported when the function is bound
        pass
    return fn if named is None else named if plain is fn else Vectorized(named)


def _pairs(reactions: Any) -> tuple[tuple[str, Any], ...]:
    given = reactions.items() if hasattr(reactions, "items") else reactions
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    paired = all(
        isinstance(p, tuple | list) and len(p) == 2 and isinstance(p[0], str) for p in listed
    )
    if not (paired and 0 < len(listed) <= MAX_JUMPS):
        raise TypeError(
            f"reactions must be a dict, or a list of pairs, with the rate of each of 1 to"
            f" {MAX_JUMPS:,} reactions, such as {{'A -> B': 0.1}}; got {shown(reactions)}."
        )
    return tuple((text, rate) for text, rate in listed)


def _constant(text: str, rate: Any) -> float:
    if (number := _validation.real(f"The rate of {shown(text)}, unless a function,", rate)) < 0:
        raise ValueError(
            f"The rate of {text[:200]!r} is {number:g}, and must not be negative. For a reaction"
            " that runs backwards, swap its sides."
        )
    return number


def _parsed(text: str, places: Mapping[str, int]) -> Array:
    """The counts on its two sides."""
    counts, quoted = np.zeros((2, len(places))), repr(text[:200])
    if any(arrow in text for arrow in ("<-", "<=", "↔", "⇌")):
        raise ValueError(
            f"The reaction {quoted} has an arrow that points backwards. Write each direction as a"
            " reaction of its own, with '->'."
        )
    sides = [side.strip() for side in _ARROW.split(text)] if len(text) <= _MAX_TEXT else []
    terms = [
        (row, _TERM.fullmatch(term.strip()))
        for row, side in enumerate(sides)
        if side not in _NOTHING
        for term in side.split("+")
    ]
    if len(sides) != 2 or not terms or not all(term for _, term in terms):
        raise ValueError(
            f"The reaction {quoted} is malformed. Write it like '2 A + B -> C', with one arrow,"
            " whole numbers before the species, and 0 for nothing."
        )
    for row, term in terms:
        assert term is not None
        if term[2] not in places:
            raise ValueError(
                f"The reaction {quoted} has the unknown species {term[2][:200]!r}. Give its count"
                f" in x0, which has {shown(list(places))}."
            )
        counts[row, places[term[2]]] += int(term[1] or 1)
    if counts.max() > MAX_MOLECULES:
        raise ValueError(
            f"The reaction {quoted} has over {MAX_MOLECULES:,} of one species on a side. Count that"
            " species in larger units, or give the rates and the jumps to JumpProcess itself."
        )
    return counts
