"""Firm offers: the MW that an account can hold throughout a block, as reserve markets ask."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.record import RunRecord
from mqrlr.core.site import Site
from mqrlr.core.site_forecast import total_of
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR, spell_duration
from mqrlr.market.meter import delivered_power
from mqrlr.market.periods import Periods
from mqrlr.spec.market import MarketSpec

#: In MW. A plant that is held at the limit that it offered has delivered.
_ROUNDING = 1e-6


def require_blocks(grid: TimeGrid, steps: int, options: MarketSpec) -> None:
    """Of forecasts with so many `steps`, before any is made."""
    if options.firm:
        length = grid.whole_steps(options.firm_block, "--firm-block")
        grid.blocks(range(length), options.firm_block)
        if steps < length:
            raise InputError(
                f"A --firm-block of {spell_duration(options.firm_block)} is longer than the "
                f"forecast of {grid.spell(steps)}. Forecast further ahead, or shorten the block."
            )


def offering_sites(record: RunRecord) -> dict[str, list[str]]:
    """Of each account and the total. A site that is not forecast is not counted on."""
    members = {**record.accounts, PORTFOLIO: tuple(record.sites)}
    return {name: [x for x in sites if x in record.sites] for name, sites in members.items()}


def with_firm_offers(run: Forecast, options: MarketSpec) -> Forecast:
    if not (reliability := options.firm):
        return run
    hours, blocks = options.firm_block / HOUR, run.total.blocks(options.firm_block)
    members = offering_sites(run.record)
    offers = np.zeros((len(members), len(blocks)))
    for row, (name, sites) in enumerate(members.items()):
        if sites:
            total = run.total if name == PORTFOLIO else total_of([run.sites[x] for x in sites])
            offers[row] = total.firm_power(reliability, hours)
    columns = {
        "group": pd.Index(list(members)).repeat(len(blocks)),
        "start": run.total.grid.times([block.start for block in blocks] * len(members)),
        "end": run.total.grid.times([block.stop for block in blocks] * len(members)),
        "reliability": reliability,
        "firm_mw": offers.ravel(),
    }
    return replace(run, firm=pd.DataFrame(columns))


def lowest_output(sites: Sequence[Site], grid: TimeGrid, blocks: Sequence[range]) -> Floats:
    """Of their sum in each block, as metered and with outages. NaN where a reading is missing."""
    steps = range(min(x.start for x in blocks), max(x.stop for x in blocks))
    power = sum(delivered_power(site, Periods.of(grid, steps)) for site in sites) + np.zeros(
        len(steps)
    )
    return np.array([power[np.asarray(block) - steps.start].min() for block in blocks])


def delivery_of(firm: Floats, lowest: Floats) -> dict[str, float]:
    """How offers fared in the blocks that were metered. An offer of nothing cannot fall short."""
    is_metered = ~np.isnan(firm + lowest)
    firm, lowest = firm[is_metered], lowest[is_metered]
    is_offered = firm > _ROUNDING
    offered, short = int(is_offered.sum()), int((is_offered & (lowest < firm - _ROUNDING)).sum())
    return {
        "blocks": len(firm),
        "offered": offered,
        "short": short,
        "short_share": 100 * short / offered if offered else np.nan,
        "mean_firm_mw": float(firm.mean()) if len(firm) else np.nan,
    }
