"""The code in the README and the docs runs, and meets the answers that it quotes."""

import re
from pathlib import Path

import matplotlib
import pytest

import rarefit as rf
from problems import assert_right

ROOT = Path(__file__).parents[1]
BLOCKS = [
    pytest.param(code, id=page.name)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
]


@pytest.mark.parametrize("code", BLOCKS)
def test_code_block(code):
    printed = []
    matplotlib.use("Agg")
    exec(code, {"print": lambda *values: printed.extend(values)})
    first = next(value for value in printed if isinstance(value, rf.Estimate | rf.Mean | float))
    quoted = re.search(r"#.* (\d\.\d+e[-+]\d+)", code)
    if isinstance(first, rf.Estimate):
        assert first.converged
        if quoted and not first.rel_error:
            assert first.value == pytest.approx(float(quoted[1]), rel=1e-4)
        elif quoted:
            assert_right(first, float(quoted[1]))
    else:
        assert first == pytest.approx(float(quoted[1]), rel=0.1)
