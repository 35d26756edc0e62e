r"""
Value at risk of a loan book
============================

What loss does a book of 50 loans exceed only one time in 10,000, and how much does that depend on
the copula? That loss is the 99.99% value at risk.

The book is made up. Loan :math:`i` defaults if its score

.. math::

   X_i = \frac{\sqrt{\rho} \, M + \sqrt{1 - \rho} \, Z_i}{W}

passes a threshold that gives it its own chance of default. The common factor :math:`M` and the
:math:`Z_i` are independent standard normal, and :math:`\rho = 0.2`. Under a Gaussian copula
:math:`W = 1`. Under Student's, :math:`5 W^2` is chi-squared with 5 degrees of freedom.

The expected shortfall, the mean loss in the worst 0.01% of outcomes, takes several times as long.
To add it, run ``python examples/credit_portfolio.py --shortfall``.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

parser = argparse.ArgumentParser(description="The value at risk of a loan book.")
parser.add_argument("--shortfall", action="store_true", help="add the expected shortfall")
options = parser.parse_args()

RHO, P = 0.2, 1e-4
exposures = 1 + np.arange(50) % 10
chances = np.geomspace(0.001, 0.02, 50)
print(f"Of {exposures.sum()} lent, the mean loss is {exposures @ chances:.1f}.")

# %%
# Given :math:`M` and :math:`W` the defaults are independent. So convolution, and a sum over a grid
# of those two, give the exact tail as a check.


def exact_tail(df):
    """P(loss > k) for k = 0, 1, 2 and so on."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(60)
    masses /= masses.sum()
    if df is None:
        thresholds, divisors, shares = stats.norm.isf(chances), np.ones(1), np.ones(1)
    else:
        thresholds, shares = stats.t.isf(chances, df), masses
        divisors = np.sqrt(stats.chi2.ppf(stats.norm.cdf(nodes.clip(max=8)), df) / df)
    factor, divisor = (grid.reshape(-1, 1) for grid in np.meshgrid(nodes, divisors))
    law = np.zeros((len(factor), exposures.sum() + 1))
    law[:, 0] = 1
    for exposure, threshold in zip(exposures, thresholds, strict=True):
        chance = stats.norm.sf((threshold * divisor - RHO**0.5 * factor) / (1 - RHO) ** 0.5)
        law += chance * (np.roll(law, exposure, axis=1) - law)
    return 1 - np.cumsum(np.outer(shares, masses).ravel() @ law)


# %%
# ``Joint`` joins the defaults by a copula. ``quantile`` searches for the value at risk from the
# event's level, so a fair guess there shortens the search. The loss is a whole number, and so is
# the answer.

defaults = [stats.bernoulli(chance) for chance in chances]
results = {}
for name, df, guess in (("Gaussian", None, 60), ("Student", 5, 150)):
    loss = rf.Exceedance(guess, of=lambda x: exposures @ x)
    book = rf.SubsetSimulation(rf.Joint(defaults, correlation=RHO, df=df), loss, random_state=0)
    at_risk, tail = results[name] = book.quantile(P, max_time=None), exact_tail(df)
    low, high = at_risk.confidence_interval()
    exact = np.argmax(tail <= P)
    print(f"{name:9} value at risk {at_risk:.0f} (95%: {low:.0f} to {high:.0f}), exactly {exact}")
    if options.shortfall:
        mean = book.expected_shortfall(P, max_time=None)
        exact_mean = exact + tail[exact:].sum() / P
        print(f"{'':9} shortfall {mean:.1f} +- {mean.std_error:.1f}, exactly {exact_mean:.1f}")

# %%
# The chances of default and the correlation are the same under both copulas. But only under
# Student's do defaults stay together in the far tail, and its value at risk is more than twice as
# high.

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, (at_risk, tail) in results.items():
    (line,) = ax.plot(tail[tail > 1e-7], label=f"{name} copula, exact")
    ax.plot(at_risk, P, "o", color=line.get_color(), label="rarefit's value at risk")
ax.axhline(P, color="black", linestyle=":", linewidth=1)
ax.set(xlabel="loss", ylabel="chance of a greater loss", yscale="log")
ax.legend()
plt.show()
