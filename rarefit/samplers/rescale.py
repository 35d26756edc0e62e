"""ReScaLE: a target as the quasi-stationary law of killed Brownian motion."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from rarefit import _core, _validation, _words
from rarefit._compile import ways
from rarefit._compile.labels import labelled
from rarefit._compile.space import Space
from rarefit._errors import AssumptionWarning, ModelError, announced
from rarefit._validation import Array, shown
from rarefit.engine.executors.chains import Chains
from rarefit.engine.pilot import Pilot
from rarefit.engine.runner import Runner, warn_if_slow
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from rarefit.results import ChainMean
from .draws import MAX_CHAINS, to_arviz
from .killed import BURN_IN, Killed
from .regression.labels import coefficient_names, row_cautions
from .regression.table import checked_table
from .rounds import Rounds, checked_recency
from .targets.bound import Target
from .targets.density import Density, SymbolicDensity
from .targets.logistic import Logistic

_CHAINS = 16  # for an estimate


class ReScaLE(Runner):
    """Draws from a density or a logistic posterior, with no time step and no Metropolis test.

    Parameters
    ----------
    target : Density or Logistic
    stretch : {"auto", "sinh", "none"}
        "auto" stretches by sinh the axes whose tails are heavier than exponential.
    recency : float or "auto"
        A path is reborn at a share t of its past with weight t ** recency. "auto" is 4; the
        published algorithm has 0, which is too slow from three coordinates.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    mode_ : ndarray of shape (dim,)
    scale_ : ndarray of shape (dim, dim)
        The preconditioner: the chains move z, and a draw is ``mode_ + scale_ @ z``.
    stretched_ : ndarray of bool
        The axes on which sinh z takes the place of z.
    draws_ : ndarray of shape (chains, draws, dim)
        From the last call of `sample`, even an interrupted one.
    r_hat_, effective_size_ : ndarray of shape (dim,)
    diagnostics_ : dict
        The work of the last call: `moves`, `rows_read`, `kills` and `branches`. For a
        `Density`, also how its `functions` ran.
    """

    _data_cautions: Sequence[str] = ()
    _notes: tuple[str, ...] = ()  # for the result, without withholding `converged`

    def __init__(
        self,
        target: Any,
        *,
        stretch: str = "auto",
        recency: float | str = "auto",
        max_fit_time: float | None = 60.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(n_jobs, random_state, verbose)
        self.target = target
        self.stretch = stretch
        self.recency = recency
        self.max_fit_time = max_fit_time

    def fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the mode, the preconditioner and the mixing time.

        `X` and `y` serve `Logistic`, and `sample_weight` says how often each of their rows counts.
        """
        stretch = _validation.option("stretch", self.stretch, ("auto", "sinh", "none"))
        seed, recency = resolve_seed(self.random_state), checked_recency(self.recency)
        if isinstance(self.target, Logistic) and (X is not None or not hasattr(self, "_data")):
            self._data, self._fitted_to = checked_table(X, y, sample_weight), ""
            self._data_cautions = row_cautions(X, y=y, sample_weight=sample_weight)
            self._columns = list(getattr(X, "columns", ()))
        target = self._bind()

        def learn(pilot: Pilot) -> Killed:
            return Killed(target.frame(stretch, pilot), recency).tried(target, pilot)

        self._plan, pilot = self._learn(learn, seed, ways.uncompiled(target.ways))
        frame, self._seed, self._failures = self._plan.frame, seed, tuple(pilot.warnings)
        cautions = [*target.cautions, *self._data_cautions]
        self._notes = (*cautions, *pilot.notes)
        pilot.warnings += cautions + self._plan.cautions(target)
        self.mode_, self.scale_ = frame.at(np.zeros(len(frame.centre))), frame.factor
        self.stretched_ = frame.stretched
        for name in ("draws_", "r_hat_", "effective_size_", "diagnostics_"):
            self.__dict__.pop(name, None)
        if len(frame.starts):
            pilot.warnings.append(
                "The target has several modes, or parts of very different widths, such as at"
                f" {shown(self.mode_)} and {shown(frame.at(frame.starts[0]))}. Chains start at"
                " each; if they lie far apart their weights will be wrong, and R-hat should show"
                " it."
            )
        return self._learned(pilot)

    def sample(self, n_draws: int, n_chains: int = 4, *, max_time: float | None = 300) -> Array:
        """Draws of shape (n_chains, n_draws, dim), spaced so as to be nearly independent.

        A ConvergenceWarning says if R-hat or the effective size is poor, or if `max_time` seconds
        allowed only fewer draws. If they will allow none, a ModelError says so within seconds.
        """
        count = _validation.whole("n_draws", n_draws, 1)
        n_chains = _validation.whole("n_chains", n_chains, 1, MAX_CHAINS)
        self._refresh()
        _validation.sample_size("n_draws", count, n_chains * len(self.mode_))
        schedule = self._plan.schedule(self._bind(), count)
        with self._running(n_chains, Purpose.SAMPLE, max_time) as chains:
            schedule.warm(chains)
            try:
                schedule.draw(chains)
            finally:
                if (points := chains.so_far()).size:
                    self.draws_ = self._plan.frame.at(points)
        schedule.require_draws(chains, points)
        self.r_hat_, self.effective_size_ = schedule.diagnosed(chains, points, self.draws_)
        return self.draws_

    def estimate(
        self,
        rtol: float = 0.05,
        *,
        of: Callable[..., Any] | None = None,
        atol: float = 0.0,
        max_time: float | None = 60,
    ) -> ChainMean:
        """The mean of `of`, a function of one draw; by default of its first coordinate.

        Sixteen independent chains run until the standard error is at most `atol`, or `rtol` times
        the mean. Give `atol` for a mean near 0. The result is also kept as `result_`.
        """
        rtol, atol = _validation.real("rtol", rtol), _validation.real("atol", atol)
        if min(rtol, atol) < 0 or not max(rtol, atol):
            raise ValueError("rtol and atol must not be negative, and one must be above 0.")
        self._refresh()
        mode = self.mode_.reshape((target := self._bind()).shape)
        space = Space(labelled(mode, target.labels), (of,))
        applied = space.applied(None if of is None else space.observable("of", of))
        warn_if_slow(space.uncompiled)
        for caution in space.cautions:
            warnings.warn(caution, AssumptionWarning, stacklevel=2)

        alarms: list[str] = []  # of the latest points

        def observed(points: Array) -> Array:
            alarms[:] = self._plan.alarms(target, points) or self._plan.lingering(target, points)
            draws = self._plan.frame.at(points).reshape(-1, space.dim)
            values = applied(draws, _core.Token())[:, 0]
            if not np.isfinite(values).all():
                raise ModelError("of must be finite at every draw, but is not.")
            return values.reshape(points.shape[:2])

        with self._running(_CHAINS, Purpose.ESTIMATE, max_time) as chains:
            rounds = Rounds(chains, max(self._plan.gap // 5, 1), 256, weighted=True)
            try:
                rounds.run(observed, lambda mean: max(atol, rtol * abs(mean)))
            finally:
                self.result_ = rounds.result(rtol, atol, (*self._failures, *alarms))
                self.result_.warnings += (*self._notes, *space.cautions)
                self.result_._asked = _in_words(of, space.shape)
        return announced(self.result_)

    def score(self, X: Any = None, y: Any = None) -> float:
        """log10 of the effective samples for each move or row read, in a short fresh run.

        The effective size comes from the spread between chains. `X` and `y` are ignored.
        """
        self._refresh()
        with self._running(2 * _CHAINS, Purpose.SCORE, None) as chains:
            chains.advance(1, BURN_IN)
            points = chains.advance(100, self._plan.gap)
        spread = (points.mean(axis=1).var(axis=0, ddof=1) / points.var(axis=(0, 1))).mean()
        work = self.diagnostics_["moves"] + self.diagnostics_["rows_read"]
        return math.log10(len(points) / spread / work)

    def to_arviz(self) -> Any:
        """The last `sample` for ArviZ: the variable "x", labelled by a frame's columns."""
        if not hasattr(self, "draws_"):
            raise ValueError("to_arviz needs draws: call sample first.")
        if not isinstance(self.target, Logistic):
            return to_arviz(self.draws_, None)
        return to_arviz(self.draws_, coefficient_names(self._columns, self.draws_.shape[2]))

    def _bind(self) -> Target:
        if isinstance(self.target, Density | SymbolicDensity | Logistic):
            return self.target._bind(getattr(self, "_data", None))
        raise TypeError(f"target must be a Density or a Logistic; got {shown(self.target)}.")

    @contextmanager
    def _running(self, count: int, purpose: Purpose, max_time: float | None) -> Iterator[Chains]:
        seconds, target = _validation.seconds("max_time", max_time), self._bind()
        seed = self._seed if purpose == Purpose.SCORE else resolve_seed(self.random_state)
        started = self._plan.chains(target, count, key_for(seed, purpose))
        for chain in started:
            chain.weighted = purpose == Purpose.ESTIMATE
        n_threads = 1 if target.needs_gil else self._n_threads()
        with self._progress(purpose.name.lower()) as progress, self._plan.faults(target):
            yield Chains(started, n_threads, seconds, progress)
        work = map(int, np.sum([chain.work for chain in started], axis=0))
        self.diagnostics_ = dict(
            zip(("moves", "rows_read", "kills", "branches"), work, strict=True)
        ) | ways.report(target.ways)


def _in_words(of: Callable[..., Any] | None, shape: tuple[int, ...]) -> str:
    first = "x[0]" if shape else "x"
    return f"the mean of {first if of is None else _words.called('of', of)} under the target"
