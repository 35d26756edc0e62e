"""A jump process's guide in training. Only log h is learned, as the twist follows from it.

It is learned by policy iteration: h at a state becomes what guided paths from there make of it.
That is exact once the twist is right.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit._compile.jumps import LEFT
from rarefit._finite.linear import logs
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import Goal, JumpPassage
from rarefit._twist.committor.cells import Cells, cover, evenly
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.features import Features
from rarefit._twist.committor.guide import LOG_H, Floats, Guide, Network
from rarefit._twist.committor.scheme import Edge, Recurrence, look_cost
from rarefit._twist.committor.student import IN_SET, Student
from rarefit._twist.committor.task import States
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .averaging import SAMPLES
from .equations import Equations, backward_equations
from .explorer import JumpExploration
from .guide import EVEN, WAIT, JumpGuide, JumpTask
from .regimes import LACKING, Hurry

_ITERATIONS = 4  # in a round
_LEGS, _SPAN = 40, 2.0  # of a path, at most; and of log h in one
_TRUST = 0.7, 0.96  # in a path's next leg, against the old guess: the lambda of Sutton (1988)
_NOISE = 0.6  # it looks ahead until the log of a path's promise has about this variance
# Of h, in which noisy values are averaged. A mean of logs is quick to fall, but ends too low.
_POWERS = 0.1, 0.7
_NEGLECTED = 0.005  # of the states on the likeliest ways, by weight
_RISE, _RISEN = 1.5, 0.05  # of log h in a round, at this share of the leads: it is still learning
_RARE = 0.1  # a jump's rate, times the time limit
_LOSS = 3.0  # the fall of log h that a path which fails counts as
_DEPTH = 12.0  # of log h below the start's, where it no longer matters
_MOST_SAMPLES = 200_000  # in the equations
_RATE = 0.008
_STALE = 0.1  # the variance that holding the factors may add to a path
_EVEN = 0.3  # the jumps in a path that are made whatever h says
_NEGLECTS = (
    "The learned committor is far too low on some of the likeliest ways to the target, so paths may"
    " miss them. Raise max_fit_time, or estimate each part of the target by itself."
)
_RISING = (
    "The learned committor was still rising when learning ended, so paths may miss a route. Raise"
    " max_fit_time, or leave out coordinates that do not matter."
)
_LACKS = (
    "The slow coordinates have too many values to list, change only in rare states, or have a value"
    " at which the rest settle slowly, so the result may lack a share. Count like parts in one"
    " coordinate, or estimate each part of the target by itself."
)


def cycles_of(task: JumpTask, problem: FirstPassage, edge: float) -> Recurrence:
    span = cast(JumpPassage, problem).within / task.tick
    return Recurrence(task.usual.x, max(round(task.tau / 8), 1), Edge(edge, 0), span)


class _Leg(NamedTuple):
    """Of each path that is still followed."""

    paths: NDArray[np.intp]
    starts: States
    values: Floats
    going: NDArray[np.bool_]
    log_rewards: Array
    log_ratios: Array
    log_rest: Array  # the ratio times h at the end, by the old guess
    changes: Array  # of the log of the promise, for those that go on


class JumpStudent(Student):
    task: JumpTask
    patience = 0.8  # no other plan needs the rest

    def __init__(self, found: Exploration, twisted: bool, legs: int, pilot: Pilot) -> None:
        super().__init__(replace(found, stride=1), twisted, legs, pilot)
        self.price = 1 + look_cost(found.task.problem) / 2
        self._shares = cast(JumpExploration, found).shares
        self._near = False  # whether h at the start is about what trials have found
        self._path_steps = 1.0
        self._twisted, self._looks = twisted, 4  # in a leg
        self._hurry: Hurry | None = None
        if regimes := self.task.regimes:
            self._in_regimes = self.values(States.new(regimes.states))

    def _new_network(self, features: Features, directions: int, log_h: Array) -> Network:
        values = features.of(self.task, self.pool, self.pilot)
        slopes = (log_h - log_h.mean()) @ values[:, : len(self.task.problem.jump_space.moved)]
        return Network.mixture(len(features), np.where(slopes < 0, -1.0, 1.0), log_h, self.pilot)

    def _learn_guess(self, log_h: Array, effort: int) -> None:
        given = self._pooled, log_h, [len(log_h)], np.empty((0, 2)), 0, _POWERS[0], 1000, 2 * _RATE
        self._adopt(self.guide.network.core().solved(*given, *self.pilot.stream()))

    def improve(self, count: int, visited: States | None, ceiling: float) -> bool:
        """By about so many legs, in each of a few iterations."""
        pilot, price = self.pilot, self.task.problem.look_size
        before = self.log_h(self._leads)
        for _ in range(_ITERATIONS):
            self._near = self.edge.level < ceiling + 1 < math.inf
            paths = int(np.clip(300 * count / price / self._path_steps, 200, 150 + count / 20))
            usual = self.task.sources.drawn(paths // 8, pilot)
            usual = States.joined(usual, self.task.usual.drawn(paths // 4, pilot))
            usual = States.joined(usual, (visited or self._leads).drawn(paths // 4, pilot))
            usual = States.joined(usual, self._from_regimes(paths // 2))
            usual = States.joined(usual, self._after_rare_jumps(usual, paths // 3))
            far = self.pool[self._spread(self._pooled, paths * 2 // 5)]
            far = States.joined(far, self._leads.drawn(paths, pilot))
            beside = self._beside(States.joined(usual, far).drawn(paths // 3, pilot))
            legs = self._followed(States.joined(usual, far, beside), len(usual))
            log_h, states = self._returns(legs), States.joined(*(leg.starts for leg in legs))
            # Under a poor guide nearly all returns are far too low. A floor that followed them
            # would steepen h, and so make the guide poorer still.
            least = self.edge.level - _DEPTH
            values = np.vstack([leg.values for leg in legs])
            self._fit(states, values, log_h.clip(least, self.task.log_bound), 2000 + count // 8)
            visited = states[np.concatenate([leg.paths for leg in legs]) < len(usual)]
        self.failures = (_NEGLECTS,) * (self._neglected() > _NEGLECTED)
        if self.task.problem.goal == Goal.LAST:
            # No likeliest ways check its guide, but a route that is still being found raises h.
            risen = self.log_h(self._leads) - before.clip(min=least) > _RISE
            self.rising = bool(risen.mean() > _RISEN)
            self.failures += (_RISING,) * self.rising
        if regimes := self.task.regimes:
            factors, lacking = regimes.solved(self._regimes[1], pilot)
            self._hurry = Hurry(regimes, self._regimes[0], factors)
            self.failures += (_LACKS,) * (lacking > LACKING)
        return True

    @cached_property
    def _regimes(self) -> tuple[Array, Array]:
        """Of each: its level of log h, and the log of its rate into the target."""
        log_h = self._guess(self._in_regimes).reshape(-1, SAMPLES)
        levels = np.quantile(log_h, IN_SET, axis=1, method="higher") + 1e-4
        begun = log_h - 2 * (log_h - levels[:, None]).clip(min=0)
        return levels, special.logsumexp(begun, axis=1) + math.log(self.task.renewal / SAMPLES)

    def _adopt(self, weights: Floats) -> None:
        super()._adopt(weights)
        vars(self).pop("_regimes", None)

    def _from_regimes(self, count: int) -> States:
        if not (regimes := self.task.regimes):
            return self.pool[:0]
        shares, rng = regimes.worth_learning(self._regimes[1]), self.pilot.generator()
        picks = rng.choice(len(shares), count, p=shares), rng.integers(SAMPLES, size=count)
        return States.new(regimes.usual[picks])

    def _after_rare_jumps(self, states: States, count: int) -> States:
        """Beside these. A path may last by such a jump, and no likeliest way leads through it."""
        problem = self.task.problem
        if problem.goal != Goal.LAST:
            return states[:0]
        some = states.thinned(_MOST_SAMPLES // problem.look_size)
        _, rates, reached = problem.neighbours(some.x, self.pilot)
        rare = (rates * problem.within < _RARE) & ~problem.endings(reached, self.pilot)[1]
        return States.new(reached[rare]).drawn(count * bool(rare.any()), self.pilot)

    def _neglected(self) -> float:
        """The share of the likeliest ways on which h is so far too low that paths may miss them."""
        if not len(self._shares):
            return 0.0
        ways = self._leads[-len(self._shares) :]
        found = self._equations(ways)
        low = found.misses(self._guess(self.values(found.states))) > 1
        in_time = ways.x[:, LEFT] >= self.task.problem.space.x0[LEFT] / 2
        return float(self._shares @ (low & (in_time | (not self.task.problem.limited))))

    def _equations(self, states: States) -> Equations:
        levels: Array | float = self.edge.level
        if regimes := self.task.regimes:
            levels = np.append(self._regimes[0], levels)[regimes.places(states.x)]
        above = (self.log_h(states) - levels).clip(min=0)
        return backward_equations(
            self.task, states, self.task.renewal * np.exp(-2 * above), self.pilot
        )

    def _spread(self, values: Floats, count: int) -> Cells:
        """Rows, drawn evenly over the space that they fill."""
        return evenly(cover(self.guide.features.for_cells(values, values), 500), count, self.pilot)

    def _beside(self, states: States) -> States:
        """A jump away, whatever its rate."""
        controls, guide = self.task.controls(len(states)), replace(self._guide(1), twisting=False)
        controls[:, WAIT], controls[:, EVEN] = np.inf, 1
        legs = self.task.legs(guide, states, controls, self.pilot)
        return legs.ends[legs.last.alive]

    def _guess(self, values: Floats) -> Array:
        return self.guide.network.log_h(values).clip(max=self.task.log_bound)

    def _followed(self, states: States, usual: int) -> list[_Leg]:
        """Guided paths from these states, until nearly all have ended or had their reward.

        Only the first so many are `usual`, and followed for long.
        """
        task, guide = self.task, replace(self._guide(10 * self.leg_steps), even=1e-6)
        paths, values, legs = np.arange(count := len(states)), self.values(states), list[_Leg]()
        log_h, gained, weights = self._guess(values), np.full(count, -np.inf), np.zeros(count)
        steps = 0.0
        while len(paths) > usual / 30 and len(legs) < _LEGS:
            controls = task.controls(len(paths))
            controls[:, LOG_H] = log_h
            run = task.legs(guide, states, controls, self.pilot, _SPAN, self._looks + 1)
            last, after, rewards = run.last, self._guess(run.last.features), logs(run.last.reward)
            gained, weights = np.logaddexp(gained, weights + rewards), weights + last.log_ratio
            going, rest = last.alive & (weights + after > gained - _LOSS), last.log_ratio + after
            going &= (paths < usual) | (len(legs) < 10)
            lost = np.where(last.reward > 0, -np.inf, np.minimum(log_h, rest) - _LOSS)
            rest = np.where(last.alive, rest, lost)
            legs.append(
                _Leg(
                    paths,
                    states,
                    values,
                    going,
                    rewards,
                    last.log_ratio,
                    rest,
                    (np.logaddexp(rewards, rest) - log_h)[going],
                )
            )
            steps += last.taken[paths < usual].sum()
            if len(legs) == 1:
                self.leg_steps = max(float(last.taken.mean()), 1.0)
                self._remember(run)
            paths, states, values = paths[going], run.ends[going], last.features[going]
            log_h, gained, weights = after[going], gained[going], weights[going]
        self._path_steps = max(steps / usual, 1.0)
        self._looks *= 2 if len(paths) > usual / 3 else 1
        return legs

    def _returns(self, legs: list[_Leg]) -> Array:
        """What each path made of h from the start of each leg on, in logs."""
        found: list[Array] = []
        noise = np.concatenate([leg.changes for leg in legs[2:]] or [np.zeros(1)]).clip(-2, 2)
        trust = (
            float(np.clip(math.exp(-np.var(noise) / _NOISE), *_TRUST))
            if len(noise) and self._near
            else _TRUST[1]
        )
        for leg in reversed(legs):
            rest, on = leg.log_rest.copy(), leg.going
            if found:
                rest[on] += trust * (leg.log_ratios[on] + found[-1] - rest[on])
            found.append(np.logaddexp(leg.log_rewards, rest))
        return np.concatenate(found[::-1])

    def _fit(self, states: States, values: Floats, log_h: Array, batches: int) -> None:
        """To these values, which are noisy, and to the equations there, which give the slopes."""
        pilot, rows = (
            self.pilot,
            np.append(np.arange(len(states)), self._spread(values, len(states) // 10)),
        )
        count = min(_MOST_SAMPLES // self.task.problem.look_size, len(states)) // 25 + 1
        matter = rows[log_h[rows] >= min(log_h.min() + 1, log_h.max())]
        met, pooled = (
            states[pilot.generator().choice(matter, 20 * count)],
            self._spread(self._pooled, count),
        )
        found = self._equations(
            States.joined(met, self.pool[pooled], self._leads.drawn(3 * count, pilot))
        )
        samples = np.vstack([values[rows], self.values(found.states)])
        wanted, firsts = np.append(log_h[rows], found.log_shares), len(rows) + found.firsts
        weight = min(max(self._path_steps / 2, 5), 300)  # a path adds up the misses
        given = samples, wanted, firsts, found.rows, weight, _POWERS[self._near]
        weights = self.guide.network.core().solved(*given, batches, _RATE, *pilot.stream())
        self._adopt(weights)

    def final(self, path_steps: float) -> JumpGuide:
        guide = self._guide(max(path_steps, 10 * self.leg_steps))
        return replace(guide, twisting=self._twisted, hurry=self._hurry)

    def recurrence(self, problem: FirstPassage, guide: Guide) -> Recurrence:
        return cycles_of(self.task, problem, self.edge.level)

    def _guide(self, steps: float) -> JumpGuide:
        """For paths of so many."""
        task, own, hurry = self.task, self.guide, None
        if regimes := task.regimes:
            hurry = Hurry(regimes, self._regimes[0], np.ones(regimes.after.shape))
        return JumpGuide(
            own.features,
            own.network,
            hurry=hurry,
            even=min(0.02, _EVEN / steps),
            stale=_STALE / steps,
            log_bound=task.log_bound,
            least_time=task.least_time,
            renewal=task.renewal,
            level=self.edge.level,
            unit=task.unit,
            tick=task.tick,
        )
