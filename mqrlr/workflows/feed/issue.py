"""One run: find each site's model, predict from joint draws, and account for how it went."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mqrlr.core.errors import FitError, InputError
from mqrlr.core.forecast import Forecast, Limited, SiteForecast
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.time_grid import compact
from mqrlr.core.time_options import DAY, as_option
from mqrlr.core.trained_model import TrainedModel
from mqrlr.models.forecaster import Setup
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.past_errors import past_errors
from mqrlr.models.registry import ModelSpec
from mqrlr.scenarios.draws import generator, standard_normals, stratified
from mqrlr.scenarios.sites_copula import couple_sites
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.fingerprint import fingerprint
from mqrlr.workflows.execution.pieces import Piece
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.feed.plan import FeedPlan
from mqrlr.workflows.feed.training import SiteModel, models_for_run
from mqrlr.workflows.feed.verification import verify
from mqrlr.workflows.manifest import common_manifest
from mqrlr.workflows.predict import AgeLimits, SitePrediction, predict
from mqrlr.workflows.train import restored

_FEWEST_BATCHES, _LARGEST_BATCH = 32, 8
#: A run's name covers this much of the past, so it is the same however much more was read.
_NAMING_SPAN = 28 * DAY
_SHAPING_A_RUN = {
    *("horizon", "day_ahead", "scenarios", "seed"),
    *("max_gap_hours", "max_age_hours", "retune_every", "train_every"),
}


def issue_forecast(plan: FeedPlan, feed: Path | None, runner: Runner) -> Forecast:
    """Raises `InputError` if nothing honest can be said of any site."""
    options, models = plan.options, models_for_run(plan, feed, runner)
    limits = AgeLimits(options.max_gap_hours, options.max_age_hours)
    inputs = zip(plan.histories.values(), models.values(), _draws(plan, models), strict=True)
    cases = [(history, model.trained, draws) for history, model, draws in inputs]
    size = int(np.clip(len(cases) // _FEWEST_BATCHES, 1, _LARGEST_BATCH))
    pieces = [
        _PredictSites(cases[start : start + size], plan.model, ModelOptions.within(options), limits)
        for start in range(0, len(cases), size)
    ]
    batches = runner.run("Forecasting", pieces, brief=not options.pretrained or len(cases) == 1)
    results = [result for batch in batches for result in batch]

    sites, accounts, failures = {}, {}, dict(plan.failures)
    notes = [*plan.dataset.notes, *(note for model in models.values() for note in model.notes)]
    counts: Counter[str] = Counter()
    for site, (made, own_counts) in zip(plan.sites, results, strict=True):
        history, model = plan.histories[site.name], models[site.name]
        counts += model.counts + own_counts
        reasons = [*site.doubts(plan.issue), *_gap(site, history), *model.reasons, *made.reasons]
        if made.prediction is None:
            failures[site.name] = " ".join(reasons)
            continue
        notes += [f"{site.name}: {note}" for note in made.prediction.notes]
        last = float(site.observed(np.array([plan.issue - 1]))[0])
        accounts[site.name] = _account(plan, history, last, model, made.model, reasons)
        sites[site.name] = SiteForecast(
            plan.grid,
            plan.issue,
            np.array(options.quantiles),
            made.prediction.quantiles,
            made.prediction.paths,
            np.full(options.scenarios, 1 / options.scenarios),
            history.capacity,
            last,
            made.plan.available if made.plan else None,
            _limited(made),
        )
    if not sites:
        told = " ".join(f"{name}: {reason}" for name, reason in list(failures.items())[-3:])
        raise InputError(f"Nothing was forecast for {plan.grid.iso(plan.issue)}. {told}")

    dataset = replace(plan.dataset, notes=tuple(dict.fromkeys(notes)))
    manifest = common_manifest(dataset, options, runner.timings, counts, failures)
    manifest["settings"]["horizon"] = as_option(plan.steps * plan.grid.step)
    forecast = Forecast(sites, manifest | _verdict(plan, accounts, failures))
    if feed is None:
        return forecast
    scored = verify(FeedStore(feed), plan.sites, plan.issue, np.array(options.quantiles))
    return replace(forecast, verification=scored)


def run_name(plan: FeedPlan, forecast: Forecast) -> str:
    """The same for the same time, settings, past and outcome, even if the file has grown since."""
    settings = sorted(plan.options.model_dump(include=_SHAPING_A_RUN).items())
    outcome = [forecast.manifest["reason"], [site.quantiles for site in forecast.sites.values()]]
    past = {name: x.power[-plan.grid.steps(_NAMING_SPAN) :] for name, x in plan.histories.items()}
    key = fingerprint([plan.model_key, settings, past, outcome])
    return f"{compact(plan.grid.time(plan.issue))}-{key[:8]}"


def joint_normals(
    names: Sequence[str], errors: Floats, issue: int, steps: int, scenarios: int, seed: int
) -> Floats:
    """(sites, scenarios, steps), coupled as the sites' past `errors`, (past steps, sites), were."""
    draws = np.empty((len(names), scenarios, steps))
    for place, name in enumerate(names):
        draws[place] = standard_normals(seed, issue, name, scenarios, steps)
    return couple_sites(draws, errors, generator(seed, issue, "\0shared by the sites"))


@dataclass(frozen=True, eq=False)
class _PredictSites(Piece[list[tuple[SitePrediction, Counter[str]]]]):
    #: Each site's history, its model, and its normal draws.
    cases: list[tuple[History, TrainedModel | None, Floats]]
    model: ModelSpec
    options: ModelOptions
    limits: AgeLimits

    def run(self) -> list[tuple[SitePrediction, Counter[str]]]:
        return [self._predict(*case) for case in self.cases]

    def _predict(
        self, history: History, trained: TrainedModel | None, draws: Floats
    ) -> tuple[SitePrediction, Counter[str]]:
        steps = trained.horizon if trained else draws.shape[1]
        setup, fitted, reasons = Setup(self.options, history.grid, steps), None, []
        try:
            fitted = restored(trained, self.model, setup) if trained else None
        except FitError as error:
            reasons.append(f"{self.model.name} cannot be restored: {error}")
        counts = fitted.counts if fitted else Counter()
        made = predict(self.model, fitted, setup, history, stratified(draws), self.limits, counts)
        return replace(made, reasons=reasons + made.reasons), counts


def _draws(plan: FeedPlan, models: dict[str, SiteModel]) -> Floats:
    """The sites may have been trained at different times, so their errors are lined up first."""
    ends, series = [], []
    for name, model in models.items():
        trained = model.trained
        ends.append(trained.trained_at if trained else plan.issue)
        series.append(trained.errors if trained else past_errors(plan.histories[name], False))
    errors = np.full((len(series[0]), len(series)), np.nan)
    for column, (end, own) in enumerate(zip(ends, series, strict=True)):
        recent = own[max(ends) - end :]
        errors[: len(recent), column] = recent
    options = plan.options
    return joint_normals([*models], errors, plan.issue, plan.steps, options.scenarios, options.seed)


def _limited(made: SitePrediction) -> Limited | None:
    if made.plan is None or made.possible is None:
        return None
    return Limited(made.plan.limit, made.possible.paths.mean(axis=0), made.possible.quantiles)


def _gap(site: Site, history: History) -> list[str]:
    if not history.age or not history.usable.size or history.is_gap_stated:
        return []
    end, grid = history.issue - site.first, site.grid
    flags = site.flags[end - history.age : end].tolist()
    cause = ", ".join(dict.fromkeys(flags + ["missing"] * (len(flags) < history.age)))
    since = grid.iso(history.issue - history.age)
    return [f"No usable data for {grid.spell(history.age)}, since {since} ({cause})."]


def _account(
    plan: FeedPlan, history: History, last: float, model: SiteModel, used: str, reasons: list[str]
) -> dict[str, Any]:
    grid = plan.grid
    trained = model.trained if used == plan.model.name else None
    trained_at = trained.trained_at if trained else plan.issue
    return {
        "status": "degraded" if reasons else "ok",
        "reason": " ".join(reasons) or None,
        "data_age_hours": grid.hours(history.age),
        "model": used,
        "parameters": trained.parameters if trained else {},
        "tuned_at": grid.iso(model.tuned.at),
        "tuning_was_stored": model.tuned.was_stored,
        "capacity_mw": history.capacity,
        "last_power_mw": None if np.isnan(last) else last,
        "trained_at": grid.iso(trained_at),
        "model_age_hours": grid.hours(plan.issue - trained_at),
    }


def _verdict(
    plan: FeedPlan, accounts: dict[str, dict[str, Any]], failures: dict[str, str]
) -> dict[str, Any]:
    reasons = [f"{name}: {x['reason']}" for name, x in accounts.items() if x["reason"]]
    reasons += [f"{name} is left out: {reason}" for name, reason in failures.items()]
    oldest = max(accounts.values(), key=lambda account: account["model_age_hours"])
    return {
        "issue_time": plan.grid.iso(plan.issue),
        "status": "degraded" if reasons else "ok",
        "reason": " ".join(reasons) or None,
        "data_age_hours": max(account["data_age_hours"] for account in accounts.values()),
        "hours_behind_clock": max(plan.grid.now() - plan.issue, 0) // plan.grid.per_hour,
        "trained_at": oldest["trained_at"],
        "model_age_hours": oldest["model_age_hours"],
        "sites": accounts,
    }
