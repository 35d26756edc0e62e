"""Finding where a chain regenerates: at an atom, or by Nummelin's splitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from rarefit import _core
from rarefit._compile.space import Space
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Budget, Pilot

_MAX_NORMAL_DIM = 6


class NoRegeneration(ModelError):
    pass


@dataclass(frozen=True)
class Regeneration:
    kind: str  # "atom", "normal" or "given"
    source: Array
    normal: tuple[Array, Array, Array, float] | None = None

    def core(self, problem: AdditiveFunctional) -> _core.Regeneration:
        if self.normal:
            return _core.NormalRegeneration(self.source, *self.normal)
        if problem.minorisation:
            return _core.GivenRegeneration(self.source, problem.minorisation.block)
        return _core.Regeneration(self.source)

    def reported(self, space: Space) -> Any:
        return space.as_state(self.source) if self.kind == "atom" else "minorisation"


def find_regeneration(
    problem: AdditiveFunctional, usual: Array, normal: bool, pilot: Pilot
) -> Regeneration:
    """One that paths meet often among the `usual` states. `normal`: a step is m(x) + A(x) z."""
    pilot.activity = "looking for where the chain regenerates"
    if problem.atom is not None:
        return Regeneration("atom", problem.atom)
    if problem.minorisation:
        return _given(problem, usual, pilot)
    if not problem.space.size:
        usual, inside = problem.probe(np.repeat(usual, 8, axis=0), pilot)
        usual = usual[inside != 0] if problem.survival and inside.any() else usual
    states, counts = np.unique(usual, axis=0, return_counts=True)
    # Copies of one path agree too, but only for eight steps from each.
    if not normal and (counts.max() > 16 or problem.space.size):
        return Regeneration("atom", states[counts.argmax()])
    if normal and (found := _normal(problem, usual, pilot)):
        return found
    raise NoRegeneration(
        "No regeneration was found: the chain returns exactly to no state, and is no AR1 or SDE"
        f" with noise in each of up to {_MAX_NORMAL_DIM} coordinates. Give `regeneration`, or use"
        " scheme='paths'."
    )


def _normal(problem: AdditiveFunctional, usual: Array, pilot: Pilot) -> Regeneration | None:
    dim = problem.space.dim
    if problem.space.noise_dim != dim or dim > _MAX_NORMAL_DIM:
        return None
    best: tuple[float, Regeneration | None] = 0.0, None
    # A small ball makes long cycles with even weights, which is best while they are short.
    for radius in np.array([0.5, 1.0, 1.5]) * dim**0.5:
        for source in _candidates(usual):
            probes = problem.probe(np.tile(source, (dim + 1, 1)), pilot, np.eye(dim + 1, dim, -1))[
                0
            ]
            factor = (probes[1:] - probes[0]).T
            sizes = np.linalg.norm(factor, axis=1, keepdims=True)
            if not sizes.all() or np.linalg.cond(factor / sizes) > 1e6:
                continue
            arguments = probes[0], factor.ravel(), np.linalg.inv(factor).ravel(), float(radius)
            found = Regeneration("normal", source, arguments)
            rate = float(problem.step(usual, pilot, regeneration=found.core(problem))[1].mean())
            best = max(best, (rate, found), key=lambda pair: pair[0])
        if best[0] * max(problem.steps / 20, 10) > 1:
            break
    return best[1]


def _candidates(usual: Array) -> Array:
    ordered = usual[np.argsort(usual[:, 0])]
    return np.vstack(
        [np.median(usual, axis=0), ordered[(len(usual) * np.linspace(0.1, 0.9, 5)).astype(int)]]
    )


def _given(problem: AdditiveFunctional, usual: Array, pilot: Pilot) -> Regeneration:
    """The source is the state likeliest to regenerate. All must lead to one law when they do."""
    trial = Regeneration("given", usual[0]).core(problem)
    states = np.vstack([usual, problem.probe(usual, pilot)[0], problem.space.x0])
    repeats = Budget.of(problem).count(32, 4)
    starts = np.repeat(states, repeats, axis=0)
    reached, probabilities = problem.step(starts, pilot, regeneration=trial)
    if not probabilities.any():
        raise NoRegeneration(
            "regeneration gave 0 for every step that was tried. Centre its small set where the"
            f" paths into the event go, near x = {shown(np.median(usual, axis=0))}."
        )
    kept = pilot.generator().random(len(probabilities)) < probabilities
    for before, after in zip(starts[kept].T[:8], reached[kept].T[:8], strict=True):
        for half in (before, np.abs(before - np.median(before))) if kept.sum() >= 50 else ():
            low = half <= np.median(half)
            if (
                not low.all()
                and stats.ks_2samp(after[low], after[~low], method="asymp").pvalue < 1e-7
            ):
                raise ModelError(
                    "regeneration is no minorisation: where a regenerating step lands depends on"
                    " where it began. It must return s(x) nu(y) / p(x, y), for the transition"
                    " density p."
                )
    best = int(probabilities.reshape(-1, repeats).mean(axis=1).argmax())
    return Regeneration("given", states[best])
