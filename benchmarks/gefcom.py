"""The wind tracks of GEFCom2012 and GEFCom2014, with the default options.

    python benchmarks/gefcom.py [2012] [2014]

The design was settled on 2009 and 2010 for the first, and on 2012 for the second.
"""

import sys

import numpy as np
import pandas as pd
from contest import BLEND, CHRONOS, OURS, PLAIN, WITH_CHRONOS, Block, coverage, hold
from measuring import FARMS_OF_2012, HOURLY, ZONES, data_file, gefcom2012_farms, show

import mqrlr
from mqrlr.scoring.quantile_scores import pinball

PERCENTILES = np.arange(1, 100) / 100
#: The leads of a bid that is made at noon.
DAY_AHEAD = slice(12, 36)
LONGEST_HORIZON = pd.Timedelta(days=14)


def track_of_2012() -> None:
    """156 forecasts of 48 hours, one every 84 hours, from a training every 26."""
    issues = HOURLY.index(pd.Timestamp("2011-01-01")) + 84 * np.arange(156).reshape(-1, 26)
    sites = gefcom2012_farms(neighbour=FARMS_OF_2012).sites
    blocks = [Block(site, own.tolist(), range(1, 49), 2) for own in issues[::-1] for site in sites]
    results, every = hold("Blocks", blocks), slice(None)
    half, rows = results.on_the_cases_of(WITH_CHRONOS), []
    for cases, model in [(results, OURS), (half, OURS), (half, WITH_CHRONOS), (half, CHRONOS)]:
        squares = (
            pd.DataFrame((cases.means[x] - cases.observed) ** 2) for x in (model, BLEND, PLAIN)
        )
        own, *rivals = (np.sqrt(x.mean(axis=1).groupby(cases.farms).mean()).mean() for x in squares)
        figures = [
            f"{fair.ratios(model, x).mean():.3f} ({fair.p_value(model, x, 1):.3f})"
            for x in (DAY_AHEAD, slice(6), every)
            for fair in [cases.with_the_stronger_rival(x)]
        ]
        label = f"{model}, {'all forecasts' if cases is results else 'every second'}"
        rows.append([label, *figures, f"{own:.4f} ({min(rivals):.4f})"])
    header = ["Model", "13 to 36 h", "1 to 6 h", "All", "RMSE (the boosted forest's)"]
    show("GEFCom2012: pinball loss over the stronger boosted forest's (p)", header, rows)

    for leads in (DAY_AHEAD, slice(6), every):
        print(f"At {leads}, the plain form loses {results.ratios(PLAIN, leads).mean():.3f} times.")

    bands, rows = [slice(start, start + 6) for start in range(0, 48, 6)], []
    for model in (OURS, WITH_CHRONOS, BLEND):
        by_lead = [coverage(*results.cases(model, band)) for band in bands]
        shares = (*by_lead, *results.coverage_by_level(model, every))
        rows.append([model, *(f"{x:.1f}" for x in shares)])
    header = ["Model", *(f"to {band.stop} h" for band in bands), "low", "middle", "high"]
    show("Coverage of the 90% interval, by lead and by forecast level", header, rows)
    print(f"A training took {results.training_seconds:.1f} s of CPU.")


def loss_of_month(table: pd.DataFrame, month: pd.Period) -> float:
    """No power of the month is known. Every reading is scored, flagged or not."""
    start, end = (x.start_time.tz_localize("UTC") for x in (month, month + 1))
    known = table.assign(power=table["power"].where(table["time"] < start))
    layout = {"column": "power", "site_column": "zone", "capacity": 1, "unit": "MW"}
    data = mqrlr.read(known, weather="u100,v100,u10,v10", neighbour=ZONES, **layout)
    trained = mqrlr.train(data, at=start, horizon=LONGEST_HORIZON, quantiles=PERCENTILES.tolist())
    observed, losses = table.pivot(index="time", columns="zone", values="power"), []
    for at in pd.date_range(start, end, freq=LONGEST_HORIZON, inclusive="left"):
        run = trained.predict(data, at=at, horizon=min(LONGEST_HORIZON, end - at), scenarios=1)
        for zone, site in run.sites.items():
            seen = observed[int(zone)].reindex(site.valid_times).to_numpy()
            losses.append(pinball(seen, site.quantiles, PERCENTILES))
    return float(np.nanmean(np.concatenate(losses)))


def track_of_2014() -> None:
    """Tasks 4 to 14: each month whole, from the earlier months and the wind forecasts."""
    table = pd.read_csv(data_file("gefcom2014_wind.csv.gz"))
    table["time"] = pd.to_datetime(table["time"], utc=True)
    months = pd.period_range("2013-01", "2013-11", freq="M")
    board = pd.read_csv(data_file("gefcom2014_leaderboard.csv"), index_col=0).dropna()
    board.loc[OURS] = [loss_of_month(table, month) for month in months]
    board.insert(0, "mean", board.mean(axis=1))
    rows = [
        [name, *(f"{x:.5f}" for x in row)] for name, row in board.sort_values("mean").iterrows()
    ]
    show("GEFCom2014: pinball loss, mean of ten zones", ["Entry", "Mean", *map(str, months)], rows)


if __name__ == "__main__":
    for year in sys.argv[1:] or ("2012", "2014"):
        {"2012": track_of_2012, "2014": track_of_2014}[year]()
