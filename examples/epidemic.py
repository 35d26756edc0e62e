r"""
The end of an epidemic
======================

An infection that leaves no immunity is endemic in a village of 100 people. When does it die out?

This is the SIS model. With :math:`S` people susceptible and :math:`I` ill, the two jumps are

.. math::

   S + I \to 2I \ \text{ at the rate } 0.02 \, S I, \qquad I \to S \ \text{ at the rate } I.

The unit of time is the mean length of an illness. The rates balance when half the village is ill.
"""

import matplotlib.pyplot as plt

import rarefit as rf

village = rf.JumpProcess.from_reactions({"S + I -> 2 I": 0.02, "I -> S": 1}, {"S": 50, "I": 50})

# %%
# The process has few states, so rarefit solves its equations and needs no simulation. Here are the
# chance that the infection is gone within 20 units of time, and the mean time until it is.

extinct = rf.Hitting(0, of="I", side="below", within=20)
solved = rf.estimate(village, extinct)
print(solved)
print(f"The mean time is {rf.mean_hitting_time(village, 0, of='I', side='below'):.4g}.")

# %%
# Until then, the number who are ill follows the quasi-stationary law: that of a process which has
# gone on for a long time without dying out.

endemic = rf.QuasiStationary(village, inside=lambda x: x["I"] > 0, random_state=0).fit()
ill = endemic.sample(10_000)[:, 1].mean()
print(f"{ill:.1f} are ill on average.")

# %%
# A named estimator simulates, even where the equations could be solved. It agrees with the exact
# answer.

splitter = rf.MultilevelSplitting(village, extinct, random_state=0).fit()
simulated = splitter.estimate()
print(simulated)
print(f"Exactly {solved.value:.3e}")
assert abs(simulated.value - solved.value) < 4 * simulated.std_error

# %%
# It can also draw paths on which the infection dies out. They leave the usual number, and fall to 0
# within a few units of time.

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
rf.plot.paths(splitter.sample(200), coordinate=1, most=10, ax=ax)
ax.axhline(ill, color="black", linestyle=":", label="quasi-stationary mean")
ax.set(ylabel="people who are ill", title="Ways in which the infection dies out", ylim=(0, 80))
ax.legend(loc="upper right")
plt.show()
