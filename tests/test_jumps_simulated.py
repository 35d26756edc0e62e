"""Paths of a jump process: plain, and with rates twisted by a table of h or by a learned one."""

import math
import pickle

import joblib
import matplotlib
import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.base import clone

import rarefit as rf
import exact
from problems import assert_right
from processes import (
    DATABASE,
    FUTILE,
    FUTILE_START,
    THREE_OF_FIVE,
    cascade,
    queue,
    queue_moves,
    queues_in_series,
    repairable,
)

matplotlib.use("Agg")
slow = pytest.mark.slow
METHODS = {rf.Hitting: rf.MultilevelSplitting, rf.StationaryTail: rf.CycleSplitting}
PAIR = [(2, 2, 1e-6), (4, 4, 1e-3)]  # two routes, of which the shorter is the likelier
PART = rf.JumpProcess.from_generator([[-1e-3, 1e-3], [0.5, -0.5]])


def fitted(model, event, **tuning):
    method = METHODS.get(type(event), rf.RegenerativeLD)
    return method(model, event, **tuning, max_fit_time=None, random_state=0).fit()


def failure(groups, time=None):
    model, down = repairable(groups)
    if time is None:
        return model, rf.StationaryTail(down), exact.unavailability(groups)
    return model, rf.Hitting(down, within=time), exact.unreliability(groups, time)


def reaches(level, time):
    return exact.hit_within(queue_moves, 0, lambda n: n >= level, time)


CASES = {
    "before": lambda: (queue(), rf.Hitting(40, before=0), 1 / (2**40 - 1)),
    "within": lambda: (queue(), rf.Hitting(20, within=10), reaches(20, 10)),
    "tail": lambda: (queue(), rf.StationaryTail(29), 0.5**30),
    "survival": lambda: (
        queue(x0=1),
        rf.Survival(150, inside=(0, np.inf)),
        exact.mean_at(queue_moves, 1, lambda n: n == 0, bool, 150),
    ),
    "two routes": lambda: failure(PAIR, 1000),
    "two routes, tail": lambda: failure(PAIR),
    "a long time": lambda: failure([(5, 4, 0.02)], 5000),
}


@pytest.fixture
def no_tables(monkeypatch):
    monkeypatch.setattr("rarefit.estimators.jumps.learned.by_table", lambda *given: None)


@pytest.mark.parametrize("name", CASES)
def test_by_a_table(name):
    model, event, answer = CASES[name]()
    result = fitted(model, event).estimate(0.02)
    assert_right(result, answer, 0.02)
    assert result.n_steps > 0


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[slow] * (n != "two routes")) for n in CASES]
)
@pytest.mark.usefixtures("no_tables")
def test_by_learning(name):
    model, event, answer = CASES[name]()
    assert_right(fitted(model, event).estimate(0.03), answer, 0.03)


@pytest.mark.parametrize("time", [None, 100])
def test_the_error_stays_bounded_as_failures_grow_rarer(time):
    for scale in (1e-1, 1e-3, 1e-6):
        model, event, answer = failure([(n, k, scale * rate) for n, k, rate in PAIR], time)
        result = fitted(model, event).estimate(n_replicates=32)
        assert_right(result, answer)
        assert result.rel_error**2 * result.n_steps < 1


MANY = [(8, 5, 0.02 * (1 + k / 10)) for k in range(14)]
LARGE = {
    "futile cycle": lambda: (
        rf.JumpProcess.from_reactions(FUTILE, FUTILE_START),
        rf.Hitting(25, of="S5", side="below", within=100),
        1.738153e-7,
    ),
    "database": lambda: failure(DATABASE),
    "many routes": lambda: failure(MANY),
    "many routes, soon": lambda: failure(MANY, 6),
    "a hidden single point": lambda: failure([(12, 10, 0.03)] * 8 + [(1, 1, 2e-11)], 2000),
    "five queues": lambda: (
        queues_in_series([0.5, 0.7, 0.4, 0.6, 0.3]),
        rf.StationaryTail(19, of=lambda x: x[4]),
        0.3**20,
    ),
    "any of three species": lambda: (
        cascade(),
        rf.StationaryTail(lambda x: x["A"] > 100 or x["B"] > 62 or x["C"] > 170),
        stats.poisson.sf([100, 62, 170], [50, 25, 100]).sum(),
    ),
    "downtime": lambda: (
        PART,
        rf.SumTail(8760, above=120),
        exact.downtime_tail(1e-3, 0.5, 8760, 120),
    ),
    "both ends of an integral": lambda: (
        rf.JumpProcess.from_generator([[-1, 1], [1, -1]]),
        rf.SumTail(100, above=78, below=22),
        exact.downtime_tail(1, 1, 100, 78) + 1 - exact.downtime_tail(1, 1, 100, 22),
    ),
    "ends that lie far apart": lambda: (  # ten lifetimes add up
        rf.JumpProcess.from_reactions({"A -> 0": 1}, {"A": 10}),
        rf.SumTail(200, below=1, above=38),
        stats.gamma(10).cdf(1) + stats.gamma(10).sf(38),
    ),
    "an integral until absorption": lambda: (
        rf.JumpProcess.from_reactions({"A -> 0": 1}, {"A": 10}),
        rf.SumTail(1e11, above=30),
        stats.gamma(10).sf(30),
    ),
    "a horizon": lambda: (
        rf.JumpProcess(lambda n: (1.0, 3.0), [1, -1], 0),
        rf.Hitting(20, horizon=22),
        0.25**20 + 20 * 0.25**21 * 0.75,
    ),
}


@slow
@pytest.mark.parametrize("name", LARGE)
def test_larger_models(name):
    model, event, answer = LARGE[name]()
    assert_right(fitted(model, event).estimate(0.05, max_time=None), answer)


@slow
@pytest.mark.filterwarnings("ignore:The learned committor is far too low")
def test_learning_recovers_from_a_poor_first_guide():
    """With forty routes the first paths wander. The result may still be flagged."""
    model, event, answer = failure(DATABASE[:1] * 24 + DATABASE[-1:] * 16, 840)
    result = fitted(model, event).estimate(n_replicates=64, max_time=None)
    assert result.rel_error < 0.05
    assert result.value == pytest.approx(answer, rel=4 * result.rel_error, abs=0)


@slow
def test_the_databases_mean_time_to_failure():
    """Its groups are independent, and soon forget their start, so their rates of failure add up."""
    rate = sum(1 / exact.climb_time(exact.group(n, fail), need) for n, need, fail in DATABASE)
    time = rf.mean_hitting_time(*repairable(DATABASE), rtol=0.01, max_fit_time=None, random_state=0)
    assert time.converged
    assert 0 < time.std_error < 0.01 * time
    assert abs(time - 1 / rate) < 4 * time.std_error


@slow
@pytest.mark.parametrize("level", [55, 95])
def test_mean_times_of_a_network_too_large_to_list(level):
    """The first species is a process by itself."""
    answer = exact.climb_time(lambda n: [(50, n + 1), (n, n - 1)], level)
    time = rf.mean_hitting_time(cascade(), level, of="A", max_fit_time=None, random_state=0)
    assert time.converged
    assert abs(time - answer) < 4 * time.std_error < 0.21 * answer


def test_a_well_that_a_list_shows_is_flagged():
    """From 40 jobs on the queue all but surely grows for ever."""
    unstable = rf.JumpProcess(lambda n: (0.3 if n < 40 else 2.0, 1.0 * (n > 0)), [1, -1], 0)
    with pytest.warns(rf.AssumptionWarning, match="metastable, or has no stationary law"):
        plain = rf.MonteCarlo(unstable, rf.StationaryTail(3), random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning):
        assert not plain.estimate(n_replicates=32).converged


def test_a_slow_part_that_paths_never_enter_is_served_or_flagged():
    reactions = {"G -> D": 1, "G -> B": 1e-12, "B -> D": 0.85}
    model = rf.JumpProcess.from_reactions(reactions, {"D": 0, "G": 1, "B": 0})
    settled = rf.QuasiStationary(model, inside=(-1, 1), random_state=0).fit()
    assert_right(settled.estimate(), math.exp(-0.85))
    assert (settled.sample(100) == [0, 0, 1]).all()

    unlisted = reactions | {"0 -> Q": 1, "Q -> 0": 1}
    model = rf.JumpProcess.from_reactions(unlisted, {"D": 0, "G": 1, "B": 0, "Q": 1})
    # With a time limit, a busy machine can stop the fit before the law settles.
    sampler = rf.QuasiStationary(model, inside=(-1, 1), max_fit_time=None, random_state=0)
    with pytest.warns(rf.ConvergenceWarning, match="seldom entered"):
        result = sampler.fit().estimate(max_time=5)
    assert not result.converged


@pytest.mark.parametrize("arrivals", [0, 0.2])
def test_a_quasi_stationary_law_that_is_approached_slowly(arrivals):
    model = rf.JumpProcess(lambda n: (arrivals * (n < 10), 1.0), [1, -1], 3)
    rates = np.diag([arrivals] * 9, 1) + np.eye(10, k=-1) - np.diag([1 + arrivals] * 9 + [1])
    settled = rf.QuasiStationary(model, inside=(0, np.inf), random_state=0).fit()
    assert_right(settled.estimate(0.02), math.exp(linalg.eigvals(rates).real.max()))


def test_plain_paths():
    three, down = repairable([(5, 1, 1e-4)])
    for model, event, answer in (
        (queue(), rf.Hitting(4, within=5), reaches(4, 5)),
        (queue(), rf.Hitting(4, before=0), 1 / 15),
        (three, rf.StationaryTail(down), exact.unavailability([(5, 1, 1e-4)])),
        (PART, rf.Survival(300, inside={0}), math.exp(-0.3)),
        (PART, rf.SumTail(1000, above=4), exact.downtime_tail(1e-3, 0.5, 1000, 4)),
    ):
        plain = rf.MonteCarlo(model, event, random_state=0)
        assert_right(plain.fit().estimate(0.01), answer, 0.01)


def test_the_users_levels_importance_and_no_guide():
    event, answer = rf.Hitting(12, before=0), 1 / (2**12 - 1)
    splitter = fitted(queue(), event, guide=False, levels=[3, 6, 9])
    assert_right(splitter.estimate(), answer)
    assert not splitter.guide_
    assert list(splitter.levels_) == [3, 6, 9]
    assert_right(fitted(queue(), event, importance=lambda n: n * n, levels=2).estimate(), answer)


def test_curves_and_quantiles():
    splitter = rf.MultilevelSplitting(queue(), rf.Hitting(8, within=10), random_state=0)
    for level, result in zip((3, 14), splitter.tail_curve([3, 14]).estimates, strict=True):
        assert_right(result, reaches(level, 10))
    assert rf.CycleSplitting(queue(), rf.StationaryTail(5), random_state=0).quantile(7e-4) == 10


@slow
def test_the_quantile_of_a_survival_is_a_time():
    time = rf.RegenerativeLD(PART, rf.Survival(5e3, inside={0}), random_state=0).quantile(1e-6)
    assert time.converged
    assert time == pytest.approx(1e3 * math.log(1e6), rel=1e-3)


def test_sampled_paths_have_their_times():
    """Five arrivals by the time 1 are uniform, as a sixth is all but impossible."""
    arrivals = rf.JumpProcess.from_reactions({"0 -> N": 1e-3}, {"N": 0})
    splitter = fitted(arrivals, rf.Hitting(5, within=1))
    sample = splitter.sample(1500)
    assert all(path.ravel().tolist() == [0, 1, 2, 3, 4, 5] for path in sample.paths)
    assert np.exp(sample.log_weights) @ sample.times == pytest.approx(np.arange(6) / 6, abs=0.025)
    assert splitter.log_committor([[3]], time=0.5)[0] == pytest.approx(math.log(1e-6 / 8), abs=0.01)
    for ax in rf.plot.paths(sample), rf.plot.committor(splitter):
        assert ax.get_xlabel() == "time"
        assert 0.7 < max(line.get_xdata().max() for line in ax.lines) < 1
    matplotlib.pyplot.close("all")


def test_a_path_into_a_tail_ends_as_it_enters():
    assert {path[-1] for path in fitted(queue(), rf.StationaryTail(10)).sample(200).paths} == {11}


def test_outages_are_counted_one_by_one():
    time = fitted(PART, rf.StationaryTail(0)).mean_time_between_excursions()
    assert time == pytest.approx(1002, rel=2e-3)


def test_the_time_between_excursions():
    model, down = repairable(THREE_OF_FIVE)
    time = fitted(model, rf.StationaryTail(down)).mean_time_between_excursions()
    assert abs(time - exact.climb_time(exact.group(5, 1e-4), 3)) < 4 * time.std_error + 1e-3 * time


@pytest.mark.parametrize(("load", "level", "usual"), [(0.5, 24, 2), (0.8, 44, 7)])
def test_a_queues_excursions_are_counted_once(load, level, usual):
    """One begins with a job beyond the usual lengths, which is a gambler's ruin from there."""
    finite = rf.JumpProcess(lambda n: (load * (n < 90), 1.0 * (n > 0)), [1, -1], 0)
    time = fitted(finite, rf.StationaryTail(level)).mean_time_between_excursions(0.02)
    rate = (1 - load) * load ** (usual + 1) * (1 / load - 1) / (load ** (usual - level - 1) - 1)
    assert time.converged
    assert abs(time - 1 / rate) < 4 * time.std_error


def test_excursions_that_outlast_a_cycle_are_refused():
    heavy = rf.JumpProcess(lambda n: (0.98 * (n < 900), 1.0 * (n > 0)), [1, -1], 0)
    with pytest.raises(ValueError, match="told apart"):
        fitted(heavy, rf.StationaryTail(400)).mean_time_between_excursions()


def test_the_quasi_stationary_law_and_its_rate():
    sis = rf.JumpProcess.from_reactions({"S + I -> 2 I": 0.15, "I -> S": 1}, {"S": 5, "I": 5})
    states, rates = exact.generator(lambda n: [(0.15 * n * (10 - n), n + 1), (n, n - 1)], 5)
    alive = np.flatnonzero(states)
    values, vectors = linalg.eig(rates.toarray()[np.ix_(alive, alive)].T)
    law, rate = np.abs(vectors[:, values.real.argmax()]), -values.real.max()
    settled = rf.QuasiStationary(sis, inside=lambda x: x.I > 0, random_state=0).fit()
    result = settled.estimate(0.02)
    assert_right(result, math.exp(-rate))
    assert result.diagnostics["exit_rate"] == pytest.approx(rate, rel=0.08)
    mean = law @ np.array(states)[alive] / law.sum()
    assert settled.sample(4000).mean(axis=0) == pytest.approx([10 - mean, mean], abs=0.2)


@pytest.mark.parametrize("method", [rf.MonteCarlo, rf.MultilevelSplitting])
def test_threads_processes_and_checkpoints_give_the_same_bits(method, tmp_path):
    def estimator(**running):
        cell = rf.JumpProcess.from_reactions({"A -> B": 0.5, "B -> A": 1}, {"A": 20, "B": 0})
        return clone(
            method(cell, rf.Hitting(13, of="B", within=2), random_state=0, **running)
        ).fit()

    alone = pickle.loads(pickle.dumps(estimator())).estimate(n_replicates=64)
    assert estimator(n_jobs=2).estimate(n_replicates=64).log_value == alone.log_value
    estimator().estimate(n_replicates=32, checkpoint=(file := tmp_path / "run.json"))
    assert estimator().estimate(n_replicates=64, checkpoint=file).log_value == alone.log_value
    assert rf.Estimate.from_json(alone.to_json()).log_value == alone.log_value
    other = estimator().set_params(model__x0=[19, 1])
    with pytest.raises(rf.CheckpointError):
        other.estimate(checkpoint=file)


@slow
def test_dask_gives_the_same_bits():
    from dask.distributed import Client

    splitter = fitted(*failure(PAIR)[:2])
    alone = splitter.estimate(n_replicates=64)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**options, processes=False), joblib.parallel_config(backend="dask"):
        assert splitter.set_params(n_jobs=2).estimate(n_replicates=64).log_value == alone.log_value
