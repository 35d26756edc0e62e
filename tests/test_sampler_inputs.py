"""The samplers in any units, with labels in any order, and when time is short."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats
from sympy.abc import x, y

import rarefit as rf
from rarefit import _core
from rarefit._stats.mixing import drifts, effective_size, r_hat, split_r_hat
from rarefit.samplers.targets.formula import Formula
from rarefit.samplers.targets.symbolic import read

UNITS = pytest.mark.parametrize("unit", [1e-40, 1e-12, 1e40])
P = sympy.Symbol("p", positive=True)
with sympy.evaluate(False):
    FORMS = [
        sympy.log(1 + x**2, 10),
        sympy.log(P, sympy.Rational(1, 2)),
        sympy.log(3, 2 + x**2),
        sympy.log(sympy.exp(x) + P, 1 + P) * sympy.log(8, 2),
        sympy.log(x**2.0) + sympy.log(x ** sympy.Add(1, 3)) + sympy.log((-x) ** 3),
        sympy.log(2 * (1 - sympy.erf(x))) + sympy.log(1 + 1 + sympy.erf(x)),
        sympy.Pow(sympy.E, x) * sympy.root(P, 3) / sympy.sqrt(P * P) + 2**x + P**x,
        sympy.exp(sympy.log(P, 2)) - sympy.cos(-x) * sympy.erfc(0) + x**0,
        sympy.UnevaluatedExpr(x) * x,
    ]


def fit(target, **options):
    return rf.ReScaLE(target, random_state=0, **options).fit()


@pytest.mark.parametrize("form", FORMS, ids=range(len(FORMS)))
def test_unevaluated_forms_have_sympys_values(form):
    formula = Formula()
    node = read(formula, form, (x, P), [formula.input(0), formula.input(1)])
    value = _core.Tape(formula.tape([node])[0], 2).at(np.array([-0.7, math.log(2.5)]))[-1]
    assert value - math.log(2.5) == pytest.approx(float(form.doit().evalf(subs={x: -0.7, P: 2.5})))


def test_a_users_function_is_not_taken_for_sympys():
    with pytest.raises(ValueError, match="its own cosh"):
        fit(rf.Density.from_sympy(-sympy.Function("cosh")(x), x))


@UNITS
def test_mixing_checks_have_no_units(unit):
    chains = np.random.default_rng(0).standard_normal((8, 100)) + np.arange(8)[:, None]
    for check in (split_r_hat, effective_size):
        assert check(chains * unit) == pytest.approx(check(chains))
    assert drifts(chains[:, 0] * unit, (chains[:, 1] + 9) * unit)
    assert not drifts(chains[:, 0] * unit, chains[:, 1] * unit)
    assert r_hat(np.full((8, 100), unit)) == split_r_hat(np.full((8, 100), unit)) == 1


@UNITS
def test_a_density_in_any_units(unit):
    z = x / unit - 3
    sampler = fit(rf.Density.from_sympy(-z - sympy.exp(-z) - (y * unit - z) ** 2 / 2, [x, y]))
    assert sampler.mode_[0] / unit == pytest.approx(3)
    mean = sampler.estimate(0.01)
    assert abs(mean / unit - 3 - np.euler_gamma) < 4 * mean.std_error / unit < 0.15
    assert "the mean of x[0] under the target" in repr(mean)
    assert f"{mean:.2e}" == f"{float(mean):.2e}"


@UNITS
def test_a_diffusion_in_any_units(unit):
    def slope(x, unit, factor):
        return factor * (1 - math.tanh(x / unit) ** 2) / unit**2

    def sample(unit, factor=1.0):
        parts = pull, slope, (0, unit**-2)
        return rf.ExactDiffusion(*parts, args=(unit, factor), random_state=0).sample(unit**2, 9)

    assert sample(unit) / unit == pytest.approx(sample(1.0))
    with pytest.raises(rf.ModelError, match="does not fit"):
        sample(unit, 0.5)


def pull(x, unit, factor):
    return math.tanh(x / unit) / unit


def test_a_quasi_stationary_law_in_tiny_units():
    first, other = (
        rf.QuasiStationary(
            rf.AR1(0.99, u, x0=30 * u), inside=(-9 * u, 40 * u), random_state=0
        ).fit()
        for u in (1.0, 2.0**-70)
    )
    assert first.burn_in_ == other.burn_in_
    assert (first.sample(9) == other.sample(9) * 2.0**70).all()
    result = first.estimate(0.2)
    assert "quasi-stationary law, x[0] stays strictly between -9 and 40 for 1 step" in repr(result)
    assert f"{result:.4f}" == f"{float(result):.4f}"


@pytest.mark.slow
def test_a_quasi_stationary_law_with_labels_in_any_order():
    names, matrix = ["well", "ill", "gone"], np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0, 0, 1]])
    roots, laws = np.linalg.eig(matrix[:2, :2].T)
    law, frame = laws[:, roots.argmax()], pd.DataFrame(matrix, names, names)
    for rows in (names, names[::-1]):
        chain = rf.FiniteChain(frame.loc[rows, sorted(names)], "well")
        settled = rf.QuasiStationary(chain, inside={"ill", "well"}, random_state=0).fit()
        result, well = settled.estimate(0.01), rows.index("well")
        assert abs(float(result) - roots.max()) < 4 * result.std_error < 0.01
        miss = abs(settled.distribution_[well] - law[0] / law.sum())
        assert miss < 4 * settled.distribution_error_[well] < 0.01


def test_a_start_is_matched_to_the_symbols():
    start, target = {"p": 2.0, "x": -1.0}, sympy.log(P) - P - x**2
    for x0 in (start, pd.Series(start), {P: 2, x: -1}):
        assert fit(rf.Density.from_sympy(target, [x, P], x0)).mode_ == pytest.approx(
            [0, 2], abs=1e-5
        )


def test_the_labels_of_rows_and_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((500, 2)), columns=[10, 20])
    outcomes = X[10] > stats.logistic.rvs(size=500, random_state=rng)
    model = rf.ReScaLEClassifier(n_draws=300, random_state=0)
    with pytest.warns(rf.AssumptionWarning, match="paired by position"):
        model.fit(X, outcomes.sort_values())
    model.fit(X.set_axis(X.index + 7), outcomes)
    assert (model.predict_proba(X[[20, 10]]) == model.predict_proba(X)).all()
    with pytest.raises(rf.ModelError, match="max_fit_time"):
        model.set_params(max_fit_time=1e-9).fit(np.tile(X, (400, 1)), np.tile(outcomes, 400))


@pytest.mark.slow
def test_trial_chains_are_cut_short():
    loose = rf.Density(lambda x: -x, lambda x: -1.0, (-1, 1e6))
    with pytest.warns(rf.AssumptionWarning, match="spacing of the draws is a guess"):
        assert fit(loose, max_fit_time=2).mode_ == pytest.approx([0], abs=1e-6)


@pytest.mark.slow
def test_counting_a_finite_chains_visits_is_cut_short(monkeypatch):
    monkeypatch.setattr("rarefit.samplers.quasi_stationary._COUNTED", 1e13)
    chain = rf.FiniteChain([[0.6, 0.3, 0.1], [0.3, 0.6, 0.1], [0, 0, 1]])
    settled = rf.QuasiStationary(chain, inside=(-1, 1.5), max_fit_time=3, random_state=0).fit()
    assert abs(settled.distribution_[0] - 0.5) < 4 * settled.distribution_error_[0] < 0.02
    assert "cut short" in (result := settled.estimate()).warnings[0]
    assert result.converged


@pytest.mark.filterwarnings("ignore::rarefit.PerformanceWarning")
def test_an_observable_of_draws_may_ask_for_a_label():
    target = rf.Density(
        lambda x: (1 - x[0], 3 - x[1]),
        lambda x: -2.0,
        x0=pd.Series({"b": 0.0, "a": 0.0}),
        bound=lambda c, r: (-1.0, ((abs(c[0] - 1) + r) ** 2 + (abs(c[1] - 3) + r) ** 2) / 2),
    )
    mean = fit(target).estimate(of=lambda v: v["a"], rtol=0.02)
    assert abs(mean - 3) < 4 * mean.std_error < 0.3
