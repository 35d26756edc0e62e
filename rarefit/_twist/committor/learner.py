"""Learning log h and its twist in rounds: run legs, fit the network to them, and try it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot, Trial, unsuspected, winner
from .committor import Committor
from .explorer import Exploration
from .guide import LOG_HOLD
from .scheme import Scheme, Tried, look_cost
from .student import Student
from .task import States, Task

_ROUNDS = 12
_FEWEST_LEGS, _MOST_LEGS = 5000, 20_000  # in a round
_LOOKS_FOR_LEG = 80  # that take as long as it does to run one and to learn from it
_LEVEL_GAP = 4.0  # of log h
_FALL = 2.0  # of log h at the start in two rounds, which shows that it is still being learned
_MARGIN = 4.0  # by which an earlier round must be cheaper than a later one, which knows more


@dataclass(frozen=True)
class Learned:
    best: Tried
    committor: Committor
    log_start: float  # log h at the start, or at the edge of the recurrency set
    settled: bool  # whether that agrees with the trial
    shocks: int  # the sudden ones that its guide leaps at
    jumps: bool  # whether it was taught to let every step jump
    trials: tuple[Trial, ...] = ()  # of all the rounds; each is an unbiased estimate
    failures: tuple[str, ...] = ()  # the ways in which its guide is known to miss a route

    @property
    def trial(self) -> Trial:
        return replace(self.best.trial, resolved=self.best.trial.resolved and self.settled)

    def heeds(self, later: Learned) -> bool:
        """Whether it serves the rare steps that a later round knows of."""
        return self.shocks >= later.shocks and self.jumps >= later.jumps

    def beats_untwisted(self, factor: float = 1.0) -> bool:
        """Whether its paths vary so many times less than those of good untwisted splitting."""
        untwisted = 5 * max(-self.log_start, 0)
        return self.trial.resolved and self.best.path_variance < 8 + untwisted / factor


def learn(
    problem: FirstPassage,
    found: Exploration,
    twisted: bool,
    levels: Array | int | None,
    pilot: Pilot,
    kind: type[Student] = Student,
) -> Learned | None:
    """`levels` are a count, or values of the importance. None if no leg reaches the target."""
    pilot.activity = "learning the committor"
    budget, rounds, work = Budget.of(problem), list[Learned](), 0.0
    most = int(np.clip(budget.pilot_steps / 200, 1500, 2**22 / problem.space.dim))
    legs = min(most, _FEWEST_LEGS)
    ceiling = math.inf
    student = kind(found, twisted, legs, pilot)
    while len(rounds) < _ROUNDS:
        started, steps, last = pilot.elapsed, pilot.steps, rounds[-1].best if rounds else None
        if not any(
            student.improve(legs, last.visited if last else None, ceiling) for _ in range(3)
        ):
            break
        rounds.append(_tried(problem, student, levels, last, legs, pilot))
        if rounds[-1].best.found:
            ceiling = _expected_start(problem, student.task, rounds[-1].best.trial) + 1
        work += (latest := (pilot.steps - steps) * student.price)
        features = len(student.guide.features)
        more = legs if features == 1 else min(most, _MOST_LEGS, 2 * legs)
        cheap = _is_cheap(rounds[-1], _LOOKS_FOR_LEG * more * max(look_cost(problem), 1))
        done = _good_enough(rounds, cheap)
        # To stop with no guide that works would save seconds here, and lose minutes in the run.
        working = any(each.trial.resolved for each in rounds)
        patience, budgets = (0.5, 4) if working else (student.patience, 12)
        if (
            (done and not (student.surprised and len(rounds) < _ROUNDS // 2))
            or (work + latest > budgets * budget.pilot_steps and not student.rising)
            or not pilot.can_spare(1.5 * (pilot.elapsed - started), patience)
        ):
            break
        # A round that is only a check needs no more legs; nor does a second on few features.
        legs = legs if done or cheap or (len(rounds) == 1 and features <= 4) else more
    if not rounds:
        return None
    settled = any(each.trial.resolved for each in rounds)
    trials = {k: each.trial if settled else each.best.trial for k, each in enumerate(rounds)}
    # A round is cheap if it neglects a shock, though its trial is too short to show the loss.
    aware = {k: own for k, own in trials.items() if rounds[k].heeds(rounds[-1])}
    among = aware if any(own.resolved for own in aware.values()) else trials
    best = rounds[winner(dict(reversed(unsuspected(among).items())), _MARGIN)]
    problem.space.verify(best.best.visited.thinned(256).x)
    return replace(best, trials=tuple(trials.values()))


def _is_cheap(learned: Learned, round_cost: float) -> bool:
    """Whether a run under its guide costs little beside another round."""
    trial = learned.trial
    return trial.resolved and (learned.best.path_variance < 1 or 1000 * trial.cost < round_cost)


def _good_enough(rounds: list[Learned], cheap: bool) -> bool:
    """Whether another round would not pay: the run is `cheap`, or has stopped gaining."""
    if not rounds[-1].trial.resolved:
        # Then the costs are too rough to show a gain, which often comes all at once. A first guess
        # is far too high, and paths may find nothing until it has come down.
        if len(rounds) < 4 or any(each.best.found for each in rounds):
            return False
        return rounds[-1].log_start > min(each.log_start for each in rounds[:-2]) - _FALL
    costs = [each.trial.cost if each.settled else math.inf for each in rounds]
    stalled = min(costs[-2:]) > 0.7 * min(costs[:-2], default=math.inf)
    # The second round's legs follow a rough guide, so a third pays unless little is left to gain.
    return len(rounds) >= (2 if rounds[-1].best.path_variance < 0.5 else 3) and (cheap or stalled)


def _tried(
    problem: FirstPassage,
    student: Student,
    given: Array | int | None,
    last: Tried | None,
    legs: int,
    pilot: Pilot,
) -> Learned:
    """With enough paths for even replicates, if those cost about as much as the round's legs."""
    task, budget, edge = student.task, Budget.of(problem), student.edge
    guide = student.final(last.path_steps if last else 0.0)
    levels = given if isinstance(given, np.ndarray) else _levels(student, edge.level, given, last)
    paths, affordable = float(budget.count(8, 2)), budget.pilot_steps / student.price
    if last:
        steps = legs * max(2 * student.leg_steps, 40)
        spent = last.tally.steps - last.fixed_steps
        if last.found and not last.trial.resolved:  # it may lack nothing but paths
            steps = max(steps, 2 * spent, last.fixed_steps)
        steps = min(steps, affordable / 4)
        wanted = min(max(3 * last.path_variance, 32), 4 * last.scheme.paths[-1], 1024)
        paths = max(paths, min(wanted, last.scheme.paths[-1] * steps / (spent + 1)))
    sizes = np.full(len(levels) + 1, paths)
    sizes[0] *= 3 if task.recurs else 1  # as most cycles end at once
    scheme = Scheme.of(problem, guide, levels, sizes)
    scheme = replace(scheme, by_importance=isinstance(given, np.ndarray))
    if task.recurs:
        watched = max(paths * (last.path_steps if last else 0) / 2, 2 * task.period)
        scheme = scheme.watching(problem, student.recurrence(problem, guide), watched)
    tried = Tried.of(problem, scheme, legs // 2, 2 * affordable, pilot)

    # h cannot be far above what paths find, unless it is wrong or they miss a route.
    settled = bool(edge.level < _expected_start(problem, task, tried.trial) + 2.5)
    seen = States.joined(student.pool.thinned(2000), tried.visited.thinned(1000))
    committor = Committor(guide.features, guide.network, seen)
    learned = Learned(tried, committor, edge.level, settled, student.shocks, student.jumps)
    return (
        replace(learned, settled=False, failures=student.failures) if student.failures else learned
    )


def _expected_start(problem: FirstPassage, task: Task, trial: Trial) -> float:
    """About the most that log h can be at the start, given what the trial found."""
    return task.log_start(problem, 0.99 * trial.log_value)  # errors of slope add up along the way


def even_levels(start: float, count: int | None) -> Array:
    """Of log h, from its value at the start."""
    count = max(0, round(-start / _LEVEL_GAP) - 1) if count is None else count
    return np.linspace(start, max(start + 1e-3, 0), count + 2)[1:-1]


def _levels(student: Student, start: float, count: int | None, last: Tried | None) -> Array:
    """Evenly spaced; and if their count is free, one more where it halves the work."""
    levels = even_levels(start, count)
    if count is None and last and len(last.visited):
        values = student.values(last.visited[::4])
        holds = np.exp(last.scheme.guide.network(values)[:, LOG_HOLD].clip(0, 30))
        work, log_h = holds + look_cost(student.task.problem), student.guide.network.log_h(values)
        half = np.quantile(log_h, 0.5, weights=work, method="inverted_cdf")
        middle = min(float(half), -0.1)
        if (np.abs(np.append(levels, start) - middle) > 0.7).all() and middle > start:
            levels = np.sort(np.append(levels, middle))
    return levels
