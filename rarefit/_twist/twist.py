"""Proposals and log h as plain data, from which those of cpp/twist/ are made."""

from dataclasses import dataclass, field
from typing import Any

from rarefit import _core
from .splines import Splines


@dataclass(frozen=True)
class Recipe:
    """A class of `_core` and its arguments. `cost` is its time, where a plain step takes 1."""

    kind: str = "Proposal"
    arguments: tuple[Any, ...] = ()
    cost: float = 1.0

    def core(self) -> Any:
        given = (
            item.core() if isinstance(item, Splines | Recipe) else item for item in self.arguments
        )
        return getattr(_core, self.kind)(*given)


@dataclass(frozen=True)
class Twist:
    """A step's proposal, and the committor by which paths are copied. Neither can add a bias."""

    proposal: Recipe = field(default_factory=Recipe)
    log_h: Recipe | None = None

    def core(self) -> _core.Twist:
        return _core.Twist(self.proposal.core(), self.log_h.core() if self.log_h else None)
