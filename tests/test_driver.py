"""Stopping, threads, time limits, Ctrl-C, progress and memory."""

import _thread
import math
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import rarefit as rf
from rarefit.engine.stopping import rule
import problems
from problems import HIT_4, HIT_4_ANSWER, OU, assert_right

TAIL = rf.StationaryTail(3.0)
PAIRS = [
    (rf.MultilevelSplitting, HIT_4),
    (rf.CycleSplitting, TAIL),
    (rf.MonteCarlo, rf.Hitting(3, before=0)),
    (rf.MonteCarlo, TAIL),
]


def splitter(**params):
    return rf.MultilevelSplitting(OU, HIT_4, **{"random_state": 0} | params).fit()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "event"), PAIRS)
@pytest.mark.parametrize("target", [{"rtol": 0.015}, {"n_replicates": 101}])
def test_one_seed_gives_the_same_bits_on_any_threads(method, event, target):
    one, two, five = (
        method(OU, event, n_jobs=n, random_state=7).fit().estimate(**target) for n in (1, 2, 5)
    )
    assert one.to_json() == two.to_json() == five.to_json()
    assert one.n_replicates == target.get("n_replicates", one.n_replicates)
    assert one != method(OU, event, random_state=8).fit().estimate(**target)


@pytest.mark.parametrize(
    "model",
    [
        rf.MarkovChain(lambda x, rng: 0.9 * x + rng.normal(), 1, noise="rng"),
        rf.MarkovChain(rf.vectorized(lambda x, rng: rng.normal(0.9 * x)), 1, noise="rng"),
    ],
)
@pytest.mark.slow
def test_so_do_simulators_that_draw_their_own_numbers(model):
    event = rf.Hitting(7, before=0)
    one, two = (rf.estimate(model, event, n_jobs=n, random_state=0) for n in (1, 2))
    assert one == two


def test_a_run_that_is_cheap_beside_its_pilot_goes_on_to_firm_up_its_error():
    estimator = rf.CycleSplitting(OU, rf.StationaryTail(6.0), random_state=0).fit()
    assert estimator.estimate(0.2, n_replicates=32).converged
    for pilot_steps, replicates in (10**12, 128), (0, 32):
        estimator.n_pilot_steps_ = pilot_steps
        assert estimator.estimate(0.2).n_replicates == replicates


def test_a_time_limit_after_the_target_is_met_raises_no_alarm(monkeypatch):
    monkeypatch.setattr(rule, "_AMPLE_REPLICATES", math.inf)
    estimator = splitter()
    estimator.n_pilot_steps_ = 10**18
    result = estimator.estimate(0.2, max_time=1)
    assert result.converged
    assert_right(result, HIT_4_ANSWER)


def test_a_model_that_runs_in_python_stops_as_soon_as_it_may():
    model = rf.MarkovChain(rf.vectorized(lambda x, z: 0.5 * x + z), 0)
    estimator = rf.MultilevelSplitting(model, rf.Hitting(5, horizon=10), random_state=0).fit()
    estimator.n_pilot_steps_ = 10**12
    assert estimator.estimate(0.2).n_replicates < 128


def test_stopping_on_rtol_is_a_run_of_that_many_replicates():
    estimator = splitter(guide=False)
    result = estimator.estimate(0.01)
    assert 0.009 < result.rel_error <= 0.01
    assert estimator.estimate(0.01, n_replicates=result.n_replicates) == result


def test_a_result_records_the_seed_that_repeats_it():
    first, second = (rf.estimate(OU, HIT_4) for _ in range(2))
    assert first != second
    estimator = splitter(random_state=None)
    result = estimator.estimate()
    assert estimator.set_params(random_state=result.diagnostics["seed"]).estimate() == result


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.RandomState, np.random.SeedSequence, np.int64]
)
def test_every_kind_of_random_state(make):
    first, second = (rf.estimate(OU, HIT_4, random_state=make(3)) for _ in range(2))
    assert first == second


@pytest.mark.slow
def test_intervals_cover_as_often_as_they_claim():
    estimator = rf.MultilevelSplitting(problems.WALK, rf.Hitting(10, before=0))
    answer = math.exp(problems.exact.log_ruin(0.3, 10))
    estimator.set_params(random_state=0).fit()
    results = [estimator.set_params(random_state=seed).estimate() for seed in range(400)]
    for level, slack in ((0.95, 0.044), (0.5, 0.1)):
        intervals = (result.confidence_interval(level) for result in results)
        assert abs(np.mean([low < answer < high for low, high in intervals]) - level) < slack


def test_plain_monte_carlo_is_right_or_says_that_it_saw_nothing():
    assert_right(rf.MonteCarlo(OU, HIT_4, random_state=0).fit().estimate(), HIT_4_ANSWER)
    hopeless = rf.MonteCarlo(OU, rf.Hitting(8, before=0), random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning, match="not zero.*use MultilevelSplitting"):
        result = hopeless.estimate(n_replicates=4)
    assert (result.converged, result.rel_error) == (False, math.inf)


def test_a_fixed_budget_converges_only_if_it_meets_rtol():
    estimator = splitter()
    assert estimator.estimate(n_replicates=64).converged
    missed = estimator.estimate(1e-4, n_replicates=64)
    assert not missed.converged
    assert "above rtol" in missed.warnings[0]
    with pytest.warns(rf.ConvergenceWarning, match="Too few replicates"):
        assert estimator.estimate(n_replicates=1).rel_error == math.inf


def test_the_time_limit_returns_the_result_so_far_and_the_time_needed():
    with pytest.warns(rf.ConvergenceWarning, match=r"rtol=3e-07, which would need about .* days"):
        result = splitter().estimate(3e-7, max_time=1)
    assert not result.converged
    assert abs(result.value - HIT_4_ANSWER) < 5 * result.std_error < 0.2 * HIT_4_ANSWER


@pytest.fixture
def interruptible():
    """A shell's background jobs ignore SIGINT, and Python then never raises KeyboardInterrupt."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_keeps_the_result_so_far_and_stops_the_threads(n_jobs):
    estimator, threads = splitter(n_jobs=n_jobs), set(threading.enumerate())
    timer = threading.Timer(1, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        estimator.estimate(1e-9)
    result = estimator.result_
    assert caught.value.result is result
    assert not result.converged
    assert "Ctrl-C" in result.warnings[0]
    assert abs(result.value - HIT_4_ANSWER) < 5 * result.std_error
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
def test_a_step_that_hangs_cannot_hold_up_the_caller():
    release = threading.Event()

    def step(x, z):
        if x > 1.5:
            release.wait()
        return problems.ou_step(x, z)

    with pytest.raises(rf.ModelError, match="max_fit_time"):
        rf.MultilevelSplitting(rf.MarkovChain(step, 1), HIT_4, max_fit_time=0.2).fit()
    release.set()
    time.sleep(0.1)


def test_a_late_failure_loses_no_finished_work():
    def step(x, z):
        return math.nan if z > 5.3 else 0.99 * x + 0.02**0.5 * z

    results = []
    for n_jobs in (1, 2):
        estimator = rf.MonteCarlo(rf.MarkovChain(step, 1), HIT_4, n_jobs=n_jobs, random_state=0)
        with pytest.raises(rf.ModelError, match=r"NaN at x = .*, z = [56]\."):
            estimator.fit().estimate(1e-9)
        results.append(estimator.result_)
    assert results[0] == results[1]
    assert "ModelError" in results[0].warnings[0]


def test_the_progress_bar(capsys):
    splitter().estimate()
    assert capsys.readouterr() == ("", "")
    splitter(verbose=True).estimate()
    assert "MultilevelSplitting.estimate 100%" in capsys.readouterr().err


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps():
    program = """
import rarefit as rf
from memory import peak_mib
walk = rf.FiniteChain([[.5, .5, 0, 0], [.9, 0, .1, 0], [0, .9, 0, .1], [0, 0, .9, .1]])
estimator = rf.CycleSplitting(walk, rf.StationaryTail(2), random_state=0).fit()
for n in (300, 10_000):
    estimator.estimate(n_replicates=n)
    print(peak_mib())
"""
    environment = os.environ | {"PYTHONPATH": os.path.dirname(__file__)}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment)
    short, long = map(float, output.split())
    assert long < 1.01 * short


def test_a_warning_points_at_the_users_line():
    model, event = rf.SDE(lambda x: -x, 1.0, 0.0, dt=0.1), rf.Hitting(1.0, horizon=10.0)
    with pytest.warns(rf.AssumptionWarning) as caught:
        rf.estimate(model, event, random_state=0)
    assert caught[0].filename == __file__
