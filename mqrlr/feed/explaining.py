"""Why a run says what it does: its weather, and what has changed since the last run and the bid.

The change of the mean is split by going back from the run to the earlier one, a cause at a time:

    the run
    - availability   with the earlier outages, set-points and connection limits
    - weather        and with the earlier weather forecasts
    - readings       and issued at the earlier time, from the readings of that time
    - model          and by the earlier model, which is the earlier run itself

So the parts add up to the change, and no earlier model has to be kept.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.history import History
from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_options import DAY, MINUTE
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import ALWAYS
from mqrlr.feed.book.bids import BidRecord, bid_tables
from mqrlr.feed.counterfactuals import Counterfactuals, InputSnapshot, read_snapshot
from mqrlr.feed.forecasting import SiteResult
from mqrlr.feed.opening import reading
from mqrlr.feed.plan import FeedPlan
from mqrlr.feed.runs import DAMAGE, issue_time_of, latest_run, run_names
from mqrlr.feed.tables import by_label, read_rows, steps_of
from mqrlr.feed.training import InForce
from mqrlr.storage import archive

CAUSES = ("weather", "readings", "availability", "model", "unexplained")
LAST_RUN, BID = "last_run", "bid"
_ON_THE_WAY_BACK = ("availability", "weather", "readings", "model")

#: A split takes up to three more predictions of each site, for each run that is compared.
_MOST_SITES, _MOST_SITES_PRETRAINED = 20, 2
_TOO_NEAR_THE_GATE = 2 * MINUTE


@dataclass(frozen=True, eq=False)
class _Earlier:
    since: str
    issue_time: datetime
    #: The steps that it covers, and each site's mean in them.
    steps: Ints
    means: Mapping[str, Floats]
    snapshot: InputSnapshot | None


def with_explanation(
    run: Forecast,
    plan: FeedPlan,
    models: dict[str, InForce],
    results: Mapping[str, SiteResult],
    feed: Path | None,
    now: datetime,
) -> Forecast:
    """With its `weather` and its `changes`. The manifest's `unexplained` says why any are not."""
    try:
        if plan.model.forecaster.uses_weather:
            driven = [name for name in run.sites if results[name].model == plan.model.name]
            run = replace(run, weather=drivers_of(plan, driven))
        if feed is None:
            return run
        most = _MOST_SITES_PRETRAINED if plan.options.fitting.pretrained else _MOST_SITES
        what_if: Counterfactuals | None = None
        if len(run.sites) > most:
            why = f"Causes are told apart for up to {most} sites, as each costs more forecasts."
            run = run.with_record(unexplained=why)
        else:
            what_if = Counterfactuals(plan, models, results)
            run = replace(run, snapshot=archive.pack(what_if.snapshot))
        if _is_in_a_hurry(run, plan, now):
            what_if, run = None, run.with_record(unexplained="The gate was about to close.")
        tables = [_changes(run, earlier, what_if) for earlier in _earlier(plan, feed)]
        found = [table for table in tables if table is not None]
        return replace(run, changes=pd.concat(found, ignore_index=True)) if found else run
    except Exception as error:  # An explanation is never worth a run.
        return run.with_record(unexplained=f"It could not be worked out: {error!r}")


def _is_in_a_hurry(run: Forecast, plan: FeedPlan, now: datetime) -> bool:
    if (offer := run.record.bid) is None or plan.options.at is not None:
        return False
    return now < offer.gate < now + _TOO_NEAR_THE_GATE


def _earlier(plan: FeedPlan, feed: Path) -> Iterator[_Earlier]:
    """The last run, and each bid whose gate has closed and whose day has not ended."""
    grid, sources = plan.grid, list[tuple[str, str, Path | bytes]]()
    before = run_names(feed, end=grid.time(plan.issue + 1))
    with suppress(InputError):  # Of several at one time, the names do not tell the newest.
        before += [name for name in [latest_run(feed).name] if name in before]
    sources += [(LAST_RUN, name, feed / "runs" / name / "summary.csv") for name in before[-1:]]
    with reading(feed) as book:
        for day in (grid.local_date(plan.issue) + later * DAY for later in range(2)):
            is_closed = plan.gate and plan.gate.last_issue(day) < plan.issue
            if (
                is_closed
                and (bid := BidRecord.of(book, day)).run
                and (bid.in_time or not book.is_live)
            ):
                sources.append((BID, Path(bid.run).name, book.file(bid_tables(day)["site"]) or b""))
    for since, name, source in sources:
        with suppress(*DAMAGE, ValueError):
            rows = read_rows(source, ["site", "valid_time", "mean_mw"])
            means, steps = by_label(rows, "mean_mw"), steps_of(rows, grid)
            yield _Earlier(
                since, issue_time_of(name), steps, means, read_snapshot(feed / "runs" / name)
            )


def _changes(
    run: Forecast, earlier: _Earlier, what_if: Counterfactuals | None
) -> pd.DataFrame | None:
    """For the sites and the steps that both have."""
    first = next(iter(run.sites.values()))
    names = [name for name in run.sites if name in earlier.means]
    steps = np.intersect1d(earlier.steps, first.issue + np.arange(len(first.quantiles)))
    if not (names and steps.size):
        return None
    leads, then = steps - first.issue, earlier.snapshot
    new = np.array([run.sites[name].mean[leads] for name in names])
    old = np.array([earlier.means[name][steps - earlier.steps[0]] for name in names])
    parts = {cause: np.zeros(new.shape) for cause in CAUSES} | {"unexplained": new - old}
    if what_if and then and then.issue == first.grid.index(earlier.issue_time):
        as_available, as_windy = what_if.stages(then)
        renewed = what_if.with_new_models(then)
        replaced = {x.site for x in run.notices if x.code == Code.CHECK_FAILED}
        for row, name in enumerate(names):
            if name in then.sites and name not in replaced:
                remade = renewed[name][steps - then.issue] if name in renewed else old[row]
                back = [
                    new[row],
                    as_available[name][leads],
                    as_windy[name][leads],
                    remade,
                    old[row],
                ]
                for cause, part in zip(_ON_THE_WAY_BACK, -np.diff(back, axis=0), strict=True):
                    parts[cause][row] = part
                parts["unexplained"][row] = 0
                if what_if.has_other_providers(then, name):
                    parts["weather"][row] += parts["model"][row]
                    parts["model"][row] = 0
    return pd.DataFrame(
        {
            "site": pd.Index(names).repeat(len(steps)),
            "since": earlier.since,
            "since_issue_time": pd.Timestamp(earlier.issue_time).tz_convert("UTC").as_unit("us"),
            "valid_time": first.grid.times(np.tile(steps, len(names))),
            "change_mw": (new - old).ravel(),
            **{f"{cause}_mw": part.ravel() + 0.0 for cause, part in parts.items()},
        }
    )


class _Driver(NamedTuple):
    site: str
    provider: str
    quantity: str
    height_m: float
    #: In minutes from 1970, of its newest run for the time ahead.
    issued: float
    values: Floats


def drivers_of(plan: FeedPlan, sites: Iterable[str]) -> pd.DataFrame:
    """The table of weather.parquet, from a day before the issue time to the horizon's end."""
    steps = plan.issue + np.arange(-plan.grid.steps(DAY), plan.steps)
    drivers = [x for name in sites for x in _drivers(name, plan.histories[name], steps)]
    if not drivers:
        return pd.DataFrame()
    *labels, issued, values = zip(*drivers, strict=True)
    table = pd.DataFrame(dict(zip(_Driver._fields, labels, strict=False)))
    seconds = pd.Series(issued, dtype=float) * 60
    table["weather_issue_time"] = pd.to_datetime(seconds, unit="s", utc=True).dt.as_unit("us")
    rows = table.take(np.arange(len(table)).repeat(len(steps))).reset_index(drop=True)
    times = plan.grid.times(np.tile(steps, len(table)))
    return rows.assign(valid_time=times, value=np.concatenate(values).round(2))


def _drivers(name: str, history: History, steps: Ints) -> Iterator[_Driver]:
    grid, plant = history.grid, history.plant
    wanted = [Quantity.SPEED] if plant.wind else []
    wanted += [Quantity.GLOBAL] if plant.solar else []
    for runs in history.weather.of_the_site if history.weather else ():
        newest = runs.mean_over(grid, np.array([history.issue * grid.minutes]), steps)
        ahead = runs.issued[
            np.searchsorted(runs.valid, runs.grid.index(grid.time(history.issue))) :
        ]
        issued = ahead.max(initial=ALWAYS)
        for column in (column for quantity in wanted for column in runs.named(quantity)[:1]):
            variable, values = runs.variables[column], newest[list(runs.columns).index(column)]
            if not np.isnan(values).all():
                height, named = variable.height or np.nan, np.nan if issued == ALWAYS else issued
                yield _Driver(name, column, variable.quantity.value, height, named, values)
