"""ReScaLE: a target as the quasi-stationary law of killed Brownian motion."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rarefit import _core, _validation, _words
from rarefit._compile import ways
from rarefit._compile.labels import labelled
from rarefit._compile.space import Space
from rarefit._errors import AssumptionWarning, ModelError, announced
from rarefit._problems.base import Key
from rarefit._stats.mixing import MAX_R_HAT, effective_size, r_hat
from rarefit._validation import Array, shown
from rarefit.engine.executors.chains import Chains
from rarefit.engine.pilot import Pilot
from rarefit.engine.runner import Runner, warn_if_slow
from rarefit.engine.streams import Purpose, key_for, resolve_seed
from rarefit.results import ChainMean
from .rounds import Rounds, checked_recency
from .targets.bound import Target
from .targets.density import Density, SymbolicDensity
from .targets.frame import Frame
from .targets.labels import row_cautions
from .targets.logistic import Logistic, checked_data

_MAX_CHAINS = 256
_CHAINS = 16  # for an estimate, and the pilot
_BURN_IN = 1500  # ticks at least, in which the start fades from the past
_MAX_GAP = 1024  # ticks between draws
_GUESSED_GAP = 16
_PILOT_WORK = 2e7  # moves; reading four rows counts as one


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

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Find the mode, the preconditioner and the mixing time. `X` and `y` serve `Logistic`."""
        stretch = _validation.option("stretch", self.stretch, ("auto", "sinh", "none"))
        seed = resolve_seed(self.random_state)
        checked_recency(self.recency)
        if isinstance(self.target, Logistic) and (X is not None or not hasattr(self, "_data")):
            self._data, self._fitted_to = checked_data(X, y), ""
            self._data_cautions = row_cautions(X, y)
        target = self._bind()

        def learn(pilot: Pilot) -> tuple[Frame, int]:
            frame = target.frame(stretch, pilot)
            with _faults(target, frame):
                return frame, self._spacing(target, frame, pilot)

        (frame, self._gap), pilot = self._learn(learn, seed, ways.uncompiled(target.ways))
        self._frame, self._seed, self._failures = frame, seed, tuple(pilot.warnings)
        cautions = [*target.cautions, *self._data_cautions]
        self._notes = (*cautions, *pilot.notes)
        pilot.warnings += cautions
        if not self._gap:
            self._gap = _GUESSED_GAP
            pilot.warnings.append(
                f"fit ran out of time while {pilot.activity}. The spacing of the draws is a guess."
                " If the target is only slow, raise max_fit_time."
            )
        self.mode_, self.scale_ = frame.at(np.zeros(len(frame.centre))), frame.factor
        self.stretched_ = frame.stretched
        for name in ("draws_", "r_hat_", "effective_size_", "diagnostics_"):
            self.__dict__.pop(name, None)
        if len(frame.starts):
            pilot.warnings.append(
                f"The target has several modes, such as {shown(self.mode_)} and"
                f" {shown(frame.at(frame.starts[0]))}. Chains start at each; if they lie far apart"
                " their weights will be wrong, and R-hat should show it."
            )
        return self._learned(pilot)

    def sample(self, n_draws: int, n_chains: int = 4, *, max_time: float | None = 300) -> Array:
        """Draws of shape (n_chains, n_draws, dim), spaced so as to be nearly independent.

        A ConvergenceWarning says if R-hat or the effective size is poor, or if `max_time` seconds
        allowed only fewer draws.
        """
        count = _validation.whole("n_draws", n_draws, 1)
        n_chains = _validation.whole("n_chains", n_chains, 1, _MAX_CHAINS)
        self._refresh()
        _validation.sample_size("n_draws", count, n_chains * len(self.mode_))
        with self._running(n_chains, Purpose.SAMPLE, max_time) as chains:
            chains.advance(max(count // 4, 50, _BURN_IN // self._gap), self._gap, "burning in")
            try:
                chains.advance(count, self._gap)
            finally:
                if (points := chains.so_far()).size:
                    self.draws_ = self._frame.at(points)
        if not points.size:
            raise ModelError(
                f"No draw was made in max_time={max_time:g} s. Raise it, or ask for fewer draws."
                " ReScaLE is slow for many coordinates, and for targets far from a normal law."
            )
        columns = np.moveaxis(self.draws_, 2, 0)
        self.r_hat_ = np.array([r_hat(column) for column in columns])
        self.effective_size_ = np.array([effective_size(column) for column in columns])
        alarms = []
        if chains.out_of_time:
            alarms.append(
                f"max_time={max_time:g} s allowed only {points.shape[1]:,} draws a chain."
            )
        apart, size = self.r_hat_.max(), self.effective_size_.min()
        if apart > MAX_R_HAT or size < min(100, count * n_chains / 4):
            alarms.append(
                f"The chains have not mixed: R-hat is {apart:.3g}, and the effective size"
                f" {size:.0f}. Draw more."
            )
        if alarms:
            warnings.warn(" ".join(alarms), ConvergenceWarning, stacklevel=2)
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

        def observed(points: Array) -> Array:
            values = applied(self._frame.at(points).reshape(-1, space.dim), _core.Token())[:, 0]
            if not np.isfinite(values).all():
                raise ModelError("of must be finite at every draw, but is not.")
            return values.reshape(points.shape[:2])

        with self._running(_CHAINS, Purpose.ESTIMATE, max_time) as chains:
            rounds = Rounds(chains, max(self._gap // 4, 1), 256)
            try:
                rounds.run(observed, lambda mean: max(atol, rtol * abs(mean)))
            finally:
                self.result_ = rounds.result(rtol, atol, self._failures)
                self.result_.warnings += (*self._notes, *space.cautions)
                self.result_._asked = _in_words(of, space.shape)
        return announced(self.result_)

    def score(self, X: Any = None, y: Any = None) -> float:
        """log10 of the effective samples for each move or row read, in a short fresh run.

        The effective size comes from the spread between chains. `X` and `y` are ignored.
        """
        self._refresh()
        with self._running(2 * _CHAINS, Purpose.SCORE, None) as chains:
            chains.advance(1, _BURN_IN)
            points = chains.advance(100, self._gap)
        spread = (points.mean(axis=1).var(axis=0, ddof=1) / points.var(axis=(0, 1))).mean()
        work = self.diagnostics_["moves"] + self.diagnostics_["rows_read"]
        return math.log10(len(points) / spread / work)

    def to_arviz(self) -> Any:
        """The last `sample`, as ArviZ's data with the posterior variable "x"."""
        if not hasattr(self, "draws_"):
            raise ValueError("to_arviz needs draws: call sample first.")
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install 'rarefit[arviz]'.") from None
        posterior = {"x": self.draws_}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def _bind(self) -> Target:
        if isinstance(self.target, Density | SymbolicDensity | Logistic):
            return self.target._bind(getattr(self, "_data", None))
        raise TypeError(f"target must be a Density or a Logistic; got {shown(self.target)}.")

    def _started(self, target: Target, frame: Frame, count: int, key: Key) -> list[_core.Rescale]:
        """Chains take turns at the modes."""
        dim = len(frame.centre)
        starts = np.vstack([np.zeros(dim), frame.starts.reshape(-1, dim)])
        rate = target.rate(frame)
        shift = target.shift(frame)
        recency = checked_recency(self.recency)
        return [
            _core.Rescale(rate, starts[i % len(starts)], shift, recency, key, i)
            for i in range(count)
        ]

    @contextmanager
    def _running(self, count: int, purpose: Purpose, max_time: float | None) -> Iterator[Chains]:
        seconds, target = _validation.seconds("max_time", max_time), self._bind()
        seed = self._seed if purpose == Purpose.SCORE else resolve_seed(self.random_state)
        started = self._started(target, self._frame, count, key_for(seed, purpose))
        n_threads = 1 if target.needs_gil else self._n_threads()
        with self._progress(purpose.name.lower()) as progress, _faults(target, self._frame):
            yield Chains(started, n_threads, seconds, progress)
        work = map(int, np.sum([chain.work for chain in started], axis=0))
        self.diagnostics_ = dict(
            zip(("moves", "rows_read", "kills", "branches"), work, strict=True)
        ) | ways.report(target.ways)

    def _spacing(self, target: Target, frame: Frame, pilot: Pilot) -> int:
        """The ticks to an independent draw, from chains that run until that is a small part."""
        pilot.activity = f"running trial chains. {target.why_slow}"
        pilot.fallback = frame, 0
        one_mode = replace(frame, starts=frame.starts[:0])
        chains, gap = self._started(target, one_mode, _CHAINS // 2, pilot.key), 1
        budget = _PILOT_WORK / (2000 if target.needs_gil else 1)
        for chain in chains:
            chain.advance(1, _BURN_IN // 3, pilot.token)
        while True:
            points = np.stack([chain.advance(256, gap, pilot.token) for chain in chains])
            size = float(np.mean([effective_size(x) for x in np.moveaxis(points, 2, 0)]))
            work = sum(chain.work[:2] @ [1, 0.25] for chain in chains)
            spacing = min(math.ceil(1.5 * gap * points[..., 0].size / size), _MAX_GAP)
            pilot.fallback = frame, spacing
            if (
                size > 200
                or 3 * work > budget
                or gap >= _MAX_GAP / 4
                or not pilot.can_spare(2 * pilot.elapsed)
            ):
                return spacing
            gap *= 2


def _in_words(of: Callable[..., Any] | None, shape: tuple[int, ...]) -> str:
    first = "x[0]" if shape else "x"
    return f"the mean of {first if of is None else _words.called('of', of)} under the target"


@contextmanager
def _faults(target: Target, frame: Frame) -> Iterator[None]:
    try:
        yield
    except _core.RateFault as fault:
        raise target.fault(frame, *fault.args) from None
