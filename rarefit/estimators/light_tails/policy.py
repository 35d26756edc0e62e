"""The tables of rules that make the kernel's proposals: tilting, re-tilting and the long run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._laws.cumulants import Cumulants
from rarefit._laws.tilted import Calm, Law, Tabulated
from rarefit._validation import Array
from .pieces import Piece, calm_route, is_skewed, log_shares

_BINS = 160  # rules in a table, by the mean that the remaining steps need
_SPAN = 6.5  # standard deviations of that mean, either way
_PUSH = 2.55  # aims re-tilting at the mean overshoot; 8 / pi would be exact at the centre
_MIN_ACCEPTANCE = 0.05
_GUARD = 0.3  # the share of each guard
_DEFENSIVE = 0.1  # the share of plain tilting beside the long runs, which bounds their weights


@dataclass(frozen=True)
class Policy:
    """As in cpp/sums/conditioned.hpp."""

    thetas: Array
    lengths: Array
    log_shares: Array
    lookups: Array
    rules: Array
    calm: Calm | None

    def kernel(
        self, law: Law, above: float, below: float, tail_last: bool, paths: int
    ) -> _core.ConditionedKernel:
        core = _core.Policy(self.lengths, self.log_shares, self.lookups, self.rules)
        return _core.ConditionedKernel(
            law.core(self.thetas, self.calm), core, above, below, tail_last, paths
        )


class Grid:
    """Tilts on both sides of a dominating one: close together near it, where most steps fall."""

    def __init__(self, law: Law, theta: float, n: int) -> None:
        walks = (_walk(law, theta, sign, n) for sign in (-1, 1))
        self.thetas = np.unique([theta, *(t for walk in walks for t in walk)])
        if self.thetas[0] < 0 < self.thetas[-1]:
            self.thetas = np.union1d(self.thetas, 0.0)
        self.at = law.cumulants(self.thetas)
        self._means = np.maximum.accumulate(self.at.mean)

    def nearest(self, means: Array) -> NDArray[np.intp]:
        return np.searchsorted((self._means[1:] + self._means[:-1]) / 2, means)

    def felt(self, side: int, r: int) -> float:
        """The variance under the weakest tilt that r steps notice.

        Below that tilt, a heavy tail on the other side adds a variance that so few steps never see.
        """
        strengths = side * self.thetas * np.sqrt(r * self.at.variance)
        noticed = np.flatnonzero(strengths >= 1)
        return (
            float(self.at.variance[noticed[strengths[noticed].argmin()]])
            if len(noticed)
            else math.inf
        )

    def around(self, means: Array) -> tuple[Array, Cumulants]:
        """The tilt with each mean, and its cumulants; interpolated, and constant past the ends."""
        theta, *rest = (np.interp(means, self._means, row) for row in (self.thetas, *self.at))
        return theta, Cumulants(*rest)


def _walk(law: Law, theta: float, sign: int, n: int) -> list[float]:
    thetas: list[float] = []
    gone = 0.0  # in standard deviations of one step
    variance = first = float(law.cumulants(theta).variance)
    while gone < 6 and len(thetas) < 120 and variance > 1e-8 * first:
        stride = min(0.3, 0.1 / math.sqrt(n) + 0.1 * gone) / math.sqrt(variance)
        for _ in range(60):
            after = float(law.cumulants(theta + sign * stride).variance)
            if 0.5 < after / variance < 2:
                break
            stride /= 4
        else:
            break
        theta, gone, variance = theta + sign * stride, gone + stride * math.sqrt(variance), after
        thetas.append(theta)
    return thetas


def long_run_parameters(theta: Array, at: Cumulants, r: int) -> tuple[Array, Array]:
    """alpha and beta of Broniatowski and Caron's g, for a step with r left, itself included.

    g(y) is proportional to p(y) exp(beta y - (y - m)^2 / (2 alpha)), where m is the mean that the r
    steps still need and theta is the tilt with that mean.
    """
    return at.variance * (r - 1), theta + at.third / at.variance / (2 * at.variance * (r - 1))


class _Table:
    """Collects tilts and rules, and makes the look-ups into them."""

    def __init__(self, law: Law, n: int) -> None:
        self.law, self.n = law, n
        self._thetas: list[float] = []
        self._rules: list[Array] = []
        self._size = 0
        self._calm: tuple[Array, int] | None = None  # the values, and the number of their tilt

    def grid(self, theta: float) -> tuple[Grid, int]:
        grid, offset = Grid(self.law, theta, self.n), len(self._thetas)
        self._thetas.extend(grid.thetas)
        return grid, offset

    def add(self, *columns: Array | float) -> int:
        """Rules by their columns: tilt, theta, log_norm, curvature, centre. Returns the first."""
        self._rules.append(np.column_stack(np.broadcast_arrays(*columns)))
        first, self._size = self._size, self._size + len(self._rules[-1])
        return first

    def plain(self, grid: Grid, offset: int, index: NDArray[np.intp]) -> int:
        return self.add(offset + 1.0 * index, grid.thetas[index], grid.at.psi[index], 0.0, 0.0)

    def constant(self, theta: float, calm: Tabulated | None = None) -> list[float]:
        """The look-up of a tilt that never changes."""
        self._thetas.append(theta)
        tilt, psi = len(self._thetas) - 1, (calm or self.law).cumulants(np.array([theta])).psi
        self._calm = self._calm if calm is None else (calm.means, tilt)
        return [0.0, 0.0, self.add(float(tilt), theta, psi, 0.0, 0.0), 1.0, float(calm is not None)]

    def guards(self, pieces: Sequence[Piece], *, plain: bool) -> list[list[float]]:
        """Constant tilts to mix in where steps are so skewed that the normal picture fails.

        A plain one bounds the weights, and a calm one finds the route through ordinary steps.
        """
        skewed = [piece for piece in pieces if is_skewed(self.law, piece)]
        guards = [self.constant(piece.theta) for piece in skewed if plain]
        if route := calm_route(self.law, self.n, skewed):
            guards.append(self.constant(route[1], route[0]))
        return guards

    def means(self, piece: Piece, r: int, targets: Sequence[float] | Array) -> Array:
        """The centres of bins over the mean that r remaining steps are likely to need."""
        half = _SPAN * piece.sd * math.sqrt(1 / r - 1 / self.n + 1e-4 / self.n)
        lo, hi = min(targets) / self.n - half, max(targets) / self.n + half
        if piece.side and piece.theta == 0:  # the walk does not head for the threshold
            drift = (piece.target - (self.n - r) * float(self.law.cumulants(0.0).mean)) / r
            lo, hi = (lo, max(hi, drift + half)) if piece.side > 0 else (min(lo, drift - half), hi)
        return np.asarray(lo + (hi - lo) * (np.arange(_BINS) + 0.5) / _BINS)

    def policy(
        self,
        lengths: Sequence[int],
        shares: Array,
        lookups: Sequence[object],
        guards: Sequence[list[float]] = (),
    ) -> Policy:
        """`lookups` go by proposal, then segment."""
        table = np.array(lookups, dtype=float).reshape(len(shares), len(lengths), 5)
        for guard in guards:
            table = np.concatenate([table, np.broadcast_to(guard, (1, len(lengths), 5))])
            shares = np.append(shares + math.log1p(-_GUARD), math.log(_GUARD))
        rules = np.concatenate([np.empty((0, 5)), *self._rules])
        thetas, steps, calm = np.array(self._thetas), np.array(lengths, dtype=float), None
        if self._calm is not None:
            calm = Calm(self._calm[0], 1.0 * (np.arange(len(thetas)) == self._calm[1]))
        return Policy(thetas, steps, shares, table.swapaxes(0, 1).reshape(-1, 5), rules, calm)


def _lookup(target: float, r: int, means: Array, first: int) -> list[float]:
    width = max(float(means[-1] - means[0]) / (_BINS - 1), 1e-290)
    return [target - r * (means[0] - width / 2), 1 / (r * width), first, _BINS, 0.0]


def classical(law: Law, n: int, pieces: Sequence[Piece], tilt: float | None) -> Policy:
    table = _Table(law, n)
    if tilt is not None:
        return table.policy([n], np.zeros(1), [table.constant(tilt)])
    shares = log_shares([p.log_p for p in pieces])
    lookups = [table.constant(p.theta) for p in pieces]
    return table.policy([n], shares, lookups, table.guards(pieces, plain=False))


def retilting(law: Law, n: int, pieces: Sequence[Piece]) -> Policy:
    """All steps but the last. Each tilt aims just past the threshold, and holds for r // 8."""
    lefts = [n]
    while lefts[-1] > 1:
        lefts.append(lefts[-1] - max(1, lefts[-1] // 8))
    table, lookups, untilted = _Table(law, n), [], law.cumulants(0.0)
    for piece in pieces:
        (grid, offset), side = table.grid(piece.theta), piece.side
        for r in lefts[:-1]:
            means = table.means(piece, r, [piece.target])
            theta, at = grid.around(means)
            behind = side * (means - untilted.mean) > 0
            variance = np.where(behind, at.variance, untilted.variance)
            weak = ~behind | (r * theta**2 * variance < 1)
            sd = np.sqrt(np.where(weak, np.minimum(variance, grid.felt(side, r)), variance))
            w = side * math.sqrt(r) * np.where(behind, theta * sd, (means - untilted.mean) / sd)
            aim = means + side * sd * (np.sqrt(w * w + _PUSH) - w) / (2 * math.sqrt(r))
            halfway = (means + (law.hi if side > 0 else law.lo)) / 2  # to the end of the support
            aim = side * np.maximum(np.minimum(side * aim, side * halfway), side * untilted.mean)
            lookups.append(
                _lookup(piece.target, r, means, table.plain(grid, offset, grid.nearest(aim)))
            )
    shares, guards = log_shares([p.log_p for p in pieces]), table.guards(pieces, plain=True)
    return table.policy(list(-np.diff(lefts)), shares, lookups, guards)


def long_run(law: Tabulated, n: int, k: int, pieces: Sequence[Piece]) -> Policy:
    """k steps of g towards each of several sums in the event, then a tilted rest.

    A piece that is a single sum gets the k steps alone.
    """
    table, lookups, shares = _Table(law, n), [], []
    point = pieces[0].side == 0
    for piece, share in zip(pieces, log_shares([p.log_p for p in pieces]), strict=True):
        grid, offset = table.grid(piece.theta)
        targets, weights = ([piece.target], [1.0]) if point else _sums_in(law, piece, n, n - k)
        tables: list[tuple[int, Array, int]] = []
        made_for = math.inf
        for r in range(n, n - k, -1):
            if r < 0.97 * made_for:  # rules change slowly with r, so neighbours share them
                means, made_for = table.means(piece, math.ceil(0.97 * r), targets), r
                first = table.add(*_long_run_rules(law, grid, offset, means, r))
            tables.append((r, means, first))
        if not point:
            means = table.means(piece, n - k, targets)
            tables.append((n - k, means, table.plain(grid, offset, grid.nearest(means))))
            lookups.append([table.constant(piece.theta)] * len(tables))
            shares.append(share + math.log(_DEFENSIVE))
            share += math.log1p(-_DEFENSIVE)
        lookups += [[_lookup(target, *row) for row in tables] for target in targets]
        shares += list(share + np.log(weights))
    lengths, guards = [1] * k + ([] if point else [n - k]), table.guards(pieces, plain=point)
    return table.policy(lengths, np.array(shares), lookups, guards)


def _sums_in(law: Law, piece: Piece, n: int, rest: int) -> tuple[list[float], list[float]]:
    """Sums that the tilted rest can blur into the law of S given the event, with their weights."""
    spread, centre = piece.sd * math.sqrt(n), n * float(law.cumulants(piece.theta).mean)
    w = abs(piece.theta) * spread
    start = max(piece.side * (piece.target - centre) / spread, -4.0)
    stop = math.sqrt(w * w + 12) - w
    count = int(np.clip((stop - start) * math.sqrt(n / rest), 16, 64))
    z = start + (stop - start) * (np.arange(count) + 0.5) / count
    weights = np.exp(-w * z - z * z / 2)
    return list(centre + piece.side * spread * z), list(weights / weights.sum())


def _long_run_rules(law: Tabulated, grid: Grid, offset: int, means: Array, r: int) -> list[Array]:
    """g as the nearest tilt on the grid times a normal factor, which rejection then applies."""
    theta, at = grid.around(means)
    alpha, beta = long_run_parameters(theta, at, r)
    index = grid.nearest(means)
    centre, curvature = at.mean + alpha * (beta - grid.thetas[index]), 0.5 / alpha
    acceptance = np.empty(len(means))
    for tilt in np.unique(index):
        masses, rows = law.tilted(grid.thetas[tilt])[1], index == tilt
        live = masses > 1e-18
        gaps = law.means[live] - centre[rows, None]
        acceptance[rows] = np.exp(-np.minimum(curvature[rows, None] * gaps**2, 700)) @ masses[live]
    usable = acceptance > _MIN_ACCEPTANCE  # else the expansion behind g has broken down
    log_norm = grid.at.psi[index] + np.log(np.where(usable, acceptance, 1))
    return [offset + 1.0 * index, grid.thetas[index], log_norm, curvature * usable, centre * usable]
