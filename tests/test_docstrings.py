"""Every public name has a full docstring, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap

import matplotlib
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import rarefit as rf

# Users are handed these and do not build them, so they have Attributes in place of Parameters.
RECORDS = rf.Comparison, rf.Estimate, rf.FailureMode, rf.Mean, rf.TailCurve, rf.WeightedPaths

# Of numpydoc's checks. All the others apply.
WAIVED = {
    "GL01": "the summary is on the line of the opening quotes",
    "ES01": "a summary may say all there is",
    "SA01": "not everything has a relative",
}
SUMMARY_ONLY = {"EX01", "RT01", "GL02"}  # also waived for a property


def is_ours(value):
    return getattr(value, "__module__", "").startswith("rarefit.")


def public_objects():
    """By their public paths. An inherited member is listed once, under its first class."""
    found = {name: getattr(rf, name) for name in rf.__all__}
    found |= {f"plot.{name}": getattr(rf.plot, name) for name in rf.plot.__all__}
    seen = set()
    for path, value in found.items():
        if not is_ours(value):
            continue
        yield path, value
        for name, member in inspect.getmembers_static(value) if inspect.isclass(value) else ():
            function = member.fget if isinstance(member, property) else member
            function = getattr(function, "__func__", function)
            public = not name.startswith("_") and inspect.isfunction(function)
            if public and is_ours(function) and function not in seen:
                seen.add(function)
                yield f"{path}.{name}", getattr(value, name)


OBJECTS = dict(public_objects())
CALLABLES = [path for path, value in OBJECTS.items() if not isinstance(value, property)]
BUILT_BY_RAREFIT = [
    path
    for path, value in OBJECTS.items()
    if inspect.isclass(value) and issubclass(value, (*RECORDS, Exception))
]


def sections(path):
    return NumpyDocString(inspect.getdoc(OBJECTS[path]))


def entries(path, section):
    """Each name's type. Several names may share an entry."""
    listed = sections(path)[section]
    return {name: entry.type for entry in listed for name in entry.name.split(", ")}


def test_the_walk_finds_every_kind_of_name():
    assert {
        "estimate",
        "plot.paths",
        "Hitting",
        "ConditionalMC.quantile",
        "JumpProcess.from_reactions",
        "Density.from_sympy",
        "Estimate.value",
    } <= OBJECTS.keys()
    outside = set(rf.__all__) - OBJECTS.keys()
    assert outside == {"ConvergenceWarning", "instruction_set", "plot"}


@pytest.mark.parametrize("path", OBJECTS)
def test_numpydoc_finds_no_fault(path):
    value = OBJECTS[path]
    assert value.__doc__, "It needs a docstring of its own."
    waived = {*WAIVED}
    waived |= SUMMARY_ONLY if isinstance(value, property) else set()
    waived |= {"PR01"} if path in BUILT_BY_RAREFIT else set()
    errors = validate(f"rarefit.{path}")["errors"]
    assert [error for error in errors if error[0] not in waived] == []


@pytest.mark.parametrize("path", [path for path in CALLABLES if path not in BUILT_BY_RAREFIT])
def test_the_stated_defaults_are_those_of_the_signature(path):
    parameters = inspect.signature(OBJECTS[path]).parameters
    for name, kind in entries(path, "Parameters").items():
        default = parameters[name.lstrip("*")].default
        if stated := re.search(r", default=(.*)", kind):
            assert ast.literal_eval(stated[1]) == default, name
        else:
            assert default is (None if kind.endswith(", optional") else inspect.Parameter.empty), (
                name
            )


@pytest.mark.parametrize("record", [kind for kind in RECORDS if dataclasses.is_dataclass(kind)])
def test_a_record_lists_its_fields(record):
    fields = [field.name for field in dataclasses.fields(record) if field.name[0] != "_"]
    assert list(entries(record.__name__, "Attributes")) == fields


@pytest.mark.parametrize("path", [path for path in OBJECTS if hasattr(OBJECTS[path], "_unlearned")])
def test_an_estimator_lists_its_fitted_attributes(path):
    shared = "n_pilot_steps_", "result_"
    assert entries(path, "Attributes").keys() == {*OBJECTS[path]._unlearned, *shared}


def marks(path):
    own = ["ignore::FutureWarning", "ignore::DeprecationWarning"]  # ArviZ's, as it is imported
    return [pytest.mark.slow, pytest.mark.filterwarnings(*own)] if "to_arviz" in path else []


@pytest.mark.parametrize("path", [pytest.param(path, marks=marks(path)) for path in CALLABLES])
def test_the_examples_run(path, tmp_path, monkeypatch):
    """In an empty namespace, and with warnings as errors like every test."""
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    text = textwrap.dedent("\n".join(sections(path)["Examples"]))
    examples = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, path, None, 0)
    assert examples.examples
    assert not any(example.options for example in examples.examples), "No +SKIP or the like."
    report = []
    try:
        outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    finally:
        pyplot.close("all")
    assert not outcome.failed, "".join(report)
    assert not list(tmp_path.iterdir()), "An example left a file."
