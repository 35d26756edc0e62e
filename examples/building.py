r"""
A building in an earthquake
===========================

How likely is an earthquake to make any storey of a five-storey building drift by 6 cm?

A storey's drift is the sideways displacement of its ceiling from its floor.

Each floor has a unit mass. The floors' displacements :math:`u` follow

.. math::

   \ddot u + C \dot u + K u = -a(t) \mathbf{1}, \qquad
   a(t) = 1.8 \left( \frac{t}{5} e^{1 - t/5} \right)^2 Z_t,

where :math:`K` is the stiffness, and :math:`C` gives 5% damping in every mode. The ground's
acceleration :math:`a` is white noise under an envelope that peaks after 5 seconds: :math:`Z_t` is
standard normal, and is drawn anew every 0.02 seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import rarefit as rf

STOREYS, DT, LIMIT = 5, 0.02, 0.06
DRIFTS = np.eye(STOREYS) - np.eye(STOREYS, k=-1)  # from the floors' displacements

stiffness = DRIFTS.T @ np.diag(np.linspace(600, 300, STOREYS)) @ DRIFTS
squares, modes = np.linalg.eigh(stiffness)
damping = modes * (0.1 * squares**0.5) @ modes.T
system = np.block([[0 * DRIFTS, np.eye(STOREYS)], [-stiffness, -damping]])
ground = np.repeat([[0.0], [-1.0]], STOREYS, axis=0)
A, B, *_ = signal.cont2discrete((system, ground, ground.T, 0), DT)
B = B[:, 0]

# %%
# The state is the five displacements and their velocities. With ``timed=True`` the step function
# also gets the number of the step, which the envelope needs. The quake lasts 1,000 steps, or 20
# seconds.


def step(x, z, t):
    rise = t * DT / 5
    return A @ x + B * 1.8 * (rise * np.exp(1 - rise)) ** 2 * z


def worst_drift(x):
    return np.abs(DRIFTS @ x[:STOREYS]).max()


building = rf.MarkovChain(step, np.zeros(2 * STOREYS), timed=True)
event = rf.Hitting(LIMIT, horizon=1000, of=worst_drift)
splitter = rf.MultilevelSplitting(building, event, random_state=0).fit()
print(splitter.estimate())

# %%
# ``sample`` draws weighted paths that end in failure. On the left is one of them. No single shock
# does the damage: the shocks keep time with the building's first mode, and the sway builds up. So
# most failures come a little after the envelope's peak, as the right panel shows.

paths, log_weights = splitter.sample(300)
weights = np.exp(log_weights)
drifts = paths[np.random.default_rng(0).choice(len(paths), p=weights)][:, :STOREYS] @ DRIFTS.T

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(DT * np.arange(len(drifts)), 100 * drifts, linewidth=0.8)
left.legend([f"storey {k + 1}" for k in range(STOREYS)], fontsize="small")
left.set(xlabel="seconds", ylabel="drift (cm)")
right.hist([DT * (len(path) - 1) for path in paths], 20, weights=weights)
right.set(xlabel="seconds until failure", ylabel="share of failures")
plt.show()
