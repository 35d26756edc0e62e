"""ReScaLE and its targets, ExactDiffusion and QuasiStationary."""

import math
import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import sympy
from sklearn.multiclass import OneVsRestClassifier
from sympy.abc import x, y

import rarefit as rf
from rarefit.samplers import draws
from rarefit.samplers.targets import formula
from advice import Case

P, BELL = sympy.Symbol("p", positive=True), -(x**2) / 2
X = np.random.default_rng(0).standard_normal((400, 1))
Y = np.arange(400) % 2
FRAME, SHUFFLED = pd.DataFrame(X), pd.Series(Y)[::-1]
NORMAL = rf.Density.from_sympy(BELL, x)
CAUCHY = rf.Density.from_sympy(-sympy.log(1 + x**2), x)
LEAKY = rf.FiniteChain([[0.6, 0.3, 0.1], [0.3, 0.4, 0.3], [0, 0, 1]])
FALLING = rf.FiniteChain([[0, 0.9, 0.1], [0, 0.5, 0.5], [0, 0, 1]])
TRAP = [[0.5, 1e-4, 0.4999], [0, 0.52, 0.48], [0, 0, 1]]


def fit(target=NORMAL, *data, **options):
    return rf.ReScaLE(target, random_state=0, **options).fit(*data)


def symbolic(log_density=BELL, symbols=x, x0=None):
    return fit(rf.Density.from_sympy(log_density, symbols, x0)).sample(300)


def minus(x):
    return -x


def bend(x):
    return -1.0 * np.size(x)


def box(centre, radius):
    return -1.0, (np.abs(centre) + radius) ** 2 / 2


def functions(gradient=minus, laplacian=bend, bound=box, x0=0.0, **options):
    return fit(rf.Density(gradient, laplacian, bound, x0), **options).sample(300)


def regress(rows=X, outcomes=Y, **options):
    return fit(rf.Logistic(**options), rows, outcomes).sample(300)


def classifier():
    return rf.ReScaLEClassifier(n_draws=300, random_state=0)


def too_many():
    with mock.patch.object(draws, "_FORECAST_AFTER", 0):
        return fit(rf.Logistic(), X, Y).sample(10**6, 16, max_time=0.2)


def counted(weights):
    return classifier().fit(X, Y, sample_weight=weights)


def slope(x):
    return 1 - math.tanh(x) ** 2


def diffuse(drift=math.tanh, derivative=slope, bounds=(0, 1), times=1.0, n_paths=9, seed=0):
    return rf.ExactDiffusion(drift, derivative, bounds, random_state=seed).sample(times, n_paths)


def settle(model=LEAKY, inside=(-1, 1.5), **options):
    return rf.QuasiStationary(model, inside=inside, random_state=0, **options).fit().estimate(0.3)


def without(module, call):
    with mock.patch.dict(sys.modules, {module: None}):
        return call()


def within_nodes(log_density):
    with mock.patch.object(formula, "MAX_NODES", 50):
        return symbolic(log_density)


def sampled():
    (sampler := fit()).sample(300)
    return sampler


def exported():
    with warnings.catch_warnings(action="ignore"):  # ArviZ's own
        return sampled().to_arviz()


PADDED = BELL + sum(sympy.sin(k * x) ** 2 + sympy.cos(k * x) ** 2 for k in range(1, 9))
SYMBOLS = sympy.symbols("s:33")
TWINS = 1e30 * np.repeat(X, 2, axis=1)
WORDS = pd.DataFrame({"side": np.where(X[:, 0] > 0, "right", "left")})
CODED = np.r_[[[1e18]], X[1:] + Y[1:, None] / 2]

CASES = [
    Case("target must be a Density or a Logistic", lambda: fit(BELL), fit),
    Case("recency must lie between", lambda: fit(recency=21), lambda: fit(recency=4)),
    Case(
        "No draw was made",
        lambda: fit().sample(300, max_time=1e-9),
        lambda: fit().sample(300, max_time=60),
    ),
    Case("Draw more", lambda: fit().sample(3), lambda: fit().sample(300)),
    Case(
        "rtol and atol must not be negative",
        lambda: fit().estimate(0),
        lambda: fit().estimate(0, atol=0.05),
    ),
    Case(
        "for a mean near 0, give atol",
        lambda: fit().estimate(1e-3, max_time=0.1),
        lambda: fit().estimate(1e-3, atol=0.05),
    ),
    Case(
        "of must be finite at every draw",
        lambda: fit().estimate(of=lambda x: np.exp(999 * x)),
        lambda: fit().estimate(of=lambda x: np.exp(x)),
        slow=True,
    ),
    Case("to_arviz needs draws", lambda: fit().to_arviz(), exported, slow=True),
    Case("to_arviz needs ArviZ", lambda: without("arviz", exported), exported, slow=True),
    Case(
        "Leave stretch 'auto'", lambda: fit(CAUCHY, stretch="none"), lambda: fit(CAUCHY).sample(300)
    ),
    Case("from_sympy needs SymPy", lambda: without("sympy", symbolic), symbolic),
    Case("log_density must be a SymPy expression", lambda: symbolic("-x**2 / 2"), symbolic),
    Case(
        "symbols must be a SymPy symbol",
        lambda: symbolic(BELL, [x, x]),
        lambda: symbolic(BELL, [x]),
    ),
    Case("symbols must be in a list", lambda: symbolic(BELL, {x}), lambda: symbolic(BELL, [x])),
    Case(
        "which symbols does not",
        lambda: symbolic(BELL * y),
        lambda: symbolic((BELL * y).subs(y, 2)),
    ),
    Case("which is not supported", lambda: symbolic(-(abs(x) ** 2)), lambda: symbolic(-(x**2))),
    Case(
        "which is not a finite real number",
        lambda: symbolic(BELL + sympy.log(-2)),
        lambda: symbolic(BELL + sympy.log(2)),
    ),
    Case(
        "takes a log to the base 1",
        lambda: symbolic(-sympy.log(sympy.cosh(x), 1, evaluate=False)),
        lambda: symbolic(-sympy.log(sympy.cosh(x), 2, evaluate=False)),
    ),
    Case(
        "operations. Simplify it",
        lambda: within_nodes(PADDED),
        lambda: within_nodes(PADDED.simplify()),
        slow=True,
    ),
    Case("x0 has the labels", lambda: symbolic(x0={"y": 1}), lambda: symbolic(x0={"x": 1})),
    Case(
        "above 0 for each positive symbol", lambda: symbolic(-P, P, 0), lambda: symbolic(-P, P, 1)
    ),
    Case(
        "log_density is not finite at x0",
        lambda: symbolic(sympy.log(x) - x, x, -1),
        lambda: symbolic(sympy.log(P) - P, P),
    ),
    Case(
        "The rate has no usable bound",
        lambda: symbolic(sympy.sqrt(x) - x**2, x, 1),
        lambda: symbolic(sympy.sqrt(P) - P**2, P),
    ),
    Case(
        "The density is not proper",
        lambda: symbolic(BELL, [x, y]),
        lambda: symbolic(BELL - y**2, [x, y]),
    ),
    Case("No mode was found", lambda: symbolic(-BELL), symbolic),
    Case("coordinates; the target has", lambda: symbolic(BELL, [x, *SYMBOLS]), symbolic),
    Case("must be (low, high) with low <= high", lambda: diffuse(bounds=(1, 0)), diffuse),
    Case(
        "bound must return (low, high)",
        lambda: functions(bound=lambda c, r: (0.0, 1.0, 2.0)),
        functions,
        slow=True,
    ),
    Case(
        "The bound on the rate is violated",
        lambda: functions(bound=(-1, 1)),
        lambda: functions(bound=(-1, 60)),
        slow=True,
    ),
    Case(
        "laplacian does not fit gradient", lambda: functions(laplacian=minus), functions, slow=True
    ),
    Case(
        "stretch='sinh' needs one coordinate",
        lambda: functions(bound=99, x0=[0, 0], stretch="sinh"),
        lambda: fit(rf.Density.from_sympy(BELL - y**2, [x, y]), stretch="sinh"),
        slow=True,
    ),
    Case("A Logistic target needs data", lambda: fit(rf.Logistic()), regress),
    Case("they must match", lambda: regress(X[1:]), lambda: regress(X[1:], Y[1:])),
    Case("y must hold only 0 and 1", lambda: regress(X, Y + 1), lambda: classifier().fit(X, Y + 1)),
    Case("must have one count for each", lambda: counted(Y[1:]), lambda: counted(Y + 1)),
    Case("must hold whole numbers", lambda: counted(Y + 0.5), lambda: counted(2 * Y + 1)),
    Case("must add up to more than zero", lambda: counted(0 * Y), lambda: counted(0 * Y + 1)),
    Case(
        "Drop columns, or merge rare categories",
        lambda: classifier().fit(X.repeat(128, axis=1), Y),
        lambda: classifier().fit(X, Y),
    ),
    Case(
        "not even the burn-in would end",
        too_many,
        lambda: fit(rf.Logistic(), X, Y).sample(300, max_time=60),
    ),
    Case(
        "Drop those rows, or impute them",
        lambda: classifier().fit(FRAME[FRAME > -2], Y),
        lambda: classifier().fit(FRAME[FRAME > -2].fillna(-2), Y),
    ),
    Case(
        "does not hold numbers",
        lambda: regress(WORDS),
        lambda: regress(pd.get_dummies(WORDS, drop_first=True)),
    ),
    Case("X holds numbers beyond", lambda: regress(1e120 * X), regress),
    Case(
        "prior_scale must lie between",
        lambda: regress(prior_scale=1e60),
        lambda: regress(prior_scale=1e40),
    ),
    Case(
        "fit_intercept must be True or False",
        lambda: regress(fit_intercept="no"),
        lambda: regress(fit_intercept=False),
    ),
    Case("Select columns", lambda: regress(X.repeat(40, axis=1)), regress),
    Case("mode cannot be found to rounding", lambda: regress(TWINS), lambda: regress(TWINS[:, :1])),
    Case(
        "too sharp at its mode",
        lambda: classifier().fit(CODED, Y),
        lambda: classifier().fit(CODED.clip(-5, 5), Y),
    ),
    Case(
        "does not serve a Logistic target",
        lambda: fit(rf.Logistic(), X, Y, stretch="sinh"),
        regress,
    ),
    Case(
        "X and y have different indexes",
        lambda: regress(FRAME, SHUFFLED),
        lambda: regress(*FRAME.align(SHUFFLED, join="inner", axis=0)),
    ),
    Case(
        "Only binary classification",
        lambda: classifier().fit(X, np.arange(400) % 3),
        lambda: OneVsRestClassifier(classifier()).fit(X, np.arange(400) % 3).predict(X),
    ),
    Case("must hold at least one time", lambda: diffuse(times=[]), diffuse),
    Case(
        "is too much",
        lambda: diffuse(n_paths=10**9),
        lambda: [diffuse(seed=seed) for seed in (1, 2)],
    ),
    Case("derivative does not fit drift", lambda: diffuse(derivative=math.tanh), diffuse),
    Case(
        "the method needs it to be continuous",
        lambda: diffuse(lambda x: np.sign(x), lambda x: 0.0),
        lambda: diffuse(
            lambda x: math.tanh(10 * x), lambda x: 10 * (1 - math.tanh(10 * x) ** 2), (0, 5)
        ),
        slow=True,
    ),
    Case("QuasiStationary needs a chain", lambda: settle(np.eye(3)), settle, slow=True),
    Case(
        "must be inside. Start it there",
        lambda: settle(rf.AR1(0.5), (1, 3)),
        lambda: settle(rf.AR1(0.5, x0=2), (1, 3)),
        slow=True,
    ),
    Case(
        "No path can stay inside for ever",
        lambda: settle(FALLING, (-1, 0.5)),
        lambda: settle(FALLING, (-1, 1.5)),
        slow=True,
    ),
    Case(
        "keeps them longer; start",
        lambda: settle(rf.FiniteChain(TRAP)),
        lambda: settle(rf.FiniteChain(TRAP, 1)),
        slow=True,
    ),
]
