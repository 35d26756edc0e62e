"""Two queues in series: will they hold 25 jobs before they next empty?"""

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
result = rf.MultilevelSplitting(network, overflow, random_state=0).fit().estimate(rtol=0.02)

print(result)
print("Solving the linear equations for all 324 states gives 4.043e-15.")
assert abs(result.value - 4.043e-15) < 4 * result.std_error
print(f"Plain Monte Carlo would need {result.diagnostics['gain']:.0e} times as many steps.\n")

print("jobs       paths  pass rate")
for row in result.diagnostics["levels"]:
    print(f"{row['from']:2.0f} to {row['to']:2.0f} {row['launched']:7} {row['pass_rate']:10.3f}")
