"""ConditionalMC and GibbsZeroVariance, for sums of heavy-tailed steps."""
