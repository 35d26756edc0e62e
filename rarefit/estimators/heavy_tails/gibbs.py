"""Gibbs sampling of heavy-tailed steps given an event, and its probability from them."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np

from rarefit import _validation
from rarefit._errors import ModelError
from rarefit._laws.cells import OutOfReach
from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.sums import IndependentSum
from rarefit._validation import Array, is_auto
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.dispatch import row_for
from .chains import MAX_BURN_IN, plan_chains
from .draws import draw_paths
from .jumps import plan_jumps
from .ruin import bind_ruin, draw_ruins, plan_ruin
from .sides import bind_plain

_SAMPLE_SWEEPS = 4


class GibbsZeroVariance(TailEstimator[Any]):
    """Gibbs sampling of the steps behind an event that one big jump brings about.

    Use it to see what heavy-tailed steps look like when their sum is large, or when a chain is
    ruined. It estimates the probability p too, though `ConditionalMC` does that sooner.

    Independent chains sample the steps given the event. Their average of a reference density over
    the steps' own density estimates 1 / p. With ``reference="max", scan="random"`` it is the method
    of Gudmundsson and Hult (2014).

    Parameters
    ----------
    model : SciPy distribution or chain
        The law of a step: continuous or discrete, frozen or new-style. A chain must have normal or
        uniform noise.
    event : SumTail or Hitting
        A `SumTail` with one threshold, a fixed or a random `n`, and no `outer`. For a chain, a
        `Hitting` within a horizon.
    reference : {"auto", "threshold", "max"}, default="auto"
        The reference density. Under "threshold", one step is drawn given that it takes the sum over
        the threshold. Under "max", the steps are drawn given that the largest alone is over it;
        they must not be negative. "auto" is "threshold" for a sum. A chain has only "max".
    scan : {"auto", "ordered", "random"}, default="auto"
        Whether a sweep updates each step in turn, or as many chosen at random. "auto" is "ordered".
    burn_in : int or "auto", default="auto"
        The sweeps that each chain discards. "auto" is about 8 autocorrelation times for a sum, and
        0 for a `Hitting`.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    reference_ : str
        The reference density that is used.
    scan_ : str
        The scan that is used.
    burn_in_ : int
        The sweeps that each chain discards.
    n_pilot_steps_, result_

    See Also
    --------
    ConditionalMC : The quicker way to the probability, which serves more cases.

    Examples
    --------
    A sum of ten Lévy steps is a Lévy variable 100 times as wide:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> gibbs = rf.GibbsZeroVariance(stats.levy(), rf.SumTail(10, above=7e8), random_state=0)
    >>> result = gibbs.fit().estimate(rtol=0.01)
    >>> print(f"{result:.0e}, exactly {stats.levy(scale=100).sf(7e8):.2e}")
    3e-04, exactly 3.02e-04
    """

    _unlearned: ClassVar[dict[str, Any]] = {"reference_": None, "scan_": None, "burn_in_": None}

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        reference: str = "auto",
        scan: str = "auto",
        burn_in: int | str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)
        self.reference = reference
        self.scan = scan
        self.burn_in = burn_in

    def sample(self, n_paths: int) -> Array | list[Array]:
        """Draw equally weighted paths, given the event.

        Each path is the end of a Gibbs chain of its own. This needs no `fit`.

        Parameters
        ----------
        n_paths : int
            The number of paths.

        Returns
        -------
        ndarray of shape (n_paths, n), or list of ndarray
            The steps of each path; a list if `n` is random. For a `Hitting`, a list with the states
            of each path, from the start to the hit.

        Raises
        ------
        ValueError
            If the event cannot occur.

        See Also
        --------
        rarefit.plot.paths : Plot the paths.

        Examples
        --------
        When a sum of heavy-tailed steps is large, one step is nearly all of it:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> event = rf.SumTail(10, above=1000)
        >>> steps = rf.GibbsZeroVariance(stats.lomax(2), event, random_state=0).sample(500)
        >>> print(steps.shape, (steps.sum(axis=1) > 1000).all())
        (500, 10) True
        >>> print(f"{(steps.max(axis=1) / steps.sum(axis=1)).mean():.1f}")
        1.0
        """
        count = _validation.whole("n_paths", n_paths, 1)
        problem, (_, random_scan, burn_in) = self._bind(), self._settings()
        if isinstance(problem, FirstPassage):
            sweeps = 1 if burn_in is None else burn_in
            return self._aside(partial(draw_ruins, problem, count, sweeps, random_scan))
        _check_event(problem)

        def draw(pilot: Pilot) -> list[Array]:
            jumps = _impossible(problem) or plan_jumps(problem, pilot, settle=False)
            if isinstance(jumps, Exact):
                raise ValueError(
                    "The event cannot occur, so no chain can start inside it. Check its threshold."
                )
            sweeps = _SAMPLE_SWEEPS if burn_in is None else burn_in
            return draw_paths(problem, jumps, count, sweeps, random_scan, pilot)

        paths = self._aside(draw)
        return np.array(paths) if problem.fixed else paths

    def _settings(self) -> tuple[bool, bool, int | None]:
        reference = _validation.option("reference", self.reference, ("auto", "threshold", "max"))
        scan = _validation.option("scan", self.scan, ("auto", "ordered", "random"))
        burn_in = None
        if not is_auto(self.burn_in):
            burn_in = _validation.whole("burn_in", self.burn_in, 0, 64 * MAX_BURN_IN)
        return reference == "max", scan == "random", burn_in

    def _bind(self) -> IndependentSum | FirstPassage:
        row_for(self.model, self.event, "GibbsZeroVariance")
        if self.event._kind() == "hitting":
            self._settings()
            if self.reference == "threshold":
                raise ValueError(
                    "reference='threshold' is for a SumTail. For a chain, leave it 'auto'."
                )
            return bind_ruin(self.model, self.event)
        problem = bind_plain("GibbsZeroVariance", self.model, self.event)
        self._settings()
        if not problem.known():
            _check_event(problem)
        return problem

    def _pilot(self, problem: IndependentSum | FirstPassage, pilot: Pilot) -> Plan[Any] | Exact:
        by_maximum, random_scan, burn_in = self._settings()
        if isinstance(problem, FirstPassage):
            return plan_ruin(problem, random_scan, burn_in, pilot)
        jumps = plan_jumps(problem, pilot)
        if isinstance(jumps, Exact):
            return jumps
        side = jumps.sides[0]
        least, most = side.ends()
        if by_maximum and least < 0:
            raise ModelError(
                "reference='max' is not valid for terms that can be negative, or for a lower tail:"
                " one large step does not ensure the event. Leave reference 'auto'."
            )
        if most < math.inf and most <= side.threshold - min(least, 0) * (jumps.counts.last - 1):
            raise OutOfReach(
                "The terms are bounded on the side of the event, so one step cannot always bring"
                " it about and no reference density is valid. Use ConditionalMC."
            )
        return plan_chains(problem, jumps, by_maximum, random_scan, burn_in, pilot)


def _impossible(problem: IndependentSum) -> Exact | None:
    known = problem.known()
    return known if known and known.log_value < 0 else None


def _check_event(problem: IndependentSum) -> None:
    if math.isfinite(problem.above) == math.isfinite(problem.below):
        raise OutOfReach(
            "GibbsZeroVariance needs exactly one finite threshold, as its chains cannot cross from"
            " one tail to the other. Take `above` and `below` in turn, or use ConditionalMC."
        )
    if problem.count_range[0] == 0 and (problem.above < 0 or problem.below > 0):
        raise OutOfReach(
            "n can be 0 and the empty sum is in the event, which GibbsZeroVariance cannot sample."
            " Use ConditionalMC."
        )
