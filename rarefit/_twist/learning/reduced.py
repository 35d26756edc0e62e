"""A chain in the importance alone, with normal steps between equal cells; and how it succeeds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarefit import _core
from rarefit._validation import Array


@dataclass(frozen=True)
class ReducedChain:
    """A row for each cell. Columns are the cells that a move may end in, and last the target."""

    steps: Array  # in a move: several where one is too short for the cells, which leaves h as it is
    log_h: Array
    noise: Array  # that takes a move to each column; for the target, the mean of all that do
    least: Array  # noise that reaches the target
    log_moves: Array

    @classmethod
    def solved(
        cls, edges: Array, drifts: Array, spreads: Array, absorbs: bool, fading: float
    ) -> ReducedChain:
        """It succeeds past the last edge, and fails at the rate `fading` or if it `absorbs`."""
        nodes, size = (edges[1:] + edges[:-1]) / 2, len(edges) - 1
        steps = np.maximum(((edges[1] - edges[0]) / spreads) ** 2, 1.0)
        means, sds = (nodes + steps * drifts)[:, None], (np.sqrt(steps) * spreads)[:, None]
        noise, (low, high) = (nodes - means) / sds, ((edges[[0, -1]] - means) / sds).T
        inside = np.maximum(special.ndtr(high) - special.ndtr(low), 1e-300)
        logs = special.log_softmax(-(noise**2) / 2, axis=1) + np.log(inside)[:, None]
        logs, log_below = np.column_stack([logs, special.log_ndtr(-high)]), special.log_ndtr(low)
        if not absorbs:
            logs[:, 0], log_below = np.logaddexp(logs[:, 0], log_below), np.full(size, -np.inf)

        # Remove the cells from the lowest up, without a subtraction (Grassmann, Taksar and Heyman).
        with np.errstate(under="ignore", divide="ignore", invalid="ignore"):
            lasts = np.exp(-fading * steps)[:, None]
            rows = lasts * np.exp(np.column_stack([logs, log_below]))
            rows[:, -1] += 1 - lasts[:, 0]
            for i in range(size):
                rows[i, i + 1 :] /= rows[i, i + 1 :].sum()
                rows[i + 1 :, i + 1 :] += np.outer(rows[i + 1 :, i], rows[i, i + 1 :])
            log_rows, log_h = np.log(rows[:, :-1]), np.zeros(size + 1)
            for i in reversed(range(size)):
                log_h[i] = np.logaddexp.reduce(log_rows[i, i + 1 :] + log_h[i + 1 :])
            beyond = math.sqrt(2 / math.pi) / special.erfcx(high / math.sqrt(2))
        return cls(steps, log_h[:-1], np.column_stack([noise, beyond]), high, logs)

    @property
    def _log_shares(self) -> Array:
        """The law of a move, given success."""
        with np.errstate(under="ignore", invalid="ignore"):
            return np.asarray(
                special.log_softmax(self.log_moves + np.append(self.log_h, 0), axis=1)
            )

    @property
    def mean_noise(self) -> Array:
        """Of a move, given success."""
        with np.errstate(under="ignore"):
            return np.asarray((np.exp(self._log_shares) * self.noise).sum(axis=1))

    def divergence(self) -> Array:
        """The relative variance that a move adds to a path's weight, if shifted by `mean_noise`."""
        shift = self.mean_noise.clip(min=0)[:, None]
        with np.errstate(under="ignore", over="ignore", invalid="ignore"):
            ratios = shift**2 / 2 - shift * self.noise
            tail = special.log_ndtr(-self.least - shift[:, 0]) - self.log_moves[:, -1]
            ratios[:, -1] = shift[:, 0] ** 2 + tail
            terms = 2 * self._log_shares - self.log_moves + ratios
            return np.asarray(np.expm1(special.logsumexp(terms, axis=1)))

    def mixture(self) -> Array:
        """For each cell, probabilities of the kernel's evenly spaced shifts that suit success.

        A chain with long steps may get there in one, or in two, or in many, and no single shift
        serves them all. A few rounds of expectation-maximisation fit them.
        """
        shifts = _core.ScoreShift.rung * np.arange(_core.ScoreShift.max_rungs)
        with np.errstate(under="ignore"):
            shares = np.exp(self._log_shares)
            count = int(np.searchsorted(shifts, self.noise[shares > 1e-7].max())) + 1
            gaps = self.noise.clip(-5, shifts[-1])[:, :, None] - shifts[:count]
            fits = special.softmax(-(gaps**2) / 2, axis=2)
            mixture = np.einsum("ij,ijk->ik", shares, fits)
            for _ in range(6):
                weights = shares / np.maximum(np.einsum("ik,ijk->ij", mixture, fits), 1e-300)
                mixture *= np.einsum("ij,ijk->ik", weights, fits)
        # Rare ways get more than their share, in case the model of the chain is off.
        mixture = mixture.clip(min=1e-6) ** 0.8
        return np.asarray(mixture / mixture.sum(axis=1, keepdims=True))
