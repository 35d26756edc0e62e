"""An insurer's chance of ruin, with light and with heavy claims of the same mean."""

import math

from scipy import stats

import rarefit as rf

RATE, PREMIUM = 1.0, 1.25

print("capital   exponential  (exactly)    lomax(2.5)")
for capital in (10, 100, 300):
    light, heavy = (
        rf.estimate(
            *rf.cramer_lundberg_ruin(RATE, claims, premium=PREMIUM, capital=capital),
            rtol=0.01,
            random_state=0,
        )
        for claims in (stats.expon(), stats.lomax(2.5, scale=1.5))
    )
    exactly = RATE / PREMIUM * math.exp(-(1 - RATE / PREMIUM) * capital)
    print(f"{capital:7}   {light.value:.3e}   ({exactly:.3e})   {heavy.value:.3e}")
