"""Deterministic answers, by linear algebra that shares nothing with rarefit."""

import math
from fractions import Fraction

import numpy as np
from scipy import linalg, sparse, special, stats
from scipy.sparse.linalg import spsolve


def quadrature(lo, hi, count):
    """Gauss-Legendre nodes on (lo, hi), and their weights."""
    t, w = np.polynomial.legendre.leggauss(count)
    return lo + (hi - lo) * (t + 1) / 2, w * (hi - lo) / 2


def _kernel(mean, sd, lo, hi, nodes):
    """The nodes, and a function giving the mass that x sends to each."""
    x, w = quadrature(lo, hi, nodes)
    return x, lambda start: stats.norm.pdf(x, np.asarray(mean(start))[..., None], sd) * w


def hitting(mean, sd, lo, hi, x0, horizon=None, nodes=600):
    """P(X' = mean(X) + sd Z reaches hi before lo, within the horizon)."""
    x, mass = _kernel(mean, sd, lo, hi, nodes)
    moves, at_once = mass(x), stats.norm.sf(hi, mean(x), sd)
    if horizon is None:
        chance = np.linalg.solve(np.eye(nodes) - moves, at_once)
    else:
        chance = np.zeros(nodes)
        for _ in range(horizon - 1):
            chance = at_once + moves @ chance
    return float(stats.norm.sf(hi, mean(x0), sd) + mass(x0) @ chance)


def shocked_hitting(rho, sd, lo, hi, horizon, chance, size, nodes=400):
    """Likewise for X' = rho X + sd Z from 0, to which a step adds `size` with this `chance`."""
    moves = at_once = 0
    for share, mean in ((1 - chance, lambda x: rho * x), (chance, lambda x: rho * x + size)):
        x, mass = _kernel(mean, sd, lo, hi, nodes)
        x = np.append(x, 0)
        moves, at_once = moves + share * mass(x), at_once + share * stats.norm.sf(hi, mean(x), sd)
    hit = np.zeros(nodes + 1)
    for _ in range(horizon):
        hit = at_once + moves @ hit[:-1]
    return float(hit[-1])


def ar1_tail(rho, sigma, level):
    return float(stats.norm.sf(level * np.sqrt(1 - rho**2) / sigma))


def linear_tail(matrix, noise, level):
    """Stationary P(X[0] > level) for X' = matrix X + noise Z."""
    covariance = linalg.solve_discrete_lyapunov(matrix, noise @ noise.T)
    return float(stats.norm.sf(level / np.sqrt(covariance[0, 0])))


def log_ruin(up, level, start=1):
    """The log of the chance that a walk of +-1 reaches `level` before 0, for up < 1/2."""
    odds = (1 - up) / up
    return np.log(odds**start - 1) - level * np.log(odds) - np.log1p(-(odds ** -float(level)))


def finite_hitting(matrix, target, stopped, start, horizon):
    """P(a target state comes strictly before a stopped one, within the horizon)."""
    chance = np.zeros(len(matrix))
    for _ in range(horizon):
        chance = matrix @ np.where(stopped, 0, np.where(target, 1, chance))
    return float(chance[start])


def tandem(arrive, serve1, serve2, size):
    """P(two queues in series hold `size` jobs before none), from one job in the first."""
    index = {(a, n - a): None for n in range(1, size) for a in range(n + 1)}
    index = {state: i for i, state in enumerate(index)}
    system, wins = sparse.eye(len(index), format="lil"), np.zeros(len(index))
    for (a, b), i in index.items():
        moves = (a + 1, b), (a - 1, b + 1) if a else (a, b), (a, max(b - 1, 0))
        for chance, to in zip((arrive, serve1, serve2), moves, strict=True):
            if to in index:
                system[i, index[to]] -= chance
            elif sum(to) == size:
                wins[i] += chance
    return float(spsolve(system.tocsr(), wins)[index[1, 0]])


def uniform_sum_below(n, x):
    """Irwin and Hall's P(n uniforms sum to less than x), in exact arithmetic."""
    terms = ((-1) ** k * math.comb(n, k) * (Fraction(x) - k) ** n for k in range(int(x) + 1))
    return float(sum(terms) / math.factorial(n))


def log_erlang_above(n, x):
    """The log of P(n Exp(1) steps sum to more than x), as a Poisson sum."""
    return float(np.logaddexp.reduce(stats.poisson.logpmf(np.arange(n), x)))


def lattice_sum(pmf, n):
    """The law of the sum of n steps on 0, 1, 2, ..."""
    law = np.ones(1)
    for _ in range(n):
        law = np.convolve(law, pmf)
    return law


def _rounded_tail(law, count, total, cells):
    """Steps rounded to a grid that ends at `total`; damping keeps the transform from wrapping."""
    width = total / (cells - 0.5)
    tail = law.sf((np.arange(cells) + 0.5) * width)
    damping = np.exp(-3.0 * np.arange(cells) / cells)
    step, over = (np.fft.rfft(a * damping, 8 * cells) for a in (-np.diff(tail, prepend=1), tail))
    # P(S_n > b) is the sum over k < n of P(S_k <= b < S_k + Y), and no term of that is negative.
    series = np.polynomial.polynomial.polyval(step, np.cumsum(count[::-1])[::-1][1:])
    return np.fft.irfft(series * over)[cells - 1] / damping[-1]


def sum_above(law, n, total, cells=2**16):
    """P(Y_1 + ... + Y_N > total) for steps from 0 up, and an answer above about 1e-10."""
    count = np.eye(1, n + 1, n)[0] if isinstance(n, int) else n.pmf(np.arange(n.isf(1e-15) + 9))
    coarse, fine = (_rounded_tail(law, count, total, m) for m in (cells, 2 * cells))
    return float(fine + (fine - coarse) / 3)


def ruin_times(claims, premium, capital, horizon, cells=2000):
    """For each step, the chance that claims less premiums first reach the capital then."""

    def by_cells(count):
        width = (capital + premium * horizon) / count
        sums = width * np.arange(count + 1)
        step = -np.diff(claims.sf(np.append(0, sums + width / 2)))
        alive, chances = np.eye(1, count + 1)[0], []
        for barrier in capital + premium * np.arange(1, horizon + 1):
            chances.append(alive @ claims.sf(barrier - sums))
            alive = np.convolve(alive, step)[: count + 1]
            alive *= np.clip((barrier - sums) / width + 0.5, 0, 1)
        return np.array(chances)

    coarse, fine = by_cells(cells), by_cells(2 * cells)
    return fine + (fine - coarse) / 3


def portfolio_losses(exposures, chances, correlation, df=None):
    """The law of the loss, for whole exposures: by convolution, given the copula's factors."""
    factor = np.linspace(-6, 9, 151)
    masses, divisors = stats.norm.pdf(factor) / 10, np.ones(1)
    edges = stats.t.isf(chances, df) if df else stats.norm.isf(chances)
    if df:
        scores = np.linspace(-8, 6, 57)
        divisors = np.sqrt(stats.chi2.ppf(stats.norm.cdf(scores), df) / df)
        masses = np.outer(stats.norm.pdf(scores) / 4, masses).ravel()
    law = np.eye(1, sum(exposures) + 1).repeat(len(masses), axis=0)
    for exposure, edge in zip(exposures, edges, strict=True):
        gaps = np.subtract.outer(edge * divisors, correlation**0.5 * factor).reshape(-1, 1)
        default = stats.norm.sf(gaps / (1 - correlation) ** 0.5)
        law += default * (np.roll(law, exposure, axis=1) - law)
    return masses @ law


def ar1_sum(rho, n, x0=0.0, sigma=1.0):
    """The law of X_0 + ... + X_{n - 1}."""
    reach = np.cumsum(rho ** np.arange(n))
    return stats.norm(x0 * reach[-1], sigma * np.linalg.norm(reach[:-1]))


def sis_matrix(size, infect, recover):
    """An epidemic on 0 .. size infected, in which 0 absorbs."""
    k = np.arange(size + 1)
    up, down = infect * k * (size - k) / size**2, recover * k / size
    return np.diag(1 - up - down) + np.diag(up[:-1], 1) + np.diag(down[1:], -1)


def finite_sum_law(matrix, values, start, n):
    """The law of the sum of whole values, none negative, over X_0 .. X_{n - 1}."""
    mass = np.zeros((len(values), n * max(values) + 1))
    mass[start, 0] = 1
    for _ in range(n):
        mass = matrix.T @ np.array([np.roll(row, k) for row, k in zip(mass, values, strict=True)])
    return mass.sum(axis=0)


def staying(mean, sd, lo, hi, x0, n, nodes=300):
    """P(X_1 .. X_n all lie in (lo, hi)) for X' = mean(X) + sd Z."""
    x, mass = _kernel(mean, sd, lo, hi, nodes)
    return float(mass(x0) @ np.linalg.matrix_power(mass(x), n - 1).sum(axis=1))


def chain_sum_above(mean, sd, lo, hi, x0, of, n, total, theta, nodes=120):
    """P(of(X_0) + ... + of(X_{n - 1}) > total), by inverting its transform along Re s = theta."""
    x, mass = _kernel(mean, sd, lo, hi, nodes)
    step = 2 * np.pi * theta / 60  # aliases are exp(-60) of the next, or far out in the tail
    s = theta + 1j * step * np.arange(600)
    factors, moves = np.exp(np.outer(s, of(x) - (total - of(x0)) / (n - 1))), mass(x)
    weights = mass(x0) * factors
    for _ in range(n - 2):
        weights = (weights @ moves) * factors
    terms = weights.sum(axis=1) / s
    terms = terms[: np.argmin(np.abs(terms) > 1e-10 * abs(terms[0]))].real  # the rest is aliased
    return float(step / np.pi * (terms.sum() - terms[0] / 2))


def queue_matrix(size, up):
    """A queue with room for size - 1, which grows by 1 with probability `up` and else shrinks."""
    matrix = up * np.eye(size, k=1) + (1 - up) * np.eye(size, k=-1)
    matrix[0, 0], matrix[-1, -1] = 1 - up, up
    return matrix


def diffusion_cdf(drift, time, reach=12, nodes=1201):
    """Of dX = drift(X) dt + dB from 0, by its forward equation on a fine grid."""
    x, h = np.linspace(-reach, reach, nodes, retstep=True)
    up, down = (1 / (2 * h * h) + sign * drift(x) / (2 * h) for sign in (1, -1))
    generator = sparse.diags_array([down[1:], -up - down, up[:-1]], offsets=[-1, 0, 1])
    law = linalg.expm(time * generator.toarray())[nodes // 2]
    return lambda values: np.interp(values, x + h / 2, np.cumsum(law))


def logistic_grid(X, y, prior_scale, ranges, nodes):
    """A grid of an intercept and slopes, and the posterior's weights on it."""
    axes = np.meshgrid(*(np.linspace(*ends, nodes) for ends in ranges))
    points = np.column_stack([axis.ravel() for axis in axes])
    logs = -(points**2).sum(axis=1) / (2 * prior_scale**2)
    rows = np.column_stack([np.ones(len(X)), X]) * np.where(y, -1, 1)[:, None]
    for row, count in zip(*np.unique(rows, axis=0, return_counts=True), strict=True):
        logs -= count * np.logaddexp(0, points @ row)
    return points, special.softmax(logs)


def logistic_moments(*grid):
    """The posterior means and deviations."""
    points, weights = logistic_grid(*grid)
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2)


def mean_steps(mean, sd, lo, hi, x0, nodes=500):
    """For X' = mean(X) + sd Z to reach hi, if it never nears lo. States are eliminated without a
    subtraction, so a long wait keeps its digits."""
    x, mass = _kernel(mean, sd, lo, hi, nodes)
    x = np.append(x0, x)
    moves, exits = np.column_stack([np.zeros(len(x)), mass(x)]), stats.norm.sf(hi, mean(x), sd)
    steps = np.ones(len(x))
    for k in range(nodes, 0, -1):
        shares = moves[:k, k] / (moves[k, :k].sum() + exits[k])
        moves[:k, :k] += np.outer(shares, moves[k, :k])
        exits[:k] += shares * exits[k]
        steps[:k] += shares * steps[k]
    return float(steps[0] / exits[0])


def timed_hitting(mean, sd, lo, hi, x0, horizon, nodes=200):
    """As `hitting`, for a mean(x, step) that changes."""
    x, chance = _kernel(mean, sd, lo, hi, nodes)[0], np.zeros(nodes)
    for step in reversed(range(horizon)):
        start, now = x if step else x0, lambda x, step=step: mean(x, step)
        chance = (
            stats.norm.sf(hi, now(start), sd) + _kernel(now, sd, lo, hi, nodes)[1](start) @ chance
        )
    return float(chance)


def regime_sum_above(drift, sd, dt, weather, n, total, theta):
    """P(the sum of X + Y over n steps > total), for X' = X + drift(X) dt + sd Z from -1 and an
    independent normal sum of Y. X's generating function is inverted along Re = theta."""
    x, mass = _kernel(lambda x: x + dt * drift(x), sd, -1.9, 1.9, 160)
    heights = np.arange(0, 1, 0.002)
    s = theta + 1j * heights
    tilts, moves, onward = np.exp(np.outer(x, s)), mass(x), 1
    for _ in range(n - 2):
        onward = moves @ (tilts * onward)
    values = mass(-1.0) @ (tilts * onward) * np.exp(-s * (1 + total) + (weather * s) ** 2 / 2) / s
    return float(np.trapezoid(values.real, heights) / np.pi)


def generator(moves, start, ends=lambda state: False):
    """The states that `start` leads to, and their generator; moves(state) gives (rate, state)."""
    states, places, entries = [start], {start: 0}, []
    for i, state in enumerate(states):
        for rate, other in () if ends(state) else moves(state):
            if rate > 0 and other != state:
                if other not in places:
                    places[other] = len(states)
                    states.append(other)
                entries += [(rate, i, places[other]), (-rate, i, i)]
    rates, rows, columns = zip(*entries, strict=True)
    return states, sparse.csr_array((rates, (rows, columns)), (len(states),) * 2)


def mean_at(moves, start, ends, value, time):
    """Of value(state) at that time, by a Poisson sum that subtracts nothing."""
    states, rates = generator(moves, start, ends)
    speed = -1.1 * rates.diagonal().min()
    step, values = (
        sparse.eye_array(len(states)) + rates / speed,
        np.array([*map(value, states)], float),
    )
    total = 0.0
    for mass in stats.poisson.pmf(np.arange(1.2 * speed * time + 200), speed * time):
        total, values = total + mass * values[0], step @ values
    return total


def hit_within(moves, start, hit, time):
    return mean_at(moves, start, hit, hit, time)


def group(parts, fail, repair=1.0):
    """The moves of the count of failed parts."""
    return lambda n: [((parts - n) * fail, n + 1), (n * repair, n - 1)]


def in_series(chances):
    return -math.expm1(np.log1p(-np.array(chances)).sum())


def unreliability(groups, time):
    """Of independent groups in series, each (parts, the failures that stop it, their rate)."""
    return in_series([hit_within(group(n, rate), 0, need.__le__, time) for n, need, rate in groups])


def unavailability(groups):
    return in_series([stats.binom.sf(k - 1, n, rate / (1 + rate)) for n, k, rate in groups])


def climb_time(moves, level):
    """The mean time of a birth-death process from 0 up to the level, in exact fractions."""
    total = last = Fraction(0)
    for n in range(level):
        (up, _), (down, _) = moves(n)
        total += (last := (1 + Fraction(down) * last) / Fraction(up))
    return float(total)


def downtime_tail(fail, repair, time, down):
    """That a part, which starts up, is down for longer in that time (Takacs 1957)."""
    n = np.arange(1, 4000)
    return stats.poisson.pmf(n, fail * (time - down)) @ stats.poisson.cdf(n - 1, repair * down)
