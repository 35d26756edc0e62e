"""Users' functions: every way to write one, compiled or not, and every way to get one wrong."""

import collections
import functools
import math
import pickle
import sys
import types
import warnings

import numba
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import rarefit as rf
from rarefit import _core
from rarefit._compile import compiled
import problems
from blocks import in_python_only
from problems import HIT_4, HIT_4_ANSWER, assert_right

KEY = (1, 2, 3)
SD = 0.02**0.5


def paths(model, steps=20, lanes=37):
    """States after each step, and what did not compile."""
    space, chain = model._bind(())
    starts = np.repeat(space.x0[None], lanes, axis=0)
    states, _ = _core.trace(chain, starts, [1] * steps, (), None, KEY, 0, _core.Token())
    return states.reshape(steps, lanes, -1), space.uncompiled


def noises(rows, steps=20, lanes=37):
    """The normals that `paths` feeds to a chain."""
    padded = -(-lanes // 8) * 8
    draws = _core.draw_normal(KEY, 0, steps * rows * padded).reshape(steps, rows, padded)
    return draws[:, :, :lanes].swapaxes(1, 2)


def linear_paths(matrix, noise, x0):
    x, out = np.tile(np.asarray(x0, dtype=float), (37, 1)), []
    for z in noises(noise.shape[1]):
        out.append(x := x @ matrix.T + z @ noise.T)
    return np.array(out)


A = np.array([[0.5, 0.25], [-0.25, 0.75]])
ROWS = [[0.5, 0.25], [-0.25, 0.75]]
Pair = collections.namedtuple("Pair", "a b")


def row(x, a, b):
    return a * x[0] + b * x[1]


def with_helper(x, z):
    return row(x, 0.5, 0.25) + z[0], row(x, -0.25, 0.75) + z[1]


def in_place(x, z):
    x[0], x[1] = with_helper(x, z)
    return x


def unpacking(x, z):
    a, b = x
    return [0.5 * a + 0.25 * b + z[0], -0.25 * a + 0.75 * b + z[1]]


def by_rows(x, z, m):
    return m[0][0] * x[0] + m[0][1] * x[1] + z[0], m[1][0] * x[0] + m[1][1] * x[1] + z[1]


FORMS = {
    "helper": (with_helper, ()),
    "in place": (in_place, ()),
    "list": (unpacking, ()),
    "global array": (lambda x, z: A @ x + z, ()),
    "global list": (lambda x, z: by_rows(x, z, ROWS), ()),
    "njit": (numba.njit(unpacking), ()),
    "partial": (functools.partial(by_rows, m=A), ()),
    "default": (lambda x, z, m=A, mode="x", _=None: by_rows(x, z, m), ()),
    "star": (lambda x, z, *p: by_rows(x, z, ((p[0], p[1]), (p[2], p[3]))), tuple(A.ravel())),
    "function": (lambda x, z, f: f(x, z), (with_helper,)),
    "index": (lambda x, z, m, i: by_rows(x, z, m[i]), (np.array([0 * A, A]), 1)),
    "namedtuple": (lambda x, z, p: by_rows(x, z, (p.a, p.b)), (Pair(*ROWS),)),
    "nested list": (by_rows, (ROWS,)),
    "nested tuple": (by_rows, (tuple(map(tuple, ROWS)),)),
    "float32": (by_rows, (A.astype(np.float32),)),
    "strided": (by_rows, (np.repeat(A, 2, axis=1)[:, ::2],)),
    "frame": (by_rows, (pd.DataFrame(A, index=["p", "q"]),)),
    "vectorized": (rf.vectorized(lambda x, z: A @ x + z), ()),
    "vectorized rows": (rf.vectorized(by_rows), (ROWS,)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_step_compiles_and_gives_the_same_paths(form, either_way):
    step, args = FORMS[form]
    got, uncompiled = paths(rf.MarkovChain(step, (1, 2), noise_dim=2, args=args))
    assert not uncompiled
    np.testing.assert_allclose(got, linear_paths(A, np.eye(2), (1, 2)), atol=1e-12)


read_only = np.array([1.0, 2.0])
read_only.flags.writeable = False


@pytest.mark.parametrize(
    "x0",
    [
        [1, 2],
        np.array([1, 2]),
        np.float32([1, 2]),
        pd.Series([1, 2], index=["a", "b"]),
        np.array([1.0, 9.0, 2.0])[::2],
        read_only,
    ],
)
def test_any_array_like_start(x0):
    got, expected = (
        paths(rf.MarkovChain(with_helper, x, noise_dim=2))[0] for x in (x0, (1.0, 2.0))
    )
    assert np.array_equal(got, expected)


B = np.array([[1.0, 0.0, 2.0], [0.5, 3.0, 0.0]])


@pytest.mark.parametrize(
    ("diffusion", "matrix"),
    [
        (2, 2 * np.eye(2)),
        ([2, 3], np.diag([2, 3])),
        ([0, 3], np.array([[0], [3]])),
        (B, B),
        (lambda x: 2, 2 * np.eye(2)),
        (lambda x: (2, 3.0), np.diag([2, 3])),
        (lambda x: B, B),
        (lambda x: ((1, 0, 2.0), (0.5, 3, 0)), B),
        (rf.vectorized(lambda x: 2.0), 2 * np.eye(2)),
        (rf.vectorized(lambda x: (2, 3 + 0 * x[0])), np.diag([2, 3])),
        (rf.vectorized(lambda x: B[:, :, None] + 0 * x[0]), B),
    ],
)
def test_every_form_of_diffusion(diffusion, matrix, either_way):
    got, uncompiled = paths(rf.SDE(lambda x: (-x[0], x[0]), diffusion, (1, 2), dt=0.25))
    assert not uncompiled
    step = np.eye(2) + 0.25 * np.array([[-1, 0], [1, 0]])
    np.testing.assert_allclose(got, linear_paths(step, 0.5 * matrix, (1, 2)), atol=1e-12)


def test_state_dependent_diffusion_with_args():
    got, _ = paths(rf.SDE(lambda x, r, s: r * x, lambda x, r, s: s * x, 1, dt=0.04, args=(2, 0.5)))
    np.testing.assert_allclose(got, np.cumprod(1.08 + 0.1 * noises(1), axis=0))


def test_franzke_takes_the_published_step():
    x1, x2, y1, y2 = x0 = np.array([1.5, -0.7, 0.4, 2.0])
    drift = [
        -x2 * (1 + x1 - x2) - 0.2 * x1 - 0.25 - 0.2 * y1 + 4 * x2 * y1 + 0.5 * x1 * y1,
        x1 * (-1 + x1 - x2) - 0.1 * x2 + 0.2 * y2 + 4 * x1 * y1 - 0.7 * x2 * y2,
        0.2 * x1 - 8 * x1 * x2 - 0.5 * x1**2 - y1 / 0.2,
        -0.2 * x2 + 0.7 * x2**2 - y2 / 0.2,
    ]
    expected = np.tile(x0 + 1e-4 * np.array(drift), (37, 1))
    expected[:, 2:] += 0.01 * np.array([3, 1]) / 0.2**0.5 * noises(2, steps=1)[0]
    got, uncompiled = paths(rf.Franzke(x0=x0), steps=1)
    assert not uncompiled
    np.testing.assert_allclose(got[0], expected)


def drawing(x, rng):
    return 0.5 * x + rng.normal() + rng.integers(0, 3) + rng.exponential()


def test_a_generator_draws_the_same_numbers_compiled_or_not():
    compiled, uncompiled = paths(rf.MarkovChain(drawing, 0, noise="rng"))
    assert not uncompiled
    python, uncompiled = paths(rf.MarkovChain(in_python_only(drawing), 0, noise="rng"))
    assert "step" in uncompiled
    np.testing.assert_allclose(compiled, python)
    assert len(np.unique(compiled)) == compiled.size


@pytest.mark.parametrize(
    "model",
    [
        rf.MarkovChain(lambda x, rng: 0.99 * x + rng.normal(0, SD), 1, noise="rng"),
        rf.MarkovChain(rf.vectorized(problems.ou_step), 1),
        pytest.param(
            rf.MarkovChain(rf.vectorized(lambda x, rng: rng.normal(0.99 * x, SD)), 1, noise="rng"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_splitting_with_generators_and_blocks(model):
    assert_right(rf.estimate(model, HIT_4, random_state=0), HIT_4_ANSWER)


@pytest.mark.slow
def test_the_python_fallback_is_right_and_warns_once():
    event = rf.Hitting(4.0, before=0.0, of=lambda x: float(str(x)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = rf.estimate(
            rf.MarkovChain(in_python_only(problems.ou_step), 1), event, 0.1, random_state=0
        )
    assert [warning.category for warning in caught] == [rf.PerformanceWarning]
    assert "step (it has a `try`" in str(caught[0].message)
    assert "vectorized" in str(caught[0].message)
    assert_right(result, HIT_4_ANSWER, 0.1)


def test_labelled_args_keep_their_labels():
    model = rf.MarkovChain(lambda x, z, p: p["rho"] * x + z, 1, args=(pd.Series({"rho": 0.5}),))
    np.testing.assert_allclose(paths(model)[0], paths(rf.AR1(0.5, x0=1))[0])


def test_new_args_compile_nothing(monkeypatch, by_numba):
    def step(x, z, rho, table):
        return rho * x + table[-1] * z

    paths(rf.MarkovChain(step, 1, args=(1, [1, 2])))
    monkeypatch.setattr(compiled, "_build", lambda *_: pytest.fail("compiled again"))
    got, _ = paths(rf.MarkovChain(step, 1, args=(0.5, np.array([0, 0, 3.0]))))
    np.testing.assert_allclose(got, linear_paths(np.array([[0.5]]), np.array([[3]]), [1]))


RHO = 0.9
TABLE = np.array([0.9])
config = types.ModuleType("config")
config.rho = 0.9


def read_rho():
    return RHO


jitted_rho = numba.njit(read_rho)
registered_rho = numba.extending.register_jitable(lambda: RHO)


class Config:
    rho = 0.9


@pytest.mark.parametrize(
    "step",
    [
        lambda x, z: RHO * x + z,
        lambda x, z: TABLE[0] * x + z,
        lambda x, z: config.rho * x + z,
        lambda x, z: read_rho() * x + z,
        lambda x, z: jitted_rho() * x + z,
        lambda x, z: registered_rho() * x + z,
        rf.vectorized(lambda x, z: Config.rho * x + z),
    ],
)
def test_a_changed_global_leaves_no_stale_copy(step, monkeypatch, either_way):
    monkeypatch.setattr(sys.modules[__name__], "TABLE", np.array([0.9]))
    estimator = rf.MonteCarlo(rf.MarkovChain(step, 0), rf.StationaryTail(2), random_state=0).fit()
    assert_right(estimator.estimate(), problems.exact.ar1_tail(0.9, 1, 2))
    monkeypatch.setattr(sys.modules[__name__], "RHO", 0.5)
    monkeypatch.setattr(config, "rho", 0.5)
    monkeypatch.setattr(Config, "rho", 0.5)
    TABLE[0] = 0.5
    assert_right(estimator.estimate(), problems.exact.ar1_tail(0.5, 1, 2))
    assert estimator.result_ == clone(estimator).fit().estimate()


def test_powers_of_whole_numbers_are_pythons(either_way):
    k = 3
    model = rf.MarkovChain(lambda x, z: (x[0] + 1, 10 ** -int(x[0]), 2 ** int(x[0] * k)), (0, 0, 0))
    got, uncompiled = paths(model, steps=30)
    assert not uncompiled
    np.testing.assert_allclose(got[-1, 0], (30, 1e-29, 2.0**87))


@pytest.mark.parametrize(
    ("step", "says"),
    [
        (lambda x, z: max(0.0, 0.99 * x + SD * z + 0 * math.sqrt(3 - x)), "raised ValueError"),
        (lambda x, z: 0.99 * x + SD * (np.random.randn() if x > 2 else z), "noise='rng'"),  # noqa: NPY002
        (lambda x, z: 0.99 * x + SD * z + 0.01 * (int(x) << 62 < 0), "overflow 64 bits"),
    ],
)
def test_what_compiled_code_would_hide_far_from_the_start_is_found(step, says, either_way):
    with pytest.raises(rf.ModelError, match=says):
        rf.estimate(rf.MarkovChain(step, 1), rf.Hitting(5, before=0), random_state=0)


def test_a_vectorized_step_may_reuse_its_buffer_on_any_threads():
    buffer = np.empty(10_000)

    def step(x, z):
        out = np.multiply(x, 0.9, out=buffer[: len(x)])
        return np.add(out, z, out=out)

    event = rf.Hitting(6, before=0)
    model, plain = (rf.MarkovChain(rf.vectorized(f), 1) for f in (step, lambda x, z: x * 0.9 + z))
    assert rf.estimate(model, event, n_jobs=2, random_state=0) == rf.estimate(
        plain, event, random_state=0
    )


def test_closures_over_different_values_differ():
    def chain(rho):
        return rf.MarkovChain(lambda x, z: rho * x + z, 1)

    for rho in (0.25, 0.75):
        assert np.array_equal(paths(chain(rho))[0], paths(rf.AR1(rho, x0=1))[0])


@rf.vectorized
def decorated(x, z):
    return 0.5 * x + z


@pytest.mark.parametrize("step", [decorated, rf.vectorized(problems.ou_step)])
def test_vectorized_functions_pickle(step):
    assert pickle.loads(pickle.dumps(step))(2.0, 1.0) == step(2.0, 1.0)


def raising(x, z):
    if x > 3:
        raise ArithmeticError("too hot")
    return 0.99 * x + SD * z


def raising_at_random(x, rng):
    if x > 3 and rng.random() < 0.01:
        raise ArithmeticError("too hot")
    return 0.99 * x + SD * rng.normal()


def raising_block(x, z):
    if (x > 3).any():
        raise ArithmeticError("too hot")
    return 0.99 * x + SD * z


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
@pytest.mark.parametrize(
    ("model", "says"),
    [
        (rf.MarkovChain(raising, 1), "ArithmeticError: too hot"),
        (rf.MarkovChain(raising_at_random, 1, noise="rng"), "ArithmeticError: too hot"),
        (rf.MarkovChain(rf.vectorized(raising_block), 1), "ArithmeticError: too hot"),
        (rf.MarkovChain(lambda x, z: [raising][0](x, z) if str(x) else {}, 1), "too hot"),
        (rf.MarkovChain(lambda x, z: math.nan if x > 3 else 0.99 * x + SD * z, 1), "NaN"),
        (
            rf.MarkovChain(lambda x, z: 0.99 * x + SD * z + 0 * math.sqrt(3 - x), 1),
            "raised ValueError",
        ),
        (rf.MarkovChain(lambda x, z: 0.99 * x + SD * z + 0 * TABLE[int(x / 3)], 1), "IndexError"),
        (rf.SDE(lambda x: math.nan if x > 3 else -x, 2**0.5, 1, dt=0.01), "drift returned NaN"),
        (
            rf.MarkovChain(
                lambda x, z: (problems.ou_step(x[0], z), np.nan if x[0] > 3 else 0), (1, 0)
            ),
            "NaN",
        ),
    ],
)
def test_a_failure_on_the_way_shows_the_state_and_the_cause(model, says, either_way):
    with pytest.raises(rf.ModelError, match=says + r".* at x = \[?3\.\d+"):
        rf.estimate(model, rf.Hitting(6, before=0), random_state=0)


def test_the_users_exception_is_the_cause():
    with pytest.raises(rf.ModelError) as caught:
        rf.estimate(rf.MarkovChain(raising, 1), HIT_4, random_state=0)
    assert isinstance(caught.value.__cause__, ArithmeticError)


def test_an_observable_may_be_infinite_but_not_nan():
    def log_like(x):
        return x if x > 0 else -math.inf

    event = rf.Hitting(3, horizon=300, of=log_like)
    answer = problems.exact.hitting(lambda x: 0.99 * x, SD, -6, 3, 1.0, 300)
    assert_right(rf.estimate(problems.OU, event, 0.02, random_state=0), answer, 0.02)
    with pytest.raises(rf.ModelError, match="of returned NaN at x = -"):
        rf.estimate(problems.OU, event.set_params(of=lambda x: x if x > 0 else math.nan))


@pytest.mark.parametrize(
    ("step", "says"),
    [
        (lambda x, z: (x[0],), "returned 1 coordinates .* must return 2"),
        (lambda x, z: (x[0], x[1], z), "returned 3 coordinates .* must return 2"),
        (lambda x, z: x[0] + z, "returned one number"),
        (lambda x, z: (x[0], x[2]), "IndexError.* x has 2 coordinates"),
        (lambda x, z: (x[0] + z[0], x[1] + z[1]), "z is a float, as noise_dim=1"),
        (lambda x, z: None, "`return` missing"),
        (lambda x: x, "TypeError"),
        (lambda x, z: (1j, 0), "not made of real numbers"),
        (lambda x, z: x + np.random.default_rng().normal(), "noise='rng'"),
        (rf.vectorized(lambda x, z: (x + z).T), "coordinates first"),
        (rf.vectorized(lambda x, z: x - x.mean() + z), "depends on the others"),
        (rf.vectorized(lambda x, z: x / x.size + z), "depends on the others"),
    ],
)
def test_a_misshapen_step_is_refused_before_any_kernel_runs(step, says, monkeypatch):
    monkeypatch.setattr(_core, "run_stage", lambda *_: pytest.fail("a kernel ran"))
    with pytest.raises(rf.ModelError, match=says):
        rf.MultilevelSplitting(rf.MarkovChain(step, (1, 1)), HIT_4).fit()
