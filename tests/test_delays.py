"""A route that acts slowly or after a delay is not lost beside a direct one."""

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
import exact
from field import PROBLEMS
from problems import assert_right

pytestmark = pytest.mark.slow


def two_loads(delay, rho=0.0, size=1.3):
    def step(x, z):
        return np.concatenate(([rho * x[0] + z[0], rho * x[1] + size * z[1]], x[1:-1]))

    return rf.MarkovChain(step, np.zeros(delay + 2), noise_dim=2)


def larger(x):
    return max(x[0], x[-1])


@pytest.mark.parametrize(("rho", "level"), [(0, 8.0), (0.95, 19.2)])
def test_one_call_finds_the_delayed_route(rho, level):
    direct, delayed = (
        exact.hitting(lambda x: rho * x, sd, -level, level, 0, steps, 200)
        for sd, steps in ((1, 30), (1.3, 10))
    )
    assert delayed > 2 * direct
    event = rf.Hitting(level, horizon=30, of=larger)
    result = rf.estimate(two_loads(20, rho), event, 0.1, max_fit_time=None, random_state=1)
    assert_right(result, direct + delayed, 0.1)
    assert rho or "on the noise of whole paths" in result.diagnostics["reason"]


def test_a_delay_too_long_for_the_features_is_flagged():
    event = rf.StationaryTail(stats.norm.isf(1e-8), of=larger)
    splitter = rf.CycleSplitting(two_loads(21, size=1.05), event, max_fit_time=None, random_state=0)
    with pytest.warns(rf.ConvergenceWarning, match="only after a delay"):
        assert not splitter.fit().estimate(n_replicates=32).converged


def test_the_committor_heeds_what_is_far_upstream():
    """A wave from the ninth reach takes several autocorrelation times to come to the last."""
    model, event, _ = PROBLEMS["river_flood"]()
    splitter = rf.CycleSplitting(model, event, max_fit_time=None, random_state=0).fit()
    wave = 9 * np.exp(-((np.arange(30) - 8) ** 2) / 18)
    calm, coming = splitter.log_committor([0 * wave, wave])
    assert coming > calm + 3


def test_the_explorer_finds_a_slow_route_beside_a_quick_coordinate():
    """A part wears out over 2,000 steps, or breaks in one overload; both are as likely."""
    worn = exact.hitting(lambda x: x + 0.002, 0.02, -3, 10.3, 0, 2000, 1300)
    strength = stats.norm.isf(worn / 2000)
    part = rf.MarkovChain(lambda x, z: (x[0] + 0.002 + 0.02 * z[0], z[1]), (0, 0), noise_dim=2)
    event = rf.Hitting(1, horizon=2000, of=lambda x: max(x[0] / 10.3, x[1] / strength))
    splitter = rf.MultilevelSplitting(part, event, max_fit_time=None, random_state=0).fit()
    assert 4 <= sum(path[-1][0] >= 10.3 for path in splitter.sample(40).paths) <= 36


@pytest.mark.parametrize("seed", [0, 2])
def test_the_learner_keeps_a_slow_route_beside_a_quick_one(seed):
    """Its long legs have some heavy weights, which must not upset the cells' equations."""
    rho, sd = 0.998, (1 - 0.998**2) ** 0.5
    loads = rf.MarkovChain(lambda x, z: (rho * x[0] + sd * z[0], z[1]), (0, 0), noise_dim=2)
    event = rf.StationaryTail(7, of=larger)
    result = rf.estimate(loads, event, 0.1, max_fit_time=None, random_state=seed)
    assert_right(result, 2 * stats.norm.sf(7), 0.1)


def test_a_route_that_neither_ladder_can_measure_is_flagged():
    """A feed comes down a long pipe; or three pumps are down, which wider noise would repair."""
    fails, mends = stats.norm.isf(3.5e-4), stats.norm.ppf(0.2)

    def step(x, z):
        down = max(0.0, x[0] + (z[1] > fails) - (z[1] < mends))
        return np.concatenate(([down, 0.3 * x[1] + 0.9 * z[0]], x[1:-1]))

    plant = rf.MarkovChain(step, np.zeros(31), noise_dim=2)
    trip = rf.Hitting(1, horizon=120, of=lambda x: x[-1] / 5.7 + 20 * (x[0] >= 3))
    with pytest.warns(rf.ConvergenceWarning, match="cannot measure"):
        assert not rf.estimate(plant, trip, 0.1, max_fit_time=None, random_state=0).converged


def slow_and_quick(horizon):
    """Two loads of unit variance. The quick one gives no warning, and has a third of the risk."""
    rho, sd = 0.995, (1 - 0.995**2) ** 0.5
    loads = rf.MarkovChain(lambda x, z: (rho * x[0] + sd * z[0], z[1]), (0, 0), noise_dim=2)
    early, late = (
        exact.hitting(lambda x: rho * x, sd, -7, 6.3, 0, steps, 400) for steps in (2000, 3000)
    )
    answer = early + (late - early) * (horizon - 2000) / 1000 + horizon * stats.norm.sf(6.7)
    return loads, rf.Hitting(1, horizon=horizon, of=lambda x: max(x[0] / 6.3, x[1] / 6.7)), answer


def test_a_long_horizon_leaves_the_trials_of_a_guide_enough_paths():
    loads, event, answer = slow_and_quick(200_000)
    result = rf.estimate(loads, event, 0.1, max_fit_time=None, random_state=0)
    assert result.diagnostics["guided"]
    assert_right(result, answer, 0.1)


def test_climbing_the_observable_is_flagged_if_nothing_can_check_it(monkeypatch):
    monkeypatch.setattr("rarefit.estimators.splitting.pilot.learn", lambda *_: None)
    loads, event, _ = slow_and_quick(3000)
    splitter = rf.MultilevelSplitting(loads, event, max_fit_time=None, random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning, match="every route"):
        assert not splitter.estimate(n_replicates=32).converged
