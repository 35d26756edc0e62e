"""One model in every style that people write: `python benchmarks/run.py styles`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rarefit as rf
import baselines
from response import numbers_from
from rivalry import take_turns

_ROUNDS = 15
_SITES = 4e6  # updates of a site in one turn


def written_out(d: int) -> Callable[..., Any]:
    sites = (
        f"x[{i}] + 0.05 * (x[{(i - 1) % d}] + x[{(i + 1) % d}] - 3 * x[{i}] - x[{i}] ** 3)"
        f" + 0.1 * z[{i}]"
        for i in range(d)
    )
    return eval(f"lambda x, z: ({', '.join(sites)})")


def looped(x: Any, z: Any) -> Any:
    d = len(x)
    out = np.empty(d)
    for i in range(d):
        out[i] = x[i] + 0.05 * (x[i - 1] + x[(i + 1) % d] - 3 * x[i] - x[i] ** 3) + 0.1 * z[i]
    return out


def rolled(x: Any, z: Any) -> Any:
    return x + 0.05 * (np.roll(x, 1) + np.roll(x, -1) - 3 * x - x**3) + 0.1 * z


def sliced(x: Any, z: Any) -> Any:
    around = np.concatenate((x[-1:], x, x[:1]))
    return x + 0.05 * (around[:-2] + around[2:] - 3 * x - x**3) + 0.1 * z


def coupling(d: int) -> np.ndarray:
    """The ring's matrix, with a trace of every other site so that no entry is zero."""
    ring = np.roll(np.eye(d), 1, 0) + np.roll(np.eye(d), -1, 0) - 3 * np.eye(d)
    return ring + 1e-6 * np.random.default_rng(0).random((d, d))


def dense(d: int) -> Callable[..., Any]:
    A = coupling(d)
    return lambda x, z: x + 0.05 * (A @ x - x**3) + 0.1 * z


@dataclass
class Ring:
    dt: float = 0.05
    noise: float = 0.1

    def force(self, x: Any) -> Any:
        return np.roll(x, 1) + np.roll(x, -1) - 3 * x - x**3

    def step(self, x: Any, z: Any) -> Any:
        return x + self.dt * self.force(x) + self.noise * z


def branching(x: Any, z: Any) -> Any:
    """A wall at each site, which leaves it to Numba when there are many."""
    out = rolled(x, z)
    for i in range(len(out)):
        if out[i] < -5:
            out[i] = -5
    return out


STYLES: dict[str, Callable[[int], Callable[..., Any]]] = {
    "a tuple, written out": written_out,
    "a loop into np.empty": lambda _: looped,
    "np.roll": lambda _: rolled,
    "slices": lambda _: sliced,
    "a dataclass's method": lambda _: Ring().step,
    "dense A @ x": dense,
    "np.roll, and an `if` for each site": lambda _: branching,
}


def ring(style: str, d: int) -> rf.MarkovChain:
    return rf.MarkovChain(STYLES[style](d), np.zeros(d), noise_dim=d)


def stepper(model: Any, steps: float) -> Callable[[], float]:
    """Plain paths in the kernels, with their noise and the check of every result."""
    space, chain = model._bind(())
    starts, count = np.tile(space.x0, (space.width, 1)), math.ceil(steps / space.width)

    def run() -> float:
        rf._core.trace(chain, starts, [count], (), None, (1, 2, 3), 0, rf._core.Token())
        return count * space.width

    return run


def rates(rivals: list[Callable[[], float]]) -> np.ndarray:
    """Million steps a second, at the median."""
    steps, seconds = take_turns(rivals, _ROUNDS)
    return np.median(steps / seconds, axis=1) / 1e6


def others(d: int, steps: int) -> dict[str, Callable[[], float]]:
    rng, A = np.random.default_rng(0), coupling(d)
    block, out, count = rng.normal(size=(d, 256)), np.empty((d, 256)), steps // 256 + 1

    def by_hand() -> float:
        baselines.ring_loop(rng, d, steps)
        return steps

    def product() -> float:
        for _ in range(count):
            np.matmul(A, block, out=out)
        return 256 * count

    return {"a hand-written Numba loop": by_hand, "NumPy's product alone, 256 states": product}


def rings() -> None:
    sizes, table = (4, 40, 128, 1000), {}
    for d in sizes:
        steps = int(_SITES / d)
        rivals = {style: stepper(ring(style, d), steps) for style in STYLES} | others(d, steps)
        with threadpool_limits(1):
            table[d] = dict(zip(rivals, rates(list(rivals.values())), strict=True))
    print(f"{'Million steps a second on a ring':40}", *(f"{f'd = {d}':>9}" for d in sizes))
    for style in table[4]:
        print(f"  {style:38}", *(f"{table[d][style]:9.3g}" for d in sizes))
    for label, ours, rival in (
        ("np.roll over the hand-written loop", "np.roll", "a hand-written Numba loop"),
        ("dense over NumPy's product", "dense A @ x", "NumPy's product alone, 256 states"),
    ):
        ratios = (table[d][ours] / table[d][rival] for d in sizes)
        print(f"  {label:38}", *(f"{each:9.2f}" for each in ratios))
    slowest = min(table[4][style] for style in STYLES)
    print(
        f"  At d = 4 the tuple over the slowest style: {table[4][next(iter(STYLES))] / slowest:.2f}"
    )
    each = (1e3 / table[d]["np.roll"] / d for d in sizes)
    print(f"  {'Nanoseconds for a site, by np.roll':38}", *(f"{value:9.2f}" for value in each))


def compiling() -> None:
    print("Seconds from a model at d = 1,000 to its first step, in a new process")
    program = (
        "import sys, time, styles; model = styles.ring(sys.argv[1], 1000);"
        "start = time.perf_counter(); styles.stepper(model, 1)();"
        "print(time.perf_counter() - start)"
    )
    for style in STYLES:
        print(f"  {style:38}{numbers_from(program, style)[0]:9.2f}", flush=True)


# The futile cycle. Its state is six species and the time.
RATES = np.array([1, 1, 0.1, 1, 1, 0.1])
CHANGES = np.array(
    [
        [-1, -1, 1, 0, 0, 0],
        [1, 1, -1, 0, 0, 0],
        [1, 0, -1, 0, 1, 0],
        [0, 0, 0, -1, -1, 1],
        [0, 0, 0, 1, 1, -1],
        [0, 1, 0, 1, 0, -1],
    ]
)


def gillespie_tuple(x: Any, u: Any) -> Any:
    c0 = x[0] * x[1]
    c1 = c0 + x[2]
    c2 = c1 + 0.1 * x[2]
    c3 = c2 + x[3] * x[4]
    c4 = c3 + x[5]
    total = c4 + 0.1 * x[5]
    pick, t = u[0] * total, x[6] - math.log(u[1]) / total
    if pick < c0:
        return x[0] - 1, x[1] - 1, x[2] + 1, x[3], x[4], x[5], t
    if pick < c1:
        return x[0] + 1, x[1] + 1, x[2] - 1, x[3], x[4], x[5], t
    if pick < c2:
        return x[0] + 1, x[1], x[2] - 1, x[3], x[4] + 1, x[5], t
    if pick < c3:
        return x[0], x[1], x[2], x[3] - 1, x[4] - 1, x[5] + 1, t
    if pick < c4:
        return x[0], x[1], x[2], x[3] + 1, x[4] + 1, x[5] - 1, t
    return x[0], x[1] + 1, x[2], x[3] + 1, x[4], x[5] - 1, t


def gillespie_arrays(x: Any, u: Any) -> Any:
    sums = np.cumsum(RATES * np.array([x[0] * x[1], x[2], x[2], x[3] * x[4], x[5], x[5]]))
    j = np.searchsorted(sums, u[0] * sums[-1])
    return np.append(x[:-1] + CHANGES[j], x[-1] - np.log(u[1]) / sums[-1])


def _drawing(step: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, rng: step(x, (rng.random(), 1 - rng.random()))


def _stopping(step: Callable[..., Any]) -> Callable[..., Any]:
    """It draws nothing once the time is up, which leaves it to Numba."""

    def stopping(x: Any, rng: Any) -> Any:
        u = (rng.random(), 1 - rng.random()) if x[6] < 1e9 else (0.5, 1.0)
        return step(x, u)

    return stopping


def gillespie() -> None:
    print(f"{'Million Gillespie steps a second':40}     tuple    arrays     ratio")
    start, forms = (1, 50, 0, 1, 50, 0, 0), (gillespie_tuple, gillespie_arrays)
    for label, wrap, options in (
        ("uniform noise", lambda step: step, {"noise": "uniform", "noise_dim": 2}),
        ("a Generator", _drawing, {"noise": "rng"}),
        ("a Generator, drawn from under an `if`", _stopping, {"noise": "rng"}),
    ):
        a, b = rates([stepper(rf.MarkovChain(wrap(f), start, **options), 1e6) for f in forms])
        print(f"  {label:38}{a:10.3g}{b:10.3g}{a / b:10.2f}", flush=True)


def everything() -> None:
    rings()
    gillespie()
    compiling()
