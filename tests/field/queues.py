"""Queues and repairable systems, as step functions and by their rates."""

import itertools
import math

import numpy as np
from scipy import integrate, optimize, stats

import rarefit as rf
from .problem import Problem
from .solvers import hit_before, share_of_time


def shortest_queue():
    """Jobs join the shorter of two queues, and 40 are waiting before none is."""

    def step(x, u):
        a, b = x[0], x[1]
        if u < 0.35:
            return (a + 1, b) if a <= b else (a, b + 1)
        return (max(a - 1, 0.0), b) if u < 0.75 else (a, max(b - 1, 0.0))

    def moves(state):
        return [(p, step(state, u)) for p, u in ((0.35, 0.1), (0.4, 0.5), (0.25, 0.9))]

    return Problem(
        rf.MarkovChain(step, (1, 0), noise="uniform"),
        rf.Hitting(40, before=0, of=lambda x: x[0] + x[1]),
        lambda: hit_before(moves, (1, 0), lambda s: sum(s) >= 40, lambda s: sum(s) == 0),
    )


def packet_buffer():
    """Twelve bursty sources feed a link that sends five packets a slot, and over 120 wait."""

    def step(x, rng):
        on = x[1] - rng.binomial(int(x[1]), 0.3) + rng.binomial(int(12 - x[1]), 0.1)
        return max(x[0] + on - 5, 0.0), on

    def law(on):
        counts = np.arange(13)
        stay, start = stats.binom.pmf(counts, on, 0.7), stats.binom.pmf(counts, 12 - on, 0.1)
        return np.convolve(stay, start)[:13]

    def answer():
        laws = [law(on) for on in range(13)]

        def moves(s):
            return [(p, (min(max(s[0] + on - 5, 0), 250), on)) for on, p in enumerate(laws[s[1]])]

        return share_of_time(moves, (0, 3), lambda s: s[0] > 120)

    return Problem(rf.MarkovChain(step, (0, 3), noise="rng"), rf.StationaryTail(120), answer)


def long_wait():
    """A customer waits for 80 service times, where arrivals come in Weibull bursts."""

    def step(x, rng):
        return max(x + rng.exponential() - 1.3 * rng.weibull(0.8), 0.0)

    def answer():
        def busy(share):
            gaps = stats.weibull_min(0.8, scale=1.3)
            return integrate.quad(lambda u: math.exp((share - 1) * gaps.ppf(u)), 0, 1)[0] - share

        share = optimize.brentq(busy, 0.1, 0.95)
        return share * math.exp(-80 * (1 - share))

    return Problem(rf.MarkovChain(step, 0.0, noise="rng"), rf.StationaryTail(80.0), answer)


def call_centre():
    """Callers who find all ten lines busy try again later, and over 45 are doing so."""

    def step(x, u):
        busy, waiting = x[0], x[1]
        pick = 21 * u
        if pick < 6:
            return (busy + 1, waiting) if busy < 10 else (busy, waiting + 1)
        if pick < 6 + busy:
            return busy - 1, waiting
        retry = pick > 21 - 0.5 * min(waiting, 10.0) and busy < 10
        return (busy + 1, waiting - 1) if retry else (busy, waiting)

    def moves(s):
        yield 6, (s[0] + 1, s[1]) if s[0] < 10 else (10, min(s[1] + 1, 120))
        yield s[0], (s[0] - 1, s[1])
        yield 0.5 * min(s[1], 10) * (s[0] < 10), (s[0] + 1, s[1] - 1)

    return Problem(
        rf.MarkovChain(step, (6, 0), noise="uniform"),
        rf.StationaryTail(45, of=lambda x: x[1]),
        lambda: share_of_time(moves, (6, 0), lambda s: s[1] > 45),
    )


def job_shop():
    """Five stations pass jobs on and back, and the second holds over 30."""
    routes = np.zeros((5, 5))
    routes[[0, 0, 1, 2, 3, 3, 4], [1, 2, 3, 3, 4, 0, 1]] = 0.6, 0.4, 1, 1, 0.8, 0.2, 0.1
    service, unit = np.array([2.5, 2.0, 1.0, 2.5, 2.0]), np.eye(5)
    source, sink = np.nonzero(routes)
    jumps = np.vstack([unit[0], -unit[4], unit[sink] - unit[source]])
    speeds = service[source] * routes[source, sink]

    def rates(x):
        return np.concatenate((np.array([1.0, 1.8 * (x[4] > 0)]), speeds * (x[source] > 0)))

    def answer():
        """Jackson's product form."""
        return (np.linalg.solve(unit - routes.T, unit[0])[1] / service[1]) ** 31

    model = rf.JumpProcess(rates, jumps, np.zeros(5))
    return Problem(model, rf.StationaryTail(30, of=lambda x: x[1]), answer)


def blackout():
    """Of 56 generators of six kinds, so many are out that over 2,600 MW is lost."""
    units, power = np.array([4.0, 6, 8, 10, 12, 16]), np.array([400.0, 200, 150, 100, 50, 20])
    fail, repair = np.array([9, 10, 10, 8, 5, 22]) * 1e-4, 1 / np.array([60, 50, 40, 50, 20, 50])

    def answer():
        law = np.ones(1)
        for count, size, down in zip(units, power / 10, fail / (fail + repair), strict=True):
            lost = stats.binom.pmf(np.arange(count + 1), count, down)
            law = np.convolve(law, np.kron(lost, np.eye(int(size))[0]))
        return law[261:].sum()

    jumps = np.vstack([np.eye(6), -np.eye(6)])
    model = rf.JumpProcess(
        lambda x: np.concatenate(((units - x) * fail, x * repair)), jumps, np.zeros(6)
    )
    return Problem(model, rf.StationaryTail(2600, of=lambda x: power @ x), answer)


def downtime():
    """Two servers with one repairer are both down for over 60 hours of a year."""
    rates = np.array([[-2e-3, 2e-3, 0], [0.25, -0.251, 1e-3], [0, 0.25, -0.25]])

    def answer():
        """A second, uniformised chain counts the steps spent down (de Souza e Silva and Gail)."""
        speed, counts = 0.26, np.arange(120)
        step, mass, total = np.eye(3) + rates / speed, np.outer([1, 0, 0], counts == 0), 0.0
        for n, chance in enumerate(stats.poisson.pmf(np.arange(2700), speed * 8760)):
            total += chance * mass.sum(axis=0) @ stats.binom.cdf(counts - 1, n, 60 / 8760)
            mass = step.T @ mass
            mass[2] = np.append(0, mass[2, :-1])
        return total

    model = rf.JumpProcess(lambda n: ((2 - n) * 1e-3, 0.25 * (n > 0)), [1, -1], 0)
    return Problem(model, rf.SumTail(8760, above=60, of=lambda n: n == 2), answer)


def backbone():
    """In a mesh of 14 links, each down once in 300, the two ends are cut off from each other."""
    hubs = [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (1, 4), (2, 5), (3, 6), (4, 5), (5, 6)]
    links = np.array([*hubs, (4, 7), (5, 7), (6, 7), (1, 5)])

    def connected(up):
        reached = np.zeros(8)
        reached[0] = 1
        for _ in range(7):
            for k in range(14):
                a, b = links[k, 0], links[k, 1]
                either = up[k] * max(reached[a], reached[b])
                reached[a], reached[b] = max(reached[a], either), max(reached[b], either)
        return reached[7]

    def answer():
        cuts = [sum(up) for up in itertools.product((0, 1), repeat=14) if not connected(up)]
        return np.sum((299 / 300) ** np.array(cuts) / 300.0 ** (14 - np.array(cuts)))

    event = rf.Exceedance(0.5, of=connected, side="below")
    return Problem([stats.bernoulli(299 / 300)] * 14, event, answer)


PROBLEMS = (
    shortest_queue,
    packet_buffer,
    long_wait,
    call_centre,
    job_shop,
    blackout,
    downtime,
    backbone,
)
