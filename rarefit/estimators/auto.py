"""One call from a model and an event to an estimate."""

import time
from dataclasses import replace
from os import PathLike
from typing import Any

from rarefit import _validation
from rarefit._errors import NoGain, OutOfTime
from rarefit._laws.cells import OutOfReach
from rarefit.engine.driver import Target
from rarefit.engine.estimator import Estimator
from rarefit.results import Estimate
from .dispatch import row_for
from .heavy_tails.conditional_mc import ConditionalMC
from .large_deviations.estimator import RegenerativeLD
from .light_tails.estimator import ConditionedIS
from .monte_carlo.estimator import MonteCarlo
from .splitting.cycle import CycleSplitting
from .splitting.multilevel import MultilevelSplitting
from .subset.estimator import SubsetSimulation

_FOR_SUMS = ConditionalMC, ConditionedIS, MonteCarlo, RegenerativeLD
_METHODS: dict[str, Any] = {
    m.__name__: m for m in (*_FOR_SUMS, CycleSplitting, MultilevelSplitting, SubsetSimulation)
}


def estimate(
    model: Any,
    event: Any,
    rtol: float = 0.05,
    *,
    max_time: float | None = 60,
    max_fit_time: float | None = 30.0,
    checkpoint: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | str = "auto",
) -> Estimate:
    """Estimate the probability of an event, by a method that is chosen and tuned for you.

    This picks the estimator that suits the model and the event, and fits it: a short trial run, the
    pilot, learns its tuning. Independent repeats of the simulation, the replicates, then run until
    the error is small enough and can be trusted.

    A `FiniteChain` or a `JumpProcess` is solved exactly, if its size allows. Where one method
    cannot serve, or runs out of `max_fit_time`, the next is tried, and last plain Monte Carlo.

    Parameters
    ----------
    model : chain, SciPy distribution, list of distributions or Joint
        What is random. A chain is a `MarkovChain`, `SDE`, `FiniteChain`, `JumpProcess`, `AR1` or
        `Franzke`. A distribution is the law of each step of a `SumTail`, or of the inputs of an
        `Exceedance`.
    event : Exceedance, Hitting, StationaryTail, SumTail or Survival
        What the probability is of.
    rtol : float, default=0.05
        The target for the relative standard error. The 95% interval reaches about twice as far on
        each side. Halving it takes about four times the replicates.
    max_time : float or None, default=60
        Seconds for the replicates, after which the result so far is returned. None sets no limit.
    max_fit_time : float or None, default=30.0
        Seconds for the pilot. A method that is tried after another gets what is left, and at least
        a quarter. None sets no limit.
    checkpoint : str or path-like, optional
        A file in which the run is saved as it goes. If it exists, the run goes on from it.
    n_jobs : int, optional
        The number of threads, or -1 for one on each core. The default is one, unless
        ``joblib.parallel_config`` says otherwise. The result does not depend on it.
    random_state : int, Generator, RandomState or SeedSequence, optional
        The seed. An integer makes the result repeatable. By default each call draws a new seed.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one after two seconds, in a terminal or a
        notebook.

    Returns
    -------
    Estimate
        The probability and its error. Check `converged` before you use it. The method is named in
        ``diagnostics["estimator"]``, and ``diagnostics["reason"]`` says why it was chosen.

    Raises
    ------
    ModelError
        If a function of the model raises or returns NaN, or the model cannot serve the event.
    CheckpointError
        If `checkpoint` is damaged, too new, or of another problem.

    Warns
    -----
    ConvergenceWarning
        If the result missed `rtol`, or its error bar is not trusted.
    AssumptionWarning
        If the problem is ill suited to the method, or an input can be read in two ways.
    PerformanceWarning
        If a function could not be compiled.

    See Also
    --------
    rarefit.mean_hitting_time : The mean time until a level is reached.
    rarefit.compare : Run several estimators side by side.

    Notes
    -----
    After Ctrl-C, the estimate so far is the `result` attribute of the `KeyboardInterrupt`.

    Examples
    --------
    The chance that 100 standard normal steps add up to more than 50:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> result = rf.estimate(stats.norm(), rf.SumTail(100, above=50), rtol=0.01, random_state=0)
    >>> print(f"{result:.0e}", result.converged, result.diagnostics["estimator"])
    3e-07 True ConditionedIS

    The sum is normal with standard deviation 10, so the exact answer is known:

    >>> print(f"{stats.norm(scale=10).sf(50):.2e}")
    2.87e-07

    A model can also be a step function. In the long run this chain is standard normal, so the share
    of time that it spends above 5 is the same number:

    >>> chain = rf.MarkovChain(lambda x, z: 0.6 * x + 0.8 * z, x0=0.0)
    >>> result = rf.estimate(chain, rf.StationaryTail(5), rtol=0.02, random_state=0)
    >>> print(f"{result:.0e}")
    3e-07
    """
    Target.checked(rtol, max_time)
    limit = _validation.seconds("max_fit_time", max_fit_time)
    running = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    choices = row_for(model, event).choices
    names = dict.fromkeys([*choices, "MonteCarlo"])
    estimator, refusals = _first_fitted(
        [_METHODS[n](model, event, **running) for n in names], limit
    )
    gains = [str(why) for why in refusals.values() if isinstance(why, NoGain)]
    if (name := type(estimator).__name__) not in choices and not gains:
        estimator._notes += tuple(
            f"{other} could not serve: {why}" for other, why in refusals.items()
        )
    result = estimator.estimate(rtol, max_time=max_time, checkpoint=checkpoint)
    reason = (
        choices.get(name, [*gains, "No other method could serve."][0])
        + estimator._why_this_tuning()
    )
    reason = result.diagnostics.get("exact", reason)
    return replace(result, diagnostics=result.diagnostics | {"reason": reason})


def _first_fitted(
    estimators: list[Any], limit: float
) -> tuple[Estimator[Any], dict[str, Exception]]:
    """And why those before it could not serve. If none can, the first says why."""
    deadline = time.monotonic() + limit
    errors: dict[str, Exception] = {}
    for estimator in estimators:
        # Each gets the time that is left; but one slow pilot must not leave the others none.
        estimator.max_fit_time = max(deadline - time.monotonic(), limit / 4) if errors else limit
        estimator._solves, estimator._last_resort = not errors, bool(errors)
        for error in errors.values():
            estimator._equilibrium = getattr(error, "equilibrium", None)
        if errors and not _serves(estimator):
            continue
        try:
            return estimator.fit(), errors
        except (NoGain, OutOfReach, OutOfTime) as error:
            errors[type(estimator).__name__] = error
    raise next(iter(errors.values()))


def _serves(estimator: Estimator[Any]) -> bool:
    try:
        estimator._bind()
    except (TypeError, ValueError):
        return False
    return True
