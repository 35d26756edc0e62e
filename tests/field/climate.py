"""Climate and physics."""

import math

import numpy as np
from scipy import linalg, stats

import rarefit as rf
import exact
from .problem import Problem
from .solvers import inverted, plane_hitting, quadratic_form


def el_nino():
    """A recharge oscillator with a seasonal growth rate is over 5 K warm."""
    growth = 0.93 + 0.12 * np.sin(2 * np.pi * np.arange(12) / 12)

    def step(x, z, t):
        warmth, depth = x[0], x[1]
        return growth[t] * warmth + 0.13 * depth + 0.2 * z[0], depth - 0.13 * warmth + 0.15 * z[1]

    def answer():
        covariance, tails = np.zeros((2, 2)), []
        for rate in np.tile(growth, 100):
            matrix = np.array([[rate, 0.13], [-0.13, 1]])
            covariance = matrix @ covariance @ matrix.T + np.diag([0.2, 0.15]) ** 2
            tails.append(stats.norm.sf(5 / covariance[0, 0] ** 0.5))
        return np.mean(tails[-12:])

    model = rf.MarkovChain(step, (0, 0), noise_dim=2, period=12)
    return Problem(model, rf.StationaryTail(5.0), answer)


def ocean_collapse():
    """Cessi's ocean circulation, under red noise in its fresh water, tips within 500 steps."""

    def drift(x):
        return 1.1 + x[1] - x[0] * (1 + 6.2 * (1 - x[0]) ** 2), -0.5 * x[1]

    dt, sigma, x0 = 0.1, np.array([0.06, 0.035]), (0.24, 0.0)

    def answer():
        mean, sd = lambda x: x + dt * np.array(drift(x)), lambda x: sigma * dt**0.5
        return plane_hitting(mean, sd, x0, (0, 0.9, 100), (-0.25, 0.35, 61), 500)

    return Problem(rf.SDE(drift, sigma, x0, dt=dt), rf.Hitting(0.9, horizon=500), answer)


def drought():
    """The soil of six coupled regions is very dry, on average over 120 days."""
    near = np.eye(6, k=1) + np.eye(6, k=-1)
    matrix, sd, area = (
        0.86 * np.eye(6) + 0.05 * near,
        np.linspace(0.2, 0.4, 6),
        np.arange(1, 7) / 21,
    )

    def answer():
        reach = np.cumsum([area @ np.linalg.matrix_power(matrix, k) for k in range(119)], axis=0)
        return stats.norm.cdf(-180 / np.linalg.norm(reach * sd))

    model = rf.MarkovChain(lambda x, z: matrix @ x + sd * z, np.zeros(6), noise_dim=6)
    return Problem(model, rf.SumTail(120, below=-180, of=lambda x: area @ x), answer)


def wind_lull():
    """The squared wind speed, summed over 56 six-hourly readings, is a sixth of the usual."""

    def answer():
        reach = 0.7 * np.tril(0.7 ** np.subtract.outer(np.arange(55.0), np.arange(55)))
        weights = np.repeat(linalg.svdvals(reach) ** 2, 2)
        return inverted(quadratic_form(weights), 18, -50)

    model = rf.MarkovChain(lambda x, z: 0.7 * x + 0.7 * z, (0, 0), noise_dim=2)
    return Problem(model, rf.SumTail(56, below=18, of=lambda x: x[0] ** 2 + x[1] ** 2), answer)


def river_flood():
    """Rain on 30 reaches is carried downstream, and the last one floods."""

    def drift(x):
        upstream = np.concatenate((np.zeros(1), x[:-1]))
        return 2 * (upstream - x) - 0.05 * x

    def answer():
        matrix = np.eye(30) + 0.25 * np.array([drift(unit) for unit in np.eye(30)]).T
        variance = linalg.solve_discrete_lyapunov(matrix, 0.25 * np.eye(30))[-1, -1]
        return stats.norm.sf(8 / variance**0.5)

    model = rf.SDE(drift, 1.0, np.zeros(30), dt=0.25)
    return Problem(model, rf.StationaryTail(8.0, of=lambda x: x[-1]), answer)


def optical_trap():
    """A bead leaves a Gaussian trap in three dimensions within 2,000 steps."""
    dt, sigma = 0.1, 0.27

    def answer():
        r, w = exact.quadrature(0, 2.5, 200)
        pulled = np.append(r, 1e-6) * (1 - dt * np.exp(-(np.append(r, 0) ** 2) / 2))
        variance = sigma**2 * dt
        law = stats.ncx2(3, pulled[:, None] ** 2 / variance, scale=variance)
        moves, at_once, chances = law.pdf(r**2) * 2 * r * w, law.sf(2.5**2)[:, 0], np.zeros(201)
        for _ in range(2000):
            chances = at_once + moves @ chances[:-1]
        return chances[-1]

    model = rf.SDE(lambda x: -x * math.exp(-(x @ x) / 2), sigma, np.zeros(3), dt=dt)
    return Problem(model, rf.Hitting(2.5, horizon=2000, of=lambda x: math.sqrt(x @ x)), answer)


PROBLEMS = el_nino, ocean_collapse, drought, wind_lull, river_flood, optical_trap
