"""OpenSTEF 4 beside MQR-LR+, day ahead, with the same history and weather runs.

    python3.12 -m venv .benchmarks/openstef
    .benchmarks/openstef/bin/pip install -r benchmarks/openstef-requirements.txt
    python benchmarks/openstef.py [choose] [wind] [solar]

`choose` tries its presets on the hours that settled our own design, each with the plain weather
and with all the boosted forest's covariates. The best are in CHOSEN.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from contest import LEVELS, OURS, coverage
from measuring import (
    FARMS_OF_2012,
    HOURLY,
    gefcom2012_farms,
    in_parallel,
    replayed,
    show,
    trained_at,
    with_fresh_readings,
)
from solar import BLOCK, DELIVERY, GATE, STATIONS, hebei

from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Site
from mqrlr.models.clear_sky import ClearSky
from mqrlr.models.rivals.covariates import SimpleCurve, from_weather
from mqrlr.models.samples import Samples
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.scoring.significance import diebold_mariano

PYTHON = os.environ.get("OPENSTEF_PYTHON", ".benchmarks/openstef/bin/python")
PRESETS = ["gblinear", "xgboost", "lgbm", "lgbm, deeper", "ensemble"]
#: The preset, and whether it gets the boosted forest's covariates.
CHOSEN = {"wind": ("ensemble", True), "solar": ("lgbm, deeper", True)}


class Block(NamedTuple):
    site: Site
    trained_at: int
    issues: list[int]
    #: The steps after an issue time that are scored.
    delivery: Ints

    @property
    def valid(self) -> Ints:
        return np.add.outer(self.issues, self.delivery)


class Bids(NamedTuple):
    """Shares of capacity, with a row for each day; and seconds of CPU."""

    observed: Floats
    quantiles: Floats
    training: float
    forecast: float


def wind_blocks(first: str, forecasts: int, trainings: int) -> list[Block]:
    issues = HOURLY.index(pd.Timestamp(first)) + 84 * np.arange(forecasts).reshape(trainings, -1)
    sites = gefcom2012_farms(neighbour=FARMS_OF_2012).sites
    return [
        Block(site, int(own[0]), with_fresh_readings(own, site), np.arange(12, 36))
        for site, own in product(sites, issues)
    ]


def solar_blocks(stations: list[str], count: int) -> list[Block]:
    blocks = []
    for site, number in product((hebei(x).sites[0] for x in stations), range(1, count + 1)):
        start = site.end - number * BLOCK
        gates = with_fresh_readings(range(start + GATE, start + BLOCK - 96, 96), site)
        blocks.append(Block(site, start, gates, DELIVERY))
    return blocks


def table_of(block: Block, has_covariates: bool) -> pd.DataFrame:
    """Each step as it looked at the gate of the day before."""
    site, day = block.site, block.site.grid.per_day
    history, known = (
        site.history(min(block.valid.max() + 1, site.end)),
        site.history(block.trained_at),
    )
    if site.plant.solar:
        panels = ClearSky.fit(known).panels
        history, known = (replace(x, plant=panels) for x in (history, known))
    valid = np.arange(history.first + 2 * day, history.issue)
    lead = block.delivery[(valid - block.valid[0, 0]) % day] + 1
    is_scored = block.valid < history.issue
    lead[block.valid[is_scored] - valid[0]] = block.delivery[is_scored.nonzero()[1]] + 1
    samples = Samples.of(history.filled, valid - history.first - lead, lead)
    assert history.weather is not None
    columns = history.weather.newest(samples.issue, valid)
    its_name = "radiation" if site.plant.solar else "windspeed"
    columns[its_name] = columns.pop(history.weather.of_the_site[0].leading)
    if has_covariates:
        columns |= from_weather(samples) | SimpleCurve.fit(known).recent_errors(samples)
    table = pd.DataFrame(columns, site.grid.times(valid))
    table.columns = table.columns.str.replace("+", "p").str.replace(r"\W", "_", regex=True)
    power = history.power[valid - history.first]
    return table.assign(load=power, is_training=valid < block.trained_at)


def theirs(block: Block, preset: str, has_covariates: bool) -> Bids:
    site, capacity = block.site, block.site.capacity[-1]
    place = site.coordinates._asdict() if site.coordinates else {"latitude": 52, "longitude": 5}
    settings = json.dumps({"levels": LEVELS.tolist(), "coordinate": place})
    with tempfile.TemporaryDirectory() as folder:
        table_of(block, has_covariates).to_parquet(path := Path(folder, "table.parquet"))
        command = [PYTHON, Path(__file__).with_name("openstef_worker.py"), path, preset, settings]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert not done.returncode, done.stderr
        made = pd.read_parquet(path).reindex(site.grid.times(block.valid.ravel())).to_numpy()
    shares = np.sort(made / capacity).clip(0, 1).reshape(*block.valid.shape, -1)
    seconds = json.loads(done.stdout.splitlines()[-1])
    return Bids(site.scored(block.valid) / capacity, shares, *seconds)


def ours(block: Block) -> Bids:
    site, capacity, started = block.site, block.site.capacity[-1], time.process_time()
    trained = trained_at(block.trained_at, site, horizon=(block.delivery[-1] + 1) * site.grid.step)
    training = time.process_time() - started
    made = [x.site().quantiles[block.delivery] for x in replayed(trained, block.issues, site)]
    forecast = (time.process_time() - started - training) / len(made)
    return Bids(site.scored(block.valid) / capacity, np.array(made) / capacity, training, forecast)


def losses(parts: list[Bids]) -> Floats:
    return np.concatenate([pinball(x.observed, x.quantiles, LEVELS) for x in parts])


def figures(parts: list[Bids]) -> list[str]:
    observed, quantiles = (np.concatenate([x[place] for x in parts]) for place in (0, 1))
    is_known, (training, forecast) = ~np.isnan(observed), np.mean([x[2:] for x in parts], axis=0)
    assert not np.isnan(quantiles[is_known]).any()
    covered = coverage(observed[is_known], quantiles[is_known])
    return [
        f"{np.nanmean(losses(parts)):.4f}",
        f"{covered:.1f}",
        f"{training:.1f}",
        f"{forecast:.2f}",
    ]


HEADER = ["", "Pinball", "Coverage", "Training, s of CPU", "A forecast, s"]


def choose() -> None:
    tuning = {
        "Wind": wind_blocks("2010-09-15", 26, 1)[1:3],
        "Solar": solar_blocks(["station03", "station05"], 1),
    }
    for title, blocks in tuning.items():
        rows = [
            [
                f"{preset}, {('plain weather', 'our covariates')[has]}",
                *figures(in_parallel(theirs, [(x, preset, has) for x in blocks])),
            ]
            for preset, has in product(PRESETS, (False, True))
        ]
        show(f"{title}, on unreported hours", HEADER, rows)


def contest(kind: str, blocks: list[Block]) -> None:
    own = in_parallel(ours, [(x,) for x in blocks])
    other = in_parallel(theirs, [(x, *CHOSEN[kind]) for x in blocks])
    issues = np.concatenate([x.issues for x in blocks])
    gaps = pd.DataFrame(losses(own) - losses(other)).mean(axis=1).groupby(issues).mean().dropna()
    title = f"{kind.title()}, day ahead (p = {diebold_mariano(gaps.to_numpy(), 2):.4f})"
    show(title, HEADER, [[OURS, *figures(own)], ["OpenSTEF", *figures(other)]])


if __name__ == "__main__":
    parts = {
        "choose": choose,
        "wind": lambda: contest("wind", wind_blocks("2011-01-01", 156, 3)),
        "solar": lambda: contest("solar", solar_blocks(STATIONS, 3)),
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
