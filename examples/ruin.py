r"""
Ruin with light and heavy claims
================================

How much capital does an insurer need to make ruin unlikely, and how much does that depend on the
tail of its claims?

In the Cramér-Lundberg model, the reserve starts at the capital :math:`u` and earns the premium
:math:`c`. Claims :math:`X_i` arrive as a Poisson process :math:`N` at the rate :math:`\lambda`.
The chance of ruin is

.. math::

   \psi(u) = P\Big(u + ct - \sum_{i=1}^{N(t)} X_i < 0 \text{ for some } t\Big).

We compare two laws of claims with the mean 1: the exponential, and a Lomax law, whose tail falls as
a power.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

RATE, PREMIUM = 1.0, 1.25
LOAD = RATE / PREMIUM  # the share of the premium that claims take, on average
CAPITALS = [10, 40, 100, 300]

# %%
# ``cramer_lundberg_ruin`` turns the question into a sum of a random number of steps, and returns a
# model and an event. ``rf.estimate`` then picks the method that suits the tail.


def ruin(claims, capital):
    model, event = rf.cramer_lundberg_ruin(RATE, claims, premium=PREMIUM, capital=capital)
    return rf.estimate(model, event, rtol=0.02, random_state=0).value


light = [ruin(stats.expon(), capital) for capital in CAPITALS]
heavy = [ruin(stats.lomax(2.5, scale=1.5), capital) for capital in CAPITALS]

# %%
# Exponential claims have an exact answer. For the Lomax law there is an asymptote, which holds as
# the capital grows. At a capital of 300 it is still over 10% too low.


def exact(capital):
    return LOAD * np.exp(-(1 - LOAD) * capital)


def asymptote(capital):
    return LOAD / (1 - LOAD) * (1 + capital / 1.5) ** -1.5


print("capital   exponential   exactly     Lomax       asymptote")
for u, first, second in zip(CAPITALS, light, heavy, strict=True):
    print(f"{u:7}   {first:.3e}     {exact(u):.3e}   {second:.3e}   {asymptote(u):.3e}")

# %%
# With light claims, each added unit of capital cuts the chance of ruin by the same factor. With
# heavy claims one claim can take it all, and more capital helps far less.

capitals = np.linspace(5, 300)
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(CAPITALS, heavy, "C1o", label="Lomax claims")
ax.plot(capitals, asymptote(capitals), "C1--", linewidth=1, label="their asymptote")
ax.plot(CAPITALS, light, "C0o", label="exponential claims")
ax.plot(capitals, exact(capitals), "C0", linewidth=1, label="their exact answer")
ax.set(xlabel="capital, in mean claims", ylabel="chance of ruin", yscale="log")
ax.legend()
plt.show()
