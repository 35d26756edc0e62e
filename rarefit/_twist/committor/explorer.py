"""The explorer: it spreads states over all that the chain can reach about as easily as the target.

Every cell of the states met so far gets the same effort, and the newest get more, whatever the
observable says there. Legs from them have wider noise than the chain's own, and are weighed back.
They give a finite chain on the cells, and so the first guess at log h.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .branches import Listing
from .cells import Cells, evenly
from .census import Census, Round
from .features import Features, choose_features
from .guide import JUMP, LOG_HOLD, PUSH, WIDE, Floats, Guide, Network
from .influence import Influence
from .pool import Pool
from .returns import Well, follow_back
from .task import Legs, States, Task
from .words import Words

_STRIDE = 0.06  # of the features' range: how far a short leg should go
_SURPRISE = 3.0  # and at most how far its likelihood ratio should be from 1, in logs
LENGTHS = np.array([1.0, 1, 2, 4, 8, 16, 32, 64])  # of legs, in short ones
_SHOCK = 2.8  # the spread of a push in all directions at once
_PATIENCE = 24  # rounds without new ground, after which the target is taken to be out of reach
_BLIND = (
    "Too many coordinates act on the event only after a delay for the learned committor to follow"
    " them, so the paths may miss a route. Write a long delay with fewer coordinates. For a"
    " Hitting with a short horizon, rarefit.estimate has another way."
)


@dataclass(frozen=True)
class Exploration:
    task: Task  # whose tau allows for the time that far states take to come back
    features: Features
    directions: Array
    listing: Listing | None
    states: States  # spread evenly
    log_h: Array | None  # at each; None if the target was not found
    leads: States  # on the ways to the target
    stride: int  # the steps of a short leg
    well: Well | None  # that the usual states of a task that recurs lie outside
    failures: tuple[str, ...]  # the ways in which a guide on these features may miss a route


def _twistable(task: Task, steps: float, pilot: Pilot) -> tuple[Task, Listing | None]:
    """A simulator's draws are exposed where that pays, as it then steps one path at a time."""
    problem = task.problem
    if problem.space.noise != "rng":
        return task, Listing.of(task, task.usual, steps, pilot)
    exposed = replace(task, problem=problem.exposed())
    if problem.uncompiled:  # in Python only a rare branch is worth it
        if listing := Listing.of(exposed, task.usual, steps, pilot):
            listing.add(task.usual, 16, pilot)
        return (exposed, listing) if listing and listing.narrowest < 1e-3 else (task, None)
    words = Words.of(exposed.problem, task.usual.thinned(64).x, pilot)
    listing = Listing.of(replace(exposed, words=words.rising), task.usual, steps, pilot)
    if not (listing or words.triggers or words.share > 0.2):
        return task, None
    pushed = {*words.rising, *words.tails, *words.triggers} - set(listing.noises if listing else ())
    return replace(exposed, words=tuple(sorted(pushed))), listing


def _weigh_shocks(legs: Legs, shocks: Cells) -> None:
    """Against the law of all such pushes, as beside its own each would seem far too unlikely.

    And a rare one stands for all the steps of the other legs, at which it could have come.
    """
    last, variance, squares = legs.last, 1 + _SHOCK**2, legs.jumps[shocks] ** 2
    logs = (math.log(variance) + squares / variance - squares).sum(axis=1) / 2
    steps = last.taken.sum() / len(shocks)
    last.log_ratio[shocks] = logs = np.maximum(logs, np.minimum(logs + math.log(steps), 0))
    last.reward[shocks] = (last.reward[shocks] > 0) * np.exp(logs)


class Explorer:
    census_rounds = 4, 40  # the fewest and the most after the target is found

    def __init__(self, task: Task, pilot: Pilot) -> None:
        problem = task.problem
        self.pilot, self.stride = pilot, 1
        self.steps = Budget.of(problem).pilot_steps / 3
        self._last_step = pilot.steps + self.steps
        self.task, self.listing = _twistable(task, self.steps / 2, pilot)
        task = self.task
        self.influence = Influence.of(task, task.usual, self.steps / 30, pilot, explored=False)
        most = 800 if problem.space.dim == 1 and problem.horizon == math.inf else 3000
        size = int(np.clip(min(self.steps / 500, 2**20 / problem.space.dim), 200, most))
        features = choose_features(task, self.influence, task.usual, pilot)
        self.pool = Pool(task, features, size, self.influence.directions.shape[1], pilot)

    def run(self) -> Exploration:
        task, pool, pilot, found = self.task, self.pool, self.pilot, self._reach()
        before = self.influence.directions
        self.influence = Influence.of(
            task, pool.spread(1000), self.steps / 30, pilot, explored=True
        )
        pool.turn(before.T @ self.influence.directions)
        self._describe()
        census, well = self._census() if found else None, None
        if task.recurs:
            far = pool.spread(Budget.of(task.problem).count(200, 24))
            time, well = follow_back(task, pool.features, far, pilot)
            task = replace(task, tau=max(task.tau, time / 3))
        states, log_h, costs = pool.states, None, None
        if census and (guess := census.first_guess(task.discount)):
            picks = evenly(census.cells[guess[0]], 6 * pool.size, pilot)
            states, log_h = states[guess[0][picks]], guess[1][picks]
            costs = census.hit_costs()
        leads = pool.states[pool.leads(pool.size, costs)[0]]
        described = pool.features, self._unlisted_directions(), self.listing
        failures = (_BLIND,) * self.influence.blind
        return Exploration(task, *described, states, log_h, leads, self.stride, well, failures)

    def _describe(self) -> None:
        self.pool.describe(choose_features(self.task, self.influence, self.pool.states, self.pilot))

    def _unlisted_directions(self) -> Array:
        directions = self.influence.directions
        if self.listing is None:
            return directions
        pushed = np.setdiff1d(np.flatnonzero(directions.any(axis=1)), self.listing.noises)
        return np.eye(len(directions))[:, pushed]

    def _spent(self) -> bool:
        return self.pilot.steps > self._last_step or not self.pilot.can_spare()

    def _reach(self) -> bool:
        """Rounds until the target is hit, with a pool that is kept small."""
        pool, hits, stale, ranges = self.pool, 0, 0, np.zeros(len(self.pool.features))
        for done in itertools.count(1):
            # Beyond the listed states only a push can lead, so they take turns.
            hits += int(np.count_nonzero(self._round(np.arange(len(pool)), done % 2 == 0).rewards))
            wider = np.ptp(pool.values, axis=0)
            stale = 0 if (wider > 1.001 * ranges).any() else stale + 1
            if hits >= 10 or stale > _PATIENCE or self._spent():
                break
            ranges = np.maximum(ranges, wider)
            if done % 4 == 0:
                pool.thin()
                if done.bit_count() == 1:
                    self._describe()
                    ranges = np.ptp(pool.values, axis=0)
        return hits > 0

    def _census(self) -> Census:
        """Further rounds, whose legs are kept, from the states that are not too hard to reach."""
        pool, rounds, rows = self.pool, list[Round](), self.pool.affordable
        pool.uses[:] = 0
        while True:
            for _ in range(2):
                rounds.append(last := self._round(rows, listed=True))
                rows = np.append(rows, last.ends[last.alive])
            census = Census.of(self.task, pool.cells(2, rows), rounds)
            if len(rounds) >= self.census_rounds[not census.closed] or self._spent():
                return census
            rows = np.intersect1d(census.wanted(wells=self.task.recurs), pool.affordable)

    def _round(self, rows: Cells, listed: bool) -> Round:
        """Legs from some of these states. Unless they are `listed`, branches are pushed too."""
        pool, rng, starts = self.pool, self.pilot.generator(), self.pool.pick(rows)
        leads, pushes = pool.leads(pool.size // 6)
        starts, pushes = np.append(starts, leads), np.vstack([pool.pushes[starts], pushes])
        states, directions, table = pool.states[starts], self.influence.directions, None
        if self.listing and (listed or self.task.problem.space.exposed or not directions.size):
            self.listing.add(states, pool.size // 8, self.pilot)
            directions, table = self._unlisted_directions(), self._tilted(self.listing)
        # Where the way is steep only a brief leg gains, and most with the push that led there.
        lengths, brief = rng.choice(self._lengths(), len(starts)), rng.random(len(starts)) < 0.15
        if self.task.recurs:  # by then little is left of a leg's discounted worth
            lengths = lengths.clip(max=max(8, 3 * self.task.tau // self.stride))
        lengths[brief] = np.ceil(self.stride ** rng.random(brief.sum())) / self.stride
        turn = self.influence.directions.T @ directions
        controls = np.zeros((len(starts), PUSH + directions.shape[1]))
        controls[:, LOG_HOLD], controls[:, WIDE] = np.log(self.stride * lengths), (0.5, -1)
        controls[:, PUSH:] = pushes[:, 1:] @ turn * rng.uniform(0, 1.3, (len(starts), 1))
        # A shock may need several noises at once.
        shocks = np.flatnonzero(rng.random(len(starts)) < 0.15 * (directions.shape[1] > 1))
        lengths[shocks], controls[shocks, LOG_HOLD], controls[shocks, WIDE] = (
            0.99 / self.stride,
            0,
            -30,
        )
        controls[shocks, PUSH:] = rng.normal(0, _SHOCK, (len(shocks), directions.shape[1]))
        idle = Network.idle(len(pool.features), directions.shape[1])
        guide = Guide(pool.features, idle, directions, table)
        last = (legs := self.task.legs(guide, states, controls, self.pilot)).last
        if len(shocks):
            _weigh_shocks(legs, shocks)
        pool.stop_the_dearest(starts, legs)
        if (short := last.alive & (lengths == 1)).any():
            moves = last.features[short] - pool.values[starts[short]]
            self._pace(pool.features.for_cells(moves, pool.values[rows]), last.log_ratio[short])
        alive, places = last.alive, len(pool) + np.cumsum(last.alive) - 1
        jumped = np.abs(legs.jumps).max(axis=1, initial=0) > JUMP  # then the rest was plain
        holds = np.where(jumped, 1, last.taken)
        means = np.where(jumped[:, None], legs.jumps, legs.sums) / holds[:, None]
        pool.add(starts, legs, np.column_stack([holds, means @ turn.T]))
        return Round(starts, places, alive, last.taken, last.log_ratio, last.reward, lengths)

    def _pace(self, moves: Floats, log_ratios: Array) -> None:
        """Sets the stride from the short legs of a round."""
        far, surprise = np.abs(moves).max(axis=1).mean(), np.median(np.abs(log_ratios))
        growth = np.clip(min(_STRIDE / (far + 1e-9), _SURPRISE / (surprise + 1e-9)), 0.3, 3)
        self.stride = max(1, round(min(self.stride * float(growth) + 0.2, self._most_stride)))

    @property
    def _most_stride(self) -> float:
        return min(self.task.problem.horizon / 8, self.steps / self.pool.size / 100)

    def _lengths(self) -> Array:
        """The quickest feature sets the stride. The longest legs must also move the slowest."""
        stretch = max(min(self.task.tau / LENGTHS[-1], self._most_stride) / self.stride, 1)
        return np.asarray(np.round(LENGTHS ** (1 + math.log(stretch, LENGTHS[-1]))))

    def _tilted(self, listing: Listing) -> Recipe | None:
        """Towards a random direction, which is to branches what a wide push is to noise."""
        if not listing.states:
            return None
        pool, rng = self.pool, self.pilot.generator()
        values = pool.features.of(self.task, listing.outcomes, self.pilot)
        heights = pool.features.for_cells(values, pool.values).astype(float) @ rng.normal(
            size=values.shape[1]
        )
        return listing.table(heights * rng.exponential(1.5) / listing.usual_spread(heights), 0.4)
