r"""
An enzymatic futile cycle
=========================

One enzyme turns a substrate into a product, and another turns it back. How likely is the product to
fall by half within 100 seconds?

.. math::

   S_1 + S_2 \rightleftharpoons S_3 \to S_1 + S_5, \qquad
   S_4 + S_5 \rightleftharpoons S_6 \to S_4 + S_2.

There is one molecule of each enzyme, :math:`S_1` and :math:`S_4`. The substrate :math:`S_2` and the
product :math:`S_5` start at 50 each. The problem is from Kuwahara and Mura (2008).
"""

import matplotlib.pyplot as plt

import rarefit as rf

forward = {"S1 + S2 -> S3": 1, "S3 -> S1 + S2": 1, "S3 -> S1 + S5": 0.1}
back = {"S4 + S5 -> S6": 1, "S6 -> S4 + S5": 1, "S6 -> S4 + S2": 0.1}
counts = {"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0}
cycle = rf.JumpProcess.from_reactions(forward | back, counts)

# %%
# A few hundred states hold nearly all of the answer, so rarefit solves their equations.

halved = rf.Hitting(25, of="S5", side="below", within=100)
result = rf.estimate(cycle, halved)
print(result)
print("The published value is 1.738e-07.")
assert f"{result.value:.3e}" == "1.738e-07"

# %%
# Splitting draws paths on which it happens. The product does not drop all at once. It drifts down
# for most of the 100 seconds.

sample = rf.MultilevelSplitting(cycle, halved, random_state=0).fit().sample(200)

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
rf.plot.paths(sample, coordinate=4, most=8, ax=ax)
ax.axhline(25, color="black", linestyle=":")
ax.set(xlabel="seconds", ylabel="molecules of $S_5$", title="Paths on which the product halves")
plt.show()
