"""Streaming statistics and trust checks, on replicates of known laws."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rarefit as rf
from rarefit._stats.tally import Tally
from rarefit.engine.stopping.rule import distrust


def tally_of(values, shift=0.0, cuts=()):
    tally = Tally(1, 1)
    with np.errstate(divide="ignore"):
        logs = np.log(values)[:, None] + shift
    for part in np.split(logs, cuts):
        tally.add(part, np.ones_like(part))
    return tally


def doubted(values):
    tally = tally_of(values)
    return distrust(tally, tally.skewness)


@settings(deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.floats(-1e4, 0), st.lists(st.integers(0, 200), max_size=8))
def test_any_grouping_at_any_scale_gives_the_sample_moments(seed, shift, cuts):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(0, 2, 200) * (np.arange(200) >= rng.integers(150))
    tally = tally_of(values, shift, sorted(cuts))
    assert (tally.n, tally.steps, tally.hits) == (200, 200, np.count_nonzero(values))
    assert tally.log_means[0] == pytest.approx(special.logsumexp(shift, b=values / 200))
    assert tally.rel_error == pytest.approx(stats.sem(values) / values.mean())
    assert tally.skewness == pytest.approx(stats.skew(values) / math.sqrt(200))
    assert tally.effective_size == pytest.approx(values.sum() ** 2 / (values**2).sum())
    assert tally.largest_share == pytest.approx(values.max() / values.sum())


@pytest.mark.parametrize(
    ("values", "says"),
    [
        (np.zeros(1000), "No hit"),
        (np.r_[np.ones(5), np.zeros(1000)], "Too few hits"),
        (np.ones(10), "Too few replicates"),
        (np.r_[np.ones(1000), 50], "A few replicates carry"),
        (np.minimum(np.linspace(1e-4, 1, 10_000) ** -1.5, 1e4), "heavy-tailed"),
    ],
)
def test_untrustworthy_replicates_are_doubted(values, says):
    assert says in doubted(values)[0]


def test_well_behaved_replicates_are_trusted():
    assert doubted(np.random.default_rng(0).exponential(size=1000)) == []


def test_the_interval_suits_skewed_replicates():
    samples = np.random.default_rng(0).lognormal(-0.5, 1, (4000, 60))
    above = below = 0
    for tally in map(tally_of, samples):
        low, high = rf.Estimate(
            log_value=tally.log_means[0] - 10,
            rel_error=tally.rel_error,
            skewness=tally.skewness,
            n_replicates=60,
            n_steps=0,
            converged=True,
        ).log_confidence_interval()
        above, below = above + (low > -10), below + (high < -10)
    plain = np.mean(samples.mean(axis=1) + 2.001 * stats.sem(samples, axis=1) < 1)
    assert above / 4000 < 0.035
    assert below / 4000 < 0.05 < 0.06 < plain
