"""Molecules, and networks of reactions."""

import math

import numpy as np
from scipy import stats

import rarefit as rf
import exact
from .problem import Problem
from .solvers import plane_hitting


def narrow_pass():
    """A molecule crosses a barrier that is also a bottleneck, before it falls back."""

    def drift(x):
        squeeze = 4 * np.exp(-4 * x[0] ** 2)
        return x[0] - x[0] ** 3 + 4 * x[0] * squeeze * x[1] ** 2, -(1 + squeeze) * x[1]

    dt, sigma, x0 = 0.05, 0.18, (-0.9, 0.0)

    def answer():
        mean, sd = lambda x: x + dt * np.array(drift(x)), lambda x: [sigma * dt**0.5] * 2
        return plane_hitting(mean, sd, x0, (-1, 0.9, 100), (-0.7, 0.7, 43), 600)

    return Problem(rf.SDE(drift, sigma, x0, dt=dt), rf.Hitting(0.9, before=-1), answer)


def toggle_switch():
    """Of two genes that repress each other, the silent one takes over within 400 steps."""

    def drift(x):
        return 3 / (1 + x[1] ** 2) - x[0], 3 / (1 + x[0] ** 2) - x[1]

    dt, sigma, x0 = 0.2, 0.12, (0.38, 2.62)

    def answer():
        mean, sd = lambda x: x + dt * np.array(drift(x)), lambda x: [sigma * dt**0.5] * 2
        return plane_hitting(mean, sd, x0, (-0.2, 2.2, 90), (0, 3.4, 76), 400)

    return Problem(rf.SDE(drift, sigma, x0, dt=dt), rf.Hitting(2.2, horizon=400), answer)


def stretched_chain():
    """Six stiffening bonds, moved by Metropolis-adjusted Langevin steps, stretch by 9 in all."""
    dt = 0.1

    def energy(x):
        return np.sum(x**2 / 2 + x**4 / 8)

    def mean(x):
        return x - dt * (x + x**3 / 2)

    def step(x, z):
        y = mean(x) + math.sqrt(2 * dt) * z[:6]
        back = np.sum((x - mean(y)) ** 2) / (4 * dt) - np.sum(z[:6] ** 2) / 2
        uniform = math.erfc(z[6] / math.sqrt(2)) / 2
        return y if uniform < math.exp(energy(x) - energy(y) - back) else x

    def answer():
        """Under Boltzmann's law the bonds are independent."""
        lengths = np.arange(-1000, 1001) / 200
        masses = np.exp(-(lengths**2) / 2 - lengths**4 / 8)
        law = exact.lattice_sum(masses / masses.sum(), 6)[200 * (30 + 9) :]
        return law.sum() - law[0] / 2

    model = rf.MarkovChain(step, np.zeros(6), noise_dim=7)
    return Problem(model, rf.StationaryTail(9.0, of=lambda x: np.sum(x)), answer)


def enzyme():
    """In an open enzyme reaction, over 35 molecules are bound where 10 are usual."""
    reactions = {
        **{"0 -> S": 30, "S -> 0": 1, "0 -> E": 2.5, "E -> 0": 0.5, "0 -> P": 10, "P -> 0": 0.5},
        **{"S + E -> C": 0.1, "C -> S + E": 1.5, "C -> P + E": 1, "P + E -> C": 0.1},
    }
    model = rf.JumpProcess.from_reactions(reactions, {"S": 30, "E": 5, "C": 10, "P": 20})
    # It is in detailed balance, so its counts are Poisson (Anderson, Craciun and Kurtz, 2010).
    return Problem(model, rf.StationaryTail(35, of="C"), lambda: stats.poisson.sf(35, 10))


def protein_burst():
    """A gene whose protein averages 40 copies makes 200 of them within 100 lifetimes."""
    reactions = {"0 -> M": 10, "M -> 0": 5, "M -> M + P": 20, "P -> 0": 1}

    def moves(s):
        m, p = s
        yield from [(10 * (m < 40), (m + 1, p)), (5 * m, (m - 1, p))]
        yield from [(20 * m, (m, p + 1)), (p, (m, p - 1))]

    return Problem(
        rf.JumpProcess.from_reactions(reactions, {"M": 2, "P": 40}),
        rf.Hitting(200, of="P", within=100),
        lambda: exact.hit_within(moves, (2, 40), lambda s: s[1] >= 200, 100),
    )


PROBLEMS = narrow_pass, toggle_switch, stretched_chain, enzyme, protein_burst
