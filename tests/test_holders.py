"""Parameters in dataclasses, dicts and objects compile, by either way; state in them does not."""

import argparse
import collections
import dataclasses
import enum
import functools
import random
import types

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

import rarefit as rf
from rarefit import _core
from blocks import assert_steps_as_python, stepped

START = [1.0, 2.0]


@dataclasses.dataclass(frozen=True, slots=True)
class Parameters:
    rho: float = 0.5
    scales: tuple = (1.0, 2.0)


class Base:
    damping = 0.9

    def force(self, x, gain=1.0):
        return gain * self.damping * self.matrix @ x


class Model(Base):
    def __init__(self):
        self.matrix, self.inner = np.array([[0.5, 0.1], [0.2, 0.3]]), Parameters()
        self.options, self.log = {"noise": {"scale": 0.3}}, iter(())

    @property
    def rate(self):
        return np.sqrt(self.inner.rho)

    @staticmethod
    def limited(x):
        return np.tanh(x)

    def step(self, x, z):
        return self.limited(self.force(x, gain=self.rate)) + self.options["noise"]["scale"] * z

    def __call__(self, x, z):
        return self.step(x, z)


def by_attribute(x, z, p):
    return p.rho * x + p.scales[1] * z


def by_key(x, z, p):
    return p["rho"] * x + p["scales"][1] * z


def damping():
    try:
        return 1
    finally:
        pass


COUNTS = np.array([[1, 0], [2, -1]])
FIELDS, MODEL = {"rho": 0.5, "scales": [1.0, 2.0]}, Model()
FORMS = {
    "dataclass": (by_attribute, (Parameters(),)),
    "dict": (by_key, (FIELDS,)),
    "method": (MODEL.step, ()),
    "callable": (MODEL, ()),
    "namespace": (by_attribute, (types.SimpleNamespace(**FIELDS),)),
    "argparse": (functools.partial(by_attribute, p=argparse.Namespace(**FIELDS)), ()),
    "global dict": (lambda x, z: by_key(x, z, FIELDS), ()),
    "global object": (lambda x, z: MODEL.force(x) + z, ()),
    "unrelated global": (lambda x, z: MODEL.force(x) * MODEL.damping + z, ()),
    "array method": (lambda x, z: MODEL.matrix.sum() * x / 2 + COUNTS @ z, ()),
    "identity": (lambda x, z, p: (0.5 if p is MODEL else 0.1) * x + z, (MODEL,)),
    "class": (lambda x, z: Base.damping * x + z, ()),
    "method in args": (lambda x, z, force: force(x) + z, (MODEL.force,)),
}


@pytest.mark.parametrize(
    "form", [*list(FORMS)[:3], *(pytest.param(f, marks=pytest.mark.slow) for f in list(FORMS)[3:])]
)
def test_a_holder_compiles(form, either_way):
    step, args = FORMS[form]
    assert_steps_as_python(step, START, either_way, args, noise_dim=2)


Point = collections.namedtuple("Point", "a b")


class Derived(Model, BaseEstimator):
    mode = enum.Enum("Mode", "FAST SLOW").SLOW
    parts = (Parameters(0.1), Parameters(0.2))
    series = pd.Series({"gain": 0.7})

    @functools.cached_property
    def doubled(self):
        return 2 * self.matrix

    def force(self, x, **options):
        inner, point = Parameters(rho=x[0]), Point(*x)
        shift = self.mode.value * sum(part.rho for part in self.parts) * np.sin(inner.rho + point.b)
        return super().force(x, **options) @ self.doubled + shift * self.series["gain"]


def test_a_trace_follows_all_that_a_class_may_do():
    assert_steps_as_python(Derived().step, START, noise_dim=2)


def test_a_switch_between_equal_dicts_leaves_no_stale_copy(either_way):
    calm, storm = {"gain": 1.0}, {"gain": 1.0}

    def step(x, z):
        return (0.5 if now is calm else 0.1) * storm["gain"] * x + z

    for now in (calm, storm):  # noqa: B007
        assert_steps_as_python(step, 0.0, either_way)


def test_a_changed_field_leaves_no_stale_copy(either_way):
    model = Model()
    for change in range(3):
        model.matrix[0, 0] += 0.1 * (change == 1)
        model.options["noise"]["scale"] += change == 2
        assert_steps_as_python(model.step, START, either_way, noise_dim=2)


class Hazard(enum.Enum):
    QUAKE = 1e-12

    def strikes(self):
        return random.random() < self.value


class Clocked:
    def __init__(self):
        self.t, self.seen, self.last, self.rng = 0, [], np.zeros(1), np.random.default_rng(0)
        self.clock = np.array(0.0)

    @property
    def shock(self):
        return float(self.rng.random() < 1e-12)

    def by_attribute(self, x, z):
        self.t += 1
        return x + z + (self.t > 2000)

    def by_list_on_a_branch(self, x, z):
        if x > 2:
            self.seen.append(x)
        return x + z + (len(self.seen) > 5)

    def by_array(self, x, z):
        self.last += 1
        return x + z + (self.last[0] > 2000)

    def by_entry(self, x, z):
        self.last[0] += 1
        return x + z + (self.last[0] > 2000)

    def by_alias(self, x, z):
        clock = self.clock
        clock += 1
        return x + z + (clock > 2000)

    def by_class(self, x, z):
        Clocked.count = getattr(Clocked, "count", 0) + 1
        return x + z + (self.count > 2000)

    def by_generator(self, x, z):
        return x + z + (self.rng.random() < 1e-12)

    def by_enum(self, x, z):
        return x + z + Hazard.QUAKE.strikes()

    def by_property(self, x, z):
        return x + z + self.shock


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
@pytest.mark.parametrize("name", [name for name in vars(Clocked) if name.startswith("by_")])
def test_state_in_an_object_is_refused_and_not_frozen(name):
    model = rf.MarkovChain(getattr(Clocked(), name), 0.0)
    with pytest.raises(rf.ModelError, match="two results for the same input"):
        rf.MonteCarlo(model, rf.Hitting(3, horizon=10), random_state=0).fit().estimate()


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
def test_what_one_function_leaves_for_another_is_not_frozen():
    class Shared:
        volatility = 1.0

        def drift(self, x):
            self.volatility = 1 + max(x - 3, 0)
            return -0.2 * x

        def diffusion(self, x):
            return self.volatility

    model = rf.SDE((shared := Shared()).drift, shared.diffusion, 0.0, dt=1.0)
    with pytest.raises(rf.ModelError, match="diffusion can give two results"):
        rf.MonteCarlo(model, rf.Hitting(6, horizon=10), random_state=0).fit().estimate()


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_lists_and_matrices_in_a_holder_keep_their_own_arithmetic(by_numba):
    p = types.SimpleNamespace(a=[0.1, 3.0], b=[3.0, 0.1], m=np.matrix([[1.0, 2], [3, 4]]))
    assert_steps_as_python(lambda x, z: x + z + (min(p.a + p.b) if x > 2 else 0), 0.0, "numba")
    assert_steps_as_python(lambda x, z: x + z + ((p.m * p.m)[0, 0] if x > 2 else 0), 0.0, "python")


def test_a_copy_of_a_list_and_equality_of_objects_are_pythons(by_numba):
    loads, p, q = [0, 0], Parameters(), Parameters()

    def copying(x, z):
        if x > 2:
            own = loads.copy()
            own[0] = x
            return own[0] + z
        return x + z

    assert_steps_as_python(copying, 0.0, "numba")
    assert_steps_as_python(lambda x, z: x + z + (x > 2 and p == q), 0.0, "python")


def test_a_method_that_catches_errors_runs_in_python():
    class Careful:
        def root(self, x):
            try:
                return 1 / (x > 0)
            except Exception:
                return 0.0

        def step(self, x, z):
            return self.root(x) + z

    assert stepped(rf.MarkovChain(Careful().step, 1.0))[1] == "python: it has a `try` or a `with`"


def halving(x, z):
    y, kept = x + z, [x]
    while np.abs(y).max() > 1:
        y = np.roll(y, 1) / 2
        kept.append(y)
    return y + 0.1 * kept[len(kept) // 2]


def test_numbas_arrays_come_from_an_arena_that_does_not_grow():
    assert_steps_as_python(halving, np.ones(5), "numba", noise_dim=5)
    model = rf.MarkovChain(
        lambda x, z: halving(x, z * 1e3 * (x[0] > -9)), np.ones(700), noise_dim=700
    )
    counts = [_core.arena_growths()]
    for steps in (2, 50):
        stepped(model, steps)
        counts.append(_core.arena_growths())
    assert counts[1] - counts[0] > 3 > counts[2] - counts[1]


def test_threads_have_arenas_of_their_own():
    model = rf.MarkovChain(halving, np.ones(5), noise_dim=5)
    runs = (
        rf.MonteCarlo(model, rf.Hitting(1.1, horizon=5), n_jobs=n, random_state=0) for n in (1, 3)
    )
    one, three = (run.fit().estimate() for run in runs)
    assert one == three
    assert one.diagnostics["functions"] == {
        "step": "numba: it has a loop that branches on the state"
    }
