"""Steps given the event: drawn by rejection from conditional Monte Carlo's paths, then swept."""

import math

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.sums import IndependentSum
from rarefit._validation import Array, sample_size
from rarefit.engine.pilot import Pilot
from .chains import chain_counts, target
from .jumps import Jumps

_MAX_IDLE = 2000  # replicates in a row that give no path


def draw_paths(
    problem: IndependentSum,
    jumps: Jumps,
    n_paths: int,
    sweeps: int,
    random_scan: bool,
    pilot: Pilot,
) -> list[Array]:
    side, kernel = jumps.sides[0], jumps.even_kernel()
    usual = sum(np.exp(s.log_masses - jumps.log_forecast) @ s.costs for s in jumps.strata)
    sample_size("n_paths", n_paths, max(float(usual), 10))
    pilot.activity = "drawing paths"
    chain, law = target(side, chain_counts(jumps), random_scan), side.tail.core()
    rng, log_rate = np.random.default_rng(pilot.key), _log_rate(kernel, jumps, pilot)
    paths: list[Array] = []
    starts: list[Array] = []
    idle = 0
    while len(paths) < n_paths:
        _, _, steps, counts = kernel.record(log_rate, *pilot.stream())
        single = law.hazards([side.threshold]) + rng.exponential(
            size=(rng.poisson(math.exp(jumps.log_known + log_rate)), 1)
        )
        starts += [*_split(steps, counts), *law.steps(single)]
        if (idle := 0 if len(counts) + len(single) else idle + 1) > _MAX_IDLE:
            raise ModelError(  # internal: the forecast found a way in, and the paths found none
                "No path could be drawn given the event. For light tails, use ConditionedIS.sample."
            )
        if len(starts) + len(paths) >= n_paths:
            lengths = np.array([len(start) for start in starts], dtype=np.uint64)
            steps, counts = chain.sweep(np.concatenate(starts), lengths, sweeps, *pilot.stream())
            paths += _as_steps(problem, jumps, steps, counts, rng, pilot.token)
            starts = []
    return [paths[i] for i in rng.permutation(len(paths))[:n_paths]]


def _log_rate(kernel: _core.BigJumpKernel, jumps: Jumps, pilot: Pilot) -> float:
    """Terms above 1 / rate are kept too seldom; they hold a thousandth of the answer at most."""
    terms = np.concatenate([kernel.record(-math.inf, *pilot.stream())[0] for _ in range(8)])
    terms = np.sort(terms[terms > -np.inf])
    if not len(terms):
        return math.log(1000) - jumps.log_forecast
    carried = np.logaddexp.accumulate(terms)
    largest = terms[np.searchsorted(carried, carried[-1] - 1e-3)] + math.log(2)
    return min(-float(largest), math.log(1e4) - jumps.log_forecast)


def _split(steps: Array, counts: np.ndarray) -> list[Array]:
    return np.split(steps, np.cumsum(counts.astype(np.intp)))[:-1]


def _as_steps(
    problem: IndependentSum,
    jumps: Jumps,
    terms: Array,
    counts: np.ndarray,
    rng: np.random.Generator,
    token: _core.Token,
) -> list[Array]:
    """Back from terms to steps, without the few paths that a table's error takes outside."""
    table, marginal = jumps.sides[0].table, problem.steps.marginals[0]
    steps = terms if table is None else table.steps_given(terms, rng)
    if marginal.discrete and not len(marginal.listed_points()):
        origin = marginal.quantile(0.5)
        steps = origin + np.round(steps - origin)
    values = problem.space.applied(problem.of)(steps[:, None], token)[:, 0]
    sums = np.add.reduceat(values, np.cumsum(counts.astype(np.intp)) - counts.astype(np.intp))
    inside = (sums > problem.above) | (sums < problem.below)
    if len(inside) >= 100 and inside.mean() < 0.5:
        raise ModelError(
            "The paths' sums are within rounding of the threshold, so they cannot be drawn. Shift"
            " the model and the threshold towards 0."
        )
    return [path for path, kept in zip(_split(steps, counts), inside, strict=True) if kept]
