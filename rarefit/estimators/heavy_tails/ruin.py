"""Gibbs sampling of a chain's noise, given that the chain reaches a level within a horizon.

The reference density is the law of the noise given that one score, picked at random, is beyond a
threshold and that the path then hits. It is Gudmundsson and Hult's, whose largest step alone
ensures the event; here its norm is unknown, and the tries that a hit takes estimate it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._laws.cells import OutOfReach
from rarefit._problems.base import Key, Streams
from rarefit._problems.first_passage import FirstPassage, bind_hitting
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.failure.domain import Domain, Failures, resampled
from rarefit.estimators.failure.path_noise import MAX_NOISES, PathNoise
from rarefit.estimators.failure.schemes import Scheme, chosen, draw_failures
from rarefit.estimators.failure.survey import Survey

_CHAINS, _HITS = 32, 128  # in a replicate; and the reference's draws that must hit
_STARTS = 300  # effective points, among which the chains of a replicate start
_LEAST_NORM = 2e-3
_INSTEAD = "Use MultilevelSplitting, whose `sample` draws such paths too."


def bind_ruin(model: Any, event: Any) -> FirstPassage:
    problem: FirstPassage = bind_hitting(model, event)
    if not PathNoise.serves(problem):
        raise OutOfReach(
            "GibbsZeroVariance needs a chain with normal or uniform noise, and a horizon within"
            f" which it draws at most {MAX_NOISES:,} numbers; this one has"
            f" noise={problem.space.noise!r} and a horizon of {problem.horizon:g}. {_INSTEAD}"
        )
    return problem


@dataclass(frozen=True)
class _Reference:
    """A kind of big jump is one of a step's noises, up or down; it may come at any step."""

    thresholds: Array  # for each kind, all ups first; infinite for one that is not used
    shares: Array

    @classmethod
    def of(cls, failures: Failures, steps: int) -> _Reference:
        heights = _both_ways(failures.points, steps).max(axis=1)
        kinds, tops = heights.argmax(axis=1), heights.max(axis=1)
        shares = np.bincount(kinds, failures.shares, heights.shape[1])
        shares[shares < shares.max() / 10] = 0
        thresholds = np.full(len(shares), np.inf)
        for kind in np.flatnonzero(shares):
            own = kinds == kind
            thresholds[kind] = np.quantile(
                tops[own], 0.1, weights=failures.shares[own], method="inverted_cdf"
            )
        return cls(thresholds, shares / shares.sum())

    def log_ratios(self, points: Array, steps: int) -> Array:
        """Of its density, before it is held to hits, over that of the noise."""
        used = self.shares > 0
        counts = (_both_ways(points, steps) > self.thresholds).sum(axis=1)[:, used]
        logs = np.log(self.shares[used] / steps) - special.log_ndtr(-self.thresholds[used])
        with np.errstate(divide="ignore"):
            return np.asarray(special.logsumexp(logs + np.log(counts), axis=1))

    def hits(self, domain: Domain, steps: int, count: int) -> Array:
        """Whether each of so many draws hits."""
        rng, width = domain.rng, domain.dim // steps
        points, kinds = (
            rng.normal(size=(count, domain.dim)),
            rng.choice(2 * width, count, p=self.shares),
        )
        tails = special.log_ndtr(-self.thresholds[kinds]) - rng.exponential(size=count)
        places = rng.integers(steps, size=count) * width + kinds % width
        points[np.arange(count), places] = special.ndtri_exp(tails) * np.where(kinds < width, -1, 1)
        return np.asarray(domain.fails(points))


def _both_ways(points: Array, steps: int) -> Array:
    scores = points.reshape(len(points), steps, -1)
    return np.concatenate([scores, -scores], axis=2)


@dataclass(frozen=True)
class RuinPlan(Plan[FirstPassage]):
    """Chains start from failing points of `scheme`, so they need not find every way to a hit."""

    noise: PathNoise
    scheme: Scheme
    reference: _Reference
    norm: float  # roughly
    batches: int  # of the scheme's replicates, whose points are pooled for that
    start_error: float  # the order of the bias that resampling them brings
    random_scan: bool
    burn_in: int
    length: int

    reciprocal = True

    def kernel(self, problem: FirstPassage) -> _RuinKernel:
        return _RuinKernel(self, problem)

    def trials(self) -> float:
        return _CHAINS

    def floor(self) -> float:
        return self.start_error

    def fitted(self) -> dict[str, Any]:
        scan = "random" if self.random_scan else "ordered"
        return {"reference_": "max", "scan_": scan, "burn_in_": self.burn_in}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        above = tally.mean_and_error(1)[0]
        return super().diagnostics(tally) | {"chain_length": self.length, "share_max_above": above}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return list(self.scheme.failed)


class _RuinKernel:
    n_logs = bundle = 1
    n_counts = 2

    def __init__(self, plan: RuinPlan, problem: FirstPassage) -> None:
        self._plan, self._problem = plan, problem

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        """One replicate at a time; the driver calls again for the rest."""
        words = np.random.SeedSequence([*key, first]).generate_state(3, np.uint64).tolist()
        streams = Streams((words[0], words[1], words[2]), token)
        try:
            log_mean, above = self._replicate(self._plan.noise.domain(self._problem, streams))
        except _core.Cancelled:
            return np.empty((0, 1)), np.empty((0, 2))
        return np.array([[log_mean]]), np.array([[streams.steps * self._plan.noise.steps, above]])

    def _replicate(self, domain: Domain) -> tuple[float, float]:
        plan, steps = self._plan, self._plan.noise.steps
        while not (starts := _pooled(plan.scheme, domain, plan.batches)):
            pass
        points, logs = starts.points[resampled(starts.shares, _CHAINS, domain.rng)], []
        for _ in range(plan.burn_in + plan.length):
            points = plan.noise.swept(domain, points, plan.random_scan)
            logs.append(plan.reference.log_ratios(points, steps))
        ratios, hits = np.concatenate(logs[plan.burn_in :]), np.empty(0, bool)
        while hits.sum() < _HITS:
            batch = min(math.ceil(_HITS / plan.norm / 2), 2**21 // domain.dim)
            hits = np.append(hits, plan.reference.hits(domain, steps, batch))
        tries = int(np.flatnonzero(hits)[_HITS - 1]) + 1  # their mean is _HITS over the norm
        log_mean = special.logsumexp(ratios, b=tries / _HITS / len(ratios))
        return float(log_mean), float(np.mean(ratios > -np.inf))


def _pooled(scheme: Scheme, domain: Domain, count: int) -> Failures:
    return Failures.pooled([scheme.drawn(domain) for _ in range(count)])


def _surveyed(problem: FirstPassage, pilot: Pilot) -> tuple[PathNoise, Domain, Scheme]:
    noise = PathNoise.of(problem, pilot)
    survey = Survey(domain := noise.domain(problem, pilot), lambda _: None)
    if survey.log_p == -math.inf:
        raise OutOfReach(
            "No noise was found that takes the chain to the level within the horizon. Check that it"
            f" can get there. {_INSTEAD}"
        )
    if (undefined := survey.undefined()).matters:
        noise.paths(problem, undefined.point[None], pilot)  # this raises the model's own error
        raise ModelError("The chain fails on too many of the paths to the level.")  # internal
    return noise, domain, chosen(survey, pilot)


def plan_ruin(
    problem: FirstPassage, random_scan: bool, burn_in: int | None, pilot: Pilot
) -> RuinPlan:
    noise, domain, scheme = _surveyed(problem, pilot)
    pilot.activity = "choosing the reference density"
    spent, starts = pilot.steps, _pooled(scheme, domain, 8)
    worth, price = max(starts.effective_size, 1) / 8, (pilot.steps - spent) / 8
    length = int(np.clip(2e4 / domain.dim / noise.steps, 1, 8))
    affordable = max(_CHAINS * domain.dim * length / price, _STARTS / 10 / worth)
    batches = math.ceil(min(_STARTS / worth, affordable))
    reference = _Reference.of(starts, noise.steps) if starts else None
    norm = (
        float(reference.hits(domain, noise.steps, int(8 / _LEAST_NORM)).mean()) if reference else 0
    )
    if reference is None or norm < _LEAST_NORM:
        raise OutOfReach(
            "One big jump does not explain the event, so no reference density fits it. `sample`"
            " serves all the same; for the probability, use MultilevelSplitting."
        )
    pilot.steps *= noise.steps
    return RuinPlan(
        noise,
        scheme,
        reference,
        norm,
        batches,
        1 / (batches * worth),
        random_scan,
        burn_in or 0,
        length,
    )


def draw_ruins(
    problem: FirstPassage, count: int, sweeps: int, random_scan: bool, pilot: Pilot
) -> list[Array]:
    space = problem.space
    if problem.starts_there:
        return [space.as_states(space.x0.copy()) for _ in range(count)]
    if problem.known():
        raise ValueError("The chain cannot get there, so no path can be drawn. Raise the horizon.")
    _validation.sample_size("n_paths", count, (problem.horizon + 1) * (space.dim + space.noise_dim))
    noise, domain, scheme = _surveyed(problem, pilot)
    pilot.activity = "drawing paths"
    pilot.warnings += scheme.failed
    points = draw_failures(scheme, domain, count)
    for _ in range(sweeps):
        points = noise.swept(domain, points, random_scan)
    return noise.paths(problem, points, pilot)
