"""Reactions are read from text, and their rates follow mass action."""

import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarefit as rf

react = rf.JumpProcess.from_reactions
SIDES = st.lists(st.integers(0, 3), min_size=3, max_size=3)


def total_rate(model):
    """From the compiled rates: the chance of no jump in a time is exp(-rate x time)."""
    start = tuple(model.x0)
    still = rf.Survival(1e-6, inside=lambda x: sum(abs(x - start)) == 0)
    return -rf.estimate(model, still).log_value / 1e-6


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    SIDES,
    SIDES,
    st.lists(st.integers(0, 9), min_size=3, max_size=3),
    st.sampled_from(["", " ", "*"]),
)
def test_any_reaction_has_its_jump_and_its_binomial_rate(left, right, counts, gap):
    def side(numbers):
        return " + ".join(f"{n}{gap}{s}" for n, s in zip(numbers, "ABC", strict=True) if n) or "0"

    right[0] += left == right
    model = react({f"{side(left)} -> {side(right)}": 0.5}, dict(zip("ABC", counts, strict=True)))
    rate = 0.5 * math.prod(map(math.comb, counts, left))
    assert model.jumps.tolist() == [[b - a for a, b in zip(left, right, strict=True)]]
    assert model.rates(counts) == pytest.approx([rate])
    assert total_rate(model) == pytest.approx(rate, rel=1e-4, abs=1e-4)


def test_other_spellings():
    reactions = [("A + A --> ", 1), ("∅ → mRNA_2", 2), ("∅ → mRNA_2", 3)]
    model = react(reactions, pd.Series({"A": 4, "mRNA_2": 0}))
    assert model.jumps.tolist() == [[-2, 0], [0, 1], [0, 1]]
    assert total_rate(model) == pytest.approx(11, rel=1e-4)


@pytest.mark.parametrize(
    "rate",
    [
        lambda x: x[1] / 2,
        lambda x: x["T"] / 2,
        lambda x: x.T / 2,
        rf.vectorized(lambda x: x["T"] / 2),
    ],
)
def test_a_function_gives_the_whole_rate_and_may_read_species_by_name(rate):
    assert total_rate(react({"A -> 0": rate}, {"A": 10, "T": 6})) == pytest.approx(3, rel=1e-4)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.text("AB012 +->*.()_'²\n", max_size=12))
def test_any_text_is_read_or_refused_with_itself_shown(text):
    try:
        outcome = react({text: 1}, {"A": 1, "B": 1}).jumps.shape
    except ValueError as error:
        outcome = repr(text) in str(error)
    assert outcome in (True, (1, 2))


def test_a_species_hides_an_attribute_of_arrays():
    assert total_rate(react({"0 -> size": lambda x: x.size}, {"size": 7})) == pytest.approx(
        7, rel=1e-4
    )


def test_labelled_rates_and_states_are_matched_by_label():
    jumps = pd.DataFrame({"n": [1, -1]}, index=["arrive", "serve"])
    queue = rf.JumpProcess(
        lambda x: pd.Series({"serve": 1.0 * (x[0] > 0), "arrive": 0.5}), jumps, [0]
    )
    with pytest.warns(rf.PerformanceWarning):
        assert rf.estimate(queue, rf.Hitting(5, before=0)).value == pytest.approx(1 / 31)
    cell = react({"A -> B": 1, "B -> A": 9}, {"A": 9, "B": 0})
    splitter = rf.MultilevelSplitting(cell, rf.Hitting(8, of="B", before=0), random_state=0).fit()
    assert splitter.log_committor(pd.DataFrame({"B": [1], "A": [8]})) == splitter.log_committor(
        [[8, 1]]
    )


def test_text_is_never_run(tmp_path):
    with pytest.raises(ValueError, match="malformed"):
        react({f"open({str(tmp_path / 'made')!r}, 'w') -> A": 1}, {"A": 0})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", [rf.MonteCarlo, rf.MultilevelSplitting])
@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda x: 2.5 - x[1], r"rate of 'A -> B' is -0.5 at A=2, B=3"),
        (lambda x: (2.5 - x[1]) ** 0.5, r"rate of 'A -> B' returned NaN at x = \[2.0, 3.0\]"),
        (lambda x: 1.0, r"'A -> B' would drive A below zero from A=0, B=5"),
        (lambda x: 1e300 ** x[1], r"explodes.* A=3, B=2"),
    ],
)
def test_a_fault_shows_its_state(method, rate, words):
    model = react({"A -> B": rate}, {"A": 5, "B": 0})
    with pytest.raises(rf.ModelError, match=words):
        method(model, rf.Hitting(9, of="B", within=50), random_state=0).fit().estimate()


@pytest.mark.slow
def test_an_explosion_is_caught_while_its_rates_are_finite():
    model = react({"2 A -> 3 A": 1, "0 -> B": 1e-3}, {"A": 2, "B": 0})
    with pytest.raises(rf.ModelError, match=r"explodes.* A=\d{7}"):
        rf.estimate(model, rf.Hitting(5, of="B", within=9), max_fit_time=None, random_state=0)
