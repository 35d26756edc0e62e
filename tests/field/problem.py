from collections.abc import Callable
from typing import Any, NamedTuple


class Problem(NamedTuple):
    model: Any
    event: Any
    answer: Callable[[], float]  # some take seconds
