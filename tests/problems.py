"""Models that several tests share, and the reference problems with their answers."""

import math

import numpy as np
from scipy import stats

import rarefit as rf
import exact


def ou_step(x, z):
    return 0.99 * x + 0.02**0.5 * z


def well_drift(x):
    return x - x**3


def walk_step(x, u):
    if x <= 0:
        return 0.0
    return x + 1 if u < 0.3 else x - 1


def tandem_step(x, u, arrive, serve1):
    a, b = x[0], x[1]
    if u < arrive:
        return a + 1, b
    if u < arrive + serve1:
        return (a - 1, b + 1) if a > 0 else (a, b)
    return a, max(b - 1, 0.0)


def jobs(x):
    return x[0] + x[1]


def linear_step(x, z, matrix, sd):
    out = sd * z
    for i in range(len(x)):
        for j in range(len(x)):
            out[i] += matrix[i, j] * x[j]
    return out


OU = rf.MarkovChain(ou_step, 1.0)
WALK = rf.MarkovChain(walk_step, 1.0, noise="uniform")
HIT_4 = rf.Hitting(4.0, before=0.0)
HIT_4_ANSWER = exact.hitting(lambda x: 0.99 * x, 0.02**0.5, 0, 4, 1.0)


def ou_tail(level):
    return exact.ar1_tail(0.99, 0.02**0.5, level)


def tandem(arrive=0.1, serve1=0.45):
    return rf.MarkovChain(tandem_step, (1, 0), noise="uniform", args=(arrive, serve1))


def ou_10d():
    """Ten coordinates in a ring, each pulled towards its neighbours."""
    ring = np.roll(np.eye(10), 1, axis=1)
    matrix, sd = np.eye(10) - 0.02 * (1.5 * np.eye(10) - 0.25 * (ring + ring.T)), 0.2
    chain = rf.MarkovChain(linear_step, np.zeros(10), noise_dim=10, args=(matrix, sd))
    return chain, rf.StationaryTail(4.75), exact.linear_tail(matrix, sd * np.eye(10), 4.75)


REFERENCE = {
    "ou_hit_6": (OU, rf.Hitting(6.0, before=0.0), 7.617e-8),
    "ou_stationary_6": (OU, rf.StationaryTail(6.0), 1.0821e-9),
    "well_hit": (rf.SDE(well_drift, 0.15, -0.9, dt=0.01), rf.Hitting(1, before=-1), 1.1871e-10),
    "well_stationary_2.5": (rf.SDE(well_drift, 1, 0.0, dt=0.01), rf.StationaryTail(2.5), 3.4755e-8),
    "tandem_25": (tandem(), rf.Hitting(25, before=0, of=jobs), 4.043e-15),
    "ou_10d": ou_10d(),
}


def square(x):
    return x * x


def radius(s):
    return math.hypot(s[0], s[1])


SUMS = {
    "normal_100": (stats.norm(), rf.SumTail(100, above=60), 9.8659e-10),
    "expon_100": (stats.expon(), rf.SumTail(100, above=170), 2.4301e-9),
    "squares_100": (stats.norm(), rf.SumTail(100, above=200, of=square), 1.1785e-8),
    "poisson_50": (stats.poisson(2), rf.SumTail(50, above=200), 4.6262e-19),
    "plane_disc_50": (
        stats.multivariate_normal([0, 0]),
        rf.SumTail(50, above=40, outer=radius),
        1.1254e-7,
    ),
    "normal_two_sided": (stats.norm(0.05), rf.SumTail(100, above=28, below=-28), 0.011208),
}

HEAVY = {
    "lomax_5": (stats.lomax(2), rf.SumTail(5, above=50), 2.2925e-3),
    "lomax_10": (stats.lomax(2), rf.SumTail(10, above=200), 2.7238e-4),
    "lognormal_10": (stats.lognorm(1), rf.SumTail(10, above=200), 9.1204e-7),
    "weibull_10": (stats.weibull_min(0.5), rf.SumTail(10, above=300), 5.8701e-7),
    "lomax_geometric": (stats.lomax(1), rf.SumTail(stats.geom(0.2), above=5000), 1.0120e-3),
    "danish_year": (
        stats.genpareto(0.611, 1, 0.932),
        rf.SumTail(stats.poisson(197), above=5000),
        4.3993e-4,
    ),
    "pareto_5": (stats.pareto(2), rf.SumTail(5, above=50), 2.8749e-3),
    "pareto_10": (stats.pareto(2), rf.SumTail(10, above=200), 3.0324e-4),
}

THREE = np.array([[0.6, 0.3, 0.1], [0.4, 0.4, 0.2], [0.3, 0.3, 0.4]])
SIS = exact.sis_matrix(20, 0.6, 0.4)

CHAIN_SUMS = {
    **{
        f"ar1_mean_{n}": (rf.AR1(0.5), rf.SumTail(n, above=2 * n), exact.ar1_sum(0.5, n).sf(2 * n))
        for n in (40, 60, 80, 100, 150, 200)
    },
    "three_state_200": (rf.FiniteChain(THREE), rf.SumTail(200, above=240), 9.2353e-11),
    "ar1_stay_200": (rf.AR1(0.5), rf.Survival(200, inside=(-1.5, 1.5)), 5.8895e-16),
    "sis_alive_3000": (rf.FiniteChain(SIS, 5), rf.Survival(3000, inside=(0, np.inf)), 0.013225),
}

ESTIMATORS = [
    rf.MonteCarlo(rf.AR1(0.5), rf.SumTail(40, above=9), random_state=0),
    rf.MultilevelSplitting(OU, rf.Hitting(3, before=0), random_state=0),
    rf.CycleSplitting(rf.AR1(0.9), rf.StationaryTail(6), random_state=0),
    rf.ConditionedIS(stats.expon(), rf.SumTail(20, above=50), random_state=0),
    rf.ConditionalMC(stats.lomax(2), rf.SumTail(5, above=50), random_state=0),
    rf.GibbsZeroVariance(stats.lomax(2), rf.SumTail(5, above=50), random_state=0),
    rf.RegenerativeLD(
        rf.FiniteChain([[0.7, 0.3], [0.4, 0.6]]), rf.SumTail(20, above=15), random_state=0
    ),
    rf.SubsetSimulation([stats.norm()] * 3, rf.Exceedance(7, of=np.sum), random_state=0),
]


def assert_right(result, answer=None, rtol=0.05, *, log_answer=None):
    """Converged to rtol, and within four standard errors."""
    assert result.converged, result
    assert result.rel_error <= rtol
    log_answer = math.log(answer) if log_answer is None else log_answer
    assert abs(result.log_value - log_answer) < 4 * result.rel_error, result
