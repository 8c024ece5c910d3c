"""A feed's kept bid, read back as a forecast. Its tables are exactly those in bids/."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from mqrlr.core.carrying import until
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.subjects import Kind


def stored_bid(run: Forecast, tables: Mapping[Kind, pd.DataFrame], *, is_its_own: bool) -> Forecast:
    """It has the `run`'s paths if that made it, and made all of its rows."""
    kept = tables["site"]["bid_mw"]
    offered = run.day_ahead["bid_mw"] if is_its_own and run.record.has_paths else None
    if offered is None or len(kept) != len(offered) or not np.allclose(kept, offered):
        return _TablesAlone({}, run.record, tables=tables)
    steps = next(iter(run.sites.values())).delivery_steps.stop
    sites = {name: until(site, steps) for name, site in run.sites.items()}
    return Forecast(sites, run.record, folder=run.folder)


def _no_paths(*_: object, **__: object) -> NoReturn:
    raise InputError(
        "This bid has rows from several runs, or from one that is gone, so only its tables are "
        "kept: day_ahead, and those of its totals."
    )


@dataclass(frozen=True, eq=False, repr=False)
class _TablesAlone(Forecast):
    tables: Mapping[Kind, pd.DataFrame] = field(default_factory=dict)

    site, reduce = _no_paths, _no_paths
    quantiles = summary = scenarios = property(_no_paths)

    def __repr__(self) -> str:
        rows = self.day_ahead
        return f"<Bid for {rows['delivery_day'].iloc[0]}: {rows['bid_mwh'].sum():,.6g} MWh>"

    @cached_property
    def total(self) -> SiteForecast:
        _no_paths()

    @property
    def day_ahead(self) -> pd.DataFrame:
        return self.tables["site"]

    @property
    def portfolio_day_ahead(self) -> pd.DataFrame:
        return self.tables.get("portfolio", self.day_ahead.drop(columns="site"))

    @property
    def groups_day_ahead(self) -> pd.DataFrame:
        return self.tables["group"] if "group" in self.tables else super().groups_day_ahead

    @property
    def technologies_day_ahead(self) -> pd.DataFrame:
        found = self.tables.get("technology")
        return super().technologies_day_ahead if found is None else found
