"""Structures, at rest and in motion."""

import itertools
import math

import numpy as np
from scipy import linalg, special, stats

import rarefit as rf
import exact
from .problem import Problem
from .solvers import any_half_space, normal_mean


def cable():
    """A bundle of twelve brittle wires that share their load breaks."""
    wire, load, left = stats.weibull_min(5), 3.0, np.arange(12.0, 0, -1)

    def answer():
        """Daniels's: for each k, at least k wires are too weak for the share that k - 1 leave."""
        edges, chances = np.append(0, wire.cdf(load / left)), np.eye(13)[0]
        for k, mass in enumerate(np.diff(edges), start=1):
            chances = np.convolve(chances, mass ** np.arange(13) / special.factorial(range(13)))
            chances = np.where(np.arange(13) >= k, chances[:13], 0)
        return chances[12] * math.factorial(12)

    event = rf.Exceedance(load, of=lambda x: np.max(np.sort(x) * left), side="below")
    return Problem([wire] * 12, event, answer)


def portal_frame():
    """A frame with five correlated plastic moments and two loads collapses in one of three ways."""
    ways = np.array([[1, 1, 0, 1, 1, -5, 0], [0, 1, 2, 1, 0, 0, -5], [1, 0, 2, 2, 1, -5, -5.0]])
    mean, sd = np.array([135.0] * 5 + [45, 42]), np.array([13.5] * 5 + [9, 8])
    covariance = linalg.block_diag(0.3 + 0.7 * np.eye(5), np.eye(2)) * np.outer(sd, sd)
    return Problem(
        stats.multivariate_normal(mean, covariance),
        rf.Exceedance(0, of=lambda x: np.min(ways @ x), side="below"),
        lambda: any_half_space(-ways @ np.linalg.cholesky(covariance), ways @ mean),
    )


def fatigue_crack():
    """By Paris's law, a crack grows to 50 mm within two million cycles."""
    flaw, rate, stress = stats.expon(scale=0.1), stats.lognorm(0.4, scale=1e-13), stats.norm(40, 5)

    def cycles(x):
        return 2 * (x[0] ** -0.5 - 50**-0.5) / (x[1] * (x[2] * math.sqrt(math.pi)) ** 3)

    def given(z):
        growth = 1e6 * np.multiply.outer(np.pi**1.5 * (40 + 5 * z) ** 3, 1e-13 * np.exp(0.4 * t))
        return flaw.sf((growth + 50**-0.5) ** -2) @ (w * stats.norm.pdf(t))

    t, w = exact.quadrature(-8, 10, 200)
    event = rf.Exceedance(2e6, of=cycles, side="below")
    # A negative stress gives a negative life, which is below the level too.
    return Problem([flaw, rate, stress], event, lambda: normal_mean(given, -7) + stress.cdf(0))


def pipeline():
    """One of 80 corroded joints bursts under the year's highest pressure."""
    pressure, medians = stats.gumbel_r(7, 0.25), np.linspace(15, 19, 80)

    def given(z):
        loads = pressure.isf(stats.norm.sf(z))[:, None]
        return -np.expm1(stats.lognorm.logsf(loads, 0.1, scale=medians).sum(axis=1))

    laws = [pressure, *(stats.lognorm(0.1, scale=median) for median in medians)]
    event = rf.Exceedance(0, of=lambda x: np.min(x[1:]) - x[0], side="below")
    return Problem(laws, event, lambda: normal_mean(given, -8))


def sea_dike():
    """A surge and its waves, which are correlated, overtop a dike."""
    surge, waves = stats.gumbel_r(2.2, 0.3), stats.weibull_min(2.2, scale=1.6)

    def given(z):
        needed = np.maximum(9.5 - surge.isf(stats.norm.sf(z)), 0) / 0.6
        return stats.norm.sf((stats.norm.isf(waves.sf(needed)) - 0.6 * z) / 0.8)

    event = rf.Exceedance(9.5, of=lambda x: x[0] + 0.6 * x[1])
    return Problem(rf.Joint([surge, waves], correlation=0.6), event, lambda: normal_mean(given, -8))


def tower():
    """A tower with a tuned mass damper sways too far, either way, in 600 steps of gusts."""

    def step(x, z, dt=0.2):
        sway, damper, v, w = x
        link = 0.045 * (sway - damper) + 0.012 * (v - w)
        v += dt * (-sway - 0.02 * v - link) + 0.1 * z
        w += dt * 20 * link
        return sway + dt * v, damper + dt * w, v, w

    def answer():
        states = itertools.accumulate(np.eye(600)[0], step, initial=(0, 0, 0, 0))
        rows = np.tril(linalg.toeplitz([state[0] for state in states][1:]))
        return any_half_space(np.vstack([rows, -rows]), 3.0)

    model = rf.MarkovChain(step, (0, 0, 0, 0))
    return Problem(model, rf.Hitting(3.0, horizon=600, of=lambda x: abs(x[0])), answer)


def capsize():
    """A ship, whose righting moment fades as it heels, rolls over to either side in 300 steps."""
    dt, sd = 0.4, 0.04

    def turn(angle, speed):
        return speed + dt * (angle**3 - angle - 0.15 * speed - 0.2 * speed * abs(speed))

    def step(x, z):
        speed = turn(x[0], x[1]) + sd * z
        return x[0] + dt * speed, speed

    def answer():
        """The state is the last two angles. The second lies on a band about the first."""
        width = 1.5 / 112.5
        angles, shifts = width * np.arange(-112, 113), np.arange(-45, 46)
        speeds = shifts * width / dt
        moves = stats.norm.pdf(speeds, turn(angles[:, None], speeds)[..., None], sd) * width / dt
        ends = np.arange(len(angles))[:, None] + shifts
        over, chances = (ends < 0) | (ends >= len(angles)), np.zeros(ends.shape)
        for _ in range(300):
            onward = np.where(over, 1, chances[ends.clip(0, len(angles) - 1), shifts + 45])
            chances = (moves @ onward[..., None])[..., 0]
        return chances[112, 45]

    event = rf.Hitting(1.5, horizon=300, of=lambda x: abs(x[0]))
    return Problem(rf.MarkovChain(step, (0, 0)), event, answer)


PROBLEMS = cable, portal_frame, fatigue_crack, pipeline, sea_dike, tower, capsize
