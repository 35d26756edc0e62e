"""Broniatowski and Caron's two-sided event, and how a single tilt misses half of it."""

import warnings

from scipy import stats

import rarefit as rf

step, event = stats.norm(0.05), rf.SumTail(100, above=28, below=-28)
upper, lower = stats.norm.sf(2.3), stats.norm.cdf(-3.3)
print(f"Exactly {upper + lower:.6f}: {upper:.6f} above and {lower:.6f} below.\n")

for label, settings in {
    "re-tilting (the default)": {},
    "long runs, k = 95": {"k": 95},
    "a mixture of two tilts": {"scheme": "tilt"},
    "one tilt, to the upper point": {"tilt": 0.23},
}.items():
    with warnings.catch_warnings(action="ignore", category=rf.ConvergenceWarning):
        result = rf.ConditionedIS(step, event, random_state=0, **settings).fit().estimate(0.003)
    verdict = "" if result.converged else "not converged"
    print(f"{label:30}{result.value:.6f} +- {result.std_error:.6f}  {verdict}")
    assert result.converged == (abs(result.value - upper - lower) < 4 * result.std_error)

print(f"\n{result.warnings[0]}")
