"""Following an error's advice gets the user further."""

import ast
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import rarefit
import advice

CASES = [
    (module.name, case)
    for module in pkgutil.iter_modules(advice.__path__)
    for case in importlib.import_module(f"advice.{module.name}").CASES
]


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=f"{name}: {case.says}", marks=[pytest.mark.slow] * case.slow)
        for name, case in CASES
    ],
)
def test_the_remedy_works(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Exception, match=re.escape(case.says)):
        case.mistake()
    case.remedy()


def errors():
    """A `raise` that no user meets, or that no test can bring about, is marked `# internal`."""
    root = Path(rarefit.__file__).parent
    for path in sorted(root.rglob("*.py")):
        lines = (source := path.read_text(encoding="utf-8")).splitlines()
        for node in ast.walk(ast.parse(source)):
            if not isinstance(node, ast.Raise):
                continue
            constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
            texts = [text for text in constants if isinstance(text, str) and " " in text.strip()]
            marked = any("# internal" in line for line in lines[node.lineno - 1 : node.end_lineno])
            if texts and not marked:
                yield f"{path.relative_to(root)}:{node.lineno}", texts


def errors_without_a_case():
    """Words that several errors share stand for none of them."""
    places = dict(errors())
    matches = (
        [place for place, texts in places.items() if any(case.says in text for text in texts)]
        for _, case in CASES
    )
    served = {found[0] for found in matches if len(found) == 1}
    return [place for place in places if place not in served]


def test_every_error_has_a_case():
    assert errors_without_a_case() == []
