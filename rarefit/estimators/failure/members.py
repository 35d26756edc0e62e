"""Ladders of levels for a series system, on which no member's unit has any say.

The least of several margins hides one that is far larger until the moment that it fails. Where the
trace of the function shows its members, each is measured in its own standard deviations instead.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rarefit._validation import Array
from .domain import NEGLIGIBLE, Domain
from .ladders import Climb, by_level

_MOST_CLIMBS = 8


def by_members(domain: Domain) -> list[Climb]:
    """The first climbs the whole system; each other, the members that none before followed."""
    if (members := domain.members) is None:
        return [by_level(domain)]
    usual = members.at(domain.rng.normal(size=(min(400, 10**6 // members.size), domain.dim)))
    low, middle, high = np.quantile(
        np.nan_to_num(usual).clip(-1e150, 1e150), [0.16, 0.5, 0.84], axis=0
    )
    units = np.where(high > low, (high - low) / 2, np.abs(middle) / 4)
    weights, climbs = 1 / np.where(units > 1e-150, units, 1), list[Climb]()
    limit, least = domain.streams.steps + domain.effort.evaluations / 4, -math.inf
    while (
        weights.any()
        and len(climbs) < _MOST_CLIMBS
        and (not climbs or domain.streams.steps < limit)
    ):
        climb = by_level(domain.weighted(weights), least)
        leaders = np.nan_to_num(
            members.at(climb.last[:: len(climb.last) // 200 + 1]) * weights, nan=-np.inf
        )
        leaders[:, weights == 0] = -np.inf
        counts = np.bincount(leaders.argmax(axis=1), minlength=len(weights))
        climbs.append(_verified(domain, climb, weights))
        least = max(least, climb.failures.log_p + NEGLIGIBLE)
        weights = np.where(counts >= counts.max() / 10, 0, weights)
    first, *others = climbs
    return [first if first.ladder else by_level(domain), *(each for each in others if each.ladder)]


def _verified(domain: Domain, climb: Climb, weights: Array) -> Climb:
    margins = domain.margins(climb.failures.points)
    failures = replace(climb.failures, margins=margins).where(margins > 0)
    return replace(climb, ladder=replace(climb.ladder, weights=weights), failures=failures)
