"""What a bid earned, period by period, and the sums by month."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.market.costs import Costs

#: The model, and the rule, that bid what is then metered.
PERFECT = "perfect"
MONEY_COLUMNS = [
    *("group", "model", "rule", "month"),
    *("energy_mwh", "revenue", "imbalance_cost", "cost_per_mwh"),
]


def earned(
    bid: Floats, metered: Floats, day_ahead: Floats, costs: Costs, impact: float
) -> tuple[Floats, Floats]:
    """The revenue, and its shortfall against bidding the metered MWh. NaN where unknown."""
    surplus = metered - bid
    cost = costs.long * surplus.clip(0) + costs.short * (-surplus).clip(0) + impact * surplus**2
    cost = np.where((bid == 0) & (metered == 0) & ~np.isnan(day_ahead), 0.0, cost)
    return metered * day_ahead - cost, cost


def sums(periods: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Over the periods that are settled, with a count of those that are not."""
    is_settled = periods["imbalance_cost"].notna()
    amounts = pd.DataFrame(
        {
            "energy_mwh": periods["metered_mwh"].where(is_settled),
            "revenue": periods["revenue"],
            "imbalance_cost": periods["imbalance_cost"],
            "periods": is_settled,
            "unsettled": ~is_settled,
        }
    )
    totals = amounts.groupby([periods[name] for name in by], sort=False).sum(min_count=1)
    per_mwh = totals["imbalance_cost"] / totals["energy_mwh"].where(totals["energy_mwh"] > 0)
    totals.insert(3, "cost_per_mwh", per_mwh)
    return totals.reset_index()


def with_portfolio(periods: pd.DataFrame) -> pd.DataFrame:
    """The accounts' periods once more, as the portfolio's, whose money is the sum of theirs."""
    of_groups = periods[periods["group"] != PORTFOLIO]
    return pd.concat([periods.assign(group=PORTFOLIO), of_groups], ignore_index=True)
