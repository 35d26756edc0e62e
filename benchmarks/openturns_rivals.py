"""The tail of a sum by OpenTURNS's two general methods, at their default levels."""

from __future__ import annotations

import openturns as ot

_SAMPLES = 2000  # at each level
ot.Log.Show(ot.Log.NONE)


def sum_event(marginal: ot.Distribution, n: int, above: float) -> ot.ThresholdEvent:
    total = ot.LinearFunction([0.0] * n, [0.0], ot.Matrix([[1.0] * n]))
    steps = ot.RandomVector(ot.JointDistribution([marginal] * n))
    return ot.ThresholdEvent(ot.CompositeRandomVector(total, steps), ot.Greater(), above)


def _run(algorithm: ot.EventSimulation) -> float:
    algorithm.setMaximumOuterSampling(1)
    algorithm.setBlockSize(_SAMPLES)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):  # it gave up
        return 0.0
    return algorithm.getResult().getProbabilityEstimate()


def subset(event: ot.ThresholdEvent) -> float:
    return _run(ot.SubsetSampling(event))


def cross_entropy(event: ot.ThresholdEvent) -> float:
    return _run(ot.StandardSpaceCrossEntropyImportanceSampling(event))
