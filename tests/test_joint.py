"""Marginals as functions of normal scores, and the copulas that join them."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import rarefit as rf
from rarefit._laws.adapters import Marginal
from rarefit._laws.scores import score_table
from rarefit._laws.vector import RandomVector
from rarefit.engine.pilot import Pilot
from problems import assert_right

SCORES = np.random.default_rng(0).uniform(-1, 1, 400)
CONTINUOUS = [
    stats.expon(3, 2),
    stats.gamma(0.3),
    stats.gumbel_r(),
    stats.weibull_min(12),
    stats.t(2.5),
    stats.lomax(0.7),
    stats.logistic(1e6, 3),
    stats.beta(2, 5),
    stats.triang(0.3),
    stats.truncnorm(-1, 2),
]


def at_scores(law, scores):
    tables = RandomVector.of(law).tabulated(Pilot((0, 0, 0)))
    return tables.core().values(scores)[:, 0]


def assert_tails(law, x, scores):
    tails = np.where(scores < 0, law.logcdf(x), law.logsf(x))
    assert tails == pytest.approx(special.log_ndtr(-np.abs(scores)), abs=2e-4)


@pytest.mark.parametrize("law", CONTINUOUS, ids=lambda law: law.dist.name)
def test_a_table_keeps_both_tails(law):
    low, high = law.support()
    scores = SCORES * np.where(
        SCORES < 0, 5 if 0 < abs(low) < np.inf else 16, 5 if high < np.inf else 16
    )
    assert_tails(law, at_scores(law, scores), scores)


@pytest.mark.parametrize("law", CONTINUOUS[1:6], ids=lambda law: law.dist.name)
def test_a_table_from_quantiles_keeps_them_too(law):
    table = score_table(Marginal("law", law), hurried=True)
    assert len(table.knots) < 400
    inputs = rf._core.Inputs([table.core()], [[0, 0, 0, 1]], 1, (), (), (), -1)
    assert_tails(law, inputs.values(8 * SCORES)[:, 0], 8 * SCORES)


@pytest.mark.parametrize(
    "law",
    [
        stats.bernoulli(1e-9, loc=2),
        stats.binom(12, 0.3),
        stats.poisson(40),
        stats.geom(0.01),
        stats.rv_discrete(values=([-0.5, 0.25, 7], [0.5, 0.5 - 1e-7, 1e-7])),
    ],
)
def test_a_discrete_law_stays_on_its_atoms(law):
    scores = 7 * SCORES
    assert (at_scores(law, scores) == law.isf(special.ndtr(-scores))).all()


def test_a_law_with_too_many_atoms_to_list():
    x = at_scores(stats.geom(1e-8), scores := 4 + 4 * SCORES)
    assert not (x % 1).any()
    assert -1e-8 * x == pytest.approx(special.log_ndtr(-scores), abs=1e-3)


@pytest.mark.parametrize(
    ("law", "level", "side", "answer"),
    [
        (stats.randint(0, 10**7), 10**7 - 4, "above", 3e-7),
        (stats.randint(0, 10**8), 2, "below", 2e-8),
        (stats.expon(), 1e-200, "below", 1e-200),
        (stats.uniform(), 1 - 2.0**-44, "above", 2.0**-44),
    ],
)
def test_the_end_of_a_support(law, level, side, answer):
    assert_right(rf.estimate(law, rf.Exceedance(level, side=side), random_state=0), answer)


def test_a_remote_part_of_a_discrete_law_is_listed():
    class Storms(stats.rv_discrete):
        def _pmf(self, k):
            return (1 - 1e-6) * stats.poisson.pmf(k, 2) + 1e-6 * stats.poisson.pmf(k, 3000)

    assert_right(rf.estimate(Storms()(), rf.Exceedance(30), random_state=0), 1e-6)


def test_no_value_falls_in_a_gap():
    law = stats.rv_histogram(([3, 0, 1], [0, 1, 2, 3]), density=False)
    assert at_scores(law, 4 * SCORES) == pytest.approx(law.ppf(special.ndtr(4 * SCORES)), abs=1e-4)


MATRIX = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])


@pytest.mark.parametrize("correlation", [None, 0.4, -0.3, 1, MATRIX])
@pytest.mark.parametrize("df", [None, 4])
def test_a_sum_under_an_elliptical_law(correlation, df):
    law = stats.t(df) if df else stats.norm()
    matrix = np.where(np.eye(3), 1, 0 if correlation is None else correlation)
    level = law.isf(1e-9) * matrix.sum() ** 0.5
    model = rf.Joint([law] * 3, correlation=correlation, df=df)
    assert_right(rf.estimate(model, rf.Exceedance(level, of=np.sum), random_state=0), 1e-9)


@pytest.mark.parametrize("df", [None, 6])
def test_scipys_multivariate_laws(df):
    spread, centre = MATRIX * np.outer([1, 10, 0.1], [1, 10, 0.1]), [1, 2, 3]
    model = (
        stats.multivariate_t(centre, spread, df)
        if df
        else stats.multivariate_normal(centre, spread)
    )
    level = 6 + (stats.t(df) if df else stats.norm()).isf(1e-7) * spread.sum() ** 0.5
    assert_right(rf.estimate(model, rf.Exceedance(level, of=np.sum), random_state=0), 1e-7)


def test_unlike_marginals_are_large_together():
    laws, rho = [stats.expon(), stats.poisson(2)], 0.6
    first, second = stats.norm.isf([laws[0].sf(10), laws[1].sf(9)])

    def given_first(z):
        return stats.norm.pdf(z) * stats.norm.sf(second, rho * z, (1 - rho**2) ** 0.5)

    event = rf.Exceedance(0, of=lambda x: min(x[0] - 10, x[1] - 9))
    result = rf.estimate(rf.Joint(laws, correlation=rho), event, random_state=0)
    assert_right(result, integrate.quad(given_first, first, 12, epsabs=0)[0])
