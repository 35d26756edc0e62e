"""Laws as the heavy-tail kernels see them, against SciPy; and the queue and ruin helpers."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.base import clone

import rarefit as rf
from rarefit._laws.adapters import Marginal
from rarefit._laws.tail_table import tabulate
from rarefit._laws.tails import closed_tail
import exact
from problems import assert_right

HAZARDS = np.geomspace(1e-3, 600, 1001)


def name(law):
    return law.dist.name


@pytest.mark.parametrize(
    "law",
    [
        stats.lomax(2.5, 1, 3),
        stats.pareto(1.2, -4, scale=2),
        stats.genpareto(c=0.6, loc=1, scale=0.9),
        stats.genpareto(0, scale=2),
        stats.expon(1, 2),
        stats.lognorm(0.7, 2, 5),
        stats.weibull_min(0.4, scale=3),
    ],
    ids=name,
)
def test_closed_forms_in_lanes(law):
    core = closed_tail(Marginal("model", law)).core()
    hazards = HAZARDS[HAZARDS > 0.01]
    steps = core.steps(hazards)
    np.testing.assert_allclose(-law.logsf(steps), hazards, rtol=1e-10)
    np.testing.assert_allclose(core.hazards(steps), hazards, rtol=1e-10)
    assert core.hazards([law.support()[0] - 1])[0] == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "law", [stats.t(3), stats.norm(2, 3), stats.invgamma(1.5), stats.gumbel_r()], ids=name
)
def test_tables_hold_far_into_either_tail(law, sign):
    core = tabulate(Marginal("model", law), None, sign, 760, lambda _: math.inf).tail.core()
    hazards = HAZARDS[HAZARDS < 150]
    steps = core.steps(hazards)
    np.testing.assert_allclose(
        -(law.logsf if sign > 0 else law.logcdf)(sign * steps), hazards, atol=1e-4
    )
    np.testing.assert_allclose(core.hazards(steps), hazards, atol=1e-9)


@pytest.mark.parametrize("method", [rf.ConditionalMC, rf.ConditionedIS])
@pytest.mark.parametrize("claims", [stats.expon(scale=2), stats.gamma(1, scale=2)], ids=name)
def test_ruin_with_exponential_claims(method, claims):
    pair = rf.cramer_lundberg_ruin(1, claims, premium=2.5, capital=150)
    assert_right(method(*pair, random_state=0).fit().estimate(0.02), 0.8 * math.exp(-15), 0.02)


def test_a_queue_with_constant_service_has_erlangs_waiting_time():
    rate, wait = 0.5, 4.5
    terms = (
        (rate * (k - wait)) ** k / math.factorial(k) / math.exp(rate * (k - wait)) for k in range(5)
    )
    pair = rf.mg1_waiting_time(rate, stats.rv_discrete(values=([1], [1.0])), above=wait)
    result = rf.ConditionalMC(*pair, random_state=0).fit().estimate(0.01)
    assert_right(result, 1 - (1 - rate) * sum(terms), 0.01)


@pytest.mark.parametrize(
    "service", [stats.lognorm(1), stats.lomax(2.5, scale=2), stats.pareto(2.2)], ids=name
)
def test_the_queues_steps_are_the_integrated_tail(service):
    model, event = rf.mg1_waiting_time(0.3, service, above=100)
    for x in (0.3, 4, 100):
        beyond = (
            integrate.quad(service.sf, x, 200, points=[1])[0]
            + integrate.quad(service.sf, 200, np.inf)[0]
        )
        assert model.sf(x) == pytest.approx(beyond / service.mean(), rel=1e-4)
        assert model.pdf(x) == pytest.approx(service.sf(x) / service.mean(), rel=1e-4)
    assert event.n.pmf(0) == pytest.approx(1 - 0.3 * service.mean())
    estimator = pickle.loads(pickle.dumps(clone(rf.ConditionalMC(model, event, random_state=0))))
    assert_right(estimator.fit().estimate(0.01), exact.sum_above(model, event.n, 100), 0.01)


@pytest.mark.parametrize(
    ("rate", "law", "message"),
    [
        (1, stats.expon(), "load|premium must exceed"),
        (0.1, stats.lomax(1), "finite mean"),
        (0.1, stats.halfcauchy(), "finite mean"),
        (0.1, stats.norm(3), "no negative values"),
        (-1, stats.expon(), "rate must be greater than 0"),
        (0.1, 2.0, "must be a SciPy distribution"),
    ],
)
def test_the_helpers_refuse(rate, law, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rf.mg1_waiting_time(rate, law, above=10)
    with pytest.raises((TypeError, ValueError), match=message):
        rf.cramer_lundberg_ruin(rate, law, premium=1, capital=10)
