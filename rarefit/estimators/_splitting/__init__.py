"""What the splitting estimators share: the pilot, the schemes and the report."""
