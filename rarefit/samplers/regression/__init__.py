"""A logistic posterior: its table, its Laplace approximation, and what remains beyond that."""
