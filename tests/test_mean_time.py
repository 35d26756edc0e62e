"""The mean time to reach a level."""

import math

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
import exact
from problems import WALK, well_drift


def assert_time(time, answer, rtol=0.05):
    assert time.converged
    assert time.std_error <= 1.01 * rtol * time
    assert abs(time - answer) <= 4 * time.std_error
    low, high = time.confidence_interval()
    assert low < time < high


@pytest.mark.parametrize(
    ("sigma", "x0"), [(0.5, -1.0), (0.22, -1.0), (0.12, -1.0), (0.15, -1.5), (0.15, 0.15)]
)
def test_from_one_well_to_the_other(sigma, x0):
    """From the last start, most paths go straight there, and the others make all the mean."""
    dt = 0.1
    time = rf.mean_hitting_time(rf.SDE(well_drift, sigma, x0, dt=dt), 0.9, random_state=0)
    steps = exact.mean_steps(lambda x: x + dt * well_drift(x), sigma * dt**0.5, -2.2, 0.9, x0)
    assert_time(time, dt * steps)
    assert "the mean time until x[0] reaches 0.9" in repr(time)


def test_a_set_in_two_coordinates_and_a_fall():
    model = rf.MarkovChain(lambda x, z: (0.5 * x[0] + z[0], 0.9 * x[1] + z[1]), (0, 0), noise_dim=2)
    answer = exact.mean_steps(lambda x: 0.9 * x, 1, -18, 15, 0.0)
    assert_time(rf.mean_hitting_time(model, lambda x: x[1] > 15, random_state=0), answer)
    fall = rf.mean_hitting_time(model, -15, of=lambda x: x[1], side="below", random_state=0)
    assert_time(fall, answer)


def test_a_short_time_is_not_off_by_a_step():
    time = rf.mean_hitting_time(rf.AR1(0.0), 0.5, rtol=0.002, random_state=0)
    assert_time(time, 1 / stats.norm.sf(0.5), 0.002)


def test_wear_that_never_settles():
    wear = rf.MarkovChain(lambda x, u: x + (u < 0.01), 0, noise="uniform")
    assert_time(rf.mean_hitting_time(wear, 50, rtol=0.005, random_state=0), 5000, 0.005)


def test_a_hazard_that_grows_with_age():
    model = rf.MarkovChain(lambda x, u, t: u < t / 1e4, 0, noise="uniform", timed=True)
    answer = 1 + np.cumprod(1 - np.arange(10**4) / 1e4).sum()
    assert_time(rf.mean_hitting_time(model, 1, rtol=0.005, random_state=0), answer, 0.005)


def test_a_queue_as_a_matrix_and_as_a_step():
    matrix = exact.queue_matrix(22, 0.3)
    answer = np.linalg.solve(np.eye(20) - matrix[:20, :20], np.ones(20))[3]
    solved = rf.mean_hitting_time(rf.FiniteChain(matrix, 3), 20)
    assert (solved, solved.std_error) == (pytest.approx(answer, rel=1e-7), 0)
    queue = rf.MarkovChain(lambda x, u: x + 1 if u < 0.3 else max(x - 1, 0), 3, noise="uniform")
    assert_time(rf.mean_hitting_time(queue, 20, random_state=0), answer)


def test_times_of_zero_and_infinity():
    assert rf.mean_hitting_time(WALK, 1) == 0
    assert rf.mean_hitting_time(rf.FiniteChain(np.eye(2)), {0}) == 0
    forks = rf.FiniteChain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    assert rf.mean_hitting_time(forks, {2}) == math.inf


def test_a_rare_trap_on_a_short_way_is_flagged():
    def step(x, u):  # state -1 is entered once in 1e9 steps, and left once in 1e13
        if x < 0:
            return 0.0 if u < 1e-13 else x
        return -1.0 if u < 1e-9 else x + (u > 0.5)

    with pytest.warns((rf.ConvergenceWarning, rf.AssumptionWarning), match="may be much longer"):
        time = rf.mean_hitting_time(rf.MarkovChain(step, 0, noise="uniform"), 5, random_state=0)
    assert not time.converged


@pytest.mark.parametrize("deviations", [pytest.param(4.4, marks=pytest.mark.slow), 5.2])
def test_a_path_that_is_lost_in_the_pilot_or_in_the_run_is_flagged(deviations):
    def step(x, rng):  # the explorer cannot lead these draws
        return -1.5 if x < -1 or rng.normal() > deviations else x + 0.1 * rng.random()

    model = rf.MarkovChain(step, 0.0, noise="rng")
    with pytest.warns((rf.ConvergenceWarning, rf.AssumptionWarning), match="may be much longer"):
        time = rf.mean_hitting_time(model, 0.5, rtol=1e-5, random_state=0)
    assert not time.converged
