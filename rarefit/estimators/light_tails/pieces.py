"""The sides of an event on a scalar sum, their dominating tilts, and a table that fits them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import special

from rarefit import _core
from rarefit._laws.adapters import HAZARDS
from rarefit._laws.cells import Cells, OutOfReach, is_heavy, refuse_far
from rarefit._laws.cumulants import log_tails
from rarefit._laws.tilted import Law, Tabulated
from rarefit._problems.sums import IndependentSum
from rarefit._validation import Array

_NEGLIGIBLE = 30.0  # in the log of a piece's probability, below the other's


@dataclass(frozen=True)
class Piece:
    """S > target for a side of 1, S < target for -1, and S = target for 0."""

    side: int
    target: float
    theta: float
    sd: float  # of one term under theta
    log_p: float  # roughly

    @classmethod
    def of(cls, law: Law, n: int, side: int, threshold: float) -> Piece:
        target = law.centred(threshold, n, law.tilt_for(threshold / n)) if side else threshold
        theta = law.tilt_for(target / n)
        if side * theta < 0:  # not rare
            theta = 0.0
        at = law.cumulants(theta)
        sd = math.sqrt(at.variance)
        prefactor = special.erfcx(abs(theta) * sd * math.sqrt(n / 2)) / 2
        return cls(side, target, theta, sd, float(n * at.psi - theta * target + np.log(prefactor)))


def pieces_of(law: Law, n: int, sides: Sequence[tuple[int, float]]) -> list[Piece]:
    """The likeliest first, without those that cannot happen or do not count."""
    possible = (
        (side, b)
        for side, b in sides
        if not side or side * (n * (law.hi if side > 0 else law.lo) - b) > 0
    )
    pieces = sorted((Piece.of(law, n, *side) for side in possible), key=lambda p: -p.log_p)
    return [piece for piece in pieces if piece.log_p >= pieces[0].log_p - _NEGLIGIBLE]


def log_shares(log_p: Sequence[float] | Array) -> Array:
    """In proportion to the probabilities, but for a twentieth that is shared equally."""
    return np.asarray(np.log(0.95 * special.softmax(log_p) + 0.05 / len(log_p)))


def is_skewed(law: Law, piece: Piece) -> bool:
    """More so, under its tilt, than an exponential law."""
    at = law.cumulants(piece.theta)
    return bool(abs(at.third) / at.variance > 2.5 * math.sqrt(at.variance))


def calm_route(law: Law, n: int, pieces: Sequence[Piece]) -> tuple[Tabulated, float] | None:
    """The likeliest way into the first piece without the rare large steps that its tilt relies on.

    Such steps keep the tilt near 0, where it never sees many ordinary steps add up to the same sum.
    """
    if not isinstance(law, Tabulated) or not pieces:
        return None
    piece, best = pieces[0], None
    sign, masses = np.sign(piece.theta), law.tilted(piece.theta)[1]
    values = sign * law.means
    order = np.argsort(values)
    hazards = -log_tails(law.log_masses[order])
    # Cuts to try: the widest gaps, and values that few paths would reach.
    gaps = np.argsort(np.diff(values[order]) * (hazards[1:] < 700))[-3:]
    rungs = np.searchsorted(hazards, math.log(n) + np.array([1, 2, 4, 8, 16]))
    for cut in np.unique(values[order][np.append(gaps, rungs.clip(max=len(order) - 1))]):
        keep = values <= cut
        if n * cut <= sign * piece.target or keep.all() or n * masses[~keep].sum() < 1e-3:
            continue
        calm = law.calmed(keep)
        route = Piece.of(calm, n, piece.side, piece.target)
        if route.log_p < piece.log_p - 3 and (best is None or route.log_p > best[0]):
            best = route.log_p, calm, route.theta
    return None if best is None else best[1:]


def refuse_heavy(problem: IndependentSum, what: str = "The terms of the sum are") -> NoReturn:
    remedy = "Use ConditionalMC, the estimator for heavy tails."
    if not problem.plain:
        remedy = (
            "With vector steps or `outer` only MonteCarlo can, if the event is not too rare. For"
            " one function of a random vector, use an Exceedance."
        )
    raise OutOfReach(
        f"{what} heavy-tailed on the side of the event, so no exponential tilt exists and"
        f" ConditionedIS cannot serve. {remedy}"
    )


def first_table(
    problem: IndependentSum, token: _core.Token, hazard: float = HAZARDS[0]
) -> Tabulated:
    cells = Cells.of(problem.steps.marginals[0], hazard)
    return Tabulated(cells, problem.terms(cells.nodes, token))


def _refined(
    problem: IndependentSum, law: Tabulated, thetas: Array, n: int, token: _core.Token
) -> Tabulated:
    def exponents(x: Array) -> Array:
        return np.multiply.outer(thetas, problem.terms(x, token))

    cells = law.cells.refined(problem.steps.marginals[0], exponents, n)
    return Tabulated(cells, problem.terms(cells.nodes, token))


def tabulate(
    problem: IndependentSum,
    n: int,
    sides: Sequence[tuple[int, float]],
    token: _core.Token,
    tilt: float | None = None,
) -> Tabulated:
    """A table that is fine wherever these sides, or a `tilt` of the user's, put their mass."""
    for hazard in HAZARDS:
        law = first_table(problem, token, hazard)
        for side, target in sides:
            sign = side or np.sign(target / n - law.cumulants(0.0).mean)
            if law.frontier.any() and is_heavy(sign * law.means, law.log_masses):
                refuse_heavy(problem)
        for _ in range(2):  # the tilts shift a little as the table gets finer
            thetas = [piece.theta for piece in pieces_of(law, n, sides)]
            if not thetas:
                break
            weak = 1 / math.sqrt(n * law.cumulants(thetas[0]).variance)  # as re-tilting will reach
            thetas += [] if tilt is None else [tilt]
            probes = np.append(
                thetas, [] if abs(thetas[0]) > weak else thetas[0] + weak * sides[0][0]
            )
            law = _refined(problem, law, probes, n, token)
        pieces = pieces_of(law, n, sides)
        # What the table leaves out must be rare under the tilt, or far rarer than the event.
        if pieces and all(
            law.resolves(p.theta, n) or law.log_left_out < 2 * p.log_p - 100 for p in pieces
        ):
            return law
    refuse_far()
