"""Whole paths on real plants: a day's energy, its largest ramp, firm offers, and twenty scenarios.

    python benchmarks/paths.py

Each forecast is for the next day, 15 to 39 hours ahead, from a training at the start of its span.
The copula and the reduction were settled on GEFCom2012's 2010, on Ireland before July 2022, on
Canberra before July 2013, and on PVOD's station01 and station02. None of those is reported.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measuring import BRAZIL, data_file, in_parallel, show
from solar import canberra, hebei

import mqrlr
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.data.dataset import Dataset
from mqrlr.market.firm import delivery_of
from mqrlr.scoring.path_scores import energy_and_ramp, is_covered

RELIABILITIES, LEAD_HOURS, PATHS = (0.9, 0.95, 0.99), 15, 500


class Series(NamedTuple):
    read: Callable[[], Dataset]
    #: The first issue time of each span, and the days in each.
    starts: list[str]
    days: int


def gefcom2014() -> Dataset:
    table = pd.read_csv(data_file("gefcom2014_wind.csv.gz")).query("zone in (1, 3, 6, 10)")
    layout = {"column": "power", "site_column": "zone", "capacity": 1, "unit": "MW"}
    return mqrlr.read(table, **layout, weather="u100,v100,u10,v10")


def brazil() -> Dataset:
    capacity = list(BRAZIL.values())
    return mqrlr.read(data_file("ons_northeast.csv"), column=list(BRAZIL), capacity=capacity)


def ireland() -> Dataset:
    layout = {"column": ["ROI", "NI"], "timezone": "Europe/Dublin", "step": "15min"}
    return mqrlr.read(data_file("ireland_15min.csv.gz"), **layout)


SERIES = {
    "GEFCom2014 wind, hourly": Series(
        gefcom2014, [f"2013-{x}T09:00Z" for x in ("01-01", "03-25", "06-16", "09-07")], 83
    ),
    "Brazil, hourly, no weather": Series(
        brazil, [f"2012-{x}T09:00Z" for x in ("01-15", "04-10", "07-05")], 86
    ),
    "Ireland, 15 min, no weather": Series(
        ireland, [f"2022-{x}T09:00Z" for x in ("07-01", "08-31", "10-31")], 60
    ),
    "Canberra solar, hourly": Series(
        partial(canberra, pd.Timestamp("2014-06-01", tz="UTC")),
        [f"{x}T23:00Z" for x in ("2013-07-01", "2013-10-19", "2014-02-06")],
        110,
    ),
    "PVOD solar, 15 min": Series(
        partial(hebei, "station04"), ["2018-11-01T01:00Z", "2019-02-20T01:00Z"], 110
    ),
}


def cases_of(label: str, start: str) -> list[dict[str, Any]]:
    """A row for each site or total, and each day."""
    data, rows = SERIES[label].read(), []
    times = pd.date_range(start, periods=SERIES[label].days, freq="D")
    trained = mqrlr.train(data, at=times[0], horizon=LEAD_HOURS + 24, workers=1)
    for run in mqrlr.replay(data, times, trained=trained, scenarios=PATHS, workers=1):
        steps = run.total.issue + np.arange(run.total.paths.shape[1])
        observed = {site.name: site.observed(steps) for site in data.sites}
        subjects = [("sites", name, x, observed[name]) for name, x in run.sites.items()]
        if len(run.sites) == len(data.sites) > 1:
            subjects.append(("total", "total", run.total, sum(observed.values())))
        full, few, _ = run.reduction_loss(run.reduce(20)).to_numpy().T
        rows += [
            {"label": label, "kind": kind, "name": name, "full": full, "few": few}
            | scores_of(forecast, seen)
            for kind, name, forecast, seen in subjects
        ]
    return rows


def scores_of(forecast: SiteForecast, observed: np.ndarray) -> dict[str, Any]:
    per_hour = forecast.grid.per_hour
    day = slice(LEAD_HOURS * per_hour, None)
    seen, simulated = (
        energy_and_ramp(x[:, day], per_hour) for x in (observed[None], forecast.paths)
    )
    energy, ramp = is_covered(seen[:, 0], simulated)
    blocks = forecast.blocks(pd.Timedelta("4h"))
    is_ahead = np.array([block.start - forecast.issue >= day.start for block in blocks])
    steps = [np.asarray(block) - forecast.issue for block in blocks]
    offers = {x: forecast.firm_power(x).to_numpy() for x in RELIABILITIES}
    low = forecast.quantiles[:, np.isclose(forecast.levels, 0.1)][:, 0]
    offers |= {"lowest": [observed[x].min() for x in steps], "steps": [low[x].min() for x in steps]}
    by_block = {name: np.array(x)[is_ahead] / forecast.capacity for name, x in offers.items()}
    return {"energy": energy, "ramp": ramp} | by_block


def offers_of(cases: pd.DataFrame) -> Iterator[str]:
    """The fixed amount is each plant's own, chosen in hindsight to hold in 90% of the blocks."""
    lowest = np.concatenate(cases["lowest"].tolist())
    ours, *others = (
        delivery_of(np.concatenate(cases[x].tolist()), lowest) for x in (*RELIABILITIES, "steps")
    )
    names = cases["name"].repeat(cases["lowest"].map(len)).to_numpy()
    fixed = pd.Series(lowest).dropna().groupby(names[~np.isnan(lowest)]).transform("quantile", 0.1)
    yield f"{ours['offered']:,}"
    yield from (f"{x['short_share']:.1f}" for x in (ours, *others))
    yield from (f"{100 * x:.1f}" for x in (ours["mean_firm_mw"], fixed.mean()))


def vendor() -> None:
    table = pd.read_csv(
        data_file("hornsrev_provider_2017.csv.gz"), index_col="time", parse_dates=True
    )
    blocks = table[["q10", "power_mw"]].resample("4h")
    found = delivery_of(*blocks.min()[blocks.count() == 4].to_numpy().T)
    print(
        f"The least of Horns Rev's vendor's 10% quantiles falls short in "
        f"{found['short_share']:.1f}% of {found['offered']:,} blocks."
    )


def main() -> None:
    spans = [(label, start) for label, series in SERIES.items() for start in series.starts]
    cases = pd.DataFrame([row for rows in in_parallel(cases_of, spans) for row in rows])
    parts = list(cases.groupby(["label", "kind"], sort=False))
    rows = [
        [*key, x["energy"].count(), *(f"{100 * x[y].mean():.1f}" for y in ("energy", "ramp"))]
        for key, x in parts
    ]
    show("Coverage of the 90% interval, %", ["", "", "Days", "Energy", "Largest ramp"], rows)
    header = ["", "", "Offers", *(f"Short at {x}" for x in RELIABILITIES), "By steps' P10"]
    rows = [[*key, *offers_of(x)] for key, x in parts]
    show("Firm offers, %", [*header, "Offered of capacity", "Fixed amount"], rows)
    vendor()
    rows = [
        [label, *(f"{100 * x:.1f}" for x in own["few"].sum() / own["full"].sum())]
        for label, own in cases.groupby("label", sort=False)
    ]
    show("What 20 scenarios keep of the total, %", ["", "Mean", "Spread", "P5", "P95"], rows)


if __name__ == "__main__":
    main()
