"""Statistics of replicates and of chains."""
