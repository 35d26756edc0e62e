"""Models as a script writes them. Run with a backend's name, it fails unless workers serve all."""

from __future__ import annotations

import abc
import collections
import contextlib
import dataclasses
import enum
import functools
import sys
import typing
import warnings

import joblib
import numpy as np
from distributed import Client, LocalCluster
from scipy import special, stats
from sklearn.base import BaseEstimator
from sklearn.neighbors import KNeighborsRegressor

import rarefit as rf

SCALE = 1.0
T = typing.TypeVar("T")
Pair = collections.namedtuple("Pair", "rho sd")


class Base(abc.ABC, typing.Generic[T]):
    rho: typing.ClassVar[float] = 0.5

    @abc.abstractmethod
    def pull(self, x: T) -> T: ...

    def __call__(self, x, z):
        return self.pull(x) + SCALE * z


class Plain(Base[float]):
    """With all that a class may have."""

    def __init__(self):
        super().__init__()
        self.law, self.names = stats.norm(0.1), {"a", "b", "c", Regime.CALM}

    @functools.cached_property
    def shift(self):
        return self.law.mean()

    @property
    def one(self):
        return len(self.names) / 4

    @staticmethod
    @functools.cache
    def zero():
        return 0.0

    @classmethod
    def rate(cls):
        return cls.rho

    def pull(self, x):
        return self.rate() * self.one * x + self.shift + self.zero()


class Slotted:
    __slots__ = ("rho",)

    def __init__(self, rho):
        self.rho = rho

    def step(self, x, z):
        return self.rho * x + z


@dataclasses.dataclass
class Data:
    rho: float = 0.5
    table: list[float] = dataclasses.field(default_factory=lambda: [1.0])

    def __call__(self, x, z):
        return self.rho * x + self.table[0] * z


@dataclasses.dataclass(frozen=True, slots=True, order=True)
class Frozen:
    rho: float

    def step(self, x, z):
        return dataclasses.astuple(self)[0] * x + z


class Named(typing.NamedTuple):
    rho: float
    sd: float = 1.0

    def step(self, x, z):
        return self.rho * x + self.sd * z


class Regime(enum.Enum):
    CALM = 0.5, 1.0
    WILD = 0.9, 2.0

    def __init__(self, rho, sd):
        self.rho, self.sd = rho, sd

    def step(self, x, z):
        return self.rho * x + self.sd * z


class Sign(enum.IntFlag):
    UP = 1
    DOWN = 2


class Learned(BaseEstimator):
    def fit(self):
        self.near_ = KNeighborsRegressor(1).fit([[-1], [0], [1]], [-0.5, 0, 0.5])
        return self

    def step(self, x, z):
        return self.near_.predict(x[:, None]) + z


class Half(rf.AR1):
    def __init__(self, rho=0.5):
        super().__init__(rho)


class Law(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-0.5 * (x - self.means[0]) ** 2) / np.sqrt(2 * np.pi)

    def _ppf(self, q):
        return special.ndtri(q) + self.means[0]


def models():
    law = Law()
    law.means = [0.2]
    steps = Plain(), Slotted(0.5).step, Data(), Frozen(0.5).step, Named(0.5).step, Regime.CALM.step
    yield from (rf.MarkovChain(rf.vectorized(step), 0.0) for step in (*steps, Learned().fit().step))
    yield rf.MarkovChain(Data(), 0.0)
    yield rf.MarkovChain(
        lambda x, z, p: p.rho * x + p.sd * z * Sign.UP.value, 0.0, args=(Pair(0.5, 1.0),)
    )
    yield from (Half(), law, stats.make_distribution(stats.gamma)(a=0.3))
    for Base.rho in (0.9, 0.5):  # a worker keeps one copy of the class
        yield rf.MarkovChain(rf.vectorized(Plain()), 0.0)


def main(backend):
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", "The replicates ran in this process alone")
    method = Base.__call__
    with contextlib.ExitStack() as stack:
        if backend != "loky":
            options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": "."}
            options |= {"protocol": "tcp://", "processes": backend == "dask"}
            cluster = LocalCluster(n_workers=1, threads_per_worker=2, **options)
            stack.enter_context(Client(stack.enter_context(cluster)))
        for model in models():
            estimator = rf.MonteCarlo(model, rf.SumTail(2, above=1), random_state=0).fit()
            with joblib.parallel_config(backend=backend.partition("-")[0], n_jobs=2):
                spread = estimator.estimate(n_replicates=4)
            with joblib.parallel_config(backend="sequential"):
                assert spread == estimator.estimate(n_replicates=4), model
    assert Base.__call__ is method


if __name__ == "__main__":
    main(sys.argv[1])
