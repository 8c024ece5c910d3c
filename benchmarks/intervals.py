"""Why the intervals of the paper's model are too narrow beyond a few hours.

    python benchmarks/intervals.py

Each row changes one thing. An autoregression shows whether the simulation is at fault, and the days
of the training window itself show what comes of the months differing.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from contest import LEVELS, coverage
from measuring import HOURLY, brazilian_farms, gefcom_zones, show
from scipy.signal import lfilter

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.models.forecaster import Setup
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.mqr import Mqr
from mqrlr.scenarios.draws import standard_normals, stratified
from mqrlr.workflows.backtest import observed_ahead
from mqrlr.workflows.execution.pieces import Piece
from mqrlr.workflows.execution.runner import Runner

HORIZONS = np.array([1, 4, 24])
TAILS = (0.002, 0.01, 0.025, *LEVELS, 0.975, 0.99, 0.998)
#: Options, and the first issue time in hours from the fit.
CASES = {
    "as in the paper": ({}, 0),
    "on the days that it was fitted to": ({}, -500),
    "with levels from 0.2% to 99.8%": ({"quantiles": TAILS}, 0),
    "with a window of 180 days": ({"window": 4320}, 0),
    "with both": ({"window": 4320, "quantiles": TAILS}, 0),
}


@dataclass(frozen=True, eq=False)
class Week(Piece[tuple[Floats, Floats]]):
    site: Site
    fitted_at: int
    case: str

    def run(self) -> tuple[Floats, Floats]:
        (options, offset), history = CASES[self.case], self.site.history(self.fitted_at)
        setup = Setup(ModelOptions(**options), HOURLY, HORIZONS[-1])
        model = Mqr(setup, {"lam": history.capacity / 10, "gamma": 0.1})
        model.fit(history)
        issues = [self.fitted_at + offset + hour for hour in range(0, 168, 5)]
        issues = [issue for issue in issues if not self.site.history(issue).age]
        quantiles = [
            model.predict(
                self.site.history(x), stratified(standard_normals(0, x, "", 500, 24))
            ).quantiles
            for x in issues
        ]
        usual = np.reshape(quantiles, (-1, 24, len(setup.levels)))[
            ..., np.isin(setup.levels, LEVELS)
        ]
        return observed_ahead(self.site, issues, 24)[:, HORIZONS - 1], usual[:, HORIZONS - 1]


def autoregressions() -> tuple[Site, ...]:
    shocks = np.random.default_rng(0).normal(size=(14_000, 5))
    times = pd.date_range("2020-01-01", periods=len(shocks), freq="h")
    power = pd.DataFrame(50 + 2 * lfilter([1], [1, -0.95], shocks, axis=0), times, list("abcde"))
    return mqrlr.read(power, column=list(power), capacity=100).sites


def main() -> None:
    data = {
        "Brazil": brazilian_farms(),
        "GEFCom2014": gefcom_zones()[::2],
        "simulated AR(1)": autoregressions(),
    }
    rows = []
    with Runner() as runner:
        for case in CASES:
            rows.append([case])
            for sites in data.values():
                weeks = [
                    Week(x, x.first + hour, case)
                    for x in sites
                    for hour in range(6000, 13_500, 1300)
                ]
                observed, quantiles = map(
                    np.concatenate, zip(*runner.run(case, weeks), strict=True)
                )
                shares = (coverage(observed[:, x], quantiles[:, x]) for x in range(len(HORIZONS)))
                rows[-1].append(", ".join(f"{share:.0f}" for share in shares))
    show("Coverage of the 90% interval at 1, 4 and 24 h", ["mqr-lr", *data], rows)


if __name__ == "__main__":
    main()
