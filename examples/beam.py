r"""
A beam that can fail in three ways
==================================

How likely is a steel beam to fail under its load, and in which way? It can yield, sag too far or
crush its bearing.

A load :math:`P` stands in the middle of the span :math:`L`. The beam fails if any of these three
margins is negative:

.. math::

   f_y W - \frac{PL}{4}, \qquad \frac{L}{250} - \frac{PL^3}{48EI}, \qquad f_b - \frac{P}{2A}.

The load, the yield strength :math:`f_y`, the stiffness :math:`E` and the bearing strength
:math:`f_b` are random and independent. The section modulus :math:`W`, the second moment of area
:math:`I` and the area of a bearing :math:`A` are fixed.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarefit as rf

SPAN, MODULUS, INERTIA, BEARING = 6.0, 4.7e-4, 7.5e-5, 6.6e-3  # m, m^3, m^4 and m^2
INPUTS = {
    "load (kN)": stats.gumbel_r(32, 2.2),
    "yield strength (MPa)": stats.lognorm(0.13, scale=280),
    "stiffness (GPa)": stats.lognorm(0.09, scale=205),
    "bearing strength (MPa)": stats.lognorm(0.32, scale=17),
}


def margins(x):
    load, strength, stiffness, bearing = 1e3 * x[0], 1e6 * x[1], 1e9 * x[2], 1e6 * x[3]
    yielding = strength * MODULUS - load * SPAN / 4  # N m
    sagging = SPAN / 250 - load * SPAN**3 / (48 * stiffness * INERTIA)  # m
    crushing = bearing - load / 2 / BEARING  # Pa
    return yielding, sagging, crushing


# %%
# The event is that the least margin is below 0. Each margin is in a unit of its own, and nothing
# tells rarefit that there are three.

failure = rf.Exceedance(0, of=lambda x: min(margins(x)), side="below")
beam = rf.SubsetSimulation(list(INPUTS.values()), failure, random_state=0).fit()
print(beam.estimate(rtol=0.01))

# %%
# At a given load the three ways are independent, so one integral over the load checks the answer.

load, strength, stiffness, bearing = INPUTS.values()
loads, spacing = np.linspace(20, 150, 2000, retstep=True)
holds = (
    strength.sf(1e-3 * loads * SPAN / 4 / MODULUS)
    * stiffness.sf(1e-6 * loads * 250 * SPAN**2 / (48 * INERTIA))
    * bearing.sf(1e-3 * loads / 2 / BEARING)
)
print(f"Exactly {spacing * load.pdf(loads) @ (1 - holds):.3e}")

# %%
# The fit has found the three modes of failure. Each has a design point, its likeliest inputs. The
# reliability index is that point's distance from the medians, in standard deviations.

names = list(INPUTS)
for mode in beam.modes_:
    causes = ", ".join(f"{names[j]} = {mode.point[j]:.3g}" for j in mode.inputs)
    print(
        f"{mode.share:4.0%} of failures, reliability index {mode.reliability_index:.2f}: {causes}"
    )

# %%
# ``sample`` draws the inputs given failure. The beam yields or sags under a very high load. It
# crushes its bearing under a far lower one, if the bearing is very weak.

failures = beam.sample(1500)
broken = np.array(margins(failures.T)) < 0
usual = np.array([law.rvs(500, random_state=j) for j, law in enumerate(INPUTS.values())])
points = np.array([mode.point for mode in beam.modes_])

figure, axes = plt.subplots(1, 3, figsize=(9, 3.6), sharex=True, layout="constrained")
for j, ax in enumerate(axes, start=1):
    ax.plot(usual[0], usual[j], ".", color="silver", markersize=2, label="usual")
    for way, which in zip(("yields", "sags", "crushes"), broken, strict=True):
        ax.plot(failures[which, 0], failures[which, j], ".", markersize=2, label=way)
    ax.plot(points[:, 0], points[:, j], "k*", markersize=9, label="design points")
    ax.set(xlabel=names[0], ylabel=names[j])
legend = figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)
for handle in legend.legend_handles:
    handle.set_markersize(10)
plt.show()
