"""Paths given the event, or given their sum, with the weights that make their averages exact."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from rarefit._compile.space import Space
from rarefit._errors import ModelError
from rarefit._lattice import TIES
from rarefit._laws.adapters import Steps
from rarefit._laws.tilted import Gamma, Normal, Tabulated, closed_form
from rarefit._problems.sums import IndependentSum
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .pieces import Piece, pieces_of, tabulate
from .policy import Policy, long_run, retilting
from .region import plan_region

Weighted = tuple[Array, Array]  # paths, and their log-weights; -inf for one that failed
_BATCH = 2**20  # steps
_PATIENCE = 2**25  # steps without a usable path


def given_event(
    problem: IndependentSum, n: int, count: int, scalar: bool, pilot: Pilot
) -> Weighted:
    if not scalar:
        kernel = plan_region(problem, None, pilot).kernel(problem)

        def draw(size: int) -> Weighted:
            steps, log_weights = kernel.record(size, *pilot.stream())
            return steps.reshape(size, n, *problem.steps.shape), log_weights

        return _collected(draw, count, n, "in the event", pilot)

    sides = problem.sides or [(1, -1e70)]
    law = tabulate(problem, n, sides, pilot.token)
    policy = retilting(law, n, pieces_of(law, n, sides))
    walk = _Walk(problem, law, policy, pilot)
    return _collected(lambda size: walk.into_event(size, sides), count, n, "in the event", pilot)


def given_total(
    problem: IndependentSum, n: int, count: int, total: Array, pilot: Pilot
) -> Weighted:
    steps = problem.steps
    if not steps.shape and not problem.shape:
        return _bridge(problem, n, count, float(total), pilot)
    if problem.of is not None:
        raise ValueError(
            "total needs a scalar step with a scalar `of`, or vector steps that are summed as they"
            " are. Leave `of` out, or reduce the step to one number."
        )
    # Independent coordinates stay independent given their sums.
    totals = total
    if steps.mixing is not None:
        gap, sds = total - n * steps.shift, np.linalg.norm(steps.mixing, axis=1)
        random = sds > 0  # each coordinate is solved for, and judged, in its own unit
        scaled = steps.mixing[random] / sds[random, None], gap[random] / sds[random]
        totals = np.asarray(np.linalg.lstsq(*scaled)[0], dtype=float)
        slack = 1e-5 * (np.abs(gap) + sds) + TIES * np.abs(total)
        if (np.abs(steps.mixing @ totals - gap) > slack).any():
            raise ValueError(
                "total cannot occur: it lies off the plane that the steps span. Give one whose"
                " coordinates are tied as the singular covariance ties the steps'."
            )
    columns = []
    for marginal, own in zip(steps.marginals, totals, strict=True):
        alone = replace(problem, steps=Steps((marginal,), (), np.zeros(1)), space=Space(0.0, ()))
        columns.append(_bridge(alone, n, count, float(own), pilot))
    paths = steps.at(np.stack([paths for paths, _ in columns], axis=-1))
    return paths, np.sum([log_weights for _, log_weights in columns], axis=0)


def _bridge(problem: IndependentSum, n: int, count: int, total: float, pilot: Pilot) -> Weighted:
    marginal = problem.steps.marginals[0]
    if problem.of is None:
        if isinstance(normal := closed_form(marginal), Normal):
            free = pilot.generator().normal(0, normal.sd, (count, n))  # whatever their own mean
            return free - free.mean(axis=1, keepdims=True) + total / n, np.zeros(count)
        ends = n * marginal.lo, n * marginal.hi
        at_end = marginal.discrete and any(math.isclose(total, end, rel_tol=TIES) for end in ends)
        if not (ends[0] < total < ends[1] or at_end):
            raise ValueError(
                f"total={total:g} cannot occur: {n} steps sum to between {ends[0]:g} and"
                f" {ends[1]:g}."
            )
        if isinstance(gamma := closed_form(marginal), Gamma):  # shares of the sum are Dirichlet
            shares = pilot.generator().dirichlet(np.full(n, gamma.shape), count)
            return gamma.lo + (total - n * gamma.lo) * shares, np.zeros(count)
    law = tabulate(problem, n, [(0, total)], pilot.token)
    slivers = law.cells.hi - law.cells.lo < 1e-8 * np.ptp(marginal.quantile([0.01, 0.99]))
    if not marginal.discrete and np.exp(law.log_masses[slivers]).sum() > 2e-4:
        pilot.warnings.append(
            "The density of a step has a strong pole, so the weight of the step that completes the"
            " total is heavy-tailed. Averages over these paths may be far off."
        )
    policy = long_run(law, n, n - 1, [Piece.of(law, n, 0, total)])
    walk = _Walk(problem, law, policy, pilot)
    return _collected(lambda size: walk.onto(size, total), count, n, f"with total={total:g}", pilot)


def _collected(
    draw: Callable[[int], Weighted], count: int, n: int, what: str, pilot: Pilot
) -> Weighted:
    """The first `count` paths that did not fail. Dropping the others only rescales the weights."""
    pilot.activity = "drawing paths"
    parts, found, wasted, size = [], 0, 0, count
    while found < count:
        size = int(np.clip(size, 64, max(64, _BATCH // n)))
        paths, log_weights = draw(size)
        good = np.flatnonzero(log_weights > -np.inf)[: count - found]
        parts.append((paths[good], log_weights[good]))
        found, wasted = found + len(good), 0 if len(good) else wasted + size * (n + 64)
        if wasted > _PATIENCE:
            raise ModelError(f"No path {what} could be drawn. Check that it can occur.")
        size = 2 * size if not len(good) else math.ceil(1.1 * (count - found) * size / len(good))
    paths, log_weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    return paths, log_weights


class _Walk:
    """All steps but the last from the kernel, reweighed by the true density; then the last."""

    def __init__(
        self, problem: IndependentSum, law: Tabulated, policy: Policy, pilot: Pilot
    ) -> None:
        self.problem, self.law, self.pilot = problem, law, pilot
        self.marginal, self.cells = problem.steps.marginals[0], law.cells
        self.kernel = policy.kernel(law, 0.0, 0.0, True, 1)
        self.rng = pilot.generator()

    def into_event(self, size: int, sides: list[tuple[int, float]]) -> Weighted:
        """The last step is drawn from the cells that may carry the sum past a threshold."""
        paths, log_weights, sums = self._start(size)
        options = []
        for side, threshold in sides:
            highest = (side * self.law.values).max(axis=1) + 1e-8 * self.law.widths
            order = np.argsort(-highest)
            tails = np.append(-np.inf, np.logaddexp.accumulate(self.law.log_masses[order]))
            log_mass = tails[np.searchsorted(-highest[order], -side * (threshold - sums))]
            spot = log_mass + np.log1p(-self.rng.random(size))
            options.append((log_mass, order[np.searchsorted(tails[1:], spot)]))
        log_masses, cells = map(np.array, zip(*options, strict=True))
        chosen = (log_masses + self.rng.gumbel(size=log_masses.shape)).argmax(axis=0)
        last, correction = self._placed(cells[chosen, np.arange(size)], self.rng.random(size))
        side, threshold = np.array(sides)[chosen].T
        passed = side * (sums + self._terms(last) - threshold) > 0
        log_weights += np.where(passed, np.logaddexp.reduce(log_masses) + correction, -np.inf)
        return np.column_stack([paths, last]), log_weights

    def onto(self, size: int, total: float) -> Weighted:
        """The last step is what the total leaves, and the weight takes in how likely that is."""
        paths, log_weights, sums = self._start(size)
        wanted, flat = total - sums, self.law.widths == 0
        if self.problem.of is None and not self.marginal.discrete:
            last, log_h = wanted, self.marginal.log_density(wanted)
        elif logsumexp(np.append(self.law.log_masses[~flat], -np.inf)) < -18:
            last, log_h = self._atom(wanted, 1e-9 * max(abs(total), np.abs(sums).max()))
        elif logsumexp(np.append(self.law.log_masses[flat], -np.inf)) < -18:
            last, log_h = self._root(wanted)
        else:
            raise ValueError(
                "total needs `of` to have either a discrete or a continuous law; this one is flat"
                " on some steps and not on others. Leave total out, and give the event a threshold."
            )
        return np.column_stack([paths, last]), log_weights + log_h

    def _start(self, size: int) -> tuple[Array, Array, Array]:
        cells, places, log_weights = self.kernel.record(size, *self.pilot.stream())
        shape = size, len(cells) // size
        paths, corrections = self._placed(
            cells.astype(np.intp).reshape(shape), places.reshape(shape)
        )
        return paths, log_weights + corrections.sum(axis=1), self._terms(paths).sum(axis=1)

    def _terms(self, x: Array) -> Array:
        return self.problem.terms(x, self.pilot.token)

    def _placed(self, index: NDArray[np.intp], places: Array) -> tuple[Array, Array]:
        """Points uniform in their cells, and the log of the true density over the table's."""
        lo, hi = self.cells.lo[index], self.cells.hi[index]
        if self.marginal.discrete or not index.size:
            return lo, np.zeros(lo.shape)
        x = np.clip(lo + places * (hi - lo), np.nextafter(lo, hi), np.nextafter(hi, lo))
        logs = self.marginal.log_density(x) + np.log(hi - lo) - self.law.log_masses[index]
        # An end cell where the density is infinite stands for one point, with its true mass.
        return x, np.where(self.cells.steepness[index] > 0, logs, 0.0)

    def _atom(self, wanted: Array, tolerance: float) -> tuple[Array, Array]:
        """A step whose term is the wanted one, drawn among all such; and the log of their mass."""
        order = np.argsort(self.law.means)
        means = self.law.means[order]
        first = np.searchsorted(means, wanted - tolerance)
        stop = np.searchsorted(means, wanted + tolerance, side="right")
        index, log_h = np.zeros(len(wanted), dtype=np.intp), np.full(len(wanted), -np.inf)
        for start in np.unique(first[first < stop]):
            rows = np.flatnonzero((first == start) & (first < stop))
            matching = order[start : stop[rows[0]]]
            log_h[rows] = total = logsumexp(self.law.log_masses[matching])
            shares = np.exp(self.law.log_masses[matching] - total)
            index[rows] = self.rng.choice(matching, len(rows), p=shares / shares.sum())
        last, correction = self._placed(index, self.rng.random(len(wanted)))
        right = np.abs(self._terms(last) - wanted) <= tolerance
        return last, np.where(right, log_h + correction, -np.inf)

    def _root(self, wanted: Array) -> tuple[Array, Array]:
        """A root of of(x) = wanted, drawn by its share of the term's density; and that density."""
        x, y = self.cells.nodes.ravel(), self.law.values.ravel()
        moving = np.flatnonzero(np.diff(y))
        turns = moving[1:][np.diff(np.sign(np.diff(y)[moving])) != 0]
        last, best, log_density = np.zeros(len(wanted)), *np.full((2, len(wanted)), -np.inf)
        for start, stop in zip([0, *turns], [*turns, len(x) - 1], strict=True):
            sign = np.sign(y[stop] - y[start])
            place = start + np.searchsorted(sign * y[start : stop + 1], sign * wanted)
            rows = np.flatnonzero((place > start) & (place <= stop))
            if not len(rows):
                continue
            lo, hi = x[place[rows] - 1], x[place[rows]]
            span = hi - lo
            for halving in range(52):
                if halving == 12:
                    rise = np.abs(self._terms(hi) - self._terms(lo))
                    log_slope = np.log(np.maximum(rise, 1e-300)) - np.log(
                        np.maximum(hi - lo, 1e-300)
                    )
                middle = (lo + hi) / 2
                short = sign * (self._terms(middle) - wanted[rows]) < 0
                lo, hi = np.where(short, middle, lo), np.where(short, hi, middle)
            jumped = np.abs(self._terms(hi) - wanted[rows]) > 1e-6 * np.exp(log_slope) * span
            logs = np.where(
                jumped | (rise == 0), -np.inf, self.marginal.log_density(hi) - log_slope
            )
            race = logs + self.rng.gumbel(size=len(rows))
            last[rows] = np.where(race > best[rows], hi, last[rows])
            best[rows] = np.maximum(best[rows], race)
            log_density[rows] = np.logaddexp(log_density[rows], logs)
        return last, log_density
