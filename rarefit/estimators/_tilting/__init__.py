"""The parts of ConditionedIS."""
