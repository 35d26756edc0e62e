"""What follows from the probabilities at several thresholds."""
