"""OpenTURNS's two general methods, at their default levels and on one thread."""

from __future__ import annotations

import openturns as ot

_SAMPLES = 2000  # at each level
ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()
SUBSET, CROSS_ENTROPY = ot.SubsetSampling, ot.StandardSpaceCrossEntropyImportanceSampling


def sum_event(marginal: ot.Distribution, n: int, above: float) -> ot.ThresholdEvent:
    total = ot.LinearFunction([0.0] * n, [0.0], ot.Matrix([[1.0] * n]))
    steps = ot.RandomVector(ot.JointDistribution([marginal] * n))
    return ot.ThresholdEvent(ot.CompositeRandomVector(total, steps), ot.Greater(), above)


def failure_event(formula: str, inputs: list[tuple[str, float, float]]) -> ot.ThresholdEvent:
    """By a symbolic function, which OpenTURNS evaluates without Python."""
    families = {
        "normal": ot.Normal,
        "lognormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
        "gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
        "uniform": lambda mean, sd: ot.Uniform(mean - 3**0.5 * sd, mean + 3**0.5 * sd),
        "exponential": lambda mean, sd: ot.Exponential(1 / sd, mean - sd),
    }
    law = ot.JointDistribution([families[family](mean, sd) for family, mean, sd in inputs])
    function = ot.SymbolicFunction([f"x{j}" for j in range(len(inputs))], [formula])
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0)


def in_full(
    method: type, event: ot.ThresholdEvent, samples: int = _SAMPLES, seconds: float = 0.0
) -> tuple[float, float, float, int]:
    """The estimate, the ends of its 95% interval, and the evaluations."""
    algorithm, before = method(event), event.getFunction().getEvaluationCallsNumber()
    algorithm.setMaximumOuterSampling(1)
    algorithm.setBlockSize(samples)
    # It may never end.
    algorithm.setMaximumTimeDuration(
        seconds or 0.02 * event.getFunction().getInputDimension() + 0.5
    )
    try:
        algorithm.run()
        result = algorithm.getResult()
        value, reach = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    except (RuntimeError, TypeError):  # it gave up
        value = reach = 0.0
    count = event.getFunction().getEvaluationCallsNumber() - before
    return value, value - reach, value + reach, count


def subset(event: ot.ThresholdEvent) -> float:
    return in_full(SUBSET, event)[0]


def cross_entropy(event: ot.ThresholdEvent) -> float:
    return in_full(CROSS_ENTROPY, event)[0]
