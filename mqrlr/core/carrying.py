"""Fitting a site's forecast into another run's, so that they can be added scenario by scenario."""

from collections.abc import Sequence
from dataclasses import replace
from math import gcd

import numpy as np

from mqrlr.core.availability import Plan
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import empirical_quantiles
from mqrlr.core.site_forecast import Limited, SiteForecast


def until(site: SiteForecast, steps: int) -> SiteForecast:
    """Its first `steps`."""
    planned = None if site.planned is None else site.planned[:steps]
    limited = site.limited and Limited(*(x[:steps] for x in site.limited if x is not None))
    quantiles, paths = site.quantiles[:steps], site.paths[:, :steps]
    return replace(site, quantiles=quantiles, paths=paths, planned=planned, limited=limited)


def carry_over(earlier: SiteForecast, like: SiteForecast, plan: Plan | None) -> SiteForecast | None:
    """On the steps and levels of `like`, and within a newer `plan`. None if it ends too soon."""
    part, steps = gcd(earlier.grid.minutes, like.grid.minutes), len(like.quantiles)
    minutes = like.issue * like.grid.minutes + np.arange(0, steps * like.grid.minutes, part)
    source = (minutes // earlier.grid.minutes - earlier.issue).reshape(steps, -1)
    if source.min() < 0 or source.max() >= len(earlier.quantiles):
        return None
    paths, available = earlier.paths[:, source].mean(axis=2), earlier.available[source].mean(axis=1)
    if source.shape[1] == 1 and np.array_equal(earlier.levels, like.levels):
        quantiles = earlier.quantiles[source[:, 0]]
    else:
        quantiles = empirical_quantiles(paths, like.levels)
    limited = None
    if plan is not None:
        if (plan.limit < available).any():
            limited = Limited(plan.limit, earlier.probabilities @ paths)
        share = np.where(plan.available < available, plan.available / available.clip(1e-300), 1.0)
        paths = np.minimum(paths * share, plan.limit)
        quantiles = np.minimum(quantiles * share[:, None], plan.limit[:, None])
        available = np.minimum(available, plan.available)
    return SiteForecast(
        like.grid,
        like.issue,
        like.levels,
        quantiles,
        paths,
        earlier.probabilities,
        earlier.capacity,
        np.nan,
        available,
        limited,
    )


def pair_paths(
    site: SiteForecast, then: Sequence[SiteForecast], now: Sequence[SiteForecast]
) -> SiteForecast:
    """With its paths beside those of `now` as they stood beside those of `then`, by rank of energy.

    If `then` is the site itself, its windy days are the others' windy days. That gives the widest
    total, which is right where nothing is known of how they move together.
    """
    ranks = _energy(now).argsort(kind="stable").argsort()
    places = ((ranks + 0.5) * len(site.paths) / len(ranks)).astype(np.int64)
    paths = site.paths[_energy(then).argsort(kind="stable")[places]]
    return replace(site, paths=paths, probabilities=now[0].probabilities)


def _energy(sites: Sequence[SiteForecast]) -> Floats:
    """Of the delivery day, in each scenario."""
    steps = sites[0].delivery_steps
    energy: Floats = np.sum([site.paths[:, steps].sum(axis=1) for site in sites], axis=0)
    return energy
