"""P(S_n > 2n) for X' = 0.5 X + Z: the table of Blanchet, Glynn and Zhang (2008), and the truth."""

import warnings

import numpy as np
from scipy import stats

import rarefit as rf

PUBLISHED = {40: 1.51e-15, 60: 2.63e-21, 80: 8.32e-30, 100: 3.72e-37, 150: 4.34e-56, 200: 1.14e-76}

print("  n   published   exact       tilted cycles")
for n, published in PUBLISHED.items():
    exact = stats.norm.sf(2 * n / np.linalg.norm(2 * (1 - 0.5 ** np.arange(1, n))))
    event = rf.SumTail(n, above=2 * n)
    cycles = rf.RegenerativeLD(rf.AR1(0.5), event, scheme="cycles", random_state=0).fit()
    result = cycles.estimate()
    print(f"{n:3}   {published:.2e}    {exact:.3e}   {result.value:.3e} +- {result.rel_error:.1%}")

for name, learned in (("theta*", cycles.theta_), ("rate", cycles.rate_)):
    print(f"{name} = {learned:.4f} +- {learned.std_error:.4f}; exactly 0.5")

print("\nThe published algorithm draws its cycles without a tilt:")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rf.ConvergenceWarning)  # the result says the same
    print(cycles.set_params(tilt=0).estimate())
