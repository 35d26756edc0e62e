"""ConditionedIS, for sums of light-tailed steps."""
