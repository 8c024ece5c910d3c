"""MQR-LR+ from hourly power alone, beside its rivals, on six real farms.

    python benchmarks/accuracy.py [rivals] [classical]

The blocks below are the reported hours. The design was settled on the hours between them.
`classical` takes two blocks a farm, and gives each model the length of history that serves it best
on those very hours, which favours it.
"""

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd
from contest import CHRONOS, LEVELS, OURS, POWER_LEADS, WITH_CHRONOS, Block, coverage, hold
from measuring import HOURLY, brazilian_farms, data_file, report_progress, show

import mqrlr
from mqrlr.core.time_options import DAY
from mqrlr.execution.runner import Runner
from mqrlr.execution.steps import Steps
from mqrlr.models.registry import find_model
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.spec.model import ModelSpec
from mqrlr.training.backtest import Candidate, IssuePlan, backtest, observed_ahead
from mqrlr.training.tune import PenaltyGrid, Search, tune

HORIZONS = POWER_LEADS
#: Chronos-2 is slow, so it forecasts once a day, and an hour later each time.
CHRONOS_STRIDE = 25
WINDOWS = {OURS: [720], "mqr-lr": [720, 2160], "persistence": [720]}
WINDOWS |= dict.fromkeys(("sarima", "gas-beta", "gas-weibull"), (720, 2160, 4320))


def cut_blocks(months: Sequence[int], stride: int) -> list[Block]:
    kelmarsh = mqrlr.read(data_file("kelmarsh.csv"), capacity=12.3).sites[0]
    calendars = [(site, "2011-10-27", 768, 216) for site in brazilian_farms()]
    blocks = []
    for site, first, spacing, length in [*calendars, (kelmarsh, "2018-02-26", 672, 192)]:
        for month in months:
            start = HOURLY.index(pd.Timestamp(first)) + spacing * month
            blocks.append(
                Block(site, range(start, start + length, stride), HORIZONS, CHRONOS_STRIDE)
            )
    return [x for x in blocks if not np.isnan(observed_ahead(x.site, x.issues, 1)).all()]


def rivals() -> None:
    every = hold("Blocks", cut_blocks(range(0, 11, 2), 1))
    leads = {hours: slice(place, place + 1) for place, hours in enumerate(HORIZONS)}
    rows = []
    few = every.on_the_cases_of(CHRONOS)
    for results, model in [(every, OURS), (few, OURS), (few, WITH_CHRONOS), (few, CHRONOS)]:
        for hours, lead in leads.items():
            ratios, cases = results.ratios(model, lead), results.cases(model, lead)
            p = results.p_value(model, lead, hours if results is every else 1)
            figures = (f"{x:.3f}" for x in (*ratios, ratios.mean(), p))
            thirds = ", ".join(f"{x:.1f}" for x in results.coverage_by_level(model, lead))
            covered = f"{coverage(*cases):.1f}"
            rows.append([f"{model}, {hours} h", len(cases[0]), *figures, covered, thirds])
    header = ["", "Cases", *dict.fromkeys(results.farms), "Mean", "p", "Coverage", "By level"]
    show("Pinball loss over the boosted forest's", header, rows)
    print(f"A training took {results.training_seconds:.1f} s of CPU.")


def classical() -> None:
    blocks, losses = cut_blocks([4, 10], 5), {}
    farms = np.concatenate([[block.site.name] * len(block.issues) for block in blocks])
    observed = np.concatenate([observed_ahead(x.site, x.issues, HORIZONS[-1]) for x in blocks])
    scored, penalties = np.array(HORIZONS) - 1, PenaltyGrid((5,), (0.1,))
    with Runner(steps=Steps(progress=report_progress)) as runner:
        for name, windows in WINDOWS.items():
            model = find_model(name)
            searches = [
                Search(x.site, model, ModelSpec(), x.issues[0], penalties, None) for x in blocks
            ]
            found = [tuning.candidates[0] for tuning in tune(searches, runner)]
            for window in windows:
                options = ModelSpec(window=window)
                schedules = [IssuePlan(x.issues, HORIZONS[-1], 10 * DAY, 200, 0) for x in blocks]
                trials = [
                    Candidate(block.site, model, parameters, options, schedule)
                    for block, parameters, schedule in zip(blocks, found, schedules, strict=True)
                ]
                quantiles = np.concatenate([x.quantiles for x in backtest(name, trials, runner)])
                loss = pinball(observed, quantiles, LEVELS)[:, scored]
                losses[name, window] = pd.DataFrame(loss).groupby(farms).mean()
    rows = []
    for name, windows in list(WINDOWS.items())[1:]:
        ratios = pd.DataFrame({x: (losses[OURS, 720] / losses[name, x]).mean() for x in windows})
        best = zip(ratios.max(axis=1), ratios.idxmax(axis=1), strict=True)
        rows.append([name, *(f"{ratio:.3f} ({window} h)" for ratio, window in best)])
    header = ["Model", *(f"{hours} h" for hours in HORIZONS)]
    show(f"Pinball loss of {OURS} over each model's (its best history)", header, rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rivals", "classical"):
        {"rivals": rivals, "classical": classical}[part]()
