"""The exception and the warnings that rarefit raises."""


class ModelError(ValueError):
    """The model failed, or cannot serve the event: it raised, returned NaN, or never stops."""


class PerformanceWarning(UserWarning):
    """A function could not be compiled, and runs through Python."""


class AssumptionWarning(UserWarning):
    """The pilot found that the problem breaks an assumption that makes the method efficient."""


class CheckpointError(ValueError):
    """A checkpoint cannot be used: it is damaged, too new, or of another problem."""
