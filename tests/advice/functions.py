"""Users' functions, their arguments and labels, and the checks of plain arguments."""

import collections
import functools
import math
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import rarefit as rf
from . import Case

SOON = rf.Hitting(1.5, horizon=6)
LABELLED = pd.Series({"a": 0.0, "b": 0.0})
SCALES = pd.Series({"a": 1.0, "b": 2.0})
BYTES = np.uint8([20, 20])
Pair = collections.namedtuple("Pair", "s rho")


def run(model, event=SOON):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.PerformanceWarning)
        result = rf.MonteCarlo(model, event, random_state=0).fit().estimate(0.2)
    assert result.converged
    assert result.value > 0
    return result


def walk(x, z):
    return x + z


def linear(x, z, rho, s):
    return rho * x + s * z


def chain(step=walk, x0=0.0, event=SOON, **options):
    """A call to be made later, as are the next two."""
    return lambda: run(rf.MarkovChain(step, x0, **options), event)


def sde(drift=np.negative, diffusion=1.0, x0=0.0, event=SOON, dt=0.5, **options):
    return lambda: run(rf.SDE(drift, diffusion, x0, dt=dt, **options), event)


def observing(of):
    return chain(event=rf.Hitting(1.5, horizon=6, of=of))


def timed_drift(x, t):
    return math.sin(t) - x


def jump(x, rng):
    n, clock = x
    return n + (1 if rng.random() < 0.3 else -1), clock + rng.exponential(1 / n)


def jump_or_rest(x, rng):
    return (x[0], x[1]) if x[0] == 0 else jump(x, rng)


def counting():
    ticks = [0]

    def step(x, z):
        ticks[0] += 1
        return x + z + ticks[0] / 100

    return step


def forgetful(x, z):
    x += z


def bad_block(x, z):
    if len(x) > 1:
        raise ValueError("one at a time")
    return x + z


def capped(x):
    """Its loop leaves a function to Numba."""
    while x > 99:
        x /= 2
    return x


def narrow(x, z):
    """The product wraps round in NumPy's 8 bits, and not in Numba's 64."""
    return capped(x) + z + (BYTES[0] * BYTES[1] / 1000 if x > 1 else 0)


def narrow_in_python(x, z):
    try:
        with np.errstate(over="ignore"):
            return narrow(x, z)
    finally:
        pass


def survival(inside):
    return lambda: rf.estimate(rf.AR1(0.5), rf.Survival(3, inside=inside), 0.2, random_state=0)


def regenerating(state):
    model, event = rf.MarkovChain(queue, 0.0, noise="uniform"), rf.SumTail(20, above=60)
    return lambda: rf.RegenerativeLD(model, event, regeneration=state, random_state=0).fit()


def queue(x, u):
    return max(0.0, x + (1 if u < 0.3 else -1))


def paths(count, seed=0):
    estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(1000, above=100), random_state=seed)
    return estimator.sample(count)


def franzke(**options):
    return lambda: run(rf.Franzke(**options), rf.Hitting(0, horizon=2, of=lambda x: x[2]))


SIGNATURES = [
    Case("Write step(x, z), and use z as the noise", chain(lambda x: x + 1), chain()),
    Case(
        "Put x first",
        sde(lambda t, x, a=1.0: -a * x, args=(1.0,)),
        sde(lambda x, a=1.0: -a * x, args=(1.0,)),
    ),
    Case(
        "pass timed=True, and write drift",
        sde(timed_drift),
        sde(timed_drift, timed=True),
    ),
    Case(
        "pass timed=True, and write step",
        chain(lambda x, z, t: x + z + t),
        chain(lambda x, z, t: x + z + t, timed=True),
    ),
    Case("Write it as drift(x, *args)", sde(lambda: 1.0), sde(lambda x: 1.0)),
    Case("or shorten args", chain(args=(1,)), chain(args=())),
    Case("each further parameter in args", chain(linear), chain(linear, args=(1, 1))),
    Case(
        "with functools.partial",
        observing(lambda x, a: a * x),
        observing(functools.partial(lambda x, a: a * x, a=2.0)),
    ),
    Case("put the state first", chain(lambda z, x: x + z), chain()),
    Case(
        "put z before dt",
        chain(lambda x, dt=0.5: x + dt),
        chain(lambda x, z, dt=0.5: x + dt**0.5 * z),
    ),
    Case("If that is meant, rename it;", sde(lambda x, t=0: t - x), sde(lambda x, c=0: c - x)),
    Case(
        "for a Generator, pass noise='rng'",
        chain(lambda x, rng: x + rng.normal()),
        chain(lambda x, rng: x + rng.normal(), noise="rng"),
    ),
    Case("as in z.normal()", chain(noise="rng"), chain(lambda x, z: x + z.normal(), noise="rng")),
    Case("pass noise_dim=2", chain(x0=(0, 0)), chain(x0=(0, 0), noise_dim=2)),
    Case("write float(z) for z", chain(x0=(0, 0)), chain(lambda x, z: x + float(z), (0, 0))),
    Case(
        "draw with size=x.shape",
        chain(lambda x, rng: x + rng.normal(), (0, 0), noise="rng"),
        chain(lambda x, rng: x + rng.normal(size=x.shape), (0, 0), noise="rng"),
    ),
]

LABELS = [
    Case("args must be a tuple, such as", chain(linear, args=1), chain(linear, args=(1, 1))),
    Case(
        "args has a label twice",
        chain(linear, args=pd.Series(1.0, ["rho", "s", "s"])),
        chain(linear, args=pd.Series(1.0, ["rho", "s"])),
    ),
    Case(
        "Name each value after the parameter",
        chain(linear, args={"rho": 1, "sd": 1}),
        chain(linear, args={"rho": 1, "s": 1}),
    ),
    Case(
        "in their order and not by their labels",
        chain(linear, args=SCALES),
        chain(linear, args=tuple(SCALES)),
    ),
    Case(
        "args._asdict()", chain(linear, args=Pair(2, 1)), chain(linear, args=Pair(2, 1)._asdict())
    ),
    Case(
        "by position and not by label",
        sde(diffusion=SCALES.rename(str.upper), x0=LABELLED),
        sde(diffusion=SCALES.rename(str.upper).to_numpy(), x0=LABELLED),
    ),
    Case(
        "in one order with .reindex()",
        sde(lambda x, k: -k * x, SCALES, (0, 0), args=(SCALES[::-1],)),
        sde(lambda x, k: -k * x, SCALES, (0, 0), args=(SCALES[::-1].reindex(SCALES.index),)),
    ),
    Case(
        "pass np.asarray() of it",
        chain(lambda x, z, m: x + m[0][1] * z, args=(pd.DataFrame([[1, 2], [3, 4]]),)),
        chain(lambda x, z, m: x + m[0][1] * z, args=(pd.DataFrame([[1, 2], [3, 4]]).to_numpy(),)),
    ),
]

RESULTS = [
    Case("is a `return` missing?", chain(forgetful), chain()),
    Case(
        "which is not made of real numbers",
        observing(lambda x: x**0.5),
        observing(lambda x: max(x, 0) ** 0.5),
    ),
    Case("it must return 2 coordinates", chain(lambda x, z: x[0] + z, (0, 0)), chain(x0=0)),
    Case(
        "z is a float, as noise_dim=1",
        chain(lambda x, z: x + z[0] + z[1]),
        chain(lambda x, z: x + z[0] + z[1], noise_dim=2),
    ),
    Case(
        "keep the chain away from there",
        chain(lambda x, z: x + np.sqrt(x) * z, 1.0),
        chain(lambda x, z: max(0.0, x + np.sqrt(x) * z), 1.0),
    ),
    Case(
        "return x as it is",
        chain(jump, (1, 0), noise="rng"),
        chain(jump_or_rest, (1, 0), noise="rng"),
    ),
    Case(
        "stop the paths there with `before`",
        chain(jump, (1, 0), noise="rng"),
        chain(jump, (1, 0), rf.Hitting(1.5, horizon=6, before=0), noise="rng"),
    ),
    Case(
        "try a smaller dt",
        sde(lambda x: -(x**3), x0=3.0, event=rf.StationaryTail(0.5)),
        sde(lambda x: -(x**3), x0=3.0, event=rf.StationaryTail(0.5), dt=0.05),
    ),
    Case(
        "use NumPy's functions, such as np.exp",
        chain(lambda x, z: x + z + 1 / (1 + math.exp(-500 * x))),
        chain(lambda x, z: x + z + 1 / (1 + np.exp(-500 * x))),
    ),
    Case(
        "Put all state in x, take the time from timed=True",
        lambda: chain(counting())(),
        chain(lambda x, z: (x[0] + z + x[1] / 100, x[1] + 1), (0, 0)),
    ),
    Case(
        "Write int(a) + int(b)",
        chain(lambda x, z: (capped(x[0]) + z, (x[0] > 0.5) + (x[0] > 1)), (0, 0)),
        chain(lambda x, z: (capped(x[0]) + z, int(x[0] > 0.5) + int(x[0] > 1)), (0, 0)),
    ),
    Case(
        "Whole numbers overflow 64 bits in it",
        chain(lambda x, z: x + z + (int(x) * 2**31 * 2**33 > 0), event=rf.StationaryTail(0)),
        chain(lambda x, z: x + z + (int(x) * 2.0**64 > 0)),
    ),
    Case(
        "put that in x",
        chain(narrow),
        chain(narrow_in_python),
    ),
]

BLOCKS = [
    Case(
        "coordinates first; it returned shape",
        chain(rf.vectorized(lambda x, z: (x + z).T), (0, 0), noise_dim=2),
        chain(rf.vectorized(walk), (0, 0), noise_dim=2),
    ),
    Case("arrays of any length", chain(rf.vectorized(bad_block)), chain(rf.vectorized(walk))),
    Case(
        "reduce with axis=0",
        chain(rf.vectorized(lambda x, z: x.mean() + z), (0, 0), noise_dim=2),
        chain(rf.vectorized(lambda x, z: x.mean(axis=0) + z), (0, 0), noise_dim=2),
    ),
    Case(
        "as in rng.normal(size=x.shape)",
        chain(rf.vectorized(lambda x, rng: x + rng.normal()), noise="rng"),
        chain(rf.vectorized(lambda x, rng: x + rng.normal(size=x.shape)), noise="rng"),
    ),
]

MODELS = [
    Case(
        "Flatten the state, and reshape it",
        chain(x0=np.eye(2)),
        chain(x0=np.eye(2).ravel(), noise_dim=4),
    ),
    Case("diffusion must be, or return,", sde(diffusion=(1, 2)), sde(diffusion=(1, 2), x0=(0, 0))),
    Case("must be 4 numbers", franzke(F=1), franzke(F=(1, 0, 0, 0))),
    Case(
        "horizon counts steps; for a time",
        sde(event=rf.Hitting(1, horizon=2.5)),
        sde(event=rf.Hitting(1, within=2.5)),
    ),
    Case(
        "has only steps. Use horizon.",
        chain(event=rf.Hitting(1, within=3)),
        chain(event=rf.Hitting(1, horizon=3)),
    ),
    Case(
        "within must be from 0 to",
        sde(event=rf.Hitting(1, within=-1)),
        sde(event=rf.Hitting(1, within=1)),
    ),
    Case(
        "which returns True or False",
        chain(event=rf.Hitting(1, before=lambda x: x + 2)),
        chain(event=rf.Hitting(1, before=lambda x: x <= -2)),
    ),
    Case(
        "must be a level or a predicate; got",
        chain(event=rf.Hitting(1, before="-2")),
        chain(event=rf.Hitting(1, before=-2)),
    ),
    Case("an interval (lo, hi) with lo < hi", survival((1, -1)), survival((-1, 1))),
    Case("For an open end use np.inf", survival((-1, None)), survival((-1, np.inf))),
    Case("must be a state, with", regenerating((0, 0)), regenerating(0)),
]

PLAIN = [
    Case("must be a number; got", sde(dt="0.5"), sde(dt=0.5)),
    Case("must be a finite number", sde(dt=math.inf), sde(dt=0.5)),
    Case("must be greater than 0", sde(dt=0), sde(dt=0.5)),
    Case("must be a whole number", chain(noise_dim=1.5), chain(noise_dim=1)),
    Case("or a rectangular array of them", chain(x0="0"), chain(x0=0)),
    Case("must hold finite numbers only", chain(x0=math.nan), chain(x0=0)),
    Case("must be one of", chain(noise="gauss"), chain(noise="normal")),
    Case("must be a function; got", chain(1), chain(walk)),
    Case(
        "or np.inf for no limit",
        lambda: rf.estimate(rf.AR1(0.5), SOON, max_time=math.nan),
        lambda: rf.estimate(rf.AR1(0.5), SOON, max_time=np.inf, random_state=0),
    ),
    Case(
        "between 0 and 1, like 0.95",
        lambda: chain()().confidence_interval(95),
        lambda: chain()().confidence_interval(0.95),
    ),
    Case("Draw them in batches", lambda: paths(10**6), lambda: [paths(3, seed) for seed in (1, 2)]),
]

# Most of the first four groups compile functions of their own.
CASES = (
    [case._replace(slow=True) for case in SIGNATURES + LABELS + RESULTS + BLOCKS] + MODELS + PLAIN
)
