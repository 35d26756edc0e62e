"""Jump processes."""

import numpy as np
from scipy import sparse

import rarefit as rf
from . import Case
from processes import queue

SOON, TAIL, UP = rf.Hitting(2, within=1), rf.StationaryTail(0), [[-1, 1], [2, -2]]
react, generator = rf.JumpProcess.from_reactions, rf.JumpProcess.from_generator


def run(model, event=SOON, method=None, **tuning):
    if method is None:
        return lambda: rf.estimate(model, event, 0.2, random_state=0)
    return lambda: method(model, event, random_state=0, **tuning).fit().estimate(0.2)


def reacting(reactions, x0=None):
    return lambda: run(react(reactions, {"A": 1} if x0 is None else x0))()


def generated(rates):
    return lambda: run(generator(rates), TAIL)()


def process(rates, jumps, x0=0):
    return run(rf.JumpProcess(rates, jumps, x0))


def hub(size):
    spokes = np.arange(1, size)
    ends = np.r_[0 * spokes, spokes], np.r_[spokes, 0 * spokes]
    return generated(sparse.coo_array((np.ones(2 * size - 2), ends)))


def changed(**parameters):
    return run(react({"A -> 2 A": 1}, {"A": 1}).set_params(**parameters))


def committor(model, event, **when):
    return lambda: rf.MultilevelSplitting(model, event).fit().log_committor([1], **when)


BIRTH, DIES = reacting({"A -> 2 A": 1}), react({"A -> 0": 1, "A -> 2 A": 0.5}, {"A": 1})
FORK = [[-2, 1, 1], [0, 0, 0], [0, 0, 0]]
FADES = react(
    {"A -> 0": 1, "A -> B": 1, "A -> 2 A": 1.5, "B -> C": 1, "C -> 0": 1},
    dict.fromkeys("ABC", 30),
)
EVEN = rf.JumpProcess(lambda x: np.ones(6), np.vstack([np.eye(3), -np.eye(3)]) * 2, np.zeros(3))
PART, DOWN = generator(UP), rf.SumTail(3, above=2)

CASES = [
    Case(
        "for its excursions to be told",
        lambda: rf.CycleSplitting(PART, TAIL, random_state=0).fit().mean_time_between_excursions(),
        lambda: rf.mean_hitting_time(PART, 1),
    ),
    Case("x0 must be a dict with the count", reacting({"A -> 2 A": 1}, [1]), BIRTH),
    Case("Each needs a name of its own", reacting({"A -> 2 A": 1}, {"A": 1, "2B": 0}), BIRTH),
    Case("x0 must have a count for each of", changed(x0=[1, 2]), changed(x0=[1])),
    Case("reactions must be a dict, or a list of pairs", reacting(["A -> 2 A"]), BIRTH),
    Case("swap its sides", reacting({"2 A -> A": -1}), BIRTH),
    Case("points backwards", reacting({"A <-> 2 A": 1}), reacting({"A -> 2 A": 1, "2 A -> A": 1})),
    Case(" is malformed. ", reacting({"A => 2 A": 1}), BIRTH),
    Case(
        " has the unknown species ",
        reacting({"A -> B": 1}),
        reacting({"A -> B": 1}, {"A": 1, "B": 0}),
    ),
    Case("of one species on a side", reacting({"A -> 5000 A": 1}), reacting({"A -> 5 A": 1})),
    Case(
        "is an unknown species",
        run(DIES, rf.Hitting(2, of="a", within=1)),
        run(DIES, rf.Hitting(2, of="A", within=1)),
    ),
    Case("Call from_reactions again", changed(rates__reactions={"A -> 3 A": 1}), BIRTH),
    Case(
        "rates must return one rate for each",
        process(lambda n: 1.0, [1, -1]),
        process(lambda n: (1, n), [1, -1]),
    ),
    Case(
        "with the change in each of the",
        process(lambda x: 1, [1], (0, 0)),
        process(lambda x: 1, [1, 0], (0, 0)),
    ),
    Case(
        "A JumpProcess has at most",
        process(lambda x: 1, np.ones(2000), np.zeros(2000)),
        process(lambda x: 1, [1]),
    ),
    Case(
        "horizon counts jumps",
        run(DIES, rf.Hitting(2, horizon=1.5)),
        run(DIES, rf.Hitting(2, within=1.5)),
    ),
    Case("is a time, and must not be negative", run(DIES, rf.Hitting(2, within=-1)), run(DIES)),
    Case("Q must be square", generated([[-1, 1]]), generated(UP)),
    Case("the rate from one state to another", generated([[1, -1], [2, -2]]), generated(UP)),
    Case("Each row of Q must sum to 0", generated(np.transpose(UP)), generated(UP)),
    Case("A row of Q has", hub(5000), hub(50)),
    Case(
        "The process has no single stationary law", generated(FORK), run(generator(FORK, 1), TAIL)
    ),
    Case("The process can be caught for ever", run(DIES, TAIL), run(DIES)),
    Case(
        "The process is absorbed, as at",
        run(FADES, TAIL, rf.MonteCarlo),
        lambda: rf.QuasiStationary(FADES, inside=(0, np.inf), random_state=0).fit(),
        slow=True,
    ),
    Case(
        "integrates one number over a fixed time",
        run(PART, rf.SumTail(3, above=2, outer=abs)),
        run(PART, DOWN, rf.MonteCarlo),
    ),
    Case(
        "burn_in is a time",
        run(PART, TAIL, rf.MonteCarlo, burn_in=-1),
        run(PART, TAIL, rf.MonteCarlo, burn_in=9.5),
    ),
    Case(
        "splits, scheme and recurrency 'auto'",
        run(queue(), SOON, rf.MultilevelSplitting, splits=2),
        run(queue(), SOON, rf.MultilevelSplitting),
    ),
    Case(
        "The rates of a JumpProcess are twisted",
        run(PART, DOWN, rf.RegenerativeLD, tilt=1),
        run(PART, DOWN, rf.RegenerativeLD),
        slow=True,
    ),
    Case(
        "For a JumpProcess, take a tail_curve",
        lambda: rf.RegenerativeLD(PART, DOWN, random_state=0).fit().psi(1),
        lambda: rf.RegenerativeLD(PART, DOWN, random_state=0).tail_curve([2], 0.2),
        slow=True,
    ),
    Case(
        "time is for a JumpProcess",
        committor(rf.AR1(0.5), rf.Hitting(3, horizon=4), time=1),
        committor(queue(), SOON, time=0.5),
    ),
    Case(
        "No path of the explorer met the event",
        run(EVEN, rf.Hitting(lambda x: x[0] == 3, within=9), rf.MultilevelSplitting),
        run(EVEN, rf.Hitting(lambda x: x[0] == 2, within=1), rf.MultilevelSplitting),
        slow=True,
    ),
]
