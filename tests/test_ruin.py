"""Chains that reach a level by one big jump: its probability, and the paths that take it."""

import math

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
import exact
from problems import assert_right

PARETO = rf.MarkovChain(lambda x, u: x + u ** (-1 / 3) - 2, 0.0, noise="uniform")
LOGNORMAL = rf.MarkovChain(lambda x, z: x + math.exp(z) - 2, 0.0)
FALLING = rf.MarkovChain(lambda x, z: x - math.exp(-z[1]) + 2 + 0 * z[0], 0.0, noise_dim=2)


def one_big_claim(capital, horizon):
    """For PARETO. It is right to about 300 / capital**2."""
    return ((capital + 2 + np.arange(horizon) / 2) ** -3.0).sum()


@pytest.mark.parametrize("scan", ["ordered", "random"])
@pytest.mark.parametrize(
    ("chain", "event", "claims", "premium"),
    [
        (PARETO, rf.Hitting(60, horizon=12), stats.lomax(3), 1),
        (LOGNORMAL, rf.Hitting(60, horizon=12), stats.lognorm(1), 2),
        (FALLING, rf.Hitting(-60, side="below", horizon=12), stats.lognorm(1), 2),
    ],
)
def test_the_gibbs_sampler_estimates_ruin(chain, event, claims, premium, scan):
    gibbs = rf.GibbsZeroVariance(chain, event, scan=scan, random_state=0).fit()
    assert_right(gibbs.estimate(), exact.ruin_times(claims, premium, 60, 12).sum())


def test_sweeps_keep_the_law_of_the_paths():
    """The time of ruin, and the overshoot, which is a Pareto claim's."""
    event, times = rf.Hitting(40, horizon=12), exact.ruin_times(stats.lomax(3), 1, 40, 12)
    paths = rf.GibbsZeroVariance(PARETO, event, burn_in=30, random_state=0).sample(3000)
    assert all(path[0] == 0 and path[:-1].max() < 40 <= path[-1] for path in paths)
    counts = np.bincount([len(path) - 2 for path in paths])
    assert stats.chisquare(counts, 3000 * times / times.sum()).pvalue > 1e-4
    overshoots = np.array([(path[-1] - path[-2] + 2) / (42 - path[-2]) for path in paths])
    assert stats.kstest(overshoots, stats.pareto(3).cdf).pvalue > 1e-4


def test_a_path_ends_where_it_stops():
    """It stops unless the first claim is over 2, so the second seldom counts."""
    event, claims = rf.Hitting(100, before=0, horizon=2), stats.lognorm(1)
    later = claims.expect(lambda y: claims.sf(104 - y), lb=2, ub=102, epsabs=0)
    gibbs = rf.GibbsZeroVariance(LOGNORMAL, event, random_state=0).fit()
    assert_right(gibbs.estimate(), claims.sf(102) + later)
    assert all((path[1:] > 0).all() for path in gibbs.sample(200))


def test_light_tails_are_sampled_though_not_estimated():
    walk = rf.MarkovChain(lambda x, z: x + z, 0.0)
    paths = rf.GibbsZeroVariance(walk, rf.Hitting(30, horizon=16), random_state=0).sample(400)
    assert np.mean([path[8] for path in paths]) == pytest.approx(15.6, abs=0.6)


@pytest.mark.parametrize("capital", [1e3, 1e6])
def test_splitting_takes_the_big_jump_at_any_capital(capital):
    splitter = rf.MultilevelSplitting(PARETO, rf.Hitting(capital, horizon=50), random_state=0)
    result = splitter.fit().estimate(n_replicates=32)
    assert_right(result, one_big_claim(capital, 50), 0.03)
    assert result.rel_error**2 * result.n_steps < 1000


@pytest.mark.slow
def test_a_perpetuity():
    """X' = A (X + 1) is lomax(3) in the long run, if A is lomax(4)."""
    chain = rf.MarkovChain(lambda x, u: (u**-0.25 - 1) * (x + 1), 1.0, noise="uniform")
    assert_right(rf.estimate(chain, rf.StationaryTail(2000), random_state=0), 2001.0**-3)
