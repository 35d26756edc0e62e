r"""
A record El Niño
================

How often would the eastern Pacific be 5 degrees warmer than usual?

The anomaly :math:`X_n` is a month's temperature less the mean for that month of the year. The model
is an autoregression,

.. math::

   X_{n+1} = a_1 X_n + a_2 X_{n-1} + \sigma Z_n,

where the :math:`Z_n` are independent standard normal.

The data are the monthly sea-surface temperatures of the Niño 1+2 region from 1950 to 2010, in
degrees Celsius. They are from the US National Oceanic and Atmospheric Administration, as shipped
with statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from statsmodels.datasets import elnino
from statsmodels.tsa.ar_model import AutoReg

import rarefit as rf

LEVEL = 5.0

temperatures = elnino.load_pandas().data.set_index("YEAR")
anomalies = (temperatures - temperatures.mean()).to_numpy().ravel()
fit = AutoReg(anomalies, lags=2, trend="n").fit()
(a1, a2), sigma = fit.params, fit.sigma2**0.5
print(f"AR(2) fit to {len(anomalies)} months: a1 = {a1:.3f}, a2 = {a2:.3f}, sigma = {sigma:.3f}")
print(f"The largest anomaly on record is {anomalies.max():.2f} degrees.")

# %%
# The state holds two months, which makes the model a Markov chain. The first question is the
# long-run share of months above the level. The chain's stationary law is normal, so that share is
# known exactly.


def month(x, z, a1, a2, sigma):  # x is (this month, last month)
    return a1 * x[0] + a2 * x[1] + sigma * z, x[0]


ocean = rf.MarkovChain(month, x0=(0.0, 0.0), args=(a1, a2, sigma))
share = rf.estimate(ocean, rf.StationaryTail(LEVEL), rtol=0.02, random_state=0)
print(share)

stationary = stats.norm(scale=sigma * ((1 - a2) / ((1 + a2) * ((1 - a2) ** 2 - a1**2))) ** 0.5)
print(f"Exactly {stationary.sf(LEVEL):.3e}")
assert abs(share.value - stationary.sf(LEVEL)) < 4 * share.std_error

# %%
# The second question is the chance of getting there within a year, from a neutral start. It has no
# closed form. But it lies between the chance of the likeliest month and the sum over all twelve.

year = rf.estimate(ocean, rf.Hitting(LEVEL, horizon=12), rtol=0.02, random_state=0)
print(year)

response = [0.0, 1.0]  # to one shock
for _ in range(11):
    response.append(a1 * response[-1] + a2 * response[-2])
by_month = stats.norm.sf(LEVEL / (sigma * np.sqrt(np.cumsum(np.square(response[1:])))))
print(f"The bounds are {by_month.max():.3e} and {by_month.sum():.3e}.")
assert by_month.max() < year.value < by_month.sum()

# %%
# These are the answers of the model, and no error bar covers a wrong model. Real anomalies are
# skewed towards warm events. The record's tail is far above the model's, so 5 degrees is much
# likelier than the model says.

curve = rf.CycleSplitting(ocean, rf.StationaryTail(LEVEL), random_state=0).tail_curve(range(6))
levels, warm = np.linspace(0, LEVEL), np.sort(anomalies[anomalies > 0])[::-1]

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
rf.plot.tail_curve(curve, label="the model, by rarefit", ax=ax)
ax.plot(levels, stationary.sf(levels), "k:", label="the model, exactly")
ax.plot(warm, np.arange(1, len(warm) + 1) / len(anomalies), ".", markersize=4, label="the record")
ax.set(xlabel="anomaly (°C)", ylabel="share of months at least so warm")
ax.legend()
plt.show()
