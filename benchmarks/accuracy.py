"""MQR-LR+ beside the paper's model, its benchmarks, LightGBM and AutoARIMA, on six real farms.

    python benchmarks/accuracy.py [--development] [--two-days]

Eleven blocks a farm are reported, about a month apart. The design of MQR-LR+ was settled on the
hours between them, of which `--development` runs a sample without the slow peers.
`--two-days` scores paths of 48 hours and their last hour, from every fifth hour, without them too.
Finished pieces are kept in .benchmarks/, so the run can be interrupted.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import HOURLY, brazilian_farms, data_file, report_progress, show
from peers import AutoArima, LightGbm

import mqrlr
from mqrlr.core.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.models.forecaster import Parameters
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.registry import find_model
from mqrlr.regression.levels import DEFAULT_LEVELS
from mqrlr.scoring.quantile_scores import pinball, share_below_with_ties
from mqrlr.scoring.significance import diebold_mariano
from mqrlr.workflows.backtest import Record, Schedule, Trial, backtest, observed_ahead
from mqrlr.workflows.execution.pieces import PieceStore
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.tune import FEED_GRID, Search, tune

DEVELOPMENT, TWO_DAYS = "--development" in sys.argv, "--two-days" in sys.argv
PLUS, KELMARSH = "mqr-lr-plus", "farm_mw"
HORIZONS, STRIDE = ((48,), 5) if TWO_DAYS else ((1, 4, 24), 1)
STEPS = HORIZONS[-1]
AT_HORIZONS = np.array(HORIZONS) - 1
LEVELS = np.array(DEFAULT_LEVELS)
WITH_TAILS = ModelOptions(quantiles=(0.01, *DEFAULT_LEVELS, 0.99))
BLOCKS, VALIDATION_HOURS = 11, 336
# GAS Beta's draws are fifty times dearer than the others'.
SCENARIOS = defaultdict(lambda: 500, {"gas-beta": 200})


@dataclass(frozen=True, eq=False)
class Block:
    site: Site
    hours: range

    def trial(self, model: str, parameters: Parameters) -> Trial:
        """mqr-lr refits daily. Every other model, MQR-LR+ too, is fitted once for the block."""
        interval = DAY if model == "mqr-lr" else 10 * DAY
        schedule = Schedule(self.hours, STEPS, interval, SCENARIOS[model], 0)
        options = WITH_TAILS if model == PLUS else ModelOptions()
        return Trial(self.site, find_model(model), parameters, options, schedule)

    def observed(self) -> Floats:
        return observed_ahead(self.site, self.hours, STEPS)[:, AT_HORIZONS]


def cut_blocks() -> list[Block]:
    kelmarsh = mqrlr.read(data_file("kelmarsh.csv"), capacity=12.3).sites[0]
    calendars = [(site, "2011-10-27", 768, 216) for site in brazilian_farms()]
    calendars.append((kelmarsh, "2018-02-26", 672, 192))
    blocks = []
    for site, first, spacing, length in calendars:
        starts = HOURLY.index(pd.Timestamp(first)) + spacing * np.arange(BLOCKS)
        if DEVELOPMENT:
            starts = starts[1::2] - length - STEPS
        blocks += [Block(site, range(start, start + length, STRIDE)) for start in starts.tolist()]
    return [block for block in blocks if not np.isnan(block.observed()).all()]


def find_candidates(model: str, blocks: list[Block], runner: Runner) -> list[list[Parameters]]:
    kind, options = find_model(model), ModelOptions()
    searches = [Search(x.site, kind, options, x.hours.start, FEED_GRID, None) for x in blocks]
    return [tuning.candidates for tuning in tune(searches, runner)]


def tune_mqr_lr(blocks: list[Block], runner: Runner) -> list[list[Parameters]]:
    """For each block and horizon, the penalties with the lowest loss in the two weeks before."""
    grids, trials = find_candidates("mqr-lr", blocks, runner), []
    if DEVELOPMENT:
        return [[grid[6]] * len(HORIZONS) for grid in grids]
    for block, grid in zip(blocks, grids, strict=True):
        hours = range(block.hours.start - VALIDATION_HOURS - STEPS, block.hours.start - STEPS)
        schedule = Schedule(hours, STEPS, 7 * DAY, 100, 0)
        trials.append(
            [Trial(block.site, find_model("mqr-lr"), x, ModelOptions(), schedule) for x in grid]
        )
    records = iter(backtest("mqr-lr, tuning", [x for own in trials for x in own], runner))
    chosen = []
    for own in trials:
        observed = observed_ahead(own[0].site, own[0].schedule.issues, STEPS)
        losses = [
            np.nansum(pinball(observed, next(records).quantiles, LEVELS), axis=0) for _ in own
        ]
        chosen.append([own[best].parameters for best in np.argmin(losses, axis=0)[AT_HORIZONS]])
    return chosen


def run_models(
    blocks: list[Block], runner: Runner
) -> tuple[dict[str, list[Floats]], dict[str, list[Record]]]:
    """By model and block: quantiles at the horizons, and the records that hold the path scores."""
    quantiles, records = {}, {}
    for model in (PLUS, "sarima", "gas-beta", "gas-weibull", "persistence"):
        found = zip(blocks, find_candidates(model, blocks, runner), strict=True)
        records[model] = backtest(model, [block.trial(model, x[0]) for block, x in found], runner)
        quantiles[model] = [record.quantiles[:, AT_HORIZONS] for record in records[model]]

    tuned = zip(blocks, tune_mqr_lr(blocks, runner), strict=True)
    flat = backtest(
        "mqr-lr", [block.trial("mqr-lr", x) for block, own in tuned for x in own], runner
    )
    by_block = [flat[start : start + len(HORIZONS)] for start in range(0, len(flat), len(HORIZONS))]
    records["mqr-lr"] = [own[-1] for own in by_block]
    quantiles["mqr-lr"] = [
        np.stack([x.quantiles[:, step] for x, step in zip(own, AT_HORIZONS, strict=True)], axis=1)
        for own in by_block
    ]
    for peer in () if DEVELOPMENT or TWO_DAYS else (LightGbm, AutoArima):
        pieces = [peer(block.site, block.hours, HORIZONS, LEVELS) for block in blocks]
        quantiles[peer.__name__] = runner.run(peer.__name__, pieces)
    return quantiles, records


def show_losses(farms: np.ndarray, observed: Floats, quantiles: dict[str, Floats]) -> None:
    losses = {
        model: pinball(observed, x[..., 1:-1] if model == PLUS else x, LEVELS)
        for model, x in quantiles.items()
    }
    names = list(dict.fromkeys(farms))
    for index, horizon in enumerate(HORIZONS):
        mean = (
            pd.DataFrame({model: x[:, index] for model, x in losses.items()}).groupby(farms).mean()
        )
        rows = [
            [
                "hours scored",
                *(np.isfinite(observed[farms == x, index]).sum() for x in names),
                "",
                "",
                "",
            ]
        ]
        rows.append([f"{PLUS}, MW", *(f"{mean[PLUS][x]:.3f}" for x in names), "", "", ""])
        for model in mean.columns.drop(PLUS):
            change = 100 * (mean[PLUS] / mean[model] - 1)[names]
            relative = (losses[PLUS] - losses[model])[:, index] / mean[model][farms].to_numpy()
            figures = [*change, change.drop(KELMARSH).mean(), change.mean()]
            rows.append(
                [
                    f"against {model}, %",
                    *(f"{x:+.1f}" for x in figures),
                    f"{diebold_mariano(relative, ceil(horizon / STRIDE)):.3f}",
                ]
            )
        show(f"Pinball loss at {horizon} h", ["", *names, "Brazil", "All six", "p"], rows)


def show_coverage(observed: Floats, quantiles: Floats) -> None:
    rows = []
    for index, horizon in enumerate(HORIZONS):
        below = 100 * share_below_with_ties(
            observed[:, index], quantiles[:, index], np.array(WITH_TAILS.quantiles)
        )
        figures = (below[-2] - below[1], below[-1] - below[0], below[0], below[-1])
        rows.append([f"{horizon} h", *(f"{x:.1f}" for x in figures)])
    show(
        f"Coverage of {PLUS}, pooled, %",
        ["", "90% interval", "98% interval", "below 1%", "below 99%"],
        rows,
    )


def show_paths(farms: np.ndarray, records: dict[str, list[Record]]) -> None:
    mean = {
        model: pd.DataFrame(Record.joined(own).path_scores[:, :2]).groupby(farms).mean()
        for model, own in records.items()
    }
    changes = {model: 100 * (mean[PLUS] / x - 1) for model, x in mean.items() if model != PLUS}
    rows = [
        [model, *(f"{x[c].mean():+.1f} ({x[c].max():+.1f})" for c in x)]
        for model, x in changes.items()
    ]
    show(
        f"{PLUS}'s {STEPS}-hour paths, %: mean of farms (worst farm)",
        ["Against", "Energy", "Variogram"],
        rows,
    )


def main() -> None:
    blocks = cut_blocks()
    with Runner(store=PieceStore(Path(".benchmarks")), progress=report_progress) as runner:
        by_block, records = run_models(blocks, runner)
    farms = np.concatenate([[block.site.name] * len(block.hours) for block in blocks])
    observed = np.concatenate([block.observed() for block in blocks])
    quantiles = {model: np.concatenate(x) for model, x in by_block.items()}
    show_losses(farms, observed, quantiles)
    show_coverage(observed, quantiles[PLUS])
    show_paths(farms, records)
    rows = [[model, Record.joined(own).counts["failed_fits"]] for model, own in records.items()]
    show("Failed fits", ["Model", "Count"], rows)


if __name__ == "__main__":
    main()
