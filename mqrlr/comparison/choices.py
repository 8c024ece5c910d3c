"""The rows of a comparison: each model's parameters as SIC, probability MAE and pinball choose."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mqrlr.comparison.horizons import Horizon
from mqrlr.comparison.plan import ComparisonPlan
from mqrlr.comparison.protocols import PROTOCOLS
from mqrlr.comparison.site_plan import SitePlan
from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.data.sites import known_at
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.models.forecaster import Parameters, Setup
from mqrlr.models.registry import KnownModel
from mqrlr.scoring.quantile_scores import pinball, probability_mae, share_at_or_below
from mqrlr.spec.model import ModelSpec
from mqrlr.training.backtest import BacktestResult
from mqrlr.training.train import as_fit_error
from mqrlr.training.tune import Search, Tuning, lowest, tune

#: Each way to tune, and the column of the grid that it minimises.
CRITERIA = {"sic": "sic", "mae": "prob_mae", "pinball": "pinball"}
GRID_COLUMNS = ["site", "model", "horizon", "lam", "gamma", "sic", "prob_mae", "pinball"]


@dataclass(frozen=True, eq=False)
class Choice:
    """One row of the table, before it is tested."""

    plan: SitePlan
    model: KnownModel
    criterion: str
    horizon: Horizon
    parameters: Parameters
    sic: float
    #: Its forecasts, if it was tuned on the test hours and so has them already.
    record: BacktestResult | None

    @property
    def is_main(self) -> bool:
        """Whether this is the one row that stands for its model in figures."""
        return self.criterion in ("pinball", "none")

    @property
    def tuned_on_test_hours(self) -> bool:
        """SIC looks only at the window before them."""
        return self.record is not None and self.criterion != "sic"


@dataclass(frozen=True, eq=False)
class Choices:
    rows: list[Choice]
    #: Every grid point's scores on the hours that tuned it, in GRID_COLUMNS.
    grid: pd.DataFrame
    #: Of all grid points.
    records: list[BacktestResult]
    #: The models that could not be set up, each with the reason.
    failures: dict[str, str]

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        grids = [part.grid for part in parts if len(part.grid)] or [parts[0].grid]
        grid = pd.concat(grids, ignore_index=True)
        by_site = np.argsort(pd.factorize(grid["site"])[0], kind="stable")
        return cls(
            [row for part in parts for row in part.rows],
            grid.take(by_site).reset_index(drop=True),
            [record for part in parts for record in part.records],
            {name: why for part in parts for name, why in part.failures.items()},
        )


def choose(plan: ComparisonPlan, models: list[KnownModel], runner: Runner) -> dict[str, Choices]:
    """By the model's name. They are tuned together, so that what they share is done once."""
    tunings = tune([search for site in plan.sites for search in _searches(site, models)], runner)
    sic = _information_criteria(tunings, plan.horizons, runner)
    return {
        model.name: _choices(plan, model, tunings[place :: len(models)], sic)
        for place, model in enumerate(models)
    }


def _choices(
    plan: ComparisonPlan, model: KnownModel, tunings: list[Tuning], sic: dict[Any, float]
) -> Choices:
    rows, grids, failures = [], [], {}
    for site, tuning in zip(plan.sites, tunings, strict=True):
        if not tuning.candidates:
            failures[f"{site.site.name}: {model.name}"] = tuning.failure
            continue
        on_test_hours = tuning.records and site.validation == site.test
        for horizon in plan.horizons:
            criteria = [sic.get(_key(tuning, horizon, each), np.nan) for each in tuning.candidates]
            best = {"none": 0}
            if tuning.records:
                grids.append(grid := _score_grid(site, tuning, horizon, criteria))
                best = {x: lowest(grid[CRITERIA[x]].to_numpy()) for x in CRITERIA}
                if np.isnan(criteria).all():
                    del best["sic"]
            for name, index in best.items():
                record = tuning.records[index] if on_test_hours else None
                parameters = tuning.candidates[index]
                rows.append(Choice(site, model, name, horizon, parameters, criteria[index], record))
    grid = pd.concat(grids, ignore_index=True) if grids else pd.DataFrame(columns=GRID_COLUMNS)
    return Choices(rows, grid, [x for tuning in tunings for x in tuning.records], failures)


def _searches(plan: SitePlan, models: list[KnownModel]) -> list[Search]:
    options, start = plan.options, plan.test[0]
    site = (
        plan.site if plan.validation == plan.test else known_at(plan.site, start, options.latency)
    )
    grid, fitting = PROTOCOLS[options.protocol].grid, options.fitting
    return [Search(site, x, fitting, start, grid, plan.schedule(x, tuning=True)) for x in models]


def _score_grid(plan: SitePlan, tuning: Tuning, horizon: Horizon, sic: list[float]) -> pd.DataFrame:
    levels, weights = np.array(plan.options.fitting.quantiles), np.array(plan.options.mae_weights)
    cases = horizon.cases(plan.validation)
    observed, rows = tuning.observed()[cases], []
    for parameters, criterion, record in zip(tuning.candidates, sic, tuning.records, strict=True):
        quantiles = record.quantiles[cases]
        shares = share_at_or_below(observed, quantiles)
        mae = probability_mae(shares, levels, weights if weights.size else None)
        loss = np.nanmean(pinball(observed, quantiles, levels))
        identity = plan.site.name, tuning.search.model.name, horizon.hours
        rows.append([*identity, *penalties_of(parameters), criterion, mae, loss])
    return pd.DataFrame(rows, columns=GRID_COLUMNS)


def penalties_of(parameters: Parameters) -> tuple[float, float]:
    """`lam` and `gamma`; NaN for a model without them."""
    lam, gamma = (parameters.get(name) for name in ("lam", "gamma"))
    return (
        float(lam) if isinstance(lam, int | float) else np.nan,
        float(gamma) if isinstance(gamma, int | float) else np.nan,
    )


def _key(tuning: Tuning, horizon: Horizon, parameters: Parameters) -> tuple[object, ...]:
    return tuning.search.site, tuning.search.model.implementation, horizon, repr(parameters)


def _information_criteria(
    tunings: list[Tuning], horizons: list[Horizon], runner: Runner
) -> dict[tuple[object, ...], float]:
    """On the last window before the test span; a piece per gamma, whose fits share a pilot."""
    groups: dict[object, dict[tuple[object, ...], Parameters]] = defaultdict(dict)
    first: dict[object, tuple[Search, Horizon]] = {}
    for tuning in tunings:
        for horizon in horizons:
            for each in tuning.candidates:
                if "gamma" in each:
                    group = _key(tuning, horizon, {"gamma": each["gamma"]})
                    groups[group][_key(tuning, horizon, each)] = each
                    first.setdefault(group, (tuning.search, horizon))
    pieces = [
        _FindSic(x.site.history(x.as_of), x.model, x.options, [*groups[group].values()], lead.steps)
        for group, (x, lead) in first.items()
    ]
    found = runner.run("Information criteria", pieces)
    return {
        key: float(value)
        for group, criteria in zip(first, found, strict=True)
        for key, value in zip(groups[group], criteria, strict=True)
    }


@dataclass(frozen=True, eq=False)
class _FindSic(Piece[Floats]):
    """Gives one for each candidate; NaN where the model has none, or the fit failed."""

    history: History
    model: KnownModel
    options: ModelSpec
    candidates: list[Parameters]
    horizon: int

    def run(self) -> Floats:
        setup = Setup(self.options, self.history.grid, self.horizon)
        sic = np.full(len(self.candidates), np.nan)
        for index, parameters in enumerate(self.candidates):
            with suppress(FitError), as_fit_error():
                forecaster = self.model.create(setup, parameters, self.history.plant)
                sic[index] = forecaster.sic(self.history, self.horizon)
        return sic

    def result_from(self, stored: Any) -> Floats:
        return np.asarray(stored, dtype=np.float64)
