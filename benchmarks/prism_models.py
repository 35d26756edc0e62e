"""The field problems whose states can be listed, in the PRISM language, each with its question.

A count with no bound is cut off where that changes the answer by less than about 1%.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import stats


def _chain(variables: list[str], *commands: str) -> str:
    lines = [*variables, *(f"[] {command}" for command in commands)]
    return "ctmc\nmodule model\n" + "".join(f"{line};\n" for line in lines) + "endmodule"


def _counts(**limits: tuple[int, int]) -> list[str]:
    return [f"{name} : [0..{top}] init {start}" for name, (top, start) in limits.items()]


def _sources() -> Iterator[str]:
    """Steps come at a rate of 1, which leaves the stationary law as it is."""
    counts = np.arange(13)
    for on, new in itertools.product(counts, counts):
        chance = stats.binom.pmf(counts, on, 0.7) @ stats.binom.pmf(new - counts, 12 - on, 0.1)
        yield f"on = {on} -> {chance:.17f} : (on' = {new}) & (q' = min(max(q + {new} - 5, 0), 160))"


_UNITS = (4, 9, 60), (6, 10, 50), (8, 10, 40), (10, 8, 50), (12, 5, 20), (16, 22, 50)

MODELS = {
    "shortest_queue": (
        _chain(
            _counts(a=(40, 1), b=(40, 0)),
            "a <= b & a < 40 -> 0.35 : (a' = a + 1)",
            "a > b -> 0.35 : (b' = b + 1)",
            "a > 0 -> 0.4 : (a' = a - 1)",
            "b > 0 -> 0.25 : (b' = b - 1)",
        ),
        "P=? [a + b > 0 U a + b >= 40]",
    ),
    "packet_buffer": (_chain(_counts(q=(160, 0), on=(12, 3)), *_sources()), "S=? [q > 120]"),
    "call_centre": (
        _chain(
            _counts(busy=(10, 6), q=(70, 0)),
            "busy < 10 -> 6 : (busy' = busy + 1)",
            "busy = 10 & q < 70 -> 6 : (q' = q + 1)",
            "busy > 0 -> busy : (busy' = busy - 1)",
            "busy < 10 & q > 0 -> 0.5 * min(q, 10) : (busy' = busy + 1) & (q' = q - 1)",
        ),
        "S=? [q > 45]",
    ),
    "job_shop": (
        _chain(
            _counts(a=(25, 0), b=(38, 0), c=(10, 0), d=(10, 0), e=(10, 0)),
            "a < 25 -> 1 : (a' = a + 1)",
            "a > 0 -> 1.5 : (a' = a - 1) & (b' = min(b + 1, 38))",
            "a > 0 -> 1 : (a' = a - 1) & (c' = min(c + 1, 10))",
            "b > 0 -> 2 : (b' = b - 1) & (d' = min(d + 1, 10))",
            "c > 0 -> 1 : (c' = c - 1) & (d' = min(d + 1, 10))",
            "d > 0 -> 2 : (d' = d - 1) & (e' = min(e + 1, 10))",
            "d > 0 -> 0.5 : (d' = d - 1) & (a' = min(a + 1, 25))",
            "e > 0 -> 0.2 : (e' = e - 1) & (b' = min(b + 1, 38))",
            "e > 0 -> 1.8 : (e' = e - 1)",
        ),
        "S=? [b > 30]",
    ),
    "blackout": (
        _chain(
            _counts(**{f"x{k}": (min(units, 8), 0) for k, (units, _, _) in enumerate(_UNITS)}),
            *(
                f"x{k} < {min(units, 8)} -> ({units} - x{k}) * {fail} / 10000 : (x{k}' = x{k} + 1)"
                for k, (units, fail, _) in enumerate(_UNITS)
            ),
            *(
                f"x{k} > 0 -> x{k} / {hours} : (x{k}' = x{k} - 1)"
                for k, (_, _, hours) in enumerate(_UNITS)
            ),
        ),
        "S=? [400 * x0 + 200 * x1 + 150 * x2 + 100 * x3 + 50 * x4 + 20 * x5 > 2600]",
    ),
    "enzyme": (
        _chain(
            _counts(s=(50, 30), e=(15, 5), c=(41, 10), p=(36, 20)),
            "s < 50 -> 30 : (s' = s + 1)",
            "s > 0 -> s : (s' = s - 1)",
            "e < 15 -> 2.5 : (e' = e + 1)",
            "e > 0 -> 0.5 * e : (e' = e - 1)",
            "p < 36 -> 10 : (p' = p + 1)",
            "p > 0 -> 0.5 * p : (p' = p - 1)",
            "s > 0 & e > 0 & c < 41 -> 0.1 * s * e : (s' = s - 1) & (e' = e - 1) & (c' = c + 1)",
            "s < 50 & e < 15 & c > 0 -> 1.5 * c : (s' = s + 1) & (e' = e + 1) & (c' = c - 1)",
            "p > 0 & e > 0 & c < 41 -> 0.1 * p * e : (p' = p - 1) & (e' = e - 1) & (c' = c + 1)",
            "p < 36 & e < 15 & c > 0 -> c : (p' = p + 1) & (e' = e + 1) & (c' = c - 1)",
        ),
        "S=? [c > 35]",
    ),
    "protein_burst": (
        _chain(
            _counts(m=(30, 2), p=(200, 40)),
            "m < 30 -> 10 : (m' = m + 1)",
            "m > 0 -> 5 * m : (m' = m - 1)",
            "m > 0 & p < 200 -> 20 * m : (p' = p + 1)",
            "p > 0 -> p : (p' = p - 1)",
        ),
        "P=? [F<=100 p >= 200]",
    ),
}
