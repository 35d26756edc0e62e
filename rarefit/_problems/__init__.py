"""A model bound to an event: all that a method may ask of the two."""
