"""The law of one scalar term under exponential tilts: in closed form, or from a table of cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from rarefit import _core
from rarefit._validation import Array
from .adapters import Marginal
from .cells import Cells
from .cumulants import Cumulants, tilted
from .mixture import mixture_tail

FRONTIER_MASS = 1e-4  # no more of the tilted paths may step to where a table runs out


class Calm(NamedTuple):
    """Values for the cells in which rare large ones are replaced, and which tilts act on them."""

    values: Array
    flags: Array


class Law:
    lo: float  # the least and greatest values
    hi: float

    def cumulants(self, theta: Array | float) -> Cumulants:
        """NaN where psi is infinite."""
        raise NotImplementedError

    def tilt_for(self, mean: float) -> float:
        raise NotImplementedError

    def core(
        self, thetas: Array, calm: Calm | None
    ) -> _core.NormalLaw | _core.GammaLaw | _core.CellLaw:
        raise NotImplementedError

    def resolves(self, theta: float, n: int) -> bool:
        return bool(np.isfinite(self.cumulants(theta).psi))

    def centred(self, threshold: float, n: int, theta: float) -> float:
        """The threshold, moved to halfway between two sums if those lie on a lattice."""
        return threshold


@dataclass(frozen=True)
class Normal(Law):
    mu: float
    sd: float
    lo: float = -math.inf
    hi: float = math.inf

    def cumulants(self, theta: Array | float) -> Cumulants:
        theta, variance = np.asarray(theta), self.sd**2
        psi, zero = theta * (self.mu + theta * variance / 2), np.zeros_like(theta, dtype=float)
        return Cumulants(psi, self.mu + theta * variance, zero + variance, zero, zero)

    def tilt_for(self, mean: float) -> float:
        return (mean - self.mu) / self.sd**2

    def core(self, thetas: Array, calm: Calm | None) -> _core.NormalLaw:
        return _core.NormalLaw(self.mu, self.sd, thetas)


@dataclass(frozen=True)
class Gamma(Law):
    shape: float
    scale: float
    lo: float
    hi: float = math.inf

    def cumulants(self, theta: Array | float) -> Cumulants:
        theta, a = np.asarray(theta), self.shape
        fall = np.where(theta * self.scale < 1, theta * self.scale, np.nan)
        scale, psi = self.scale / (1 - fall), theta * self.lo - a * np.log1p(-fall)
        return Cumulants(psi, self.lo + a * scale, a * scale**2, 2 * a * scale**3, 6 * a * scale**4)

    def tilt_for(self, mean: float) -> float:
        return 1 / self.scale - self.shape / max(mean - self.lo, 1e-70 * self.scale)

    def core(self, thetas: Array, calm: Calm | None) -> _core.GammaLaw:
        return _core.GammaLaw(self.shape, self.lo, self.scale, thetas)


def closed_form(marginal: Marginal) -> Law | None:
    law = marginal.law
    if marginal.is_one_of("norm", "Normal"):
        sd = law.standard_deviation() if marginal.new_style else law.std()
        return Normal(float(law.mean()), float(sd))
    if marginal.is_one_of("expon", "gamma", "erlang", "chi2"):
        excess, variance = float(law.mean()) - marginal.lo, float(law.var())
        return Gamma(float(f"{excess**2 / variance:.13g}"), variance / excess, marginal.lo)
    return None


class Tabulated(Law):
    """`of(X)` as a mixture of uniform laws, each with the mean and variance that it has in a cell.

    For a discrete law the cells are its atoms, and this is exact.
    """

    def __init__(self, cells: Cells, values: Array) -> None:
        self.cells, self.values = cells, values  # `of` at the cells' nodes
        self.means, self.widths = cells.summary(values)
        self.log_masses = cells.log_shares
        self.lo, self.hi = float(values.min()), float(values.max())
        self.frontier = cells.frontier()
        # At an end of the support `of` may still be growing, like log x at 0.
        spread = np.ptp(self.means[self.log_masses > self.log_masses.max() - 3])
        self.frontier[[0, -1]] |= np.ptp(values[[0, -1]], axis=1) > 0.05 * spread
        self.log_left_out = float(self.log_masses[self.frontier].max(initial=-np.inf))

    def tilted(self, theta: Array | float) -> tuple[Array, Array]:
        """psi, and the cells' masses along a last axis."""
        return tilted(self.log_masses + np.multiply.outer(theta, self.means))

    def cumulants(self, theta: Array | float) -> Cumulants:
        return Cumulants.of(*self.tilted(theta), self.means)

    def tilt_for(self, mean: float) -> float:
        """For a mean beyond the table's, a tilt that puts nearly all the mass at its end."""

        def excess(theta: float) -> float:
            return float(self.tilted(theta)[1] @ self.means) - mean

        sign = -math.copysign(1, excess(0.0))
        distinct = np.unique(sign * self.means)
        if len(distinct) == 1:
            return 0.0
        mean = sign * min(sign * mean, distinct[-1] - 1e-7 * (distinct[-1] - distinct[-2]))
        near, far = 0.0, sign / np.ptp(self.means)
        while sign * excess(far) < 0:
            if abs(far) * (distinct[-1] - distinct[-2]) > 1e4:
                return float(far)
            near, far = far, 8 * far
        if sign * excess(near) >= 0:
            return near
        return float(optimize.brentq(excess, near, far, xtol=1e-300, rtol=1e-10, disp=False))

    def resolves(self, theta: float, n: int) -> bool:
        return bool(n * self.tilted(theta)[1][self.frontier].sum() < FRONTIER_MASS)

    def calmed(self, keep: NDArray[np.bool_]) -> Tabulated:
        """The law in which all other cells have the mean value of these."""
        weights = np.exp(self.log_masses[keep] - self.log_masses[keep].max())
        usual = np.average(self.means[keep], weights=weights)
        return Tabulated(self.cells, np.where(keep[:, None], self.values, usual))

    def likely(self, theta: float) -> NDArray[np.bool_]:
        return np.asarray(self.tilted(theta)[1] > 1e-6)

    def centred(self, threshold: float, n: int, theta: float) -> float:
        likely = self.likely(theta) | self.likely(0.0)
        atoms = np.unique(self.means[likely])
        if self.widths[likely].any() or len(atoms) < 2:
            return threshold
        span = float(np.diff(atoms).min())
        rungs = (atoms - atoms[0]) / span
        if np.abs(rungs - rungs.round()).max() > 1e-6:
            return threshold
        return float(n * atoms[0] + span * (math.floor((threshold - n * atoms[0]) / span) + 0.5))

    def core(self, thetas: Array, calm: Calm | None) -> _core.CellLaw:
        tails = (mixture_tail(sign * self.means, self.widths, self.log_masses) for sign in (1, -1))
        cells = np.column_stack([self.means, self.widths])
        values, flags = calm or (self.means, np.zeros(len(thetas)))
        return _core.CellLaw(cells, self.log_masses, values, thetas, flags, *tails)
