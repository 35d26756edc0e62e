"""Methods that draw from a law, and take no event."""
