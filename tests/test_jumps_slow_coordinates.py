"""Jump processes with a coordinate that changes far more slowly than the rest settle."""

import pickle
import re
import warnings

import numpy as np
import pytest
from scipy import linalg

import rarefit as rf
import exact
from problems import assert_right
from processes import ageing, repair_rates

pytestmark = pytest.mark.slow
FAIL, YEAR = 0.04 + 0.002 * np.arange(8), 8760
GROUPS = [(8, 8, rate) for rate in FAIL]


def unreliability(slow, worn=0.0, mend=0.0):
    """The first group and the age are a process by themselves."""

    def moves(state):
        n, age = state
        fail = (8 - n) * (FAIL[0] + worn * (age == 2))
        changes = (fail, 1, 0), (n, -1, 0), (slow, 0, 1), (mend * age, 0, -1)
        return [(rate, (n + more, age + older)) for rate, more, older in changes]

    first = exact.hit_within(moves, (0, 0), lambda x: x[0] == 8 or x[1] == 3, YEAR)
    return exact.in_series([first, exact.unreliability(GROUPS[1:], YEAR)])


def fitted(method, model, event):
    return method(model, event, max_fit_time=None, random_state=0).fit()


@pytest.mark.parametrize(
    "rates",
    [
        pytest.param({"slow": 5e-6}, id="wears out"),
        pytest.param({"slow": 1e-6, "worn": 0.3}, id="weakens a group"),
        pytest.param({"slow": 3e-5, "mend": 1e-3}, id="is mended slowly"),
        pytest.param({"slow": 1e-9}, id="does not matter"),
    ],
)
def test_a_time_limit(rates):
    model, down = ageing(FAIL, **rates)
    splitter = fitted(rf.MultilevelSplitting, model, rf.Hitting(down, within=YEAR))
    assert_right(splitter.estimate(0.03, max_time=None), unreliability(**rates))


def test_sampled_paths_fail_how_and_when_they_should():
    model, _ = ageing(FAIL, 5e-6)
    event = rf.Hitting(any_limit, within=YEAR)
    splitter = pickle.loads(pickle.dumps(fitted(rf.MultilevelSplitting, model, event)))
    sample = splitter.sample(400)
    aged = np.mean([path[-1, -1] == 3 for path in sample.paths])
    share = 1 - exact.unreliability(GROUPS, YEAR) / unreliability(5e-6)
    assert 0.2 < share < 0.8
    assert aged == pytest.approx(share, abs=0.1)
    ends = np.array([times[-1] for times in sample.times]) / YEAR
    assert ends.mean() == pytest.approx(0.5 + share / 4, abs=0.06)  # the last of three, or any time


def any_limit(x):
    return (x[:-1] >= 8).any() or x[-1] >= 3


def test_too_many_regimes_are_flagged():
    def rates(x, parts, fail, repair):
        return repair_rates(x, parts, fail) * repair

    parts, fail = np.array([8.0] * 2 + [3.0] * 14), np.append(FAIL[:2], [4e-6] * 14)
    repair, jumps = 1.0 * (np.arange(32) < 18), np.vstack([np.eye(16), -np.eye(16)])
    model = rf.JumpProcess(rates, jumps, np.zeros(16), args=(parts, fail, repair))
    event = rf.Hitting(lambda x: (x >= parts).any(), within=YEAR)
    with warnings.catch_warnings(action="ignore"):
        result = fitted(rf.MultilevelSplitting, model, event).estimate(n_replicates=32)
    assert not result.converged
    assert "too many values" in " ".join(result.warnings)


def beside_groups(rates, jumps, start, failed):
    """The model, the event and the answer, for a part in two coordinates in series with GROUPS."""

    def all_rates(x, fail):
        own = np.array(rates(x[8], x[9]))
        return np.concatenate(((8 - x[:8]) * fail, x[:8], own))

    def moves(x):
        return [(r, (x[0] + a, x[1] + b)) for r, (a, b) in zip(rates(*x), jumps, strict=True)]

    changes = linalg.block_diag(np.vstack([np.eye(8), -np.eye(8)]), jumps)
    model = rf.JumpProcess(all_rates, changes, [0] * 8 + list(start), args=(FAIL,))
    event = rf.Hitting(lambda x: (x[:8] >= 8).any() | failed(x[8], x[9]), within=YEAR)
    own = exact.hit_within(moves, start, lambda x: failed(*x), YEAR)
    return model, event, exact.in_series([own, exact.unreliability(GROUPS, YEAR)])


COUNT_AND_SWITCH = [(1, 0), (-1, 0), (0, 1)], (0, 0)
PARTS = {
    "only a sum is slow": (
        lambda a, b: (1.0 * a, 1.0 * b, 4e-6 * a),
        [(-1, 1), (1, -1), (-1, 0)],
        (3, 0),
        lambda a, b: a + b <= 0,
    ),
    "a count is slow once repair stops": (
        lambda a, b: ((3 - a) * 1e-5, 1.0 * a * (1 - b), 4e-6 * (1 - b)),
        *COUNT_AND_SWITCH,
        lambda a, b: a >= 3,
    ),
    "a regime settles slowly": (
        lambda a, b: ((8 - a) * 1e-3, (a > 0) * (1 - 0.99 * b), 3e-7 * (1 - b)),
        *COUNT_AND_SWITCH,
        lambda a, b: a >= 8,
    ),
}
UNSERVED = {
    "a regime never settles": (
        lambda a, b: (0.02, 1.0 * a * (1 - b), 1e-7 * (1 - b)),
        *COUNT_AND_SWITCH,
        lambda a, b: a >= 200,
    ),
    "a fast coordinate has a lasting value": (
        lambda a, b: (
            (8 - a) * (0.005 + 0.2 * (b == 2)),
            1.0 * a,
            (b == 0) * 0.1 + (b == 1) * 1e-7,
            1.0 * (b == 1),
        ),
        [(1, 0), (-1, 0), (0, 1), (0, -1)],
        (0, 0),
        lambda a, b: a >= 8,
    ),
}


@pytest.mark.parametrize("name", PARTS)
def test_regimes_that_are_harder_to_see(name):
    model, event, answer = beside_groups(*PARTS[name])
    assert answer > 1.3 * exact.unreliability(GROUPS, YEAR)
    splitter = fitted(rf.MultilevelSplitting, model, event)
    assert_right(splitter.estimate(0.05, max_time=None), answer)


@pytest.mark.parametrize("name", UNSERVED)
def test_regimes_that_cycles_cannot_serve_are_flagged(name):
    model, event, _ = beside_groups(*UNSERVED[name])
    with warnings.catch_warnings(action="ignore"):
        result = fitted(rf.MultilevelSplitting, model, event).estimate(n_replicates=32)
    assert not result.converged
    assert "may lack" in " ".join(result.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_drift_in_a_regime_is_served_or_flagged(seed):
    model, event, answer = beside_groups(
        lambda a, b: (0.5, (a > 0) * (1.5 - 0.92 * b), 1e-7 * (1 - b)),
        *COUNT_AND_SWITCH,
        lambda a, b: a >= 60,
    )
    splitter = rf.MultilevelSplitting(model, event, max_fit_time=None, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        result = splitter.fit().estimate(0.1, n_replicates=64)
    assert not result.converged or abs(result.value - answer) < 4 * result.std_error


def latent():
    idle = {text: rate for s in "CDEFH" for text, rate in ((f"0 -> {s}", 3), (f"{s} -> 0", 1))}
    own = {"0 -> X": 3, "X -> 0": 1, "B -> B + X": 3, "G -> B": 1e-8, "B -> G": 1e-5}
    return rf.JumpProcess.from_reactions(own | idle, {"X": 3, "G": 1} | dict.fromkeys("BCDEFH", 0))


def test_a_latent_failure_within_a_time():
    def moves(state):
        x, b = state
        return [(3 + 3 * b, (x + 1, b)), (x, (x - 1, b)), (1e-5 if b else 1e-8, (x, 1 - b))]

    splitter = fitted(rf.MultilevelSplitting, latent(), rf.Hitting(20, within=1e4))
    answer = exact.hit_within(moves, (3, 0), lambda x: x[0] == 20, 1e4)
    assert_right(splitter.estimate(0.05, max_time=None), answer)


@pytest.mark.parametrize("make", [lambda: (latent(), 18), lambda: ageing(FAIL, 1e-9, mend=1e-7)])
def test_a_long_run_that_cannot_sit_out_a_regime_is_flagged(make):
    model, level = make()
    with warnings.catch_warnings(action="ignore"):
        result = fitted(rf.CycleSplitting, model, rf.StationaryTail(level)).estimate(n_replicates=1)
    assert re.search("stay away|metastable|no equilibrium", " ".join(result.warnings))


@pytest.mark.parametrize("seed", range(2))
def test_a_rare_and_costly_outage_beside_ordinary_ones(seed):
    """Either is enough, and the first takes a millionth of the time to cost as much."""
    model = rf.JumpProcess(
        lambda x: (0.2 * (1 - x[0]), x[0], 1e-10 * (1 - x[1])), [[1, 0], [-1, 0], [0, 1]], [0, 0]
    )
    event = rf.SumTail(100, above=50, of=lambda x: x[0] + 1e6 * x[1])
    twisted = rf.RegenerativeLD(model, event, max_fit_time=None, random_state=seed).fit()
    answer = exact.downtime_tail(0.2, 1, 100, 50) + 1e-10 * 100
    assert_right(twisted.estimate(0.05, max_time=None), answer)


@pytest.mark.parametrize("seed", range(3))
def test_an_epidemic_lasts_by_luck_or_by_a_mutation(seed):
    def rates(n, mutant):
        return (0.6 + 1.9 * mutant) * n * (40 - n) / 40, n, 1e-10 * n * (1 - mutant)

    def moves(state):
        n, mutant = state
        return zip(rates(*state), [(n + 1, mutant), (n - 1, mutant), (n, 1)], strict=True)

    def with_idle_queues(x):
        return (*rates(x[0], x[1]), *(rate for k in range(2, 9) for rate in (1.0, 0.05 * x[k])))

    units = np.eye(9)
    jumps = [units[0], -units[0], units[1], *(sign * u for u in units[2:] for sign in (1, -1))]
    model = rf.JumpProcess(with_idle_queues, jumps, [3, 0] + [20] * 7)
    event = rf.Survival(50, inside=(0, np.inf))
    twisted = rf.RegenerativeLD(model, event, max_fit_time=None, random_state=seed + 2).fit()
    answer = exact.mean_at(moves, (3, 0), lambda x: x[0] == 0, lambda x: x[0] > 0, 50)
    assert_right(twisted.estimate(0.05, max_time=None), answer)
