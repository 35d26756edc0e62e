"""A FiniteChain is solved, so that no transition is missed, however rare."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import rarefit as rf
from rarefit._finite import linear
import exact
from problems import THREE, assert_right

seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)
NAMES = ["ok", "worn", "bad", "down"]
MACHINE = pd.DataFrame(
    [[0.99, 0.01, 0, 0], [0.9, 0.09, 0.01, 0], [0, 0.9, 0.09, 0.01], [0, 0, 0.9, 0.1]], NAMES, NAMES
)
DOWN = 90.0**-3 / sum(90.0**-k for k in range(4))


def solved(matrix, event, x0=0):
    result = rf.estimate(rf.FiniteChain(matrix, x0), event)
    assert (result.converged, result.rel_error, result.n_steps) == (True, 0, 0), result
    return result


def ladder(size, up=0.3):
    ends = np.zeros(size)
    ends[[0, -1]] = 1 - up, up
    diagonals = [np.full(size - 1, 1 - up), ends, np.full(size - 1, up)]
    return sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csr")


def with_shocks(seed, size):
    """A ring with further moves at random, whose chances span thirty powers of ten."""
    rng = np.random.default_rng(seed)
    matrix = (rng.random((size, size)) < 3 / size) * 10.0 ** rng.uniform(-30, 0, (size, size))
    matrix[np.arange(size), np.arange(size) - 1] += 10.0 ** rng.uniform(-3, 0, size)
    matrix[0, -1] = 1e-12
    matrix[[0, 1], [1, 2]] += 0.1
    return matrix / matrix.sum(axis=1, keepdims=True)


def shuffled(seed, size, moves=5):
    """It mixes fast, and has no narrow cut."""
    rng = np.random.default_rng(seed)
    rows = np.tile(np.arange(size), moves)
    columns = np.concatenate([rng.permutation(size) for _ in range(moves)])
    return sparse.csr_array((np.full(size * moves, 1 / moves), (rows, columns)), (size, size))


def in_fractions(matrix, kept, right):
    """x = right + matrix x on the kept states, by Gauss-Jordan elimination without rounding."""
    rows = [[Fraction(p) for p in row] for row in matrix]
    rows = [[p / sum(row) for p in row] for row in rows]
    system = [[(i == j) - rows[i][j] for j in kept] + [right(i, rows[i])] for i in kept]
    for k in range(len(kept)):
        system[k] = pivot = [entry / system[k][k] for entry in system[k]]
        for i, row in enumerate(system):
            if i != k and row[k]:
                system[i] = [a - row[k] * b for a, b in zip(row, pivot, strict=True)]
    return {i: row[-1] for i, row in zip(kept, system, strict=True)}, rows


def hitting_and_share(matrix):
    """From state 1, the last before the first; and the share of time in the last."""
    last = len(matrix) - 1
    h, _ = in_fractions(matrix, range(1, last), lambda i, row: row[last])
    times, rows = in_fractions(matrix, range(last), lambda i, row: 1)
    return float(h[1]), float(1 / (1 + sum(rows[last][i] * times[i] for i in times)))


@seeded
@given(st.integers(0, 2**32), st.integers(4, 10))
def test_chains_with_shocks_are_solved_and_guided(seed, size):
    matrix, top = with_shocks(seed, size), size - 1
    states = np.arange(size)
    hitting, share = hitting_and_share(matrix)
    in_time = exact.finite_hitting(matrix, states == top, False, 1, 15)
    for method, event, answer in [
        (rf.MultilevelSplitting, rf.Hitting(top, before=0), hitting),
        (rf.MultilevelSplitting, rf.Hitting(top, horizon=15), in_time),
        (rf.CycleSplitting, rf.StationaryTail(top - 0.5), share),
    ]:
        assert solved(matrix, event, 1).value == pytest.approx(answer, rel=1e-11, abs=0)
        result = method(rf.FiniteChain(matrix, 1), event, random_state=0).fit().estimate()
        assert result.converged
        assert result.value == pytest.approx(answer, rel=4 * result.rel_error + 1e-11, abs=0)


@seeded
@given(st.integers(0, 2**32), st.integers(4, 9))
def test_sums_and_survival_with_shocks(seed, size):
    matrix, inside = with_shocks(seed, size), np.arange(size) > 0
    tail = exact.finite_sum_law(matrix, range(size), 0, 12)[3 * size + 1 :].sum()
    tenths = rf.SumTail(12, above=0.1 * 3 * size, of=0.1 * np.arange(size))
    assert solved(matrix, tenths).value == pytest.approx(tail, rel=1e-11, abs=0)
    staying = np.linalg.matrix_power(matrix[1:, 1:], 9)[0].sum()
    survival = solved(matrix, rf.Survival(9, inside=inside), 1)
    assert survival.value == pytest.approx(staying, rel=1e-11, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_elimination_in_its_own_order(seed):
    """Above a few states they are reordered; and one-way moves leave several classes."""
    rng, size = np.random.default_rng(seed), 150
    matrix = (rng.random((size, size)) < 0.015) * rng.random((size, size))
    matrix = np.triu(matrix) if seed % 2 else matrix
    matrix[:, [0, -1]] += rng.random((size, 2)) / 20
    matrix /= matrix.sum(axis=1, keepdims=True)
    answer = np.linalg.solve(np.eye(size - 2) - matrix[1:-1, 1:-1], matrix[1:-1, -1])[0]
    assert solved(matrix, rf.Hitting(size - 1, before=0), 1).value == pytest.approx(answer, 1e-11)


def test_iteration_serves_where_elimination_cannot(monkeypatch):
    monkeypatch.setattr(linear, "MAX_ENTRIES", 0)
    matrix = shuffled(0, 300)
    dense = matrix.toarray()
    answer = np.linalg.solve(np.eye(279) - dense[20:-1, 20:-1], dense[20:-1, -1])[0]
    assert solved(matrix, rf.Hitting(299, before=19), 20).value == pytest.approx(answer, 1e-9)
    assert solved(matrix, rf.StationaryTail(296)).value == pytest.approx(0.01, 1e-9)
    guided = rf.MultilevelSplitting(rf.FiniteChain(matrix, 20), rf.Hitting(299, before=19))
    assert guided.fit().estimate().value == pytest.approx(answer, 1e-9)


def test_long_horizons():
    two = [[1 - 1e-15, 1e-15], [0, 1]]
    assert solved(two, rf.Hitting(1, horizon=10**12)).value == pytest.approx(-math.expm1(-1e-3))
    staying = solved([[0.5, 0.5], [0, 1]], rf.Survival(10**6, inside={0}))
    assert staying.log_value == pytest.approx(-(10**6) * math.log(2))
    ended = solved(ladder(3000), rf.Hitting(2999, before=0, horizon=10**12), 2990)
    assert ended.log_value == pytest.approx(9 * math.log(3 / 7), 1e-9)


@pytest.mark.parametrize("size", [5000, pytest.param(10**6, marks=pytest.mark.slow)])
def test_a_long_ladder_far_below_the_range_of_doubles(size):
    matrix = ladder(size)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    hit = solved(matrix, rf.Hitting(size - 1, before=0), 1)
    assert hit.log_value == pytest.approx(exact.log_ruin(0.3, size - 1), 1e-12)
    tail = solved(matrix, rf.StationaryTail(size / 2))
    assert tail.log_value == pytest.approx((size / 2 + 1) * math.log(3 / 7), 1e-12)


def test_states_out_of_reach_do_not_count():
    matrix = sparse.block_diag([ladder(30), shuffled(0, 20_000), [[1]]], format="csr")
    assert solved(matrix, rf.StationaryTail(9)).value == pytest.approx((3 / 7) ** 10, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("spoiled", [0, 1e-7])
def test_a_sum_over_ten_thousand_states(spoiled):
    """Spoiled terms lie on no lattice, and change no sum by enough to matter."""
    answer = exact.finite_sum_law(ladder(101).toarray(), range(101), 1, 100)[1501:].sum()
    terms = np.arange(10_000) + spoiled * np.random.default_rng(0).random(10_000)
    problem = rf.FiniteChain(ladder(10_000), 1), rf.SumTail(100, above=1500.5, of=terms)
    if spoiled:
        assert_right(rf.estimate(*problem, random_state=0), answer)
    else:
        assert rf.estimate(*problem).value == pytest.approx(answer, 1e-10, abs=0)
        assert_right(rf.RegenerativeLD(*problem, random_state=0).fit().estimate(), answer)


def shocked_ladder():
    matrix = ladder(31).toarray()
    matrix[1, [0, 30]] += -1e-9, 1e-9
    return matrix, np.linalg.solve(np.eye(29) - matrix[1:-1, 1:-1], matrix[1:-1, -1])[0]


def test_guided_paths_take_a_shock_as_often_as_it_matters():
    matrix, answer = shocked_ladder()
    splitter = rf.MultilevelSplitting(rf.FiniteChain(matrix, 1), rf.Hitting(30, before=0))
    drawn = splitter.set_params(random_state=0).fit().sample(2000)
    for path in (path.astype(int) for path in drawn.paths):
        assert matrix[path[:-1], path[1:]].all()
        assert path[-1] == 30
    climbed = np.exp(drawn.log_weights) @ [path[-2] == 29 for path in drawn.paths]
    visits = np.linalg.inv(np.eye(29) - matrix[1:-1, 1:-1])[0, -1]
    assert climbed == pytest.approx(0.3 * visits / answer, abs=0.008)


def test_an_unguided_run_that_misses_a_shock_is_refuted():
    chain, event = rf.FiniteChain(shocked_ladder()[0], 1), rf.Hitting(30, before=0)
    with pytest.warns(rf.ConvergenceWarning, match="equations gives 1.4"):
        result = rf.MultilevelSplitting(chain, event, guide=False, random_state=0).fit().estimate()
    assert not result.converged


def test_the_time_between_excursions_into_the_tail():
    chain = rf.FiniteChain(ladder(40))
    splitter = rf.CycleSplitting(chain, rf.StationaryTail(9), recurrency=0, random_state=0).fit()
    rate = 4 / 7 * 0.3 * math.exp(exact.log_ruin(0.3, 10))
    found = splitter.mean_time_between_excursions()
    assert found == pytest.approx(1 / rate, abs=4 * found.std_error)
    assert found.std_error < 0.05 * found


@seeded
@given(st.permutations(NAMES), st.permutations(NAMES), st.permutations(NAMES))
def test_the_order_of_labels_changes_nothing(rows, columns, order):
    frame, wear = MACHINE.loc[rows, columns], pd.Series(range(4), NAMES)[order]
    for of in (wear, dict(wear)):
        share = solved(frame, rf.StationaryTail(2.5, of=of), "ok")
        assert share.value == pytest.approx(DOWN, 1e-12, abs=0)
    hit = solved(frame, rf.Hitting(3, before={"ok"}, of=wear), "worn")
    assert hit.value == pytest.approx(89 / (90**3 - 1), 1e-12)
    staying = np.linalg.matrix_power(MACHINE.to_numpy()[1:, 1:], 5)[2].sum()
    inside = [name for name in order if name != "ok"]
    assert solved(frame, rf.Survival(5, inside=inside), "down").value == pytest.approx(staying)


def test_numbers_as_labels_keep_their_released_meaning_and_warn():
    frame = pd.DataFrame(ladder(12).toarray(), range(1, 13), range(1, 13))
    with pytest.warns(rf.AssumptionWarning, match="by position.* not by label"):
        result = solved(frame, rf.Hitting(11, before=0), 1)
    assert result.log_value == pytest.approx(exact.log_ruin(0.3, 11))
    assert "by position" in result.warnings[0]
    as_advised = solved(frame.to_numpy(), rf.Hitting(12, before=1, of=frame.index), 1)
    assert as_advised.log_value == pytest.approx(result.log_value)


def test_a_list_of_two_states_stays_an_interval_and_warns():
    with pytest.warns(rf.AssumptionWarning, match=r"open interval.* set \{0, 1\}"):
        assert solved(THREE, rf.Survival(50, inside=[0, 1])).value == 0
    staying = np.linalg.matrix_power(THREE[:2, :2], 50)[0].sum()
    assert solved(THREE, rf.Survival(50, inside={0, 1})).value == pytest.approx(staying)


def test_a_pilot_does_without_an_eigenvector_that_is_slow(monkeypatch):
    monkeypatch.setattr("rarefit._twist.learning.perron._OPTIONAL_WORK", 1e4)
    coin = rf.FiniteChain([[0.5, 0.5], [0.5, 0.5]])
    estimator = rf.RegenerativeLD(coin, rf.SumTail(61, above=50), random_state=0).fit()
    assert estimator.rate_ is None
    assert_right(estimator.estimate(), stats.binom.sf(50, 60, 0.5))
    assert estimator.psi(1.0) == pytest.approx(math.log((1 + math.e) / 2))


def test_a_function_may_be_written_on_the_labels():
    for down in (
        lambda s: s == "down",
        dict(zip(NAMES, [0, 0, 0, 1], strict=True)).__getitem__,
        rf.vectorized(lambda s: s == "down"),
        "down",
        ("down",),
        MACHINE.index[3:],
    ):
        assert solved(MACHINE, rf.StationaryTail(0.5, of=down)).value == pytest.approx(DOWN)
    for inside in lambda s: s != "worn", ("ok", "bad"):
        assert solved(MACHINE, rf.Survival(9, inside=inside)).value == pytest.approx(0.99**9)
    pairs = pd.MultiIndex.from_product([[0, 1], [0, 1]])
    frame = pd.DataFrame(MACHINE.to_numpy(), pairs, pairs)
    for event in rf.StationaryTail(1.5, of=sum), rf.StationaryTail(0.5, of=(1, 1)):
        assert solved(frame, event, (0, 0)).value == pytest.approx(DOWN)


@pytest.mark.parametrize("labels", [[1, 2, 3, "D"], [1e-5, 2e-5, 3e-5, 4e-5], list("1234")])
def test_any_label_that_could_be_taken_for_a_position_warns(labels):
    event = rf.StationaryTail(2.5)
    with pytest.warns(rf.AssumptionWarning, match="go by position"):
        solved(pd.DataFrame(MACHINE.to_numpy(), labels, labels), event)
    solved(pd.DataFrame(MACHINE.to_numpy(), *[[0, 1, 2, "D"]] * 2), event)


def test_values_under_other_numbers_warn_if_those_are_out_of_order():
    values = pd.Series([0, 0, 0, 1], [1, 2, 3, 4])
    with pytest.warns(rf.AssumptionWarning, match="matched by position"):
        solved(MACHINE.to_numpy(), rf.StationaryTail(0.5, of=values[::-1]))
    assert solved(MACHINE.to_numpy(), rf.StationaryTail(0.5, of=values)).value == pytest.approx(
        DOWN
    )


def test_a_level_of_an_indicator_is_told_from_a_state():
    with pytest.warns(rf.AssumptionWarning, match=r"give before=\{0\}"):
        assert solved(MACHINE, rf.Hitting(0.5, of={3}, before=0), 1).value == 0
    right = solved(MACHINE, rf.Hitting(3, before=0), 1).value
    assert solved(MACHINE, rf.Hitting(0.5, of={3}, before={0}), 1).value == right


def test_the_rounding_of_float32_decides_no_tie():
    tenths = np.float32([0.1, 0.2, 0.3, 0.4])
    for level in 0.3, tenths[2]:
        assert solved(MACHINE, rf.StationaryTail(level, of=tenths)).value == pytest.approx(DOWN)
    result = rf.estimate(
        rf.FiniteChain(MACHINE), rf.SumTail(10, above=1, of=tenths), random_state=0
    )
    assert_right(result, 1 - 0.99**9, 0.05)


def test_an_offset_changes_no_sum():
    plain, offset = (
        solved(MACHINE, rf.SumTail(1000, above=1000 * base + 30, of=base + np.arange(4))).value
        for base in (0, 2e9)
    )
    assert offset == pytest.approx(plain)


def test_a_term_that_dwarfs_the_others():
    chain = rf.FiniteChain(MACHINE)
    right = solved(MACHINE, rf.SumTail(10, above=5, of=[0, 1, 2, 6])).value
    result = rf.estimate(chain, rf.SumTail(10, above=5, of=[0, 1, 2, 1e15]), random_state=0)
    assert_right(result, right, 0.05)


@pytest.mark.parametrize("side", ["above", "below"])
def test_a_sum_on_no_lattice_misses_no_rare_route(side):
    rates = np.array(
        [
            [0, 1, 5e-6, 0, 0],
            [6e-10, 2e-10, 0, 5e-7, 0.6],
            [6e-10, 3e-10, 0, 1, 8e-4],
            [0.2, 8e-4, 0.6, 5e-4, 9e-4],
            [7e-7, 9e-7, 0, 0.9, 0.5],
        ]
    )
    matrix, whole = rates / rates.sum(axis=1, keepdims=True), [2, 0, 5, 6, 4]
    sign = 1 if side == "above" else -1
    terms = sign * (whole + np.sqrt([2, 3, 5, 7, 11]) / 200)  # 20 of the fractions are under 0.5
    event = rf.SumTail(20, of=terms, **{side: sign * 100.5})
    result = rf.estimate(rf.FiniteChain(matrix), event, random_state=0)
    assert_right(result, exact.finite_sum_law(matrix, whole, 0, 20)[101:].sum())


@pytest.mark.slow
def test_the_shortfall_of_a_sum_whose_tail_is_a_staircase():
    matrix = np.array([[0.9, 0.1 - 1e-7, 1e-7], [0.5, 0.4, 0.1], [0.3, 0.3, 0.4]])
    terms = np.sqrt([0, 2, 30])
    masses = exact.finite_sum_law(matrix, [0, 1, 30], 0, 30)  # which counts the visits to each
    sums = np.transpose(np.divmod(np.arange(len(masses)), 30)) @ terms[:0:-1]
    event = rf.SumTail(30, of=terms, above=60)
    mean = rf.RegenerativeLD(rf.FiniteChain(matrix), event, random_state=0).expected_shortfall()
    answer = np.average(sums, weights=masses * (sums > 60))
    assert abs(mean.value - answer) < 4 * mean.std_error < 0.4
