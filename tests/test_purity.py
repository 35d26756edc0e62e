"""State outside x is refused, and harmless side effects are not, in any units."""

import functools
import itertools
import types

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit._compile.helpers import changing_variable

pytestmark = pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
UNITS = [(1e-12, 0), (1, 0), (1e12, 0), (1, 1e9)]  # and offsets


def run(step, x0=0.0, level=3.0, **options):
    model, event = rf.MarkovChain(step, x0, **options), rf.Hitting(level, horizon=10)
    return rf.MonteCarlo(model, event, random_state=0).fit().estimate()


def stateful():
    clock, history, cell, ticks = 0, [], np.zeros(1), itertools.count()
    box, own, names = types.SimpleNamespace(x=0.0), np.random.default_rng(0), {"n": 0}
    exec("def step(x, z):\n global n\n n += 1\n return x + z + (n > 2000)", names)

    def by_nonlocal(x, z):
        nonlocal clock
        clock += 1
        return x + z + (clock > 2000)

    def by_list(x, z):
        history.append(x)
        return x + z + (len(history) > 2000)

    def by_array(x, z):
        cell[0] += 1
        return x + z + (cell[0] > 2000)

    def by_attribute(x, z):
        momentum, box.x = x - box.x, x
        return x + z + 0.1 * momentum

    def by_default(x, z, seen=[False]):  # noqa: B006
        seen[0] |= x > 2.5
        return x + z + seen[0]

    return {
        "global": names["step"],
        "nonlocal": by_nonlocal,
        "list": by_list,
        "array": by_array,
        "attribute": by_attribute,
        "default": by_default,
        "iterator": lambda x, z: x + z + (next(ticks) > 2000),
        "generator": lambda x, z: x + (own.normal() if x > 2.5 else z),
        "np.random": lambda x, z: x + z + (np.random.random() < 1e-9),  # noqa: NPY002
        "alias": lambda x, z, draw=own.random: x + z + (draw() < 1e-9),
        "vectorized": rf.vectorized(lambda x, z: x + z + (next(ticks) > 20)),
        "rare draw": rf.vectorized(lambda x, z: x + z + (own.random() < 1e-9)),
        "rare global draw": rf.vectorized(lambda x, z: x + z + (stats.uniform.rvs() < 1e-9)),
    }


@pytest.mark.parametrize("kind", stateful())
def test_state_outside_x_is_refused(kind):
    with pytest.raises(rf.ModelError, match="Put all state in x"):
        run(stateful()[kind])


def test_state_in_args_is_refused():
    def step(x, z, clock):
        clock[0] += 1
        return x + z + (clock[0] > 2000)

    with pytest.raises(rf.ModelError, match="Put all state in x"):
        run(step, args=(np.zeros(1),))


def harmless():
    calls, counts, scratch, table = 0, [0], np.zeros(1), {}

    def counting(x, z):
        nonlocal calls
        calls += 1
        return x + z

    def tallying(x, z):
        counts[0] += 1
        return x + z

    def scribbling(x, z):
        scratch[0] = x
        return scratch[0] + z

    zero = functools.lru_cache(lambda k: 0.0 * k)
    return {
        "nonlocal count": counting,
        "count": tallying,
        "scratch": scribbling,
        "cache": lambda x, z: x + z + zero(int(x)),
        "lazy table": lambda x, z: x + z + table.setdefault(int(x), 0.0),
    }


@pytest.mark.parametrize("kind", harmless())
def test_a_side_effect_that_no_result_shows_is_allowed(kind):
    result, plain = run(harmless()[kind]), run(lambda x, z: x + z)
    assert abs(result.log_value - plain.log_value) < 4 * np.hypot(result.rel_error, plain.rel_error)


@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_refusals_hold_in_any_units(unit, offset):
    own, start = np.random.default_rng(0), {"x0": (offset, 1e6), "level": offset + 3 * unit}
    for step, says in [
        (lambda x, z: (x[0] + unit * own.normal(), x[1] + 1e6 * z), "two results"),
        (rf.vectorized(lambda x, z: (x[0] + unit * (z - z.mean()), x[1])), "depends on the others"),
        (
            rf.vectorized(lambda x, z: (x[0] + 0.1 * (x[0].mean() - x[0]) + unit * z, x[1])),
            "depends on the others",
        ),
    ]:
        with pytest.raises(rf.ModelError, match=says):
            run(step, **start)


@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_a_difference_from_python_shows_in_any_units(unit, offset, by_numba):
    def step(x, z, unit, offset):
        votes = (x[0] > offset + unit) + (x[0] > offset + 2 * unit)
        return x[0] + unit * (z + 0.1 * votes), x[1] + 1e6 * z

    with pytest.raises(rf.ModelError, match="other results than in Python"):
        run(step, (offset, 0), offset + 3 * unit, args=(unit, offset))


@pytest.mark.parametrize("wrap", [lambda step: step, rf.vectorized])
def test_a_result_does_not_change_with_the_units(wrap):
    step = wrap(lambda x, z, unit, offset: offset + 0.9 * (x - offset) + unit * z)
    results = [run(step, b, b + 3 * a, args=(a, b)).value for a, b in UNITS]
    assert results == pytest.approx([results[0]] * len(UNITS), rel=1e-3)


def test_a_changing_nonlocal_is_seen_inside_a_nested_function():
    last, weight = 0.0, 1.0

    def step(x, z):
        nonlocal last
        last = z
        return x + z

    def of(x):
        return x + sum(weight * last for _ in range(2))

    assert "nonlocal" in changing_variable(of, (step,))
    assert not changing_variable(of, ())
