"""An infection that leaves no immunity is endemic in a village of 100. When does it die out?"""

import rarefit as rf

village = rf.JumpProcess.from_reactions({"S + I -> 2 I": 0.02, "I -> S": 1}, {"S": 50, "I": 50})
extinct = rf.Hitting(0, of="I", side="below", within=20)
print(solved := rf.estimate(village, extinct))
print(rf.mean_hitting_time(village, 0, of="I", side="below"))

endemic = rf.QuasiStationary(village, inside=lambda x: x["I"] > 0, random_state=0).fit()
print(f"Until then, {endemic.sample(10_000)[:, 1].mean():.1f} are ill on average.")

splitter = rf.MultilevelSplitting(village, extinct, random_state=0).fit()
print(simulated := splitter.estimate())
assert abs(simulated.value - solved.value) < 4 * simulated.std_error
ax = rf.plot.paths(splitter.sample(8), coordinate=1)
ax.set(ylabel="ill", title="Ways in which the infection dies out")
ax.figure.savefig("epidemic.png", dpi=100)
