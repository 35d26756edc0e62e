"""Estimate a component's chance of lasting two years from ten exponential lifetimes.

The share of lifetimes above 2 is unbiased but crude. Their sum is sufficient, so averaging that
share over all samples with the same sum keeps it unbiased and lowers its error. The step law given
to rarefit need not have the true mean.
"""

import numpy as np
from scipy import stats

import rarefit as rf

N, YEARS, TRUE_MEAN = 10, 2.0, 1.5
truth = np.exp(-YEARS / TRUE_MEAN)
sampler = rf.ConditionedIS(stats.expon(), rf.SumTail(N), random_state=0)


@rf.vectorized
def share(lifetimes):
    return (lifetimes > YEARS).mean(axis=0)


samples = np.random.default_rng(0).exponential(TRUE_MEAN, (60, N))
crude = share(samples.T)
improved = np.array([sampler.conditional_mean(share, total) for total in samples.sum(axis=1)])
closed_form = (1 - YEARS / samples.sum(axis=1)) ** (N - 1)

print(f"The chance is {truth:.4f}. Root mean squared error over {len(samples)} samples:")
for label, estimates in (
    ("crude", crude),
    ("Rao-Blackwellised", improved),
    ("its closed form", closed_form),
):
    print(f"  {label:20}{np.sqrt(np.mean((estimates - truth) ** 2)):.4f}")
assert np.abs(improved - closed_form).max() < 0.01
