"""Exact answers for a transition matrix, in logs, by arithmetic that never subtracts."""
