"""ReScaLE on densities with known laws."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from sklearn.base import clone
from sympy.abc import x, y

import rarefit as rf
from rarefit import _core
from rarefit._stats.mixing import effective_size, r_hat
from rarefit.samplers.targets.formula import Formula
from rarefit.samplers.targets.symbolic import read

POSITIVE = sympy.Symbol("p", positive=True)
CAUCHY = rf.Density(
    lambda x: -2 * x / (1 + x * x), lambda x: 2 * (x * x - 1) / (1 + x * x) ** 2, (-1, 0.6)
)
NORMAL = rf.Density.from_sympy(-(x**2) / 2, x)


def fit(target, **options):
    return rf.ReScaLE(target, random_state=0, max_fit_time=200, **options).fit()


def distance(draws, law):
    return stats.kstest(draws.ravel(), law.cdf).statistic


@pytest.mark.parametrize("target", [CAUCHY, rf.Density.from_sympy(-sympy.log(1 + x**2), x)])
def test_the_cauchy_law_with_its_tails(target):
    sampler = fit(target)
    assert distance(sampler.sample(20_000), stats.cauchy) < 0.01
    tail = sampler.estimate(0.02, of=lambda x: abs(x) > 10)
    assert tail.converged
    assert abs(tail - 2 * stats.cauchy.sf(10)) < 4.5 * tail.std_error < 0.006


@pytest.mark.parametrize(
    ("log_density", "symbol", "law"),
    [
        (-(x**2) / 2 + sympy.log(1 + sympy.erf(5 * x / sympy.sqrt(2))), x, stats.skewnorm(5)),
        (-x - sympy.exp(-x), x, stats.gumbel_r()),
        (x - 2 * sympy.log(1 + sympy.exp(x)), x, stats.logistic()),
        (2 * sympy.log(POSITIVE) - POSITIVE / 1e6, POSITIVE, stats.gamma(3, scale=1e6)),
        (-(((x - 1000) / 0.01) ** 4), x, stats.gennorm(4, 1000, 0.01)),
    ],
)
def test_targets_given_only_by_an_expression(log_density, symbol, law):
    assert distance(fit(rf.Density.from_sympy(log_density, symbol)).sample(20_000), law) < 0.01


@pytest.mark.parametrize("dim", [2, pytest.param(10, marks=pytest.mark.slow)])
def test_correlated_normal_laws(dim):
    symbols, scales, places = (
        sympy.symbols(f"x:{dim}"),
        np.geomspace(0.01, 100, dim),
        np.arange(dim),
    )
    correlations = 0.9 ** np.abs(places[:, None] - places)
    scores = sympy.Matrix((np.array(symbols) - places) / scales)
    target = rf.Density.from_sympy(
        -(scores.T * sympy.Matrix(np.linalg.inv(correlations)) * scores)[0] / 2, symbols
    )
    draws = (fit(target, n_jobs=2).sample(25_000) - places) / scales
    assert draws.shape == (4, 25_000, dim)
    assert max(distance(draws[..., j], stats.norm) for j in range(dim)) < 0.01
    assert np.abs(np.corrcoef(draws.reshape(-1, dim).T) - correlations).max() < 0.025


def test_functions_with_a_bound_for_each_box():
    def bound(centre, radius, mean):
        return -1.5, (((np.abs(centre - mean) + radius) ** 2).sum() - 3) / 2

    target = rf.Density(
        lambda x, mean: mean - x, lambda x, mean: -3.0, bound, np.zeros(3), args=(np.arange(3.0),)
    )
    assert distance(fit(target).sample(7000) - np.arange(3), stats.norm) < 0.01


def test_a_bounded_rate_needs_neither_boxes_nor_branches():
    sampler = fit(
        rf.Density(lambda x: -2 * np.tanh(x), lambda x: -2 / np.cosh(x) ** 2, (-1, 2)), recency=0
    )
    assert distance(sampler.sample(20_000), stats.logistic(scale=0.5)) < 0.01
    assert sampler.diagnostics_["branches"] == 0


TERMS = [
    x * y,
    (x - y) ** 3,
    sympy.cos(3 * x) * y,
    sympy.atan(x * y),
    sympy.tanh(x) ** 2,
    sympy.log(sympy.erfc(x - 3 * y)),
    sympy.log(sympy.cosh(y) + sympy.exp(x)),
    sympy.sqrt(1 + x**2),
    sympy.erf(y) * sympy.sinh(x),
    1 / (2 + sympy.sin(y)),
]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(TERMS), st.sampled_from(TERMS), st.integers(0, 10**6))
def test_formulas_have_sympys_derivatives_and_lie_in_their_intervals(first, second, seed):
    expression, formula, rng = first + first * second, Formula(), np.random.default_rng(seed)
    node = read(formula, expression, (x, y), [formula.input(0), formula.input(1)])
    tape = _core.Tape(formula.tape([formula.slope(formula.slope(node, 0), 1)])[0], 2)
    centre, radius = 2 * rng.standard_normal(2), rng.random()
    answer = float(expression.diff(x, y).evalf(30, subs={x: centre[0], y: centre[1]}))
    assert tape.at(centre)[-1] == pytest.approx(answer, rel=1e-7, abs=1e-9)
    lo, hi = tape.over(centre, radius)
    values = [tape.at(centre + radius * rng.uniform(-1, 1, 2))[-1] for _ in range(50)]
    assert lo - 1e-9 <= min(values) <= max(values) <= hi + 1e-9


def test_the_diagnostics_of_known_chains():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((4, 20_000)))
    assert effective_size(chains) == pytest.approx(80_000 / 9, rel=0.2)
    assert r_hat(chains) < 1.01
    assert r_hat(chains * [[1], [1], [1], [4]]) > 1.1


def test_a_chains_weight_is_a_martingale():
    sampler = fit(rf.Density.from_sympy(-x - sympy.exp(-x), x))
    changes = []
    for chain in sampler._plan.chains(sampler._bind(), 300, (1, 2, 3)):
        chain.weighted = True
        earlier, later = chain.advance(2, 3000, _core.Token())[:, -1]
        changes.append(np.exp(later - earlier))
    assert 0.05 < np.std(changes) < 0.5
    assert abs(np.mean(changes) - 1) < 4 * stats.sem(changes)


def test_a_mean_near_zero_needs_atol():
    sampler = fit(NORMAL)
    mean = sampler.estimate(atol=0.005)
    assert mean.converged
    assert abs(mean) < 4.5 * mean.std_error < 0.023
    with pytest.warns(rf.ConvergenceWarning, match="atol"):
        assert not sampler.estimate(0.01, max_time=0.5).converged


def test_threads_clones_and_pickles_change_no_bit():
    sampler = fit(NORMAL)
    draws = sampler.sample(500)
    for other in (clone(sampler).set_params(n_jobs=2).fit(), pickle.loads(pickle.dumps(sampler))):
        assert (other.sample(500) == draws).all()
        assert other.score() == sampler.score() < 0
    assert sampler.set_params(target__log_density=-((x - 9) ** 2)).sample(500).mean() > 8


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_to_arviz():
    sampler = fit(NORMAL)
    draws = sampler.sample(500)
    assert (sampler.to_arviz().posterior["x"].values == draws).all()


@pytest.mark.slow
def test_far_modes_and_heavy_tails_are_flagged():
    two = sympy.log(sympy.exp(-((x - 6) ** 2) / 2) + sympy.exp(-((x + 6) ** 2) / 2))
    with pytest.warns(rf.AssumptionWarning, match="several modes"):
        sampler = fit(rf.Density.from_sympy(two, x))
    with pytest.warns(rf.ConvergenceWarning, match="R-hat"):
        sampler.sample(500)
    with pytest.warns(rf.AssumptionWarning, match="heavier than exponential"):
        fit(CAUCHY, stretch="none")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (rf.Density(lambda x: -x, lambda x: -1.0, (-0.5, 1)), "violated"),
        (rf.Density(lambda x: -x, lambda x: -1.0, lambda centre, radius: (-0.5, 1.0)), "violated"),
        (rf.Density(lambda x: -x, lambda x: 1.0, 100), "does not fit"),
        (rf.Density(lambda x: x, lambda x: 1.0, 100), "No mode"),
        (rf.Density.from_sympy(-(x**2), [x, y]), "not proper"),
        (rf.Density.from_sympy(-sympy.Abs(x), x), "not supported"),
        (rf.Density.from_sympy(sympy.log(x - 1) - x, x), "not finite at x0"),
        (rf.Density.from_sympy(sympy.log(x) / 2 - x, x, 1), "positive"),
        (rf.Density(lambda x: -x - np.sign(x), lambda x: -1.0, 1000), "jumps"),
        (rf.Density.from_sympy(x**3 / 10 - x**2 / 2, x), "rises for ever"),
        (rf.Logistic(), r"fit\(X, y\)"),
        (stats.norm(), "target must be"),
    ],
)
def test_refusals(target, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(target).sample(1000)


def test_the_wide_part_of_a_scale_mixture():
    mixture = sympy.log(0.9 * sympy.exp(-(x**2) / 2) + 0.01 * sympy.exp(-(x**2) / 200))
    draws = fit(rf.Density.from_sympy(mixture, x)).sample(2000)
    assert np.mean(np.abs(draws) > 10) == pytest.approx(0.2 * stats.norm.sf(1), abs=0.012)


def contaminated(share, width):
    wide = share / width * sympy.exp(-((x / width) ** 2) / 2)
    return rf.Density.from_sympy(sympy.log((1 - share) * sympy.exp(-(x**2) / 2) + wide), x)


@pytest.mark.parametrize(("share", "width"), [(0.01, 100), (0.9, 10_000)])
def test_a_far_wider_part_is_flagged(share, width):
    with pytest.warns(rf.AssumptionWarning, match="very different widths"):
        fit(contaminated(share, width))


@pytest.mark.slow
def test_chains_start_in_a_rare_wide_part():
    sampler = fit(contaminated(0.001, 20))
    with pytest.warns(rf.ConvergenceWarning):
        assert not sampler.estimate(of=lambda v: v * v, max_time=3).converged


@pytest.mark.slow
def test_a_mean_of_infinite_variance_is_flagged():
    student = fit(rf.Density.from_sympy(-2 * sympy.log(1 + x**2 / 3), x))
    with pytest.warns(rf.ConvergenceWarning, match=r"heavy-tailed \(tail index 1\."):
        assert not student.estimate(of=lambda v: v * v, max_time=5).converged
    mean = student.estimate(of=abs)
    assert abs(mean - 2 * 3**0.5 / np.pi) < 4 * mean.std_error


def test_a_start_that_lingers_is_flagged():
    edge = rf.Density.from_sympy(-(x**2) / 200 - sympy.log(1 + sympy.exp(-3 * x)), x)
    with pytest.warns(rf.ConvergenceWarning, match="Raise recency"):
        assert not fit(edge, recency=0).estimate().converged
    mean = fit(edge, recency=8).estimate()
    exact = stats.norm(0, 10).expect(lambda v: v * (1 + np.tanh(1.5 * v)))
    assert abs(mean - exact) < 4 * mean.std_error
