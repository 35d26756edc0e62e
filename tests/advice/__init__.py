"""A case for each error: a mistake, a piece of what it says, and the call that follows its advice.

Each module here has a list, CASES. tests/test_advice.py runs them, and fails if an error has none.
"""

from collections.abc import Callable
from typing import NamedTuple


class Case(NamedTuple):
    says: str  # a stretch of the message's fixed text, as it stands in the source
    mistake: Callable[[], object]  # it raises; or warns, as warnings are errors in tests
    remedy: Callable[[], object]  # it does neither
    slow: bool = False  # whether the two take over half a second
