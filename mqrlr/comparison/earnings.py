"""The settled bids of a comparison: their sums, and how far one bidder is ahead of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.core.text.names import PORTFOLIO
from mqrlr.scoring.significance import change_of_spread, mean_interval

#: In place of a rule: each site bids by the main rule, and is settled, on its own.
ALONE = "sites alone"

MONEY_COLUMNS = [
    *("group", "model", "rule", "month"),
    *("energy_mwh", "revenue", "imbalance_cost", "cost_per_mwh"),
]

BID_COLUMNS = [
    *("group", "model", "rule", "valid_time"),
    *("bid_mwh", "metered_mwh", "revenue", "imbalance_cost"),
]

Bidder = tuple[str, str]  # A model and a rule.


@dataclass(frozen=True, eq=False)
class Earnings:
    #: A row for each group, model, rule and period. A group that `is_account` counts in the total.
    periods: pd.DataFrame

    @cached_property
    def by_month(self) -> pd.DataFrame:
        parts = self.periods[self.periods["group"] != PORTFOLIO]
        rows = pd.concat([self._whole.assign(group=PORTFOLIO), parts], ignore_index=True)
        return _sums(rows, ["group", "model", "rule", "month"])

    @cached_property
    def totals(self) -> pd.DataFrame:
        """By model and rule, of all accounts together."""
        return _sums(self._whole, ["model", "rule"]).set_index(["model", "rule"])

    @property
    def hours(self) -> float:
        """That are settled, in the account that has fewest but some."""
        settled = self._whole.dropna(subset="imbalance_cost")
        hours = settled.drop_duplicates(["group", "valid_time"]).groupby("group")["hours"].sum()
        return float(min(hours, default=0))

    def of_partial_rivals(self) -> dict[str, "Earnings"]:
        """By group, where a rival is settled that has not all accounts."""
        rows = self.periods
        groups = rows.loc[~rows["model"].isin(self._whole["model"].unique()), "group"].unique()
        return {x: Earnings(rows[rows["group"] == x].assign(is_account=True)) for x in groups}

    def gain(self, bidder: Bidder, over: Bidder) -> tuple[float, float, float]:
        """With its 95% interval, which is NaN for too few days."""
        daily = (self._daily_costs[over] - self._daily_costs[bidder]).dropna().to_numpy()
        low, high = mean_interval(daily, overlap=2)
        return float(daily.sum()), low * len(daily), high * len(daily)

    def spread(self, bidder: Bidder) -> float:
        """The standard deviation of a day's imbalance cost."""
        return float(self._daily_costs[bidder].std())

    def change_of_spread(self, bidder: Bidder, over: Bidder) -> tuple[float, float, float]:
        return change_of_spread(self._daily_costs[[bidder, over]].dropna().to_numpy())

    @cached_property
    def _whole(self) -> pd.DataFrame:
        """The accounts' rows, of the bidders that have all accounts."""
        rows = self.periods[self.periods["is_account"]]
        accounts = rows.groupby("model")["group"].transform("nunique")
        return pd.DataFrame(rows[accounts == accounts.max()])

    @cached_property
    def _daily_costs(self) -> pd.DataFrame:
        costs = self._whole.groupby(["delivery_day", "model", "rule"])["imbalance_cost"]
        return costs.sum(min_count=1).unstack(["model", "rule"]).dropna(how="all")


def _sums(periods: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Over what is settled. A period counts once, and as unsettled if it is in any account."""
    is_settled = periods["imbalance_cost"].notna()
    rows = periods.assign(
        energy_mwh=periods["metered_mwh"].where(is_settled),
        unsettled=periods["valid_time"].mask(is_settled),
    ).groupby(list(by), sort=False)
    totals = rows[["energy_mwh", "revenue", "imbalance_cost"]].sum(min_count=1)
    energy, unsettled = totals["energy_mwh"], rows["unsettled"].nunique()
    return totals.assign(
        cost_per_mwh=totals["imbalance_cost"] / np.where(energy > 0, energy, np.nan),
        periods=rows["valid_time"].nunique() - unsettled,
        unsettled=unsettled,
    ).reset_index()
