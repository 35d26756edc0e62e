"""The probability that a function of a random vector passes a level, and the ways that it does."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._laws.vector import Tables
from rarefit._problems.base import Exact, Streams
from rarefit._problems.static import Static, bind_static
from rarefit._stats.tally import Tally
from rarefit._validation import Array, is_auto, shown
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.engine.stopping.rule import MIN_REPLICATES
from rarefit.estimators.curves.base import TailEstimator
from rarefit.estimators.dispatch import row_for
from rarefit.estimators.failure.domain import Domain, Effort
from rarefit.estimators.failure.schemes import (
    Scheme,
    SchemePlan,
    by_given_levels,
    by_ladders,
    by_mixture,
    chosen,
    draw_failures,
)
from rarefit.estimators.failure.survey import Survey
from rarefit.results import FailureMode
from .checks import hidden_atoms, out_of_reach, undefined_share
from .pace import domain_of, members_of
from .report import failure_modes

_MAX_LEVELS = 1000
_LISTED = 10  # modes, in a result's diagnostics
_UNFINISHED = "The pilot had not checked its search for modes of failure. Raise max_fit_time."


class SubsetSimulation(TailEstimator[Static]):
    """Subset simulation and importance sampling, for an `Exceedance`.

    Use it for the failure of a structure, a system or a portfolio. The pilot searches for every
    mode of failure, and needs no gradient, no starting point and no common unit for them.
    Importance sampling from a normal mixture then serves the modes that it could list. Subset
    simulation serves the rest: it reaches failure through a ladder of ever rarer events.

    A very thin mode beside another can be missed, which leaves the answer too low without a
    warning. Subset simulation is due to Au and Beck (2001).

    Parameters
    ----------
    model : SciPy distribution, list of them, Joint, multivariate_normal or multivariate_t
        The law of the inputs; up to 10,000 of them. Those in a list are independent.
    event : Exceedance
        The function of the inputs, and the level that it must pass.
    scheme : {"auto", "subset", "mixture"}, default="auto"
        Subset simulation alone, or importance sampling alone. "auto" may use both.
    levels : int, array-like or "auto", default="auto"
        The number of intermediate levels, or their values of `of`. Giving it selects Au and Beck's
        method on those levels.
    max_fit_time, n_jobs, random_state, verbose

    Attributes
    ----------
    modes_ : list of FailureMode
        The modes of failure that the pilot found, the likeliest first.
    scheme_ : {"mixture", "subset", "both"}
        The scheme that is used.
    levels_ : ndarray
        The intermediate levels of `of`; empty if none are used. A series system's levels are set
        for each member, and these are values of `of` that are typical of them.
    spreads_ : ndarray
        The widened standard deviations of the inputs' normal scores, through which a second ladder
        passes; empty if it is not used.
    n_pilot_steps_, result_

    See Also
    --------
    FailureMode : One way to fail.
    Joint : Inputs that depend on each other.

    Examples
    --------
    A system fails if either of two inputs is above 5, so it has two modes of failure:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> failure = rf.Exceedance(5, of=lambda x: max(x[0], x[1]))
    >>> system = rf.SubsetSimulation([stats.norm()] * 2, failure, random_state=0).fit()
    >>> print(f"{system.estimate(rtol=0.005):.0e}, exactly {2 * stats.norm.sf(5):.2e}")
    6e-07, exactly 5.73e-07
    >>> sorted(mode.inputs for mode in system.modes_)
    [[0], [1]]
    """

    _tied = ("levels",)
    _unlearned: ClassVar[dict[str, Any]] = dict.fromkeys(["scheme_", "levels_", "spreads_"]) | {
        "modes_": []
    }

    def __init__(
        self,
        model: Any,
        event: Any,
        *,
        scheme: str = "auto",
        levels: int | ArrayLike | str = "auto",
        max_fit_time: float | None = 30.0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        super().__init__(model, event, max_fit_time, n_jobs, random_state, verbose)
        self.scheme = scheme
        self.levels = levels

    def sample(self, n_draws: int) -> Array:
        """Draw equally weighted inputs, given failure.

        It uses the fit if there is one, and otherwise fits a copy.

        Parameters
        ----------
        n_draws : int
            The number of draws.

        Returns
        -------
        ndarray of shape (n_draws, n_inputs)
            The inputs. If the model is one distribution, the shape is (n_draws,).

        Raises
        ------
        ModelError
            If no failure was found.

        Examples
        --------
        When two standard normal inputs add up to more than 8, each is about 4:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> failure = rf.Exceedance(8, of=lambda x: x[0] + x[1])
        >>> draws = rf.SubsetSimulation([stats.norm()] * 2, failure, random_state=0).sample(1000)
        >>> print(draws.shape, draws.mean(axis=0).round())
        (1000, 2) [4. 4.]
        """
        count, problem = _validation.whole("n_draws", n_draws, 1), self._bind()
        _validation.sample_size("n_draws", count, problem.space.dim)
        fitted = self if hasattr(self, "_plan") else copy.copy(self).fit()
        fitted._refresh()
        plan, workers = fitted._plan, self._workers(problem)

        def draw(pilot: Pilot) -> Array:
            if isinstance(plan, Exact):
                return problem.vector.draw(count * (plan.log_value == 0), pilot.generator())
            assert isinstance(plan, _FailurePlan)
            pilot.workers = workers
            limit = domain_of(problem, plan.tables, pilot, self).core
            domain = plan.domain(problem, limit, pilot)
            pilot.activity = "drawing failures"
            pilot.warnings += plan.scheme.failed
            return plan.tables.core().values(draw_failures(plan.scheme, domain, count))

        if not len(draws := self._aside(draw)):
            raise ModelError(
                "No failure was found, so none can be drawn. Check the level, and the side."
            )
        return draws.reshape(count, *problem.vector.shape)

    def _settings(self, problem: Static) -> tuple[str, Array | int | None]:
        """Levels come as margins."""
        scheme = _validation.option("scheme", self.scheme, ("auto", "subset", "mixture"))
        if is_auto(self.levels):
            return scheme, None
        if scheme == "mixture":
            raise ValueError("levels are for scheme='subset'; leave one of them 'auto'.")
        values = _validation.count_or_values("levels", self.levels, _MAX_LEVELS)
        if isinstance(values, int):
            return "subset", values
        margins = problem.sign * values - problem.above
        if (
            values.ndim > 1
            or len(values) > _MAX_LEVELS
            or (np.diff(margins, append=1e-300) <= 0).any()
        ):
            way = "increase" if problem.sign > 0 else "decrease"
            raise ValueError(
                f"levels must be up to {_MAX_LEVELS:,} values of `of` that {way} towards the"
                f" event's level; got {shown(values)}."
            )
        return "subset", margins

    def _bind(self) -> Static:
        row_for(self.model, self.event, "SubsetSimulation")
        self._settings(problem := bind_static(self.model, self.event))
        return problem

    def _pilot(self, problem: Static, pilot: Pilot) -> Plan[Static]:
        name, levels = self._settings(problem)
        pilot.activity = "tabulating the inputs' laws"
        tables = problem.vector.tabulated(pilot)
        domain = domain_of(problem, tables, pilot, self)

        def planned(scheme: Scheme, survey: Survey, *found: Any) -> _FailurePlan:
            if survey.log_p == -math.inf:
                domain.margins(survey.levels.last)
            closest = problem.sign * (domain.highest + problem.above)
            rungs = scheme.levels.rungs[:-1, 1]
            if scheme.levels.weights is not None:  # they are no margins of `of` itself
                rungs = np.unique(domain.margins(np.reshape(survey.levels.edges, (-1, domain.dim))))
            levels = problem.sign * (rungs[rungs < 0] + problem.above)
            return _FailurePlan(tables, domain.effort, scheme, levels, closest, *found)

        def progress(survey: Survey) -> None:
            pilot.fallback = planned(replace(by_mixture(survey), failed=(_UNFINISHED,)), survey)

        survey = Survey(domain, progress)
        undefined = undefined_share(survey, problem, tables)
        if undefined > 1e-4:
            pilot.notes.append(
                f"Points with no value of `of` count as failures: {undefined:.2%} of them."
            )
        if levels is not None:
            scheme = by_given_levels(survey, pilot, levels)
        elif name == "subset" and survey.has_ladder:
            scheme = by_ladders(survey, pilot, with_mixture=False)
        else:
            scheme = by_mixture(survey) if name == "mixture" else chosen(survey, pilot)
        failed = out_of_reach(survey, problem, tables) + hidden_atoms(domain, problem, tables)
        scheme = replace(scheme, failed=scheme.failed + failed)
        pilot.fallback = planned(scheme, survey, (), undefined)
        return planned(scheme, survey, tuple(failure_modes(survey, problem, tables)), undefined)


@dataclass(frozen=True)
class _FailurePlan(SchemePlan[Static]):
    tables: Tables
    effort: Effort
    scheme: Scheme
    levels: Array  # values of `of`
    closest: float  # the value of `of` that came nearest to the level
    modes: tuple[FailureMode, ...] = ()
    undefined: float = 0.0  # the share of failures at which `of` has no value

    def kernel(self, problem: Static) -> _core.FailureKernel:
        return self.scheme.kernel(
            self.domain(problem, problem.limit_state(self.tables), Streams((0, 0, 0)))
        )

    def domain(self, problem: Static, limit: _core.LimitState, streams: Streams) -> Domain:
        members = None if self.scheme.levels.weights is None else members_of(problem, self.tables)
        return Domain(limit, self.tables.copula.dim, self.effort, streams, members)

    def floor(self) -> float:
        return max(self.tables.error, self.undefined, self.scheme.floor)

    def fitted(self) -> dict[str, Any]:
        return {
            "scheme_": self.scheme.name,
            "levels_": self.levels.copy(),
            "spreads_": self.scheme.spreads.rungs[:-1, 0].copy(),
            "modes_": list(self.modes),
        }

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        parts = np.exp(tally.log_means[1:4] - tally.log_means[0]) if tally.hits else np.zeros(3)
        modes = [
            {
                "share": mode.share,
                "reliability_index": mode.reliability_index,
                "inputs": mode.inputs,
                "point": mode.point.tolist(),
            }
            for mode in self.modes[:_LISTED]
        ]
        return {
            "scheme": self.scheme.name,
            "shares": dict(zip(("mixture", "spreads", "levels"), parts.tolist(), strict=True)),
            "n_modes": len(self.modes),
            "modes": modes,
        } | ({} if tally.hits or self.scheme.log_p > -math.inf else {"closest": self.closest})

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return self.scheme.failed_diagnostics(tally)

    def hopeless(self, tally: Tally) -> bool:
        safe = self.scheme.log_p == -math.inf and tally.n >= MIN_REPLICATES and not tally.hits
        return safe or super().hopeless(tally)

    def advice(self, tally: Tally) -> list[str]:
        if self.scheme.log_p == -math.inf and not tally.hits:
            return [
                f"No failure was found; the closest value of `of` was {self.closest + 0:.6g},"
                " and it must pass the level strictly. Check the level and the side."
            ]
        if self.scheme.unseen(tally.n) > tally.rel_error:
            return ["The mixture seldom reaches some failures. Run longer, with scheme 'auto'."]
        return ["If levels were given, try 'auto'."] * (self.scheme.name == "subset")
