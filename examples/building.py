"""The chance that an earthquake makes any storey of a five-storey building drift over 6 cm.

The ground's acceleration is white noise under an envelope that peaks after 5 seconds. The picture
shows a quake that does it: no one shock is large, but they keep time with the first mode.
"""

import numpy as np
from matplotlib import pyplot
from scipy import signal

import rarefit as rf

STOREYS, DT, LIMIT = 5, 0.02, 0.06
DRIFTS = np.eye(STOREYS) - np.eye(STOREYS, k=-1)  # from the floors' displacements

# For a unit mass on each floor, with 5% damping in every mode.
stiffness = DRIFTS.T @ np.diag(np.linspace(600, 300, STOREYS)) @ DRIFTS
squares, modes = np.linalg.eigh(stiffness)
damping = modes * (0.1 * squares**0.5) @ modes.T
system = np.block([[0 * DRIFTS, np.eye(STOREYS)], [-stiffness, -damping]])
ground = np.repeat([[0.0], [-1.0]], STOREYS, axis=0)
A, B, *_ = signal.cont2discrete((system, ground, ground.T, 0), DT)
B = B[:, 0]


def step(x, z, t):
    rise = t * DT / 5
    return A @ x + B * 1.8 * (rise * np.exp(1 - rise)) ** 2 * z


def worst_drift(x):
    return np.abs(DRIFTS @ x[:STOREYS]).max()


building = rf.MarkovChain(step, np.zeros(2 * STOREYS), timed=True)
event = rf.Hitting(LIMIT, horizon=1000, of=worst_drift)
splitter = rf.MultilevelSplitting(building, event, random_state=0).fit()
print(splitter.estimate())

paths, log_weights = splitter.sample(300)
figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
drifts = paths[0][:, :STOREYS] @ DRIFTS.T
left.plot(DT * np.arange(len(drifts)), 100 * drifts, linewidth=0.8)
left.legend([f"storey {k + 1}" for k in range(STOREYS)], fontsize="small")
left.set(xlabel="seconds", ylabel="drift, cm")
right.hist([DT * (len(path) - 1) for path in paths], 20, weights=np.exp(log_weights))
right.set(xlabel="seconds to the first passage", ylabel="share of failures")
figure.savefig("building.png", dpi=100)
