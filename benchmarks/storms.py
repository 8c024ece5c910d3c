"""The strongest winds at a real farm, from a training that had seen few of them, or none.

python benchmarks/storms.py
"""

import numpy as np
import pandas as pd
from contest import LEVELS
from measuring import HOURLY, data_file, replayed, show, trained_at

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.scoring.quantile_scores import pinball


def index(day: str) -> int:
    return HOURLY.index(pd.Timestamp(day))


def figures(observed: Floats, quantiles: Floats) -> list[str]:
    below, above = observed < quantiles[..., 0], observed > quantiles[..., -1]
    known = np.count_nonzero(~np.isnan(observed))
    loss = np.nanmean(pinball(observed, quantiles, LEVELS))
    return [f"{loss:.4f}", f"{100 * below.sum() / known:.1f}", f"{100 * above.sum() / known:.1f}"]


def storms() -> None:
    """Hours of 2016 to 2018 with over 24 m/s at Horns Rev, which never stopped in them."""
    table = pd.read_csv(data_file("hornsrev_dk1.csv.gz"), index_col=0, parse_dates=True)
    is_storm = (np.hypot(table["u100"], table["v100"]) > 24) & table["power"].notna()
    hours = np.array([HOURLY.index(x) for x in table.index[is_storm] if x.year > 2015])
    rows = []
    for label, first, end in [
        ("April to September 2015", "2015-04-01", "2015-10-01"),
        ("2015", "2015-01-01", "2016-01-01"),
    ]:
        layout = {"column": "power", "capacity": 1, "unit": "MW", "weather": "u100,v100"}
        (site,) = mqrlr.read(table.loc[first:], **layout).sites
        trained = trained_at(index(end), site, horizon=24, max_gap_hours=48)
        runs = replayed(trained, hours - 23, site, scenarios=1, max_gap_hours=48)
        quantiles = np.array([run.site().quantiles[-1] for run in runs])
        medians = quantiles[:, len(LEVELS) // 2]
        scores = figures(site.observed(hours), quantiles)
        rows.append([label, len(hours), *scores, f"{medians.mean():.2f}"])
    header = ["Trained on", "Hours", "Pinball", "% under P5", "% over P95", "Mean median"]
    show("Horns Rev, 24 hours ahead, in winds above 24 m/s", header, rows)


if __name__ == "__main__":
    storms()
