"""Whether the replicates support their own error bar."""

from __future__ import annotations

from rarefit._stats.tally import Tally

MIN_REPLICATES = 32
_MIN_EFFECTIVE = 25
_MAX_SKEWNESS = 0.2  # Cochran's rule: n above 25 times the squared skewness of one replicate
_MAX_TAIL_SHAPE = 0.7  # as for Pareto-smoothed importance sampling (Vehtari and others)


def failed_diagnostics(tally: Tally, skewness: float) -> list[str]:
    """The chief reason to distrust the error bar, if there is one."""
    n, hits = tally.n, tally.hits
    if n == 0:
        return ["No replicate finished, so the probability is unknown."]
    if hits == 0:
        return [f"No hit in {n:,} replicates: the probability is unknown, not zero."]
    if hits < min(n, _MIN_EFFECTIVE):
        return [f"Too few hits to trust the error bar: {hits} of {n:,} replicates had one."]
    if n < MIN_REPLICATES:
        return [f"Too few replicates to trust the error bar: {n}, of {MIN_REPLICATES} needed."]
    if tally.effective_size < _MIN_EFFECTIVE or skewness > _MAX_SKEWNESS:
        return [
            f"A few replicates carry the sum or its variance (the largest of {n:,} is"
            f" {tally.largest_share:.1%} of the sum), so the estimate and its error bar may both be"
            " too small."
        ]
    if (shape := tally.tail_shape) is not None and shape > _MAX_TAIL_SHAPE:
        return [
            f"The replicates are heavy-tailed (tail index {1 / shape:.2f}), so the estimate and its"
            " error bar may both be too small."
        ]
    return []
