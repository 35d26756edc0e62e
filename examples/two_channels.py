r"""
Two channels between two wells
==============================

A particle starts at the edge of one well. How likely is it to reach the other before it falls back,
and which way does it go?

It follows overdamped Langevin dynamics,

.. math::

   dX = -\nabla V(X) \, dt + \sqrt{2 / \beta} \, dW,

at the inverse temperature :math:`\beta = 8.67`. The potential :math:`V` is the three-hole one of
Metzner, Schütte and Vanden-Eijnden (2006). Two channels join its deep wells. The lower one is
direct, and the upper one leads through a shallow third well.
"""

import matplotlib.pyplot as plt
import numpy as np

import rarefit as rf

HEIGHTS = np.array([3.0, -3, -5, -5])  # of a hill, the shallow well and the two deep ones
CENTRES = np.array([[0, 1 / 3], [0, 5 / 3], [1, 0], [-1, 0]])


def force(x):
    offsets = x - CENTRES
    bumps = HEIGHTS * np.exp(-(offsets**2).sum(axis=1))
    return 2 * bumps @ offsets - 0.8 * offsets[0] ** 3


def arrived(x):
    return np.hypot(x[0] - 1, x[1]) < 0.05


def returned(x):
    return np.hypot(x[0] + 1, x[1]) < 0.05


# %%
# The event is given by two predicates, with no hint of the way between them. The fit learns the
# committor: the chance, from each state, of arriving before returning. The answer is that of the
# Euler chain with this time step.

particle = rf.SDE(force, (2 / 8.67) ** 0.5, x0=(-0.9, 0), dt=0.05)
event = rf.Hitting(arrived, before=returned)
splitter = rf.MultilevelSplitting(particle, event, random_state=0).fit()
print(splitter.estimate())

# %%
# The upper channel at first leads away from the target, yet most crossings take it.

paths, log_weights = splitter.sample(300)
upper = np.array([path[np.argmax(path[:, 0] > 0), 1] > 0.5 for path in paths])
print(f"{np.exp(log_weights) @ upper:.0%} of the crossings take the upper channel.")

# %%
# The colours show the learned committor, at the states that the pilot met. It rises along both
# channels. Paths by the upper one wait for a long time in the shallow well.

figure, ax = plt.subplots(figsize=(6, 4.4), layout="constrained")
rf.plot.committor(splitter, n_paths=0, ax=ax)
for name, channel, colour in (("upper", upper, "tab:red"), ("lower", ~upper, "black")):
    for index in np.flatnonzero(channel)[:2]:
        (line,) = ax.plot(*paths[index].T, color=colour, linewidth=0.6)
    line.set_label(f"by the {name} channel")
figure.legend(loc="outside upper center", ncols=2)
plt.show()
