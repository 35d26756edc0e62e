"""Curves, quantiles and shortfalls: what follows from runs at several thresholds."""
