r"""
A sum that is too high or too low
=================================

How likely is a sum to be far from 0 on either side, and what goes wrong if importance sampling aims
at only one?

The event is

.. math::

   |X_1 + \dots + X_{100}| > 28,

for independent normal steps with the mean 0.05 and the variance 1. The sum is normal, so the answer
is known exactly. The example is from Broniatowski and Caron (2012).
"""

import warnings

import matplotlib.pyplot as plt
from scipy import stats

import rarefit as rf

step, event = stats.norm(0.05), rf.SumTail(100, above=28, below=-28)
upper, lower = stats.norm.sf(2.3), stats.norm.cdf(-3.3)
print(f"Exactly {upper + lower:.6f}: {upper:.6f} above and {lower:.6f} below.")

# %%
# A tilt shifts the law of the steps so that the event becomes common. The first three schemes aim
# at both sides. The last is one tilt, chosen by hand to move the mean of the sum to 28.

results = {}
for label, settings in {
    "re-tilting (the default)": {},
    "long runs, k = 95": {"k": 95},
    "a mixture of two tilts": {"scheme": "tilt"},
    "one tilt, upwards": {"tilt": 0.23},
}.items():
    sampler = rf.ConditionedIS(step, event, random_state=0, **settings)
    with warnings.catch_warnings(action="ignore", category=rf.ConvergenceWarning):
        result = results[label] = sampler.fit().estimate(rtol=0.003)
    verdict = "" if result.converged else "  not converged"
    print(f"{label:27}{result.value:.6f} +- {result.std_error:.6f}{verdict}")
    assert result.converged == (abs(result.value - upper - lower) < 4 * result.std_error)

# %%
# That tilt all but never reaches the lower side, and its error bar gives no sign of it. rarefit
# knows of both sides, so it flags the result.

print(result.warnings[0].replace(". ", ".\n"))

# %%
# The single tilt has found the upper side's probability, and no more.

figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
for label, result in results.items():
    colour = "C0" if result.converged else "C3"
    ax.errorbar(result.value, label, xerr=2 * result.std_error, fmt="o", color=colour, capsize=3)
ax.axvline(upper + lower, color="black", linewidth=1, label="exact")
ax.axvline(upper, color="black", linestyle=":", label="the upper side alone")
ax.set(xlabel="estimate, with two standard errors", ylim=(3.5, -0.5))
ax.legend(loc="upper center", bbox_to_anchor=(0.4, 1))
plt.show()
