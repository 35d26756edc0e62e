"""Walks of 1000 steps conditioned on their sum, from an ordinary sum to a very rare one."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="trajectories.png", help="the picture to write")
options = parser.parse_args()

N, SHOWN = 1000, 6
EXCESS = {"central": N**0.5, "moderate": N**0.75, "large": 0.7 * N}  # of the sum over its mean
WALKS = {  # the law of a step, its mean, and the direction of the excess
    "normal": (stats.norm(), 0.0, 1.0),
    "exponential": (stats.expon(), 1.0, 1.0),
    "planar normal": (stats.multivariate_normal([0, 0]), np.zeros(2), np.array([0.8, 0.6])),
}

figure, axes = plt.subplots(3, 3, figsize=(11, 9), layout="constrained")
rng = np.random.default_rng(0)
for row, (name, (law, mean, direction)) in zip(axes, WALKS.items(), strict=True):
    sampler = rf.ConditionedIS(law, rf.SumTail(N), random_state=rng)
    for ax, (regime, excess) in zip(row, EXCESS.items(), strict=True):
        paths, log_weights = sampler.sample(200, total=N * mean + excess * direction)
        # Choosing by weight turns weighted paths into draws from the conditional law.
        for path in paths[rng.choice(len(paths), SHOWN, p=np.exp(log_weights))]:
            walk = np.cumsum(path - mean, axis=0)
            ax.plot(*(walk.T if walk.ndim > 1 else [walk]), linewidth=0.7)
        labels = ("first coordinate", "second") if np.ndim(mean) else ("step", "sum less its mean")
        ax.set(title=f"{name}, {regime} ({excess / N**0.5:.1f} sd)", xlabel=labels[0])
        row[0].set_ylabel(labels[1])

figure.savefig(options.out, dpi=110)
print(f"Wrote {options.out}")
