"""MQR-LR+ at 15 and 30 minutes, beside the boosted half of the boosted forest.

    python benchmarks/steps.py

Nine days from the 10th of every second month are reported. The defaults for steps under an hour
were settled on the days from the 21st to the 8th.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from measuring import data_file, replayed, report_progress, show, trained_at, with_fresh_readings

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.execution.steps import Steps
from mqrlr.models.covariates import design_matrix
from mqrlr.models.forecaster import Setup
from mqrlr.models.rivals.boosted_forest import fit_lead
from mqrlr.models.rivals.covariates import from_power
from mqrlr.models.samples import Samples
from mqrlr.scoring.quantile_scores import pinball, share_below_with_ties
from mqrlr.spec.model import ModelSpec
from mqrlr.training.backtest import observed_ahead

OPTIONS = ModelSpec()
LEVELS = np.array(OPTIONS.quantiles)
HOURS = (1, 4, 24)
PATHS = 1000


@dataclass(frozen=True, eq=False)
class Block:
    site: Site
    issues: range

    @property
    def leads(self) -> list[int]:
        return [1, *(hours * self.site.grid.per_hour for hours in HOURS)]

    @property
    def observed(self) -> Floats:
        return observed_ahead(self.site, self.issues, self.leads[-1])


@dataclass(frozen=True, eq=False)
class Ours(Piece[tuple[Floats, Floats]]):
    """Gives quantiles, (issues, leads, levels), and the paths' mean squared change at each step."""

    block: Block

    def run(self) -> tuple[Floats, Floats]:
        site, leads = self.block.site, np.array(self.block.leads)
        options = {"horizon": HOURS[-1], "max_gap_hours": DAY}
        trained, quantiles, changes = trained_at(self.block.issues[0], site, **options), [], []
        fresh = with_fresh_readings(self.block.issues, site)
        runs = dict(zip(fresh, replayed(trained, fresh, site, scenarios=PATHS), strict=True))
        for issue in self.block.issues:
            made = runs.get(issue, runs[fresh[0]]).site()  # The others are not scored.
            quantiles.append(made.quantiles[leads - 1])
            changes.append((np.diff(made.paths) ** 2).mean(axis=0))
        return np.array(quantiles), np.array(changes)


@dataclass(frozen=True, eq=False)
class LightGbm(Piece[Floats]):
    """A model for each lead, on every step of as long a history as MQR-LR+ gets."""

    block: Block

    def run(self) -> Floats:
        histories = [self.block.site.history(issue) for issue in self.block.issues]
        by_lead = []
        for lead in self.block.leads:
            model = fit_lead(histories[0], lead, Setup(OPTIONS, histories[0].grid, lead))
            coming = [Samples.for_forecast(x, lead).take(np.array([-1])) for x in histories]
            new = np.vstack([design_matrix([from_power], x)[1] for x in coming])
            by_lead.append(new[:, :1] + model.members(new, LEVELS)[0])
        return np.stack(by_lead, axis=1).clip(0, histories[0].capacity)


def cut_blocks() -> list[Block]:
    """Only issue times with a fresh reading count. Their stride goes round the hour."""
    ireland = mqrlr.read(
        data_file("ireland_15min.csv.gz"),
        column=["ROI", "NI"],
        timezone="Europe/Dublin",
        step="15min",
    ).sites
    (enacel,) = mqrlr.read(
        data_file("enacel_30min.csv.gz"), column="power_mw", capacity=31.5, step="30min"
    ).sites
    blocks = []
    for site, first, months, stride in (
        (ireland[0], "2022-07", 3, 5),
        (ireland[1], "2022-08", 3, 5),
        (enacel, "2012-11", 5, 3),
    ):
        for start in pd.date_range(first, periods=months, freq="2MS", tz="UTC") + 9 * DAY:
            issue = site.grid.index(start)
            blocks.append(Block(site, range(issue, issue + 9 * site.grid.per_day, stride)))
    return [block for block in blocks if not np.isnan(block.observed).all()]


def report(blocks: list[Block], ours: list[tuple[Floats, Floats]], theirs: list[Floats]) -> None:
    rows = []
    for site in dict.fromkeys(block.site for block in blocks):
        own = [index for index, block in enumerate(blocks) if block.site is site]
        observed = np.concatenate([blocks[x].observed for x in own])
        is_stale = np.isnan(
            np.concatenate([site.observed(np.array(blocks[x].issues) - 1) for x in own])
        )
        observed[is_stale] = np.nan
        quantiles, changes = (np.concatenate([ours[x][part] for x in own]) for part in (0, 1))
        rival = np.concatenate([theirs[x] for x in own])
        cells = []
        for index, lead in enumerate(blocks[own[0]].leads):
            seen = observed[:, lead - 1]
            loss, other = (
                np.nanmean(pinball(seen, x[:, index], LEVELS)) for x in (quantiles, rival)
            )
            below = share_below_with_ties(seen, quantiles[:, index], LEVELS)
            cells.append(f"{loss / other:.3f} ({100 * (below[-1] - below[0]):.1f})")
        real = np.diff(observed) ** 2
        spread = np.sqrt(changes[~np.isnan(real)].mean() / np.nanmean(real))
        rows.append([f"{site.name}, {site.grid.name}", (~is_stale).sum(), *cells, f"{spread:.2f}"])
    header = ["Series", "Forecasts", "One step", *(f"{x} h" for x in HOURS), "Changes in paths"]
    show("Pinball loss over LightGBM's (coverage of the 90% interval)", header, rows)


def main() -> None:
    blocks = cut_blocks()
    with Runner(steps=Steps(progress=report_progress)) as runner:
        ours = runner.run("mqr-lr-plus", [Ours(block) for block in blocks])
        theirs = runner.run("LightGBM", [LightGbm(block) for block in blocks])
    report(blocks, ours, theirs)


if __name__ == "__main__":
    main()
