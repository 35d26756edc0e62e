"""A futile cycle (Kuwahara and Mura 2008): does its product fall by half within 100 seconds?"""

import rarefit as rf

forward = {"S1 + S2 -> S3": 1, "S3 -> S1 + S2": 1, "S3 -> S1 + S5": 0.1}
back = {"S4 + S5 -> S6": 1, "S6 -> S4 + S5": 1, "S6 -> S4 + S2": 0.1}
counts = {"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0}
cycle = rf.JumpProcess.from_reactions(forward | back, counts)
print(result := rf.estimate(cycle, rf.Hitting(25, of="S5", side="below", within=100)))
assert f"{result.value:.3e}" == "1.738e-07"  # the published value
