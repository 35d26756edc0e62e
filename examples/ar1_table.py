r"""
The mean of an autoregression
=============================

How likely is the mean of an autoregressive chain to be above 2 over its first n steps, when in the
long run it is 0?

The chain and the event are

.. math::

   X_0 = 0, \quad X_{k+1} = 0.5 X_k + Z_k, \qquad S_n = X_0 + \dots + X_{n-1} > 2n,

where the :math:`Z_k` are independent standard normal. The sum is normal too, so the answer is known
exactly. The problem and the published values are from Blanchet, Glynn and Zhang, "Computing large
deviations for continuous state space Markov chains" (2008).
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

PUBLISHED = {40: 1.51e-15, 60: 2.63e-21, 80: 8.32e-30, 100: 3.72e-37, 150: 4.34e-56, 200: 1.14e-76}

# %%
# The method cuts the chain into independent cycles, and builds long paths from a pool of them.
# rarefit tilts the noise of each cycle towards the event, and undoes that with a weight. Its
# estimates agree with the exact values. The published ones are far too low.

exact, estimated = [], []
print("  n   published   exact       tilted cycles")
for n, published in PUBLISHED.items():
    truth = stats.norm.sf(2 * n / np.linalg.norm(2 * (1 - 0.5 ** np.arange(1, n))))
    event = rf.SumTail(n, above=2 * n)
    cycles = rf.RegenerativeLD(rf.AR1(0.5), event, scheme="cycles", random_state=0).fit()
    result = cycles.estimate()
    print(f"{n:3}   {published:.2e}    {truth:.3e}   {result.value:.3e} +- {result.rel_error:.1%}")
    exact.append(truth)
    estimated.append(result.value)

# %%
# For large :math:`n` the probability falls roughly as :math:`e^{-nI}`. The fit also learns that
# rate :math:`I`, and the tilt :math:`\theta^*` under which the chain's mean is 2.

for name, learned in (("theta*", cycles.theta_), ("rate", cycles.rate_)):
    print(f"{name} = {learned:.4f} +- {learned.std_error:.4f}; exactly 0.5")

# %%
# The published algorithm draws its cycles without a tilt, which is ``tilt=0`` here. The pool then
# lacks the cycles that matter, and the result says so.

with warnings.catch_warnings(action="ignore", category=rf.ConvergenceWarning):
    print(cycles.set_params(tilt=0).estimate())

# %%
# The gap between the published values and the exact ones grows with :math:`n`.

lengths = list(PUBLISHED)
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(lengths, exact, "k-", linewidth=1, label="exact")
ax.plot(lengths, estimated, "o", label="rarefit, with tilted cycles")
ax.plot(lengths, list(PUBLISHED.values()), "x", label="published")
ax.set(xlabel="steps, $n$", ylabel="$P(S_n > 2n)$", yscale="log")
ax.legend()
plt.show()
