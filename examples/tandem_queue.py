"""
Overflow of two queues in series
================================

A job has just arrived at two empty queues in series. Will they hold 25 jobs between them before
they are next empty?

Jobs arrive at the first queue at the rate 0.1, go on to the second, and then leave. Each queue has
one server, which works at the rate 0.45. Only the order of events matters to the question, so a
step of the chain is one event, picked in proportion to its rate.
"""

import matplotlib.pyplot as plt
import numpy as np

import rarefit as rf


def event(x, u, arrive, serve1):
    """An arrival, or a service attempt at one of the queues."""
    first, second = x[0], x[1]
    if u < arrive:
        return first + 1, second
    if u < arrive + serve1:
        return (first - 1, second + 1) if first > 0 else (first, second)
    return first, max(second - 1, 0.0)


network = rf.MarkovChain(event, x0=(1, 0), noise="uniform", args=(0.1, 0.45))
overflow = rf.Hitting(25, before=0, of=lambda x: x[0] + x[1])

# %%
# This chain is small enough for an exact answer, from the linear equations of its 324 states.

splitter = rf.MultilevelSplitting(network, overflow, random_state=0).fit()
result = splitter.estimate(rtol=0.02)
print(result)
print("Exactly 4.043e-15")
assert abs(result.value - 4.043e-15) < 4 * result.std_error
print(f"Plain Monte Carlo would need {result.diagnostics['gain']:.0e} times as many steps.")

# %%
# Splitting breaks the climb into stages. The pass rate is the share of the paths at one level that
# reach the next, and no stage is very unlikely. The levels lie on a measure of progress that the
# fit has learned, so the table gives the typical number of jobs at each.

print("jobs       paths  pass rate")
for row in result.diagnostics["levels"]:
    print(f"{row['from']:2.0f} to {row['to']:2.0f} {row['launched']:7} {row['pass_rate']:10.3f}")

# %%
# The two servers are equally fast, so there is no one bottleneck. Paths that overflow end all along
# the line of 25 jobs.

paths, log_weights = splitter.sample(500)
picks = np.random.default_rng(0).choice(len(paths), 12, p=np.exp(log_weights))

figure, ax = plt.subplots(figsize=(5.5, 4.5), layout="constrained")
for index in picks:
    (line,) = ax.plot(*paths[index].T, linewidth=1, alpha=0.7)
    ax.plot(*paths[index][-1], "o", color=line.get_color())
ax.plot([0, 25], [25, 0], "k:", label="25 jobs in all")
ax.set(xlabel="jobs in the first queue", ylabel="jobs in the second queue")
ax.set_title("Twelve paths that overflow")
ax.legend()
plt.show()
