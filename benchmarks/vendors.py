"""Real vendors' forecasts as `--vendor`, beside the vendors themselves and a plain correction.

    python benchmarks/vendors.py [points] [latest] [quantiles]

No weather is given. The use of vendors was settled on the months before those that are reported.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from contest import LEVELS, coverage
from measuring import data_file, in_parallel, show
from sklearn.linear_model import QuantileRegressor

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.data.dataset import Dataset
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.scoring.significance import diebold_mariano

COLUMNS = [f"q{round(100 * level):02}" for level in LEVELS]
MEDIAN, DAY, HOUR = len(LEVELS) // 2, pd.Timedelta(days=1), pd.Timedelta(hours=1)
#: Both we and the plain correction are trained this often.
REFIT = 45 * DAY


class Series(NamedTuple):
    file: str
    power: str
    forecast: str
    #: The first day that is reported. All later ones are too.
    reported: str
    #: In UTC, the hour at which a day's forecast is taken as issued, and that at which it starts.
    issue_hour: int
    day_start: int
    options: dict[str, Any]

    def table(self) -> pd.DataFrame:
        """By the hour."""
        table = pd.read_csv(data_file(f"{self.file}.csv.gz"), index_col=0, parse_dates=True)
        table = table[[self.power, self.forecast]].resample("h").mean()
        days = (table.index + (24 - self.day_start) * HOUR).floor("D")
        table["issue_time"] = days - DAY + self.issue_hour * HOUR
        return table.set_axis(["power", "power_mw", "issue_time"], axis=1)

    def dataset(self) -> Dataset:
        table = self.table()
        theirs = table.drop(columns="power").rename_axis("valid_time").reset_index().dropna()
        return mqrlr.read(table["power"], unit="MW", vendor={"vendor": theirs}, **self.options)


def of_dk1(name: str, capacity: float, **more: Any) -> Series:
    options = {"capacity": capacity} | more
    return Series("denmark_dk1", f"{name}_mw", f"{name}_da", "2024-04-01", 10, 23, options)


JUTLAND = {"technology": "solar", "latitude": 56.0, "longitude": 9.3}
POINTS = {
    "Eber": Series("turkey_eber", "power_mw", "plan_mw", "2024-04-01", 8, 21, {"capacity": 68}),
    "DK1 offshore": of_dk1("offshore", 1650),
    "DK1 onshore": of_dk1("onshore", 4200),
    "DK1 solar": of_dk1("solar", 2700, **JUTLAND),
    "Belgium": Series(
        "belgium_wind", "wind_mw", "wind_da18", "2023-01-01", 17, 23, {"capacity": 5000}
    ),
}


def bids(data: Dataset, issues: pd.Series, refit: pd.Timedelta = REFIT) -> Floats:
    """Our quantiles for each row of `issues`, which has the issue time of each valid time."""
    quantiles = pd.DataFrame(np.nan, issues.index, LEVELS)
    for _, block in issues.groupby((issues - issues.min()) // refit):
        trained = mqrlr.train(data, at=block.min(), horizon=39, workers=1)
        options = {"trained": trained, "scenarios": 1, "workers": 1, "max_age_hours": "60d"}
        days = block.groupby(block)
        for (_, rows), run in zip(days, mqrlr.replay(data, days.groups, **options), strict=True):
            made = pd.DataFrame(run.site().quantiles, run.site().valid_times, LEVELS)
            quantiles.loc[rows.index] = made.reindex(rows.index)
    return quantiles.to_numpy()


def plainly_corrected(table: pd.DataFrame, issues: pd.Series) -> Floats:
    """A median regression on the forecast, its running means, its recent errors and the hour."""
    forecast, errors = table["power_mw"], table["power"] - table["power_mw"]
    columns = [forecast.rolling(x, center=True, min_periods=1).mean() for x in (1, 3, 7)]
    for days in (1, 14):
        recent = errors.rolling(days * DAY).mean().reindex(table["issue_time"] - HOUR)
        columns.append(recent.fillna(0).set_axis(table.index))
    angle = 2 * np.pi * table.index.hour.to_series(table.index) / 24
    columns += [wave(n * angle) for n in (1, 2) for wave in (np.sin, np.cos)]
    inputs, corrected = pd.concat(columns, axis=1, ignore_index=True).dropna(), []
    for _, block in issues.groupby((issues - issues.min()) // REFIT):
        past = table["power"][inputs.index[inputs.index < block.min()]].dropna()
        model = QuantileRegressor(alpha=0, solver="highs-ipm").fit(inputs.loc[past.index], past)
        corrected.append(model.predict(inputs.reindex(block.index).fillna(0)).clip(0))
    return np.concatenate(corrected)


def of_a_point(name: str) -> list[str]:
    table = (series := POINTS[name]).table()
    scored = table.loc[series.reported :].dropna()
    ours = bids(series.dataset(), scored["issue_time"])
    plain, theirs = plainly_corrected(table, scored["issue_time"]), scored["power_mw"].to_numpy()
    points = (theirs, ours[:, MEDIAN], plain, (plain + theirs) / 2)
    errors = pd.DataFrame(np.abs(points - scored["power"].to_numpy()).T)
    by_day = (errors[1] - errors[0]).groupby(scored["issue_time"].array).mean()
    assert errors.notna().all(axis=None)
    ratios = (f"{x:.3f}" for x in errors.mean()[1:] / errors[0].mean())
    covered = f"{coverage(scored['power'].to_numpy(), ours):.1f}"
    return [name, f"{len(scored):,}", *ratios, f"{diebold_mariano(by_day.array, 2):.3f}", covered]


def points() -> None:
    header = ["", "Hours", "With --vendor", "Plain correction", "Averaged", "p", "Coverage"]
    rows = in_parallel(of_a_point, [(name,) for name in POINTS])
    show("Day ahead: the median's absolute error over the vendor's own", header, rows)


def latest_in(month: pd.Period) -> pd.DataFrame:
    """Elia keeps only its last forecast of each quarter-hour, so that is taken as 4 hours old."""
    table = pd.read_csv(data_file("belgium_wind.csv.gz"), index_col=0, parse_dates=True)
    rows = {"issue_time": table.index - 4 * HOUR, "valid_time": table.index}
    theirs = pd.DataFrame(rows | {"power_mw": table["wind_recent"].array}).dropna()
    data = mqrlr.read(table["wind_mw"], capacity=5000, step="15min", vendor={"Elia": theirs})
    start, end = (x.start_time.tz_localize("UTC") for x in (month, month + 1))
    trained = mqrlr.train(data, at=start, horizon=4, workers=1, max_gap_hours=0)
    issues, found = pd.date_range(start, end - 5 * HOUR, freq="315min"), []
    for run in mqrlr.replay(data, issues, trained=trained, scenarios=1, workers=1):
        site = run.site()
        observed, theirs = table.loc[site.valid_times, ["wind_mw", "wind_recent"]].to_numpy().T
        points = {"Elia": theirs, "ours": site.quantiles[:, MEDIAN], "last": site.last_power}
        errors = pd.DataFrame(points).sub(observed, axis=0).abs()
        is_inside = (site.quantiles[:, 0] <= observed) & (observed <= site.quantiles[:, -1])
        found.append(errors.assign(covered=100 * is_inside))
    return pd.concat(found).dropna()


def latest() -> None:
    months = pd.period_range("2023-01", "2023-08", freq="M")
    by_step = pd.concat(in_parallel(latest_in, [(x,) for x in months])).groupby(level=0).mean()
    rows = [
        [
            name,
            f"{x['Elia']:.0f}",
            f"{x['ours'] / x['Elia']:.3f}",
            f"{x['last'] / x['Elia']:.3f}",
            f"{x['covered']:.1f}",
        ]
        for name, x in {
            "15 min": by_step.loc[0],
            "1 h": by_step.loc[3],
            "4 h": by_step.loc[15],
            "All": by_step.mean(),
        }.items()
    ]
    header = ["Lead", "Elia's error, MW", "With --vendor", "The last reading", "Coverage"]
    show("Belgium in 2023, with Elia's latest forecast", header, rows)


def horns_rev() -> pd.DataFrame:
    path = data_file("hornsrev_provider_2017.csv.gz")
    return pd.read_csv(path, parse_dates=["time", "issued"])


def at_horns_rev(is_point: bool) -> Floats:
    """Bids at the vendor's own issue times, by its rows from April on."""
    table = horns_rev()
    theirs = table.melt(["time", "issued"], ["forecast_mw"] if is_point else COLUMNS, "quantile")
    theirs.columns = ["valid_time", "issue_time", "quantile", "power_mw"]
    theirs = theirs.drop(columns="quantile") if is_point else theirs
    table = table.set_index("time")
    data = mqrlr.read(table["power_mw"], capacity=160, vendor={"vendor": theirs})
    return bids(data, table.query("issued >= '2017-03-31 00:00Z'")["issued"], 14 * DAY)


def quantiles() -> None:
    table = horns_rev().query("issued >= '2017-03-31 00:00Z'")
    ours = in_parallel(at_horns_rev, [(False,), (True,)])
    theirs = table[COLUMNS].to_numpy()
    is_scored = ~np.isnan(table["power_mw"] + (theirs + sum(ours)).sum(axis=1)).to_numpy()
    observed, days = table["power_mw"].to_numpy()[is_scored], table["issued"][is_scored].array
    names = ["The vendor's quantiles", "With --vendor", "With its point forecast alone"]
    own, rows = pinball(observed, theirs[is_scored], LEVELS), []
    for name, forecast in zip(names, (theirs, *ours), strict=True):
        loss = pinball(observed, forecast[is_scored], LEVELS)
        p = diebold_mariano(pd.Series(loss - own).groupby(days).mean().to_numpy(), 2)
        figures = [f"{loss.mean():.3f}", f"{loss.mean() / own.mean():.3f}", f"{p:.3f}"]
        rows.append([name, *figures, f"{coverage(observed, forecast[is_scored]):.1f}"])
    title = f"Horns Rev, {is_scored.sum():,} hours of April to December 2017"
    show(title, ["", "Pinball, MW", "Ratio", "p", "Coverage"], rows)


if __name__ == "__main__":
    parts = {"points": points, "latest": latest, "quantiles": quantiles}
    for part in sys.argv[1:] or parts:
        parts[part]()
