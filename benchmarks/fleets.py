"""Joint scenarios against independent ones, on real fleets; and the speed of scenario reduction.

    python benchmarks/fleets.py [brazil] [gefcom] [gefcom-weather] [brazil-mqr-lr] [gefcom-mqr-lr]

The model is mqr-lr-plus unless the case names another.
"""

import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from measuring import (
    HOURLY,
    brazilian_farms,
    gefcom_zones,
    replayed,
    report_progress,
    seconds,
    show,
    trained_at,
)

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.reduction import herd
from mqrlr.core.site import Site
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.execution.steps import Steps
from mqrlr.scoring.path_scores import variogram_score

HORIZONS, STEPS, SCENARIOS = (1, 4, 24), 24, 500
# Each block's issue hours, from the first. A block is fitted once, and MQR-LR+'s fits are dear.
# The steps are coprime with 24, so that the issue times go round the clock.
BLOCKS = {
    "mqr-lr-plus": [range(start, start + 840, 13) for start in range(0, 8400, 2100)],
    "mqr-lr": [range(start, start + 168, 7) for start in range(0, 8064, 168)],
}
CASES = {
    "brazil": ("mqr-lr-plus", brazilian_farms, "2011-10-01"),
    "gefcom": ("mqr-lr-plus", gefcom_zones, "2012-12-01"),
    "gefcom-weather": ("mqr-lr-plus", partial(gefcom_zones, weather="u100,v100"), "2012-12-01"),
    "brazil-mqr-lr": ("mqr-lr", brazilian_farms, "2011-10-01"),
    "gefcom-mqr-lr": ("mqr-lr", gefcom_zones, "2012-12-01"),
}


@dataclass(frozen=True, eq=False)
class Block(Piece[list[dict[str, object]]]):
    """mqr-lr gets fixed penalties: lam a tenth of the mean capacity, and gamma 0.1."""

    model: str
    sites: tuple[Site, ...]
    issue_hours: list[int]

    def run(self) -> list[dict[str, object]]:
        sites, options = self.sites, {"model": self.model, "horizon": STEPS}
        if self.model == "mqr-lr":
            options |= {"lam": np.mean([site.capacity[-1] for site in sites]) / 10, "gamma": 0.1}
        trained, rng, cases = (
            trained_at(self.issue_hours[0], *sites, **options),
            np.random.default_rng(0),
            [],
        )
        observed = {
            hour: np.array([site.observed(hour + np.arange(-1, STEPS)) for site in sites])
            for hour in self.issue_hours
        }
        hours = [hour for hour, power in observed.items() if not np.isnan(power).any()]
        for hour, run in zip(
            hours, replayed(trained, hours, *sites, scenarios=SCENARIOS), strict=True
        ):
            joint = np.array([site.paths for site in run.sites.values()])
            shuffled = np.array([rng.permutation(paths) for paths in joint])
            for kind, paths in {"independent": shuffled, "joint": joint}.items():
                cases.append({"draws": kind} | score(observed[hour][:, 1:], paths))
        return cases


def score(observed: Floats, paths: Floats) -> dict[str, object]:
    """`observed` is (sites, steps), and `paths` (sites, scenarios, steps)."""
    low, high = np.quantile(paths.sum(axis=0), [0.05, 0.95], axis=0)
    covered = (low <= observed.sum(axis=0)) & (observed.sum(axis=0) <= high)
    own_low, own_high = np.quantile(paths, [0.05, 0.95], axis=1)
    return {f"{h} h": 100.0 * covered[h - 1] for h in HORIZONS} | {
        "all hours": 100 * covered.mean(),
        "single sites": 100 * np.mean((own_low <= observed) & (observed <= own_high)),
        "variogram": sum(
            variogram_score(observed[:, x].copy(), paths[:, :, x].T) for x in range(STEPS)
        ),
        "real changes": np.diff(observed[-2:]),
        "changes": np.diff(paths[-2:, :10]).reshape(2, -1),
    }


def main() -> None:
    columns = [*(f"{h} h" for h in HORIZONS), "all hours", "single sites", "variogram"]
    rows = []
    with Runner(steps=Steps(progress=report_progress)) as runner:
        for name in sys.argv[1:] or CASES:
            model, read, start = CASES[name]
            sites, first = read(), HOURLY.index(pd.Timestamp(start))
            blocks = [Block(model, sites, [first + x for x in hours]) for hours in BLOCKS[model]]
            cases = pd.DataFrame([case for block in runner.run(name, blocks) for case in block])
            for kind, own in cases.groupby("draws"):
                changes = (
                    np.corrcoef(np.hstack(list(own[x])))[0, 1] for x in ("changes", "real changes")
                )
                figures = [f"{x:.1f}" for x in own[columns].mean()]
                rows.append(
                    [
                        f"{name}, {kind}",
                        len(own),
                        *figures,
                        "{:.2f} ({:.2f})".format(*changes),
                    ]
                )
    header = ["Draws", "Forecasts", *columns, "hourly changes of the last two sites (real)"]
    show("Coverage of the total's 90% interval, %", header, rows)

    paths = np.random.default_rng(0).normal(size=(1000, 10, 48)).cumsum(axis=2)
    elapsed = seconds(partial(herd, paths, np.full(1000, 0.001), 20))
    print(f"1,000 simulated paths of 48 hours by 10 sites reduce to 20 in {elapsed:.2f} s.")


if __name__ == "__main__":
    main()
