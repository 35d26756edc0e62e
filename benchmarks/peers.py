"""Other libraries on one field problem: `python benchmarks/peers.py PEER PROBLEM`.

It prints the CPU seconds that importing and compiling took. Then it prints the value and the
seconds of each run, until it is stopped. A peer that draws no random numbers runs once.
"""

from __future__ import annotations

import importlib
import importlib.util
import itertools
import resource
import runpy
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

Run = Callable[[int], float]  # from a seed to a value

_PATHS = 100  # in stochrare's ensemble
_PROGRAMS = {
    "annual_loss": ("agg Year 40 claims sev lognorm 1.3 mixed gamma 0.316227766", 0.25),
    "three_lines": (
        "port Book agg A 1 claim sev 10 * gamma 20 fixed agg B 1 claim sev 60 * lognorm 0.8 fixed"
        " agg C 1 claim sev 150 * lomax 4.5 fixed",
        0.5,
    ),
}


def _openturns(method: str, name: str, model: Any, event: Any) -> Run:
    import numpy as np
    import openturns as ot

    import numba_models
    import openturns_rivals

    margins, size = numba_models.of_normal_scores(name, model, event)
    margins(np.zeros((2, size)))
    function = ot.PythonFunction(size, 1, func_sample=lambda z: margins(np.array(z))[:, None])
    scores, samples = ot.RandomVector(ot.Normal(size)), int(np.clip(2e6 / size, 2000, 20_000))
    failure = ot.ThresholdEvent(ot.CompositeRandomVector(function, scores), ot.Greater(), 0)

    def run(seed: int) -> float:
        ot.RandomGenerator.SetSeed(seed)
        return openturns_rivals.in_full(getattr(openturns_rivals, method), failure, samples, 20)[0]

    return run


def _stochrare(name: str, model: Any, event: Any) -> Run:
    """Its adaptive multilevel splitting, with the observable as the score."""
    import numpy as np

    import numba_models

    # The package as a whole does not import beside a recent SciPy, but this file needs only NumPy.
    folder = Path(importlib.util.find_spec("stochrare").origin).parent
    onward, first = numba_models.trajectories(model, event)
    onward(first, 0, np.random.default_rng(0))

    class Splitter(runpy.run_path(str(folder / "rare/ams.py"))["AMS"]):
        """Its loops over a path in Python are replaced by quicker ones."""

        def simul_trajectory(self, x0: Any, t0: int, rng: Any) -> tuple[Any, Any]:
            rows = onward(x0, t0, rng)
            return t0 + np.arange(len(rows)), rows

        def getlevel(self, times: Any, rows: Any) -> float:
            return min(rows[:, -1].max(), 0.0)

        def getcrossingtime(self, level: float, times: Any, rows: Any) -> tuple[int, Any]:
            k = np.argmax(rows[:, -1] > level)
            return times[k], rows[k]

    def run(seed: int) -> float:
        np.random.seed(seed)  # noqa: NPY002
        splitter, rng = Splitter(None, None, lambda: (first, 0)), np.random.default_rng(seed)
        splitter.initialize_ensemble(_PATHS, rng=rng)
        while len((pools := splitter.selectionstep(splitter._levels))[0]):
            splitter.mutationstep(*pools, rng=rng)
        return splitter._weight * np.mean(splitter._levels >= 0)

    return run


def by_storm(text: str, question: str, solver: str = "") -> tuple[float, int]:
    """The value and the number of states.

    By default Storm bounds its error, which can be slow. With a named `solver` it does not.
    """
    import stormpy
    from stormpy.environments import EquationSolverType

    with tempfile.NamedTemporaryFile("w", suffix=".sm") as file:
        print(text, file=file, flush=True)
        program = stormpy.parse_prism_program(file.name, prism_compatibility=True)
    properties, options = stormpy.parse_properties(question, program), None
    if solver:
        options = stormpy.Environment()
        options.solver().set_linear_equation_solver_type(
            getattr(EquationSolverType, solver.upper())
        )
    model = stormpy.build_model(program, properties)
    result = stormpy.model_checking(model, properties[0], environment=options)
    return result.get_value(model.initial_states[0]), model.nr_states


def _storm(solver: str, name: str, model: Any, event: Any) -> Run:
    from prism_models import MODELS

    return lambda seed: by_storm(*MODELS[name], solver)[0]


def _aggregate(name: str, model: Any, event: Any) -> Run:
    """An FFT of 65,536 cells."""
    from aggregate import build

    program, width = _PROGRAMS[name]
    level = getattr(event, "above", None) or event.level
    return lambda seed: float(build(program, bs=width, log2=16).sf(level))


class Peer(NamedTuple):
    imports: tuple[str, ...]
    prepare: Callable[[str, Any, Any], Run]
    random: bool


_FOR_OPENTURNS = "openturns", "numba", "scipy.stats"
_STORMS = {"Storm": ""} | {f"Storm, {s}": s for s in ("topological", "native", "elimination")}
PEERS = {
    "OpenTURNS, subset": Peer(_FOR_OPENTURNS, partial(_openturns, "SUBSET"), True),
    "OpenTURNS, cross-entropy": Peer(_FOR_OPENTURNS, partial(_openturns, "CROSS_ENTROPY"), True),
    "stochrare": Peer(("numba",), _stochrare, True),
    **{
        peer: Peer(("stormpy",), partial(_storm, solver), False) for peer, solver in _STORMS.items()
    },
    "aggregate": Peer(("aggregate",), _aggregate, False),
}


def peers_for(name: str, model: Any, event: Any) -> list[str]:
    import rarefit as rf
    from numba_models import WINDOWS
    from prism_models import MODELS

    static = isinstance(event, rf.Exceedance)
    noise = isinstance(model, rf.MarkovChain | rf.SDE) and getattr(model, "noise", "") != "rng"
    able = {
        "OpenTURNS, subset": static or noise or name in WINDOWS,
        "OpenTURNS, cross-entropy": static,  # it fits a mean and a spread for every score
        "stochrare": noise and isinstance(event, rf.Hitting),
        **dict.fromkeys(_STORMS, name in MODELS),
        "aggregate": name in _PROGRAMS,
    }
    return [peer for peer in PEERS if able[peer]]


def limit_memory() -> None:
    """A run that is stuck can take all that there is."""
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30,) * 2)


def main(peer: Peer, name: str) -> None:
    limit_memory()
    for module in peer.imports:
        importlib.import_module(module)
    imported = time.process_time()
    # The problems are written for rarefit, whose import is not the peer's to pay for.
    from field import PROBLEMS

    model, event, _ = PROBLEMS[name]()
    start = time.process_time()
    run = peer.prepare(name, model, event)
    print("ready", imported + time.process_time() - start, flush=True)
    for seed in itertools.count() if peer.random else [0]:
        start = time.process_time()
        print("run", run(seed), time.process_time() - start, flush=True)


if __name__ == "__main__":
    main(PEERS[sys.argv[1]], sys.argv[2])
