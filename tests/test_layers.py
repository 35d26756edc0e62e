"""The C++ includes run downwards. import-linter checks the same of Python's imports."""

import re
from pathlib import Path

CPP = Path(__file__).parents[1] / "cpp"
LAYERS = ["bindings", "splitting finite smc subset sums samplers", "twist", "model", "random simd"]


def test_includes_run_downwards():
    rank = {folder: i for i, layer in enumerate(LAYERS) for folder in layer.split()}
    files = list(CPP.glob("*/*.?pp"))
    assert {file.parent.name for file in files} == rank.keys()
    for file in files:
        own = file.parent.name
        for other in re.findall(r'#include "(\w+)/', file.read_text()):
            assert other == own or rank[other] > rank[own] or {own, other} == {"random", "simd"}, (
                file
            )
