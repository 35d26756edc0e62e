"""The tail of the slow mode x1 in Franzke's climate model, and the gain over Monte Carlo.

The model switches between two regimes about every 50 time units, half a million steps at the
default time step, so this takes some minutes. `--dt 1e-3` is ten times quicker, but Euler's method
then adds energy and the tail is heavier. The parameters are not known to be those of the published
table, which this therefore does not reproduce.
"""

import argparse
import math

from matplotlib import pyplot

import rarefit as rf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--dt", type=float, default=1e-4, help="the time step")
parser.add_argument("--rtol", type=float, default=0.1, help="the relative error to reach")
parser.add_argument("--levels", type=int, nargs="+", default=[10, 11, 12, 13, 14])
options = parser.parse_args()

model = rf.Franzke(dt=options.dt)
settings = {"max_fit_time": None, "n_jobs": -1, "random_state": 0}


def run(method, level, rtol):
    estimator = method(model, rf.StationaryTail(level), **settings).fit()
    return estimator.estimate(rtol, max_time=None)


def shown(result):
    return f"{result.value:.2e} +- {result.rel_error:.0%}"


print("level  P(x1 > level)     gain  direct simulation  measured gain")
figure, (tail, gain) = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for level in options.levels:
    split = run(rf.CycleSplitting, level, options.rtol)
    line = f"{level:5}  {shown(split):14} {split.diagnostics['gain']:7.2g}"
    tail.errorbar(level, split.value, 2 * split.std_error, fmt="C0o", label="splitting")
    gain.plot(level, split.diagnostics["gain"], "C0o")
    if split.value > 1e-4:  # within reach of direct simulation
        direct = run(rf.MonteCarlo, level, options.rtol / 2)
        tail.plot(level, direct.value, "kx", zorder=3, label="direct simulation")
        costs = [result.rel_error**2 * result.n_steps for result in (direct, split)]
        line += f"  {shown(direct):17}  {costs[0] / costs[1]:.2g}"
        assert abs(split.value - direct.value) < 4 * math.hypot(split.std_error, direct.std_error)
    print(line, flush=True)

kinds = dict(zip(*tail.get_legend_handles_labels()[::-1], strict=True))
tail.legend(kinds.values(), kinds.keys())
tail.set(xlabel="level", ylabel="P(x1 > level)", yscale="log")
gain.set(xlabel="level", ylabel="steps of direct simulation over ours", yscale="log")
figure.savefig("franzke.png", dpi=100)
