r"""
Rao-Blackwellising an estimator
===============================

From ten exponential lifetimes, how well can we estimate a component's chance of lasting two years?

The share of the lifetimes that are above 2 is unbiased, but crude. Their sum :math:`S` is a
sufficient statistic. So averaging that share over all samples with the same sum keeps it unbiased,
and lowers its error. This is the Rao-Blackwell theorem. Here the average has a closed form to check
against,

.. math::

   E[\text{share} \mid S] = (1 - 2 / S)^9 \quad \text{for } S > 2.

Doing it by simulating walks with a given sum is from Broniatowski and Caron (2012).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

N, YEARS, TRUE_MEAN = 10, 2.0, 1.5
truth = np.exp(-YEARS / TRUE_MEAN)
samples = np.random.default_rng(0).exponential(TRUE_MEAN, (60, N))
totals = samples.sum(axis=1)

# %%
# ``conditional_mean`` averages a statistic over samples with a given sum. Given the sum, the true
# mean no longer matters, so any exponential law will do for the steps.


@rf.vectorized
def share(lifetimes):
    return (lifetimes > YEARS).mean(axis=0)


sampler = rf.ConditionedIS(stats.expon(), rf.SumTail(N), random_state=0)
crude = share(samples.T)
improved = np.array([sampler.conditional_mean(share, total) for total in totals])
closed_form = (1 - YEARS / totals) ** (N - 1)

print(f"The chance is {truth:.4f}. Root mean squared error over {len(samples)} samples:")
for label, estimates in (
    ("crude", crude),
    ("Rao-Blackwellised", improved),
    ("its closed form", closed_form),
):
    print(f"  {label:20}{np.sqrt(np.mean((estimates - truth) ** 2)):.4f}")
assert np.abs(improved - closed_form).max() < 0.01

# %%
# Samples with much the same sum give quite different crude estimates. Averaging removes that
# scatter, and leaves only the part that comes from the sum.

order = np.argsort(totals)
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(totals, crude, "x", color="grey", label="crude")
ax.plot(totals, improved, "o", markersize=4, label="Rao-Blackwellised")
ax.plot(totals[order], closed_form[order], "k", linewidth=0.8, label="closed form")
ax.axhline(truth, color="black", linestyle=":", label="true chance")
ax.set(xlabel="sum of the ten lifetimes (years)", ylabel="estimated chance of lasting two years")
ax.legend()
plt.show()
