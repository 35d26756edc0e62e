"""RegenerativeLD on chains, against normal laws, quadrature and dynamic programming."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import rarefit as rf
import exact
from problems import CHAIN_SUMS, THREE, assert_right, square

BOTH = pytest.mark.parametrize("scheme", ["auto", "cycles"])
QUEUE_MATRIX = exact.queue_matrix(50, 0.3)


def queue_step(x, u):
    return x + 1 if u < 0.3 else max(x - 1, 0.0)


def busy(x):
    return x > 0


QUEUE = rf.MarkovChain(queue_step, 0.0, noise="uniform")


def fit(model, event, **options):
    return rf.RegenerativeLD(model, event, random_state=0, max_fit_time=200, **options).fit()


def assert_near(mean, answer, most):
    assert mean.std_error < most
    assert abs(mean - answer) < 5 * mean.std_error + 1e-9


@BOTH
@pytest.mark.parametrize("name", CHAIN_SUMS)
def test_reference_problems(name, scheme):
    model, event, answer = CHAIN_SUMS[name]
    assert_right(fit(model, event, scheme=scheme).estimate(), answer)


@BOTH
def test_the_long_run_of_the_ar1_chain_is_learned(scheme):
    estimator = fit(*CHAIN_SUMS["ar1_mean_100"][:2], scheme=scheme)
    assert_near(estimator.theta_, 0.5, 0.002)
    assert_near(estimator.rate_, 0.5, 0.002)
    assert estimator.tilt_ == pytest.approx(1, abs=0.05)
    for theta, psi in zip((-0.3, 1.0), estimator.psi([-0.3, 1.0]), strict=True):
        assert_near(psi, 2 * theta**2, 0.002)
    assert_near(estimator.rate_function(-1), 1 / 8, 0.002)


def test_untilted_cycles_are_flagged_with_the_cause():
    with pytest.warns(rf.ConvergenceWarning, match="A few cycles carry the weight.*tail index"):
        result = fit(*CHAIN_SUMS["ar1_mean_200"][:2], tilt=0).estimate()
    assert not result.converged
    assert result.diagnostics["pool_tail_index"] < 1.5


def test_small_pools_add_no_bias():
    """With one pool for all times, these would be more than twice too high."""
    estimator = fit(rf.AR1(0.5), rf.Survival(30, inside=(-1.5, 1.5)), tilt=0, n_cycles=60)
    assert estimator.n_cycles_ == 60
    assert_right(
        estimator.estimate(0.03), exact.staying(lambda x: x / 2, 1, -1.5, 1.5, 0.0, 30), 0.03
    )


@BOTH
def test_a_far_start_and_two_sides(scheme):
    law = exact.ar1_sum(0.9, 100, 30)
    assert_right(
        fit(rf.AR1(0.9, x0=30), rf.SumTail(100, below=-300), scheme=scheme).estimate(),
        law.cdf(-300),
    )
    law, event = exact.ar1_sum(-0.5, 60), rf.SumTail(60, above=30, below=-29)
    assert_right(fit(rf.AR1(-0.5), event, scheme=scheme).estimate(), law.sf(30) + law.cdf(-29))


@pytest.mark.parametrize(
    ("rho", "n", "b"), [(0.5, 100, -10), (0.5, 2, 10), (0.99, 200, 6000), (0.5, 2000, 4000)]
)
def test_common_short_slow_and_long(rho, n, b):
    assert_right(
        fit(rf.AR1(rho), rf.SumTail(n, above=b)).estimate(),
        log_answer=exact.ar1_sum(rho, n).logsf(b),
    )


@BOTH
def test_a_nonlinear_chain(scheme):
    answer = exact.chain_sum_above(
        lambda x: 0.75 * x + np.sin(x) / 2, 0.5, -5, 7, 0.0, lambda x: x, 60, 160, 1.0
    )
    chain = rf.SDE(lambda x: 2 * math.sin(x) - x, 1, 0.0, dt=0.25)
    assert_right(fit(chain, rf.SumTail(60, above=160), scheme=scheme).estimate(), answer)


@pytest.mark.slow
def test_a_sum_of_squares():
    answer = exact.chain_sum_above(lambda x: x / 2, 1, -16, 16, 0.0, square, 100, 350, 0.095, 200)
    assert_right(
        fit(rf.AR1(0.5), rf.SumTail(100, above=350, of=square), scheme="cycles").estimate(), answer
    )


def test_cycles_of_a_diffusion_whose_noise_depends_on_the_state():
    chain = rf.SDE(lambda x: -x, lambda x: 1 + 0.5 * math.tanh(x), 0.0, dt=0.2)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x = np.r_[0.0, nodes][:, None]
    moves = stats.norm.pdf(nodes, 0.8 * x, (1 + 0.5 * np.tanh(x)) * 0.2**0.5) * weights
    answer = moves[0] @ np.linalg.matrix_power(moves[1:], 149).sum(axis=1)
    estimator = fit(chain, rf.Survival(150, inside=(-1, 1)), scheme="cycles")
    assert_right(estimator.estimate(0.03), answer, 0.03)
    assert_near(estimator.decay_rate_, -math.log(np.linalg.eigvals(moves[1:]).real.max()), 0.002)


@BOTH
def test_two_coordinates(scheme):
    chain = rf.SDE(lambda x: (x[1] - x[0], -x[1]), [[1, 0], [0.5, 1]], (0.0, 0.0), dt=0.5)
    matrix, noise, reach, variance = (
        np.array([[0.5, 0.5], [0, 0.5]]),
        np.array([[1, 0], [0.5, 1]]),
        np.zeros(2),
        0,
    )
    for _ in range(59):
        reach = matrix.T @ reach + [1, 0]
        variance += 0.5 * np.sum((reach @ noise) ** 2)
    assert_right(
        fit(chain, rf.SumTail(60, above=6 * variance**0.5), scheme=scheme).estimate(),
        stats.norm.sf(6),
    )


@BOTH
@pytest.mark.slow
def test_a_queue_regenerates_at_an_atom(scheme):
    answer = exact.finite_sum_law(QUEUE_MATRIX, [0] + [1] * 49, 0, 200)[171:].sum()
    estimator = fit(QUEUE, rf.SumTail(200, above=170, of=busy), scheme=scheme)
    assert_right(estimator.estimate(), answer)
    assert estimator.regeneration_ in ((0, 1) if scheme == "cycles" else (None,))


@pytest.mark.parametrize("model", [QUEUE, rf.FiniteChain(QUEUE_MATRIX)], ids=["step", "matrix"])
@pytest.mark.slow
def test_a_queues_total_comes_from_one_long_excursion(model):
    answer = exact.finite_sum_law(QUEUE_MATRIX, range(50), 0, 150)[1001:].sum()
    assert_right(fit(model, rf.SumTail(150, above=1000)).estimate(), answer)


@BOTH
def test_lindleys_waiting_times(scheme):
    """By Sparre Andersen's identity, for the chance that a walk stays above 0."""
    ways = [1.0]
    for n in range(1, 31):
        ways.append(stats.norm.sf(0.5 * np.sqrt(np.arange(n, 0, -1))) @ ways / n)
    chain = rf.MarkovChain(lambda x, z: max(0.0, x + z - 0.5), 0.0)
    options = {"regeneration": 0.0} if scheme == "cycles" else {}
    nodes, weights = np.polynomial.legendre.leggauss(100)
    x = np.r_[0.0, 1 + nodes]
    moves = np.column_stack(
        [stats.norm.cdf(0.5 - x), stats.norm.pdf(x[1:], x[:, None] - 0.5) * weights]
    )
    short = fit(chain, rf.Survival(300, inside=(-1, 2)), **options).estimate()
    assert_right(short, np.linalg.matrix_power(moves, 300)[0].sum())
    assert_right(fit(chain, rf.Survival(30, inside=busy)).estimate(), ways[-1])


def test_a_simulator_that_draws_its_own_noise():
    chain = rf.MarkovChain(lambda x, rng: x / 2 + rng.standard_normal(), 0.0, noise="rng")
    assert_right(fit(chain, rf.SumTail(40, above=60)).estimate(), exact.ar1_sum(0.5, 40).sf(60))


def test_a_minorisation_of_the_users_own():
    def chance(x, y):
        return (abs(x - 2) < 0.5) * math.exp(((y - x / 2) ** 2 - (abs(y - 1) + 0.25) ** 2) / 2)

    model, event, answer = CHAIN_SUMS["ar1_mean_40"]
    assert_right(fit(model, event, regeneration=chance).estimate(), answer)
    with pytest.raises(rf.ModelError, match="no minorisation"):
        fit(model, event, regeneration=lambda x, y: 0.5)
    with pytest.raises(rf.ModelError, match="must return a probability"):
        fit(model, event, regeneration=lambda x, y: 2.0)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["paths", "cycles", "eigen"]), st.booleans())
def test_random_finite_chains(seed, scheme, survival):
    rng = np.random.default_rng(seed)
    matrix = rng.random((5, 5)) * (rng.random((5, 5)) < 0.6) + 0.2 * (
        np.eye(5, k=1) + np.eye(5, k=-1)
    )
    matrix /= matrix.sum(axis=1, keepdims=True)
    if survival:
        event, answer = (
            rf.Survival(40, inside=np.arange(5) > 0),
            matrix[1, 1:] @ np.linalg.matrix_power(matrix[1:, 1:], 39).sum(axis=1),
        )
    else:
        tails = np.cumsum(exact.finite_sum_law(matrix, range(5), 1, 40)[::-1])[::-1]
        least = int(np.argmax(tails < 1e-5)) - 1
        event, answer = rf.SumTail(40, above=least - 1), tails[least]
    assert_right(
        fit(rf.FiniteChain(sparse.csr_array(matrix), 1), event, scheme=scheme).estimate(), answer
    )


def test_the_eigenproblem_of_a_large_sparse_chain():
    size = 5000
    matrix = sparse.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(size, size)).tolil()
    matrix[0, 0] = matrix[-1, -1] = 0.5
    estimator = fit(rf.FiniteChain(matrix, 10), rf.Survival(2000, inside=(0, 21)), scheme="eigen")
    assert_near(estimator.decay_rate_, -math.log(math.cos(math.pi / 21)), 1e-9)
    assert_right(
        estimator.estimate(), np.linalg.matrix_power(matrix[1:21, 1:21].toarray(), 2000)[9].sum()
    )
    psi = fit(rf.FiniteChain(THREE), rf.SumTail(50, above=60)).psi(0.7)
    assert_near(psi, math.log(np.linalg.eigvals(THREE * np.exp([0, 0.7, 1.4])).real.max()), 1e-9)


def test_a_chain_that_only_falls_has_no_eigenvector_but_has_paths():
    matrix = np.diag([1, 0.9, 0.8, 0.5]) + np.diag([0.1, 0.2, 0.5], -1)
    chain, event = rf.FiniteChain(matrix, 3), rf.Survival(300, inside=(0, 9))
    assert_right(fit(chain, event).estimate(), np.linalg.matrix_power(matrix, 300)[3, 1:].sum())
    with pytest.raises(rf.ModelError, match="scheme='paths'"):
        fit(chain, event, scheme="eigen")


@pytest.mark.slow
def test_heavy_terms_are_flagged_under_a_tilt():
    model = rf.MarkovChain(lambda x, z: math.exp(z), 1.0)
    estimator = fit(model, rf.SumTail(10, above=201), tilt=0.5)
    with pytest.warns(rf.ConvergenceWarning, match="heavy-tailed"):
        assert not estimator.estimate(n_replicates=2).converged


@pytest.mark.parametrize(
    ("model", "event", "answer"),
    [
        (rf.FiniteChain(THREE), rf.SumTail(10, above=18), 0),
        (rf.FiniteChain(THREE), rf.SumTail(10, below=19), 1),
        (rf.FiniteChain(THREE), rf.Survival(10, inside=(-1, 3)), 1),
        (rf.FiniteChain([[0, 1], [1, 0]]), rf.Survival(2, inside=[False, True]), 0),
        (rf.AR1(0.5, x0=2), rf.SumTail(1, above=1), 1),
        (rf.AR1(0.5), rf.SumTail(9, above=1, below=2), 1),
    ],
)
def test_known_answers(model, event, answer):
    result = fit(model, event).estimate()
    assert (result.value, result.rel_error) == (answer, 0)


def test_plain_monte_carlo_of_survival_and_one_call():
    model, event = rf.AR1(0.5), rf.Survival(20, inside=(-1.5, 1.5))
    answer = exact.staying(lambda x: x / 2, 1, -1.5, 1.5, 0.0, 20)
    assert_right(rf.MonteCarlo(model, event, random_state=0).fit().estimate(0.01), answer, 0.01)
    result = rf.estimate(model, event, random_state=0)
    del result.diagnostics["reason"]
    assert result == fit(model, event, n_jobs=2).estimate()
    assert rf.Estimate.from_json(result.to_json()) == result


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        (rf.SumTail(9, above=9), {"scheme": "eigen"}, "needs a FiniteChain"),
        (rf.SumTail(9, above=9), {"scheme": "loops"}, "scheme must be one of"),
        (rf.SumTail(9, above=9), {"tilt": [1, 2]}, "tilt must be a number"),
        (rf.SumTail(9, above=9), {"regeneration": [0, 0]}, "must be a state"),
        (rf.SumTail(9, above=9), {"regeneration": 0.0}, "return exactly"),
        (rf.SumTail(9, above=9), {"n_cycles": 0}, "n_cycles must be"),
        (rf.SumTail(9, above=9, outer=abs), {}, "Use MonteCarlo"),
        (rf.Survival(9, inside=(1, -1)), {}, "inside must be an interval"),
        (rf.Survival(9, inside=lambda x: x + 3), {}, "predicate"),
        (rf.Hitting(3, before=-1), {}, "Use MultilevelSplitting"),
    ],
)
def test_refusals(event, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(rf.AR1(0.5), event, **options)


def test_a_sum_that_needs_a_change_of_regime_follows_a_learned_committor():
    dt, n = 0.1, 120
    model = rf.SDE(lambda x: (x[0] - x[0] ** 3, -x[1]), [0.2, 0.4], (-1, 0), dt=dt)
    result = rf.estimate(model, rf.SumTail(n, above=0, of=lambda x: x[0] + x[1]), random_state=0)
    weather = exact.ar1_sum(1 - dt, n, sigma=0.4 * dt**0.5).std()
    answer = exact.regime_sum_above(lambda x: x - x**3, 0.2 * dt**0.5, dt, weather, n, 0, 0.15)
    assert_right(result, answer)
    assert result.diagnostics["guides"] == ["committor"]
