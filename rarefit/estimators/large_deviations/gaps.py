"""The law of a cycle, from a record whose gaps cut some cycles and the long ones most often.

Both readers take the gaps to be independent of the values. They give the law from the record
itself or from a resample of its pieces, and follow a cycle only for its `longest` first terms.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import spatial, stats

from rarefit._problems.base import Streams
from rarefit._problems.record import Record
from rarefit._validation import Array
from .pool import FEWEST_EFFECTIVE, Health, Pool

Counts = NDArray[np.intp]

LEAST_INDEX = 1.3
UNFINISHED = "Its gaps hide the ends of its longest cycles, which matter here."
_UNTESTED = (
    "Its stretches without a gap are too short to show whether it has a longer memory than a Markov"
    " chain. If it has none, the value and its error bar hold."
)
_FEWEST_SEEN = 6  # cycles that reach an age
_LEAST_TESTED = 0.4
_FALSE_MEMORY = 0.02  # the chance that a Markov chain is refused its joins
_FEWEST_TRIPLES = 100  # to look for memory in
_COPIES = 8  # of a cycle when it is first cut, if there is room
_SPARE_TERMS = 300_000  # that a short record's joined cycles may hold
_MOST_JOINS = 2000  # in one cycle


@dataclass(frozen=True)
class Cycles:
    """They lie end to end in `terms`."""

    terms: Array
    lengths: Counts
    shares: Array  # their probabilities
    unfinished: NDArray[np.bool_]  # those that the record can follow no further
    scarce: NDArray[np.bool_]  # the last few that gaps have left, which stand for longer ones too
    sources: tuple[Counts, Counts] | None = None  # if joined: a cycle, and a piece that it uses

    def _pooled(self, survival: bool, sign: int, longest: float) -> tuple[Pool, NDArray[np.bool_]]:
        early = _ages(self.lengths) < longest
        sums = np.add.reduceat(self.terms * early, _starts(self.lengths))
        lengths = np.minimum(self.lengths, longest).astype(float)
        size = int((self.shares > 0).sum())
        kept = (self.shares > 0) & ((sums == lengths) | (not survival))
        return Pool(lengths[kept], sign * sums[kept], np.log(size * self.shares[kept]), size), kept

    def pool(self, survival: bool, sign: int = 1, longest: float = math.inf) -> Pool:
        """Each cycle, or its first terms if it is longer; for survival, those that stay inside."""
        return self._pooled(survival, sign, longest)[0]

    def failure(self, survival: bool, sign: int, longest: float, theta: float) -> str:
        """Why not to trust that pool under a tilt."""
        pool, kept = self._pooled(survival, sign, longest)
        if not kept.any():
            return UNFINISHED * bool((self.unfinished | self.scarce).any())
        weights, health = np.zeros(len(kept)), pool.health(theta)
        weights[kept] = pool.weights(theta)
        slight = math.sqrt(max(health.variance, 0) * pool.size) / 2  # beside the pool's own error
        # The scarce ones make most of that error, so they are held to a share of the whole.
        most = max(slight, pool.size / FEWEST_EFFECTIVE)
        if weights @ self.unfinished > slight or weights @ self.scarce > most:
            return UNFINISHED
        if self.sources is None or health.failure(LEAST_INDEX):
            return health.failure(LEAST_INDEX)
        # Many joined cycles may owe their weight to the same few pieces.
        uses = np.bincount(self.sources[1], weights[self.sources[0]]).astype(float)
        return Health.of(uses[uses > 0], int((uses > 0).sum()), health.length).failure(LEAST_INDEX)


class Weighed:
    """Kaplan and Meier's product limit: a cycle counts by the inverse of its chance to be seen.

    It asks only that cycles be independent and alike, and knows of none longer than it has seen.
    """

    method = (
        "Each cycle that was seen whole is weighed by the inverse of its chance to escape them."
    )
    failure = ""

    def __init__(self, record: Record) -> None:
        self.record, self._lengths = record, record.lengths[record.opens]
        self._terms = record.terms[np.repeat(record.opens, record.lengths)]
        # The steps after which all that matters of a cycle is known.
        self._needed = np.where(record.closes[record.opens], self._lengths, math.inf)
        if record.survival:
            ages = _ages(self._lengths)
            exits = np.where((self._terms == 0) & (ages > 0), ages, math.inf)
            self._needed = np.fmin(self._needed, np.minimum.reduceat(exits, _starts(self._lengths)))

    def cycles(
        self, longest: float, rng: np.random.Generator, counts: Counts | None = None
    ) -> Cycles:
        record, lengths = self.record, self._lengths
        weights = np.ones(len(lengths)) if counts is None else counts[record.opens]
        needed = np.minimum(self._needed, max(longest - 1, 1))
        cut = ~record.closes[record.opens] & (needed >= lengths)
        tried = np.where(cut, lengths, needed).astype(int)  # the last step that each looks for
        at_risk = np.bincount(tried, weights)[::-1].cumsum()[::-1]
        seen = at_risk - np.bincount(tried, weights * cut)
        chance = np.where(seen > 0, seen / np.maximum(at_risk, 1), 1).cumprod()[tried]
        last = seen[tried] == 0  # all that are left are cut, and stand for themselves
        shares = weights * (~cut | last) / chance
        unfinished = last & (at_risk[tried] >= _FEWEST_SEEN)
        scarce = last | ((seen[tried] < _FEWEST_SEEN) & (chance < 0.5))
        return Cycles(self._terms, lengths, shares / weights.sum(), unfinished, scarce)


class _Round(NamedTuple):
    """The cycles that have had so many joins."""

    parents: Counts  # their places in the round before
    firsts: Counts  # the rows from which they went on
    lengths: Counts
    shares: Array
    cut: NDArray[np.bool_]
    ended: NDArray[np.bool_]


class Joined:
    """A cut cycle goes on from another place in the record where the value is the same, or near.

    That uses every step that was seen, and is right for a Markov chain.
    """

    method = (
        "Each cycle that they cut goes on from another place where the series has a like value."
        " That takes the series to be a Markov chain, and a test found no longer memory in it."
    )

    def __init__(self, record: Record, streams: Streams) -> None:
        self.record, lengths = record, record.lengths
        self._piece = np.repeat(np.arange(len(lengths)), lengths)
        self._ends = np.cumsum(lengths)
        self._followed = np.ones(len(record.terms), dtype=bool)
        self._followed[self._ends[~record.closes] - 1] = False
        self._at_atom = record.opens[self._piece] & (_ages(lengths) == 0)
        self._streams = streams
        # For survival, nothing more matters of a cycle once it has left.
        leaves = (record.terms == 0) & ~self._at_atom & record.survival
        self._exits = np.append(0, np.cumsum(leaves))
        # The share of the steps seen whose step before was seen too, and so can show a memory.
        after_gap = (self._followed[_starts(lengths)] & ~record.opens).sum()
        tested = 1 - after_gap / max((self._followed & ~self._at_atom).sum(), 1)
        self.failure = _UNTESTED * bool(tested < _LEAST_TESTED)

    @cached_property
    def _cell(self) -> Counts:
        """Of each row. Few values have a cell each; else a cell has about N^(1/3) of N donors."""
        ranks = stats.rankdata(self.record.rows, axis=0)
        donors = ranks[self._followed & ~self._at_atom]
        most = math.ceil(len(donors) ** (2 / 3) / ranks.shape[1])
        if len(centres := np.unique(donors, axis=0)) > most:
            places = ((np.arange(most) + 0.5) * len(donors) / most).astype(int)
            centres = np.unique(donors[np.lexsort(donors.T)[places]], axis=0)
        tree, cells = spatial.KDTree(centres), []
        for part in np.array_split(ranks, 1 + ranks.size // 100_000):
            self._streams.check()
            cells.append(tree.query(part)[1])
        return np.concatenate(cells)

    @cached_property
    def _donors(self) -> tuple[Counts, Counts]:
        """The rows whose next step was seen, by cell; and where each cell begins among them."""
        donors = np.flatnonzero(self._followed & ~self._at_atom)
        donors = donors[np.argsort(self._cell[donors], kind="stable")]
        return donors, np.append(0, np.bincount(self._cell[donors]).cumsum())

    def is_markov(self) -> bool:
        """Whether, within a cell, the past could be seen to say nothing of the next step."""
        record, ages = self.record, _ages(self.record.lengths)
        now = np.flatnonzero(self._followed & (ages > 0))
        if len(now) < _FEWEST_TRIPLES:
            return False
        views = stats.rankdata(np.column_stack([record.terms, record.rows[:, :8]]), axis=0)
        views -= views.mean(axis=0)
        running, at_atom = np.cumsum(views[:, 0]), np.append(self._at_atom, True)
        returned = np.append(ages, 0)[now + 1] == 0
        since = running[now] - running[now - ages[now]]
        past = [*views[now].T, *views[now - 1].T, at_atom[now - 1], ages[now], since]
        cell = np.unique(self._cell[now], return_inverse=True)[1]

        def centred(values: NDArray[Any]) -> Array:
            return np.asarray(values - (np.bincount(cell, values) / np.bincount(cell))[cell])

        before = np.array([centred(values) for values in past])
        after = np.array([*map(centred, [returned, *views[np.where(returned, 0, now + 1)].T])])
        spreads = np.sqrt(before**2 @ after.T**2)
        scores = np.abs(before @ after.T)[spreads > 0] / spreads[spreads > 0]
        tests = max(len(np.unique(scores.round(6))), 1)
        return bool(scores.max(initial=0) < stats.norm.isf(_FALSE_MEMORY / 2 / tests))

    def cycles(
        self, longest: float, rng: np.random.Generator, counts: Counts | None = None
    ) -> Cycles:
        """Cut cycles are copied as they grow rarer, so that the long ones are well sampled."""
        record, (donors, edges) = self.record, self._donors
        weights = np.ones(len(record.lengths)) if counts is None else counts.astype(float)
        # A resample that has none of a cell's donors falls back on them all.
        ladder = np.append(0, np.cumsum(weights[self._piece[donors]] + 1e-4))
        piece = np.flatnonzero(
            record.opens & (record.closes | (record.lengths > 1)) & (weights > 0)
        )
        lengths, shares = record.lengths[piece], weights[piece] / weights[piece].sum()
        parents, firsts = piece, self._ends[piece] - lengths
        room, before = _SPARE_TERMS + 3 * len(record.terms), 0
        rounds: list[_Round] = []
        while True:
            cut = ~record.closes[piece] & (lengths < longest)
            cut &= self._exits[self._ends[piece]] == self._exits[firsts]
            room -= lengths[~cut].sum()
            last = len(rounds) >= _MOST_JOINS or lengths[cut].sum() > room
            going = np.flatnonzero(cut & (not last))
            rounds.append(_Round(parents, firsts, lengths, shares, cut, ~cut | last))
            if not len(going):
                return self._assembled(rounds)
            ratio = math.sqrt(before / len(going)) if before else _COPIES
            ratio = max(min(ratio, room / 8 / lengths[going].sum()), 1)
            copies = (ratio + rng.random(len(going))).astype(int)
            parents, before = np.repeat(going, copies), copies.sum()
            cell = self._cell[self._ends[piece[parents]] - 1]
            spots = rng.uniform(ladder[edges[cell]], ladder[edges[cell + 1]])
            donor = donors[np.minimum(np.searchsorted(ladder, spots, "right"), edges[cell + 1]) - 1]
            piece, firsts = self._piece[donor], donor + 1
            lengths = lengths[parents] + self._ends[piece] - firsts
            shares = np.repeat(shares[going] / copies, copies)

    def _assembled(self, rounds: list[_Round]) -> Cycles:
        """Traces each cycle back from the round in which it ended."""
        places, parts, ended = np.empty(0, dtype=np.intp), [], []
        for now, earlier in zip(rounds[::-1], [*rounds[-2::-1], None], strict=True):
            ended.append((now.lengths[now.ended], now.shares[now.ended], now.cut[now.ended]))
            places = np.append(places, np.flatnonzero(now.ended))
            sizes = now.lengths[places] - (earlier.lengths[now.parents[places]] if earlier else 0)
            firsts = now.firsts[places]
            parts.append(
                (np.arange(len(places)), firsts, sizes, self._piece[firsts - bool(earlier)])
            )
            places = now.parents[places]
        owners, firsts, sizes, pieces = map(np.concatenate, zip(*parts[::-1], strict=True))
        order = np.argsort(owners, kind="stable")
        terms = self.record.terms[np.repeat(firsts[order], sizes[order]) + _ages(sizes[order])]
        lengths, shares, unfinished = map(np.concatenate, zip(*ended, strict=True))
        return Cycles(terms, lengths, shares, unfinished, unfinished, (owners, pieces))


Reader = Weighed | Joined


def reader_for(record: Record, streams: Streams) -> Reader:
    if record.n_gaps and (joined := Joined(record, streams)).is_markov():
        return joined
    return Weighed(record)


def resampled(reader: Reader, longest: float, rng: np.random.Generator) -> Cycles:
    size = len(reader.record.lengths)
    return reader.cycles(longest, rng, np.bincount(rng.integers(size, size=size), minlength=size))


def _starts(lengths: Counts) -> Counts:
    return np.cumsum(lengths) - lengths


def _ages(lengths: Counts) -> Counts:
    """Of each term, in its own piece."""
    return np.arange(lengths.sum()) - np.repeat(_starts(lengths), lengths)
