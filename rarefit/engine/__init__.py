"""Private: all that runs a method: its pilot, its replicates, stopping and checkpoints."""
