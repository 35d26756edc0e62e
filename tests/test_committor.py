"""Splitting by a learned committor: right where the observable misleads, and cheaper."""

import itertools
import math
import pickle
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import rarefit as rf
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import bind_hitting
from rarefit._twist.committor import learner
from rarefit._twist.committor.features import Features
from rarefit._twist.committor.guide import LOG_HOLD, Guide, Network
from rarefit._twist.committor.influence import tamed
from rarefit._twist.committor.lessons import Lessons
from rarefit._twist.committor.task import States, Task
import exact
from problems import (
    HIT_4,
    HIT_4_ANSWER,
    OU,
    REFERENCE,
    WALK,
    assert_right,
    ou_step,
    ou_tail,
    radius,
)


def twin_step(x, z):
    return ou_step(x[0], z[0]), ou_step(x[1], z[1])


TWINS = rf.MarkovChain(twin_step, (0, 0), noise_dim=2)
PROBLEMS = {name: REFERENCE[name] for name in ("ou_hit_6", "well_hit", "ou_stationary_6")} | {
    "a sum of two": (TWINS, rf.StationaryTail(8, of=lambda x: x[0] + x[1]), ou_tail(8 / 2**0.5)),
    "a radius": (
        TWINS,
        rf.StationaryTail(6, of=radius),
        math.exp(-18 * (1 - 0.99**2) / 0.02),
    ),
    "a walk": (WALK, rf.Hitting(30, before=0), math.exp(exact.log_ruin(0.3, 30))),
}


def splitter(model, event, **params):
    method = rf.MultilevelSplitting if isinstance(event, rf.Hitting) else rf.CycleSplitting
    return method(model, event, **{"random_state": 0} | params).fit()


def assert_learned(model, event, answer, rtol=0.05, most_steps=3e7):
    result = rf.estimate(model, event, rtol, random_state=0)
    assert_right(result, answer, rtol)
    assert result.diagnostics["learned"]
    assert result.n_steps < most_steps


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_guide_is_kept_and_takes_fewer_steps(name):
    model, event, answer = PROBLEMS[name]
    costs = []
    for params in ({}, {"guide": False, "importance": "observable"}):
        fitted = splitter(model, event, **params)
        result = fitted.estimate()
        assert fitted.guide_ == result.diagnostics["guided"] == (not params)
        assert_right(result, answer)
        costs.append(result.rel_error**2 * result.n_steps)
    assert costs[1] > 2 * costs[0]


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(0.3, 0.98), st.floats(3, 5.5), st.sampled_from([None, 40]))
def test_long_steps_and_short(rho, deviations, horizon):
    level = deviations / math.sqrt(1 - rho**2)
    fitted = splitter(rf.AR1(rho), rf.Hitting(level, before=-1, horizon=horizon), guide=True)
    answer = exact.hitting(lambda x: rho * x, 1, -1, level, 0.0, horizon, nodes=200)
    assert_right(fitted.estimate(0.01), answer, 0.01)


@pytest.mark.parametrize("rho", [0.2, 0.0, -0.8])
def test_a_tail_that_is_entered_straight_from_the_recurrency_set(rho):
    assert_learned(rf.AR1(rho), rf.StationaryTail(5.5 / math.sqrt(1 - rho**2)), stats.norm.sf(5.5))


@pytest.mark.parametrize(
    ("matrix", "noise"),
    [
        ([[1, 0.05], [-0.05, 0.98]], [[0], [0.2]]),  # an oscillator
        (0.95 * np.eye(3) + 0.2 * np.eye(3, k=1), 0.2 * np.eye(3)),  # far from normal
        pytest.param(
            linalg.circulant([0.5, 0.2, *[0] * 37, 0.2]), np.eye(40), marks=pytest.mark.slow
        ),
        pytest.param(0.5 * np.eye(101), np.eye(101), marks=pytest.mark.slow),  # one matters
    ],
)
def test_linear_chains_whose_first_coordinate_is_a_poor_importance(matrix, noise):
    matrix, noise = np.array(matrix), np.array(noise)
    spread = linalg.solve_discrete_lyapunov(matrix, noise @ noise.T)[0, 0] ** 0.5
    model = rf.SDE(lambda x: matrix @ x - x, noise, np.zeros(len(matrix)), dt=1)
    assert_learned(model, rf.StationaryTail(6 * spread), stats.norm.sf(6), 0.1)


def groups_step(x, u, order):
    """Two good parts in series with four poor ones, uniformised. The branches come in `order`."""
    rates = np.array([(2 - x[0]) * 1e-6, (4 - x[1]) * 1e-3, x[0], x[1]])[order]
    move = np.append(order, 4)[np.searchsorted(np.cumsum(rates), 7 * u)]
    return x[0] + (move == 0) - (move == 2), x[1] + (move == 1) - (move == 3)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 3, 0, 2]])
def test_two_ways_to_fail_by_narrow_branches(order):
    model = rf.MarkovChain(groups_step, (0, 0), noise="uniform", args=(np.array(order),))
    answer = (1e-6 / (1 + 1e-6)) ** 2 + (1e-3 / (1 + 1e-3)) ** 4
    assert_learned(model, rf.StationaryTail(lambda x: x[0] == 2 or x[1] == 4), answer, 0.02)


def groups_by_draws(x, rng):
    """Its jump chain."""
    rates = np.array([x[0], (4 - x[1]) * 1e-3, x[1], (2 - x[0]) * 1e-6])
    move = np.searchsorted(np.cumsum(rates), rng.random() * rates.sum())
    return x[0] + (move == 3) - (move == 0), x[1] + (move == 1) - (move == 2)


def groups_in_python(x, rng):
    try:
        return groups_by_draws(x, rng)
    finally:
        pass


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
@pytest.mark.parametrize(
    "step", [groups_by_draws, pytest.param(groups_in_python, marks=pytest.mark.slow)]
)
def test_narrow_branches_of_a_simulator_that_draws_its_own_numbers(step, either_way):
    states = [(a, b) for a in range(3) for b in range(5)]
    matrix = np.zeros((15, 15))
    for i, (a, b) in enumerate(states):
        for gap, rate in ((5, (2 - a) * 1e-6), (1, (4 - b) * 1e-3), (-5, a), (-1, b)):
            matrix[i, (i + gap) % 15] += rate
    failed, up = np.array([a == 2 or b == 4 for a, b in states]), np.arange(15) == 0
    answer = exact.finite_hitting(matrix / matrix.sum(axis=1, keepdims=True), failed, up, 0, 200)
    event = rf.Hitting(lambda x: x[0] == 2 or x[1] == 4, before=lambda x: x[0] + x[1] == 0)
    assert_learned(rf.MarkovChain(step, (0, 0), noise="rng"), event, answer, 0.03)


def test_a_jump_is_not_starved():
    chain = rf.MarkovChain(lambda x, z: 0.9 * x[0:1] + z[0] + 30 * (z[1] > 6), [0.0], noise_dim=2)
    chance = stats.norm.sf(6)
    smooth = exact.hitting(lambda x: 0.9 * x, 1, -30, 13.7, 0.0, 50)
    assert 0.2 < 50 * chance / smooth < 5
    assert_learned(chain, rf.Hitting(13.7, horizon=50), smooth + 50 * chance, 0.03)


@pytest.mark.parametrize("period", [4, 365])
def test_a_season_is_averaged_over(period):
    def step(x, z):
        return 0.8 * x[0] + 0.4 * math.sin(2 * math.pi * x[1] / period) + 0.6 * z, (
            x[1] + 1
        ) % period

    means = [0.0]
    for k in range(400 + period):
        means.append(0.8 * means[-1] + 0.4 * math.sin(2 * math.pi * k / period))
    answer = stats.norm.sf(7, means[-period:]).mean()
    assert_learned(rf.MarkovChain(step, (0, 0)), rf.StationaryTail(7), answer, 0.03)


def test_each_window_of_a_forcing_is_found():
    def step(x, z):
        return 0.8 * x[0] + 1.5 * (x[1] % 60 > 50) + z, x[1] + 1

    grid = np.linspace(-12, 14, 261)
    weights, left = np.r_[0.05, np.full(259, 0.1), 0.05], np.zeros(261)
    for k in reversed(range(190)):
        means = 0.8 * grid + 1.5 * (k % 60 > 50)
        left = stats.norm.sf(14, means) + stats.norm.pdf(grid, means[:, None]) @ (weights * left)
    assert_learned(rf.MarkovChain(step, (0, 0)), rf.Hitting(14, horizon=190), left[120], 0.03)


def test_a_long_horizon_is_crossed_in_cycles():
    early, late = (exact.hitting(lambda x: 0.9 * x, 1, -20, 14, 0.0, n, 200) for n in (200, 400))
    assert_learned(rf.AR1(0.9), rf.Hitting(14, horizon=20_000), early + 99 * (late - early))


@pytest.mark.parametrize(
    "event",
    [
        rf.Hitting(lambda x: x >= 4, before=0),
        rf.Hitting(lambda x: x >= 4, before=lambda x: x <= 0),
        rf.Hitting(lambda x: x >= 4, before=0, of=lambda x: -x, side="below"),
        rf.Hitting(lambda x: x >= 4, before=1, of=math.exp),
    ],
)
def test_a_target_that_is_a_set(event):
    result = rf.estimate(OU, event, 0.02, random_state=0)
    assert_right(result, HIT_4_ANSWER, 0.02)
    assert result.diagnostics["event"].startswith("level(x) is true before")


def test_the_committor_is_near_the_chance_of_success():
    states = np.array([1.0, 2, 3, 3.9])
    logs = np.log([exact.hitting(lambda x: 0.99 * x, 0.02**0.5, 0, 4, x) for x in states])
    for params in ({}, {"guide": False}):
        fitted = splitter(OU, HIT_4, **params)
        assert fitted.log_committor(states) == pytest.approx(logs, abs=0.7)
        assert list(fitted.log_committor([-1, 5])) == [-math.inf, 0]
    queue = splitter(rf.FiniteChain(exact.queue_matrix(12, 0.3), 1), rf.Hitting(9, before=0))
    assert queue.log_committor([3]) == pytest.approx(exact.log_ruin(0.3, 9, 3))


def test_what_was_fitted_can_be_given_again():
    model, event, answer = PROBLEMS["a radius"]
    fitted = pickle.loads(pickle.dumps(splitter(model, event)))
    assert fitted.recurrency_([0, 0]) if callable(fitted.recurrency_) else fitted.recurrency_ < 3
    again = splitter(model, event, levels=fitted.levels_, recurrency=fitted.recurrency_)
    assert_right(again.estimate(), answer)
    assert list(again.levels_) == list(fitted.levels_)


def test_a_common_event_gets_plain_monte_carlo_and_the_reason():
    result = rf.estimate(rf.AR1(0.0), rf.Hitting(0.5, horizon=1), random_state=0)
    assert_right(result, stats.norm.sf(0.5))
    assert result.diagnostics["estimator"] == "MonteCarlo"
    assert "beat plain simulation" in result.diagnostics["reason"]
    assert not result.warnings


def test_the_model_need_not_hold_where_only_wide_pushes_go():
    def step(x, z):
        return 0.99 * x + 0.02**0.5 * z + 0 * math.sqrt(z + 7.5)

    assert_learned(rf.MarkovChain(step, 1.0), HIT_4, HIT_4_ANSWER)


@pytest.mark.parametrize(
    ("tuning", "message"),
    [({"guide": "yes"}, "guide must"), ({"guide": True, "splits": 3}, "splits")],
)
def test_bad_input(tuning, message):
    with pytest.raises(ValueError, match=message):
        rf.MultilevelSplitting(OU, HIT_4, **tuning).fit()


@pytest.mark.parametrize("seed", range(3))
def test_a_pulse_of_three_days_is_not_lost_beside_a_season(seed):
    size, lift = np.ones(365), np.zeros(365)
    size[20:60], lift[200:203] = 2, 4
    mean, variance, tails = 0, 0, []
    for day in np.arange(730) % 365:
        mean, variance = 0.8 * mean + lift[day], 0.64 * variance + size[day] ** 2
        tails.append(stats.norm.sf(18, mean, variance**0.5))
    assert 0.15 < sum(tails[-200:]) / sum(tails[-365:]) < 0.5
    model = rf.MarkovChain(lambda x, z, t: 0.8 * x + lift[t] + size[t] * z, 0.0, period=365)
    result = rf.estimate(model, rf.StationaryTail(18), 0.03, random_state=seed)
    assert_right(result, np.mean(tails[-365:]), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_noise_or_the_sum_of_the_rest(seed):
    model = rf.MarkovChain(lambda x, z: max(z[0] - 5, 50 * (z[1:].sum() - 10)), -1.0, noise_dim=5)
    fitted = splitter(model, rf.Hitting(0, horizon=1), random_state=seed)
    assert_right(fitted.estimate(0.1), 2 * stats.norm.sf(5), 0.1)


@pytest.mark.slow
def test_a_quick_route_beside_a_slow_one():
    memories, levels = np.array([0.1, 0.8, 0.99]), np.array([6.5, 6.5, 6])
    sizes = np.sqrt(1 - memories**2)
    answer = sum(
        exact.hitting(lambda x, rho=rho: rho * x, size, -6, level, 0.0, 300)
        for rho, size, level in zip(memories, sizes, levels, strict=True)
    )
    model = rf.MarkovChain(lambda x, z: memories * x + sizes * z, np.zeros(3), noise_dim=3)
    event = rf.Hitting(1, of=lambda x: np.max(x / levels), horizon=300)
    assert_right(rf.estimate(model, event, 0.1, max_time=300, random_state=0), answer, 0.1)


@pytest.mark.slow
def test_a_curve_and_a_quantile_in_many_coordinates():
    matrix = 0.9 * np.eye(12) + 0.08 * np.eye(12, k=1)
    spread = linalg.solve_discrete_lyapunov(matrix, np.eye(12))[0, 0] ** 0.5
    model = rf.MarkovChain(lambda x, z: matrix @ x + z, np.zeros(12), noise_dim=12)
    tail = rf.CycleSplitting(model, rf.StationaryTail(4 * spread), random_state=0)
    for deviations, result in zip(
        (4, 6), tail.tail_curve([4 * spread, 6 * spread]).estimates, strict=True
    ):
        assert_right(result, stats.norm.sf(deviations))
    level = tail.quantile(stats.norm.sf(5), max_time=300)
    assert level.converged
    assert abs(level - 5 * spread) < 4 * level.std_error < 0.1 * spread


@pytest.mark.slow
def test_survival_in_a_calm_regime_that_is_seldom_entered():
    def step(x, z):
        calm = float(x[1] == 1 or z[1] > 5.5)
        return 0.5 * x[0] + (1 - 0.7 * calm) * z[0], calm

    nodes, weights = np.polynomial.legendre.leggauss(80)
    wild, calm = (
        2 * weights * stats.norm.pdf(2 * nodes, np.append(nodes, 0)[:, None], sd) for sd in (1, 0.3)
    )
    switch, if_wild, if_calm = stats.norm.sf(5.5), np.ones(81), np.ones(81)
    for _ in range(300):
        if_calm = calm @ if_calm[:-1]
        if_wild = (1 - switch) * wild @ if_wild[:-1] + switch * if_calm
    model = rf.MarkovChain(step, (0, 0), noise_dim=2)
    result = rf.estimate(model, rf.Survival(300, inside=(-2, 2)), 0.1, random_state=0)
    assert_right(result, if_wild[-1], 0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
def test_a_slow_model_gets_a_smaller_pilot():
    def step(x, z):
        time.sleep(1e-4)
        return 0.8 * x + z

    fitted = splitter(rf.MarkovChain(step, 0.0), rf.Hitting(7, before=-1), max_fit_time=10)
    with pytest.warns(rf.ConvergenceWarning):
        result = fitted.estimate(n_replicates=2)
    assert "the pilot was made smaller" in " ".join(result.warnings)
    assert fitted.n_pilot_steps_ < 1e5


@pytest.mark.slow
def test_guided_paths_of_ten_thousand_steps_go_on_being_split():
    def step(x, z):
        switch = z[1] > (3.719 if x[1] else 4.265)  # chances of 1e-4 and 1e-5
        return (1 + x[1]) * z[0], 1 - x[1] if switch else x[1]

    stormy = stats.norm.sf(4.265) / stats.norm.sf([4.265, 3.719]).sum()
    answer = (1 - stormy) * stats.norm.sf(3) + stormy * stats.norm.sf(1.5)
    model = rf.MarkovChain(step, (0, 0), noise_dim=2)
    fitted = splitter(model, rf.StationaryTail(3), guide=True, max_fit_time=None)
    assert_right(fitted.estimate(0.1, max_time=300), answer, 0.1)


def test_a_failure_between_a_service_and_a_repair_that_are_both_idle():
    def step(x, u):
        fails = 0.6 + 1e-4 * (4 - x[1])
        if u < 0.6:
            return x[0] + 1 if u < 0.2 else max(x[0] - 1, 0), x[1]
        return x[0], x[1] + 1 if u < fails else max(x[1] - (u < fails + 0.3), 0)

    units = np.diag(1e-4 * np.arange(4, 0, -1), 1) + 0.3 * np.eye(5, k=-1)
    units += np.diag(1 - units.sum(axis=1))
    answer = exact.finite_hitting(units, np.arange(5) == 4, np.zeros(5, bool), 0, 400)
    model = rf.MarkovChain(step, (0, 0), noise="uniform")
    event = rf.Hitting(1, of=lambda x: max(x[0] / 60, x[1] / 4), horizon=400)  # 60 adds under 1e-16
    assert_learned(model, event, answer)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(0, 3), st.integers(1, 4))
def test_the_weights_of_any_push_average_to_one(directions, leaps, hold):
    rng, count = np.random.default_rng([directions, leaps]), 100_000
    model = rf.MarkovChain(lambda x, z: x + z, np.zeros(directions), noise_dim=directions)
    problem = bind_hitting(model, rf.Hitting(1e3, horizon=100))
    centres, widths = rng.normal(0, 2, (2, leaps, directions))
    network = replace(Network.idle(1, directions), leaps=np.hstack([centres, widths.clip(0) / 4]))
    guide, starts = (
        Guide(Features.none(directions), network, np.eye(directions)),
        States.new(np.zeros((count, directions))),
    )
    controls = np.tile([0, math.log(hold), -0.5, 0.5, *rng.normal(0, 0.2, directions)], (count, 1))
    legs = Task(problem, starts, 1, False).legs(guide, starts, controls, Streams((1, 2, 3)))
    weights = np.exp(legs.last.log_ratio)
    for values, mean in ((weights, 1), (weights * (legs.ends.x**2).mean(axis=1), hold)):
        assert abs(values.mean() - mean) < 4 * values.std() / count**0.5 < 0.03 * mean


def test_a_stand_in_for_infinity_is_told_from_a_heavy_tail():
    times, heavy = [1, 2, 4, 1e30, 1e30, 1e30, 1e30], [1, 2, 4, 1e3, 1e9, 1e20, 1e30]
    assert tamed(np.array([times, heavy]))[0].tolist() == [[1, 2, 4, 6, 6, 6, 6], heavy]


def lessons_of_one_step(factor=1.0):
    """Of a standard normal draw that is to reach 0, with each hit counted so many times."""
    problem = bind_hitting(rf.MarkovChain(lambda x, z: z, -1.0), rf.Hitting(0, horizon=1))
    starts = States.new(np.full((4000, 1), -1.0))
    task = Task(problem, starts, 1, False)
    guide = Guide(Features.none(1), Network.idle(1, 1), np.eye(1))
    legs = task.legs(guide, starts, np.tile([0.0, 0, -30, -30, 0], (4000, 1)), Streams((1, 2, 3)))
    legs.last.reward[:] *= factor
    given = np.zeros((4000, 1), np.float32), legs, np.ones(4000), np.zeros(4000)
    return Lessons.of(guide, *given, 40, math.inf, task.log_bound)


def test_a_solve_that_overshoots_teaches_no_chance_above_one():
    assert lessons_of_one_step().log_h.mean() == pytest.approx(math.log(0.5), abs=0.07)
    assert lessons_of_one_step(1e6).log_h.mean() == pytest.approx(0, abs=1e-6)


def test_a_wild_push_is_not_taken_for_a_need_of_jumps():
    lessons, promises = lessons_of_one_step(), np.ones(4000)
    assert not lessons.needs_jumps(np.full((4000, 1), 6.0), promises)
    lessons.legs.jumps[:40] = -4
    assert lessons.needs_jumps(np.ones((4000, 1)), promises)


def test_a_hold_ends_whatever_the_network_asks_for():
    problem = bind_hitting(rf.MarkovChain(lambda x, z: z, 0.0), rf.Hitting(50, horizon=10**6))
    starts, network = States.new(np.zeros((5, 1))), Network.idle(1, 1)
    controls = np.float32([0, 25, -30, -30, 0])
    guide = Guide(Features.none(1), replace(network, offsets=controls), np.eye(1), longest=7)
    task = Task(problem, starts, 1, False)
    legs = task.legs(guide, starts, np.tile(controls, (5, 1)), Streams((1, 2, 3)), holds=3)
    assert legs.last.taken.tolist() == [21] * 5


@pytest.mark.parametrize(("sightings", "held"), [({2}, True), ({2, 3}, False)])
def test_pushes_are_held_again_unless_jumps_are_seen_twice(monkeypatch, sightings, held):
    rounds = itertools.count(1)
    monkeypatch.setattr(Lessons, "needs_jumps", lambda *_: next(rounds) in sightings)
    monkeypatch.setattr(Lessons, "leaps", lambda self, *_: self.legs.jumps[:0])
    monkeypatch.setattr(learner, "_good_enough", lambda done, _: len(done) == 6)
    monkeypatch.setattr(learner, "winner", lambda trials, _: max(trials))
    model, event, _ = REFERENCE["ou_10d"]
    fitted = rf.CycleSplitting(model, event, max_fit_time=None, random_state=0).fit()
    network = fitted._plan.committor.network
    log_hold = network(np.zeros((1, network.inputs), np.float32))[0, LOG_HOLD]
    assert (log_hold > math.log(1.5)) == held
