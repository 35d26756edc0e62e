"""One function of a random vector: its probability, however its modes of failure are hidden."""

import math
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import rarefit as rf
import exact
from problems import assert_right
from structures import STRUCTURES, SYSTEMS, TAIL, Z, either, system

EXPON = stats.expon()
slow = pytest.mark.slow


def check(model, event, answer, rtol=0.1, **tuning):
    estimator = rf.SubsetSimulation(model, event, random_state=0, **tuning).fit()
    assert_right(estimator.estimate(rtol), answer, rtol)
    return estimator


def external(function):
    """It cannot be compiled, and counts its calls."""

    def model(x):
        model.calls += 1
        os.getpid()
        return function(x)

    model.calls = 0
    return model


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_published_structure(name):
    model, event, answer = STRUCTURES[name].problem()
    result = rf.estimate(model, event, random_state=0)
    assert_right(result, answer)
    assert result.diagnostics["estimator"] == "SubsetSimulation"


@pytest.mark.parametrize("name", ["4branch", "RP14", "RP57", "RP110", "RP111"])
@pytest.mark.parametrize("scheme", ["subset", "mixture"])
def test_each_scheme_serves_by_itself(name, scheme):
    assert check(*STRUCTURES[name].problem(), scheme=scheme).scheme_ == scheme


def highest_of_ar1(x):
    level = top = x[0]
    for noise in x[1:]:
        level = 0.8 * level + 0.6 * noise
        top = max(top, level)
    return 5 - top


def ar1_passage(steps):
    def from_start(x):
        return Z.pdf(x) * exact.hitting(lambda x: 0.8 * x, 0.6, -9, 5, x, steps - 1, nodes=80)

    return TAIL(5) + integrate.fixed_quad(np.vectorize(from_start), -6, 5, n=40)[0]


WEIGHTS = np.random.default_rng(0).normal(size=150)
WEIGHTS /= np.linalg.norm(WEIGHTS)
HARD = {
    "a thin ball beside a plane": system(
        lambda x: min(5.5 - x[2], 1e6 * ((x[0] - 4) ** 2 + (x[1] - 3) ** 2 + x[2] ** 2 - 0.25)),
        [Z] * 3,
        stats.ncx2.cdf(0.25, 3, 25) + TAIL(5.5),
    ),
    "a corner of twenty beside a plane": system(
        lambda x: min(5 - x[0], 1e6 * (0.05 - x[1:].min())),
        [Z] * 21,
        either(TAIL(5), TAIL(0.05) ** 20),
    ),
    "a sphere": system(lambda x: 120 - x @ x, [Z] * 50, stats.chi2.sf(120, 50)),
    "a long ridge": system(lambda x: 300 - x.sum(), [EXPON] * 2, stats.gamma.sf(300, 2)),
    "near the least float": system(lambda x: 36 - x.sum() / 2, [Z] * 4, TAIL(36)),
    "two far modes": system(
        lambda x: min(20 - x[0], 1e6 * (20 * 2**0.5 + x[1] + x[2])), [Z] * 3, 2 * TAIL(20)
    ),
    "a bounded corner": system(
        lambda x: x.sum() - 0.5, [stats.uniform()] * 10, exact.uniform_sum_below(10, 0.5)
    ),
    "one big jump": system(lambda x: 1e9 - x.sum(), [stats.cauchy()] * 20, stats.cauchy.sf(5e7)),
    "a wide AND gate beside a single cause": system(
        lambda x: 0.5 - max(x[0], x[1:].prod()),
        [stats.bernoulli(1e-6), *[stats.bernoulli(0.42)] * 16],
        either(1e-6, 0.42**16),
    ),
    "a rare category between common ones": system(
        lambda x: 5 - x[1] - 4 * (x[0] == 1),
        [stats.rv_discrete(values=([0, 1, 2], [0.6, 1e-5, 0.4 - 1e-5])), Z],
        (1 - 1e-5) * TAIL(5) + 1e-5 * TAIL(1),
    ),
    "a thin band beside a plane": system(
        lambda x: min(4.5 - x[0], abs(x[1] - 3.5) - 0.002),
        [Z] * 2,
        either(TAIL(4.5), TAIL(3.498) - TAIL(3.502)),
    ),
    "a t statistic, which is NaN at the medians": system(
        lambda x: 30 - x.mean() / x.std(ddof=1) * 6**0.5, [Z] * 6, stats.t.sf(30, 5)
    ),
    "counts": system(
        lambda x: 35 - x[0] - x[1], [stats.poisson(3), stats.poisson(5)], stats.poisson.sf(35, 8)
    ),
}
HARDER = SYSTEMS | {
    "two dense planes": system(
        lambda x: min(5 - WEIGHTS @ x[:150], 1e6 * (5 - WEIGHTS @ x[150:])),
        [Z] * 300,
        either(TAIL(5), TAIL(5)),
    ),
    "both tails of a sum": system(
        lambda x: min(1e6 * (x.sum() - 140), 275 - x.sum()),
        [EXPON] * 200,
        stats.gamma.cdf(140, 200) + stats.gamma.sf(275, 200),
    ),
    "true or false": system(
        lambda x: -1.0 if x.sum() >= 4 else 1.0,
        [stats.bernoulli(1e-3)] * 30,
        stats.binom.sf(3, 30, 1e-3),
    ),
    "a single cause beside a million cut sets": system(
        lambda x: -1.0 if x[0] or x[1:].sum() >= 3 else 1.0,
        [stats.bernoulli(2.5e-5), *[stats.bernoulli(1e-4)] * 200],
        either(2.5e-5, stats.binom.sf(2, 200, 1e-4)),
    ),
    "three trains of unlike parts": system(
        lambda x: 0.5 - x.reshape(3, 10).max(axis=1).min(),
        [stats.bernoulli(p) for p in np.geomspace(2e-5, 2e-3, 10)] * 3,
        either(*np.geomspace(2e-5, 2e-3, 10)) ** 3,
    ),
    "a first passage": system(highest_of_ar1, [Z] * 60, ar1_passage(60)),
    "the most inputs": system(lambda x: 6 - x.sum() / 100, [Z] * 10_000, TAIL(6)),
    "a law for each input": system(
        lambda x: 400 - x.sum(),
        [stats.gamma(1 + j / 200) for j in range(200)],
        stats.gamma.sf(400, 299.5),
    ),
}


@pytest.mark.parametrize("name", [*HARD, *(pytest.param(name, marks=slow) for name in HARDER)])
def test_a_hard_shape(name):
    check(*(HARD | HARDER)[name])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("unused", [0, pytest.param(500, marks=slow)])
@pytest.mark.parametrize("way", [lambda f: f, rf.vectorized], ids=["traced", "vectorized"])
def test_units_and_unused_inputs_change_nothing(unit, unused, way):
    def margin(x):
        return np.minimum(5 - x[0], unit * (2 - x[1:5].min(axis=0)))

    check(*system(way(margin), [Z] * (5 + unused), either(TAIL(5), TAIL(2) ** 4)))


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(3, 9))
def test_any_system_of_orthogonal_planes(seed, count, index):
    rng = np.random.default_rng(seed)
    normals = stats.ortho_group.rvs(6, random_state=seed)[:count]
    indices, units = index + rng.uniform(0, 0.3, count), 10.0 ** rng.uniform(-6, 6, count)
    event = rf.Exceedance(0, of=lambda x: np.max(units * (normals @ x - indices)))
    estimator = check([Z] * 6, event, either(*TAIL(indices)))
    found = sorted(mode.reliability_index for mode in estimator.modes_)
    assert found == pytest.approx(sorted(indices), rel=0.03)


def test_a_slow_model_is_called_seldom():
    function = external(lambda x: min(4 - x[0], 1e6 * (4 * 2**0.5 - x[1] - x[2])))
    with pytest.warns(rf.PerformanceWarning):
        check(*system(function, [Z] * 3, 2 * TAIL(4)))
    assert function.calls < 15_000


@slow
def test_the_spreads_find_a_mode_that_the_levels_hide():
    function = external(lambda x: min(5 - x[0], 100 * (7.3 - x[1] - x[2])))
    with pytest.warns(rf.PerformanceWarning):
        check(*system(function, [Z] * 4, TAIL(5) + TAIL(7.3 / 2**0.5)), scheme="subset")


@slow
def test_a_slow_models_pilot_runs_on_workers(tmp_path):
    import joblib

    def model(x):
        (tmp_path / str(os.getpid())).touch()
        return x[0] + x[1]

    def fitted(n_jobs):
        event = rf.Exceedance(5, of=model)
        with pytest.warns(rf.PerformanceWarning):
            return rf.SubsetSimulation([Z] * 2, event, n_jobs=n_jobs, random_state=0).fit()

    with joblib.parallel_config(backend="loky"):
        spread = fitted(2)
        assert len(list(tmp_path.iterdir())) == 3
        result = spread.estimate()
    assert_right(result, TAIL(5 / 2**0.5))
    assert result.value == fitted(1).estimate().value


@pytest.mark.parametrize("levels", [3, [2, 1, 0.4]])
def test_given_levels(levels):
    estimator = check(*system(lambda x: 4 - x[0], [Z] * 2, TAIL(4)), levels=levels)
    assert (estimator.scheme_, len(estimator.levels_), len(estimator.spreads_)) == ("subset", 3, 0)
    assert (np.diff(estimator.levels_) < 0).all()


def test_fitted_levels_can_be_given_again():
    problem = system(lambda x: min(4 - x[0], 8 - 2 * x[1]), [Z] * 2, 2 * TAIL(4))
    levels = check(*problem, scheme="subset").levels_
    assert len(levels) > 2
    assert check(*problem, levels=levels).levels_ == pytest.approx(levels)


def test_given_levels_that_miss_a_mode_are_flagged():
    model, event, _ = SYSTEMS["bar_or_four_cables"]
    estimator = rf.SubsetSimulation(model, event, levels=7, random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning, match="misses a mode"):
        assert not estimator.estimate(0.1).converged


def test_an_impossible_event_is_not_called_zero():
    with pytest.warns(rf.ConvergenceWarning, match="closest value of `of` was [23]"):
        result = rf.estimate([stats.uniform()] * 3, rf.Exceedance(3.1, of=np.sum), random_state=0)
    assert (result.converged, result.rel_error) == (False, math.inf)


@pytest.mark.parametrize(("level", "side", "answer"), [(1, "above", 0), (1, "below", 1)])
def test_the_support_may_settle_it(level, side, answer):
    result = rf.estimate(stats.uniform(), rf.Exceedance(level, side=side))
    assert (result.value, result.rel_error) == (answer, 0)


def test_a_tie_that_rounding_hides_is_no_exceedance():
    event = rf.Exceedance(0.3, of=lambda x: 0.1 * x[0] + 0.1 * x[1] + 0.1 * x[2] + 0.1 * x[3])
    check([stats.bernoulli(0.01)] * 4, event, 1e-8)


def root_of_strength(x):
    return math.sqrt(x[0]) - x[1]


def test_a_function_may_fail_where_that_does_not_matter():
    answer = integrate.quad(lambda t: Z.pdf(t - 7) * TAIL(2 * t**0.5), 0, 20, epsabs=0)[0]
    check(*system(root_of_strength, [stats.norm(7), stats.norm(0, 0.5)], answer))


def test_where_it_does_matter_its_own_error_is_raised():
    model, event, _ = system(root_of_strength, [stats.norm(4), stats.norm(0, 0.3)], None)
    with pytest.raises(rf.ModelError, match=r"math domain error.*probability of about 3e-05"):
        rf.estimate(model, event, random_state=0)


@slow
def test_a_tail_beyond_its_table_is_flagged():
    with pytest.warns(rf.ConvergenceWarning, match="further out in its tail"):
        result = rf.estimate([EXPON] * 2, rf.Exceedance(730, of=np.sum), max_time=2, random_state=0)
    assert not result.converged


def test_a_rare_category_under_a_copula_is_flagged():
    laws, event, _ = HARD["a rare category between common ones"]
    with pytest.warns(rf.ConvergenceWarning, match="rare value between common ones"):
        assert not rf.estimate(rf.Joint(laws, correlation=0.3), event, random_state=0).converged


def test_plain_monte_carlo():
    model = rf.Joint([stats.t(5)] * 2, correlation=0.5, df=5)
    plain = rf.MonteCarlo(model, rf.Exceedance(-5, of=np.sum, side="below"), random_state=0)
    assert_right(plain.fit().estimate(), stats.t.sf(5 / 3**0.5, 5))
    for level, result in zip((-2, -4), plain.tail_curve([-2, -4]).estimates, strict=True):
        assert_right(result, stats.t.cdf(level / 3**0.5, 5))


def cables(x):
    return min(5 - x[0], 2 - min(x[1], x[2], x[3], x[4]))


def test_a_sum_with_outer_finds_a_corner():
    result = rf.estimate([Z] * 6, rf.SumTail(1, below=0, outer=cables), random_state=0)
    assert_right(result, either(TAIL(5), TAIL(2) ** 4))
    assert result.diagnostics["estimator"] == "ConditionedIS"


def test_a_sum_of_skewed_steps_finds_a_hidden_corner():
    event = rf.SumTail(5, below=0, outer=lambda s: min(25 - s[0], 1e6 * (10 - s[1:5].min())))
    tails = stats.gamma(5).sf([25, 10])
    assert_right(rf.estimate([EXPON] * 6, event, random_state=0), either(tails[0], tails[1] ** 4))
