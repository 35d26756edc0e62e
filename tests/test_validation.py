"""Bad arguments get errors that name them."""

import math

import numpy as np
import pytest
from scipy import sparse, stats

import rarefit as rf
from problems import HIT_4, OU, ou_step

TAIL = rf.StationaryTail(4)
COIN = np.full((2, 2), 0.5)


def refused(says):
    return pytest.raises((TypeError, ValueError), match=says)


@pytest.mark.parametrize(
    ("model", "says"),
    [
        (ou_step, "model must be .* MarkovChain\\(step, x0\\)"),
        (stats.norm(), "model must be a chain"),
        (rf.MarkovChain(3, 1), "step must be a function"),
        (rf.MarkovChain(ou_step, "one"), "x0 must be"),
        (rf.MarkovChain(ou_step, None), "x0 must be"),
        (rf.MarkovChain(ou_step, math.nan), "x0 must hold finite"),
        (rf.MarkovChain(ou_step, []), "x0 must be"),
        (rf.MarkovChain(ou_step, np.eye(2)), "x0 must be .* flat"),
        (rf.MarkovChain(ou_step, np.zeros(5000)), "1 to 4096"),
        (rf.MarkovChain(ou_step, 1, noise="gauss"), "noise must be one of"),
        (rf.MarkovChain(ou_step, 1, noise_dim=0), "noise_dim must be"),
        (rf.MarkovChain(ou_step, 1, args=0.5), "args must be a tuple"),
        (rf.SDE(abs, 1, 1, dt=0), "dt must be greater than 0"),
        (rf.SDE(abs, [1, 2, 3], [1, 1], dt=0.1), "diffusion must be"),
        (rf.SDE(abs, math.inf, 1, dt=0.1), "diffusion must hold finite"),
        (rf.AR1("high"), "rho must be a number"),
        (rf.AR1(0.5, sigma=-1), "sigma must be greater"),
        (rf.Franzke(F=1), "F must be 4 numbers"),
        (rf.Franzke(eps=0), "eps must be greater"),
        (rf.FiniteChain(np.ones((2, 3))), "square"),
        (rf.FiniteChain([[1], [0, 1]]), "transition must be"),
        (rf.FiniteChain([[0.5, 0.1], [0.5, 0.9]]), "row . sums to .* transpose"),
        (rf.FiniteChain(sparse.csr_array((3, 3))), "row 0 sums to 0"),
        (rf.FiniteChain([[1.5, -0.5], [0, 1]]), "negative"),
        (rf.FiniteChain(sparse.csr_array([[math.nan, 1], [0, 1]])), "finite"),
        (rf.FiniteChain(COIN, x0=2), "x0 must be a whole number from 0 to 1"),
    ],
)
def test_models(model, says):
    with refused(says):
        rf.estimate(model, HIT_4)


@pytest.mark.parametrize(
    ("model", "event", "says"),
    [
        (OU, 4.0, "event must be"),
        (OU, rf.Hitting(4), "needs `before` or `horizon`"),
        (OU, rf.Hitting(math.nan, before=0), "level must be"),
        (OU, rf.Hitting(4, before=5), "before .* must be below level"),
        (OU, rf.Hitting(4, before="zero"), "before must be a level or a predicate"),
        (OU, rf.Hitting(4, before=lambda x: x + 1), "True or False"),
        (OU, rf.Hitting(4, horizon=2.5), "horizon must be a whole number"),
        (OU, rf.Hitting(4, horizon=-1), "horizon must be a whole number"),
        (OU, rf.StationaryTail(4, of=0), "of must be a function"),
        (OU, rf.StationaryTail(4, of=lambda x: (x, x)), "of returned 2 coordinates"),
        (rf.FiniteChain(COIN), rf.StationaryTail(0, of=[1, 2, 3]), "each of the 2 states"),
        (rf.FiniteChain(COIN), rf.StationaryTail(0, of=lambda i: 1 / i), "ZeroDivision.* x = 0"),
    ],
)
def test_events(model, event, says):
    with refused(says):
        rf.estimate(model, event)


def test_the_wrong_estimator_names_the_right_one():
    with refused("Use CycleSplitting"):
        rf.MultilevelSplitting(OU, TAIL).fit()
    with refused("Use MultilevelSplitting"):
        rf.CycleSplitting(OU, HIT_4).fit()


@pytest.mark.parametrize(
    "params",
    [
        {"levels": "many"},
        {"levels": -1},
        {"levels": 2.5},
        {"levels": 10**6},
        {"levels": [3, 2]},
        {"levels": [2, 5]},
        {"splits": 0.5},
        {"splits": [2, 2]},
        {"splits": [2] * 5, "levels": 2},
        {"scheme": "best"},
        {"importance": 3},
        {"recurrency": "low"},
        {"burn_in": -1},
        {"max_fit_time": 0},
        {"n_jobs": 0},
        {"n_jobs": 10**6},
        {"random_state": -1},
        {"random_state": "seed"},
        {"verbose": "loud"},
    ],
    ids=str,
)
def test_parameters(params):
    with refused(next(iter(params))):
        rf.CycleSplitting(OU, TAIL, **params).fit()


@pytest.mark.parametrize(
    "target", [{"rtol": 0}, {"rtol": math.nan}, {"n_replicates": 0}, {"max_time": -1}], ids=str
)
def test_targets(target):
    with refused(next(iter(target))):
        rf.MultilevelSplitting(OU, HIT_4).fit().estimate(**target)


@pytest.mark.parametrize("convert", [list, np.float32, sparse.csc_matrix, sparse.lil_array])
def test_any_matrix_gives_the_same_chain_and_is_left_alone(convert):
    matrix = np.array([[0.75, 0.25, 0], [0.75, 0.125, 0.125], [0, 0.5, 0.5]])
    given, event = convert(matrix), rf.StationaryTail(1)
    results = [rf.estimate(rf.FiniteChain(m), event, random_state=0) for m in (given, matrix)]
    assert results[0] == results[1]
    assert np.array_equal(
        sparse.csr_array(np.array(given) if convert is list else given).toarray(), matrix
    )
