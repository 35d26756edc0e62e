"""Subset simulation and importance sampling for one function of a random vector."""
