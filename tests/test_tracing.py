"""Traced functions give what Python gives, in whatever style they are written."""

import enum
import functools
import math
import operator
import random

import numpy as np
import pytest
from scipy import linalg, sparse, special, stats

import rarefit as rf
from rarefit import _core
from rarefit._compile.lanes import program, routines
from blocks import assert_steps_as_python, compiled, in_python, stepped
from problems import assert_right

RNG = np.random.default_rng(0)
D = 12
NAMES = {
    **{"np": np, "math": math, "special": special, "functools": functools, "operator": operator},
    "A": RNG.normal(size=(D, D)),
    "B": RNG.normal(size=(3, D)),
    "T": np.eye(D, k=1) - 2 * np.eye(D),
    "C": sparse.random(D, D, 0.2, "csr", random_state=0),
    "S": RNG.integers(-2, 3, (5, 4)).astype(np.int8),
    "w": RNG.random(D),
    "grid": np.linspace(-2, 2, 30) ** 3,
    "Mode": enum.IntEnum("Mode", "FAST SLOW"),
    "pair": [0.5, 2.0],
}
# Real numbers; small whole ones, which tie; and both.
STATES = np.concatenate([2 * RNG.normal(size=(40, D)), RNG.integers(-3, 4, (27, D))])
STATES = np.concatenate([STATES, np.where(RNG.random((20, D)) < 0.5, STATES[:20], STATES[-20:])])

IDIOMS = """
np.roll(x, 1) - 2 * x + np.roll(x, -2)
np.roll(x.reshape(3, 4), (1, -1), axis=(0, 1)).T.ravel()
np.concatenate(([0.0], x[::2], x[:-4:-1]))
np.append(x[1:], x[0] + 1) - np.r_[1, x[:-1]]
np.hstack([x[0], x[2:5]]) + np.stack([x[:4], x[4:8]], axis=1)[:, 1]
np.pad(x, 2, mode="edge") + np.pad(x, (1, 3), constant_values=2) + np.pad(x, 2, "wrap")
np.tile(x[:2], 2) * np.repeat(x[:2], 2) - np.flip(x)[:4] + np.delete(x[:5], 1)
np.insert(x, 2, x[0]) + np.split(x, 3)[1][0] + np.diag(x[:2]).sum()
np.array([[x[0], 1], [True, x[1]]]) @ x[:2]
np.diff(x) + np.diff(x, 2, prepend=0) + np.diff(x.reshape(3, 4), axis=0).sum()
A @ x + x @ A + T @ x + A.T.dot(x) + np.dot(w, x) + C @ x + C.T @ x
(B @ x, B @ np.append(x[1:], 2.0), (A @ x)[5:8])
A @ x.reshape(-1, 1) @ w[None] + x[:, None] * x + np.outer(x, w) @ np.outer(x, x)
np.einsum("ij,j->i", B, x) + np.cross(x[:3], x[3:6]) + np.convolve(x[:5], [1, -2, 1], "valid")
(x.sum(), x.prod(), x.mean(), x.var(), x.std(ddof=1), x.max(), np.min(x), np.ptp(x), np.median(x))
np.sum(np.tile(x, 25)) + np.average(x, weights=w) + np.trace(np.outer(x, w))
x.reshape(3, 4).sum(axis=0) + x.reshape(3, 4).max(axis=1, keepdims=True)
(np.linalg.norm(x), np.linalg.norm(x, 1), np.linalg.norm(x, np.inf), np.add.reduce(x))
np.cumsum(x) + np.cumprod(x) + np.maximum.accumulate(x) + np.cumsum(x > 0) + np.sort(x)
x.reshape(3, 4).cumsum(axis=0) + np.sort(x.reshape(3, 4)) + np.subtract.outer(x[:3], x[:4])
((x > 0).sum(), (x > 0).all(), np.any(x > 2), np.count_nonzero(x), x.argmax(), np.argmin(x))
np.where(x > 0, np.sqrt(x), -1) + np.where((x < 1) & ~(x < -1) | (x == 2), 1, x)
np.select([x < -1, x < 1], [x, 2], default=-x) + np.heaviside(x, 0.5) + np.sign(x)
np.clip(x, -1, w) + x.clip(0) + np.maximum(x, 0) + np.minimum(w, x) + np.fmax(np.log(x), -1)
np.round(x) + x.round(1) + np.floor(x) + np.ceil(x) + np.trunc(x) + x.astype(int) // 2
x % 3 + x % -0.7 + x // 0.3 + np.fmod(x, 2) + x.astype(int) % 4
x**2 + x**3 + np.abs(x) ** 1.5 + np.abs(x) ** 0.37 + 2**x + (1 + x * x) ** -6 + w**x
np.exp(x) + np.tanh(x) + np.sin(x) * np.cos(x) + np.log1p(x * x) + np.arctan2(x, x[0])
special.expit(x) + special.ndtr(x) + special.erf(x) + np.logaddexp(x, 1) + np.hypot(x, w)
np.polyval([1, -2, 3], x) + np.interp(x, grid, np.sin(grid)) + np.nan_to_num(np.sqrt(x))
np.searchsorted(grid, x) + np.searchsorted(np.sort(x), x, side="right")
np.searchsorted(np.cumsum(np.abs(x)), 3.0) + np.searchsorted([-1, 0, 1], x[0], "right")
S[x[:5].argmax()] * 1.0 + S[2, x[:4].argmin()] + A[x.argmax(), x.argmin()] + A[:4, x.argmax()]
x[x.argmin() - 1] + grid[int(x[0])] + grid[x.astype(int)] + np.take(w, x.argmax())
pair[int(x[0] > 0)] + (1, 5, 7)[x[:3].argmax()]
max(x[0], 0) + min(x) + max(abs(v) for v in x) + sum(v * v for v in x) + sorted(x[:3])[1]
x[0] if x[1] > 0 and not x[2] < 1 else -x[0] if 0 < x[3] < 1 or x[4] else 2
math.exp(x[0]) + math.hypot(*x[:3]) + math.floor(x[1]) + round(x[2]) + math.log(2 + x[0] ** 2, 3)
(float(x[0]) > 0) + (float(x[1]) > 0) + divmod(int(x[2]), 2)[0] + 2 ** int(x[3]) + bool(x[4])
functools.reduce(operator.mul, x[:3]) + math.prod(x[:2].tolist()) + np.float64(x[0])
tuple(x[i] - x[i - 1] for i in range(x.size))
np.full(3, x[0]) + np.zeros_like(x)[:3] + np.linspace(0, 1, 3) + np.arange(3) * np.ones(3)
np.logical_and(x, 2) * 1 + np.isfinite(np.log(x)) + ((x == 1) + (x == 2))
np.divide(1, w, out=np.full(12, 7.0), where=w > 0.5) * x + np.inner(2.0, np.outer(w, x))
(np.maximum(x.reshape(3, 4).T, 0).ravel("K"), np.zeros_like(x.reshape(3, 4).T).ravel("K"))
(math.atan2(round(x[0] / 9), -1), np.arctan2((x * 0).sum(), -1), np.arctan2(-0.0, x[1]) + 0.0)
np.arctan2(x.astype(int) * -3, -1) + np.arctan2(0.0, x) + np.arctan2(-0.0, x) + x // np.inf
np.where(x > 0, np.interp(np.log(x), [0, 1], [1, 3]) + np.log2(x).astype(int), 0)
np.nan_to_num(np.sort(x**0.5))
special.softmax(x) + special.logsumexp(x) + x @ C + np.finfo(float).eps
np.bincount([0, 2, 2], x[:3], 4) + {True: 1.0, False: 3.0}[x[0] > 0]
""".strip().splitlines()

BODIES = [
    "y = np.empty(len(x))\nfor i in range(len(x)): y[i] = x[i - 1] * i\nreturn y",
    "y = np.zeros(12)\nv = y[2:6]\nv += x[:4]\ny[1:] -= y[:-1]\nv *= 2\nreturn y",
    "y = x\ny = y + 1\nx[0], x[1] = x[1], x[0]\nx.reshape(3, 4)[1] = 7\nreturn x * y",
    "y = x.copy()\ny[y < 0] = 0\ny[x.argmin()] += 5\ny[[1, 3]] = x[:2]\nreturn y",
    "n = np.zeros(3, dtype=int)\nn[0] = x[0]\nn[1:] = x[1:3] > 0\nn += 1\nreturn n",
    "y = np.asarray(x)\ny[0] = 1\nk = np.array(x)\nk[1] = 2\nreturn x + k",
    "m = np.outer(x, x)\nnp.fill_diagonal(m, 1)\nm[x.argmax(), 2] = 9\nreturn m.sum(0)",
    "y = np.empty_like(x)\nnp.multiply(x, 2, out=y)\ny.sort()\nreturn y",
    "s = x[0]\nt = s\ns += 1\nfor _ in range(500): t = 0.99 * t + np.sin(t + s)\nreturn s, 0 * t",
    "m = T[:3, :3] @ x.reshape(3, 4)\ny = m.ravel()\nm[m > 3] = 3\nreturn y",
    "m = x.reshape(3, 4).T\na, b = m.copy(), m * 2\na.ravel()[1] = b.ravel()[1] = 9\nreturn a, b",
    "y = x.copy()\nnp.add.at(y, [0, 0, 3], x[:3])\nnp.add.at(y, [x.argmax()], 1)\nreturn y",
    "with np.errstate(divide='ignore'):\n  return np.minimum(1 / x, 3)",
    "np.add.at(x, [1, 2], x[:2])\nreturn x",
    "a = b = np.where(x[0] > 0, 0.0, x[0])\na += x[1]\nc = d = np.array(1.0)\nc *= a\nreturn b, d",
    "return np.isnan(np.median(x**0.5)) + x[Mode.SLOW] * Mode.SLOW",
    "import numpy\nfrom math import sin\nreturn numpy.cos(x) + sin(x[0])",
    "if x[0] > 1:\n  x[1] = 0\nfor i in range(3):\n  if x[i] < 0: x[i] *= -2\nreturn x",
]


def defined(body, **names):
    scope = NAMES | names
    exec("def of(x):\n" + "".join(f" {line}\n" for line in body.splitlines()), scope)
    return scope["of"]


def assert_as_python(fn, states=STATES):
    found = compiled(fn, states[0])(states)
    np.testing.assert_allclose(found, in_python(fn, states), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("body", [f"return {text}" for text in IDIOMS] + BODIES)
def test_an_idiom_is_traced_and_agrees_with_numpy(body):
    assert_as_python(defined(body))


@pytest.mark.parametrize("count", range(1, 20))
def test_a_sort_of_any_length(count):
    states = np.random.default_rng(count).normal(size=(300, count))
    assert np.array_equal(compiled(np.sort, states[0])(states), np.sort(states))


@pytest.mark.parametrize("seed", range(20))
def test_a_random_program_of_any_size(seed):
    """Large ones are cut into trees that share rows of the scratch."""
    rng, lines, count = random.Random(seed), ["v0 = x"], 3 + 2 * seed
    forms = (
        *("{} + {} * 0.5", "np.tanh({} * {})", "np.where({0} > 0.1, {1}, -{0})", "{} - {}[::-1]"),
        *("np.roll({}, 3) - {}", "A @ {} / 9 + {}", "np.sin(np.cumsum({})) + {}.mean()"),
        *("np.maximum({}, T @ {} / 3)", "{} / (1 + {} @ x / 99) ** 2 * 0 + x"),
    )
    for i in range(1, count):
        operands = (f"v{rng.randrange(max(0, i - 6), i)}" for _ in range(2))
        lines.append(f"v{i} = {rng.choice(forms).format(*operands)}")
    states = np.random.default_rng(seed).normal(size=(rng.randrange(1, 70), D))
    assert_as_python(defined("\n".join([*lines, f"return v{count - 1}, v{count // 2}"])), states)


@pytest.mark.parametrize(("rows", "columns"), [(1, 40), (7, 9), (33, 5), (64, 65)])
@pytest.mark.parametrize("lanes", [1, 9, 17, 32])
def test_a_dense_product_of_any_shape(rows, columns, lanes):
    matrix = RNG.normal(size=(rows, columns))
    assert_as_python(lambda x: matrix @ x, RNG.normal(size=(lanes, columns)))


@pytest.mark.parametrize("width", [4, 8])
def test_vectors_of_either_width(width, monkeypatch):
    monkeypatch.setattr(routines, "_width", lambda _: width)
    monkeypatch.setattr(program, "compiled", routines.compiled.__wrapped__)
    assert_as_python(defined("return np.where(x > w, np.floor(x), np.sqrt(A @ x * (A @ x)))"))


def test_the_code_does_not_grow_with_the_state(monkeypatch):
    sizes, usual = [], routines.compiled

    def counted(given):
        sizes.append(sum(len(routine.steps) for routine in given))
        return usual(given)

    monkeypatch.setattr("rarefit._compile.lanes.program.compiled", counted)
    for d in (100, 1000):
        compiled(lambda x: np.roll(x, 1) - x**3 + np.cumsum(x * x), np.zeros(d))
    assert sizes[1] <= 1.5 * sizes[0] < 300


def test_new_values_compile_nothing():
    def step(x, z, rho, table):
        return rho * np.roll(x, 1) + table * z

    for value in (0.5, 0.25):
        misses = routines.compiled.cache_info().misses
        assert_steps_as_python(step, [1, 2], noise_dim=2, args=(value, np.array([value, 3.0])))
    assert routines.compiled.cache_info().misses == misses


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("return w[int(x[0])]", "IndexError"),
        ("return w[-int(x[0])]", "IndexError"),
        ("return (1, 2)[np.searchsorted([0.0, 20.0], x[0])]", "IndexError"),
        ("x[int(x[0])] = 1\nreturn x[0]", "IndexError"),
        ("return min(1.0, 1 / max(0.0, 20 - x[0]))", "ZeroDivisionError"),
        ("return max(0.0, math.log(20 - x[0]))", "raised ValueError"),
        ("assert x[0] < 20, f'{x[0]:.1f} is too high'\nreturn x[0]", "50.0 is too high"),
        ("if x.max() > 20: raise KeyError(f'at {x}')\nreturn x[0]", "KeyError"),
    ],
)
def test_one_lane_that_fails_raises_the_users_exception(body, says):
    space = compiled(of := defined(body), np.ones(2)).space
    applied, states = space.applied(space.observable("of", of)), np.ones((21, 2))
    applied(states, _core.Token())
    states[-1, 0] = 50
    with pytest.raises(rf.ModelError, match=says):
        applied(states, _core.Token())


def test_a_division_that_is_numpys_in_some_lanes_does_not_raise_there():
    of = compiled(lambda x: min(1 / max(x[0], 0.0), 5.0), [1.0])
    assert of([[0.0], [0.5]]).ravel().tolist() == [5, 2]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("while x[0] > 1: x[0] /= 2\nreturn x[0]", "a loop that branches"),
        (
            "if x[0] < 4: return x[0]\nfor _ in range(99): x = np.sin(x)\nreturn x[0]",
            "costly branch",
        ),
        (
            "h = 0.5 if x[0] < 1 else 0.2 if x[0] >= 1 else 0\n"
            "t = 0\nwhile t < 1: t += h\nreturn t",
            "runs on and on",
        ),
        ("return x[x > 0].sum()", "size or layout"),
        ("return x[: int(x[0])].sum()", "size or layout"),
        ("return (int(x[0]) * 1103515245 + 12345) % 2**31", "whole numbers"),
        ("return x.astype(np.float32).sum()", "float32"),
        ("return 1.0 if (float(x[0]) > 5) is True else 0.0", "an `is`"),
        ("p = x.reshape(3, 4)\nrow = p[p[:, 0].argmax()]\nx[x > 1] = 1\nreturn row", "a row of it"),
    ],
)
def test_what_cannot_be_traced_goes_to_numba_and_says_why(body, cause):
    of = compiled(fn := defined(body), np.ones(D), "numba")
    assert cause in of.space.ways["of"].cause
    np.testing.assert_allclose(of(np.abs(STATES)), in_python(fn, np.abs(STATES)), rtol=1e-6)


def test_a_wasteful_trace_is_still_better_than_python():
    assert_as_python(defined("if x[0] > 1:\n  for _ in range(99): x = special.expit(x)\nreturn x"))


def test_a_long_trace_is_kept_until_a_value_changes(monkeypatch):
    weights, traces, usual = np.ones(4000), [], program.trace
    monkeypatch.setattr(program, "trace", lambda *args: traces.append(1) or usual(*args))

    def of(x):
        return np.sum(np.tanh(x * weights))

    for value, count in ((1, 1), (1, 1), (2, 2)):
        weights[-1] = value
        assert_as_python(of, RNG.normal(size=(2, 4000)))
        assert len(traces) == count


def test_a_function_from_no_module():
    assert_as_python(eval("lambda x: x[::-1] * 2", {}))


def test_a_sum_of_numpys_booleans_is_numpys_and_is_named():
    of = compiled(lambda x: (x[0] > 0) + (x[1] > 0), [0, 0])
    assert of([[1, 1]]) == 1
    assert "True + True is True" in of.space.cautions[0]
    assert not compiled(lambda x: (x[0] == 1) + (x[0] == 2) + (x[0] == 3), [0, 0]).space.cautions


@pytest.mark.parametrize(
    "draw",
    [
        "rng.random(3) + rng.uniform(-1, abs(x)) + rng.standard_normal()",
        "rng.normal(x / 2, 1 + x * x / 9) / 9 + rng.normal(size=x.shape)",
        "rng.lognormal(0, 0.1, 3)",
        "rng.exponential(1 + x * x, 3) / 99 + rng.gamma(2.5, x * x / 99) + rng.standard_t(5)",
        "rng.poisson([1, 20, 3]) + rng.geometric(0.3) + rng.beta(a=2, b=3) + rng.weibull(2, 3)",
        "x + rng.choice([-1, 1, 4], p=(1 + x * x) / (3 + x @ x)) + rng.choice(2, p=[0.2, 0.8])",
        "x + (1 if rng.random() < 0.3 else -1) * rng.pareto(3.0)",
    ],
)
def test_a_generator_makes_the_same_draws_as_in_python(draw):
    assert_steps_as_python(eval(f"lambda x, rng: {draw}"), [1, 2, 3], noise="rng")


def test_draws_under_a_branch_go_to_numba():
    _, way = stepped(
        rf.MarkovChain(lambda x, rng: x + rng.normal() if x < 1 else x, 0, noise="rng")
    )
    assert way == "numba: which draws it makes depends on the state"


@pytest.mark.parametrize("form", ["roll", "dense"])
def test_a_ring_has_its_exact_tail_on_any_threads(form):
    d = 16
    matrix = 0.5 * np.eye(d) + 0.2 * np.roll(np.eye(d), 1, 0) + (form == "dense") * 0.1 / d
    step = {"roll": lambda x, z: 0.5 * x + 0.2 * np.roll(x, 1) + z}.get(
        form, lambda x, z: matrix @ x + z
    )
    spread = linalg.solve_discrete_lyapunov(matrix, np.eye(d)).mean() ** 0.5
    model = rf.MarkovChain(step, np.zeros(d), noise_dim=d)
    event = rf.StationaryTail(math.exp(3.5 * spread), of=lambda x: np.exp(x.mean()))
    one, two = (rf.estimate(model, event, n_jobs=n, random_state=0) for n in (1, 2))
    assert one == two
    assert one.diagnostics["functions"] == {"step": "traced", "of": "traced"}
    assert_right(one, stats.norm.sf(3.5))
