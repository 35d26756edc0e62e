"""The parts of RegenerativeLD."""
