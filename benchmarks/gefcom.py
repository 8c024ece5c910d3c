"""The GEFCom2014 wind track, under its rules, beside the leaderboard.

    python benchmarks/gefcom.py [--development]

Each month is forecast whole, at 99 levels, from the earlier months' power and from wind forecasts.
`--development` takes November and December 2012, on which the design was settled.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from measuring import HOURLY, ZONES, data_file, gefcom_zones, report_progress, show

from mqrlr.core.site import Site
from mqrlr.models.forecaster import Setup
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.plus.forecaster import Plus
from mqrlr.scenarios.draws import normals, stratified
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.workflows.execution.pieces import Piece
from mqrlr.workflows.execution.runner import Runner

OPTIONS = ModelOptions(
    quantiles=np.arange(1, 100) / 100, covariates=("weather", "harmonics", "learned")
)


@dataclass(frozen=True, eq=False)
class Month(Piece[tuple[float, Counter[str]]]):
    zone: Site
    month: pd.Period

    def run(self) -> tuple[float, Counter[str]]:
        hours = np.arange(
            HOURLY.index(self.month.start_time), HOURLY.index((self.month + 1).start_time)
        )
        history, setup = self.zone.history(int(hours[0])), Setup(OPTIONS, HOURLY, len(hours))
        model = Plus(setup, Plus.candidates(history, setup, [])[0])
        model.fit(history)
        quantiles = model.predict(history, stratified(normals(0, 0, "", 2, len(hours)))).quantiles
        # Every reading is scored, flagged or not.
        observed = self.zone.measured[hours - self.zone.first]
        return float(np.nanmean(pinball(observed, quantiles, setup.levels))), model.counts


def main() -> None:
    development = "--development" in sys.argv
    months = pd.period_range(
        *("2012-11", "2012-12") if development else ("2013-01", "2013-11"), freq="M"
    )
    zones = gefcom_zones(weather="u100,v100,u10,v10", neighbour=ZONES)
    with Runner(progress=report_progress) as runner:
        pieces = [Month(zone, month) for month in months for zone in zones]
        losses, counts = zip(*runner.run("Months", pieces), strict=True)
    table = pd.DataFrame({"mqr-lr-plus": np.reshape(losses, (len(months), -1)).mean(axis=1)}).T
    if not development:
        board = pd.read_csv(data_file("gefcom2014_leaderboard.csv"), index_col=0).dropna()
        table = pd.concat([table, board.set_axis(table.columns, axis=1)])
    table.insert(0, "mean", table.mean(axis=1))
    rows = [
        [name, *(f"{x:.5f}" for x in row)] for name, row in table.sort_values("mean").iterrows()
    ]
    show("Pinball loss, mean of ten zones", ["Entry", "Mean", *map(str, months)], rows)
    total = sum(counts, Counter())
    print(f"{total['solves']} solves, {total['highs_fallbacks']} fell back to HiGHS.")


if __name__ == "__main__":
    main()
