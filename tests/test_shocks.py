"""A rare draw of one step is not lost beside slow wear, which holds about as much of the event."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rarefit as rf
from rarefit.engine.pilot import Budget
import exact
from problems import assert_right

WORN_OUT = rf.Hitting(9.5, horizon=10)
WEAR = exact.hitting(lambda x: 0.8 * x, 1, -10, 9.5, 0.0, 10)
sf = stats.norm.sf

SHOCKS = {  # whether it comes, the noises in all, and its chance
    "two noises": (lambda z: z[1] > 2.3 and z[2] > 5.1, 3, sf(2.3) * sf(5.1)),
    "four noises": (lambda z: z[1:].min() > 2.5, 5, sf(2.5) ** 4),
    "either sign": (lambda z: z[1] > 3.8 and z[2] < -3.8 and z[3] > 1, 4, sf(3.8) ** 2 * sf(1)),
    "a band": (lambda z: z[1] > 5.2 and 0.67 < z[2] < 0.73, 3, sf(5.2) * (sf(0.67) - sf(0.73))),
}


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SHOCKS)
def test_a_shock_that_needs_several_noises_at_once(name, seed):
    comes, noises, chance = SHOCKS[name]
    assert 0.3 < 10 * chance / WEAR < 3
    model = rf.MarkovChain(lambda x, z: 0.8 * x + z[0] + 30 * comes(z), 0.0, noise_dim=noises)
    assert_right(rf.estimate(model, WORN_OUT, random_state=seed), WEAR + 10 * chance)


def test_three_backups_that_fail_on_the_same_demand():
    def step(x, u):
        return x[0] + 1 if u[0] < 0.3 else max(x[0] - 1, 0), float(u[1:].max() < 1e-3)

    queue = exact.finite_hitting(exact.queue_matrix(21, 0.3), np.arange(21) == 20, False, 0, 40)
    assert 0.1 < queue / 40e-9 < 10
    model = rf.MarkovChain(step, (0, 0), noise="uniform", noise_dim=4)
    event = rf.Hitting(lambda x: x[0] == 20 or x[1] == 1, horizon=40)
    assert_right(rf.estimate(model, event, random_state=0), queue + 40e-9)


LONG_WEAR = exact.hitting(lambda x: 0.8 * x, 1, -10, 10, 0.0, 400)
THRESHOLD = stats.norm.isf(LONG_WEAR / 3)
OPEN_ONCE = (
    rf.MarkovChain(
        lambda x, z, t: 0.8 * x + z[0] + 30 * (t == 250 and z[1] > THRESHOLD),
        0.0,
        noise_dim=2,
        timed=True,
    ),
    rf.Hitting(10, horizon=400),
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_route_that_is_open_for_one_step_in_400(seed):
    assert_right(rf.estimate(*OPEN_ONCE, random_state=seed), 4 / 3 * LONG_WEAR)


@pytest.mark.slow
def test_a_run_too_short_to_meet_a_shock_goes_on_or_is_flagged(monkeypatch):
    usual = Budget.of
    monkeypatch.setattr(Budget, "of", lambda problem: replace(usual(problem), replicate_steps=2e3))
    # Some fits learn this shock into their shift. The rest leap at it, and so need many steps.
    fits = (rf.MultilevelSplitting(*OPEN_ONCE, random_state=seed).fit() for seed in range(8))
    fitted = next(fit for fit in fits if fit._plan.scheme.guide.least_steps)
    fitted._plan = replace(fitted._plan, rivals=())  # which could flag it first
    with pytest.warns(rf.ConvergenceWarning, match="rare shock"):
        assert not fitted.estimate(n_replicates=32).converged
    assert_right(fitted.estimate(n_replicates=20_000), 4 / 3 * LONG_WEAR)
    assert_right(fitted.estimate(0.3), 4 / 3 * LONG_WEAR, 0.3)


def test_a_shock_that_starts_a_regime_which_does_the_damage_later():
    def step(x, z):
        return 0.8 * x[0] + z[0] + 3 * x[1], float(x[1] == 1 or z[1:].min() > 4)

    wear = exact.hitting(lambda x: 0.8 * x, 1, -10, 10, 0.0, 60)
    # The regime begins at a usual state, and then has the steps that are left.
    starts, weights = np.polynomial.hermite_e.hermegauss(7)
    soon = [
        [exact.hitting(lambda x: 0.8 * x + 3, 1, -10, 10, x / 0.6, n, 100) for x in starts]
        for n in range(1, 16)
    ]
    shocks = sf(4) ** 2 * (44 + np.sum(soon @ weights) / weights.sum())
    assert 0.3 < shocks / wear < 3
    model = rf.MarkovChain(step, (0, 0), noise_dim=3)
    assert_right(rf.estimate(model, rf.Hitting(10, horizon=60), random_state=0), wear + shocks)


@pytest.mark.slow
def test_a_shock_in_a_sum():
    model = rf.MarkovChain(lambda x, z: x / 2 + z[0] + 50 * (z[1:].min() > 4), 0.0, noise_dim=3)
    effects = 2 * (1 - 0.5 ** np.arange(1, 50))
    spread = np.linalg.norm(effects)
    answer = sf(76 / spread) + sf(4) ** 2 * sf((76 - 50 * effects) / spread).sum()
    assert_right(rf.estimate(model, rf.SumTail(50, above=76), 0.1, random_state=0), answer, 0.1)


@pytest.mark.slow
def test_survival_by_luck_beside_survival_by_a_shock():
    def step(x, z):
        calm = float(x[1] == 1 or z[1:].min() > 4)
        return (1 - 0.7 * calm) * z[0], calm

    wild, calm, before = 1 - 2 * sf(1), 1 - 2 * sf(1 / 0.3), np.arange(55)
    answer = wild**55 + sf(4) ** 2 * wild**before @ calm ** (55 - before)
    model = rf.MarkovChain(step, (0, 0), noise_dim=3)
    result = rf.estimate(model, rf.Survival(55, inside=(-1, 1)), 0.1, random_state=0)
    assert_right(result, answer, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_shock_along_a_sum_of_noises_that_the_slow_route_ignores(seed):
    signs, spread = np.array([1.0, -1] * 5) / 10**0.5, 0.19**0.5

    def step(x, z):
        return 0.9 * x + spread * z + 10 * ((signs * z).sum() < -6)

    wear = exact.hitting(lambda x: 0.9 * x, spread, -6, 5.8, 0.0, 50)
    model = rf.MarkovChain(step, np.zeros(10), noise_dim=10)
    event = rf.Hitting(5.8, horizon=50, of=lambda x: x.sum() / 10**0.5)
    result = (
        rf.MultilevelSplitting(model, event, random_state=seed).fit().estimate(n_replicates=512)
    )
    assert_right(result, wear + 50 * stats.norm.sf(6))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_whole_of_a_long_stay_after_a_shock_is_counted():
    def step(x, z):
        return 0.5 * x[0] + 0.75**0.5 * z, 60.0 if z < -6.4 else 0.99 * x[1]

    stay = np.sum(60 * 0.99 ** np.arange(1000) > 5.5)
    event = rf.StationaryTail(5.5, of=lambda x: max(x[0], x[1]))
    model, answer = rf.MarkovChain(step, (0.0, 0.0)), stats.norm.sf(5.5) + stay * stats.norm.sf(6.4)
    splitters = (rf.CycleSplitting(model, event, random_state=seed).fit() for seed in range(8))
    results = [each.estimate(n_replicates=64) for each in splitters]
    converged = [each for each in results if each.converged]  # about one guide in six is flagged
    assert len(converged) >= 4
    for result in converged:
        assert_right(result, answer)


BESIDE_HELD_PUSHES = {  # whether it comes, its chance, and its size
    "all the way": (lambda z: z[3] > 6.8, sf(6.8), 12.0),
    "part of the way": (lambda z: z[3] > 3.24 and z[4] < -3.24, sf(3.24) ** 2, 2.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", BESIDE_HELD_PUSHES)
def test_a_shock_beside_wear_so_slow_that_pushes_are_held(name, seed):
    (comes, chance, size), spread = BESIDE_HELD_PUSHES[name], (1 - 0.995**2) ** 0.5

    def step(x, z):
        moved = 0.995 * x + spread * z[:3]
        moved[0] += size * 3**0.5 * comes(z)
        return moved

    wear, answer = (exact.shocked_hitting(0.995, spread, -5, 6, 400, p, size) for p in (0, chance))
    assert 1.15 < answer / wear < 2
    model = rf.MarkovChain(step, np.zeros(3), noise_dim=5)
    event = rf.Hitting(6, horizon=400, of=lambda x: x.sum() / 3**0.5)
    assert_right(rf.estimate(model, event, random_state=seed), answer)
