"""The spans and schedules of a comparison, settled and checked before any work starts."""

from dataclasses import dataclass

import numpy as np

from mqrlr.data.dataset import Dataset
from mqrlr.data.hours import iso, to_hour
from mqrlr.data.site import Site
from mqrlr.errors import InputError
from mqrlr.evaluation.backtest import Schedule, Trial, observed_ahead
from mqrlr.evaluation.options import CompareOptions
from mqrlr.evaluation.protocols import PROTOCOLS
from mqrlr.evaluation.readiness import hours_to_train, require_history
from mqrlr.models.forecaster import Parameters, is_constant
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS


@dataclass(frozen=True, eq=False)
class SitePlan:
    site: Site
    options: CompareOptions
    #: Issue hours. In the paper protocol the two are the same.
    test: range
    validation: range

    def trial(self, model: str, parameters: Parameters, *, tuning: bool) -> Trial:
        options, protocol = self.options, PROTOCOLS[self.options.protocol]
        interval = options.others_refit_every
        if MODELS[model].refits_often:
            own = protocol.tuning_refit if tuning else protocol.test_refit
            interval = options.refit_every or own
        hours = self.validation if tuning else self.test
        schedule = Schedule(hours, max(options.horizons), interval, options.scenarios, options.seed)
        return Trial(self.site, model, parameters, ModelOptions.within(options), schedule)


@dataclass(frozen=True, eq=False)
class Plan:
    dataset: Dataset
    options: CompareOptions
    sites: list[SitePlan]
    #: The sites that cannot be compared, each with the reason.
    failures: dict[str, str]


def plan_comparison(dataset: Dataset, options: CompareOptions) -> Plan:
    """Raises `InputError` if no site can be compared."""
    sites, failures = [], dict(dataset.failures)
    for site in dataset.sites:
        try:
            sites.append(_plan_site(site, options))
        except InputError as error:
            failures[site.name] = str(error)
    if not sites:
        raise InputError(" ".join(list(failures.values())[-3:]))
    return Plan(dataset, options, sites, failures)


def _plan_site(site: Site, options: CompareOptions) -> SitePlan:
    protocol, steps = PROTOCOLS[options.protocol], max(options.horizons)
    hours = options.test_hours or protocol.test_hours
    before = 0
    if protocol.validation_hours and any(MODELS[model].tuned for model in options.models):
        before = options.validation_hours or protocol.validation_hours
        if before < steps:
            raise InputError(f"--validation-hours must be at least the longest horizon, {steps}.")

    if options.test_start is None:
        start = site.end_hour - hours - (steps - 1)
        if start - before - site.first_hour < hours_to_train(options):
            training = hours_to_train(options)
            raise InputError(
                f"{site.name!r} has {site.end_hour - site.first_hour:,} hours, and "
                f"{training + before + site.end_hour - start:,} are needed: a window of "
                f"{options.window:,} and {options.lags} lags, {before:,} to tune on and "
                f"{site.end_hour - start:,} to test on. Give more data, use --protocol quick, or "
                "lower --window, --validation-hours or --test-hours."
            )
    else:
        start = to_hour(options.test_start)
        if start >= site.end_hour or (options.test_hours and start + hours > site.end_hour):
            raise InputError(
                f"{hours:,} test hours from {iso(start)} run past the data of {site.name!r}, which "
                f"ends at {iso(site.end_hour)}. Change --test-start or --test-hours."
            )
    test = range(start, min(start + hours, site.end_hour))
    remedy = "Move --test-start later, or lower --validation-hours or --window."
    require_history(site, start - before, options, remedy)
    if is_constant(site.history(start), options.window):
        raise InputError(f"{site.name!r} is constant before the test span. Check --column.")

    # No validation target lies in the test span.
    validation = range(start - before, start - steps + 1) if before else test
    for name, span in (("test", test), ("validation", validation)):
        scored = ~np.isnan(observed_ahead(site, span, steps))
        if not scored.any(axis=0).all():
            raise InputError(
                f"{site.name!r} has no usable hour to score in the {name} span from "
                f"{iso(span.start)}. Move --test-start; `mqrlr inspect` shows what is wrong."
            )
    return SitePlan(site, options, test, validation)
