"""RegenerativeLD, from a model and from a recorded series."""

import math
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import rarefit as rf
from advice import Case
from problems import THREE

AR, FINITE = rf.AR1(0.5), rf.FiniteChain(THREE)
SUM, STAY = rf.SumTail(8, above=9), rf.Survival(4, inside=(-1, 1.5))
HALVED = rf.MarkovChain(lambda x, z: x / 2 + z, 0.0)
OWN_NOISE = rf.MarkovChain(lambda x, rng: x / 2 + rng.standard_normal(), 0.0, noise="rng")
JUMPY = rf.MarkovChain(lambda x, z: math.exp(z), 1.0)
COUNTS = np.random.default_rng(0).poisson(0.6, 3000).astype(float)
DAYS = pd.Series(COUNTS[:600], index=pd.date_range("2000-01-01", periods=600))
FRAME = pd.DataFrame({"rain": COUNTS, "snow": 0.0})
TWICE, NUMBERED = pd.concat([DAYS, DAYS[-9:]]), pd.Series(COUNTS[:600]).drop(99)
WRITTEN = DAYS.set_axis(DAYS.index.strftime("%d/%m/%Y"))
TRADED, SHORT = DAYS[DAYS.index.day_of_week < 5], rf.Survival(2, inside=(-1, 1.5))
ODD_TIMES = DAYS.set_axis(pd.to_datetime(np.random.default_rng(0).random(600).cumsum(), unit="D"))


def fit(model=AR, event=SUM, **options):
    return rf.RegenerativeLD(model, event, random_state=0, **options).fit()


def run(*args, **options):
    return fit(*args, **options).estimate(0.3)


def read(series=COUNTS, event=STAY, rtol=0.5, **options):
    return rf.RegenerativeLD(None, event, random_state=0, **options).fit(series).estimate(rtol)


def with_gaps(*args, **options):
    """That a series has gaps is always said."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"The series has \d+ gap")
        return read(*args, **options)


def missing(every, kept):
    return np.where(np.arange(3000) % every < kept, COUNTS, np.nan)


def chance(centre):
    return lambda x, y: (
        (abs(x - centre) < 0.5)
        * math.exp(min(((y - x / 2) ** 2 - (abs(y - centre / 2) + 0.25) ** 2) / 2, 0.0))
    )


def squares():
    return fit(AR, rf.SumTail(8, above=20, of=lambda x: x * x))


def recorded():
    return rf.RegenerativeLD(None, rf.SumTail(5, above=5), random_state=0).fit(COUNTS)


CASES = [
    Case("fit needs the recorded series", lambda: read(None), read),
    Case(
        "must hold numbers, with NaN for gaps",
        lambda: read([*COUNTS, "-"]),
        lambda: read([*COUNTS, np.nan]),
    ),
    Case("must have one row a step", lambda: read(COUNTS.reshape(-1, 1, 1)), read),
    Case("holds an infinity", lambda: read([*COUNTS, np.inf]), lambda: read([*COUNTS, np.nan])),
    Case(
        "whole cycles between returns", lambda: read(regeneration=0.5), lambda: read(regeneration=0)
    ),
    Case(
        "regeneration must be a value that it takes",
        lambda: read(regeneration=max),
        lambda: read(regeneration=0),
    ),
    Case(
        "regeneration must have a value for each of",
        lambda: read(FRAME, regeneration=0),
        lambda: read(FRAME, regeneration=[0, 0]),
    ),
    Case(
        "regeneration has the labels",
        lambda: read(FRAME, regeneration={"rain": 0}),
        lambda: read(FRAME, regeneration={"snow": 0, "rain": 0}),
    ),
    Case(
        "of must be finite at every value",
        lambda: read(event=rf.SumTail(3, above=1, of=lambda x: -np.log(abs(x - 3)))),
        lambda: read(event=rf.SumTail(3, above=1, of=lambda x: np.log1p(x))),
        slow=True,
    ),
    Case(
        "event must be a Survival, or a SumTail", lambda: read(event=rf.Hitting(2, horizon=4)), read
    ),
    Case("has only its own cycles", lambda: read(tilt=1), lambda: read(tilt="auto")),
    Case(
        "only a longer record lowers it", lambda: read(DAYS, rtol=0.035), lambda: read(rtol=0.035)
    ),
    Case(
        "cannot support this extrapolation",
        lambda: read(event=rf.Survival(30, inside=(0, 9))),
        lambda: read(event=rf.Survival(3, inside=(0, 9))),
    ),
    Case(
        "gaps hide the ends",
        lambda: with_gaps(missing(3, 2)),
        lambda: with_gaps(missing(30, 29)),
        slow=True,
    ),
    Case(
        "repeated or blank dates", lambda: read(TWICE), lambda: read(TWICE.groupby(level=-1).mean())
    ),
    Case(
        "dates were out of order", lambda: read(DAYS[::-1]), lambda: read(DAYS[::-1].sort_index())
    ),
    Case(
        "dates are absent",
        lambda: read(DAYS.drop(DAYS.index[9])),
        lambda: read(DAYS.drop(DAYS.index[9]).to_numpy()),
    ),
    Case("has only weekdays", lambda: read(TRADED), lambda: read(TRADED.asfreq("B"))),
    Case(
        "if weekends are gaps", lambda: read(TRADED), lambda: with_gaps(TRADED.asfreq("D"), SHORT)
    ),
    Case(
        "not evenly spaced", lambda: read(ODD_TIMES), lambda: read(ODD_TIMES.resample("D").mean())
    ),
    Case(
        "index is text",
        lambda: read(WRITTEN),
        lambda: read(WRITTEN.set_axis(pd.to_datetime(WRITTEN.index, dayfirst=True))),
    ),
    Case(
        "index have holes",
        lambda: read(NUMBERED),
        lambda: with_gaps(NUMBERED.reindex(range(NUMBERED.index.min(), NUMBERED.index.max() + 1))),
    ),
    Case(
        "No cycle has a mean term on one side",
        lambda: recorded().rate_function(9),
        lambda: recorded().rate_function(0.8),
        slow=True,
    ),
    Case(
        "must be a number, or a list of up to",
        lambda: recorded().psi([[0.1]]),
        lambda: recorded().psi([0.1]),
        slow=True,
    ),
    Case(
        "Survival has decay_rate_",
        lambda: fit(FINITE, STAY).psi(1),
        lambda: fit(FINITE, STAY).decay_rate_.std_error,
    ),
    Case(
        "scheme='eigen' needs a FiniteChain",
        lambda: fit(scheme="eigen"),
        lambda: run(scheme="paths"),
    ),
    Case(
        "Cycles serve n up to",
        lambda: fit(FINITE, rf.Survival(100_001, inside=(-1, 3)), scheme="cycles"),
        lambda: run(FINITE, rf.Survival(100_001, inside=(-1, 3)), scheme="paths"),
    ),
    Case(
        "tilt needs noise to shift",
        lambda: fit(OWN_NOISE, tilt=1),
        lambda: run(OWN_NOISE),
        slow=True,
    ),
    Case(
        "tilt must be a number, or one for each",
        lambda: fit(tilt=[0.7, 0.7]),
        lambda: run(tilt=0.7),
    ),
    Case("tilt is in standard deviations", lambda: fit(tilt=70), lambda: run(tilt=0.7)),
    Case(
        "came back to a regeneration",
        lambda: fit(regeneration=0.0),
        lambda: run(regeneration=0.0, scheme="paths"),
        slow=True,
    ),
    Case(
        "No regeneration was found",
        lambda: fit(HALVED, scheme="cycles"),
        lambda: run(HALVED, scheme="paths"),
        slow=True,
    ),
    Case(
        "regeneration gave 0 for every step",
        lambda: fit(regeneration=chance(40)),
        lambda: run(regeneration=chance(1)),
        slow=True,
    ),
    Case(
        "regeneration is no minorisation",
        lambda: fit(regeneration=lambda x, y: 0.5),
        lambda: run(regeneration=chance(1)),
        slow=True,
    ),
    Case(
        "psi seems to be infinite", lambda: squares().psi(3), lambda: squares().psi(0.03), slow=True
    ),
    Case(
        "No exponential tilt was found",
        lambda: squares().rate_function(-1),
        lambda: squares().rate_function(1.6),
        slow=True,
    ),
    Case(
        "The tilt is too strong",
        lambda: fit(FINITE, rf.SumTail(50, above=60), scheme="eigen", tilt=30).estimate(
            n_replicates=32
        ),
        lambda: run(FINITE, rf.SumTail(50, above=60), scheme="eigen", tilt=0.3),
    ),
    Case(
        "The terms look heavy-tailed",
        lambda: fit(JUMPY, rf.SumTail(10, above=201), tilt=0.5).estimate(n_replicates=2),
        lambda: (
            rf.ConditionalMC(stats.lognorm(1), rf.SumTail(9, above=200), random_state=0)
            .fit()
            .estimate()
        ),
        slow=True,
    ),
    Case(
        "Leave tilt and regeneration 'auto'",
        lambda: run(AR, rf.SumTail(200, above=400), tilt=0),
        lambda: run(AR, rf.SumTail(200, above=400)),
        slow=True,
    ),
]
