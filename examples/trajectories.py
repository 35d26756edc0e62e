r"""
Random walks with a given sum
=============================

What does a random walk look like, given where it ends?

We draw walks of :math:`n = 1000` independent steps with the mean :math:`\mu`, given that

.. math::

   X_1 + \dots + X_n = n \mu + d.

The excess :math:`d` is :math:`\sqrt n` for an ordinary sum, :math:`n^{3/4}` for a moderate
deviation, and :math:`0.7 n` for a large one. Broniatowski and Caron (2012) studied such walks.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

N, SHOWN = 1000, 6
EXCESS = {"ordinary": N**0.5, "moderate": N**0.75, "large": 0.7 * N}
WALKS = {  # the law of a step, its mean, and the direction of the excess
    "normal": (stats.norm(), 0.0, 1.0),
    "exponential": (stats.expon(), 1.0, 1.0),
    "planar normal": (stats.multivariate_normal([0, 0]), np.zeros(2), np.array([0.8, 0.6])),
}

# %%
# ``sample`` with a ``total`` draws weighted paths that have that sum. Picking among them by weight
# gives draws from the conditional law.
#
# Each row has one law of steps, and the titles give the excess in standard deviations (sd) of the
# sum. The rarer the sum, the straighter the walk. With light tails, every step takes a small share
# of the excess.

figure, axes = plt.subplots(3, 3, figsize=(11, 9), layout="constrained")
rng = np.random.default_rng(0)
for row, (name, (law, mean, direction)) in zip(axes, WALKS.items(), strict=True):
    sampler = rf.ConditionedIS(law, rf.SumTail(N), random_state=rng)
    for ax, (regime, excess) in zip(row, EXCESS.items(), strict=True):
        paths, log_weights = sampler.sample(200, total=N * mean + excess * direction)
        for path in paths[rng.choice(len(paths), SHOWN, p=np.exp(log_weights))]:
            walk = np.cumsum(path - mean, axis=0)
            ax.plot(*(walk.T if walk.ndim > 1 else [walk]), linewidth=0.7)
        ax.set_title(f"{name}, {regime} ({excess / N**0.5:.1f} sd)")
        ax.set_xlabel("first coordinate" if np.ndim(mean) else "step")
    row[0].set_ylabel("second coordinate" if np.ndim(mean) else "sum less its mean")
plt.show()
