"""The 26 problems of structural reliability that otbenchmark collects, and some systems.

Failure is a formula below 0. Each formula is text that Python and OpenTURNS both read. The answers
are from closed forms or from quadrature, and are good to 0.1%; some published ones are 7% off.
"""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy import stats

import rarefit as rf
from exact import in_series


class Structure(NamedTuple):
    formula: str
    inputs: list  # of (family, mean, standard deviation)
    answer: float

    def laws(self):
        made = {each: _law(*each) for each in set(self.inputs)}
        return [made[each] for each in self.inputs]

    def function(self):
        text = re.sub(r"x(\d+)", r"x[\1]", self.formula).replace("^", "**")
        text = re.sub(r"\((.*?)\) \? (.*?) : (.*?)$", r"\2 if \1 else \3", text)
        return eval(f"lambda x: {text}", {"sqrt": math.sqrt, "exp": math.exp, "sin": math.sin})

    def problem(self):
        return self.laws(), rf.Exceedance(0, of=self.function(), side="below"), self.answer


def _law(family, mean, sd):
    if family == "lognormal":
        ratio = 1 + (sd / mean) ** 2
        return stats.lognorm(math.log(ratio) ** 0.5, scale=mean / ratio**0.5)
    standard = {"normal": stats.norm, "gumbel": stats.gumbel_r, "exponential": stats.expon}.get(
        family, stats.uniform
    )
    scale = sd / standard.std()
    return standard(mean - scale * standard.mean(), scale)


def _of(family, *pairs):
    return [(family, mean, sd) for mean, sd in pairs]


def _z(count):
    return _of("normal", (0, 1)) * count


def _sum(first, stop, term="x{}"):
    return f"({' + '.join(map(term.format, range(first, stop)))})"


_STRESS = "max(sqrt(x2^2 + x3^2 - x2 * x3 + 3 * x4^2), abs(x3))"
_SURFACE = (
    "0.847 + 0.96 * x1 + 0.986 * x2 - 0.216 * x3 + 0.077 * x1^2 + 0.11 * x2^2 + x3^2 / 54"
    " - x1 * x2 - 0.106 * x1 * x3 - 0.11 * x2 * x3"
)

STRUCTURES = {
    "R-S": Structure("x0 - x1", _of("normal", (4, 1), (2, 1)), 0.078650),
    "beam": Structure(
        f"x0 - x1 / {100 * math.pi}", [("lognormal", 300, 30), ("normal", 75e3, 5e3)], 0.029198
    ),
    "4branch": Structure(
        "min(3 + (x0 - x1)^2 / 10 - abs(x0 + x1) / sqrt(2), 7 / sqrt(2) - abs(x0 - x1))",
        _z(2),
        2.2228e-3,
    ),
    "RP8": Structure(
        "x0 + 2 * (x1 + x2) + x3 - 5 * (x4 + x5)",
        _of("lognormal", *[(120, 12)] * 4, (50, 10), (40, 8)),
        7.8977e-4,
    ),
    "RP14": Structure(
        f"x0 - {32 / math.pi} * sqrt((x2 * x3)^2 / 16 + x4^2) / x1^3",
        [
            ("uniform", 75, 10 / 12**0.5),
            ("normal", 39, 0.1),
            ("gumbel", 1500, 350),
            *_of("normal", (400, 0.1), (25e4, 35e3)),
        ],
        7.7277e-4,
    ),
    "RP22": Structure("2.5 - (x0 + x1) / sqrt(2) + (x0 - x1)^2 / 10", _z(2), 4.2073e-3),
    "RP24": Structure(
        "2.5 - 0.2357 * (x0 - x1) + 0.00463 * (x0 + x1 - 20)^4",
        _of("normal", (10, 3)) * 2,
        2.8599e-3,
    ),
    "RP25": Structure("max(x0^2 - 8 * x1 + 16, 32 - 16 * x0 + x1)", _z(2), 4.1486e-5),
    "RP28": Structure(
        "x0 * x1 - 146.14", _of("normal", (78064, 11710), (0.0104, 0.00156)), 1.4533e-7
    ),
    "RP31": Structure("2 - x1 + 256 * x0^4", _z(2), 3.2267e-3),
    "RP33": Structure(f"min(3 * sqrt(3) - {_sum(0, 3)}, 3 - x2)", _z(3), 2.5756e-3),
    "RP35": Structure(
        "min(2 - x1 + exp(-0.1 * x0^2) + (0.2 * x0)^4, 4.5 - x0 * x1)", _z(2), 3.4789e-3
    ),
    "RP38": Structure(
        "155900 - x0 * x1^3 / (2 * x2^3)"
        " * (x3^2 - 4 * x4 * x5 * x6^2 + x3 * (x5 + 4 * x4 + 2 * x5 * x6))"
        " / (x3 * x4 * (x3 + x5 + 2 * x5 * x6))",
        [("normal", mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)],
        8.0505e-3,
    ),
    "RP53": Structure(
        "sin(2.5 * x0) + 2 - (x0^2 + 4) * (x1 - 1) / 20",
        _of("normal", (1.5, 1), (2.5, 1)),
        0.031320,
    ),
    "RP54": Structure(f"{_sum(0, 20)} - 8.951", _of("exponential", (1, 1)) * 20, 9.9060e-4),
    "RP55": Structure(
        "min(0.2 + 0.6 * (x0 - x1)^4 - abs(x0 - x1) / sqrt(2), 5 / sqrt(2) - 2.2 - abs(x0 - x1))",
        _of("uniform", (0, 3**-0.5)) * 2,
        0.56001,
    ),
    "RP57": Structure(
        "min(max(3 - x0^2 + x1^3, 2 - x0 - 8 * x1), (x0 + 3)^2 + (x1 + 3)^2 - 4)", _z(2), 0.028238
    ),
    "RP60": Structure(
        "min(x0 - x4, max(min(x1, x2, x3) - x4 / 2, max(x3, min(x1, x2)) - x4))",
        _of("lognormal", (2200, 220), (2100, 210), (2300, 230), (2000, 200), (1200, 480)),
        0.044840,
    ),
    "RP63": Structure(f"{_sum(1, 100, 'x{}^2')} / 10 - 4.5 - x0", _z(100), 3.7694e-4),
    "RP75": Structure("3 - x0 * x1", _z(2), 9.8193e-3),
    "RP77": Structure(
        "(x2 <= 5) ? x0 - x1 - x2 : x2 - x1", _of("normal", (10, 0.5), (0, 1), (4, 1)), 2.6908e-7
    ),
    "RP89": Structure("min(8 - x0^2 - x1, 6 - x0 / 5 - x1)", _z(2), 5.4713e-3),
    "RP91": Structure(
        f"min({_SURFACE}, 84000 * x0 / {_STRESS} - 1)",
        _of("normal", (0.07433, 0.005), (0.1, 0.01), (13, 60), (4751, 48), (-684, 11)),
        7.0025e-4,
    ),
    "RP107": Structure(f"5 * sqrt(10) - {_sum(0, 10)}", _z(10), 2.8665e-7),
    "RP110": Structure(
        "min(min(0.85 - x0 / 10, 4 - x0), max(2.3 - x1, 0.5 - x1 / 10))", _z(2), 3.1958e-5
    ),
    "RP111": Structure("12.5 - abs(x0 * x1)", _z(2), 8.0351e-7),
}


def either(*chances):
    """Of independent events."""
    return in_series(chances)


def system(function, laws, answer):
    return laws, rf.Exceedance(0, of=function, side="below"), answer


Z, TAIL = stats.norm(), stats.norm.sf
SYSTEMS = {
    "bar_or_four_cables": system(
        lambda x: min(5.2 - x[0], 1e6 * (2.1 - x[1:5].min())),
        [Z] * 12,
        either(TAIL(5.2), TAIL(2.1) ** 4),
    ),
    "four_of_twenty": system(
        lambda x: 3 - np.sort(x)[-4], [Z] * 20, stats.binom.sf(3, 20, TAIL(3))
    ),
}
