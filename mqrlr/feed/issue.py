"""Forecast every site of a plan from joint draws, and account for how it went."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.data.hours import iso, to_times
from mqrlr.data.site import Site
from mqrlr.errors import InputError
from mqrlr.evaluation.manifest import common_manifest
from mqrlr.execution.runner import Runner
from mqrlr.feed.forecast import Forecast, SiteForecast
from mqrlr.feed.memory import Memory
from mqrlr.feed.plan import FeedPlan, present_hour
from mqrlr.feed.site_run import Outcome, SiteRun
from mqrlr.feed.tuning import Tuned
from mqrlr.models.forecaster import Setup
from mqrlr.models.options import ModelOptions
from mqrlr.models.past_errors import past_errors
from mqrlr.models.registry import MODELS
from mqrlr.scenarios.draws import normals, stratified
from mqrlr.scenarios.sites_copula import couple_sites


def issue(plan: FeedPlan, tunings: dict[str, Tuned], memory: Memory, runner: Runner) -> Forecast:
    """Raises `InputError` if nothing honest can be said of any site."""
    options, hour = plan.options, plan.issue_hour
    histories = {site.name: site.history(hour) for site in plan.sites}
    setup = Setup(ModelOptions.within(options), options.horizon)
    draws = joint_normals(histories, options.model, setup, options.seed, options.scenarios)
    pieces = [
        SiteRun(
            histories[site.name],
            _gap_cause(site, histories[site.name]),
            options.model,
            tunings[site.name].parameters,
            memory.last_good(site.name, plan.model_key, hour),
            setup.options,
            options.max_gap_hours,
            options.max_age_hours,
            stratified(own),
        )
        for site, own in zip(plan.sites, draws, strict=True)
    ]
    outcomes = dict(zip(histories, runner.run("Forecasting", pieces), strict=True))

    sites, accounts, failures = {}, {}, dict(plan.failures)
    counts: Counter[str] = Counter()
    for name, outcome in outcomes.items():
        counts.update(outcome.counts)
        if outcome.prediction is None:
            failures[name] = " ".join(outcome.reasons)
            continue
        if outcome.fitted:
            memory.save_model(name, plan.model_key, outcome.fitted)
        accounts[name] = _account(outcome, histories[name], tunings[name])
        sites[name] = SiteForecast(
            to_times(hour + np.arange(options.horizon)),
            np.array(options.quantiles),
            outcome.prediction.quantiles,
            outcome.prediction.paths,
            np.full(options.scenarios, 1 / options.scenarios),
            histories[name].capacity,
            float(histories[name].power[-1]),
        )
    if not sites:
        reasons = [f"{name}: {reason}" for name, reason in failures.items()]
        raise InputError(f"Nothing was forecast for {iso(hour)}. {' '.join(reasons[-3:])}")
    common = common_manifest(plan.dataset, options, runner.timings, counts, failures)
    return Forecast(sites, common | _verdict(hour, accounts, failures))


def joint_normals(
    histories: dict[str, History], model: str, setup: Setup, seed: int, scenarios: int
) -> Floats:
    """(sites, scenarios, steps), coupled as the sites' past errors were."""
    steps = setup.horizon
    draws = [normals(seed, x.issue_hour, name, scenarios, steps) for name, x in histories.items()]
    if len(draws) == 1:
        return np.array(draws)
    rests_on_weather = MODELS[model].forecaster.rests_on_weather
    errors = np.column_stack(
        [past_errors(x, rests_on_weather(x, setup)) for x in histories.values()]
    )
    return couple_sites(np.array(draws), errors)


def _gap_cause(site: Site, history: History) -> str:
    end = history.issue_hour - site.first_hour
    flags = site.flags[end - history.age : end].tolist()
    return ", ".join(dict.fromkeys(flags + ["missing"] * (len(flags) < history.age)))


def _account(outcome: Outcome, history: History, tuned: Tuned) -> dict[str, Any]:
    last = history.power[-1]
    return {
        "status": "degraded" if outcome.reasons else "ok",
        "reason": " ".join(outcome.reasons) or None,
        "data_age_hours": history.age,
        "model": outcome.model,
        "parameters": outcome.parameters,
        "tuned_at": iso(tuned.hour),
        "tuning_was_stored": tuned.was_stored,
        "capacity_mw": history.capacity,
        "last_power_mw": None if pd.isna(last) else float(last),
    }


def _verdict(
    hour: int, accounts: dict[str, dict[str, Any]], failures: dict[str, str]
) -> dict[str, Any]:
    reasons = [f"{name}: {x['reason']}" for name, x in accounts.items() if x["reason"]]
    reasons += [f"{name} is left out: {reason}" for name, reason in failures.items()]
    return {
        "issue_time": iso(hour),
        "status": "degraded" if reasons else "ok",
        "reason": " ".join(reasons) or None,
        "data_age_hours": max(account["data_age_hours"] for account in accounts.values()),
        "hours_behind_clock": max(present_hour() - hour, 0),
        "sites": accounts,
    }
