"""What every pilot shares: its clock, its budget, and the race between plans."""
