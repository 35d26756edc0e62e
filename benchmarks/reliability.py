"""The 26 structural problems beside OpenTURNS: coverage, cost and evaluations."""

from __future__ import annotations

import importlib.util
import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rarefit as rf
import rivalry  # noqa: F401

# isort: split
from structures import STRUCTURES, Structure

Run = tuple[float, float, float, int]  # a value, the ends of its 95% interval, and evaluations


class External:
    """A function that cannot be compiled, as a call to another program cannot."""

    def __init__(self, function: Callable[[np.ndarray], float]) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: np.ndarray) -> float:
        self.calls += 1
        os.getpid()
        return self.function(x)


def _ours(laws: list[Any], event: rf.Exceedance, seed: int) -> Run:
    before = getattr(event.of, "calls", 0)
    result = rf.estimate(laws, event, 0.1, random_state=seed, verbose=False)
    ends = result.confidence_interval() if result.converged else (0.0, 0.0)
    return result.value, *ends, getattr(event.of, "calls", 0) - before


def _fitted(estimator: rf.SubsetSimulation, seed: int) -> Run:
    result = estimator.set_params(random_state=seed).estimate(0.1, n_replicates=256)
    return result.value, *result.confidence_interval(), result.n_steps


def _measured(structure: Structure, rounds: int) -> dict[str, tuple[float, float, float, float]]:
    """For each rival: its coverage, its squared relative error, its seconds and its evaluations."""
    import openturns_rivals as theirs

    laws, event, answer = structure.problem()
    external = rf.Exceedance(0, of=External(event.of), side="below")
    problem = theirs.failure_event(structure.formula, structure.inputs)
    rivals: dict[str, Callable[[int], Run]] = {
        "ours": partial(_ours, laws, event),
        "fitted": partial(_fitted, rf.SubsetSimulation(laws, event, random_state=0).fit()),
        "external": partial(_ours, laws, external),
        "subset": lambda seed: theirs.in_full(theirs.SUBSET, problem),
        "entropy": lambda seed: theirs.in_full(theirs.CROSS_ENTROPY, problem),
    }
    runs: dict[str, list[tuple[float, ...]]] = {name: [] for name in rivals}
    for seed in range(1, rounds + 1):
        for name, rival in rivals.items():
            start = time.process_time()
            value, low, high, count = rival(seed)
            taken = time.process_time() - start
            runs[name].append((low <= answer <= high, (value / answer - 1) ** 2, taken, count))
    return {name: tuple(np.mean(rows, axis=0)) for name, rows in runs.items()}


def everything(rounds: int) -> None:
    if importlib.util.find_spec("openturns") is None:
        print("OpenTURNS is not installed: the `benchmarks` extra has it.")
        return
    warnings.simplefilter("ignore", rf.PerformanceWarning)
    print(
        "Coverage of ours, uncompiled, subset, cross-entropy; our lead in cost over those two, and"
        " with fit; evaluations of ours uncompiled, and theirs for a 10% error"
    )
    table = []
    for name, structure in STRUCTURES.items():
        found = _measured(structure, rounds)
        costs = {rival: error * seconds for rival, (_, error, seconds, _) in found.items()}
        theirs = "subset", "entropy"
        row = [found[rival][0] for rival in ("ours", "external", *theirs)]
        row += [costs[rival] / costs[own] for own in ("fitted", "ours") for rival in theirs]
        row += [found["external"][3], *(found[r][3] * found[r][1] / 0.1**2 for r in theirs)]
        table.append(row)
        _show(name, row)
    _show("median", np.median(table, axis=0))
    _show("mean", np.mean(table, axis=0)[:4])
    counts = np.array(table)[:, 8:10]
    print(f"Our evaluations over subset sampling's: {np.median(counts[:, 0] / counts[:, 1]):.2f}")


def _show(name: str, row: Any) -> None:
    cells = (f"{x:.0%}" if i < 4 else f"{float(f'{x:.2g}'):,.10g}" for i, x in enumerate(row))
    print(f"{name:8}", *(f"{cell:>11}" for cell in cells), flush=True)
