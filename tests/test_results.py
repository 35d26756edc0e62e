"""The Estimate record: JSON, text and HTML."""

import dataclasses
import json
import math
import pickle
from pathlib import Path

import pytest

import rarefit as rf
from problems import OU

BASE = rf.Estimate(log_value=-20.0, rel_error=0.05, n_replicates=100, n_steps=10, converged=True)


@pytest.fixture(scope="module")
def result():
    return rf.estimate(OU, rf.StationaryTail(4), random_state=0)


def test_it_is_frozen(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.converged = False


@pytest.mark.parametrize(
    "changes", [{}, {"log_value": -math.inf, "rel_error": math.inf}, {"log_value": -5000.0}]
)
def test_json_is_strict_and_round_trips(result, changes):
    record = dataclasses.replace(result, warnings=("é <b>",), **changes)
    json.loads(record.to_json(), parse_constant=pytest.fail)
    assert rf.Estimate.from_json(record.to_json()) == record == pickle.loads(pickle.dumps(record))


def test_version_1_json_opens_whole():
    text = (Path(__file__).parent / "data" / "estimate-v1.json").read_text()
    stored, record = json.loads(text), rf.Estimate.from_json(text)
    assert stored["version"] == 1
    for name in stored.keys() - {"format", "version", "warnings"}:
        assert getattr(record, name) == stored[name]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("{", "JSON"),
        (None, "JSON"),
        ("[1]", "JSON"),
        (BASE.to_json().replace('"version": 1', '"version": 2'), "Upgrade"),
        (BASE.to_json().replace('"n_steps": 10', '"n_steps": "10"'), "n_steps"),
        (BASE.to_json().replace("-20.0", "NaN"), "log_value"),
    ],
)
def test_other_text_is_refused(text, says):
    with pytest.raises(ValueError, match=says):
        rf.Estimate.from_json(text)


def test_the_interval():
    low, high = BASE.confidence_interval()
    reach = 1.9842 * 0.05 * (1 + 0.5 / 200**0.5)  # for 100 replicates
    assert (low, high) == pytest.approx([BASE.value * math.exp(s * reach) for s in (-1, 1)])
    assert BASE.confidence_interval(0.99)[0] < low
    assert dataclasses.replace(BASE, log_value=-0.01).confidence_interval()[1] == 1
    with pytest.raises(ValueError, match="confidence_level"):
        BASE.confidence_interval(95)


def test_text_is_right_below_the_smallest_float():
    assert "2.061e-09 +- 5%" in repr(BASE)
    tiny = dataclasses.replace(BASE, log_value=math.log(2.5) - 2000 * math.log(10))
    assert "2.500e-2000 +- 5%" in repr(tiny)


def test_html_escapes_users_text(result):
    evil = "<script>"
    diagnostics = result.diagnostics | {evil: [{evil: evil}], "list": [evil]}
    html = dataclasses.replace(result, warnings=(evil,), diagnostics=diagnostics)._repr_html_()
    assert evil not in html
    assert html.count("&lt;script&gt;") == 5
    assert "pass_rate" in html
