"""Heavy tails: ruin as the capital grows, and a compound sum's value at risk beside an FFT."""

from __future__ import annotations

import numpy as np
from scipy import stats

import rarefit as rf
from rivalry import take_turns

LOSS, RATE = stats.genpareto(0.611, 1, 0.932), 197  # the Danish fires


def ruin() -> None:
    chain = rf.MarkovChain(lambda x, u: x + u ** (-1 / 3) - 2, 0.0, noise="uniform")
    print("Ruin by Pareto claims within 50 steps: probability, and relative error at 1e6 steps")
    for capital in 10.0 ** np.arange(2, 7):
        row = []
        for method in (rf.MultilevelSplitting, rf.GibbsZeroVariance):
            event = rf.Hitting(capital, horizon=50)
            runs = [
                method(chain, event, random_state=seed).fit().estimate(n_replicates=64)
                for seed in range(7)
            ]
            error = np.median([run.rel_error * (run.n_steps / 1e6) ** 0.5 for run in runs])
            row.append(f"{method.__name__} {np.median([r.value for r in runs]):.3g} {error:.1%}")
        print(f"  {capital:7.0e}", *row, sep="   ", flush=True)


def by_fft(p: float, top: float, cells: int = 2**15) -> float:
    """Losses are rounded to a grid up to `top`. A tilt damps the mass that would wrap round."""
    width, damping = top / cells, np.exp(-10 * np.arange(cells) / cells)
    masses = np.diff(LOSS.cdf(width * (np.arange(cells + 1) - 0.5)))
    year = np.fft.irfft(np.exp(RATE * (np.fft.rfft(masses * damping) - 1))) / damping
    return float(width * np.argmax(1 - np.cumsum(year) <= p))


def value_at_risk() -> None:
    year = rf.SumTail(stats.poisson(RATE), above=3000)
    print("A year's fire losses: the value at risk and the seconds, by FFT and by ConditionalMC")
    for p, top in ((1e-3, 1e4), (1e-6, 1e6), (1e-9, 5e7), (1e-12, 4e9), (1e-15, 2e11)):
        ours = rf.ConditionalMC(LOSS, year, random_state=0)
        rivals = [lambda p=p, top=top: by_fft(p, top), lambda p=p, ours=ours: ours.quantile(p)]
        values, seconds = (np.median(each, axis=1) for each in take_turns(rivals, 3))
        pairs = (
            f"{value:12.6g} {taken:7.2g}" for value, taken in zip(values, seconds, strict=True)
        )
        print(f"  {p:7.0e}", *pairs, f"  {seconds[1] / seconds[0]:.0f} times as long", flush=True)


def everything() -> None:
    ruin()
    value_at_risk()
