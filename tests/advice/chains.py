"""Events, finite chains, splitting, and the questions asked of them."""

import math
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import rarefit as rf
import exact
from advice import Case
from problems import OU, THREE, WALK, ou_step, well_drift

Hit, Tail = rf.Hitting, rf.StationaryTail
HIT, SUM = Hit(3, before=0), rf.SumTail(5, above=6)
FINITE, QUEUE = rf.FiniteChain(THREE), rf.FiniteChain(exact.queue_matrix(12, 0.3))
STILL = rf.SDE(lambda x: 1.0, 0.0, 0.0, dt=1)
FRAME = pd.DataFrame(THREE, list("abc"), list("abc"))
RATES = np.array([[-1, 1, 0], [3, -4, 1], [0, 3, -3]])
FORK = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
TWO_CLASSES = rf.FiniteChain([[0.5, 0.5], [0, 1]])
ROUNDED = np.array([[1, -1e-17], [0.5, 0.5]])
DATA = np.random.default_rng(0).exponential(size=50)
TEXT = rf.estimate(FINITE, SUM).to_json()


def run(model=OU, event=HIT, **options):
    return rf.estimate(model, event, 0.3, random_state=0, **options)


def finite(matrix, event=None, x0=0):
    return run(rf.FiniteChain(matrix, x0), event or Tail(0))


def climb(model=OU, event=HIT, **options):
    return rf.MultilevelSplitting(model, event, random_state=0, **options).fit()


def cycle(model=QUEUE, level=5, **options):
    return rf.CycleSplitting(model, Tail(level), random_state=0, **options).fit()


def sums(model=FINITE, event=SUM, **options):
    return rf.RegenerativeLD(model, event, random_state=0, **options).fit()


def plain(**thresholds):
    return rf.MonteCarlo(FINITE, rf.SumTail(5, **thresholds), random_state=0)


def hurried(limit):
    """Each step lets go of the GIL, so the clock is read long before the pilot has a plan."""
    slow = rf.MarkovChain(rf.vectorized(lambda x, z: time.sleep(1e-3) or x + z), 0.0)
    rf.MultilevelSplitting(slow, Hit(5, horizon=6), max_fit_time=limit, random_state=0).fit()


def case(says, call, wrong, *remedies, slow=False):
    """The call is given the wrong argument, and then each that the message offers."""
    return Case(says, lambda: call(wrong), lambda: [call(right) for right in remedies], slow)


def hit(**options):
    return lambda given: run(OU, Hit(3, **options | given))


def tuned(**options):
    return lambda given: climb(**options | given).estimate(0.3)


def tail_of(of):
    return finite(FRAME, Tail(1, of=of))


def shortfall(above):
    return sums(event=rf.SumTail(5, above=above)).expected_shortfall()


def despite_the_pilot(tuning):
    with warnings.catch_warnings(action="ignore", category=rf.AssumptionWarning):
        return climb(WALK, Hit(40, before=0), **tuning).sample(2)


def settling(burn_in):
    """Its first coordinate drifts for longer than a pilot waits unless it is told to."""
    chain = rf.MarkovChain(lambda x, u: x + 1 if x < 1e5 else 1e5 + u, 0.0, noise="uniform")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rarefit.estimators.equilibrium.burn_in._MAX_LENGTH", 2**12)
        return rf.MonteCarlo(chain, Tail(1e5 + 0.5), burn_in=burn_in, random_state=0).fit()


def far_off(level):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rarefit.estimators.splitting.climb.MAX_LEVELS", 50)
        return climb(WALK, Hit(level, before=0))


def wells(burn_in):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rarefit.estimators.equilibrium.burn_in._CONFIRM", 0)
        return cycle(
            rf.SDE(well_drift, 0.22, -1.0, dt=0.1), 1.5, burn_in=burn_in, max_fit_time=None
        )


CASES = [
    case("needs `before` or `horizon`", hit(), {}, {"before": 0.0}, {"horizon": 100}),
    case(
        "it is the value at which paths stop",
        lambda given: run(OU, Hit(-2, **given)),
        {"before": 20},
        {"before": 20, "side": "below"},
        {"horizon": 200, "side": "below"},
    ),
    case(
        "If the target is a set of states",
        lambda event: run(OU, event),
        Hit([2, 3], before=0),
        Hit(lambda x: x > 2, before=0),
    ),
    case(
        "so it has no threshold to vary",
        lambda event: climb(OU, event).tail_curve([2], 0.3),
        Hit(lambda x: x > 2, before=0),
        HIT,
    ),
    case("states must be a list of", lambda x: climb().log_committor(x), [[1, 2]], [1, 2]),
    case(
        "No committor was learned", lambda x: climb(OU, Hit(x, before=0)).log_committor([1]), 1, 3
    ),
    case("event must be an Exceedance", lambda event: run(OU, event), 3, HIT),
    case(
        "gives independent steps, which",
        lambda model: run(model),
        stats.norm(),
        rf.MarkovChain(lambda x, z: x + z, 1.0),
    ),
    case("AR1, Franzke, a SciPy distribution", run, ou_step, rf.MarkovChain(ou_step, 1.0)),
    case(
        "and not numbers",
        lambda model: run(model, SUM),
        DATA,
        stats.rv_histogram(np.histogram(DATA), density=False),
    ),
    case(
        "does not serve this model and event",
        lambda method: method(OU, HIT, random_state=0).fit(),
        rf.CycleSplitting,
        rf.MultilevelSplitting,
    ),
    case("fit ran out of time", hurried, 1e-6, 30, slow=True),
    case("must be a square matrix", finite, THREE[:2], THREE),
    case(
        "so these are the rates Q",
        finite,
        RATES,
        np.eye(3) + RATES / abs(RATES).max(),
        linalg.expm(RATES * 0.1),
    ),
    case("transition must not be negative", finite, ROUNDED, ROUNDED.clip(min=0)),
    case("Each row of transition must sum", finite, THREE.T, THREE),
    case("must name a state by its position", lambda x0: finite(FRAME, x0=x0), "d", "c", 2),
    case("must give one value for each of the ", tail_of, [0, 2], [0, 2, 2], {1, 2}),
    case(
        "which are not the chain's states",
        tail_of,
        {"a": 0, "b": 1, "z": 2},
        {"a": 0, "b": 1, "c": 2},
    ),
    case("value for every state of the chain", tail_of, lambda i: 2 / i, lambda i: 2 / max(i, 1)),
    case(
        "could be an interval or a flag",
        lambda inside: run(TWO_CLASSES, rf.Survival(3, inside=inside)),
        [0, 1],
        [False, True],
        (0.5, 1.5),
    ),
    case("must be a state, such as 0", lambda atom: sums(regeneration=atom), max, 0),
    case("The chain has no single stationary law", lambda x0: finite(FORK, x0=x0), 0, 1, 2),
    case(
        "of must be finite at every state",
        lambda of: run(FINITE, rf.SumTail(5, above=6, of=of)),
        [0, 1, math.inf],
        [0, 1, 1e9],
    ),
    case(
        "separate classes of states",
        lambda scheme: sums(TWO_CLASSES, rf.SumTail(9, below=3), scheme=scheme).estimate(0.3),
        "eigen",
        "paths",
    ),
    case("guide must be", tuned(), {"guide": "yes"}, {"guide": True}, {"guide": False}),
    case(
        "guide=True needs",
        tuned(model=STILL, event=Hit(3, horizon=9)),
        {"guide": True},
        {"guide": "auto"},
    ),
    case("chooses its own copies", tuned(guide=True), {"splits": 2}, {"splits": "auto"}),
    case(
        " must be 'auto', a count or a sequence",
        tuned(),
        {"levels": None},
        {"levels": 2},
        {"levels": [2]},
    ),
    case("levels must be a flat", tuned(), {"levels": [2.5, 2]}, {"levels": [2, 2.5]}),
    case("Leave out those beyond it", tuned(), {"levels": [2, 4]}, {"levels": [2]}),
    case("splits must be 'auto'", tuned(), {"splits": 0.5}, {"splits": 2}),
    case("splits may be a sequence", tuned(splits=[2, 3]), {}, {"levels": [2, 2.5]}),
    case("splits needs one entry", tuned(levels=[2, 2.5]), {"splits": [2]}, {"splits": [2, 3]}),
    case("levels away", far_off, 10**6, 20),
    case(
        "No path into the event can be drawn",
        lambda level: climb(QUEUE, Hit(level, horizon=5)).sample(2),
        6,
        5,
    ),
    case(
        "No path reached the target",
        despite_the_pilot,
        {"levels": [2], "splits": 1},
        {},
        slow=True,
    ),
    case("makes no excursions", lambda x: cycle(level=x).mean_time_between_excursions(), 12, 5),
    case(
        "reaches into the recurrency set",
        lambda x: cycle(recurrency=x).mean_time_between_excursions(),
        7,
        0,
    ),
    case("never left the recurrency set", lambda x: cycle(OU, 3, recurrency=x), -50, 0, slow=True),
    case("No equilibrium was found", settling, "auto", 200_000, slow=True),
    case("would be caught there", wells, "auto", 10**6, slow=True),
    case("thresholds must be a flat", lambda x: plain(above=6).tail_curve(x), [[5, 6]], [5, 6]),
    case("p is the probability of the tail", lambda p: sums().quantile(p), 0.999, 0.001),
    case("so the sum has no mean", shortfall, 8, 6),
    case(
        "exactly one of `above` and `below`",
        lambda sides: plain(**sides).tail_curve([4]),
        {"above": 6, "below": 1},
        {"above": 6},
        {"below": 1},
    ),
    Case(
        "expected_shortfall needs a SumTail",
        lambda: climb().expected_shortfall(),
        lambda: climb().tail_curve([2, 3]),
    ),
    case("the JSON that to_json() wrote", rf.Estimate.from_json, TEXT[:-9], TEXT),
    case('it lacks "', rf.Estimate.from_json, "{}", TEXT),
    case("of the wrong type", rf.Estimate.from_json, TEXT.replace("n_steps", "steps"), TEXT),
    case("is out of range", rf.Estimate.from_json, TEXT.replace('_value": -', '_value": '), TEXT),
    case(
        "and this release reads only version",
        rf.Estimate.from_json,
        TEXT.replace('"version": 1', '"version": 9'),
        TEXT,
    ),
]
