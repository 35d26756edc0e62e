"""ConditionedIS, and plain Monte Carlo for sums, against exact answers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import binom, chi2, expon, gamma, norm

import rarefit as rf
from rarefit import SumTail
import exact
from problems import SUMS, assert_right, radius, square

SCHEMES = ["retilt", "tilt", "long_run"]


def fitted(model, event, **params):
    return rf.ConditionedIS(model, event, **{"random_state": 0} | params).fit()


def itself(x):
    """As `of`, this sends a law down the numerical path."""
    return x


class ByDensity(stats.rv_continuous):
    def _pdf(self, x, rate):
        return rate * np.exp(-rate * x)


class ByDistribution(stats.rv_continuous):
    def _cdf(self, x):
        return -np.expm1(-x)


class ByMass(stats.rv_discrete):
    def _pmf(self, k):
        return 0.5 ** (k + 1)


@pytest.mark.parametrize("name", SUMS)
def test_reference_problems(name):
    model, event, answer = SUMS[name]
    assert_right(rf.estimate(model, event, 0.01, random_state=0), answer, 0.01)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
@pytest.mark.parametrize("name", ["expon_100", "poisson_50", "normal_two_sided"])
@pytest.mark.slow
def test_the_other_schemes(name, scheme):
    model, event, answer = SUMS[name]
    assert_right(fitted(model, event, scheme=scheme).estimate(0.01), answer, 0.01)


@pytest.mark.parametrize("of", [None, itself])
def test_a_probability_far_below_the_smallest_float(of):
    result = fitted(expon(), SumTail(1000, above=10_000, of=of)).estimate(0.01)
    assert_right(result, rtol=0.01, log_answer=-2911.504 * math.log(10))


@pytest.mark.slow
def test_the_numerical_path_is_unbiased_to_a_thousandth():
    result = fitted(expon(), SumTail(20, above=60, of=itself)).estimate(6e-4)
    assert result.diagnostics["tabulated"]
    assert_right(result, gamma.sf(60, 20), 6e-4)


def test_no_error_bar_is_finer_than_the_table():
    with pytest.warns(rf.ConvergenceWarning, match="cannot get below rtol=0.001"):
        result = fitted(stats.logistic(), SumTail(1, above=20)).estimate(1e-6)
    assert (result.converged, result.rel_error) == (False, 1e-3)


UNIFORM_30 = exact.uniform_sum_below(30, 5)
HISTOGRAM = stats.rv_histogram(([2, 0, 1], [0, 1, 2, 3]), density=True)
LAWS = {
    "not rare": (expon(), SumTail(100, above=80), 0.98289),
    "very rare": (expon(), SumTail(100, above=300), 1.4110e-41),
    "tie": (stats.bernoulli(0.3), SumTail(50, above=35), 1.1356e-9),
    "between": (stats.bernoulli(0.3), SumTail(50, above=34.5), 6.4820e-9),
    "all": (stats.bernoulli(0.3), SumTail(50, above=49), 0.3**50),
    "none": (stats.bernoulli(0.3), SumTail(50, below=1), 0.7**50),
    "seldom": (stats.bernoulli(1e-6), SumTail(1000, above=4), binom.sf(4, 1000, 1e-6)),
    "tenths": (stats.bernoulli(0.3), SumTail(50, above=3.5, of=lambda x: 0.1 * x), 1.1356e-9),
    "indicator": (
        norm(),
        SumTail(50, above=20, of=lambda x: x > 1.234),
        binom.sf(20, 50, norm.sf(1.234)),
    ),
    "lower": (expon(), SumTail(100, below=30), gamma.cdf(30, 100)),
    "near zero": (expon(), SumTail(10, below=1e-6, of=itself), gamma.cdf(1e-6, 10)),
    "scaled": (gamma(0.3, loc=2, scale=5), SumTail(20, above=240), gamma.sf(40, 6)),
    "gamma low": (chi2(7), SumTail(3, below=2), chi2.cdf(2, 21)),
    "singular": (gamma(0.1), SumTail(10, above=20, of=itself), math.exp(-20)),
    "arcsine": (stats.beta(0.5, 0.5), SumTail(100, above=50), 0.5),
    "one step": (stats.logistic(), SumTail(1, above=20), stats.logistic.sf(20)),
    "far": (norm(), SumTail(2, above=50), norm.sf(50 / 2**0.5)),
    "far table": (norm(), SumTail(2, above=50, of=itself), norm.sf(50 / 2**0.5)),
    "edge": (stats.uniform(), SumTail(10, above=9.9), exact.uniform_sum_below(10, 0.1)),
    "histogram": (HISTOGRAM, SumTail(12, below=1), (2 / 3) ** 12 / math.factorial(12)),
    "far part": (
        stats.Mixture([stats.Normal(), stats.Normal(mu=300)], weights=[1 - 1e-9, 1e-9]),
        SumTail(10, above=100),
        1e-8,
    ),
    "ordinary route": (
        stats.rv_discrete(values=([0, 1, 1000], [0.5, 0.5 - 1e-9, 1e-9])),
        SumTail(100, above=72),
        binom.sf(72, 100, 0.5) + 1e-7,
    ),
    "both routes": (
        stats.Mixture([stats.Normal(), stats.Normal(mu=300)], weights=[1 - 1e-9, 1e-9]),
        SumTail(10, above=19),
        norm.sf(19 / 10**0.5) + 1e-8,
    ),
    "skewed low": (gamma(0.1), SumTail(10, below=1e-5), gamma.cdf(1e-5, 1)),
    "skewed count": (stats.nbinom(0.1, 0.1), SumTail(100, below=5), stats.nbinom.cdf(4, 10, 0.1)),
    "very singular": (gamma(0.02), SumTail(100, above=20, of=itself), gamma.sf(20, 2)),
    "large mean": (norm(1.7e9), SumTail(100, above=1.7e11 + 40), norm.sf(4)),
    "odd loc": (stats.poisson(2, loc=0.1), SumTail(50, above=205), 4.6262e-19),
    "window": (
        norm(),
        SumTail(25, above=0, outer=lambda s: max(0.5 - abs(s - 20), -s - 22)),
        norm.sf(3.9) - norm.sf(4.1) + norm.sf(4.4),
    ),
    "density": (ByDensity(a=0)(2), SumTail(100, above=85), 2.4301e-9),
    "distribution": (ByDistribution(a=0), SumTail(100, above=130), gamma.sf(130, 100)),
    "mass": (ByMass(), SumTail(20, above=80), stats.nbinom.sf(80, 20, 0.5)),
    "values": (
        stats.rv_discrete(values=([-1, 2], [0.7, 0.3]))(loc=1),
        SumTail(50, above=105),
        1.1356e-9,
    ),
    "new normal": (stats.Normal(mu=1, sigma=2), SumTail(25, above=85), norm.sf(6)),
    "new uniform": (stats.Uniform(a=0, b=1), SumTail(30, above=25), UNIFORM_30),
    "new binomial": (stats.Binomial(n=10, p=0.2), SumTail(10, above=60), binom.sf(60, 100, 0.2)),
    "inverse gauss": (stats.invgauss(1), SumTail(10, above=60), stats.invgauss.sf(0.6, 0.1)),
    "flat tilt": (stats.invgauss(2), SumTail(2, above=300), stats.invgauss.sf(75, 1)),
    "light side": (stats.levy(), SumTail(10, below=2), stats.levy.cdf(0.02)),
    "made light": (stats.pareto(1.5), SumTail(20, above=50, of=math.log), gamma.sf(75, 20)),
    "one side out": (stats.uniform(), SumTail(30, above=25, below=-1), UNIFORM_30),
    "outer": (norm(0.05), SumTail(100, above=28, outer=abs), 0.011208),
    "geometric count": (expon(), SumTail(stats.geom(0.2), above=100), math.exp(-20)),
    "count of zero": (expon(), SumTail(stats.poisson(10), below=1e-9), math.exp(-10)),
}


@pytest.mark.parametrize("name", LAWS)
def test_any_law_and_any_threshold(name):
    model, event, answer = LAWS[name]
    assert_right(fitted(model, event).estimate(0.01), answer, 0.01)


PLANE = stats.multivariate_normal([0, 0])
REGIONS = {
    "list": (
        [norm(), expon()],
        SumTail(40, above=90, outer=lambda s: s[1]),
        gamma.sf(90, 40),
    ),
    "half-space": (
        stats.multivariate_normal(np.ones(5), np.eye(5) + 0.5),
        SumTail(20, above=100 + 7 * 350**0.5, outer=np.sum),
        norm.sf(7),
    ),
    "two corners": (
        PLANE,
        SumTail(25, above=25, outer=lambda s: max(s[0], -0.95 * s[1])),
        norm.sf(5) + norm.sf(5 / 0.95),
    ),
    "small ball": (
        PLANE,
        SumTail(25, below=2, outer=lambda s: math.hypot(s[0] - 24, s[1] - 18)),
        stats.ncx2.cdf(0.16, 2, 36),
    ),
    "ball and half-plane": (
        PLANE,
        SumTail(25, above=0, outer=lambda s: max(2 - math.hypot(s[0] - 16, s[1] - 12), -s[0] - 22)),
        stats.ncx2.cdf(0.16, 2, 16) + norm.sf(4.4),
    ),
    "sphere": ([norm()] * 3, SumTail(10, above=20, outer=np.linalg.norm), chi2.sf(40, 3)),
    "variance": (
        norm(),
        SumTail(50, above=130, of=lambda x: (x, x * x), outer=lambda s: s[1] - s[0] ** 2 / 50),
        chi2.sf(130, 49),
    ),
    "additive": ([norm()] * 6, SumTail(20, above=240, of=lambda x: x @ x), chi2.sf(240, 120)),
    "product": (PLANE, SumTail(2, above=15, of=lambda x: x[0] * x[1]), math.exp(-15) / 2),
    "discrete pair": (
        [stats.bernoulli(0.5), stats.bernoulli(0.6)],
        SumTail(50, above=35, of=lambda x: x[0] * x[1]),
        1.1356e-9,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REGIONS)
def test_vector_sums(name):
    model, event, answer = REGIONS[name]
    assert_right(fitted(model, event).estimate(0.015), answer, 0.015)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(1, 30), st.sampled_from(SCHEMES))
@pytest.mark.slow
def test_random_lattice_laws(seed, n, scheme):
    rng = np.random.default_rng(seed)
    pmf = rng.dirichlet(np.ones(rng.integers(2, 7)))
    law = exact.lattice_sum(pmf, n)
    below, above = np.sort(rng.choice(len(law), 2, replace=False))
    below += 1 - seed % 2 / 2
    above -= 1 - seed % 2 / 2
    sums, model = np.arange(len(law)), stats.rv_discrete(values=(range(len(pmf)), pmf))
    result = fitted(model, SumTail(n, above=above, below=below), scheme=scheme).estimate(0.03)
    answer = law[(sums > above) | (sums < below)].sum()
    assert result.converged
    assert abs(result.value / answer - 1) < 4 * result.rel_error + 1e-12 < 0.13


@pytest.mark.parametrize("method", [rf.ConditionedIS, rf.MonteCarlo])
@pytest.mark.parametrize(
    ("model", "event", "answer"),
    [
        (expon(), SumTail(10, above=-1), 1),
        (expon(), SumTail(10, above=0), 1),
        (stats.uniform(), SumTail(10, above=11), 0),
        (stats.uniform(), SumTail(10, above=10, below=0), 0),
        (stats.bernoulli(0.3), SumTail(10, above=10), 0),
        (stats.lomax(1), SumTail(stats.poisson(3), below=0), 0),
        (norm(), SumTail(10, above=-1, below=1), 1),
    ],
)
def test_answers_that_need_no_simulation(method, model, event, answer):
    result = method(model, event).fit().estimate()
    assert (result.value, result.std_error, result.n_steps) == (answer, 0, 0)


@pytest.mark.parametrize(
    ("model", "of", "answer"),
    [(stats.uniform(), square, 0), (stats.poisson(0), None, 0), (binom(2, 1), None, 1)],
)
def test_a_table_that_holds_the_whole_law_settles_it_too(model, of, answer):
    result = fitted(model, SumTail(10, above=11, of=of)).estimate()
    assert (result.value, result.std_error) == (answer, 0)


def test_a_route_between_lumps_is_flagged():
    lumpy = stats.rv_discrete(values=([0, 1, 1000], [0.5, 0.5 - 1e-9, 1e-9]))
    with pytest.warns(rf.ConvergenceWarning, match="lumps"):
        assert not fitted(lumpy, SumTail(100, above=1072)).estimate(max_time=5).converged


def test_a_number_selects_classical_tilting():
    model, event, answer = SUMS["normal_100"]
    assert fitted(model, event).tilt_ == pytest.approx(0.6)
    estimator = fitted(model, event, tilt=0.55)
    assert (estimator.scheme_, estimator.tilt_) == ("tilt", 0.55)
    assert_right(estimator.estimate(0.02), answer, 0.02)
    vector = fitted(PLANE, SumTail(100, above=60, outer=lambda s: s[0]), tilt=[0.6, 0])
    assert_right(vector.estimate(0.02), answer, 0.02)


def test_one_tilt_misses_the_lower_piece_and_says_so():
    with pytest.warns(rf.ConvergenceWarning, match="never visits .* 4.3%"):
        result = fitted(*SUMS["normal_two_sided"][:2], tilt=0.23).estimate(0.005)
    assert not result.converged
    assert abs(result.value - norm.sf(2.3)) < 4 * result.std_error
    with pytest.warns(rf.ConvergenceWarning, match="never visits"):
        fitted(*SUMS["plane_disc_50"][:2], tilt=[0.8, 0]).estimate(n_replicates=32)


@pytest.mark.parametrize(("model", "mean"), [(expon(), 1.7), (norm(), 0.6)])
def test_the_variance_of_a_path_stays_bounded_as_n_grows(model, mean):
    for n in (100, 1000, 10_000):
        result = fitted(model, SumTail(n, above=mean * n)).estimate(0.01)
        answer = norm.logsf(mean * n**0.5) if mean < 1 else exact.log_erlang_above(n, mean * n)
        assert_right(result, rtol=0.01, log_answer=answer)
        assert result.diagnostics["variance_per_path"] < 2


@pytest.mark.parametrize(
    ("model", "event"),
    [
        (stats.lomax(2), SumTail(10, above=200)),
        (stats.lognorm(0.1), SumTail(10, above=13)),
        (stats.weibull_min(0.8), SumTail(10, above=200)),
        (stats.t(5), SumTail(10, below=-200)),
        (stats.cauchy(), SumTail(10, above=1)),
        (stats.zipf(3), SumTail(10, above=200)),
        (stats.zipf(1.5), SumTail(10, above=200)),
        (norm(), SumTail(10, above=200, of=lambda x: x**3)),
        ([norm(), stats.lomax(3)], SumTail(10, above=40, outer=np.sum)),
        ([expon(), expon()], SumTail(10, above=200, of=lambda x: x[0] * x[1])),
        (stats.lomax(1), SumTail(stats.geom(0.2), above=5000)),
    ],
)
def test_heavy_tails_get_an_error_not_a_number(model, event):
    with pytest.raises(rf.ModelError, match=r"heavy-tailed|central values"):
        fitted(model, event)


@pytest.mark.parametrize("name", ["expon_100", "squares_100", "plane_disc_50"])
def test_one_seed_gives_the_same_bits_on_any_threads(name):
    one, two = (rf.estimate(*SUMS[name][:2], 0.02, n_jobs=n, random_state=3) for n in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("model", "event", "answer"),
    [
        (norm(0.05), SUMS["normal_two_sided"][1], 0.011208),
        (stats.Normal(), SumTail(5, above=12, of=square), chi2.sf(12, 5)),
        (stats.bernoulli(0.5), SumTail(3, above=0.2, of=lambda x: 0.1 * x), 0.125),
        (PLANE, SumTail(4, above=5, outer=radius), chi2.sf(6.25, 2)),
        (expon(), SumTail(stats.geom(0.2), above=20), math.exp(-4)),
        (rf.AR1(0.5, x0=1), SumTail(3, above=5), norm.sf(3.25 / math.hypot(1.5, 1))),
        (rf.FiniteChain([[0, 1], [1, 0]]), SumTail(stats.randint(0, 6), above=1), 1 / 3),
    ],
)
def test_plain_monte_carlo(model, event, answer):
    one, two = (rf.MonteCarlo(model, event, n_jobs=n, random_state=0).fit() for n in (1, 2))
    assert_right(one.estimate(0.03), answer, 0.03)
    assert one.result_ == two.estimate(0.03)


@pytest.mark.parametrize(
    ("model", "event", "params", "says"),
    [
        (norm(), SumTail(10), {}, "needs `above`, `below`"),
        (norm(), SumTail(0, above=1), {}, "n must be a whole number"),
        (norm(), SumTail(10**7, above=1), {}, "n must be .* 1,000,000"),
        (norm(), SumTail(norm(), above=1), {}, "n, as a distribution"),
        (norm(), SumTail(10, above=math.nan), {}, "above must be"),
        (gamma, SumTail(10, above=1), {}, "shape parameters"),
        (gamma(-1), SumTail(10, above=1), {}, "not valid"),
        (norm([0, 1]), SumTail(10, above=1), {}, "give a list"),
        ([norm(), 3], SumTail(10, above=1), {}, "must hold SciPy distributions"),
        (PLANE, SumTail(10, above=1), {}, "needs `outer`"),
        (ByDensity(a=0, b=1)(1), SumTail(10, above=8), {}, "model"),
        ([norm()] * 5, SumTail(10, above=50, of=np.max), {}, "couples 5 coordinates"),
        (norm(), SumTail(10, above=50, of=lambda x: math.sqrt(x + 5)), {}, "math domain"),
        (norm(), SumTail(10, above=20, of=math.tanh), {}, "out of reach"),
        (stats.uniform(), SumTail(2, above=250, of=lambda x: -math.log(x)), {}, "further out"),
        (stats.beta(1, 0.2), SumTail(9, below=-90, of=lambda x: math.log1p(-x)), {}, "further out"),
        (rf.AR1(0.5), SumTail(10, above=1), {}, "Use RegenerativeLD"),
        (expon(), SumTail(10, above=20), {"tilt": 1}, "tilt=1.0 is too strong"),
        (stats.laplace(), SumTail(10, above=20), {"tilt": 1.5}, "too strong"),
        (norm(), SumTail(10, above=20), {"tilt": [1, 2]}, "tilt must have"),
        (norm(), SumTail(10, above=20), {"tilt": 1, "scheme": "retilt"}, "selects scheme"),
        (norm(), SumTail(10, above=20), {"k": 10}, "k must be .* 0 to 9"),
        (norm(), SumTail(5000, above=900), {"k": 10}, "up to 2,000"),
        (PLANE, SumTail(10, above=9, outer=radius), {"scheme": "retilt"}, "scalar steps"),
    ],
)
def test_bad_input(model, event, params, says):
    with pytest.raises((TypeError, ValueError), match=says):
        fitted(model, event, **params)


def test_a_region_that_cannot_be_found_is_never_reported_as_zero():
    with pytest.warns(rf.AssumptionWarning, match="No tilt was found"):
        estimator = fitted(PLANE, SumTail(10, below=-1, outer=radius))
    with pytest.warns(rf.ConvergenceWarning, match="not zero"):
        assert not estimator.estimate(n_replicates=4).converged
