"""Private: import the estimators from `rarefit`."""
