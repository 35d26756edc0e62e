"""SciPy's distributions, and tables of their tails and tilts."""
