"""Where work runs: on threads, processes or a cluster."""
