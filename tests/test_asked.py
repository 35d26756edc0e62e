"""What was asked is what is answered, on either side and in any units; and the result says it."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
import exact
from problems import ESTIMATORS, HIT_4_ANSWER, OU, THREE, assert_right, ou_step, ou_tail

seeded = settings(max_examples=4, deadline=None, derandomize=True, database=None)
UNITS = st.sampled_from([2.0**-200, 1e-12, 3e-5, 7e4, 1e15])
DECAY = rf.SDE(lambda x: -x, 1.0, 0.0, dt=0.01)
MIRRORED = rf.MarkovChain(ou_step, -1.0)
FINITE = rf.FiniteChain(THREE)


def size(x):
    return abs(x)


def ar_in_units(x, z, unit):
    return 0.8 * x + unit * z


def walk_in_units(x, u, unit):
    return x + unit if u < 0.3 else x - unit


@pytest.mark.parametrize(
    ("model", "event", "words"),
    [
        (
            DECAY,
            rf.Hitting(0.3, horizon=10),
            "x[0] reaches 0.3 within 10 steps (0.1 units of time)",
        ),
        (DECAY, rf.Hitting(-1, within=1, side="below"), "x[0] falls to -1 within 100 steps"),
        (OU, rf.Hitting(2, before=0, of=size), "size(x) reaches 2 before it falls to 0"),
        (FINITE, rf.StationaryTail(1, side="below"), "position is strictly below 1 at a given"),
        (FINITE, rf.Survival(1, inside={0}), "the state is in {0} for 1 step"),
        (OU, rf.Survival(5, inside=(0, np.inf)), "x[0] stays strictly between 0 and inf for 5"),
        (DECAY, rf.SumTail(9, above=1), "over 9 steps (0.09 units of time), not multiplied by dt"),
        (stats.norm(), rf.SumTail(4, above=3, below=-3), "is strictly above 3 or below -3"),
    ],
)
def test_a_result_states_its_event(model, event, words):
    result = rf.estimate(model, event, 0.2, random_state=0)
    assert words in result.diagnostics["event"]
    assert words in " ".join(repr(result).split())
    assert repr(rf.Estimate.from_json(result.to_json())) == repr(result)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_every_estimator_says_it(estimator):
    result = type(estimator)(**estimator.get_params(deep=False)).fit().estimate(0.2)
    assert repr(result).splitlines()[1].split()[0] == "event"
    assert float(result) == result.value
    assert f"{result:.2e}" == f"{result.value:.2e}"
    assert f"{result}" == str(result)


def test_curves_and_quantiles_say_it():
    splitter = rf.MultilevelSplitting(OU, rf.Hitting(3, before=0), random_state=0)
    for answer in (splitter.tail_curve([2, 3]), splitter.quantile(0.01)):
        assert "before it falls to 0" in " ".join(repr(answer).split())


def test_a_name_is_escaped_in_html():
    frame = pytest.importorskip("pandas").DataFrame(THREE, *[["<b>", "b", "c"]] * 2)
    result = rf.estimate(rf.FiniteChain(frame), rf.Survival(3, inside={"<b>"}))
    assert "&lt;b&gt;" in result._repr_html_()


def test_a_number_below_the_doubles_keeps_its_digits_in_a_format():
    result = rf.estimate(rf.FiniteChain([[0.1, 0.9], [0, 1]]), rf.Survival(500, inside={0}))
    assert f"{result:.2e}" == f"{result:.3}" == f"{result:#.3g}" == "1.00e-500"
    assert (f"{result:E}", f"{result:.1f}") == ("1.000000E-500", "0.0")


@pytest.mark.parametrize("tuning", [{}, {"guide": False, "levels": [-2, -3]}])
def test_a_fall_mirrors_a_rise(tuning):
    event = rf.Hitting(-4, before=0, side="below")
    splitter = rf.MultilevelSplitting(MIRRORED, event, **tuning, random_state=0).fit()
    assert_right(splitter.estimate(), HIT_4_ANSWER)
    assert (np.diff([-1, *splitter.levels_, -4]) < 0).all()
    assert all(path[0] == -1 and path[-1] <= -4 for path in splitter.sample(10).paths)


@pytest.mark.slow
def test_curves_and_quantiles_of_a_fall():
    event = rf.StationaryTail(-4, side="below")
    splitter = rf.CycleSplitting(MIRRORED, event, recurrency=0.0, random_state=0)
    for level, result in zip([-4, -2], splitter.tail_curve([-4, -2]).estimates, strict=True):
        assert_right(result, ou_tail(-level))
    quantile = splitter.quantile(ou_tail(3.5))
    assert quantile == pytest.approx(-3.5, abs=4 * quantile.std_error)
    assert quantile.std_error < 0.03


def test_plain_monte_carlo_of_a_fall():
    plain = rf.MonteCarlo(MIRRORED, rf.StationaryTail(-2, side="below"), random_state=0)
    assert_right(plain.fit().estimate(), ou_tail(2))
    assert_right(plain.tail_curve([-1, -2]).estimates[0], ou_tail(1))


def test_the_sides_of_a_level_on_a_lattice():
    law = np.linalg.matrix_power(THREE, 200)[0]
    for side, answer in (("above", law[2]), ("below", law[0])):
        assert rf.estimate(FINITE, rf.StationaryTail(1, side=side)).value == pytest.approx(answer)
    fall = rf.Hitting(1, horizon=1, side="below")
    assert rf.estimate(rf.FiniteChain(THREE, 2), fall).value == pytest.approx(0.6)


def test_a_start_beyond_the_level_names_the_other_side():
    reserve = rf.MarkovChain(lambda x, z: x + 0.1 + z, 30.0)
    with pytest.warns(rf.AssumptionWarning, match="side='below'"):
        assert rf.estimate(reserve, rf.Hitting(0, horizon=100)).value == 1
    ruin = exact.hitting(lambda x: x - 0.1, 1, -120, 0, -30.0, 100)
    fall = rf.Hitting(0, horizon=100, side="below")
    assert_right(rf.estimate(reserve, fall, random_state=0), ruin)


@pytest.mark.parametrize(
    ("within", "steps"), [(0.07, 7), (0.29, 29), (0.295, 29), (np.float32(0.29), 29)]
)
def test_within_counts_whole_steps_and_forgives_rounding(within, steps):
    events = rf.Hitting(0.5, within=within), rf.Hitting(0.5, horizon=steps)
    first, second = (rf.MonteCarlo(DECAY, e, random_state=0).fit().estimate(0.2) for e in events)
    assert first.log_value == second.log_value


def test_a_horizon_that_looks_like_a_time_warns():
    with pytest.warns(rf.AssumptionWarning, match="10 steps .* use within=10"):
        rf.MonteCarlo(DECAY, rf.Hitting(0.5, horizon=10.0)).fit()


def test_an_event_pickled_before_it_had_a_side():
    event = rf.Hitting(2, horizon=2)
    del event.side, event.within
    assert rf.estimate(FINITE, pickle.loads(pickle.dumps(event))).value == pytest.approx(0.22)


@seeded
@given(UNITS | st.just(0.1))
def test_levels_forgive_rounding_in_any_units(unit):
    walk = rf.MarkovChain(walk_in_units, unit, noise="uniform", args=(unit,))
    result = rf.estimate(walk, rf.Hitting(10 * unit, before=0.0), random_state=0)
    assert_right(result, log_answer=exact.log_ruin(0.3, 10))
    inside = rf.Survival(30, inside=(0, 10 * unit))
    staying = np.linalg.matrix_power(exact.queue_matrix(11, 0.3)[1:-1, 1:-1], 30)[0].sum()
    assert_right(rf.estimate(walk, inside, random_state=0), staying)


def test_a_level_of_zero_forgives_rounding_where_moves_are_rare():
    wear = rf.MarkovChain(lambda x, u: x - 0.1 if u < 1e-5 else x, 0.2 + 0.1, noise="uniform")
    result = rf.estimate(wear, rf.Hitting(0, horizon=10**4, side="below"), 0.2, random_state=0)
    assert_right(result, stats.binom.sf(2, 10**4, 1e-5), 0.2)


def test_a_stationary_level_forgives_rounding():
    def step(x, u):
        return x + 0.1 if u < 0.3 else max(x - 0.1, 0.0)

    queue = rf.MarkovChain(step, 0.0, noise="uniform")
    assert_right(rf.estimate(queue, rf.StationaryTail(0.3), random_state=0), (3 / 7) ** 4)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [2.0**-200, 1e-12, 1e15])
def test_the_units_change_nothing(unit):
    chain = rf.MarkovChain(ar_in_units, 0.0, args=(unit,))

    def mean(x):
        return 0.8 * x

    for event, answer in [
        (rf.Hitting(9 * unit, before=-unit), exact.hitting(mean, 1, -1, 9, 0.0)),
        (rf.StationaryTail(9 * unit), exact.ar1_tail(0.8, 1, 9)),
        (rf.SumTail(30, above=130 * unit), exact.ar1_sum(0.8, 30).sf(130)),
        (rf.Survival(60, inside=(-2 * unit, unit)), exact.staying(mean, 1, -2, 1, 0.0, 60)),
    ]:
        assert_right(rf.estimate(chain, event, random_state=0), answer)
    splitter = rf.CycleSplitting(chain, rf.StationaryTail(0.0), random_state=0)
    level = splitter.quantile(exact.ar1_tail(0.8, 1, 7))
    assert level / unit == pytest.approx(7, abs=4 * level.std_error / unit)
    assert level.std_error < 0.05 * unit
    summed = rf.RegenerativeLD(chain, rf.SumTail(30, above=130 * unit), random_state=0).fit()
    assert summed.theta_ * unit == pytest.approx(0.04 * 130 / 30, rel=0.05)


@seeded
@given(UNITS)
def test_the_units_of_a_finite_chains_values_change_nothing(unit):
    def answers(unit):
        of = unit * np.array([0, 1, 3])
        events = (
            rf.Hitting(3 * unit, before=0, of=of),
            rf.StationaryTail(unit, of=of),
            rf.SumTail(20, above=45 * unit, of=of),
        )
        return [rf.estimate(FINITE, event).log_value for event in events]

    assert answers(unit) == pytest.approx(answers(1))


@pytest.mark.slow
def test_no_false_alarm_on_a_fixed_budget():
    for seed in range(30):
        splitter = rf.MultilevelSplitting(OU, rf.Hitting(6.0, before=0.0), random_state=seed)
        assert_right(splitter.fit().estimate(n_replicates=100), 7.617e-8)


def test_a_method_that_runs_out_of_time_gives_way(monkeypatch):
    def endless(self, problem, pilot):
        while True:
            pilot.check()

    monkeypatch.setattr(rf.MultilevelSplitting, "_pilot", endless)
    event = rf.Hitting(2, before=0)
    result = rf.estimate(OU, event, max_fit_time=0.6, random_state=0)
    assert_right(result, exact.hitting(lambda x: 0.99 * x, math.sqrt(0.02), 0, 2, 1.0))
    assert result.diagnostics["estimator"] == "MonteCarlo"
    assert "MultilevelSplitting could not serve" in result.warnings[0]
