"""A digest changes with all that changes the answer, and with nothing else."""

# ruff: noqa: E501

import copy
import pickle
import sys
import types
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarefit as rf
from rarefit._compile.fingerprint import fingerprint, lasting_fingerprint

HEAD = """
import collections, contextvars, dataclasses, enum, functools, operator, os, re, sys, threading, types
import numba, numpy as np, pandas as pd, rarefit as rf
from scipy import interpolate, sparse, stats
from sklearn import ensemble, neighbors, pipeline, preprocessing
cfg = sys.modules["settings_of_mine"]
X = np.linspace(0, 1, 40)[:, None]
"""
LAW = """
class Law(stats.rv_continuous):
    def _pdf(self, x): return stats.norm.pdf(x - {})
"""
MEMO = """
class Law(stats.rv_continuous):
    def __init__(self, **options):
        super().__init__(**options)
        self.memo, self.mean_ = {}, None
    def shift(self):
        if self.mean_ is None: self.mean_ = 1.0
        return self.mean_
    def _pdf(self, x):
        if (key := x.tobytes()) not in self.memo: self.memo[key] = stats.norm.pdf(x - self.shift())
        return self.memo[key]
v = Law()
"""
JIT = """
@numba.experimental.jitclass([("r", numba.float64)])
class J:
    def __init__(self): self.r = 1.0
    def f(self): return {}
"""

# Each program binds `v`. The two texts after it take the place of the $.
CHANGES = [
    (LAW.format("self.p[0]") + "v = Law(); v.p = $", "[1.0]", "[2.0]"),
    (LAW.format("self.p['m']") + "v = Law(); v.p = {'m': $}", "1", "2"),
    (LAW.format("self.p()") + "v = Law(); v.p = lambda: $", "1", "2"),
    (LAW.format("len(self.p)") + "v = Law(); v.p = $", "'a'", "'ab'"),
    (LAW.format("len(self.name)") + "v = Law(name=$)", "'a'", "'ab'"),
    (LAW.format("self.p.mean()") + "v = Law(); v.p = stats.norm($)", "1", "2"),
    (LAW.format("0") + "v = Law(a=$)()", "0", "1"),
    (MEMO + "v.mean_ = $", "2.0", "3.0"),
    ("class Law(stats.rv_discrete): pass\nv = Law(); v.p = [$]", "1", "2"),
    ("v = type(stats.expon)(a=0, b=$, name='expon')", "5", "6"),
    ("v = stats.rv_histogram(([1, $], [0, 1, 3]), density=True)", "1", "2"),
    ("v = stats.rv_histogram(([1, 1], [0, 1, 3]), density=$)", "True", "False"),
    ("v = stats.levy_stable(1.5, 1); v.parameterization = $", "'S0'", "'S1'"),
    ("v = stats.multivariate_normal(cov=stats.Covariance.from_diagonal([1, $]))", "1e-30", "2e-30"),
    ("v = stats.multivariate_normal(cov=stats.Covariance.from_$(2 * np.eye(2)))", "precision", "cholesky"),
    ("v = stats.multivariate_normal(cov=stats.Covariance.from_cholesky([[1, 0], [1, $]]))", "1e-9", "2e-9"),
    ("v = stats.truncate(2 * stats.Normal() + 1, 0, $)", "50", "51"),
    ("v = 2 * ($ * stats.Normal()) + 1", "2", "3"),
    ("v = stats.$(stats.Uniform(a=1, b=2))", "exp", "log"),
    ("v = stats.Mixture([stats.Normal(), stats.Normal() + 1], weights=$)", "[.5, .5]", "[.4, .6]"),
    ("v = stats.make_distribution(stats.$)(a=2)", "gamma", "invgamma"),
    ("v = neighbors.KNeighborsRegressor().fit(X, $ * X[:, 0])", "1", "2"),
    ("v = neighbors.KernelDensity().fit(X, sample_weight=$ + X[:, 0])", "1", "2"),
    ("v = ensemble.HistGradientBoostingRegressor(max_iter=2).fit(X, $ * (X[:, 0] - .5))", "1", "2"),
    ("v = pipeline.make_pipeline(preprocessing.FunctionTransformer(lambda x: $ * x))", "1", "2"),
    ("class M:\n def __call__(self, x): return self[x]\n def __getitem__(self, x): return $\nv = M()", "1", "2"),
    ("class M:\n def __getattr__(self, name): return $\nv = M()", "1", "2"),
    ("class M:\n def __init__(self): self.r = $\nv = lambda x: M().r", "1", "2"),
    ("class M:\n __slots__ = ('__r',)\n def __init__(self, r): self.__r = r\nv = M($)", "1", "2"),
    ("class B: r = $\nclass M(B): pass\nv = M()", "1", "2"),
    ("class K(type): r = $\nclass M(metaclass=K): pass\nv = lambda: M.r", "1", "2"),
    ("class M:\n def __getstate__(self): return {}\nv = M(); v.r = $", "1", "2"),
    ("class M:\n @functools.cached_property\n def r(self): return $\nv = M()", "1", "2"),
    ("class M:\n r = functools.cached_property(abs)\nm = M(); m.r = $; v = lambda: m.r", "1", "2"),
    ("class M(dict): pass\nv = M(r=$)", "1", "2"),
    ("class M(float): pass\nv = M($)", "1", "2"),
    ("class M(collections.deque): pass\nv = M([$])", "1", "2"),
    ("class M(rf.AR1): pass\nm = M(0.5); m.extra = $; v = lambda: m.extra", "1", "2"),
    ("v = dataclasses.make_dataclass('M', [('r', float, $)])", "1.0", "2.0"),
    ("P = collections.namedtuple('P', $); v = P(1, 2)", "'a b'", "'b a'"),
    ("class P(collections.namedtuple('P', 'a')):\n def f(self): return $\nv = P(1)", "1", "2"),
    ("class E(enum.Enum): A = $\nv = lambda: E.A.value", "1", "2"),
    ("class E(enum.IntEnum): A = 1; B = 2\nv = E.$", "A", "B"),
    ("A, B = object(), object(); MODE = $; v = lambda: MODE is A", "A", "B"),
    ("cfg.r = $; v = lambda: getattr(cfg, 'r')", "1", "2"),
    ("cfg.rate1 = $; v = lambda i: getattr(cfg, f'rate{i}')", "1", "2"),
    ("cfg.r = $; v = lambda: sum(vars(cfg).values())", "1", "2"),
    ("cfg.r = $; f = lambda c: c.r; v = lambda: f(cfg)", "1", "2"),
    ("cfg.r = $; v = rf.MarkovChain(lambda x, z, c: c.r, 0, args=(cfg,))", "1", "2"),
    ("cfg.r = $; v = (lambda c: lambda: c.r)(cfg)", "1", "2"),
    ("R = $; v = lambda: globals()['R']", "1", "2"),
    ("R = $; v = lambda x: eval('R * x')", "1", "2"),
    ("cfg.r = $\ndef v():\n import settings_of_mine as c\n return c.r", "1", "2"),
    ("cfg.r = $\ndef v():\n from settings_of_mine import r\n return r", "1", "2"),
    ("cfg.r = $; v = lambda: sys.modules['settings_of_mine'].r", "1", "2"),
    ("os.environ['RATE'] = $; v = lambda: float(os.environ['RATE'])", "'1'", "'2'"),
    ("R = $; v = lambda xs: [R * x for x in xs]", "1", "2"),
    ("v = functools.wraps(np.linalg.norm)(lambda x: $)", "1", "2"),
    ("v = np.errstate(all='ignore')(lambda x: $)", "1", "2"),
    ("v = functools.singledispatch(lambda x: 0); v.register(float, lambda x: $)", "1", "2"),
    ("v = np.frompyfunc(lambda x: $, 1, 1)", "1", "2"),
    ("v = operator.itemgetter($)", "0", "1"),
    ("v = re.compile($)", "'a'", "'b'"),
    ("v = contextvars.ContextVar('rate', default=$)", "1", "2"),
    ("v = threading.local(); v.r = $", "1", "2"),
    (JIT.format("$") + "v = lambda: J().f()", "1", "2"),
    pytest.param(JIT.format("0") + "v = J(); v.r = $", "1", "2", marks=pytest.mark.slow),
    ("v = rf.Hitting(1, within=$)", "1", "2"),
    ("v = rf.Hitting(1, horizon=5, side=$)", "'above'", "'below'"),
    ("v = rf.Survival(5, inside=$)", "[0, 1]", "{0, 1}"),
    ("v = rf.MarkovChain(abs, 0, args=pd.Series([1, 2], $))", "['a', 'b']", "['b', 'a']"),
    ("v = {'a': $}.get", "0", "1"),
    ("v = numba.vectorize(lambda x: $)", "1", "2"),
    ("v = numba.njit(lambda x: x, locals={'y': numba.$})", "int64", "float64"),
    ("T = np.ma.array([1, 2], mask=[0, $]); v = lambda: T.sum()", "0", "1"),
    ("T = $([1.0, 2.0]); v = lambda: sum(2 * T + T[:1])", "list", "np.array"),
    ("T = np.array([1, 2], $); v = lambda: T", "int", "float"),
    ("T = np.$([[1.0, 2], [3, 4]]); v = lambda: T * T", "array", "matrix"),
    ("T = sparse.csr_$([[1.0, 2], [3, 4]]); v = lambda: T * T", "array", "matrix"),
    ("def v(x):\n y = np.array([$])\n y[0] = x\n return y", "0", "0.0"),
    ("def f(x, z, t):\n y = t.copy(); y[0] = x\nv = rf.MarkovChain(f, 0, args=([$],))", "0", "0.0"),
    ("P = dict($); v = lambda: list(P.values())[0]", "a=1, b=2", "b=2, a=1"),
    ("v = pd.Series([1, 2], index=$)", "[0, 1]", "['0', '1']"),
    ("v = rf.FiniteChain(pd.DataFrame(np.eye(2), columns=$))", "[0, 1]", "[1, 0]"),
    ("T = pd.Series([200], dtype=$); v = lambda: T + T", "'uint8'", "'int64'"),
    ("T = pd.DataFrame({'a': [1], 'b': [$]}); v = lambda: T", "1", "1.0"),
    ("T = pd.Series(pd.Categorical(['a'], $)); v = lambda: T.cat.codes", "['a', 'b']", "['b', 'a']"),
    ("v = pd.Series([1, 2], pd.date_range('2000', periods=2, tz=$))", "'UTC'", "'+01:00'"),
    ("v = rf.Survival(5, inside=$)", "[0, 1]", "[False, True]"),
    ("v = interpolate.CubicSpline([0, 1, 2], [0, 1, $])", "1", "2"),
    ("def v(x):\n if x: x += 1\n$x += 1\n return x", " ", " if not x: "),
    ("def v(x):\n try: return 1 / x\n except $: return 0", "KeyError", "ZeroDivisionError"),
    ("def v(x):\n a, b = x, 1\n return $", "a - b", "b - a"),
    ("v = lambda x, $: a - b", "a, b", "b, a"),
    ("v = lambda x: np.clip(x, $=1)", "min", "max"),
]  # fmt: skip

NESTED = "def v(x: float, y=1) -> float:\n def g(a: np.ndarray, b: int = 2) -> float: return a + x\n return g(x)"
SAME = [
    ("def v(x):\n $\n return None if x else 2.5", "'Words.'", "pass"),
    ("def v(x):\n def g():\n  $\n  return 2.5\n return g()", "'Words.'", "# none"),
    ("class M:\n $\n def f(self): return 1\nv = M()", "'Words.'", "r: float"),
    ("@dataclasses.dataclass($)\nclass M:\n r: float\nv = M(1)", "slots=True", "repr=False"),
    ("def v(x, y):\n if x:$return (x +\\\n y)\n return y", " ", "\n\n  # A comment.\n  "),
    ("def v(x, y):\n return (x *$y if x > 0 else$-y)", " ", "\n"),
    ("$\n" + NESTED, "from __future__ import annotations", ""),
    ("def v(x):\n def g(a$): return a + x\n return g(x)", ": list[float] | None", ""),
    ("def v(x):\n $ = x + 1\n return $", "a", "b"),
    ("$\nv = lambda x: np.exp(x)", "import numpy as np", ""),
    ("exp = size = $; v = lambda x: np.exp(x.size)", "1", "2"),
    ("cfg.size = $; cfg.r = 1; v = lambda x: cfg.r * x.size", "1", "2"),
    ("cfg.folder = $; cfg.r = 1; f = lambda c: c.r; v = lambda: f(cfg)", "1", "2"),
    ("np.random.seed($); v = types.SimpleNamespace(law=stats.norm(), f=np.random.rand)", "1", "2"),
    ("np.random.seed($)\nclass M: pass\nv = M(); v.law = stats.multivariate_t([0])", "1", "2"),
    ("v = neighbors.KNeighborsRegressor(n_jobs=$).fit(X, X[:, 0])", "1", "2"),
    ("a = stats.norm(); v = [a, $]", "a", "stats.norm()"),
]  # fmt: skip
SAME_WHEN_STORED = [
    ("R = $; v = lambda x: R * x + $ + 1", "1", "1.0"),
    ("class M: pass\nv = M(); v.r = [$, {'a': $}] + [$] * 99", "1", "np.float64(1)"),
    ("v = stats.gamma($)", "2, 0, 1", "scale=1.0, a=2.0"),
    ("v = stats.Normal(mu=$, sigma=2)", "1", "1.0"),
    ("v = stats.rv_discrete(values=($, [0.5, 0.5]))", "[0, 1]", "np.array([0.0, 1.0])"),
    ("v = rf.MarkovChain(abs, $, args=[$])", "[1, 2]", "np.array([1.0, 2.0])"),
    ("v = rf.MarkovChain(abs, 0, args=pd.Series({'a': $}))", "1", "1.0"),
    ("v = rf.AR1(0.5$)", "", ", sigma=1, x0=np.int32(0)"),
    ("v = rf.FiniteChain(pd.DataFrame([[$]]))", "1", "1.0"),
    ("P = dict($); v = lambda: P['a']", "a=1, b=2", "b=2, a=1"),
    ("v = functools.partial(lambda a, b: a - b, $)", "a=1, b=2", "b=2, a=1"),
    ("S = {$}; v = lambda x: x in S", "0, 8, 16", "16, 8, 0"),
]
USES = [
    (MEMO, "v.pdf(0.3)"),
    (MEMO + "v = v(loc=1)", "v.pdf(0.3)"),
    ("v = stats.levy_stable(1.5, 0)", "v.pdf(1), v.rvs()"),
    ("v = stats.binom(5, 0.5)", "v.ppf(0.5), v.moment(5), v.entropy(), v.rvs()"),
    ("v = stats.truncate(2 * stats.Normal() + 1, 0, 3)", "v.mean(), v.icdf(0.3), v.sample()"),
    ("v = stats.make_distribution(stats.gamma)(a=2)", "v.mean(), v.icdf(0.3), abs(v) + 1"),
    ("v = stats.multivariate_normal(cov=stats.Covariance.from_precision(np.eye(2)))", "v.cov"),
    ("v = neighbors.KNeighborsRegressor().fit(X, X[:, 0])", "v.predict(X)"),
    ("v = ensemble.RandomForestRegressor(2, random_state=0).fit(X, X[:, 0])", "v.predict(X)"),
    ("v = interpolate.LinearNDInterpolator([[0, 0], [0, 1], [1, 0]], [0, 1, 2])", "v(0.1, 0.1)"),
    ("v = pd.DataFrame({'a': [1.0], 'b': ['x']}, index=['r'])", "v.loc['r', 'a']"),
    ("v = sparse.csr_array(np.eye(2))", "v.has_sorted_indices"),
    ("v = functools.lru_cache(lambda x: x)", "v(1)"),
    ("v = functools.singledispatch(lambda x: x)", "v(1)"),
    ("v = numba.njit(lambda x: x)", "v(1)"),
    ("v = enum.Flag('F', 'A B')", "v.A | v.B"),
    ("class M:\n r = functools.cached_property(lambda self: 2)\nm = M(); v = lambda: m.r", "v()"),
    ("class M:\n r = functools.cached_property(lambda self: 2)\nv = M()", "v.r, v.__reduce_ex__(4)"),
]  # fmt: skip


@pytest.fixture
def built(monkeypatch):
    def build(program, text=""):
        monkeypatch.setitem(sys.modules, "settings_of_mine", types.ModuleType("settings_of_mine"))
        monkeypatch.setenv("RATE", "")
        monkeypatch.setitem(sys.modules, "program", module := types.ModuleType("program"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PendingDeprecationWarning)  # np.matrix
            for source in HEAD, program.replace("$", text):
                exec(source, vars(module))
        return vars(module)

    return build


def digests(scope):
    return fingerprint(scope["v"]), lasting_fingerprint(types.SimpleNamespace(v=scope["v"]))


@pytest.mark.parametrize(("program", "first", "second"), CHANGES, ids=range(len(CHANGES)))
def test_a_change_is_seen(program, first, second, built):
    one, again, other = (digests(built(program, text)) for text in (first, first, second))
    assert one == again
    assert not set(one) & set(other)


@pytest.mark.parametrize(("program", "first", "second"), SAME, ids=range(len(SAME)))
def test_what_changes_nothing_is_not(program, first, second, built):
    assert digests(built(program, first)) == digests(built(program, second))


@pytest.mark.parametrize(("program", "first", "second"), SAME_WHEN_STORED)
def test_a_checkpoint_forgives_how_numbers_are_written(program, first, second, built):
    assert digests(built(program, first))[1] == digests(built(program, second))[1]


@pytest.mark.parametrize(("program", "use"), USES, ids=range(len(USES)))
def test_use_changes_nothing(program, use, built):
    before = digests(scope := built(program))
    exec(use, scope)
    assert digests(scope) == before


def test_every_family_of_scipy_has_its_own_digest_which_survives_a_pickle():
    laws = [
        v for v in vars(stats).values() if isinstance(v, stats.rv_continuous | stats.rv_discrete)
    ]
    own = [lasting_fingerprint(law) for law in laws]
    assert len(set(own)) >= len(set(map(type, laws))) > 100  # some have two names
    assert own == [lasting_fingerprint(pickle.loads(pickle.dumps(law))) for law in laws]


DATA = st.recursive(
    st.none() | st.booleans() | st.text("ab", max_size=2) | st.integers(2, 4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab", max_size=1), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(DATA, DATA)
def test_data_have_one_digest_just_when_they_are_equal(a, b):
    held = [lasting_fingerprint(types.SimpleNamespace(v=v)) for v in (a, copy.deepcopy(a), b)]
    assert held[0] == held[1]
    assert (held[0] == held[2]) == (a == b)


def test_a_function_that_reads_the_command_line_changes_with_it(built, monkeypatch):
    scope, found = built("v = lambda: float(sys.argv[1])"), set()
    for rate in "0.5", "0.5", "0.6":
        monkeypatch.setattr(sys, "argv", ["model.py", rate])
        found.add(digests(scope))
    assert len(found) == 2


def test_deep_and_circular_data():
    def ring(last):
        head = node = types.SimpleNamespace()
        for _ in range(2000):
            node.next = node = types.SimpleNamespace(head=head)
        node.value = last
        return head

    assert fingerprint(ring(1)) == fingerprint(ring(1)) != fingerprint(ring(2))


def test_a_new_parameter_with_a_default_changes_nothing(monkeypatch):
    def init(self, level, *, of=None, later="above"):
        self.level, self.of, self.later = level, of, later

    before = lasting_fingerprint(rf.StationaryTail(3))
    monkeypatch.setattr(rf.StationaryTail, "__init__", init)
    assert lasting_fingerprint(rf.StationaryTail(3)) == before
    assert lasting_fingerprint(rf.StationaryTail(3, later="below")) != before
