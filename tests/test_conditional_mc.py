"""ConditionalMC against convolutions, stable laws and expansions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
import exact
from problems import HEAVY, assert_right, square


def run(model, event, rtol=0.01, seed=0, **options):
    return rf.ConditionalMC(model, event, random_state=seed, **options).fit().estimate(rtol)


@pytest.mark.parametrize("name", HEAVY)
def test_reference_problems(name):
    model, event, quoted = HEAVY[name]
    answer = exact.sum_above(model, event.n, event.above)  # more digits than are quoted
    assert answer == pytest.approx(quoted, rel=3e-5)
    assert_right(run(model, event), answer, 0.01)


@pytest.mark.parametrize(
    ("law", "n", "threshold"),
    [
        (stats.lognorm(0.25), 10, 16),
        (stats.lognorm(0.5), 30, 65),
        (stats.weibull_min(0.9), 10, 50),
        (stats.weibull_min(0.7), 10, 100),
        (stats.lomax(5), 1000, 330),
        (stats.lomax(2), 10, 5),
        (stats.lomax(3), stats.geom(0.05), 150),
        (stats.lomax(2), stats.poisson(1e-3), 100),
        (stats.lomax(2), stats.binom(3, 0.5), 30),
        (stats.burr12(2, 1.5), 10, 300),
        (stats.invgamma(1.5), stats.poisson(3), 1e4),
        (stats.fisk(2), 2, 100),
    ],
)
@pytest.mark.slow
def test_in_and_out_of_the_one_big_jump_regime(law, n, threshold):
    result = run(law, rf.SumTail(n, above=threshold))
    assert_right(result, exact.sum_above(law, n, threshold), 0.01)


@pytest.mark.parametrize(
    ("law", "event", "answer"),
    [
        (stats.cauchy(), rf.SumTail(10, above=1e4), stats.cauchy.sf(1e3)),
        (stats.cauchy(), rf.SumTail(10, above=-3), stats.cauchy.sf(-0.3)),
        (stats.t(1), rf.SumTail(100, below=-1e12), stats.cauchy.sf(1e10)),
        (stats.t(1), rf.SumTail(5, above=500, below=-100), stats.cauchy.sf([100, 20]).sum()),
        (stats.levy(), rf.SumTail(10, above=1e12), stats.levy.sf(1e10)),
        (stats.levy(), rf.SumTail(10, below=1), stats.levy.cdf(0.01)),
        (stats.Normal(), rf.SumTail(10, above=200, of=math.exp), 9.120443e-7),
        (stats.norm(), rf.SumTail(20, above=90, of=square), stats.chi2.sf(90, 20)),
        (stats.expon(), rf.SumTail(2, above=500), 501 * math.exp(-500)),
        (stats.bernoulli(0.3), rf.SumTail(50, above=35), 1.1356e-9),
        (stats.uniform(), rf.SumTail(10, above=9.9), exact.uniform_sum_below(10, 0.1)),
        (stats.geom(1e-6), rf.SumTail(5, above=3e7), stats.nbinom.sf(3e7 - 5, 5, 1e-6)),
        (stats.lomax(2), rf.SumTail(1, above=99), 1e-4),
    ],
)
def test_signs_sides_and_functions(law, event, answer):
    assert_right(run(law, event, 0.02), answer, 0.02)


def test_an_empty_sum_may_be_in_the_event():
    count = stats.poisson(4)
    answer = count.pmf(0) + sum(count.pmf(n) * stats.levy.cdf(5 / n**2) for n in range(1, 40))
    assert_right(run(stats.levy(), rf.SumTail(count, below=5)), answer, 0.01)


@pytest.mark.parametrize(("power", "threshold"), [(3, 9), (2.5, 2000), (1.05, 2000)])
@pytest.mark.slow
def test_ties_between_whole_steps(power, threshold):
    masses = stats.zipf(power).pmf(np.arange(threshold + 1))
    answer = 1 - exact.lattice_sum(masses, 4)[: threshold + 1].sum()
    assert_right(run(stats.zipf(power), rf.SumTail(4, above=threshold)), answer, 0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(1e-4, 1), min_size=2, max_size=6),
    st.lists(st.floats(0.01, 1), min_size=3, max_size=7),
    st.floats(0, 0.99),
)
def test_random_lattice_laws_and_counts(weights, counts, share):
    values = np.arange(len(weights)) ** 3
    masses, counts = np.bincount(values, weights) / sum(weights), np.divide(counts, sum(counts))
    threshold = int(share * values[-1] * (len(counts) - 1))
    answer = sum(
        p * exact.lattice_sum(masses, n)[threshold + 1 :].sum() for n, p in enumerate(counts)
    )
    count = stats.rv_discrete(values=(range(len(counts)), counts))
    law = stats.rv_discrete(values=(values, masses[values]))
    assert_right(run(law, rf.SumTail(count, above=threshold)), answer, 0.01)


@pytest.mark.parametrize("method", [rf.ConditionalMC, rf.GibbsZeroVariance])
def test_the_error_vanishes_as_the_threshold_grows(method):
    errors = []
    for b in (1e2, 1e6, 1e9, 1e12):
        estimator = method(stats.lomax(2), rf.SumTail(10, above=b), random_state=0).fit()
        result = estimator.estimate(n_replicates=200)
        errors.append(result.rel_error)
        if b >= 1e9:  # the other nine steps add their mean
            assert_right(result, 10 * (1 + b - 9) ** -2.0, 1e-8)
    assert errors == sorted(errors, reverse=True)


def test_far_below_the_smallest_float():
    result = run(stats.weibull_min(0.5), rf.SumTail(stats.geom(0.2), above=1e12))
    # The size-biased count has 8 other steps on average, each with the mean 2.
    assert_right(result, log_answer=math.log(5) - math.sqrt(1e12 - 16), rtol=1e-6)


@pytest.mark.slow
def test_counts_that_are_too_long_are_flagged():
    with pytest.warns(rf.ConvergenceWarning, match="more than 1,000,000 steps"):
        assert not run(stats.lomax(2), rf.SumTail(stats.zipf(2.5), above=1e9)).converged


def test_known_answers():
    assert run(stats.lomax(2), rf.SumTail(5, above=-1)).value == 1
    assert run(stats.lomax(2), rf.SumTail(5, below=0)).value == 0
    assert run(stats.cauchy(), rf.SumTail(5, above=5, of=lambda x: min(x, 1.0))).value == 0


def test_one_call_finds_the_heavy_tail_and_threads_change_no_bit():
    model, event, _ = HEAVY["lognormal_10"]
    result = rf.estimate(model, event, random_state=0)
    assert result.diagnostics["estimator"] == "ConditionalMC"
    del result.diagnostics["reason"]
    assert result == run(model, event, 0.05, n_jobs=2)


@pytest.mark.parametrize(
    ("model", "event", "message"),
    [
        (rf.AR1(0.5), rf.SumTail(5, above=9), "does not serve"),
        (stats.t(3), rf.SumTail(5, above=9, outer=abs), "no `outer`"),
        ([stats.t(3)] * 2, rf.SumTail(5, above=9, of=lambda x: x[0]), "one variable"),
        (stats.t(3), rf.SumTail(5, above=1e200), "further out"),
    ],
)
def test_refusals(model, event, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rf.ConditionalMC(model, event).fit()


@pytest.mark.slow
def test_rare_atoms_and_layers_are_right():
    assert_right(run(stats.bernoulli(1e-3), rf.SumTail(3, above=2), 0.05), 1e-9)
    layer = rf.SumTail(3, above=0.3 - 1e-9, of=lambda x: np.clip(x - 50, 0.0, 0.1))
    assert_right(run(stats.lomax(2.5), layer, 0.05), stats.lomax(2.5).sf(50.1) ** 3)
    layer = rf.SumTail(5, above=490, of=lambda x: np.clip(x - 1000, 0.0, 100.0))
    assert_right(run(stats.lomax(2.5), layer, 0.05), 1.062e-38)  # by convolution


def test_a_narrow_window_of_the_steps():
    law, event = stats.lomax(2.5), rf.SumTail(10, above=0.5, of=lambda x: 100 < x < 100.1)
    assert_right(run(law, event), 10 * (law.sf(100) - law.sf(100.1)), 0.01)


class TwoModes(stats.rv_discrete):
    def _pmf(self, k):
        return (1 - 1e-5) * stats.poisson.pmf(k, 3) + 1e-5 * stats.poisson.pmf(k, 600)


@pytest.mark.slow
def test_a_count_with_a_distant_mode():
    law = stats.lomax(3)
    answer = sum(
        share * exact.sum_above(law, stats.poisson(mean), 250)
        for share, mean in ((1 - 1e-5, 3), (1e-5, 600))
    )
    assert_right(run(law, rf.SumTail(TwoModes(a=0)(), above=250)), answer, 0.01)
    assert run(law, rf.SumTail(stats.poisson(0), above=1)).value == 0
