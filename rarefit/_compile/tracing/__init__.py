"""Runs a user's function once on stand-ins for its inputs, and records its arithmetic."""
