"""Other sites' power and weather forecasts, as further columns of a site."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mqrlr.core.site import Site
from mqrlr.core.text.names import match


def with_neighbours(
    sites: Sequence[Site], wanted: Sequence[str], failed: Collection[str]
) -> tuple[Site, ...]:
    """Give every site what each `wanted` site but itself has. One that `failed` is skipped."""
    by_name = {site.name: site for site in sites}
    names = [
        match(name, [*dict.fromkeys([*by_name, *failed])], "--neighbour", "site") for name in wanted
    ]
    neighbours = [by_name[name] for name in names if name in by_name]
    return tuple(_add_neighbours(site, [x for x in neighbours if x is not site]) for site in sites)


def _add_neighbours(site: Site, neighbours: list[Site]) -> Site:
    indices, weather = site.first + np.arange(len(site.power)), site.weather
    for other in neighbours:
        if weather and other.weather:
            # Shared rows are the same array.
            known = {id(runs.columns[runs.leading]) for runs in weather.providers}
            theirs = [x for x in other.weather.of_the_site if id(x.columns[x.leading]) not in known]
            renamed = [
                replace(x.with_suffix(f" at {other.name}"), is_neighbour=True) for x in theirs
            ]
            weather = replace(weather, providers=(*weather.providers, *renamed))
    recordings = {other.name: other.recording for other in neighbours if other.recording}
    return replace(
        site,
        columns={**site.columns, **{other.name: other.observed(indices) for other in neighbours}},
        weather=weather,
        recording=site.recording and replace(site.recording, neighbours=recordings),
    )
