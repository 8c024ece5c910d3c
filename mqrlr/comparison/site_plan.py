"""One site's or total's part in a comparison: its issue times, and the rivals beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import time, timedelta

import numpy as np

from mqrlr.comparison.horizons import Horizon
from mqrlr.comparison.protocols import PROTOCOLS
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.core.trading_day import Gate
from mqrlr.data.sites import known_at
from mqrlr.models.forecaster import is_constant
from mqrlr.models.registry import KnownModel
from mqrlr.options import CompareOptions
from mqrlr.training.backtest import IssuePlan, observed_ahead
from mqrlr.training.timing import can_start, require_history, steps_to_train

USUAL_GATE = time(11)


@dataclass(frozen=True, eq=False)
class Matched:
    """A rival's forecasts at a test's issue times."""

    #: (issues, steps, levels); NaN where it has none. A point forecast stands at every level.
    quantiles: Floats
    medians: Floats
    means: Floats
    is_point: bool
    #: False for a total that is only the sum of its parts' means.
    is_delivered: bool = True


@dataclass(frozen=True, eq=False)
class SitePlan:
    site: Site
    options: CompareOptions
    #: The steps of each forecast.
    steps: int
    #: Issue times. In the paper protocol the two are the same.
    test: Sequence[int]
    validation: Sequence[int]
    #: The steps in the span that holds the test's issue times.
    test_steps: int
    #: Others' forecasts at the test's issue times, and by horizon the cases that they all have.
    vendors: Mapping[str, Matched] = field(default_factory=dict)
    shared: Mapping[Horizon, Bools] = field(default_factory=dict)
    #: If `site` is a total, the sites that it adds up.
    members: tuple[str, ...] = ()

    @property
    def site_names(self) -> tuple[str, ...]:
        return self.members or (self.site.name,)

    def schedule(self, model: KnownModel, *, tuning: bool) -> IssuePlan:
        options, issues = self.options, self.validation if tuning else self.test
        interval = refit_interval(model, options, tuning=tuning and self.validation != self.test)
        return IssuePlan(
            issues, self.steps, interval, options.scenarios, options.seed, options.latency
        )


def refit_interval(model: KnownModel, options: CompareOptions, *, tuning: bool) -> timedelta:
    protocol = PROTOCOLS[options.protocol]
    if options.train_every and not tuning:
        return options.train_every
    if model.refits_often:
        return options.refit_every or (protocol.tuning_refit if tuning else protocol.test_refit)
    return options.others_refit_every


def plan_site(
    site: Site, options: CompareOptions, horizons: list[Horizon], models: list[KnownModel]
) -> SitePlan:
    protocol, grid, longest = PROTOCOLS[options.protocol], horizons[-1].grid, horizons[-1].steps
    span, late = grid.steps(options.test_hours or protocol.test), grid.steps(options.latency)
    before = 0
    if protocol.validation and any(model.may_tune for model in models):
        before = grid.steps(options.validation_hours or protocol.validation)
        if before < longest + late:
            raise InputError(
                "--validation-hours must be at least the longest horizon and the latency, "
                f"{grid.spell(longest + late)}."
            )

    start = _test_start(site, options, span, before, longest)
    if start <= site.first:
        raise InputError(
            f"The test of {site.name!r} would start before its data. Move --test-start."
        )
    end = min(start + span, site.end)
    remedy = "Move --test-start later, or lower --validation-hours or --window."
    known = known_at(site, start - before) if site.recording and site.recording.revisions else site
    if not all(can_start(site, model) for model in models):
        require_history(known, start - before, options.fitting, remedy)
        if is_constant(site.history(start), options.fitting.window):
            raise InputError(f"{site.name!r} is constant before the test span. Check --column.")

    test = _issues(grid, options, start, end)
    # Every validation target is known when the test begins.
    last = start - longest - late
    validation = _issues(grid, options, start - before, last + 1) if before else test
    steps = longest
    for name, issues, first in (("test", test, start), ("validation", validation, start - before)):
        if not issues:
            raise InputError(f"The {name} span holds no gate. Raise --{name}-hours.")
        for horizon in horizons:
            cases = horizon.cases(issues)
            steps = max(steps, int(cases[1].max()) + 1)
            if np.isnan(observed_ahead(site, issues, steps)[cases]).all():
                raise InputError(
                    f"{site.name!r} has no usable {grid.noun} to score in the {name} span from "
                    f"{grid.iso(first)}. Move --test-start; `mqrlr inspect` shows what is wrong."
                )
    return SitePlan(site, options, steps, test, validation, end - start)


def _test_start(site: Site, options: CompareOptions, span: int, before: int, longest: int) -> int:
    grid = site.grid
    if options.test_start is not None:
        start = grid.exact_index(options.test_start, "--test-start")
        if start >= site.end or (options.test_hours and start + span > site.end):
            raise InputError(
                f"{grid.hours(span):,} test hours from {grid.iso(start)} run past the data of "
                f"{site.name!r}, which ends at {grid.iso(site.end)}. Change --test-start or "
                "--test-hours."
            )
        return start
    start = (site.end - span - (longest - 1)) // grid.per_hour * grid.per_hour
    fitting = options.fitting
    if start - before - site.first < (training := steps_to_train(fitting, grid)):
        raise InputError(
            f"{site.name!r} has {site.end - site.first:,} {grid.noun}s, and "
            f"{training + before + site.end - start:,} are needed: a window of "
            f"{grid.steps(fitting.window):,} and {fitting.lags} lags, {before:,} to tune on and "
            f"{site.end - start:,} to test on. Give more data, use --protocol quick, or "
            "lower --window, --validation-hours or --test-hours."
        )
    return start


def _issues(grid: TimeGrid, options: CompareOptions, start: int, end: int) -> Sequence[int]:
    if not options.day_ahead:
        return range(start, end, grid.whole_steps(options.issue_every, "--issue-every"))
    first = grid.local_date(start)
    days = [first + number * DAY for number in range((grid.local_date(end) - first).days + 1)]
    gate = assumed_gate(grid, options)
    issues = [max(gate.last_issue(day + DAY), grid.day(day).start) for day in days]
    return tuple(issue for issue in issues if start <= issue < end)


def assumed_gate(grid: TimeGrid, options: CompareOptions) -> Gate:
    return Gate(grid, options.gate or USUAL_GATE)
