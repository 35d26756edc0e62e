"""The code in the README and the manual runs, and meets the answers that it quotes."""

import re
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import rarefit as rf
from problems import assert_right

ROOT = Path(__file__).parents[1]
LESSONS = [ROOT / "docs/tutorial.md", *sorted(ROOT.glob("docs/guides/*.md"))]
PAGES = [ROOT / "README.md", *sorted({*ROOT.glob("docs/*.md"), *LESSONS})]


def code_of(page):
    """Its Python blocks, each on the lines that it has in the page."""
    text = page.read_text(encoding="utf-8")
    parts = re.split(r"(?<=```python\n)(.*?)(?=```)", text, flags=re.DOTALL)
    return "".join(part if i % 2 else "\n" * part.count("\n") for i, part in enumerate(parts))


def check(value, comment):
    """Whether the comment quotes an answer, which the value must then meet."""
    if isinstance(value, rf.Estimate | rf.Quantity | rf.ChainMean):
        assert value.converged != ("not converged" in comment), value
    quoted = re.search(r"-?\d\.\d+e[-+]?\d+(?!.*\d\.\d+e[-+]?\d)", comment)
    if not quoted or "not converged" in comment:
        return False
    answer = float(quoted[0])
    if isinstance(value, rf.Estimate) and value.rel_error:
        assert_right(value, answer, rtol=0.1)
    elif isinstance(value, rf.Estimate):
        assert value.value == pytest.approx(answer, rel=2e-4, abs=0)
    elif hasattr(value, "std_error"):
        assert value.std_error < 0.1 * abs(answer)
        assert float(value) == pytest.approx(answer, abs=4 * value.std_error + 2e-4 * abs(answer))
    else:
        assert value == pytest.approx(answer, rel=0.1, abs=0)
    return True


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page in LESSONS))
        for page in PAGES
        if code_of(page).strip()
    ],
)
def test_a_page_runs_and_meets_its_answers(page):
    code, checked = code_of(page), []

    def show(*values, **options):
        comment = code.split("\n")[sys._getframe(1).f_lineno - 1].partition("  # ")[2]
        numbers = [value for value in values if isinstance(value, rf.Estimate | float)]
        checked.extend(check(value, comment) for value in numbers[:1])

    matplotlib.use("Agg")
    try:
        exec(compile(code, page.name, "exec"), {"print": show, "__name__": page.stem})
    finally:
        pyplot.close("all")
    assert any(checked)


def test_the_reference_lists_the_whole_api():
    listed = re.findall(r"[\w.]+$", (ROOT / "docs/reference.rst").read_text(), re.MULTILINE)
    assert {*rf.__all__, *(f"plot.{name}" for name in rf.plot.__all__)} - {"plot"} <= {*listed}
