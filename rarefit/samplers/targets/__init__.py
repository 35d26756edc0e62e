"""The densities that ReScaLE draws from."""
