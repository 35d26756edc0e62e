"""What every pilot shares: its clock, its budget, and the race between plans."""

from .budget import Budget
from .clock import Pilot, Result, run_pilot
from .race import Trial, missed_route, unsuspected, winner

__all__ = [
    "Budget",
    "Pilot",
    "Result",
    "Trial",
    "missed_route",
    "run_pilot",
    "unsuspected",
    "winner",
]
