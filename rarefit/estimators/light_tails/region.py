"""The pilot and the plan for vector sums, `outer`, and a random number of steps."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from rarefit import _core
from rarefit._laws.adapters import HAZARDS, Marginal
from rarefit._laws.cells import TABLE_ERROR, Cells, OutOfReach, is_heavy, refuse_far
from rarefit._laws.cumulants import divergences
from rarefit._laws.tilted import FRONTIER_MASS
from rarefit._problems.base import Streams
from rarefit._problems.sums import IndependentSum
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .factors import Factor, Terms
from .pieces import log_shares, refuse_heavy
from .plans import REPLICATE_STEPS, TiltingPlan, coverage_of, paths_for, refuse_tilt
from .search import Search

_MAX_COORDINATES = 32


@dataclass(frozen=True)
class _Compound:
    """The law of the sum. The count is a factor too, which psi of one term tilts."""

    factors: list[Factor]
    count: Factor

    def term_psi(self, thetas: Array) -> tuple[Array, Array]:
        psi, means = zip(*(factor.cumulants(thetas) for factor in self.factors), strict=True)
        return np.sum(psi, axis=0)[:, None], np.sum(means, axis=0)

    def cumulants(self, thetas: Array) -> tuple[Array, Array]:
        psi, mean = self.term_psi(thetas)
        total_psi, count = self.count.cumulants(psi)
        return total_psi, count * mean

    def resolves(self, thetas: Array) -> bool:
        psi = self.term_psi(thetas)[0]
        n = self.count.cumulants(psi)[1][:, 0]
        masses = [self.count.frontier_mass(psi)]
        for factor in self.factors:
            # A joint factor's outermost groups hold the whole tail; they are only tilted coarsely.
            masses.append(n * factor.frontier_mass(thetas) * (1e-3 if factor.starts else 1))
        return bool(np.max(masses) < FRONTIER_MASS)

    def whitening(self) -> Array:
        zero = np.zeros((1, self.factors[0].features.shape[1]))
        mean, count = self.term_psi(zero)[1], self.count.cumulants(zero[:, :1])[1]
        covariance = count * sum(factor.covariance() for factor in self.factors)
        covariance += self.count.covariance() * mean.T @ mean
        scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        kept = variances > 1e-10
        whitening = axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
        # Turned back if it can be, so that each direction is as near as may be to one coordinate.
        return np.asarray(whitening @ axes.T if kept.all() else whitening)


@dataclass(frozen=True)
class RegionPlan(TiltingPlan):
    tables: list[Cells]
    law: _Compound
    reach: float = 0.0  # the divergence from the tilts of the pieces that have none of their own

    def too_short(self, tally: Tally) -> bool:
        """Whether such a piece expects fewer than one path."""
        return (
            self.coverage is None
            and math.log(max(tally.n, 1) * self.paths / len(self.shares)) < self.reach
        )

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        crowded = (
            "The event has more pieces than can each have a tilt, so the estimate may be too low."
            " For one function of a random vector, use an Exceedance."
        )
        return super().failed_diagnostics(tally) + [crowded] * self.too_short(tally)

    def kernel(self, problem: IndependentSum) -> _core.RegionKernel:
        steps, law = problem.steps, self.law
        thetas = self.thetas.reshape(len(self.shares), -1)
        bounds: dict[int, list[int]] = {}
        for factor in law.factors:
            for j, starts in zip(factor.coordinates, factor.starts, strict=False):
                bounds[j] = [*starts.tolist(), len(self.tables[j].lo)]
        coordinates = [
            _coordinate(cells, marginal, bounds.get(j, []))
            for j, (cells, marginal) in enumerate(zip(self.tables, steps.marginals, strict=True))
        ]
        factors = [
            _core.Factor(f.coordinates, f.features, f.log_tilted(thetas)) for f in law.factors
        ]

        counts = law.count.features[:, 0].astype(int)
        tilted = np.full((len(thetas), np.ptp(counts) + 1), -np.inf)
        tilted[:, counts - counts[0]] = law.count.log_tilted(law.term_psi(thetas)[0])
        log_norms = logsumexp(tilted, axis=1)
        step = (
            coordinates,
            factors,
            steps.shift,
            np.empty(0) if steps.mixing is None else steps.mixing,
        )
        mixture = _core.Mixture(thetas, np.log(self.shares), log_norms, tilted, int(counts[0]))
        maps = problem.space.applied(problem.of), problem.sum_space.applied(problem.outer)
        return _core.RegionKernel(*step, mixture, *maps, problem.above, problem.below, self.paths)


def _coordinate(cells: Cells, marginal: Marginal, bounds: list[int]) -> _core.Coordinate:
    centres, widths = cells.summary(cells.nodes)
    room = np.minimum(centres - marginal.lo, marginal.hi - centres)  # `of` may fail outside
    table = np.column_stack([centres, np.minimum(widths, 2 * room * (1 - 1e-9))])
    return _core.Coordinate(table, cells.log_masses, bounds)


def plan_region(problem: IndependentSum, tilt: Array | None, pilot: Pilot) -> RegionPlan:
    if (size := problem.space.dim) > _MAX_COORDINATES:
        raise OutOfReach(
            f"ConditionedIS tilts steps of up to {_MAX_COORDINATES} coordinates; these have {size}."
            " Use MonteCarlo if the event is not too rare, or give the law of `of` as the model."
            " For one function of a random vector, use an Exceedance."
        )
    terms = Terms(problem, pilot.token)
    for hazard in HAZARDS:
        pilot.activity = "tabulating the law of a step"
        made = {m: Cells.of(m, hazard) for m in dict.fromkeys(problem.steps.marginals)}
        tables = [made[marginal] for marginal in problem.steps.marginals]
        law = _Compound([terms.factor(g, tables) for g in terms.groups], _count(problem, hazard))

        pilot.activity = "searching for the likeliest ways into the event"
        thetas, rates, reach = _search(problem, law, tables, pilot)
        if law.resolves(thetas) and (tilt is None or law.resolves(tilt.reshape(1, -1))):
            break
    else:
        if law.resolves(thetas):
            raise refuse_tilt(tilt)
        refuse_far()

    shares, coverage = np.exp(log_shares(-rates)), None
    if tilt is not None:
        (psi, means), given = law.cumulants(thetas), tilt.reshape(1, -1)
        apart = divergences(thetas, psi, means, given, law.cumulants(given)[0])
        thetas, shares, coverage = given, np.ones(1), coverage_of(-rates, apart)

    pilot.activity = "refining the tables"
    probes = thetas[np.unique(np.linspace(0, len(thetas) - 1, 12).astype(int))]
    n = float(law.count.cumulants(law.term_psi(probes)[0])[1].max())
    for group in (group for group in terms.groups if len(group) == 1):

        def exponents(x: Array, group: list[int] = group) -> Array:
            return np.reshape(probes @ terms.part(group, x.reshape(-1, 1)).T, (-1, *x.shape))

        tables[group[0]] = tables[group[0]].refined(problem.steps.marginals[group[0]], exponents, n)
    law = replace(law, factors=[terms.factor(group, tables) for group in terms.groups])

    floor = 0.0 if all(m.discrete for m in problem.steps.marginals) else TABLE_ERROR
    steps = REPLICATE_STEPS / (2 * len(tables) * max(1.0, n / problem.mean_count))
    paths = paths_for(problem, Budget.of(problem).count(steps, 4000))
    thetas = thetas.reshape(-1, *problem.shape)
    return RegionPlan("tilt", paths, thetas, shares, floor, coverage, tables, law, reach)


def _count(problem: IndependentSum, hazard: float) -> Factor:
    if isinstance(problem.count, int):
        return Factor([], [], np.zeros(1), np.array([[float(problem.count)]]), np.zeros(1, bool))
    cells = Cells.of(problem.count, hazard)
    return Factor([], [], cells.log_shares, cells.lo[:, None], cells.frontier())


def _search(
    problem: IndependentSum, law: _Compound, tables: list[Cells], pilot: Pilot
) -> tuple[Array, Array, float]:
    """The tilts, their rates, and the divergence within which they cover the region."""
    whitening, law_in_full = law.whitening(), law
    if whitening.shape[1] > 1:  # many rays, so on coarser tables
        coarse = [
            f if f.starts else f.merged(tables[f.coordinates[0]].groups(0.25, np.inf))
            for f in law.factors
        ]
        law = replace(law, factors=coarse)
    search = Search(law.cumulants, lambda s: problem.margin(s, pilot.token), whitening)
    thetas, rates = search.tilts(Streams(pilot.key, pilot.token))
    _check_light(problem, law_in_full, thetas, float(rates.min(initial=np.inf)), pilot)
    if len(thetas):
        return thetas, rates, search.reach
    pilot.warnings.append(
        "No tilt was found that leads into the event, so steps are drawn without one. The event may"
        " be impossible, or a very thin set; if it is possible, pass a `tilt`."
    )
    return np.zeros((1, len(whitening))), np.zeros(1), 0.0


def _check_light(
    problem: IndependentSum, law: _Compound, thetas: Array, rate: float, pilot: Pilot
) -> None:
    """Refuse a heavy tail that a tilt leans on, or by which one big step could rival the tilts."""

    def enters(sums: Array) -> bool:
        return bool((problem.margin(sums, pilot.token) > 0).any())

    size = law.factors[0].features.shape[1]
    mean, axes = law.cumulants(np.zeros((1, size)))[1], np.vstack([np.eye(size), -np.eye(size)])
    for factor in (factor for factor in law.factors if factor.frontier.any()):
        logs = factor.log_masses
        jumps = factor.features - factor.features[np.searchsorted(np.exp(logs).cumsum(), 0.5)]
        for rank, theta in enumerate(thetas[:: max(1, len(thetas) // 16)]):
            if _is_heavy_along(factor, jumps, theta):
                # A lesser tilt may lean on a tail whose big steps only lead out of the event.
                big = jumps[jumps @ theta >= (jumps @ theta)[logs > -12].max()]
                if not rank or enters(law.cumulants(theta[None])[1] + big):
                    refuse_heavy(problem)
        for axis in (axis for axis in axes if rate > 0 and _is_heavy_along(factor, jumps, axis)):
            if enters(mean + jumps[(logs > -rate - 20) & (jumps @ axis > 0)]):
                refuse_heavy(problem)
    count = law.count
    more_steps = len(thetas) and count.frontier.any() and law.term_psi(thetas)[0].max() > 0
    if more_steps and is_heavy(count.features[:, 0], count.log_masses):
        refuse_heavy(problem, "The number of steps is")


def _is_heavy_along(factor: Factor, jumps: Array, direction: Array) -> bool:
    """Where the factor does not move that way, what rounding leaves is no tail."""
    along, sizes = jumps @ direction, np.abs(factor.features) @ np.abs(direction)
    moves = bool((np.abs(along) > 1e-12 * (sizes + np.abs(jumps) @ np.abs(direction))).any())
    return moves and is_heavy(along, factor.log_masses)
