"""Twisted steps and the committor h, as plain data; and how they are learned."""
