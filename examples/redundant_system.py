"""A plant of three pumps, two controllers and four power supplies, with one repair crew."""

import numpy as np

import rarefit as rf

PARTS = np.array([3, 2, 4])
NEEDED = np.array([1, 1, 2])
FAILURE = np.array([2e-5, 1e-7, 1e-5])  # of one part, an hour
REPAIR = np.array([1 / 24, 1 / 4, 1 / 8])


def rates(failed):
    """The crew divides its time among the failed parts."""
    return np.concatenate([(PARTS - failed) * FAILURE, REPAIR * failed / max(failed.sum(), 1)])


def down(failed):
    return (PARTS - failed < NEEDED).any()


plant = rf.JumpProcess(rates, np.vstack([np.eye(3), -np.eye(3)]), x0=[0, 0, 0])
year = rf.Hitting(down, within=8760)
print("Unreliability over a year:", unreliability := rf.estimate(plant, year))
print("Unavailability:", rf.estimate(plant, rf.StationaryTail(down)))
print("Mean time to failure, in hours:", mean := rf.mean_hitting_time(plant, down))
assert abs(unreliability.value * mean / 8760 - 1) < 0.01  # failures are all but a Poisson process

failures = rf.MultilevelSplitting(plant, year, random_state=0).fit().sample(2000)
causes = np.array([PARTS - path[-1] < NEEDED for path in failures.paths])
shares = np.exp(failures.log_weights) @ causes
print("Of the failures, pumps cause {:.0%}, controllers {:.0%} and power {:.0%}.".format(*shares))
