"""Turns a trace into a program of loops over the lanes of a block."""
