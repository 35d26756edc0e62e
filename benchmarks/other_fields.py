"""Ten models from as many fields, each with its answer.

The answers come from finite chains and quadrature, and share no code with rarefit.
"""

import math
import sys

import numpy as np
from scipy import integrate, linalg, signal, stats

import rarefit as rf
from rivalry import TESTS

sys.path.insert(0, TESTS)
from field.solvers import share_of_time


def fixation():
    """Wright and Fisher: one copy of a harmful allele takes over 200."""

    def share(count):
        return 0.96 * count / (200 - 0.04 * count)

    counts = np.arange(1, 200)
    moves = stats.binom.pmf(np.arange(1, 201), 200, share(counts)[:, None])
    answer = np.linalg.solve(np.eye(199) - moves[:, :-1], moves[:, -1])[0]
    model = rf.MarkovChain(
        lambda x, rng: rng.binomial(200, 0.96 * x / (200 - 0.04 * x)), 1, noise="rng"
    )
    return model, rf.Hitting(200, before=0), answer


def outbreak():
    """An SIR epidemic with R0 = 0.8 reaches 250 of 1,000 people."""

    def step(x, u):
        left, ill = x
        return (left - 1, ill + 1) if u < 0.8 * left / (0.8 * left + 1000) else (left, ill - 1)

    chances = np.ones(300)
    for left in range(751, 1000):
        up, row = 0.8 * left / (0.8 * left + 1000), np.zeros(300)
        for ill in range(1, 299):
            row[ill] = up * chances[ill + 1] + (1 - up) * row[ill - 1]
        chances = row
    event = rf.Hitting(750, side="below", before=lambda x: x[1] == 0)
    return rf.MarkovChain(step, (999, 1), noise="uniform"), event, chances[1]


def gene_bursts():
    """A promoter that is seldom on, and over 70 of its transcripts; uniformised."""

    def step(x, u):
        count, on = x
        pick = 200 * u
        if pick < (3 if on else 0.2):
            return count, 1 - on
        if 3 <= pick < 3 + 50 * on:
            return count + 1, on
        return count - (pick > 200 - count), on

    def moves(state):
        count, on = state
        rates = (3 if on else 0.2), 50 * on * (count < 140), count
        return zip(rates, [(count, 1 - on), (count + 1, on), (count - 1, on)], strict=True)

    answer = share_of_time(moves, (0, 0), lambda state: state[0] > 70)
    return rf.MarkovChain(step, (0, 0), noise="uniform"), rf.StationaryTail(70), answer


def reservoir():
    """A dam of 150 units runs dry. It releases 3 a week, and rain comes in wet and dry spells."""

    def step(x, rng):
        store, wet = x
        wet = 1 - wet if rng.random() < (0.1 if wet else 0.2) else wet
        return min(max(store + rng.poisson(6.0 if wet else 1.0) - 3, 0), 150), wet

    def moves(state):
        store, wet = state
        turn = 0.1 if wet else 0.2
        for chance, now in ((turn, 1 - wet), (1 - turn, wet)):
            for rain, p in enumerate(stats.poisson.pmf(np.arange(40), 6 if now else 1)):
                yield chance * p, (min(max(store + rain - 3, 0), 150), now)

    answer = share_of_time(moves, (150, 1), lambda state: state[0] < 1)
    return rf.MarkovChain(step, (150, 1), noise="rng"), rf.StationaryTail(1, side="below"), answer


def control_chart():
    """A false alarm within 500 samples, of an EWMA chart on five variables."""
    limit, keep = 50 / (1 - 0.9**2), 0.9
    t, w = np.polynomial.legendre.leggauss(300)
    radii, w = limit**0.5 * (t + 1) / 2, limit**0.5 * w / 2
    shifts = np.append(radii, 1e-6)[:, None] ** 2 * keep**2
    moves, chances = stats.ncx2.pdf(radii**2, 5, shifts) * 2 * radii * w, np.zeros(301)
    for _ in range(500):
        chances = stats.ncx2.sf(limit, 5, shifts[:, 0]) + moves @ chances[:-1]
    model = rf.MarkovChain(lambda x, z: keep * x + z, np.zeros(5), noise_dim=5)
    return model, rf.Hitting(limit, horizon=500, of=lambda x: x @ x), chances[-1]


def maier_stein():
    """A drift that is no gradient, and whose likeliest way out splits in two."""

    def drift(x):
        return x[0] - x[0] ** 3 - 10 * x[0] * x[1] ** 2, -(1 + x[0] ** 2) * x[1]

    dt, sigma = 0.1, 0.14
    sd = sigma * dt**0.5
    t, w = np.polynomial.legendre.leggauss(80)
    xs, ys = 0.75 * (t - 1), np.linspace(-0.8, 0.8, 49)
    points = np.append(np.stack(np.meshgrid(xs, ys, indexing="ij")).reshape(2, -1), [[-1], [0]], 1)
    mx, my = (points + dt * np.array(drift(points)))[:, :, None]
    across, up = stats.norm.pdf(xs, mx, sd) * 0.75 * w, stats.norm.pdf(ys, my, sd) / 30
    chances = np.zeros(len(mx))
    for _ in range(200):
        onward = (across @ chances[:-1].reshape(80, 49) * up).sum(axis=1)
        chances = stats.norm.sf(0, mx[:, 0], sd) + onward
    return rf.SDE(drift, sigma, (-1, 0), dt=dt), rf.Hitting(0, horizon=200), chances[-1]


def stochastic_volatility():
    """A day's loss of over 40 usual standard deviations."""

    def step(x, z):
        log_variance = 0.97 * x[1] + 0.2 * z[1]
        return math.exp(log_variance / 2) * z[0], log_variance

    def part(h):
        return stats.norm.pdf(h, 0, 0.2 / (1 - 0.97**2) ** 0.5) * stats.norm.sf(40 * np.exp(-h / 2))

    answer = integrate.quad(part, 0, 12, epsabs=0)[0]
    return rf.MarkovChain(step, (0, 0), noise_dim=2), rf.StationaryTail(-40, side="below"), answer


def polymer():
    """Rouse's chain of 12 beads in space, tethered at one end, is stretched."""
    springs = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    springs[-1, -1] = 1
    forces, dt = -np.kron(springs, np.eye(3)), 0.2
    variance = linalg.solve_discrete_lyapunov(np.eye(12) - dt * springs, dt * np.eye(12))[-1, -1]
    model = rf.SDE(lambda x: forces @ x, 1.0, np.zeros(36), dt=dt)
    event = rf.StationaryTail(16.0, of=lambda x: np.linalg.norm(x[-3:]))
    return model, event, stats.chi2.sf(16**2 / variance, 3)


def spins():
    """Twenty spins of Curie and Weiss, under Glauber's rule, reverse within 2,000 updates."""

    def step(x, u):
        y, i = x.copy(), int(20 * u[0])
        field = 3.2 * (x.sum() - x[i]) / 20
        y[i] = 1.0 if u[1] < 1 / (1 + math.exp(-2 * field)) else -1.0
        return y

    ups = np.arange(21)
    rise = (1 - ups / 20) / (1 + np.exp(-6.4 * (2 * ups - 19) / 20))
    fall = ups / 20 / (1 + np.exp(6.4 * (2 * ups - 21) / 20))
    moves = np.diag(rise[:-1], 1) + np.diag(fall[1:], -1) + np.diag(1 - rise - fall)
    moves[15] = np.eye(21)[15]
    model = rf.MarkovChain(step, -np.ones(20), noise="uniform", noise_dim=2)
    return (
        model,
        rf.Hitting(10, horizon=2000, of=np.sum),
        np.linalg.matrix_power(moves, 2000)[0, 15],
    )


def near_miss():
    """Two aircraft that should pass 38 apart come within 3. The target is a predicate."""
    fine = 0.05
    radii = np.hypot(
        *np.meshgrid(np.arange(-36, 14, fine), np.arange(-12, 48, fine), indexing="ij")
    )
    inside = np.clip((3 - radii) / fine + 0.5, 0, 1)
    # Under a drift towards the target the chances are not small, and an FFT keeps their digits.
    offsets = np.arange(-160, 161) * fine
    along, across = stats.norm.pdf(offsets, 1) * fine, stats.norm.pdf(offsets, -1) * fine
    lateral, density = np.arange(-12, 48, fine), np.zeros_like(radii)
    density[round(6 / fine), round(50 / fine)], answer = 1, 0.0
    for step in range(1, 41):
        density = signal.fftconvolve(density, np.outer(along, across), "same")
        answer += (density * inside).sum(axis=0) @ np.exp(lateral.clip(max=4) - 38 + step / 2)
        density *= 1 - inside
    model = rf.MarkovChain(lambda x, z: (x[0] + 1 + z[0], x[1] + z[1]), (-30, 38), noise_dim=2)
    return model, rf.Hitting(lambda x: math.hypot(x[0], x[1]) < 3, horizon=40), answer


PROBLEMS = (
    fixation,
    outbreak,
    gene_bursts,
    reservoir,
    control_chart,
    maier_stein,
    stochastic_volatility,
    polymer,
    spins,
    near_miss,
)
