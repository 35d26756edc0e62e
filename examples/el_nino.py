"""How often would the eastern Pacific be 5 degrees warmer than usual?

Data: monthly sea-surface temperatures of the Nino 1+2 region, 1950 to 2010, from the US National
Oceanic and Atmospheric Administration, as shipped with statsmodels. The answers are those of the
fitted normal model. Real anomalies are skewed towards warm events, so it understates them.
"""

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


def month(x, z, a1, a2, sigma):  # x is (this month, last month)
    return a1 * x[0] + a2 * x[1] + sigma * z, x[0]


ocean = rf.MarkovChain(month, x0=(0.0, 0.0), args=(a1, a2, sigma))

share = rf.estimate(ocean, rf.StationaryTail(LEVEL), rtol=0.02, random_state=0)
variance = sigma**2 * (1 - a2) / ((1 + a2) * ((1 - a2) ** 2 - a1**2))
closed_form = stats.norm.sf(LEVEL / variance**0.5)
print(f"\nThe share of months above {LEVEL:g} degrees:\n{share}")
print(f"The normal closed form is {closed_form:.4g}.")
assert abs(share.value - closed_form) < 4 * share.std_error

year = rf.estimate(ocean, rf.Hitting(LEVEL, horizon=12), rtol=0.02, random_state=0)
print(f"\nThe chance of getting there within a year, from a neutral start:\n{year}")

# It lies between the chance of the likeliest single month and the sum over all twelve.
response = [0.0, 1.0]
for _ in range(11):
    response.append(a1 * response[-1] + a2 * response[-2])
by_month = stats.norm.sf(LEVEL / (sigma * np.sqrt(np.cumsum(np.square(response[1:])))))
print(f"The normal bounds are {by_month.max():.4g} and {by_month.sum():.4g}.")
assert by_month.max() < year.value < by_month.sum()
