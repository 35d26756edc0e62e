"""Jump processes that several tests and benchmarks share."""

import numpy as np

import rarefit as rf

FUTILE = {
    "S1 + S2 -> S3": 1,
    "S3 -> S1 + S2": 1,
    "S3 -> S1 + S5": 0.1,
    "S4 + S5 -> S6": 1,
    "S6 -> S4 + S5": 1,
    "S6 -> S4 + S2": 0.1,
}
FUTILE_START = {"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0}
THREE_OF_FIVE = [(5, 3, 1e-4)]
DATABASE = [(6, 4, 1 / 6000)] * 6 + [(4, 4, 1 / 2000)] * 4


def queue_rates(n, arrive):
    return arrive, 1.0 * (n > 0)


def queue(arrive=0.5, x0=0):
    return rf.JumpProcess(queue_rates, [1, -1], x0, args=(arrive,))


def queue_moves(n):
    return [(0.5 * (n < 200), n + 1), (1.0 * (n > 0), n - 1)]


def repair_rates(x, parts, fail):
    return np.concatenate(((parts - x) * fail, x))


def repairable(groups, scale=1.0):
    """Each group is (parts, the failures that stop it, their rate). And whether any has stopped."""
    parts, need, fail = np.array(groups, float).T.copy()
    jumps = np.vstack([np.eye(len(parts)), -np.eye(len(parts))])
    model = rf.JumpProcess(repair_rates, jumps, 0 * parts, args=(parts, scale * fail))
    return model, lambda x: (x >= need).any()


def ageing_rates(x, fail, worn, slow, mend):
    """The last coordinate is an age, which makes the first group's parts fail sooner."""
    counts, age = x[:-1], x[-1]
    failures = (8 - counts) * (fail + worn * (age == 2))
    return np.concatenate((failures, np.array([slow * (age < 3)]), counts, np.array([mend * age])))


def ageing(fail, slow, worn=0.0, mend=0.0):
    """Groups of eight parts, and one slow coordinate. It fails with a group, or at the age of 3."""
    size = len(fail) + 1
    args = np.array(fail), worn * np.eye(size - 1)[0], slow, mend
    jumps, limits = np.vstack([np.eye(size), -np.eye(size)]), np.append([8.0] * (size - 1), 3)
    return rf.JumpProcess(ageing_rates, jumps, np.zeros(size), args=args), lambda x: (
        x >= limits
    ).any()


def tandem_rates(x, first, second):
    served = 2.0 * (x[0] > 0)
    return 1.0 * (x[0] < first), served * (x[1] < second), 3.0 * (x[1] > 0)


def tandem(size):
    """The second of two queues fills before it empties."""
    jumps = [(1, 0), (-1, 1), (0, -1)]
    model = rf.JumpProcess(tandem_rates, jumps, (0, 1), args=(2.5 * size, size))
    return model, rf.Hitting(size, before=0, of=lambda x: x[1])


def series_rates(x, service):
    return np.append(1.0, service * (x > 0))


def queues_in_series(loads):
    """In the long run their lengths are independent and geometric."""
    n = len(loads)
    jumps = np.eye(n + 1, n) - np.eye(n + 1, n, k=-1)
    return rf.JumpProcess(series_rates, jumps, np.zeros(n), args=(1 / np.array(loads),))


def cascade():
    """In the long run its counts are independent Poisson, with means 50, 25, 100 and 50."""
    reactions = {"0 -> A": 50, "A -> B": 1, "B -> C": 2, "C -> D": 0.5, "D -> 0": 1}
    return rf.JumpProcess.from_reactions(reactions, dict.fromkeys("ABCD", 0))
