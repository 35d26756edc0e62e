"""Users' functions, made ready for the kernels."""
