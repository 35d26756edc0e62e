"""The README's picture: a stationary tail from one run, beside the exact curve."""

import numpy as np
from scipy import stats

import rarefit as rf

chain = rf.MarkovChain(lambda x, z: 0.99 * x + 0.02**0.5 * z, x0=1.0)
splitter = rf.CycleSplitting(chain, rf.StationaryTail(6.0), random_state=0)
levels = np.linspace(0, 6, 13)
ax = rf.plot.tail_curve(splitter.tail_curve(levels), label="rarefit, with its 95% band")
ax.plot(levels, stats.norm.sf(levels, scale=(0.02 / (1 - 0.99**2)) ** 0.5), "k:", label="exact")
ax.legend()
ax.figure.set_size_inches(5.5, 3.3)
ax.figure.savefig("tail-curve.png", dpi=100)
