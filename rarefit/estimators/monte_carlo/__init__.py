"""Plain Monte Carlo."""
