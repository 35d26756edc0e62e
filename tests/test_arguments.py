"""Functions are called as their signatures and pandas' labels say, or else rarefit says why not."""

import collections
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarefit as rf
from rarefit import _core
from rarefit._compile.space import Space
from problems import assert_right

A, B = np.array([[0.9, 0.1], [-0.2, 0.8]]), np.array([0.01, 0.3])
SIGMA = np.array([1.0, 2.0])
Pair = collections.namedtuple("Pair", "a b")
NAMES = ["a", "b", "c"]
ORDERS = list(map(list, itertools.permutations(NAMES)))


@pytest.fixture
def uncompiled(monkeypatch):
    """For tests of how a function is read, which comes before it is compiled."""
    monkeypatch.setattr(Space, "_compile", lambda *_: None)


def bound(model):
    return model._bind(())[0]


def reached(model):
    """After five steps from the start, on fixed noise."""
    space, chain = model._bind(())
    assert not space.cautions
    starts = np.repeat(space.x0[None], 8, axis=0)
    return _core.trace(chain, starts, [5], (), None, (1, 2, 3), 0, _core.Token())[0]


@pytest.mark.parametrize(
    ("model", "says"),
    [
        (rf.MarkovChain(lambda z, x: 0.9 * x + z, 0), "z receives the state"),
        (rf.MarkovChain(lambda x, h=0.01: x - x * h, 1), "h, receives the noise"),
        (rf.MarkovChain(lambda x, t: x + t, 1), "t, receives the noise"),
        (rf.MarkovChain(lambda x, a, z: a * x + z, 1, args=(0.9,)), "a, receives the noise"),
        (rf.SDE(lambda t, x: t - x, 1, 0, dt=0.1, args=(1,)), "t receives the state"),
        (rf.SDE(lambda x, t, a=2: t - a * x, 1, 0, dt=0.1, args=(1,)), "t is a constant"),
        (rf.SDE(lambda x, t=0: t - x, 1, 0, dt=0.1), "t is a constant"),
        (rf.MarkovChain(lambda x, z, b, a: a * x + b * z, 1, args=Pair(1, 2)), "in its order"),
    ],
)
def test_a_signature_that_suggests_another_call_is_named(model, says, uncompiled):
    (caution,) = bound(model).cautions
    assert says in caution


@pytest.mark.parametrize(
    ("step", "noise", "shared"),
    [
        (lambda x, z: A @ x + 0.1 * z, "normal", True),
        (lambda x, z: A @ x + SIGMA * z, "normal", True),
        (lambda x, z: 0.9 * x + B * z, "normal", True),
        (lambda x, z: x * (1 + 0.1 * z), "normal", True),
        (lambda x, rng: A @ x + rng.normal(), "rng", True),
        (lambda x, z: A @ x + B * z, "normal", False),
        (lambda x, z: np.tanh(A @ x) + B * z, "normal", False),
        (lambda x, z: A @ x + np.array([0, 1]) * z, "normal", False),
        (lambda x, z: A @ x + float(z), "normal", False),
        (lambda x, z: (x[0] + z, x[1] + z), "normal", False),
        (lambda x, u: x + 1 if u < 0.5 else x - 1, "uniform", False),
        (lambda x, rng: A @ x + rng.normal(size=x.shape), "rng", False),
    ],
)
def test_one_draw_spread_over_a_vector_is_noticed(step, noise, shared, uncompiled):
    assert len(bound(rf.MarkovChain(step, (1, 0), noise=noise)).cautions) == shared


def test_time_as_a_coordinate_gives_the_forced_process():
    model = rf.SDE(lambda x: (x[1], 1.0), (1, 0), (0, 0), dt=0.5)
    event = rf.Hitting(0, horizon=4, of=lambda x: x[0] - 6 if x[1] > 1.9 else -99.0)
    result = rf.MonteCarlo(model, event, random_state=0).fit().estimate()
    assert_right(result, stats.norm(0.5 * (0 + 0.5 + 1 + 1.5), 2**0.5).sf(6))


def affine(x, z, a, b, *, c=0.0):
    return a * x + b * z + c


@pytest.mark.parametrize("step", [affine, rf.vectorized(affine)])
@pytest.mark.parametrize("order", ORDERS)
def test_args_go_by_name(step, order):
    given = pd.Series({"a": 0.5, "b": 2.0, "c": 3.0})[order]
    expected = reached(rf.MarkovChain(rf.vectorized(lambda x, z: 0.5 * x + 2 * z + 3), 1))
    for args in (given, given.to_dict()):
        np.testing.assert_allclose(reached(rf.MarkovChain(step, 1, args=args)), expected)


def test_args_in_a_column_or_a_record_go_by_name(uncompiled):
    given = pd.Series({"b": 0.5, "a": 0.9})
    expected = reached(rf.MarkovChain(affine, 1.0, args=(0.9, 0.5)))
    for args in given.to_frame(), given.to_frame().T.to_records(index=False)[0]:
        np.testing.assert_array_equal(reached(rf.MarkovChain(affine, 1.0, args=args)), expected)


def test_drift_and_diffusion_take_the_args_that_they_name():
    model = rf.SDE(lambda x, k: -k * x, lambda x, s: s, 1, dt=0.1, args={"s": 2, "k": 1})
    np.testing.assert_allclose(reached(model), reached(rf.SDE(np.negative, 2, 1, dt=0.1)))


X0 = pd.Series([1.0, 2.0, 3.0], NAMES)
RATES, SCALES = pd.Series([0.1, 0.5, 0.9], NAMES), pd.Series([1.0, 0.2, 3.0], NAMES)
MIXER = pd.DataFrame(np.diag(SCALES), NAMES, NAMES)


def decay(x, rates):
    return -rates * x


@pytest.mark.parametrize("order", ORDERS)
def test_a_result_does_not_change_with_the_order_of_labels(order, uncompiled):
    rates, plain = RATES[order], (RATES.to_numpy(),)
    expected = reached(rf.SDE(decay, SCALES.to_numpy(), X0.to_numpy(), dt=0.1, args=plain))
    for drift, diffusion, args in [
        (decay, SCALES[order], (rates,)),
        (decay, MIXER.loc[order, order], plain),
        (decay, lambda x, _: SCALES[order], plain),
        (lambda x: -rates * x, SCALES, ()),
        (lambda x: pd.Series({k: -rates[k] * x[k] for k in order}), SCALES, ()),
        (lambda x: (-0.1 * x.a, -0.5 * x["b"], -0.9 * x["c"]), SCALES, ()),
        (lambda x: pd.Series([-0.9 * x[2], -0.1 * x[0], -0.5 * x[1]], list("cab")), SCALES, ()),
        (rf.vectorized(lambda x: -x[order] * rates), SCALES, ()),
    ]:
        model = rf.SDE(drift, diffusion, X0, dt=0.1, args=args)
        np.testing.assert_allclose(reached(model), expected)
    space = bound(rf.SDE(decay, 1, X0, dt=0.1, args=plain))
    assert list(space.state_or_function("regeneration", X0[order])) == [1, 2, 3]


@pytest.mark.parametrize("order", ORDERS)
def test_labels_that_cannot_be_honoured_are_checked(order, uncompiled):
    rates, plain = RATES[order], X0.to_numpy()
    for model in [
        rf.SDE(decay, SCALES, plain, dt=0.1, args=(rates,)),
        rf.SDE(lambda x, a, b: -a * b * x, 1, plain, dt=0.1, args=(rates, SCALES)),
        rf.SDE(lambda x, m: -m @ x, 1, plain, dt=0.1, args=(MIXER[order],)),
        rf.SDE(lambda x: -x * (rates @ x), 1, X0, dt=0.1),
    ]:
        cautions = bound(model).cautions
        assert any("matched by position" in text for text in cautions) == (order != NAMES)
        assert bool(cautions) == (order != NAMES)


def test_a_misspelt_label_is_named(uncompiled):
    for diffusion, rates in [(SCALES.rename({"c": "C"}), RATES), (1, RATES.rename({"c": "C"}))]:
        (caution,) = bound(rf.SDE(decay, diffusion, X0, dt=0.1, args=(rates,))).cautions
        assert "['a', 'b', 'C'] and the state ['a', 'b', 'c']" in caution


@pytest.mark.parametrize("labels", [[0, 1, 2], [2, 0, 1], [1, 2, 3], [3, 2, 1]])
def test_whole_numbers_in_brackets_are_labels(labels):
    given = pd.Series({label: label / 4 for label in labels})
    frame = pd.DataFrame([given, given], index=["p", "q"]).rename(columns=lambda k: k + 10)
    for step, table in [
        (lambda x, z, p: p[1] * x + p[2] * z, given),
        (lambda x, z, p: p[11].iloc[0] * x + p[12]["q"] * z, frame),
    ]:
        model = rf.MarkovChain(step, 1, args=(table,))
        np.testing.assert_allclose(reached(model), reached(rf.AR1(0.25, 0.5, 1)))


def test_a_label_that_only_a_far_state_asks_for_is_honoured():
    given = pd.Series({"low": 0.0, "high": 5.0})
    for step, table in [
        (lambda x, z, p: x + 1 if x < 4 else p["high"] + 0 * z, given),
        (lambda x, z, p: x + 1 if x < 4 else p[0] + 0 * z, given.set_axis([1, 0])),
    ]:
        assert set(reached(rf.MarkovChain(step, 1, args=(table,)))) == {5}


def test_a_series_that_is_used_whole_still_compiles():
    column = pd.Series([0.25, 0.25], index=[1990, 1995])
    assert not bound(rf.MarkovChain(lambda x, z, p: p.sum() * x + z, 1, args=(column,))).uncompiled


def test_franzke_reads_labels():
    x0, forcing = pd.Series([1, 2, 3, 4], ["x1", "x2", "y1", "y2"]), [5, 6, 7, 8]
    expected = reached(rf.Franzke(x0=list(x0), F=forcing))
    for labels in (x0.index, ["F1", "F2", "F3", "F4"]):
        model = rf.Franzke(x0=x0[::-1], F=pd.Series(forcing, labels)[::-1])
        np.testing.assert_array_equal(reached(model), expected)


SPREAD = pd.Series([0.1, 0.6, 0.7])


@pytest.mark.parametrize(
    ("step", "args"),
    [
        (lambda x, z, s: x + s.std() * z, (SPREAD,)),
        (lambda x, z, s: x + max(0.1, s.mean()) * z, (SPREAD.shift(),)),
        (lambda x, z, d: x + d.mean().max() * z, (pd.DataFrame({"a": SPREAD, "b": 1}),)),
        (lambda x, z, a: x + (2 * a)[0] * z, ([0.5, 1],)),
        (lambda x, z, a, b: x + (a + b)[-1] * z, ((0.5, 0.2), (0.1, 1.0))),
        (lambda x, z, a, b: x + (a * z).sum() * b.std(), ([0.5, 1.0], SPREAD)),
    ],
)
def test_args_that_mean_another_thing_as_arrays_are_named(step, args, uncompiled):
    (caution,) = rf.MarkovChain(step, 0.0, args=args)._bind(())[0].cautions
    assert "in args as an array" in caution


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
def test_a_difference_that_only_far_states_show_is_named():
    def step(x, z, s):
        return x + (s.std() if x > 2 else 1.0) * z

    splitter = rf.MultilevelSplitting(
        rf.MarkovChain(step, 0.0, args=(SPREAD,)), rf.Hitting(3, horizon=2), random_state=0
    )
    with pytest.warns(rf.AssumptionWarning, match="gets the Series in args as an array"):
        splitter.fit()


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
@pytest.mark.parametrize(
    ("step", "given"),
    [
        (lambda x, z, s: x + s.mean() * z, np.ma.masked_equal([2.0, -999, 2.0], -999)),
        (lambda x, z, c: x + c[1] * z, np.poly1d([2.0, 0.5])),
        (lambda x, z, c: c[0] * x + 2 * z, np.poly1d([3.0, 0.5])),  # the same at x = 0
        (lambda x, z, s: x + s.sum() * z, pd.Series([0.1] * 20, dtype="float32")),
    ],
)
def test_other_holders_of_numbers_keep_their_own_meaning(step, given):
    model, event = rf.MarkovChain(step, 0.0, args=(given,)), rf.Hitting(2, horizon=1)
    result = rf.MonteCarlo(model, event, random_state=0).fit().estimate()
    assert_right(result, stats.norm.sf(1), 0.05)


def test_a_method_may_be_marked_as_vectorized():
    class Walk:
        scale = 2.0
        plain = rf.vectorized(lambda x, z: x + 2 * z)

        @rf.vectorized
        def step(self, x, z):
            return x + self.scale * z

    for step in Walk().step, Walk().plain:
        plain = rf.MonteCarlo(rf.MarkovChain(step, 0.0), rf.Hitting(2, horizon=1), random_state=0)
        assert_right(plain.fit().estimate(), stats.norm.sf(1), 0.05)
