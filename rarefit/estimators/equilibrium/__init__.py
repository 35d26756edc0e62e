"""The pilot's long run, for every method that needs a stationary law."""
