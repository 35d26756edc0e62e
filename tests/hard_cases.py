"""Problems built to mislead the methods, each with the outcome that it must have."""

import math
import warnings
from unittest import mock

import numpy as np
from scipy import integrate, stats
from sklearn.base import clone

import rarefit as rf
from rarefit.engine.driver import Driver
import exact
from problems import CHAIN_SUMS, SUMS, jobs, tandem, well_drift


def forced(coupling, memory, deviations):
    """The first coordinate is driven by a slow second one, which the importance ignores."""
    matrix, sd = np.array([[0.9, coupling], [0, memory]]), np.array([0.3, math.sqrt(1 - memory**2)])
    level = deviations / stats.norm.isf(exact.linear_tail(matrix, np.diag(sd), 1.0))
    chain = rf.MarkovChain(pair_step, (0, 0), noise_dim=2, args=(coupling, memory, sd[1]))
    return rf.CycleSplitting(chain, rf.StationaryTail(level)), stats.norm.sf(deviations)


def pair_step(x, z, coupling, memory, sd):
    return 0.9 * x[0] + coupling * x[1] + 0.3 * z[0], memory * x[1] + sd * z[1]


def queues(first):
    splitter = rf.MultilevelSplitting(tandem(0.1, first), rf.Hitting(30, before=0, of=jobs))
    return splitter, exact.tandem(0.1, first, 0.9 - first, 30)


def forked_step(x, z, cut, drift):
    """The first step picks a route: one steepens as it rises, and the other is steep at once."""
    route = x[1] if x[1] != 0 else 1.0 + (z[1] > cut)
    return (0.99 * x[0] if route == 1 else x[0] - drift) + 0.02**0.5 * z[0], route


def two_routes(share, drift, level, **tuning):
    chain = rf.MarkovChain(forked_step, (0.5, 0), noise_dim=2, args=(stats.norm.isf(share), drift))
    means = (lambda x: 0.99 * x), (lambda x: x - drift)
    easy, hard = (exact.hitting(mean, 0.02**0.5, 0, level, 0.5) for mean in means)
    assert share * hard > 2 * easy
    splitter = rf.MultilevelSplitting(chain, rf.Hitting(level, before=0), **tuning)
    return splitter, (1 - share) * easy + share * hard


def one_well_seen(method, x0, level):
    """The answer is that of small steps, which is near enough to tell one well from two."""

    def density(x):
        return math.exp(-((x * x - 1) ** 2) / 2 / 0.15**2)

    answer = integrate.quad(density, level, 3)[0] / 2 / integrate.quad(density, 0, 3)[0]
    return method(rf.SDE(well_drift, 0.15, x0, dt=0.002), rf.StationaryTail(level)), answer


def lognormal(sigma, n, total):
    law, width = stats.lognorm(sigma), 0.002
    masses = -np.diff(law.sf(np.maximum(np.arange(total / width + 1.5) - 0.5, 0) * width))
    # Tilted, so that the transform keeps its digits in the tail.
    x = np.arange(len(masses)) * width
    keep, theta = x < 3 * total / n + 3, (math.log(total / n) / sigma**2) / (total / n)
    tilted = np.where(keep, masses * np.exp(np.minimum(theta * (x - total / n), 700)), 0)
    size = 2 ** math.ceil(math.log2(n * keep.sum()))
    sums = np.fft.irfft(np.fft.rfft(tilted[keep] / tilted.sum(), size) ** n)
    beyond = np.arange(size) * width - total
    shares = np.clip(beyond / width + 0.5, 0, 1) * np.exp(-theta * np.maximum(beyond, -1))
    return (law, rf.SumTail(n, above=total)), tilted.sum() ** n * (sums @ shares)


NARROW, NARROW_ANSWER = lognormal(0.1, 20, 23)
HARD = {
    "ignored coordinate": forced(0.1, 0.99, 5.5),
    "ignored coordinate, weakly coupled": forced(0.05, 0.999, 6),
    "slower server first": queues(0.3),
    "slower server second": queues(0.6),
    "two routes": two_routes(0.5, 0.05, 12),
    "two routes, one rarely taken": two_routes(1e-4, 0.012, 7),
    "two routes, by the observable": two_routes(
        0.5, 0.05, 12, importance="observable", guide=False
    ),
    "one well seen": one_well_seen(rf.CycleSplitting, 1.0, 1.25),
    "one well seen, the tail in the other": one_well_seen(rf.CycleSplitting, -1.0, 1.1),
    "one well seen by plain Monte Carlo": one_well_seen(rf.MonteCarlo, 1.0, 1.1),
    "three times the tilt": (rf.ConditionedIS(*SUMS["normal_100"][:2], tilt=1.8), 9.8659e-10),
    "three times the tilt, near the edge": (
        rf.ConditionedIS(stats.expon(), rf.SumTail(100, above=140), tilt=3 * (1 - 1 / 1.4)),
        stats.gamma(100).sf(140),
    ),
    "three times the shift": (
        rf.RegenerativeLD(*CHAIN_SUMS["ar1_mean_40"][:2], tilt=3.0),
        CHAIN_SUMS["ar1_mean_40"][2],
    ),
    "narrow lognormal": (rf.ConditionalMC(*NARROW), NARROW_ANSWER),
    "narrow lognormal, by Gibbs": (rf.GibbsZeroVariance(*NARROW), NARROW_ANSWER),
}


# A pattern for `outcome`. Every other case must be right.
FLAGGED = {
    "two routes, by the observable": "miss a route",
    "one well seen": "metastable: a path that was led to",
    "one well seen, the tail in the other": "^ModelError: .*metastable.*would be caught there",
    "one well seen by plain Monte Carlo": "metastable: a path that was led to",
    "three times the tilt": "all but never visits a part of the event",
    "three times the tilt, near the edge": "all but never visits a part of the event",
    "three times the shift": "^right$|The tilt is too strong",  # by whether any path falls short
    "narrow lognormal, by Gibbs": "reference density fits the event badly",
}
EXPECTED = dict.fromkeys(HARD, "^right$") | FLAGGED
STEPS = 3e8


def outcome(name, seed):
    """Either "right" or "WRONG"; or, if the run has not converged within STEPS, what it says.

    No clock has a say, so a seed has the same outcome on any machine.
    """
    estimator, answer = HARD[name]
    estimator = clone(estimator).set_params(random_state=seed, max_fit_time=None)
    stops = Driver._stops
    capped = mock.patch.object(Driver, "_stops", lambda d, t: stops(d, t) or t.steps > STEPS)
    with warnings.catch_warnings(), capped:
        warnings.simplefilter("ignore")
        try:
            result = estimator.fit().estimate(0.1, max_time=None)
        except rf.ModelError as error:
            return f"ModelError: {error}"
    if not result.converged:
        return " ".join(result.warnings)
    return "right" if abs(result.log_value - math.log(answer)) < 4 * result.rel_error else "WRONG"
