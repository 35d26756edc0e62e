"""A finite chain's sum by Doob's transform of an upper bound on h, so that weights are bounded.

An exponential tilt bounds them only by Chernoff's bound. Where that is far above the answer, a
route through rare transitions can hold most of it and never be taken.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from rarefit import _core
from rarefit._finite.linear import Matrix, confined, logs, within
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._problems.base import Key
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .smc import Learned, path_report, unseen

_MAX_CELLS = 2e7  # of the table
_MAX_PRODUCTS = 1e9
_NODES = 16, 2048  # the fewest and the most, of the sum still needed
_ENTRIES = 2**14  # of the rows that a replicate's paths choose from at one step
_PATHS = 128, 2048  # of a replicate
_TRIALS = 8


@dataclass(frozen=True)
class Committor:
    """At least the chance that the terms to come exceed a need, as it reads the node below that."""

    moves: Matrix
    terms: Array
    start: int
    threshold: float
    lows: Array  # by the steps left: the first node,
    spans: Array  # and the space between nodes
    table: NDArray[np.float32]  # of logs, by the steps left, the state and the node

    @classmethod
    def of(cls, problem: AdditiveFunctional, side: Side, pilot: Pilot) -> Committor | None:
        """None if the table would be too large."""
        space, n, b = problem.finite_space, problem.steps, side.threshold
        near = within(space.matrix, space.start, n)
        moves = confined(space.matrix, near)  # no path lasts to take a way out
        nodes = int(min(_MAX_CELLS / near.sum() / n, _MAX_PRODUCTS / moves.nnz / n, _NODES[1]))
        if nodes < _NODES[0]:
            return None
        # A term that settles the event by itself need be no larger.
        terms = side.sign * problem.listed_values()[near]
        for _ in range(2):
            most, least = terms.max(), terms.min()
            enough, fatal = b - (n - 1) * least, b - (n - 1) * most
            top, bottom = enough + abs(enough - least), fatal - abs(most - fatal)
            terms = terms.clip(min(bottom, most), max(top, least))
        left = np.arange(n + 1)
        lows = np.maximum(left * terms.min(), b - left[::-1] * terms.max())
        highs = np.minimum(left * terms.max(), b - left[::-1] * terms.min())
        spans = np.maximum(highs - lows, 1e-6 * np.ptp(terms) or 1.0) / (nodes - 2)
        table = np.zeros((n + 1, len(terms), nodes), dtype=np.float32)
        own = cls(moves, terms, int(near[: space.start].sum()), b, lows - spans, spans, table)
        states = np.arange(len(terms))[:, None]
        for steps in left[1:]:
            pilot.check()
            needs = own.lows[steps] + spans[steps] * np.arange(nodes)
            ahead = own.log_h(steps - 1, states, needs - terms[:, None])
            tops = ahead.max(axis=0)
            with np.errstate(under="ignore"):
                shares = moves @ np.exp(ahead - np.nan_to_num(tops))
            table[steps] = np.log(np.maximum(shares, 1e-300)) + tops
        return own

    @property
    def steps(self) -> int:
        return len(self.table) - 1

    @property
    def log_bound(self) -> float:
        return float(self.log_h(self.steps, self.start, np.array(self.threshold)))

    def log_h(self, steps: int, states: Any, needs: Array) -> Array:
        places = ((needs - self.lows[steps]) / self.spans[steps]).clip(0, self.table.shape[2] - 1)
        found = self.table[steps][states, places.astype(np.intp)].astype(float)
        return np.where(needs < steps * self.terms.max(), found, -np.inf)

    def log_weights(self, paths: int, rng: np.random.Generator, token: _core.Token) -> Array:
        """Of those of the paths that end in the event."""
        moves, states = self.moves, np.full(paths, self.start)
        needs, weights = np.full(paths, self.threshold), np.zeros(paths)
        for steps in range(self.steps - 1, -1, -1):
            if token.cancelled or not len(states):
                return np.empty(0)
            counts = moves.indptr[states + 1] - moves.indptr[states]
            ends = counts.cumsum()
            starts = ends - counts
            entries = np.arange(ends[-1]) + (moves.indptr[states] - starts).repeat(counts)
            reached = moves.indices[entries]
            after = needs.repeat(counts) - self.terms[reached]
            ahead = self.log_h(steps, reached, after)
            promise = ahead + logs(moves.data[entries])
            tops = np.maximum.reduceat(promise, starts)
            with np.errstate(under="ignore"):
                shares = np.exp(promise - np.nan_to_num(tops).repeat(counts))
            totals, passed = np.add.reduceat(shares, starts), shares.cumsum()
            marks = passed[ends - 1] - totals * (1 - rng.random(len(states)))
            chosen = np.searchsorted(passed, marks, side="right").clip(starts, ends - 1)
            alive = ahead[chosen] > -np.inf
            chosen, weights = chosen[alive], (weights + tops + logs(totals))[alive]
            states, needs, weights = reached[chosen], after[chosen], weights - ahead[chosen]
        return weights


@dataclass(frozen=True)
class Bounded(Learned[AdditiveFunctional]):
    """It is its own kernel."""

    sides: list[Committor]
    paths: int

    n_logs = n_counts = bundle = 1

    @classmethod
    def tried(cls, problem: AdditiveFunctional, pilot: Pilot) -> tuple[Bounded, float] | None:
        """With the log of its bound over its estimate."""
        pilot.activity = "tabulating the chance of the event from each state"
        sides = [own for side in problem.sides if (own := Committor.of(problem, side, pilot))]
        if len(sides) < len(problem.sides):
            return None
        plan = cls({}, [], sides, _PATHS[0])
        if not (tally := pilot.replicates(plan, _TRIALS)).hits:
            return None
        # The looseness bounds a path's relative variance.
        looseness = unseen(plan.log_bound, tally)
        most = np.clip(_ENTRIES / np.diff(sides[0].moves.indptr).max(), *_PATHS)
        return replace(plan, paths=int(np.clip(looseness, _PATHS[0], most))), math.log(looseness)

    def with_attributes(self, attributes: dict[str, Any]) -> Bounded:
        return replace(self, attributes=attributes | {"scheme_": "paths"})

    @property
    def log_bound(self) -> float:
        return float(logsumexp([side.log_bound for side in self.sides]))

    def kernel(self, problem: AdditiveFunctional) -> Bounded:
        return self

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        rng = np.random.default_rng([*key, first])
        weights = np.concatenate([side.log_weights(self.paths, rng, token) for side in self.sides])
        if token.cancelled:
            return np.empty((0, 1)), np.empty((0, 1))
        mean = logsumexp(weights) - math.log(self.paths) if len(weights) else -math.inf
        steps = self.paths * sum(side.steps for side in self.sides)
        return np.array([[mean]]), np.array([[float(steps)]])

    def trials(self) -> float:
        return self.paths

    def resolution(self, tally: Tally) -> float:
        return super().resolution(tally) * unseen(self.log_bound, tally)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        guides, paths = ["bound"] * len(self.sides), self.paths * len(self.sides)
        return super().diagnostics(tally) | path_report(tally, guides, paths, 0.0)
