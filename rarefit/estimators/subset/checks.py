"""Where the function or the tables cannot be trusted, and whether that matters."""

from __future__ import annotations

import math

import numpy as np

from rarefit._errors import ModelError
from rarefit._laws.vector import Tables
from rarefit._problems.static import Static
from rarefit.estimators.failure.domain import Domain, resampled
from rarefit.estimators.failure.survey import Survey


def undefined_share(survey: Survey, problem: Static, tables: Tables) -> float:
    """Of the failures, that are points where `of` has no value. If that matters, it is an error."""
    share, example = undefined = survey.undefined()
    if not undefined.matters:
        return share
    finding = (
        f"`of` has no value with a probability of about {share * math.exp(survey.log_p):.1g}, which"
        " is too much to leave aside. Give it one there, such as np.inf or -np.inf, or give the"
        " inputs laws that keep away from there, such as stats.lognorm or stats.truncnorm."
    )
    try:
        problem.compared(tables.core().values(example), survey.domain.streams.token)
    except ModelError as error:
        raise ModelError(f"{error} {finding}") from error.__cause__
    raise ModelError(finding)


def out_of_reach(survey: Survey, problem: Static, tables: Tables) -> tuple[str, ...]:
    """The failed diagnostic, if failures need an input from beyond its table."""
    if not tables.splines:
        return ()
    failures = survey.representative()
    if not failures:
        return ()
    points = failures.points[
        resampled(failures.shares, min(2000, 10**6 // survey.domain.dim), survey.domain.rng)
    ]
    shares = tables.beyond(points).mean(axis=0)
    if np.max(shares) < 1e-3:
        return ()
    return (
        f"Failure needs {problem.vector.marginals[int(np.argmax(shares))].name} from further out in"
        " its tail than it can be tabulated, so the estimate may be wrong. Take a normal input in"
        " its place, and turn that into this one inside `of`.",
    )


def hidden_atoms(domain: Domain, problem: Static, tables: Tables) -> tuple[str, ...]:
    """The failed diagnostic, if a rare atom between common ones fails where those do not."""
    count, token = 40 if domain.effort.frugal else 200, domain.streams.token
    spreads = domain.rng.uniform(1, 3, (count, 1))
    suspects = [
        (j, loc + tables.splines[int(number)].hidden)
        for j, (number, _, loc, _) in enumerate(tables.marginals)
        if number >= 0 and len(tables.splines[int(number)].hidden)
    ]
    for j, atoms in suspects[:100]:
        points = spreads * domain.rng.normal(size=(count, domain.dim))
        x, others = tables.core().values(points), tables.core().values(-points)[:, j]
        fails = []
        for values in (x[:, j].copy(), others, domain.rng.choice(atoms, count)):
            x[:, j] = values
            fails.append(problem.excess(problem.sign * problem.values(x, token)) > 0)
        if (fails[2] & ~fails[0] & ~fails[1]).sum() > count / 20:
            return (
                f"{problem.vector.marginals[j].name} has a rare value between common ones, which"
                " brings on failure, and which the search cannot find under a copula. Number its"
                " values so that the rare ones come first or last.",
            )
    return ()
