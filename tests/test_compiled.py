"""Compiled code gives what Python gives, or raises; and it keeps what it points to."""

import collections
import gc
import itertools
import math
import types
from contextlib import nullcontext

import numba
import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit import _core
from rarefit._compile import compiled
from problems import assert_right

pytestmark = pytest.mark.usefixtures("either_way")
VALUES = 0.0, -1.0, 0.5, 3.0, -2.5, 70.0, 1e19
PLANE = rf.MarkovChain(lambda x, z: (x[0] + z[0], x[1] + z[1]), (0.5, 1.0), noise_dim=2)
WALK = rf.MarkovChain(lambda x, z: x + z, 0.0)
QUICK = ["max(0.0, math.log(a))", "min(3.0, a / b)", "(1 << int(min(b, 100))) > 2"]
SLOW = [
    "max(0.0, math.acos(a))",
    "min(1.0, math.pow(a, b))",
    "max(0.0, abs(a ** b))",
    "pow(10, -int(abs(min(a, 99))))",
    "min(3.0, a // b) + min(3.0, a % b)",
    "int(a) // int(b) + divmod(a, b)[0]",
    "int(np.sqrt(a)) > 1",
    "round(a * b) + math.floor(a) + math.ceil(b)",
    "int(a) * int(b) * 3037000500 * 3037000500 > 5",
    "(int(a) << 56) + (int(b) << 56) > 0",
    "int(a * 1e4) ** 4 > 5",
    "(64 >> int(min(b, 100))) > 2",
    "max([1.0, np.sqrt(a), np.log(b)]) > 0.5",
    "max(np.sqrt(a), 0.0) > -1",
    "np.clip(np.sqrt(a), 0, 1) > -1",
    "np.where(a > 0, np.sqrt(a), 0.0) * 1.0",
    "min(1.0, math.exp(a * 500))",
    "max(0.0, math.gamma(a))",
    "sum([10 ** -int(abs(min(c, 99))) for c in (a, b)])",
    "np.power(2, int(min(b, 9))) > 0",
]


def observed(model, of):
    space, _ = model._bind((of,))
    applied = space.applied(space.observable("of", of))
    assert not space.uncompiled
    return lambda *state: applied(np.array([state]), _core.Token())[0, 0]


@pytest.mark.parametrize("kind", ["float", "np.float64"])
@pytest.mark.parametrize("text", QUICK + [pytest.param(e, marks=pytest.mark.slow) for e in SLOW])
def test_it_raises_where_python_does_and_agrees_elsewhere(text, kind):
    names = {"math": math, "np": np}
    exec(f"def of(x):\n a, b = {kind}(x[0]), {kind}(x[1])\n return {text}", names)
    ours = observed(PLANE, names["of"])
    for state in itertools.product(VALUES, repeat=2):
        try:
            with np.errstate(all="ignore"):
                expected = float(names["of"](np.array(state)))
        except (ArithmeticError, ValueError):
            expected = math.nan
        if math.isnan(expected):
            with pytest.raises(rf.ModelError):
                ours(*state)
        else:
            assert ours(*state) == pytest.approx(expected, rel=1e-12, abs=0)


DRAWS = [
    *(f"{law}(a)" for law in ("chisquare", "exponential", "geometric", "logseries", "pareto")),
    *(f"{law}(a)" for law in ("poisson", "power", "rayleigh", "standard_gamma", "standard_t")),
    *(f"{law}(a, b)" for law in ("beta", "f", "gamma", "laplace", "logistic", "lognormal")),
    *(f"{law}(a, b)" for law in ("noncentral_chisquare", "uniform", "wald")),
    *(f"{law}(int(a), b)" for law in ("binomial", "negative_binomial")),
    *(
        "noncentral_f(a, 2.0, b)",
        "triangular(a, 0.5, b)",
        "uniform(high=a)",
        "weibull(a)",
        "zipf(a)",
    ),
]


@pytest.mark.parametrize(
    "draw", ["normal(a, scale=b)"] + [pytest.param(e, marks=pytest.mark.slow) for e in DRAWS]
)
def test_a_draw_is_refused_where_numpy_refuses_it(draw):
    names = {}
    exec(f"def step(x, rng):\n a, b = x[0], x[1]\n return 1.0 * (rng.{draw} > 0), 0.0", names)
    refused = {}
    for state in itertools.product((0.5, 1.0, 3.0, 0.0, -1.0), repeat=2):
        try:
            refused[state] = not names["step"](state, np.random.default_rng(0))
        except ValueError:
            refused[state] = True
    space, chain = rf.MarkovChain(names["step"], min(refused, key=refused.get), noise="rng")._bind(
        ()
    )
    assert not space.uncompiled
    assert any(refused.values())
    for state, raises in refused.items():
        with pytest.raises(rf.ModelError, match="ValueError") if raises else nullcontext():
            _core.trace(chain, np.array([state]), [1], (), None, (1, 2, 3), 0, _core.Token())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "law"),
    [
        (lambda x, rng: rng.poisson(10), stats.poisson(10)),
        (lambda x, rng: rng.poisson(lam=10.5, size=(1, 2))[0, 1], stats.poisson(10.5)),
        (lambda x, rng: rng.negative_binomial(400, p=0.973), stats.nbinom(400, 0.973)),
    ],
)
def test_a_count_is_zero_as_often_as_its_law_says(step, law):
    model, event = rf.MarkovChain(step, 1, noise="rng"), rf.Hitting(0, side="below", horizon=1)
    result = rf.MonteCarlo(model, event, random_state=0).fit().estimate(0.05)
    assert_right(result, law.pmf(0))


def test_a_power_in_place_is_pythons():
    def of(x):
        v = 10
        v **= -int(x)
        return v

    assert observed(WALK, of)(3.0) == pytest.approx(1e-3)


def root(x):
    return math.sqrt(3 - x)


def in_the_target(x):
    return max(x, root(x))


@pytest.mark.parametrize(
    "estimator",
    [
        rf.MonteCarlo(WALK, rf.Hitting(3, horizon=4, of=in_the_target)),
        rf.MultilevelSplitting(WALK, rf.Hitting(3, horizon=4, of=in_the_target)),
        rf.CycleSplitting(rf.AR1(0.5), rf.StationaryTail(3, of=in_the_target)),
        rf.RegenerativeLD(rf.AR1(0.5), rf.SumTail(20, above=50, of=in_the_target)),
        rf.ConditionedIS(stats.norm(), rf.SumTail(20, above=50, of=in_the_target)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_every_estimator_meets_an_error_that_a_comparison_would_swallow(estimator):
    with pytest.raises(rf.ModelError, match="raised ValueError"):
        estimator.set_params(random_state=0).fit().estimate()


def test_what_no_check_foresees_is_found_in_the_target():
    def of(x):
        if x < 3:
            lift = 0.0
        return x + lift

    with pytest.raises(rf.ModelError, match="UnboundLocalError"):
        rf.MonteCarlo(WALK, rf.Hitting(3, horizon=4, of=of), random_state=0).fit().estimate(0.002)


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
def test_an_error_that_is_caught_is_caught():
    def of(x):
        try:
            return -math.sqrt(2 - x)
        except Exception:
            return 1.0

    result = rf.MonteCarlo(WALK, rf.Hitting(1, horizon=1, of=of), random_state=0).fit().estimate()
    assert_right(result, stats.norm.sf(2))


def test_lists_are_joined_on_a_branch_that_is_seldom_taken():
    losses = [1.0, 2.0]
    for of, level in [
        (lambda u: sum(losses + losses[:1]) if u < 1e-4 else 0.0, 4.5),
        (lambda u: (2 * losses)[1] if u < 1e-4 else 0.0, 3),
    ]:
        result = rf.estimate(stats.uniform(), rf.SumTail(20, above=level, of=of), random_state=0)
        assert_right(result, stats.binom.sf(1, 20, 1e-4))


def test_a_loop_that_a_nan_would_keep_going_ends():
    def of(x):
        total = 0.0
        while not total > 1:
            total += math.sqrt(1 - x)
        return total

    with pytest.raises(rf.ModelError, match="raised ValueError"):
        observed(WALK, of)(2.0)


def test_a_division_that_numpy_allows_stays_compiled_on_any_threads():
    def step(x, u):
        return x[0] + (1 if u < 0.5 else -1), min(1 / x[0], 5.0)

    model, event = rf.MarkovChain(step, (1, 0), noise="uniform"), rf.Hitting(10, before=-1)
    one, two = (rf.estimate(model, event, n_jobs=n, random_state=0) for n in (1, 2))
    assert one == two
    assert_right(one, 2 / 11)


def test_a_laws_table_may_reach_where_a_function_overflows():
    event = rf.SumTail(1, above=0.99, of=lambda y: 1 / (1 + math.exp(-y)))
    result = rf.estimate(stats.t(3), event, random_state=0)
    assert result.value == pytest.approx(stats.t(3).sf(math.log(99)), rel=0.2)


def test_a_sum_in_another_order_is_no_difference():
    weights = np.random.default_rng(0).normal(size=300)
    weights -= weights.mean()
    for unit in (1e-12, 1.0, 1e12):
        model = rf.SDE(lambda x: (-x[0], np.sum(weights * x[0])), unit, (unit, 0), dt=0.1)
        space, _ = model._bind(())
        space.verify(unit * np.random.default_rng(1).normal(size=(64, 2)))
        assert not space.uncompiled


@pytest.mark.parametrize("wrap", [pytest.param(lambda f: f, marks=pytest.mark.slow), rf.vectorized])
def test_the_rounding_of_float32_is_no_difference(wrap):
    weights = np.float32(0.1 * np.random.default_rng(0).normal(size=(20, 20)))
    step = wrap(lambda x, z: np.tanh(weights @ x.astype(np.float32)) + 0.3 * z)
    space, chain = rf.MarkovChain(step, np.zeros(20), noise_dim=20)._bind(())
    states, _ = _core.trace(chain, np.zeros((64, 20)), [600], (), None, (1, 2, 3), 0, _core.Token())
    space.verify(states.reshape(-1, 20))
    assert not space.uncompiled


Holder = collections.namedtuple("Holder", "table")
tables = types.ModuleType("tables")
SIZE = 300_000  # Numba copies a smaller array into the code


def last_of(table):
    def helper(i, default=table):
        return default[i]

    return helper


def holding(kind, table):
    tables.table, tables.helper = table, numba.njit(lambda i: table[i])
    pair, holder, helper = (table, 1), Holder(table), last_of(table)
    return {
        "module": lambda x: tables.table[int(x)],
        "njit in a module": lambda x: tables.helper(int(x)),
        "tuple": lambda x: pair[0][int(x)],
        "namedtuple": lambda x: holder.table[int(x)],
        "closure": lambda x: table[int(x)],
        "default": lambda x: helper(int(x)),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["module"]
    + [
        pytest.param(kind, marks=pytest.mark.slow)
        for kind in ("njit in a module", "tuple", "namedtuple", "closure", "default")
    ],
)
@pytest.mark.parametrize("stride", [1, 2])
def test_an_array_outlives_its_owner_and_the_cache(kind, stride):
    functions = []
    for value in (1.0, 1.0, 2.0):
        table = np.full(SIZE * stride, value)[::stride]
        functions.append((observed(WALK, holding(kind, table)), value))
        assert functions[-1][0](SIZE - 1) == value
        if len(functions) == 1:
            table[1:] = -1  # the next equal table must not find this one
    compiled._cache.clear()
    del table, tables.table
    gc.collect()
    litter = [np.full(SIZE * stride, -3.0) for _ in range(8)]
    for function, value in functions:
        assert function(SIZE - 1) == value
    assert litter[0][0] == -3
