"""What the estimators share for a jump process: its long run, and the search for a guide."""
