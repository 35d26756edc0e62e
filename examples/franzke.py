r"""
Extremes of a climate model
===========================

What share of the time does a slow mode of the climate spend above a high level, and how much work
does splitting save?

The model is that of Franzke, Physical Review E 85, 031134 (2012). Two fast weather modes drive two
slow climate modes, :math:`x_1` and :math:`x_2`; the docstring of ``rf.Franzke`` has the equations.
Bisewski, Crommelin and Mandjes used it to test cycle splitting. The parameters here are not known
to be theirs, so this does not reproduce their table.

The model switches between two regimes about every 50 units of time, which makes it slow to
simulate. To be quick, this script asks for one level, with a time step of 0.001. Euler's method
then adds energy, and the tail is too heavy. The full run has a step ten times smaller, and takes
some minutes:

.. code-block:: sh

   python examples/franzke.py --dt 1e-4 --rtol 0.1 --levels 10 11 12 13 14
"""

import argparse
import math

import matplotlib.pyplot as plt

import rarefit as rf

parser = argparse.ArgumentParser(description="The tail of a slow mode in Franzke's climate model.")
parser.add_argument("--dt", type=float, default=1e-3, help="the time step")
parser.add_argument("--rtol", type=float, default=0.3, help="the relative error to reach")
parser.add_argument("--levels", type=int, nargs="+", default=[13], help="the levels of x1")
options = parser.parse_args()

model = rf.Franzke(dt=options.dt)
settings = {"max_fit_time": None, "n_jobs": -1, "random_state": 0}

# %%
# The gain is the number of steps that direct simulation would need for the same error, over the
# number that splitting took. The pilot is not counted. Where a level is within reach of direct
# simulation, the script runs that too, and measures the gain.


def run(method, level, rtol):
    estimator = method(model, rf.StationaryTail(level), **settings).fit()
    return estimator.estimate(rtol, max_time=None)


def shown(result):
    return f"{result.value:.2e} +- {result.rel_error:.0%}"


splits, directs = {}, {}
for level in options.levels:
    split = splits[level] = run(rf.CycleSplitting, level, options.rtol)
    print(f"P(x1 > {level}) = {shown(split)}, gain {split.diagnostics['gain']:,.1f}", flush=True)
    if split.value > 1e-4:
        direct = directs[level] = run(rf.MonteCarlo, level, options.rtol / 2)
        costs = [result.rel_error**2 * result.n_steps for result in (direct, split)]
        print(f"  direct simulation {shown(direct)}, measured gain {costs[0] / costs[1]:,.1f}")
        assert abs(split.value - direct.value) < 4 * math.hypot(split.std_error, direct.std_error)

# %%
# One direct run gives the common part of the curve, and splitting carries it on into the tail. With
# several levels, a second panel shows how the gain grows as the event gets rarer.

common = rf.MonteCarlo(model, rf.StationaryTail(9), **settings)
curve = common.tail_curve(range(10), options.rtol, max_time=None)

panels = min(len(splits), 2)
figure, axes = plt.subplots(1, panels, figsize=(3 + 3 * panels, 4), layout="constrained")
tail = figure.axes[0]
rf.plot.tail_curve(curve, label="direct simulation", ax=tail)
tail.plot(list(directs), [direct.value for direct in directs.values()], "C0x", zorder=3)
values, errors = zip(*((s.value, 2 * s.std_error) for s in splits.values()), strict=True)
tail.errorbar(list(splits), values, errors, fmt="C1o", label="cycle splitting")
tail.set(xlabel="level", ylabel="share of time with $x_1$ above the level")
tail.legend()
if panels == 2:
    axes[1].plot(list(splits), [split.diagnostics["gain"] for split in splits.values()], "C1o")
    axes[1].set(xlabel="level", ylabel="gain over direct simulation", yscale="log")
plt.show()
