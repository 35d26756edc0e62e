"""The elementary functions across lanes, against the C library's as `math` gives them."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rarefit import _core
from blocks import compiled

RNG = np.random.default_rng(0)
SIZES = np.concatenate([10 ** RNG.uniform(-300, 300, 500), 10 ** RNG.uniform(-4, 3, 3000)])
ANY = np.concatenate([SIZES, -SIZES, RNG.uniform(-1, 1, 1000), 1 + RNG.normal(size=200) * 1e-9])
WHOLE = np.concatenate([np.arange(-40.0, 1100), 2.0 ** np.arange(-20, 60), [0.25, 0.75, -1.5]])
UNARY = "exp expm1 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"


def defined_at(fn, states):
    def value(state):
        try:
            return fn(*state)
        except (ValueError, ArithmeticError):
            return math.nan

    values = np.array([value(state) for state in states.tolist()])
    return states[np.isfinite(values)], values[np.isfinite(values)]


@pytest.mark.parametrize("name", [*UNARY.split(), "erf", "erfc", "cbrt", "gamma", "lgamma"])
def test_it_is_within_a_few_ulps_and_the_same_for_round_numbers(name):
    fn, own = getattr(math, name), name in ("gamma", "lgamma")  # Python has its own of these
    tolerance = 1e-13 if own else 1e-14 if name.startswith("erf") else 2e-15
    states, expected = defined_at(fn, ANY[:, None])
    ours = compiled(lambda x: fn(x[0]), [1.5 if name == "acosh" else 0.5])
    found = ours(states)[:, 0]
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-14 * own + 1e-320)
    order = RNG.permutation(len(states))
    assert np.array_equal(ours(states[order])[:, 0], found[order])  # whatever its neighbours
    states, expected = defined_at(fn, WHOLE[:, None])
    assert own or np.array_equal(ours(states)[:, 0], expected)


@pytest.mark.parametrize(
    ("fn", "tolerance"),
    [(math.pow, 1e-14), (math.hypot, 1e-15), (math.atan2, 1e-15), (lambda a, b: a % b, 0)],
)
def test_a_function_of_two(fn, tolerance):
    pairs = [RNG.choice(a, (4000, 1)) for a in (ANY, WHOLE)]
    pairs = np.vstack([np.hstack([a, RNG.permutation(b)]) for a in pairs for b in pairs])
    states, expected = defined_at(fn, pairs)
    found = compiled(lambda x: fn(x[0], x[1]), [1.5, 2.5])(states)[:, 0]
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-320)


def test_infinities_and_nan_pass_as_in_numpy():
    edges = np.array([0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e308, -1e308, 710.1, -746.3])
    for name in UNARY.split():
        fn = getattr(np, name)
        with np.errstate(all="ignore"):
            ours = compiled(lambda x, fn=fn: fn(x[0]), [1.5 if name == "acosh" else 0.5])
            np.testing.assert_allclose(ours(edges)[:, 0], fn(edges), rtol=1e-14, err_msg=name)


SCRIPT = f"""
import hashlib, numpy as np
from scipy import special
from blocks import compiled
rng = np.random.default_rng(0)
A, fns = rng.normal(size=(9, 9)), [getattr(np, name) for name in {UNARY.split()} if name != "acosh"]
fns += [special.erf, special.erfc, lambda x: A @ x]
fns += [lambda x: x ** x[0], lambda x: np.atan2(x, x[0])]
of = compiled(lambda x: [fn(x) for fn in fns], np.full(9, 0.5))
print(hashlib.sha256(of(rng.random((999, 9)) * rng.choice([1, 9], (999, 9))).tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_every_instruction_set_gives_the_same_bits():
    folders = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT],
            env=os.environ | {"RAREFIT_ISA": name, "PYTHONPATH": folders},
        )
        for name in _core.instruction_sets
    }
    assert len(digests) == 1
