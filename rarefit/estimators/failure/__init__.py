"""The search of a failure domain in standard normal scores, and the plans that it leads to."""
