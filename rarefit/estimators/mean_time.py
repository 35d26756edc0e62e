"""The mean time to reach a level: from plain paths if they soon do, and else from cycles."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core
from rarefit._answers import Around, Quantity, Reciprocal, TailCurve
from rarefit._compile.jumps import LEFT
from rarefit._errors import ModelError, NoGain, announced
from rarefit._problems.base import Exact, Key, Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import NEVER, JumpReturn, bind_jump_return
from rarefit._problems.restarted import Restarted, bind_restarted
from rarefit._stats.tally import Tally
from rarefit._validation import Array, shown
from rarefit.engine.driver import Target
from rarefit.engine.pilot import Budget, Pilot
from rarefit.engine.plan import Kernel, Plan
from rarefit.events import Hitting
from rarefit.models.chains import Chain
from .curves.runs import quietly, remarks
from .equilibrium.burn_in import Equilibrium
from .equilibrium.tasks import settled, trap_on_the_way
from .jumps.found import Wishes
from .jumps.learned import explore, life_of
from .jumps.tabled import by_table
from .monte_carlo.jumps import Replicates, paths_for
from .monte_carlo.plans import plan_plain
from .splitting.cycle import CycleSplitting
from .splitting.jumps import JumpPlan

_FIRST_PATHS = 16
_LONGEST = 1e7  # steps of a plain path


def mean_hitting_time(
    model: Any,
    level: float | Callable[..., Any] | set[Any],
    *,
    of: Callable[..., Any] | ArrayLike | None = None,
    side: str = "above",
    rtol: float = 0.05,
    max_time: float | None = 60,
    max_fit_time: float | None = 30.0,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | str = "auto",
) -> Quantity:
    """Estimate the mean time that a chain takes to reach a level from its start.

    This is the mean time to failure, or one over the rate of a transition between two wells. If
    plain paths soon reach the level, it is their mean. Otherwise the chain is restarted from `x0`
    at every hit, and cycle splitting finds how often that happens. Where the states are few, the
    answer is solved for exactly.

    Parameters
    ----------
    model : MarkovChain, SDE, FiniteChain, JumpProcess, AR1 or Franzke
        The chain, which starts at its `x0`. A timed model needs a `period`, unless plain paths
        reach the level.
    level : float, callable or set
        The value that `of` must reach. It may instead be a predicate that is true in the target, or
        a set of the states of a `FiniteChain`.
    of : callable, str or array-like, optional
        The observable, as for `Hitting`. By default it is the first coordinate.
    side : {"above", "below"}, default="above"
        Whether `of` must rise or fall to the level.
    rtol : float, default=0.05
        The target for the relative standard error.
    max_time : float or None, default=60
        Seconds for the replicates, after which the result so far is returned. None sets no limit.
    max_fit_time : float or None, default=30.0
        Seconds for the pilot, the trial run that learns the tuning. None sets no limit.
    n_jobs : int, optional
        The number of threads, as for `rarefit.estimate`.
    random_state : int, Generator, RandomState or SeedSequence, optional
        The seed. An integer makes the result repeatable. By default each call draws a new seed.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one for a long run in a terminal or a notebook.

    Returns
    -------
    Quantity
        The mean time, in the time of an `SDE` or a `JumpProcess`, and otherwise in steps. Its
        `curve` has one estimate, of one over the mean number of steps. For a `JumpProcess`, that
        estimate is of the mean wait at `x0` over the mean time.

    Raises
    ------
    ModelError
        If the model fails, or a timed model has no `period` and plain paths do not reach the level.

    Warns
    -----
    ConvergenceWarning
        If the result missed `rtol`, or a well on the way may hold paths far longer than was seen.

    See Also
    --------
    Hitting : The event that the level is reached within a limit.
    CycleSplitting.mean_time_between_excursions : The return period of a level in the long run.

    Examples
    --------
    Two machines each fail at the rate 0.001, and one at a time is repaired at the rate 1. The state
    is the number that are down. The mean time until both are down is solved for:

    >>> import rarefit as rf
    >>> plant = rf.JumpProcess(lambda n: ((2 - n) * 0.001, 1.0 * (n > 0)), jumps=[1, -1], x0=0)
    >>> time = rf.mean_hitting_time(plant, 2, random_state=0)
    >>> print(round(time), time.std_error)
    501500 0.0
    >>> round((3 * 0.001 + 1) / (2 * 0.001**2))  # the textbook formula
    501500
    """
    if not isinstance(model, Chain):
        raise TypeError(
            "model must be a chain: a MarkovChain, SDE, FiniteChain, JumpProcess, AR1 or Franzke;"
            f" got {shown(model)}."
        )
    Target.checked(rtol, max_time)
    event = Hitting(level, of=of, side=side)
    running = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    estimator = _MeanTime(model, event, max_fit_time=max_fit_time, **running)
    problem = estimator.fit()._bind()
    once, timed = problem.once, model._time_step() or model._continuous
    with quietly():
        rate = estimator.estimate(rtol, max_time=max_time)
    moment = f"in a time of {problem.unit:.6g}" if model._continuous else "at a given step"
    words = f"{event._in_words(model)} {moment}, if the chain then starts afresh"
    rate = replace(rate, diagnostics=rate.diagnostics | {"event": words})
    curve = TailCurve(np.array([once.sign * once.level]), (rate,), False, words)
    interval = Around(0.0, 0.0, 2) if once.starts_there else Reciprocal(rate, problem.unit)
    asked = f"the mean {'time' if timed else 'number of steps'} until {event._in_words(model)}"
    return announced(Quantity._of(interval, *remarks([rate]), curve)._answering(asked))


class _MeanTime(CycleSplitting):
    """Its event is a Hitting without an end, and it estimates one over the mean steps."""

    _solves = True

    def _bind(self) -> Restarted | JumpReturn:
        return (bind_jump_return if self.model._continuous else bind_restarted)(
            self.model, self.event
        )

    def _pilot(self, problem: FirstPassage, pilot: Pilot) -> Plan[FirstPassage] | Exact:
        if isinstance(problem, JumpReturn):
            return self._for_jumps(problem, pilot)
        once, steps = cast(Restarted, problem).once, Budget.of(problem).pilot_steps
        if once.starts_there:
            return Exact(0.0, "The chain starts in the target.")
        life = _life(once, steps / 400, pilot)
        if life is None and not problem.space.ages and (usual := settled(problem, math.inf, pilot)):
            share = np.mean(problem.observed(usual.starts(), pilot.token) >= problem.target)
            if share * steps / 400 > 30:  # so the long run has not met what held a plain path up
                return _Lives.of(problem, float(1 / share), (_LOST,))
        elif life is None:
            life = _life(once, min(steps / 8, _LONGEST / 10), pilot)
        if life is not None:
            trap = trap_on_the_way(once, life, pilot)
            return _Lives.of(problem, life, (_TRAPPED.format(shown(trap)),) * (trap is not None))
        if problem.space.ages:
            raise ModelError(
                "Plain paths did not reach the level, and a timed model has no cycles to split"
                " unless it repeats. Give its period; or ask for a Hitting with a horizon."
            )
        try:
            return super()._pilot(problem, pilot)
        except NoGain as verdict:
            return plan_plain(problem, "", cast(Equilibrium, verdict.equilibrium), pilot)

    def _for_jumps(self, problem: JumpReturn, pilot: Pilot) -> Plan[FirstPassage] | Exact:
        life = life_of(problem, pilot)
        found = by_table(problem, Wishes(), pilot, long_run=life is None)
        if isinstance(found, Exact):
            return found
        if found and found.learned.trial.resolved:
            return JumpPlan.following(problem, found, pilot)
        if (life := life or life_of(problem, pilot, patient=True)) is None:
            return super()._pilot(problem, pilot)
        explored = explore(problem.once, *life, pilot, trap=True)
        if np.isinf(problem.mean_waits(explored.states.x, pilot)).any():
            return NEVER
        traps = (_TRAPPED.format(shown(explored.well.state)),) if explored.well else ()
        return _Lifetimes(paths_for(problem, life[0]), traps)


_TRAPPED = (
    "A path that was led to x = {} stayed away from the target far longer than any plain one, so"
    " the mean time may be much longer, or infinite. Start the model there to find out."
)
_LOST = (
    "Most paths soon reach the target, but one stayed away for as long as it was followed, so the"
    " mean time may be much longer, or infinite. Ask for a Hitting with a horizon."
)


def _life(problem: FirstPassage, most: float, pilot: Pilot) -> float | None:
    """The mean steps of plain paths, if none takes more than `most`."""
    problem, paths = replace(problem, horizon=math.ceil(most)), _FIRST_PATHS
    for _ in range(2):  # the second time as many as are cheap, of which a few may go astray
        life, hits = problem.plain_paths(paths, pilot)
        if hits < paths:
            return None
        paths = int(np.clip(most / life, 1, 10**5))
    return life


@dataclass(frozen=True)
class _Lives(Plan[FirstPassage]):
    """A replicate is the mean steps of so many plain paths."""

    paths: int
    failures: tuple[str, ...]

    reciprocal = True

    @classmethod
    def of(cls, problem: FirstPassage, life: float, failures: tuple[str, ...]) -> _Lives:
        return cls(max(math.ceil(Budget.of(problem).replicate_steps / 20 / life), 16), failures)

    def kernel(self, problem: FirstPassage) -> Kernel:
        limited = replace(problem.explored, horizon=_LONGEST)
        return _MeanSteps(limited.plain_kernel(self.paths), self.paths)

    def trials(self) -> float:
        return self.paths

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {"paths": self.paths * tally.n}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return list(self.failures) or [_LOST] * self.hopeless(tally)

    def hopeless(self, tally: Tally) -> bool:
        return bool(self.failures or tally.sums[1])


class _Lifetimes(_Lives):
    """Likewise of the time that a jump process takes."""

    def kernel(self, problem: FirstPassage) -> Kernel:
        own = cast(JumpReturn, problem)
        once, starts, unit = own.once, own.starts(self.paths), own.unit

        def one(streams: Streams) -> tuple[float, float]:
            ends = once.follow(starts, streams, _LONGEST)
            return -ends.paths[:, LEFT].mean() / unit, not once.succeeded(ends).all()

        return Replicates(one, 2)


class _MeanSteps:
    """Its second count is whether a path was cut short."""

    n_logs, n_counts = 1, 2

    def __init__(self, kernel: _core.Kernel, paths: int) -> None:
        self._kernel, self._paths, self.bundle = kernel, paths, kernel.bundle

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        logs, counts = self._kernel.run(key, first, count, token)
        steps, lost = counts[:, :1], logs[:, :1] < -0.5 / self._paths
        return np.log(steps / self._paths), np.hstack([steps, lost])
