"""Jump processes beside rebop and Storm, and as their failures grow rarer."""

from __future__ import annotations

import multiprocessing
import statistics
import time

import rarefit as rf
import rivalry  # noqa: F401  # it puts the tests' models on the path
from peers import by_storm, limit_memory

# isort: split
import exact
import processes

_STORM_SECONDS = 60


def plain_speed(turns: int = 9) -> None:
    import rebop

    network = rebop.Gillespie()
    for text, rate in processes.FUTILE.items():
        network.add_reaction(rate, *(side.replace("+", "").split() for side in text.split("->")))
    model = rf.JumpProcess.from_reactions(processes.FUTILE, processes.FUTILE_START)
    # rebop runs one long path, with no call into Python and nothing to watch for.
    length, event = 2e5, rf.Hitting(200, of="S5", within=2000)
    jumps = len(network.run(processes.FUTILE_START, length, 0, rng=0, var_names=["S5"]).time)
    plain = rf.MonteCarlo(
        model, rf.Survival(event.within, inside=lambda x: x[4] < 200), n_jobs=1
    ).fit()
    theirs, ours = [], []
    for seed in range(turns):
        started = time.process_time()
        network.run(processes.FUTILE_START, 5 * length, 1, rng=seed)
        theirs.append(5 * jumps / (time.process_time() - started))
        started = time.process_time()
        steps = plain.estimate(n_replicates=32).n_steps
        ours.append(steps / (time.process_time() - started))
    lead = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    print(
        f"The futile cycle, million jumps a second: {statistics.median(ours) / 1e6:.0f}, and rebop"
        f" {statistics.median(theirs) / 1e6:.0f}; a lead of {lead:.1f}"
    )


def _storm(text: str, question: str, results: multiprocessing.Queue) -> None:
    import stormpy  # noqa: F401  # so that it is not timed

    limit_memory()
    started = time.process_time()
    value, states = by_storm(text, question)
    results.put((value, time.process_time() - started, states))


def _beside_storm(
    name: str, model: object, event: object, text: str, question: str, answer: float | None
) -> None:
    started = time.process_time()
    result = rf.estimate(model, event, 0.01, max_time=60, n_jobs=1, random_state=0)
    seconds, answer = time.process_time() - started, answer or result.value
    how = (
        "exact"
        if result.rel_error == 0
        else f"+- {result.rel_error:.1%}" + "?" * (not result.converged)
    )
    line = f"{name:22} {answer:9.3e}  ours {seconds:6.2f} s, x{result.value / answer:.4f} ({how});"

    context = multiprocessing.get_context("spawn")
    child = context.Process(target=_storm, args=(text, question, results := context.Queue()))
    child.start()
    child.join(_STORM_SECONDS)
    if child.exitcode == 0:
        value, seconds, states = results.get()
        print(f"{line} Storm {seconds:.3f} s, x{value / answer:.4f}, {states:,} states", flush=True)
    else:
        why = "ran out of time" if child.is_alive() else "failed, with the error above"
        print(f"{line} Storm {why}", flush=True)
        child.kill()


def tandem(size: int) -> None:
    """The second of two queues fills before it empties."""
    text = f"""ctmc
    module queues
      a : [0..{int(2.5 * size)}] init 0;
      b : [0..{size}] init 1;
      [] a < {int(2.5 * size)} -> 1 : (a' = a + 1);
      [] a > 0 & b < {size} -> 2 : (a' = a - 1) & (b' = b + 1);
      [] b > 0 -> 3 : (b' = b - 1);
    endmodule"""
    model, event = processes.tandem(size)
    _beside_storm(f"tandem, {size}", model, event, text, f"P=? [b > 0 U b = {size}]", None)


def database(disks: int, others: int) -> None:
    """Any of its groups loses four parts within five weeks."""
    groups = processes.DATABASE[:1] * disks + processes.DATABASE[-1:] * others
    model, down = processes.repairable(groups)
    text = "ctmc\n" + "".join(
        f"""module group{k}
          x{k} : [0..{parts}] init 0;
          [] x{k} < {parts} -> ({parts} - x{k}) * {rate!r} : (x{k}' = x{k} + 1);
          [] x{k} > 0 -> x{k} : (x{k}' = x{k} - 1);
        endmodule\n"""
        for k, (parts, _, rate) in enumerate(groups)
    )
    question = f"P=? [F<=840 {' | '.join(f'x{k} >= 4' for k in range(len(groups)))}]"
    name, answer = f"database, {len(groups)} groups", exact.unreliability(groups, 840)
    _beside_storm(name, model, rf.Hitting(down, within=840), text, question, answer)


def beside_storm() -> None:
    rf.estimate(processes.queue(), rf.Hitting(3, before=0))  # loads the compiler
    for size in (10, 40, 160, 400):
        tandem(size)
    for sizes in ((2, 1), (4, 2), (5, 3), (6, 4), (12, 8), (24, 16)):
        database(*sizes)


def rarer_failures(replicates: int = 64) -> None:
    print("The database's relative error times the root of the jumps simulated")
    for scale in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        model, down = processes.repairable(processes.DATABASE, scale)
        groups = [(n, need, scale * rate) for n, need, rate in processes.DATABASE]
        line = f"rates x {scale:.0e}"
        for method, event, answer in (
            (
                rf.MultilevelSplitting,
                rf.Hitting(down, within=840),
                exact.unreliability(groups, 840),
            ),
            (rf.CycleSplitting, rf.StationaryTail(down), exact.unavailability(groups)),
        ):
            result = method(model, event, random_state=0).fit().estimate(n_replicates=replicates)
            scaled = result.rel_error * result.n_steps**0.5
            line += f"  {answer:.1e}: {scaled:.2f}, x{result.value / answer:.4f}"
        print(line, flush=True)


def everything() -> None:
    plain_speed()
    rarer_failures()
    beside_storm()
