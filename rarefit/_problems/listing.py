"""The states of a jump process, listed likeliest first, in ever longer lists."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rarefit import _core
from rarefit._compile.jumps import JumpSpace
from rarefit._finite.rates import RateChain
from rarefit._validation import Array

_FIRST, _GROWTH = 256, 3
_MOST_NUMBERS = 4e6  # in the states of a list; and likewise its moves
_CROWD = 24
_MOST_STATES = 2e5
_MOST_IN_PYTHON = 2e4


@dataclass(frozen=True)
class Listed:
    states: Array  # as paths; the start is first
    chain: RateChain


def narrow_listing(space: JumpSpace, passage: _core.JumpPassage, token: _core.Token) -> Listed:
    """Of the few likeliest states for each value of each coordinate."""
    listing, share = _core.Listing(passage, _CROWD), 0.01 * space.share if space.uncompiled else 0.2
    listing.grow(
        int(share * min(_MOST_STATES, _MOST_NUMBERS / space.dim)) + 1,
        int(share * _MOST_NUMBERS),
        token,
    )
    return Listed(
        space.as_paths(listing.states().reshape(-1, space.dim - 2)), RateChain.of(*listing.moves())
    )


def listings(
    space: JumpSpace, passage: _core.JumpPassage, token: _core.Token, share: float = 1.0
) -> Iterator[Listed]:
    """Until one is closed, or has this share of the greatest size. A matrix is listed whole."""
    listing, size, before = _core.Listing(passage, math.inf), space.size or _FIRST, 0
    most = _MOST_IN_PYTHON * space.share if space.uncompiled else _MOST_STATES
    most = max(share * min(most, _MOST_NUMBERS / space.dim), size)
    while True:
        listing.grow(
            int(min(size, most)), 2**62 if space.size else int(share * _MOST_NUMBERS), token
        )
        states = listing.states().reshape(-1, space.dim - 2)
        if len(states) == before:
            return
        yield Listed(space.as_paths(states), RateChain.of(*listing.moves()))
        size, before = size * _GROWTH, len(states)
