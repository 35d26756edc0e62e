"""A made-up book of 50 loans: its value at risk and shortfall, under two copulas.

The loans' chances of default and their correlation are the same in both. Only under Student's do
defaults stay together in the far tail.
"""

import numpy as np
from scipy import stats

import rarefit as rf

exposures = 1 + np.arange(50) % 10
defaults = [stats.bernoulli(chance) for chance in np.geomspace(0.001, 0.02, 50)]
loss = rf.Exceedance(80, of=lambda x: exposures @ x)
print(
    f"Of {exposures.sum()} lent, the mean loss is {exposures @ [d.mean() for d in defaults]:.1f}."
)

for name, df in (("Gaussian", None), ("Student, df=5", 5)):
    book = rf.SubsetSimulation(rf.Joint(defaults, correlation=0.2, df=df), loss, random_state=0)
    at_risk, shortfall = book.quantile(1e-4), book.expected_shortfall(1e-4)
    print(
        f"{name:14} 99.99% value at risk {at_risk:.0f} +- {at_risk.std_error:.1f},"
        f" shortfall {shortfall:.1f} +- {shortfall.std_error:.1f}"
    )
