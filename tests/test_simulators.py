"""Simulators that draw their own numbers, whose uniform and exponential draws are twisted."""

import math

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import bind_hitting
from rarefit._twist.committor.words import Words
from problems import assert_right


def exposed(step, x0):
    return bind_hitting(rf.MarkovChain(step, x0, noise="rng"), rf.Hitting(1e3, horizon=9)).exposed()


def test_draws_from_exposed_words_keep_their_laws():
    def step(x, rng):
        return rng.exponential(), rng.normal(), rng.random(), rng.standard_gamma(2.5)

    draws = exposed(step, np.zeros(4)).step(np.zeros((400_000, 4)), Streams((1, 2, 3)))[0]
    laws = stats.expon(), stats.norm(), stats.uniform(), stats.gamma(2.5)
    for column, law in zip(draws.T, laws, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 1e-4
        assert abs(np.sum(column > law.isf(2.5e-4)) - 100) < 40
    assert np.abs(np.corrcoef(draws.T) - np.eye(4)).max() < 4.5 / len(draws) ** 0.5


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda x, rng: x + rng.random(), Words((0,), share=1)),
        (lambda x, rng: x + rng.weibull(2.0), Words((0, 8), (1,), share=1)),  # 8 is its layer
        (lambda x, rng: x + rng.normal(), Words()),
        (lambda x, rng: x + math.floor(9 * rng.random()), Words()),
        (lambda x, rng: x + (max(rng.random(), rng.random()) < 1e-9), Words(triggers=(0, 1))),
        (lambda x, rng: x + (rng.exponential() > 20), Words(triggers=(0, 1, 8))),
    ],
)
def test_which_words_are_pushed(step, words):
    assert Words.of(exposed(step, 0.0), np.zeros((16, 1)), Streams((1, 2, 3))) == words


def test_a_waiting_time_by_lindleys_recursion():
    def step(x, rng):
        return max(0.0, x + rng.exponential(1.0) - rng.exponential(2.0))

    model = rf.MarkovChain(step, 0.0, noise="rng")
    splitter = rf.CycleSplitting(model, rf.StationaryTail(40), guide=True, random_state=0)
    result = splitter.fit().estimate(0.1)
    assert_right(result, math.exp(-20) / 2, 0.1)
    assert result.diagnostics["guided"]


@pytest.mark.slow
def test_a_tail_that_one_long_exponential_draw_reaches():
    def step(x, rng):  # Gaver and Lewis's autoregression, whose law is exponential
        return 0.5 * x + (rng.exponential() if rng.random() < 0.5 else 0.0)

    model = rf.MarkovChain(step, 0.0, noise="rng")
    assert_right(rf.estimate(model, rf.StationaryTail(20), 0.1, random_state=0), math.exp(-20), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("never", [1e9, 1e300])
def test_an_event_calendar_with_a_stand_in_for_infinity(never):
    def step(x, rng):
        """A server that breaks down, with the times of the next arrival, service and switch."""
        jobs, arrival, service, switch = x
        if arrival < 0:
            return jobs, rng.exponential(), rng.exponential(0.2), rng.exponential(10.0)
        now, up = min(arrival, service, switch), service < never
        if now == arrival:
            return jobs + 1, now + rng.exponential(), service, switch
        if now == service:
            return jobs - 1, arrival, now + rng.exponential(0.2), switch
        if up:
            return jobs, arrival, never, now + rng.exponential(0.25)
        return jobs, arrival, now + rng.exponential(0.2), now + rng.exponential(10.0)

    top = 12
    up, down = np.eye(top + 1, k=1), 5 * np.eye(top + 1, k=-1)
    rates = np.block([[up + down, 0.1 * np.eye(top + 1)], [4 * np.eye(top + 1), up]])
    jobs = np.tile(np.arange(top + 1), 2)
    live = (jobs > 0) & (jobs < top)
    system = np.diag(rates.sum(axis=1)) - rates
    answer = np.linalg.solve(system[live][:, live], rates[live] @ (jobs == top))[0]
    model = rf.MarkovChain(step, (1, -1, 0, 0), noise="rng")
    assert_right(rf.estimate(model, rf.Hitting(top, before=0), 0.1, random_state=0), answer, 0.1)


@pytest.mark.parametrize(
    "fails",
    [
        lambda rng: rng.random() < 1e-10,
        lambda rng: rng.random() < 1e-5 and rng.random() < 1e-5,
        pytest.param(lambda rng: rng.exponential() > math.log(1e10), marks=pytest.mark.slow),
    ],
)
def test_a_sudden_failure_beside_wear(fails):
    model = rf.MarkovChain(
        lambda x, rng: (x[0] + rng.exponential(), fails(rng)), (0, 0), noise="rng"
    )
    event = rf.Hitting(165, of=lambda x: x[0] + 200 * x[1], horizon=100)
    answer = stats.gamma.sf(165, 100) + 1e-8
    assert_right(rf.estimate(model, event, 0.1, random_state=0), answer, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 11])
def test_a_guide_that_cannot_twist_the_draws_gives_way_to_plain_splitting(seed):
    def step(x, rng):  # Wright and Fisher; a binomial draw takes any number of words
        return rng.binomial(200, 0.96 * x / (200 - 0.04 * x))

    counts = np.arange(1, 200)[:, None]
    moves = stats.binom.pmf(np.arange(1, 201), 200, 0.96 * counts / (200 - 0.04 * counts))
    answer = np.linalg.solve(np.eye(199) - moves[:, :-1], moves[:, -1])[0]
    model = rf.MarkovChain(step, 1, noise="rng")
    result = rf.estimate(model, rf.Hitting(200, before=0), 0.1, random_state=seed)
    assert_right(result, answer, 0.1)
    assert not result.diagnostics["guided"]
