"""Every C++ kernel once, quickly and on two threads. CI also runs this under the sanitizers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit.engine.pilot.budget import Budget
from rarefit.estimators.failure.domain import Effort
import exact
from problems import HEAVY, THREE, WALK, assert_right
from processes import queue, queue_moves

AR = rf.AR1(0.95)
QUEUE = rf.FiniteChain(exact.queue_matrix(30, 0.3))
QUEUE_TAIL = QUEUE, rf.StationaryTail(8), (3 / 7) ** 9
PART = rf.JumpProcess.from_generator([[-0.01, 0.01], [1, -1]])
FINITE_SUM = (
    rf.FiniteChain(THREE),
    rf.SumTail(20, above=30),
    exact.finite_sum_law(THREE, [0, 1, 2], 0, 20)[31:].sum(),
)
AR_SUM = rf.AR1(0.5), rf.SumTail(8, above=16), exact.ar1_sum(0.5, 8).sf(16)
CORNERS = (
    [stats.expon(), stats.lognorm(1)],
    rf.Exceedance(0, of=lambda x: max(x[0] - 8, x[1] - 30)),
    exact.in_series([math.exp(-8), stats.lognorm.sf(30, 1)]),
)


def ar_hit(rho, level, horizon=None):
    event = rf.Hitting(level, before=-1, horizon=horizon)
    return (
        rf.AR1(rho),
        event,
        exact.hitting(lambda x: rho * x, 1, -1, level, 0.0, horizon, nodes=100),
    )


def erlang(law):
    return law, rf.SumTail(10, above=30), stats.gamma(10).sf(30)


CASES = {
    "windows": (rf.MultilevelSplitting, {"guide": False}, *ar_hit(0.95, 12)),
    "guided, with a horizon": (rf.MultilevelSplitting, {"guide": True}, *ar_hit(0.95, 12, 20)),
    "wide pushes": (rf.MultilevelSplitting, {"guide": True}, *ar_hit(0.5, 4.5)),
    "guided leaps": (
        rf.MultilevelSplitting,
        {"guide": True},
        rf.MarkovChain(lambda x, z: 9.0 * (z.min() > 2.5), 0.0, noise_dim=3),
        rf.Hitting(1, horizon=2),
        2 * stats.norm.sf(2.5) ** 3,
    ),
    "guided cycles": (
        rf.CycleSplitting,
        {"guide": True},
        AR,
        rf.StationaryTail(12, of=abs),
        2 * exact.ar1_tail(0.95, 1, 12),
    ),
    "branches": (
        rf.MultilevelSplitting,
        {},
        WALK,
        rf.Hitting(9, before=0),
        math.exp(exact.log_ruin(0.3, 9)),
    ),
    "cycles": (rf.CycleSplitting, {"scheme": "fixed", "guide": False}, *QUEUE_TAIL),
    "solved cycles": (rf.CycleSplitting, {}, *QUEUE_TAIL),
    "solved, with a horizon": (
        rf.MultilevelSplitting,
        {},
        QUEUE,
        rf.Hitting(9, horizon=20),
        exact.finite_hitting(QUEUE.transition, np.arange(30) >= 9, False, 0, 20),
    ),
    "occupancy": (rf.MonteCarlo, {}, QUEUE, rf.StationaryTail(2), (3 / 7) ** 3),
    "plain sums": (rf.MonteCarlo, {}, AR, rf.SumTail(5, above=4), exact.ar1_sum(0.95, 5).sf(4)),
    "plain jumps": (rf.MonteCarlo, {}, queue(), rf.StationaryTail(2), 0.5**3),
    "tabled rates": (
        rf.MultilevelSplitting,
        {},
        queue(),
        rf.Hitting(6, within=3),
        exact.hit_within(queue_moves, 0, lambda n: n >= 6, 3),
    ),
    "tabled cycles": (rf.CycleSplitting, {}, PART, rf.StationaryTail(0), 1 / 101),
    "learned rates": (
        rf.RegenerativeLD,
        {},
        PART,
        rf.SumTail(10, above=4),
        exact.downtime_tail(0.01, 1, 10, 4),
    ),
    "closed forms": (rf.ConditionedIS, {}, *erlang(stats.expon())),
    "tables": (rf.ConditionedIS, {"k": 3}, *erlang(stats.weibull_min(1))),
    "regions": (
        rf.ConditionedIS,
        {},
        stats.norm(),
        rf.SumTail(4, above=9, outer=abs),
        2 * stats.norm.sf(4.5),
    ),
    "big jumps": (
        rf.ConditionalMC,
        {},
        stats.cauchy(),
        rf.SumTail(3, above=99),
        stats.cauchy.sf(33),
    ),
    "gibbs": (rf.GibbsZeroVariance, {}, *HEAVY["lomax_geometric"]),
    "mixture": (rf.SubsetSimulation, {}, *CORNERS),
    "ladders": (rf.SubsetSimulation, {"scheme": "subset"}, *CORNERS),
    "copula": (
        rf.SubsetSimulation,
        {},
        rf.Joint([stats.t(4), stats.bernoulli(0.1)], correlation=-0.3, df=4),
        rf.Exceedance(9, of=lambda x: x[0] + 0 * math.sqrt(x[0] + 1e4)),
        stats.t.sf(9, 4),
    ),
    "ruin": (
        rf.GibbsZeroVariance,
        {},
        rf.MarkovChain(lambda x, z: x + math.exp(z) - 2, 0.0),
        rf.Hitting(60, horizon=3),
        exact.ruin_times(stats.lognorm(1), 2, 60, 3).sum(),
    ),
    "tilted noise": (rf.RegenerativeLD, {}, *AR_SUM),
    "tilted rows": (rf.RegenerativeLD, {}, *FINITE_SUM),
    "pools": (rf.RegenerativeLD, {"scheme": "cycles"}, *FINITE_SUM),
}


@pytest.fixture(autouse=True)
def small_budgets(monkeypatch):
    """The sanitizers slow the kernels about thirtyfold."""
    usual = Budget.of

    def small(problem):
        budget = usual(problem)
        return replace(budget, paths=budget.paths // 4, replicate_steps=4e5, pilot_steps=1e7)

    monkeypatch.setattr(Budget, "of", small)
    monkeypatch.setattr(Effort, "of", lambda work: Effort(6e4))
    monkeypatch.setattr("rarefit.samplers.quasi_stationary._COUNTED", 4e5)
    monkeypatch.setattr("rarefit.samplers.killed._TRIAL_EFFORT", 2e6)


@pytest.mark.parametrize("name", CASES)
def test_estimator(name):
    method, tuning, model, event, answer = CASES[name]
    estimator = method(model, event, **tuning, max_fit_time=None, n_jobs=2, random_state=0)
    assert_right(estimator.fit().estimate(0.1), answer, 0.1)


@pytest.mark.parametrize("guide", [False, True])
def test_watchers(guide):
    splitter = rf.CycleSplitting(*QUEUE_TAIL[:2], guide=guide, n_jobs=2, random_state=0).fit()
    assert all(path[-1] == 9 for path in splitter.sample(20).paths)
    for level, result in zip((0, 5), splitter.tail_curve([0, 5]).estimates, strict=True):
        assert_right(result, (3 / 7) ** (level + 1))


def test_regimes(monkeypatch):
    """A queue, beside a part that wears out in two steps."""
    monkeypatch.setattr("rarefit.estimators.jumps.learned.by_table", lambda *given: None)
    jumps = [(1, 0), (-1, 0), (0, 1)]
    model = rf.JumpProcess(lambda x: (0.5, 1.0 * x[0], 2e-5), jumps, (0, 0))
    event = rf.Hitting(lambda x: x[0] >= 9 or x[1] >= 2, within=300)
    splitter = rf.MultilevelSplitting(model, event, max_fit_time=None, n_jobs=2, random_state=0)
    full = exact.hit_within(lambda n: [(0.5, n + 1), (n, n - 1)], 0, lambda n: n >= 9, 300)
    answer = exact.in_series([full, stats.poisson.sf(1, 6e-3)])
    assert_right(splitter.fit().estimate(0.1), answer, 0.1)


def test_a_record():
    series = np.random.default_rng(0).integers(2, size=4000)
    estimator = rf.RegenerativeLD(
        None, rf.SumTail(11, above=7), regeneration=0, n_jobs=2, random_state=0
    )
    assert_right(estimator.fit(series).estimate(0.3), stats.binom(10, 0.5).sf(7), 0.3)


def test_traced_programs_and_the_arena():
    """Each step is X / 2 + Z in its first coordinate, by a long way round."""
    d, grid = 11, np.linspace(-50, 50, 21)
    mixing = stats.ortho_group.rvs(d, random_state=0)

    def traced(x, rng):
        y = np.interp(mixing.T @ (mixing @ x), grid, grid)
        return np.log(np.exp(y / 2)) + rng.normal(size=d)

    def looping(x, rng):
        y = x.copy()
        while np.abs(y).sum() > 0.6 * np.abs(x).sum():
            y = y / 2
        return y + rng.normal(size=d)

    for step, way in ((traced, "traced"), (looping, "numba")):
        model = rf.MarkovChain(step, np.zeros(d), noise="rng")
        plain = rf.MonteCarlo(model, rf.Hitting(2, horizon=1), n_jobs=2, random_state=0)
        assert_right(result := plain.fit().estimate(0.1), stats.norm.sf(2), 0.1)
        assert result.diagnostics["functions"]["step"].startswith(way)
        states = np.random.default_rng(0).normal(size=(37, d))
        moved = rf._core.trace(
            model._bind(())[1], states, [1], (), None, (1, 2, 3), 0, rf._core.Token()
        )
        assert np.std(moved[0] - states.ravel() / 2) == pytest.approx(1, abs=0.15)


def tanh(x):
    return math.tanh(x)


def tanh_slope(x):
    return 1 - math.tanh(x) ** 2


def test_samplers_on_two_threads():
    options = {"n_jobs": 2, "random_state": 0}
    alive = rf.QuasiStationary(rf.FiniteChain(THREE), inside=(-1, 2), **options).fit()
    assert alive.sample(500).mean() == pytest.approx(0.3944, abs=0.1)  # by its left eigenvector
    ends = rf.ExactDiffusion(tanh, tanh_slope, (0.5, 0.5), **options).sample([1.0], 4000)
    assert np.mean(ends**2) == pytest.approx(2, abs=0.2)
    x = np.random.default_rng(0).normal(size=(2000, 1))
    y = np.random.default_rng(1).random(2000) < 1 / (1 + np.exp(-x[:, 0]))
    draws = rf.ReScaLE(rf.Logistic(), **options).fit(x, y).sample(100)
    assert draws.mean(axis=(0, 1)) == pytest.approx([0, 1], abs=0.25)
    for rows in (x[:99], np.asfortranarray(np.c_[x, np.arange(2000) < 5])):
        for method in ("rescale", "hamiltonian"):
            model = rf.ReScaLEClassifier(1.0, method=method, n_draws=300, **options)
            assert model.fit(rows, y[: len(rows)]).coef_[0, 0] == pytest.approx(1, abs=0.6)
