"""The generator against NumPy's, the normals against their law, and the instruction sets."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit import _core

KEY = (11, 22, 33)


def numpy_words(state, n):
    bits = np.random.SFC64()
    words = {"state": np.array(state, dtype=np.uint64)}
    bits.state = {"bit_generator": "SFC64", "state": words, "has_uint32": 0, "uinteger": 0}
    return bits.random_raw(n)


def test_each_lane_is_numpys_sfc64():
    lanes = _core.draw_uniform(KEY, 5, 8 * 1000).reshape(1000, 8).T
    for lane, got in enumerate(lanes):
        words = numpy_words(_core.generator_state(KEY, 5, lane), 1000)
        assert np.array_equal(got, ((words >> np.uint64(12)) + 0.5) * 2.0**-52)


def test_neighbouring_streams_and_lanes_are_unrelated():
    first = np.array([_core.draw_uniform(KEY, index, 8) for index in range(50_000)])
    assert stats.kstest(first.ravel(), "uniform").pvalue > 1e-4
    correlations = np.corrcoef(np.hstack([first[1:], first[:-1]]).T) - np.eye(16)
    assert np.abs(correlations).max() < 5 / np.sqrt(len(first))


def test_normals_fill_every_part_of_their_law():
    tail = np.array([3.2, 3.5, 3.8, 4.1, 4.4, 4.7])
    edges = np.r_[-np.inf, -tail[::-1], np.linspace(-3, 3, 1201), tail, np.inf]
    draws = (_core.draw_normal(KEY, index, 2_000_003) for index in range(20))
    counts = sum(np.histogram(block, edges)[0] for block in draws)
    expected = np.diff(stats.norm.cdf(edges)) * counts.sum()
    assert stats.chisquare(counts, expected).pvalue > 1e-4
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 5


def test_normal_tail_is_right_beyond_six_sigma():
    edge, draws = _core.draw_normal_tail(KEY, 0, 20_000_000)
    assert 3.5 < edge < draws.min()
    for level in (4.5, 5.0, 5.5, 6.0, 6.3):
        expected = len(draws) * stats.norm.sf(level) / stats.norm.sf(edge)
        assert abs((draws > level).sum() - expected) < 4 * np.sqrt(expected) < 0.5 * expected


@pytest.mark.parametrize("count", [1, 2, 16])
def test_each_lane_of_exponential_sums_is_the_log_of_its_uniforms(count):
    uniforms = _core.draw_uniform(KEY, 0, 80_000 * count).reshape(-1, count, 8)
    expected = -np.log(uniforms.prod(axis=1)).ravel()
    np.testing.assert_allclose(_core.draw_erlang(KEY, 0, count, 80_000), expected, rtol=2e-15)


def run_with(isa, program):
    environment = os.environ | {"RAREFIT_ISA": isa, "PYTHONPATH": os.path.dirname(__file__)}
    return subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )


PROGRAM = """
import numpy as np, rarefit as rf, problems
sde = rf.SDE(lambda x: (-x[0], x[0] - x[1]), lambda x: (1.0, 1 + 0.1 * x[1]), (0, 0), dt=0.05)
runs = [
    rf.CycleSplitting(sde, rf.StationaryTail(2.5), recurrency=lambda x: x[0] < 0.3, random_state=1),
    rf.MultilevelSplitting(problems.WALK, rf.Hitting(9, horizon=30), random_state=1),
    rf.ConditionedIS(*problems.SUMS["expon_100"][:2], random_state=1),
    rf.MonteCarlo(problems.OU, rf.StationaryTail(2.0), random_state=1),
]
answer = rf.instruction_set, [run.fit().estimate().to_json() for run in runs]
"""


@pytest.fixture(scope="module")
def results_here():
    names = {}
    exec(PROGRAM, names)
    return names["answer"][1]


@pytest.mark.slow
@pytest.mark.parametrize("isa", [s for s in _core.instruction_sets if s != rf.instruction_set])
def test_every_instruction_set_gives_the_same_bits(isa, results_here):
    assert run_with(isa, PROGRAM + "print(answer)").stdout == f"{isa, results_here}\n"


def test_an_unknown_instruction_set_is_refused():
    error = run_with("mmx", "import rarefit").stderr
    assert "RAREFIT_ISA=mmx" in error
    assert "baseline" in error
