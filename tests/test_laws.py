"""SciPy's awkward laws, and methods for sums that cannot serve or run out of time."""

import math
import time

import numpy as np
import pytest
from scipy import special, stats

import rarefit as rf
from rarefit._laws.adapters import HAZARDS, Marginal
from rarefit._laws.cells import OutOfReach
from rarefit.estimators.heavy_tails import chains
from rarefit.estimators.light_tails import plans
import exact
from own_laws import atoms, exponential
from problems import assert_right

FOR_SUMS = rf.MonteCarlo, rf.ConditionedIS, rf.ConditionalMC


def run(kind, model, event):
    return kind(model, event, random_state=0).fit().estimate(0.02)


@pytest.mark.parametrize("kind", FOR_SUMS)
@pytest.mark.parametrize("loc", [0.5, -0.3])
def test_a_fractional_loc(kind, loc):
    event = rf.SumTail(20, above=50.25 + 20 * loc)
    assert_right(run(kind, stats.poisson(2, loc=loc), event), stats.poisson(40).sf(50))


@pytest.mark.parametrize("kind", FOR_SUMS)
@pytest.mark.parametrize("loc", [None, 0.25])
def test_fractional_atoms(kind, loc):
    law = atoms([0.5, 1.75], [0.7, 0.3])
    event = rf.SumTail(10, above=5 + 5.5 * 1.25 + 10 * (loc or 0))
    assert_right(run(kind, law(loc=loc) if loc else law, event), stats.binom(10, 0.3).sf(5))


@pytest.mark.parametrize("kind", FOR_SUMS)
def test_poisson_binomial_steps_and_counts(kind):
    law, pmf = stats.poisson_binom([0.1, 0.5, 0.7]), np.array([0.135, 0.465, 0.365, 0.035])
    assert_right(run(kind, law, rf.SumTail(10, above=17)), exact.lattice_sum(pmf, 10)[18:].sum())
    answer = pmf[1:] @ stats.gamma([1, 2, 3]).sf(4)
    assert_right(run(kind, stats.expon(), rf.SumTail(law, above=4)), answer)


def test_poisson_binomial_far_out():
    result = rf.estimate(stats.poisson_binom([0.1] * 3), rf.SumTail(10, above=15), random_state=0)
    assert_right(result, stats.binom.sf(15, 30, 0.1))


def test_poisson_binomial_of_many_trials_and_of_certain_ones():
    many = stats.poisson_binom([0.01] * 300 + [0, 1], loc=0.5)
    result = rf.estimate(many, rf.SumTail(2, above=3 + 80), random_state=0)
    assert_right(result, stats.binom.sf(80, 600, 0.01))
    result = rf.estimate(many, rf.SumTail(1, above=1.5 + 298), random_state=0)
    assert result.log_value == pytest.approx(math.log(297.01) + 299 * math.log(0.01), abs=0.05)


def stable_tail(alpha, beta, x):
    """Bergstrom's series, for a large x."""
    skew, k = beta * math.tan(math.pi * alpha / 2), np.arange(1, 8)
    sizes = special.gamma(alpha * k) / special.factorial(k) * (math.hypot(1, skew) / x**alpha) ** k
    return -((-1) ** k * sizes) @ np.sin(k * (math.pi * alpha / 2 + math.atan(skew))) / math.pi


@pytest.mark.parametrize(
    ("alpha", "beta", "level"),
    [
        (1.5, 0, 1e3),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (1.9, 0.5, 1e6),
                (1.2, -0.8, 1e4),
                (0.7, 0.3, 1e9),
                (0.3, 0, 1e15),
                (0.8, 1, 1e5),
            ]
        ),
    ],
)
def test_stable_steps(alpha, beta, level):
    result = rf.estimate(
        stats.levy_stable(alpha, beta), rf.SumTail(10, above=level), random_state=0
    )
    assert_right(result, stable_tail(alpha, beta, level / 10 ** (1 / alpha)))


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "level"), [(0.3, 1e6), (0.6, 1e3)])
def test_a_heavy_lower_tail_hides_no_part_of_the_upper_one(alpha, level):
    heavy = rf.ConditionalMC(
        stats.levy_stable(alpha, 0), rf.SumTail(10, above=level), random_state=0
    )
    assert_right(heavy.fit().estimate(0.003), stable_tail(alpha, 0, level / 10 ** (1 / alpha)))


@pytest.mark.slow
def test_the_light_side_of_a_stable_law():
    result = rf.estimate(stats.levy_stable(0.5, 1), rf.SumTail(5, below=0.5), random_state=0)
    assert_right(result, stats.levy(scale=25).cdf(0.5))


@pytest.mark.parametrize("form", ["S0", "S1"])
@pytest.mark.parametrize(("alpha", "beta"), [(0.6, -0.4), (1, 0), (1, 0.7), (1.4, 1), (2, 0.5)])
def test_the_stable_density_is_scipys_where_that_holds(alpha, beta, form):
    law, x = stats.levy_stable(alpha, beta, 2, 3), np.array([-4.0, 0.5, 4.0, 11.0])
    law.parameterization = form
    assert Marginal("model", law).log_density(x) == pytest.approx(np.log(law.pdf(x)), abs=1e-5)


class Hurried:
    def can_spare(self, seconds=0.0):
        return False

    def check(self):
        pass


def test_a_density_that_would_outlast_the_clock_is_read_at_few_points():
    asked = []

    class Slow(type(stats.laplace)):
        def _logpdf(self, x):
            asked.append(np.size(x))
            time.sleep(3e-5 * np.size(x))
            return -np.hypot(x, 1) - np.abs(x - 0.7)

    marginal, x = Marginal("model", Slow()), np.linspace(-10, 10, 100_000)
    marginal.clock = Hurried()
    marginal.prepare(HAZARDS[0])
    assert np.abs(marginal.log_density(x) + np.hypot(x, 1) + np.abs(x - 0.7)).max() < 1e-5
    assert sum(asked) < 2000


@pytest.mark.slow
def test_a_law_that_scipy_finds_slowly():
    result = rf.estimate(stats.irwinhall(3), rf.SumTail(4, below=1), random_state=0)
    assert_right(result, 1 / math.factorial(12))


def test_strength_minus_load():
    strength, load = stats.lognorm(0.1, scale=300), stats.norm(239, 16)
    event = rf.SumTail(1, below=0, outer=lambda x: x[0] - x[1])
    assert_right(rf.estimate([strength, load], event, random_state=0), strength.expect(load.sf))


REFUSED = {
    "heavy and outer": (
        stats.cauchy(),
        rf.SumTail(5, above=50, outer=abs),
        2 * stats.cauchy.sf(10),
    ),
    "many coordinates": (
        [stats.norm()] * 36,
        rf.SumTail(1, above=12, of=lambda x: x.sum()),
        stats.norm.sf(2),
    ),
    "coupled coordinates": (
        [stats.uniform()] * 4,
        rf.SumTail(1, above=0.3, of=lambda x: x[0] * x[1] * x[2] * x[3]),
        stats.gamma(4).cdf(-math.log(0.3)),
    ),
    "periodic": (stats.vonmises(1), rf.SumTail(1, above=2), stats.vonmises_line(1).sf(2)),
    "wide": (
        stats.randint(0, 10**6),
        rf.SumTail(5, below=1e6),
        1 / math.factorial(5),
    ),
    "a cdf alone": (exponential("_cdf"), rf.SumTail(2, above=9), stats.gamma(2).sf(9)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REFUSED)
def test_estimate_goes_on_when_a_method_cannot_serve(name):
    model, event, answer = REFUSED[name]
    with pytest.raises(OutOfReach):
        rf.ConditionedIS(model, event).fit()
    assert_right(rf.estimate(model, event, random_state=0), answer)


def until_cancelled(token):
    while not token.cancelled:
        time.sleep(0.01)
    raise rf._core.Cancelled


@pytest.mark.slow
def test_the_search_for_k_is_cut_short(monkeypatch):
    monkeypatch.setattr(plans, "relative_errors", lambda *given: until_cancelled(given[-1]))
    model, event = stats.expon(), rf.SumTail(10, above=40)
    walk = rf.ConditionedIS(model, event, scheme="long_run", max_fit_time=3, random_state=0).fit()
    assert walk.k_ == 0
    assert_right(result := walk.estimate(), stats.gamma(10).sf(40))
    assert "cut short" in " ".join(result.warnings)


@pytest.mark.slow
def test_the_measuring_of_chains_is_cut_short(monkeypatch):
    plan_chains = chains.plan_chains

    def unfinished(*given):
        plan_chains(*given)
        until_cancelled(given[-1].token)

    monkeypatch.setattr("rarefit.estimators.heavy_tails.gibbs.plan_chains", unfinished)
    model, event = stats.lomax(2), rf.SumTail(5, above=50)
    result = rf.GibbsZeroVariance(model, event, max_fit_time=3, random_state=0).fit().estimate()
    assert_right(result, 2.2925e-3)
    assert "cut short" in " ".join(result.warnings)


def test_a_heavy_tail_on_the_other_side_leads_no_tilt_astray():
    law, n = stats.levy_stable(1.9, -1), 100
    result = rf.estimate(law, rf.SumTail(n, above=5 * n ** (1 / 1.9)), 0.01, random_state=0)
    assert_right(result, law.sf(5), 0.01)  # the sum is stable too
