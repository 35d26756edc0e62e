"""Steps that pick one of a few branches by a uniform noise, listed for the states that are met.

Such a step changes whole-numbered coordinates. Bisection between unlike outcomes finds every
branch, however narrow, so a twist can give each its due: its width times h where it leads.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.base import Streams
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from .task import States, Task

Indices = NDArray[np.intp]

_ENDS = np.array([1e-300, 1e-12, 1e-6, 1e-3])
_PROBES = np.r_[_ENDS, np.arange(1, 8) / 8 + 0.01, 1 - _ENDS[:0:-1], 1 - 2**-53]
_MOST_PROBES = len(_PROBES) + 32
_INSIDE = 0.4817  # where a branch is read; its very middle is often the end of a hidden one
_PRECISION = 1e-14  # of a branch's ends
_SWEEPS = 80
_MOST_BRANCHES = 32  # of a noise, on average over the states


class Listing:
    """A run is the branches of one noise at one listed state."""

    def __init__(self, task: Task, coordinates: Indices, noises: Indices, steps: float) -> None:
        self.task, self.coordinates, self.noises, self._steps_left = (
            task,
            coordinates,
            noises,
            steps,
        )
        dim = task.problem.space.dim
        self._probes = _PROBES
        self._mixers = np.random.default_rng(0).normal(size=len(coordinates))
        self.states = States.new(np.empty((0, dim)))  # one for each key
        self._runs = np.empty(0, np.intp)  # of each branch, with its interval and its outcome
        self._lows, self._widths, self.outcomes = np.empty(0), np.empty(0), self.states

    @classmethod
    def of(cls, task: Task, states: States, steps: float, streams: Streams) -> Listing | None:
        """None unless some noises choose among whole numbers. It may take so many steps."""
        space = task.problem.space
        whole = np.flatnonzero((states.x == np.round(states.x)).all(axis=0))
        if space.noise != "uniform" or not len(whole) or space.noise_dim > 64:
            return None
        count = _core.exposed_words if space.exposed else space.noise_dim
        trial = cls(task, whole, np.setdiff1d(np.arange(count), task.words).astype(np.intp), steps)
        if not len(trial.noises):
            return None
        some = states.thinned(16)
        with suppress(ModelError):
            _, x, _ = trial._probed(some, streams)
            changes = (x[:, :, 1:] != x[:, :, :-1]).any(axis=(0, 2))  # by noise and coordinate
            varied = whole[changes[:, whole].any(axis=0)]
            # A noise that also moves a coordinate smoothly is better pushed, if it can be.
            smooth = (x[:, :, 1:] != x[:, :, :-1]).all(axis=2).any(axis=(0, 2))
            noises = trial.noises[changes[:, varied].any(axis=1) & (space.exposed | ~smooth)]
            still = whole[(x == some.x[:, None, None])[..., whole].all(axis=(0, 1, 2))]
            still = np.union1d(still, whole[np.ptp(states.x[:, whole], axis=0) == 0])
            return cls(task, np.union1d(varied, still), noises, steps) if len(noises) else None
        return None

    def keys(self, x: Array) -> Array:
        return np.asarray((x[..., self.coordinates] * self._mixers).sum(axis=-1))

    def _places(self, keys: Array) -> tuple[Indices, NDArray[np.bool_]]:
        """Of the listed state with each key, and whether there is one."""
        own = np.append(self.keys(self.states.x), np.inf)
        order = np.argsort(own)
        places = order[np.searchsorted(own[order], keys)]
        return np.where(listed := own[places] == keys, places, 0), listed

    def add(self, states: States, most: int, streams: Streams) -> None:
        """Lists those that are new, the most frequent first."""
        keys, rows, counts = np.unique(self.keys(states.x), True, return_counts=True)
        new = np.flatnonzero(~self._places(keys)[1])
        most = int(min(most, self._steps_left / 200 / len(self.noises)))
        if most < 1 or not len(new):
            return
        before = streams.steps
        with suppress(ModelError):  # the model need not hold at the ends of its noise
            self._list(states[rows[new[np.argsort(-counts[new], kind="stable")[:most]]]], streams)
            self._share_probes(streams)
        self._steps_left -= streams.steps - before

    def follow(self, states: States, log_h: Array, streams: Streams) -> None:
        """Of those with each key, the median by h stands for it, in time and other coordinates."""
        order = np.lexsort((log_h, keys := self.keys(states.x)))
        _, firsts, counts = np.unique(keys[order], True, return_counts=True)
        states = states[order[firsts + counts // 2]]
        places, listed = self._places(self.keys(states.x))
        x, ages = self.states.x.copy(), self.states.ages.copy()
        x[places[listed]], ages[places[listed]] = states.x[listed], states.ages[listed]
        if (x == self.states.x).all() and (ages == self.states.ages).all():
            return
        rows, noises = np.divmod(self._runs, len(self.noises))
        held = np.full((len(rows), self.task.problem.space.noise_dim), 0.5)
        with suppress(ModelError):
            middles = self._lows + _INSIDE * self._widths
            reached = self._reached(x[rows], held, self.noises[noises], middles, streams)
            self.states, self.outcomes = States(x, ages), States(reached, ages[rows] + 1)

    def _reached(self, x: Array, noise: Array, which: Indices, u: Array, streams: Streams) -> Array:
        noise = noise.copy()
        noise[np.arange(len(u)), which] = u
        return self.task.problem.step(x, streams, noise.ravel())[0]

    def _probed(self, states: States, streams: Streams) -> tuple[Array, Array, Array]:
        """The noise that is held; and the states and keys reached, by state, noise and probe."""
        shape = len(states), len(self.noises), len(self._probes)
        held = streams.generator().uniform(0.4, 0.6, (shape[0], self.task.problem.space.noise_dim))
        rows, noises, probes = np.indices(shape).reshape(3, -1)
        x = self._reached(
            states.x[rows], held[rows], self.noises[noises], self._probes[probes], streams
        )
        return held, x.reshape(*shape, -1), self.keys(x).reshape(shape)

    def _list(self, states: States, streams: Streams) -> None:
        held, _, keys = self._probed(states, streams)
        count, keys = len(self.noises), keys.reshape(-1, len(self._probes))

        def reached(runs: Indices, u: Array) -> Array:
            rows = runs // count
            return self._reached(states.x[rows], held[rows], self.noises[runs % count], u, streams)

        runs, at = np.nonzero(keys[:, 1:] != keys[:, :-1])
        brackets = np.array([*self._probes[[at, at + 1]], keys[runs, at], keys[runs, at + 1]])
        found = [(np.arange(len(keys)), np.zeros(len(keys)))]
        while len(runs):
            low, high, below, above = brackets
            if len(runs) > _MOST_BRANCHES * len(keys):  # then intervals of equal width will do
                found.append((runs, high))
                break
            middle = np.where(high > 4 * low, np.sqrt(low) * np.sqrt(high), (low + high) / 2)
            there = self.keys(reached(runs, middle))
            lower, upper = there != below, there != above
            halves = np.array([low, middle, below, there]), np.array([middle, high, there, above])
            runs = np.append(runs[lower], runs[upper])
            brackets = np.hstack([halves[0][:, lower], halves[1][:, upper]])
            done = brackets[1] - brackets[0] <= _PRECISION * brackets[1]
            if done.any():
                found.append((runs[done], brackets[1, done]))
                runs, brackets = runs[~done], brackets[:, ~done]

        runs, lows = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((lows, runs))
        runs, lows = runs[order], lows[order]
        highs = np.where(np.diff(runs, append=-1) == 0, np.roll(lows, -1), 1.0)
        outcomes = States(
            reached(runs, lows + _INSIDE * (highs - lows)), states.ages[runs // count] + 1
        )
        self._runs = np.append(self._runs, runs + len(self.states) * count)
        self._lows, self._widths = (
            np.append(self._lows, lows),
            np.append(self._widths, highs - lows),
        )
        self.outcomes = States.joined(self.outcomes, outcomes)
        self.states = States.joined(self.states, states)

    def _share_probes(self, streams: Streams) -> None:
        """A branch hides between two that are alike, as a failure does between a service and a
        repair that are both idle. So the branches of each state are looked for in all."""
        lows, highs, known = self._lows, self._lows + self._widths, self._probes
        while len(self._probes) < _MOST_PROBES:
            missed = np.searchsorted(self._probes, lows) == np.searchsorted(self._probes, highs)
            if not missed.any():
                break
            middles = (lows + highs)[missed] / 2
            _, firsts, counts = np.unique(middles.astype(np.float32), True, return_counts=True)
            if (middle := middles[firsts[counts.argmax()]]) in self._probes:
                break
            self._probes = np.union1d(self._probes, middle)
        if not len(new := np.setdiff1d(self._probes, known)):
            return
        branches, probes = np.nonzero((lows[:, None] <= new) & (new < highs[:, None]))
        rows, noises = np.divmod(self._runs[branches], len(self.noises))
        held = np.full((len(rows), self.task.problem.space.noise_dim), 0.5)
        reached = self._reached(
            self.states.x[rows], held, self.noises[noises], new[probes], streams
        )
        wrong = np.unique(rows[self.keys(reached) != self.keys(self.outcomes.x[branches])])
        if len(wrong):
            self._list(self.states[wrong], streams)
            self._forget(wrong)

    def _forget(self, rows: Indices) -> None:
        kept = ~np.isin(np.arange(len(self.states)), rows)
        owners, noises = np.divmod(self._runs, len(self.noises))
        own = kept[owners]
        self._runs = ((np.cumsum(kept) - 1)[owners] * len(self.noises) + noises)[own]
        self._lows, self._widths = self._lows[own], self._widths[own]
        self.states, self.outcomes = self.states[kept], self.outcomes[own]

    def relaxed(self, own: Array, onward: Array, rewards: NDArray[np.bool_]) -> Array:
        """The log of each outcome's worth, from a smooth guess at log h: the listed states' `own`,
        and the outcomes' `onward`, which is discounted, and -inf where a path ends.

        No smooth function follows a lattice in detail, as where a count's parity matters. Some
        sweeps of the chain's own equation over the listed states put that in.
        """
        count, runs = len(self.states), self._runs
        with np.errstate(divide="ignore", under="ignore"):
            if self._closed():
                places, listed = self._places(self.keys(self.outcomes.x))
                shares = self._widths * np.exp((onward - own[runs]).clip(max=50))
                fixed = shares * ~listed + self._widths * rewards * np.exp(-own[runs].clip(-600))
                fixed = np.bincount(runs, fixed, count)
                moves = sparse.csr_array((shares * listed, (runs, places)), shape=(count, count))
                factors = np.ones(count)
                for _ in range(_SWEEPS):  # lazy ones, as the chain may be periodic
                    factors = (0.2 * factors + 0.8 * (moves @ factors + fixed)).clip(1e-100, 1e100)
                onward = onward + np.where(listed, np.log(factors)[places], 0)
            return np.asarray(np.logaddexp(np.log(rewards.astype(float)), onward))

    def _closed(self) -> bool:
        """Whether a key is the whole state, and a run the whole step."""
        others = np.delete(self.outcomes.x, self.coordinates, axis=1)
        timeless = self.task.problem.horizon == np.inf
        return timeless and len(self.noises) == 1 and not np.ptp(others, axis=0).any()

    @property
    def narrowest(self) -> float:
        return float(self._widths.min(initial=1))

    def usual_spread(self, values: Array) -> float:
        """Of values at the outcomes, among those of one run."""
        firsts = np.flatnonzero(np.diff(self._runs, prepend=-1))
        spreads = np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts)
        return float(spreads.mean()) or 1.0

    def table(self, log_h: Array, even: float) -> Recipe | None:
        """By log h at the outcomes. An `even` share of the probability goes to all alike."""
        if not len(self.states):
            return None
        runs, logs = self._runs, np.log(self._widths) + log_h
        firsts = np.flatnonzero(np.diff(runs, prepend=-1, append=-1))
        masses = np.exp(
            logs.clip(min=-1e300) - np.maximum.reduceat(logs, firsts[:-1]).clip(min=-1e300)[runs]
        )
        masses = (1 - even) * masses / np.bincount(runs, masses)[runs] + even / np.diff(firsts)[
            runs
        ]
        branches = np.column_stack([self._lows, self._widths, masses])
        return Recipe(
            "Branches",
            (self.coordinates, self.states.x[:, self.coordinates], self.noises, firsts, branches),
        )
