"""A model in plain Python, and probabilities far beyond direct simulation."""

import rarefit as rf


def step(x, z):  # z is standard normal noise
    return 0.99 * x + 0.02**0.5 * z


chain = rf.MarkovChain(step, x0=1.0)

print("The chance of reaching 6 before 0 (exactly 7.617e-08):")
print(rf.estimate(chain, rf.Hitting(6.0, before=0.0), random_state=0))

print("\nThe share of time spent above 6 (exactly 1.082e-09):")
splitter = rf.CycleSplitting(chain, rf.StationaryTail(6.0), random_state=0).fit()
print(splitter.estimate(rtol=0.02))
