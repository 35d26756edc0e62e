"""CycleSplitting and the stationary MonteCarlo against exact answers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
from rarefit import _core
import exact
import problems
from problems import OU, assert_right, ou_tail

TAIL_4 = rf.StationaryTail(4.0)
METHODS = [rf.CycleSplitting, rf.MonteCarlo]


def fitted(model=OU, event=TAIL_4, **params):
    return rf.CycleSplitting(model, event, **{"random_state": 0} | params).fit()


@pytest.mark.parametrize("name", ["ou_stationary_6", "well_stationary_2.5", "ou_10d"])
def test_reference_problems(name):
    model, event, answer = problems.REFERENCE[name]
    assert_right(rf.estimate(model, event, random_state=0), answer)


@pytest.mark.parametrize("scheme", ["windows", "effort", "fixed"])
def test_each_scheme_is_unbiased_to_a_percent(scheme):
    assert_right(fitted(scheme=scheme).estimate(0.007), ou_tail(4), 0.007)


@pytest.mark.parametrize(
    "params",
    [
        {"recurrency": 0},
        {"recurrency": -1.5},
        {"recurrency": lambda x: abs(x) < 0.5},
        {"recurrency": 2, "importance": lambda x: x * x},
        {"levels": [0, 2, 3, 4], "splits": [1, 10, 10, 10, 2]},
        {"levels": 2, "burn_in": 1000},
    ],
)
@pytest.mark.filterwarnings("ignore::rarefit.AssumptionWarning")
def test_any_tuning_gives_the_same_answer(params):
    assert_right(fitted(**params).estimate(0.03), ou_tail(4), 0.03)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [-1.0, 0.5, 2.5])
def test_events_that_are_not_rare(method, level):
    result = method(OU, rf.StationaryTail(level), random_state=0).fit().estimate(0.01)
    assert_right(result, ou_tail(level), 0.01)


def test_a_recurrency_set_that_overlaps_the_tail():
    estimator = fitted(event=rf.StationaryTail(2), recurrency=lambda x: x < 0 or x > 2.4)
    assert_right(estimator.estimate(0.02), ou_tail(2), 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_distant_start_is_forgotten(method):
    estimator = method(rf.AR1(0.999, 0.05, x0=1e6), rf.StationaryTail(2), random_state=0).fit()
    assert 2000 < estimator.burn_in_ < 40_000
    assert_right(estimator.estimate(0.02), exact.ar1_tail(0.999, 0.05, 2), 0.02)


def test_the_cycle_length_is_that_of_the_crossings():
    report = fitted(recurrency=0).estimate(0.02).diagnostics
    assert report["cycle_length"] == pytest.approx(2 * math.pi / math.acos(0.99), rel=0.03)
    assert report["gain"] > 10


def test_the_tail_is_strict_on_a_lattice():
    queue = rf.MarkovChain(lambda x, u: x + 1 if u < 0.3 else max(x - 1, 0.0), 0, noise="uniform")
    for level, least in ((20, 21), (19.5, 20)):
        assert_right(fitted(queue, rf.StationaryTail(level)).estimate(0.03), (3 / 7) ** least, 0.03)


@pytest.mark.parametrize("method", METHODS)
def test_a_periodic_chain_is_averaged_over_its_phases(method):
    ring = rf.MarkovChain(lambda x, z: (x + 1) % 8, 0)
    result = method(ring, rf.StationaryTail(5), random_state=0).fit().estimate(0.01)
    assert result.value == pytest.approx(0.25, rel=0.02)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(3, 12), st.sampled_from(["windows", "effort", "fixed"]))
@pytest.mark.filterwarnings("ignore::rarefit.AssumptionWarning")
@pytest.mark.slow
def test_random_finite_chains(seed, size, scheme):
    rng = np.random.default_rng(seed)
    gap = np.subtract.outer(np.arange(size), np.arange(size))
    matrix = (0.1 + rng.random((size, size))) * (np.abs(gap) <= 2) * 2.0**gap
    matrix /= matrix.sum(axis=1, keepdims=True)
    law = np.linalg.matrix_power(matrix, 4096)[0]
    values = np.arange(size) + rng.uniform(-1, 1, size)  # cycles may enter the tail many times
    level = np.sort(values)[-2]
    estimator = fitted(
        rf.FiniteChain(matrix),
        rf.StationaryTail(level, of=lambda i: values[i]),
        importance=np.arange(size) if seed % 2 else "auto",
        scheme=scheme,
        random_state=seed,
    )
    assert_right(estimator.estimate(), law[values > level].sum())


@pytest.mark.slow
def test_independent_draws_hide_no_heavy_hits():
    """Most of the answer comes from cycles that leave the recurrency set straight into the tail."""
    for seed in range(3):
        with pytest.warns(rf.AssumptionWarning, match="long jumps"):
            estimator = fitted(rf.AR1(0.0), rf.StationaryTail(3.8), guide=False, random_state=seed)
        assert_right(estimator.estimate(0.1), exact.ar1_tail(0, 1, 3.8), 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [rf.AR1(1.0), rf.AR1(1.05), problems.WALK])
def test_no_stationary_law_says_so(method, model):
    with pytest.raises(rf.ModelError, match="no stationary law"):
        method(model, TAIL_4, max_fit_time=0.5, random_state=0).fit()


@pytest.mark.parametrize("method", METHODS)
def test_a_coordinate_that_never_settles_is_flagged(method):
    clocked = rf.MarkovChain(lambda x, z: (0.9 * x[0] + z, x[1] + 1), (0, 0))
    with pytest.warns(rf.AssumptionWarning, match="coordinate 1 of the state had not settled"):
        estimator = method(clocked, TAIL_4, random_state=0).fit()
    with pytest.warns(rf.ConvergenceWarning, match="no equilibrium"):
        assert not estimator.estimate().converged


@pytest.mark.slow
def test_a_well_that_the_pilot_missed_is_flagged(monkeypatch):
    monkeypatch.setattr(
        "rarefit.estimators.equilibrium.burn_in._CONFIRM", 0
    )  # so that it does miss it
    wells = rf.SDE(problems.well_drift, 0.26, -1.0, dt=0.1)
    estimator = fitted(wells, rf.StationaryTail(0.0), levels=4, max_fit_time=None)
    with pytest.warns(rf.ConvergenceWarning, match="metastable"):
        assert not estimator.estimate(n_replicates=32).converged


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore::rarefit.AssumptionWarning")
def test_a_regime_that_switches_slowly_is_waited_for(method):
    def step(x, z):
        switch = z[1] > (3.719 if x[1] else 4.265)  # chances of 1e-4 and 1e-5
        return (1 + x[1]) * z[0], 1 - x[1] if switch else x[1]

    stormy = stats.norm.sf(4.265) / stats.norm.sf([4.265, 3.719]).sum()
    answer = (1 - stormy) * stats.norm.sf(3) + stormy * stats.norm.sf(1.5)
    model = rf.MarkovChain(step, (0, 0), noise_dim=2)
    estimator = method(model, rf.StationaryTail(3), n_jobs=2, random_state=0).fit()
    assert_right(estimator.estimate(0.1), answer, 0.1)


def test_a_regime_that_never_switches_is_pointed_out():
    model = rf.MarkovChain(
        lambda x, rng: (x[1] * x[0] + rng.normal(), x[1]), (0, 0.95), noise="rng"
    )
    with pytest.warns(rf.AssumptionWarning, match="Coordinate 1 of the state was never seen to"):
        estimator = fitted(model)
    with pytest.warns(rf.ConvergenceWarning):
        assert not estimator.estimate().converged


def test_a_regime_that_switches_too_rarely_to_be_seen_is_found():
    model = rf.MarkovChain(lambda x, z: (z[0] + 9 * x[1], x[1] or z[1] > 7), (0, 0), noise_dim=2)
    with pytest.warns(rf.AssumptionWarning) as caught:
        fitted(model)
    assert "metastable" in str(caught[0].message)


def test_finite_chains_that_fall_apart():
    coin = np.full((2, 2), 0.5)
    for leak, says in ((1e-13, "metastable"), (0, None)):
        model = rf.FiniteChain(np.kron([[1 - leak, leak], [leak, 1 - leak]], coin))
        estimator = rf.MonteCarlo(model, rf.StationaryTail(0), random_state=0)
        if says:
            with pytest.warns(rf.AssumptionWarning, match=says):
                estimator.fit()
        else:
            assert_right(estimator.fit().estimate(), 0.5)
    fork = rf.FiniteChain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    with pytest.raises(rf.ModelError, match="no single stationary law"):
        fitted(fork, rf.StationaryTail(1))
    for start, answer in ((1, 0), (2, 1)):
        result = fitted(fork.set_params(x0=start), rf.StationaryTail(1)).estimate()
        assert (result.value, result.std_error) == (answer, 0)


def test_a_given_burn_in_is_checked():
    with pytest.warns(rf.AssumptionWarning, match="burn_in=10 is too short"):
        estimator = fitted(burn_in=10)
    with pytest.warns(rf.ConvergenceWarning, match="no equilibrium"):
        estimator.estimate()
    with pytest.raises(rf.ModelError, match="no stationary law"):
        fitted(rf.AR1(1.0), burn_in=100, max_fit_time=0.5)


def test_an_indicator_as_the_observable():
    event = rf.StationaryTail(0.5, of=lambda x: x > 4)
    estimator = rf.MonteCarlo(rf.AR1(0.5), event, random_state=0)
    assert_right(estimator.fit().estimate(), exact.ar1_tail(0.5, 1, 4))


def test_a_recurrency_set_that_breaks_the_assumptions_is_named():
    def step(x, z):  # the slow second coordinate decides whether a cycle can succeed
        return 0.5 * x[0] + 0.5 * x[1] + 0.5 * z[0], 0.995 * x[1] + 0.1 * z[1]

    model = rf.MarkovChain(step, (0, 0), noise_dim=2)
    with pytest.warns(rf.AssumptionWarning) as caught:
        fitted(model, rf.StationaryTail(5.5), recurrency=lambda x: x[0] < x[1], scheme="effort")
    assert any("where it leaves the recurrency set" in str(w.message) for w in caught)
    with pytest.warns(rf.AssumptionWarning, match="recurrency set is too small or too large"):
        fitted(recurrency=3.6)
    with pytest.raises(rf.ModelError, match="recurrency set"):
        fitted(recurrency=-50, max_fit_time=0.5)


def test_thinning_the_origins_of_cycles_keeps_their_promise():
    """The long runs are cut down to a few origins, or to many. A loss of half an origin shows."""
    estimator = fitted(rf.AR1(0.5), rf.StationaryTail(6.0))
    scheme, promises = estimator._plan.scheme, []
    for origins in 2, 100:
        paths = np.append(origins, np.full(len(scheme.levels), 2.0))
        kernel = replace(scheme, paths=paths).kernel(estimator._bind())
        bundles = [kernel.run((1, 2, origins), i, 1, _core.Token()) for i in range(192)]
        promises.append(np.exp(np.concatenate([logs[:, 2] for logs, _ in bundles])))
    assert stats.ttest_ind(*promises).pvalue > 1e-3
