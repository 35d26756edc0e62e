"""A particle crosses between two wells by either of two channels, and the committor finds both.

The potential is the three-hole one of Metzner, Schütte and Vanden-Eijnden (2006). The upper channel
leads away from the target, through a shallow third well, yet here most paths take it.
"""

import numpy as np

import rarefit as rf

HEIGHTS = np.array([3.0, -3, -5, -5])
CENTRES = np.array([[0, 1 / 3], [0, 5 / 3], [1, 0], [-1, 0]])


def force(x):
    offsets = x - CENTRES
    bumps = HEIGHTS * np.exp(-(offsets**2).sum(axis=1))
    return 2 * bumps @ offsets - 0.8 * offsets[0] ** 3


def arrived(x):
    return np.hypot(x[0] - 1, x[1]) < 0.05


def returned(x):
    return np.hypot(x[0] + 1, x[1]) < 0.05


particle = rf.SDE(force, (2 / 8.67) ** 0.5, x0=(-0.9, 0), dt=0.05)
event = rf.Hitting(arrived, before=returned)
splitter = rf.MultilevelSplitting(particle, event, random_state=0).fit()
print(splitter.estimate())

paths, log_weights = splitter.sample(300)
upper = np.array([path[np.argmax(path[:, 0] > 0), 1] > 0.5 for path in paths])
print(f"{np.exp(log_weights) @ upper:.0%} of the crossings take the upper channel")

ax = rf.plot.committor(splitter, n_paths=0)
for channel, colour in ((upper, "tab:red"), (~upper, "black")):
    for index in np.flatnonzero(channel)[:2]:
        ax.plot(*paths[index].T, color=colour, linewidth=0.6)
ax.figure.set_size_inches(5.5, 4)
ax.figure.savefig("two-channels.png", dpi=100)
