"""Private: the driver that every estimator shares."""
