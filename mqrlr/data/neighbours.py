"""Other sites' power as measured columns of a site."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mqrlr.data.names import match
from mqrlr.data.site import Site


def with_neighbours(
    sites: Sequence[Site], wanted: Sequence[str], failed: Collection[str]
) -> tuple[Site, ...]:
    """Give every site the power of each `wanted` site but itself. One that `failed` is skipped."""
    by_name = {site.name: site for site in sites}
    names = [match(name, [*by_name, *failed], "--neighbour", "site") for name in wanted]
    neighbours = [by_name[name] for name in names if name in by_name]

    def extended(site: Site) -> Site:
        hours = site.first_hour + np.arange(len(site.power))
        columns = {x.name: x.observed(hours) for x in neighbours if x is not site}
        return replace(site, columns={**site.columns, **columns})

    return tuple(map(extended, sites))
