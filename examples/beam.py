"""A steel beam that can yield, sag too far or crush its bearing, and a picture of those three ways.

Each margin is in a unit of its own. Nothing tells rarefit that there are three.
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


failure = rf.Exceedance(0, of=lambda x: min(margins(x)), side="below")
beam = rf.SubsetSimulation(list(INPUTS.values()), failure, random_state=0).fit()
print(beam.estimate(rtol=0.01))
names = list(INPUTS)
for mode in beam.modes_:
    causes = ", ".join(f"{names[j]} = {mode.point[j]:.3g}" for j in mode.inputs)
    print(
        f"{mode.share:4.0%} of failures, reliability index {mode.reliability_index:.2f}: {causes}"
    )

failures = beam.sample(1500)
broken = np.array(margins(failures.T)) < 0
figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharex=True, layout="constrained")
usual = np.array([law.rvs(500, random_state=j) for j, law in enumerate(INPUTS.values())])
for j, ax in enumerate(axes, start=1):
    ax.plot(usual[0], usual[j], ".", color="silver", markersize=2, label="usual")
    for way, which in zip(("yields", "sags", "crushes"), broken, strict=True):
        ax.plot(failures[which, 0], failures[which, j], ".", markersize=2, label=way)
    points = np.array([mode.point for mode in beam.modes_])
    ax.plot(points[:, 0], points[:, j], "k*", markersize=9, label="design points")
    ax.set(xlabel=names[0], ylabel=names[j])
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
figure.savefig("beam.png", dpi=90)
