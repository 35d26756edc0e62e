r"""
A whole tail from one run
=========================

What share of its time does a chain spend above each level, from the common ones down to one step in
a billion?

The chain is

.. math::

   X_{n+1} = 0.99 X_n + \sqrt{0.02} \, Z_n,

where the :math:`Z_n` are independent standard normal. Its stationary law is normal with the
variance :math:`0.02 / (1 - 0.99^2)`, which gives the exact curve.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

# %%
# Paths on their way to the highest level pass all the lower ones, so one run of splitting serves
# every level.

chain = rf.MarkovChain(lambda x, z: 0.99 * x + 0.02**0.5 * z, x0=1.0)
splitter = rf.CycleSplitting(chain, rf.StationaryTail(6.0), random_state=0)
levels = np.linspace(0, 6, 13)
curve = splitter.tail_curve(levels)

exact = stats.norm.sf(levels, scale=(0.02 / (1 - 0.99**2)) ** 0.5)
print("level   estimate            exact")
for level, result, truth in zip(levels, curve.estimates, exact, strict=True):
    print(f"{level:5.1f}   {result.value:.3e} +- {result.rel_error:.1%}   {truth:.3e}")

# %%
# Over nine orders of magnitude, the 95% band is hardly wider than the line.

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
rf.plot.tail_curve(curve, label="rarefit, with its 95% band", ax=ax)
ax.plot(levels, exact, "k:", label="exact")
ax.set(xlabel="level", ylabel="share of time above the level")
ax.legend()
plt.show()
