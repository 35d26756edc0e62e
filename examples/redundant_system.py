"""
A plant with spare parts
========================

How likely is a plant to go down within a year, and which of its parts are to blame?

It has three pumps, two controllers and four power supplies. It needs one pump, one controller and
two power supplies to run. Each working part fails at a constant rate, and one crew divides its time
among the repairs. The state is the number of failed parts of each kind.
"""

import matplotlib.pyplot as plt
import numpy as np

import rarefit as rf

KINDS = ["pumps", "controllers", "power supplies"]
PARTS = np.array([3, 2, 4])
NEEDED = np.array([1, 1, 2])
FAILURE = np.array([2e-5, 1e-7, 1e-5])  # of one part, an hour
REPAIR = np.array([1 / 24, 1 / 4, 1 / 8])  # with the whole crew, an hour


def rates(failed):
    """Of the three kinds of failure, and then of the three kinds of repair."""
    return np.concatenate([(PARTS - failed) * FAILURE, REPAIR * failed / max(failed.sum(), 1)])


def down(failed):
    return (PARTS - failed < NEEDED).any()


plant = rf.JumpProcess(rates, np.vstack([np.eye(3), -np.eye(3)]), x0=[0, 0, 0])

# %%
# The unreliability is the chance of going down within the year. The unavailability is the long-run
# share of time spent down. With only 60 states, rarefit solves for both exactly, and for the mean
# time to failure.

year = rf.Hitting(down, within=8760)
unreliability = rf.estimate(plant, year).value
mean_time = rf.mean_hitting_time(plant, down)
print(f"Unreliability over a year  {unreliability:.3e}")
print(f"Unavailability             {rf.estimate(plant, rf.StationaryTail(down)).value:.3e}")
print(f"Mean time to failure       {mean_time:.3e} hours")
assert abs(unreliability * mean_time / 8760 - 1) < 0.01  # failures are all but a Poisson process

# %%
# To find the causes, draw paths that end in failure, and see which kind of part ran out. As a
# check, solve for the chance that each kind runs out before any other does.


def runs_out_first(kind):
    others = np.arange(3) != kind
    return rf.Hitting(
        lambda failed: PARTS[kind] - failed[kind] < NEEDED[kind],
        before=lambda failed: ((PARTS - failed < NEEDED) & others).any(),
        within=8760,
    )


failures = rf.MultilevelSplitting(plant, year, random_state=0).fit().sample(5000)
causes = np.array([PARTS - path[-1] < NEEDED for path in failures.paths])
shares = np.exp(failures.log_weights) @ causes
exact = [rf.estimate(plant, runs_out_first(kind)).value / unreliability for kind in range(3)]
for name, share, solved in zip(KINDS, shares, exact, strict=True):
    print(f"{name:15}{share:6.1%} of failures, exactly {solved:.1%}")

# %%
# The pumps have two spares, yet they cause most failures. They fail most often, and take the
# longest to repair.

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
bars = ax.bar(KINDS, 100 * shares, label="sampled paths")
ax.bar_label(bars, fmt="%.1f%%", padding=5)
ax.plot(KINDS, 100 * np.array(exact), "kx", clip_on=False, label="exact")
ax.set(xlabel="the parts that ran out", ylabel="share of failures (%)", ylim=(0, 105))
ax.legend()
plt.show()
