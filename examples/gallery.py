"""Every kind of plot in rarefit.plot, on one sheet."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("gallery.png"))
out = parser.parse_args().out

figure, grid = plt.subplots(3, 3, figsize=(12, 9), layout="constrained")
axes = iter(grid.flat)

splitter = rf.MultilevelSplitting(
    rf.AR1(0.99, 0.02**0.5, 1.0), rf.Hitting(6, before=0), random_state=0
)
result = splitter.fit().estimate(n_replicates=200)
rf.plot.convergence(result, reference=7.617e-8, ax=next(axes)).set_title("convergence")
rf.plot.levels(result, ax=next(axes)).set_title("levels")
rf.plot.paths(splitter.sample(100), ax=next(axes)).set_title("paths")
curve = splitter.tail_curve(np.linspace(1.5, 6, 10))
rf.plot.tail_curve(curve, ax=next(axes)).set_title("tail_curve")

weather = rf.FiniteChain([[0.6, 0.3, 0.1], [0.4, 0.4, 0.2], [0.3, 0.3, 0.4]])
along = rf.RegenerativeLD(weather, rf.SumTail(50, above=60), random_state=0).fit()
rf.plot.rate_function(along, np.linspace(0.2, 1.8, 9), ax=next(axes)).set_title("rate_function")

total = rf.ConditionedIS(stats.expon(), rf.SumTail(30, above=70), random_state=0)
rf.plot.relative_error_curve(total, ax=next(axes)).set_title("relative_error_curve")
search = rf.tune(total, {"tilt": [0.1, 0.45, 0.57, 0.7], "model__loc": [0, 0.4]}, n_seeds=1)
rf.plot.tuning(search, x="tilt", ax=next(axes)).set_title("tuning")

draws = (
    rf.QuasiStationary(rf.AR1(0.9, x0=1.0), inside=(0, np.inf), random_state=0).fit().sample(2000)
)
rf.plot.trace(draws[:300], ax=next(axes)).set_title("trace")
rf.plot.density(draws, ax=next(axes)).set_title("density")

figure.savefig(out, dpi=75)
print(f"Wrote {out}")
