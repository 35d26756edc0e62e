"""Private: import the models from `rarefit`."""
