"""When a run may stop, and whether its result has converged."""
