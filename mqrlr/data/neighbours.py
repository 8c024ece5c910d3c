"""Other sites' power and weather forecasts, as further columns of a site."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mqrlr.data.names import match
from mqrlr.data.site import Site


def with_neighbours(
    sites: Sequence[Site], wanted: Sequence[str], failed: Collection[str]
) -> tuple[Site, ...]:
    """Give every site what each `wanted` site but itself has. One that `failed` is skipped."""
    by_name = {site.name: site for site in sites}
    names = [match(name, [*by_name, *failed], "--neighbour", "site") for name in wanted]
    neighbours = [by_name[name] for name in names if name in by_name]

    def extended(site: Site) -> Site:
        hours = site.first_hour + np.arange(len(site.power))
        columns = {x.name: x.observed(hours) for x in neighbours if x is not site}
        weather = site.weather
        for other in neighbours:
            if weather and other.weather and other.weather is not site.weather:
                theirs = other.weather.newest(weather.issued, weather.valid)
                renamed = {f"{name} at {other.name}": values for name, values in theirs.items()}
                weather = replace(weather, columns={**weather.columns, **renamed})
        return replace(site, columns={**site.columns, **columns}, weather=weather)

    return tuple(map(extended, sites))
