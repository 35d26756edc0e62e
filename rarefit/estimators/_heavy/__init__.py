"""What the estimators for heavy-tailed sums share."""
