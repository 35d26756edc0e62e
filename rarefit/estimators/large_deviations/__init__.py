"""RegenerativeLD, for sums along a chain and survival."""
