"""What the pilot of ConditionedIS hands to the driver, and the pilot for a scalar sum."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from rarefit import _core
from rarefit._laws.cells import TABLE_ERROR
from rarefit._laws.cumulants import divergences
from rarefit._laws.tilted import Law, Tabulated, closed_form
from rarefit._problems.base import Exact
from rarefit._problems.sums import IndependentSum
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Kernel, Plan
from .accuracy import longest_accurate, relative_errors
from .pieces import first_table, log_shares, pieces_of, tabulate
from .policy import Policy, classical, long_run, retilting

REPLICATE_STEPS = 2e5  # that each look up one table


@dataclass(frozen=True)
class TiltingPlan(Plan[IndependentSum]):
    scheme: str
    paths: int
    thetas: Array  # the dominating tilts, or the user's; the likeliest first
    shares: Array
    table_error: float
    # For a given tilt: each piece's share of the answer, and the share of paths that come near it.
    coverage: tuple[Array, Array] | None

    def trials(self) -> float:
        return self.paths

    def floor(self) -> float:
        return self.table_error

    def fitted(self) -> dict[str, Any]:
        theta = self.thetas[0]
        return {"scheme_": self.scheme, "tilt_": theta.copy() if theta.ndim else float(theta)}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        paths = tally.n * self.paths
        tilts = zip(self.thetas.tolist(), self.shares.tolist(), strict=True)
        return {
            "scheme": self.scheme,
            "paths": paths,
            "hit_rate": float(tally.sums[1]) / max(paths, 1),
            "variance_per_path": tally.rel_error**2 * max(paths, 1),
            "tilts": [{"tilt": theta, "share": share} for theta, share in tilts],
        }

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if self.coverage is None:
            return []
        shares, near = self.coverage
        missed = float(shares[near * tally.n * self.paths < 30].sum())
        if missed <= min(tally.rel_error / 3, 0.5):
            return []
        return [
            f"The given tilt all but never visits a part of the event that holds about {missed:.1%}"
            " of its probability, so the estimate is too low. Leave tilt 'auto'."
        ]


def coverage_of(log_p: Array, apart: Array) -> tuple[Array, Array]:
    """From each piece's rough probability, and its tilt's divergence from the one in use."""
    return special.softmax(log_p), np.exp(-np.maximum(apart, 0))


def paths_for(problem: IndependentSum, steps: float = REPLICATE_STEPS) -> int:
    return int(np.clip(steps / problem.mean_count, 8, 4096))


def refuse_tilt(tilt: Any) -> ValueError:
    return ValueError(
        f"tilt={tilt} is too strong: E exp(tilt x term) is infinite, or lies too far in the tail to"
        " compute. Use a weaker one, or 'auto'."
    )


@dataclass(frozen=True)
class ScalarPlan(TiltingPlan):
    law: Law
    policy: Policy
    k: int | None
    log_p: float  # as it would be if the tilted sum were normal; -inf for a tilt of the user's

    def kernel(self, problem: IndependentSum) -> Kernel:
        tail_last = self.scheme == "retilt"
        return self.policy.kernel(self.law, problem.above, problem.below, tail_last, self.paths)

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if not tally.hits or self.policy.calm is not None or tally.log_means[0] > self.log_p - 9:
            return super().failed_diagnostics(tally)
        return [
            "The sum moves in lumps far larger than its ordinary steps, so tilting may miss a way"
            " into the event and the estimate may be too low. Condition on the number of large"
            " steps."
        ]

    def fitted(self) -> dict[str, Any]:
        return super().fitted() | {"k_": self.k}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return super().diagnostics(tally) | {
            "tabulated": isinstance(self.law, Tabulated),
            "k": self.k,
        }


def settled_by_table(problem: IndependentSum, token: _core.Token) -> Exact | None:
    """The answer, if the table holds the whole law and its least or greatest term settles it."""
    marginal = problem.steps.marginals[0]
    bounded = problem.of is not None and math.isfinite(marginal.hi - marginal.lo)
    if not (bounded or marginal.discrete):
        return None
    law = first_table(problem, token)
    constant = len(law.means) == 1 and law.cells.log_masses[0] == 0
    if law.frontier.any() and not constant:
        return None
    slack = np.ptp(law.values, axis=1)  # `of` may peak between nodes
    ends = (law.values.min(axis=1) - slack).min(), (law.values.max(axis=1) + slack).max()
    return problem.known((float(ends[0]), float(ends[1])))


def plan_scalar(
    problem: IndependentSum, n: int, scheme: str, tilt: float | None, k: int | None, pilot: Pilot
) -> ScalarPlan | Exact:
    pilot.activity = "tabulating the law of a step"
    if known := settled_by_table(problem, pilot.token):
        return known
    marginal, sides = problem.steps.marginals[0], problem.sides
    law = closed_form(marginal) if problem.of is None and scheme != "long_run" else None
    law = law or tabulate(problem, n, sides, pilot.token, tilt)
    pieces = pieces_of(law, n, sides)
    thetas, log_p = np.array([p.theta for p in pieces]), np.array([p.log_p for p in pieces])
    shares, coverage = log_shares(log_p), None

    pilot.activity = "building the proposal"
    if tilt is not None:
        if not law.resolves(tilt, n):
            raise refuse_tilt(tilt)
        best, given = law.cumulants(thetas), np.array([tilt])
        apart = divergences(
            thetas[:, None], best.psi, best.mean[:, None], given, law.cumulants(tilt).psi
        )
        thetas, shares, coverage = given, np.zeros(1), coverage_of(log_p, n * apart)
    if scheme == "tilt":
        policy = classical(law, n, pieces, tilt)
    elif scheme == "retilt":
        policy = retilting(law, n, pieces)
    else:
        assert isinstance(law, Tabulated)
        policy = long_run(law, n, k or 0, pieces)

    rough = pieces[0].log_p if tilt is None else -math.inf
    floor = TABLE_ERROR if isinstance(law, Tabulated) and not marginal.discrete else 0.0
    floor *= 10 if n == 1 else 1  # no other step averages out the error within a cell
    paths = paths_for(problem) // 16 + 1 if scheme == "long_run" else paths_for(problem)
    if not isinstance(law, Tabulated):  # whole segments are drawn at once, so n hardly counts
        paths = 4096
    plan = ScalarPlan(scheme, paths, thetas, np.exp(shares), floor, coverage, law, policy, k, rough)
    if scheme != "long_run" or k is not None:
        return plan

    assert isinstance(law, Tabulated)
    pilot.fallback, pilot.activity = replace(plan, k=0), "finding the longest accurate run"
    total, rng = n * float(law.cumulants(thetas[0]).mean), np.random.default_rng(pilot.key)
    k = longest_accurate(relative_errors(law, n, total, rng, pilot.token))
    return replace(plan, k=k, policy=long_run(law, n, k, pieces))
