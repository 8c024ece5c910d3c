"""Settle each model's parameters: by its own search, or on a grid by SIC, MAE and pinball loss."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqrlr.evaluation import scores
from mqrlr.evaluation.backtest import Record, backtest, observed_ahead
from mqrlr.evaluation.candidates import FindCandidates, FindCriteria, lowest
from mqrlr.evaluation.plan import Plan, SitePlan
from mqrlr.evaluation.protocols import PROTOCOLS
from mqrlr.execution.runner import Runner
from mqrlr.models.forecaster import Parameters
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS

#: Each way to tune, and the column of the grid that it minimises.
CRITERIA = {"sic": "sic", "mae": "prob_mae", "pinball": "pinball"}
GRID_COLUMNS = ["site", "model", "horizon", "lam", "gamma", "sic", "prob_mae", "pinball"]


@dataclass(frozen=True, eq=False)
class Choice:
    """One row of the table, before it is tested."""

    plan: SitePlan
    model: str
    tuning: str
    horizon: int
    parameters: Parameters
    sic: float
    #: Its forecasts, if it was tuned on the test hours and so has them already.
    record: Record | None

    @property
    def tuned_on_test_hours(self) -> bool:
        """SIC looks only at the window before them."""
        return self.record is not None and self.tuning != "sic"


@dataclass(frozen=True, eq=False)
class Tuning:
    choices: list[Choice]
    #: Every grid point's scores on the hours that tuned it, in GRID_COLUMNS.
    grid: pd.DataFrame
    #: Fits, fallbacks and repairs over all grid points.
    counts: Counter[str]
    #: The models that could not be set up, each with the reason.
    failures: dict[str, str]


@dataclass(frozen=True, eq=False)
class _Entry:
    """One model on one site."""

    plan: SitePlan
    model: str
    candidates: list[Parameters]


def tune(plan: Plan, runner: Runner) -> Tuning:
    entries, failures = _find_candidates(plan, runner)
    sic = _find_sic(entries, runner)
    searched = [entry for entry in entries if len(entry.candidates) > 1]
    trials = [x.plan.trial(x.model, each, tuning=True) for x in searched for each in x.candidates]
    records = backtest("Tuning", trials, runner)

    choices, grids, remaining = [], [], iter(records)
    for entry in entries:
        tried = [next(remaining) for _ in entry.candidates] if entry in searched else []
        on_test_hours = tried and entry.plan.validation == entry.plan.test
        for horizon in plan.options.horizons:
            own = [sic.get(_key(entry, horizon, each), np.nan) for each in entry.candidates]
            best = {"none": 0}
            if tried:
                grids.append(grid := _score_grid(entry, horizon, own, tried))
                best = {name: lowest(grid[x].to_numpy()) for name, x in CRITERIA.items()}
            for name, index in best.items():
                record = tried[index] if on_test_hours else None
                parameters = entry.candidates[index]
                choices.append(
                    Choice(entry.plan, entry.model, name, horizon, parameters, own[index], record)
                )
    grid = pd.concat(grids, ignore_index=True) if grids else pd.DataFrame(columns=GRID_COLUMNS)
    return Tuning(choices, grid, total_counts(records), failures)


def total_counts(records: list[Record]) -> Counter[str]:
    """The counts of `records` together. One that several rows share counts once."""
    counts: Counter[str] = Counter()
    for record in dict.fromkeys(records):
        counts.update(record.counts)
    return counts


def _find_candidates(plan: Plan, runner: Runner) -> tuple[list[_Entry], dict[str, str]]:
    options, grid = ModelOptions.within(plan.options), PROTOCOLS[plan.options.protocol].grid
    pairs = [(site, model) for site in plan.sites for model in plan.options.models]
    pieces = []
    for site, model in pairs:
        history = site.site.history(site.test.start)
        penalties = grid.penalties(model, history.capacity, options)
        pieces.append(FindCandidates(history, model, options, penalties))
    entries, failures = [], {}
    for (site, model), found in zip(pairs, runner.run("Choosing structures", pieces), strict=True):
        if found.parameters:
            entries.append(_Entry(site, model, found.parameters))
        else:
            failures[f"{site.site.name}: {model}"] = found.failure
    return entries, failures


def _key(entry: _Entry, horizon: int, parameters: Parameters) -> tuple[object, ...]:
    return entry.plan, MODELS[entry.model].implementation, horizon, repr(parameters)


def _find_sic(entries: list[_Entry], runner: Runner) -> dict[tuple[object, ...], float]:
    """On the last window before the test span; a piece per gamma, whose fits share a pilot."""
    groups: dict[object, dict[tuple[object, ...], Parameters]] = defaultdict(dict)
    first: dict[object, tuple[_Entry, int]] = {}
    for entry in entries:
        for horizon in entry.plan.options.horizons:
            for each in entry.candidates:
                if "gamma" in each:
                    group = _key(entry, horizon, {"gamma": each["gamma"]})
                    groups[group][_key(entry, horizon, each)] = each
                    first.setdefault(group, (entry, horizon))
    pieces = [
        FindCriteria(
            entry.plan.site.history(entry.plan.test.start),
            entry.model,
            ModelOptions.within(entry.plan.options),
            list(groups[group].values()),
            horizon,
        )
        for group, (entry, horizon) in first.items()
    ]
    found = runner.run("Information criteria", pieces)
    return {
        key: float(value)
        for group, criteria in zip(first, found, strict=True)
        for key, value in zip(groups[group], criteria.sic, strict=True)
    }


def _score_grid(entry: _Entry, horizon: int, sic: list[float], tried: list[Record]) -> pd.DataFrame:
    options, site = entry.plan.options, entry.plan.site
    levels = np.array(options.quantiles)
    weights = np.array(options.mae_weights) if options.mae_weights else None
    observed = observed_ahead(site, entry.plan.validation, horizon)[:, -1]
    rows = []
    for parameters, criterion, record in zip(entry.candidates, sic, tried, strict=True):
        quantiles = record.quantiles[:, horizon - 1]
        mae = scores.probability_mae(scores.share_at_or_below(observed, quantiles), levels, weights)
        loss = np.nanmean(scores.pinball(observed, quantiles, levels))
        penalties = parameters["lam"], parameters["gamma"]
        rows.append([site.name, entry.model, horizon, *penalties, criterion, mae, loss])
    return pd.DataFrame(rows, columns=GRID_COLUMNS)
