"""
Every kind of plot
==================

What can ``rf.plot`` draw?

This sheet has one panel for each of its functions, under that function's name. Each function takes
a result, a sample or an estimator, draws on the axes ``ax``, and returns them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

# %%
# The first five panels come from splitting. An autoregressive chain is to reach 6 before it falls
# to 0.

EXACT = 7.617e-8
chain = rf.AR1(0.99, 0.02**0.5, 1.0)
splitter = rf.MultilevelSplitting(chain, rf.Hitting(6, before=0), random_state=0).fit()
result = splitter.estimate(n_replicates=200)
print(f"{result.value:.3e} +- {result.rel_error:.1%}, exactly {EXACT:.3e}")

# %%
# The others come from a sum along a chain of three states, a sum of independent steps, a search
# over that sum's settings, and a sampler.

weather = rf.FiniteChain([[0.6, 0.3, 0.1], [0.4, 0.4, 0.2], [0.3, 0.3, 0.4]])
along = rf.RegenerativeLD(weather, rf.SumTail(50, above=60), random_state=0).fit()

total = rf.ConditionedIS(stats.expon(), rf.SumTail(30, above=70), random_state=0)
search = rf.tune(total, {"tilt": [0.1, 0.45, 0.57, 0.7], "model__loc": [0, 0.4]}, n_seeds=1)

positive = rf.QuasiStationary(rf.AR1(0.9, x0=1.0), inside=(0, np.inf), random_state=0).fit()
draws = positive.sample(2000)

# %%
# Each panel is then one call.

names = [
    ["convergence", "levels", "committor"],
    ["paths", "paths", "tail_curve"],
    ["rate_function", "relative_error_curve", "tuning"],
    ["trace", "trace", "density"],
]
figure, axes = plt.subplot_mosaic(names, figsize=(11, 10), layout="constrained")
rf.plot.convergence(result, reference=EXACT, ax=axes["convergence"])
rf.plot.levels(result, ax=axes["levels"])
rf.plot.committor(splitter, ax=axes["committor"])
rf.plot.paths(splitter.sample(100), ax=axes["paths"])
rf.plot.tail_curve(splitter.tail_curve(np.linspace(1.5, 6, 10)), ax=axes["tail_curve"])
rf.plot.rate_function(along, np.linspace(0.2, 1.8, 9), ax=axes["rate_function"])
rf.plot.relative_error_curve(total, ax=axes["relative_error_curve"])
rf.plot.tuning(search, x="tilt", ax=axes["tuning"])
rf.plot.trace(draws[:300], ax=axes["trace"])
rf.plot.density(draws, ax=axes["density"])
for name, ax in axes.items():
    ax.set_title(name)
plt.show()
