"""Splitting under a guide: its levels, paths and cycles; and a trial, from which they are sized."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit import _core
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.agreement import UNSEEN_COUNT
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot, Trial
from rarefit.engine.pilot.budget import REPLICATE_VARIANCE
from .guide import Guide
from .task import States

# The columns of TwistedKernel's counts.
STEPS, LOOKS, WATCHED, CYCLES, STAGES = range(5)

_MAX_BUNDLE = 32
_PLAIN_STEP = 0.5  # the cost of one in the long run, against a guided one
_STEPS_TO_JUMP = 4e4  # for each direction, in which its rarest jump is tried a hundred times
_PATHS_TO_LEAP = 8000  # of which some take a leap that serves at one step only


@dataclass(frozen=True)
class Edge:
    """Of the recurrency set, which is where log h is at most `level`."""

    level: float
    blur: float  # how far log h moves between two looks at the set; 0 if the user's set decides

    def log_shares(self, log_h: Array) -> Array:
        """Of h, what comes before a return to the set: all but about h at its edge."""
        if not self.blur:
            return np.zeros_like(log_h)
        above = self.blur * np.logaddexp(0, ((log_h - self.level) / self.blur).clip(min=-3))
        return np.asarray(np.log(-np.expm1(-above)))


@dataclass(frozen=True)
class Recurrence:
    """See twisted.hpp. Each replicate has `chains` of its own."""

    starts: Array
    period: int
    edge: Edge
    span: float = math.inf  # the steps to a first passage's horizon
    chains: int = 1
    burn_in: int = 0
    length: int = 1

    def core(self, bundle: int) -> _core.Recurrence:
        run = _core.LongRun(self.starts, bundle, self.chains, self.burn_in, self.length)
        first, cells = self.edge.level - 4 * self.edge.blur, 2048
        per_cell = cells / (4 * self.edge.blur + 5)
        shares = self.edge.log_shares(first + (np.arange(cells) + 0.5) / per_cell)
        return _core.Recurrence(run, self.period, self.edge.level, first, per_cell, shares)


@dataclass(frozen=True)
class Scheme:
    guide: Guide
    levels: Array
    paths: Array  # in each stage
    bundle: int
    recurrence: Recurrence | None = None
    by_importance: bool = False  # whether the levels are of the importance, or else of log h

    @classmethod
    def of(cls, problem: FirstPassage, guide: Guide, levels: Array, paths: Array) -> Scheme:
        """With as many replicates in a bundle as keep the lanes full."""
        wanted = 2 ** int(math.log2(max(16 * problem.space.width / paths.min(), 1)))
        return cls(guide, levels, paths, min(wanted, _most_bundled(problem, paths)))

    def watching(
        self, problem: FirstPassage, recurrence: Recurrence, watched: float, burn_in: int = 0
    ) -> Scheme:
        """With cycles from a long run, in which a replicate watches at least about so many steps.

        A first passage's runs from the start to the horizon.
        """
        bundle = _most_bundled(problem, self.paths)  # as the run's lanes are few
        lanes = problem.space.width // bundle
        least = max(1.5 * burn_in, 4 * recurrence.period)
        chains = int(
            np.clip(watched / (least if problem.stationary else recurrence.span), 1, lanes)
        )
        length = max(least, watched / chains) if problem.stationary else recurrence.span
        starts = recurrence.starts if problem.stationary else problem.space.x0[None]
        run = {"starts": starts, "chains": chains, "burn_in": burn_in, "length": math.ceil(length)}
        return replace(self, bundle=bundle, recurrence=replace(recurrence, **run))  # type: ignore[arg-type]

    @property
    def least_run(self) -> float:
        """A first passage's long run goes to the horizon, however few a replicate's paths are."""
        return run.span if (run := self.recurrence) and run.span < math.inf else 0.0

    def kernel(self, problem: FirstPassage) -> _core.TwistedKernel:
        start = np.empty(0) if problem.stationary else problem.space.x0
        cycles = self.recurrence.core(self.bundle) if self.recurrence else None
        stages = self.levels, self.by_importance, self.paths
        scheme = _core.TwistedScheme(*stages, self.bundle, start, cycles)
        return self.guide.kernel(problem, scheme)

    def too_short(self, tally: Tally) -> bool:
        return tally.steps < self.guide.least_steps / 4

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if not self.too_short(tally):
            return []
        return [
            "The pilot found a rare shock that leads to the target, and so few steps may miss it:"
            f" it needs about {self.guide.least_steps:.1g}. Ask for more replicates."
        ]


def _most_bundled(problem: FirstPassage, paths: Array) -> int:
    most = min(_MAX_BUNDLE, problem.space.width, Budget.of(problem).max_paths / 4 / paths.max())
    return int(2 ** int(math.log2(max(most, 1))))


def stages_of(tally: Tally) -> Array:
    """A row for each stage: its paths launched, its paths arrived, and its steps."""
    return tally.sums[STAGES:].reshape(-1, 3)


@dataclass(frozen=True)
class Tried:
    scheme: Scheme
    tally: Tally
    trial: Trial
    visited: States
    variances: Array  # relative, of a path in each stage; and last, of a step of the long run
    costs: Array  # likewise, in steps

    @classmethod
    def of(
        cls, problem: FirstPassage, scheme: Scheme, states: int, steps: float, pilot: Pilot
    ) -> Tried:
        """It keeps about so many of the states visited, and gives up after so many steps.

        Those that go to a long horizon are not counted.
        """
        kernel, rounds = scheme.kernel(problem), _MAX_BUNDLE // scheme.bundle
        steps += _MAX_BUNDLE * scheme.least_run
        parts = [
            kernel.survey(1 + states // rounds, steps / rounds, *pilot.stream())
            for _ in range(rounds)
        ]
        logs, counts, rows = (np.concatenate(part) for part in zip(*parts, strict=True))
        logs, rows = logs.reshape(_MAX_BUNDLE, -1), rows.reshape(-1, problem.space.dim + 1)
        tally = Tally(kernel.n_logs, kernel.n_counts)
        tally.add(logs, counts.reshape(_MAX_BUNDLE, -1))
        pilot.steps += tally.steps

        # What a stage adds to the variance shows in how it changes the replicates' promise.
        promises = np.column_stack([np.zeros(len(logs)), logs[:, 2::2], logs[:, 0]])
        variances = np.array(
            [_variance(*promises[:, k : k + 2].T) for k in range(promises.shape[1] - 1)]
        )
        sizes = np.append(scheme.paths, max(tally.sums[WATCHED] / tally.n, 1))
        per_step = 1 + look_cost(problem) * tally.sums[LOOKS] / max(tally.steps, 1)
        lengths = stages_of(tally)[:, 2] / tally.n / scheme.paths
        costs = np.append(lengths, _PLAIN_STEP).clip(min=0.2) * per_step
        # A stage that varies more than the whole shows a flaw of h, which a long run will pay for.
        total, worst = tally.rel_error**2 * tally.n, float(variances.max())
        variances = np.roll(variances, -1) * sizes
        if tally.hits and total > (parts := variances @ (1 / sizes)):
            variances = variances * total / parts if parts else variances + total * sizes
        trial = Trial.of(tally, max(total, worst) / tally.n * tally.steps * per_step)
        # Under a guide that is all but perfect, so few paths may all miss its rare losses.
        trial = replace(trial, error=max(trial.error, UNSEEN_COUNT / (tally.n * scheme.paths[0])))
        return cls(
            scheme,
            tally,
            trial,
            States(rows[:, :-1], rows[:, -1] * (problem.horizon < math.inf)),
            variances,
            costs,
        )

    @property
    def found(self) -> bool:
        """Whether its value rests on several replicates, and so is roughly right."""
        return self.tally.effective_size >= 3

    @property
    def path_variance(self) -> float:
        return float(self.variances[:-1].sum())

    @property
    def path_steps(self) -> float:
        """Of a path through all the stages."""
        return float((stages_of(self.tally)[:, 2] / self.scheme.paths).sum() / self.tally.n)

    @property
    def fixed_steps(self) -> float:
        """Those that fewer paths would not save."""
        plain = float(self.tally.steps - stages_of(self.tally)[:, 2].sum())
        return min(plain, self.tally.n * self.scheme.least_run)

    def sized(
        self,
        problem: FirstPassage,
        burn_in: int,
        variance: float = REPLICATE_VARIANCE,
        filled: bool = True,
    ) -> Scheme:
        """Each part gets effort by the root of its variance over its cost (Neyman 1934)."""
        scheme, budget, stages = self.scheme, Budget.of(problem), len(self.scheme.paths)
        variances, costs = self.variances.copy(), self.costs
        # Where h is poor, the luck of an early stage shows only in a later one.
        doubt = float(np.clip(variances[:stages].mean() / 4, 0.05, 1))
        variances[:stages] += doubt * variances[:stages].mean() + 0.001
        if scheme.recurrence:  # the trial's many short chains were independent
            variances[-1] *= max(burn_in / 5 / scheme.recurrence.length, 1)
        shares = np.sqrt(variances / costs)
        shares[-1] = max(shares[-1], 1e-9)
        shares /= np.exp(np.log(shares[:stages]).mean())
        variance_of_one, cost = float(variances @ (1 / shares)), float(costs @ shares)
        fill = min(budget.paths, budget.replicate_steps / 4 / cost) / _MAX_BUNDLE * filled
        fill = max(fill, self._least_size(shares[:stages], budget) / _MAX_BUNDLE * filled)
        if scheme.recurrence:  # a long run has a least length, which the other stages should match
            least = 2.5 * burn_in if problem.stationary else scheme.least_run
            fill = max(fill, least / cost)
        most = budget.max_paths / 16 / shares[:stages].max()
        size = budget.replicate_size(
            variance_of_one * REPLICATE_VARIANCE / variance, cost, fill, 4, most
        )
        sized = Scheme.of(
            problem, scheme.guide, scheme.levels, (size * shares[:stages]).clip(min=2)
        )
        sized = replace(sized, by_importance=scheme.by_importance)
        if scheme.recurrence is None:
            return sized
        return sized.watching(problem, scheme.recurrence, size * shares[-1], burn_in)

    def _least_size(self, shares: Array, budget: Budget) -> float:
        """Of a whole run that tries its jumps often enough for a neglected route to show.

        One that is quicker than its own setting up would save nothing.
        """
        guide, steps = self.scheme.guide, stages_of(self.tally)[:, 2] / self.scheme.paths
        each = max(float(shares @ steps) / self.tally.n, 1)
        leaping = _PATHS_TO_LEAP / shares[0] * each * bool(len(guide.network.leaps))
        wanted = max(_STEPS_TO_JUMP * guide.directions.shape[1], leaping, budget.pilot_steps / 250)
        wanted /= max(self.tally.sums[LOOKS] / max(self.tally.steps, 1), 1)  # as when time passes
        return float(max(min(wanted, budget.pilot_steps / 50), guide.least_steps) / each)


def look_cost(problem: FirstPassage) -> float:
    """Of asking the network, in steps of a simple model."""
    return 0.0 if problem.needs_gil else 30 * problem.look_size / problem.space.dim


def _variance(before: Array, after: Array) -> float:
    """Relative, of the factor between two promises in logs."""
    started = before > -np.inf
    logs = after[started] - before[started]
    if len(logs) < 2 or logs.max() == -np.inf:
        return 10.0
    factors = np.exp((logs - logs.max()).clip(min=-600))
    return float(factors.var(ddof=1) / factors.mean() ** 2)
