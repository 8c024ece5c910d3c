"""How each model's firm offers were delivered, beside a rival's and a fixed amount."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from mqrlr.comparison.entry import Entry
from mqrlr.comparison.plan import ComparisonPlan
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.market.firm import delivery_of, lowest_output
from mqrlr.scenarios.quantile_function import at_every_step

#: In place of a model: the same MW in every block.
FIXED = "fixed"
FIRM_COLUMNS = [
    *("group", "model", "reliability", "blocks", "offered", "short", "short_share"),
    "mean_firm_mw",
]


def firm_delivery(plan: ComparisonPlan, contests: Sequence[Sequence[Entry]]) -> pd.DataFrame:
    """Each of the `contests` has the entries of one site or total."""
    sites = {site.name: site for site in plan.expected}
    rows = [row for entries in contests for row in _rows(sites, entries)]
    return pd.DataFrame(rows, columns=FIRM_COLUMNS)


def _rows(sites: Mapping[str, Site], entries: Sequence[Entry]) -> Iterator[dict[str, object]]:
    """All are judged on the same blocks: those of the delivery day, or else of the horizon."""
    site_plan, horizon = entries[0].choice.plan, entries[0].choice.horizon
    terms = site_plan.options.trading
    assert terms.firm is not None
    grid, names = horizon.grid, site_plan.site_names
    cases = [
        (row, block)
        for row, issue in enumerate(site_plan.test)
        for block in grid.blocks(
            grid.delivery(issue) if horizon.is_day_ahead else range(issue, issue + horizon.steps),
            terms.firm_block,
        )
    ]
    if not cases:
        return
    steps = [(row, np.asarray(block) - site_plan.test[row]) for row, block in cases]
    offers = {
        entry.model: np.array([by_step[block].min() for block in steps])
        for entry in entries
        if entry.record.firm.size or (entry.is_vendor and not entry.is_point)
        for by_step in [_by_step(entry, terms.firm)]
    }
    lowest = lowest_output([sites[name] for name in names], grid, [block for _, block in cases])
    lowest[np.isnan([*offers.values()]).any(axis=0)] = np.nan
    fixed = pd.Series(lowest).quantile(1 - terms.firm, "lower")
    for model, firm in (offers | {FIXED: np.full(len(lowest), max(fixed, 0))}).items():
        labels = {"group": site_plan.site.name, "model": model, "reliability": terms.firm}
        yield {**labels, **delivery_of(firm, lowest)}


def _by_step(entry: Entry, reliability: float) -> Floats:
    """A rival has no paths, so each step's own quantile must do."""
    if not entry.is_vendor:
        return entry.record.firm
    quantiles, risk = entry.record.quantiles, np.array([1 - reliability])
    low = at_every_step(quantiles.reshape(-1, len(entry.levels)), entry.levels, risk, np.inf)
    return np.where(np.isnan(entry.record.means), np.nan, low.reshape(quantiles.shape[:2]))
