"""The score log: what runs and bids said, and sums from which the scores of any span follow.

A forecast stays in the log for a week, and is scored again if its readings change. Three views sum
the same cases: by lead for a run's check on itself, by day for the months, and by model.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import bdtr

from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Site
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_grid import TimeGrid, compact
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.store import Book
from mqrlr.scoring.quantile_scores import below_with_ties, central_interval, pinball
from mqrlr.storage import archive
from mqrlr.storage.fingerprint import fingerprint

VERIFIED, MODELS_SCORED = 7 * DAY, 30 * DAY
MISCALIBRATED = "Its intervals covered too little or too much last week for that to be chance."
#: Over the `n` scored steps. Errors are in percent of capacity. `covered` counts the steps inside
#: the central interval, and `expected` those that should be.
SUMS = ["n", "absolute_error", "squared_error", "error", "covered", "expected"]
DAY_KEYS = ["kind", "name", "day"]

_LOSSES = ["pinball", "pinball_share"]
_BY_LEAD, _BY_DAY, _BY_MODEL = "lead", "day", "model"
_LEAD_HOURS = (1, 4, 12, 24, 48)
# Strict, because it is tested at every run and site, and a false alarm wakes someone.
ALARM_PROBABILITY = 1e-4


@dataclass(frozen=True, eq=False)
class Logged:
    """One run's forecast at a few leads, or the forecast that stands for some steps of a day."""

    view: str
    #: Indices, in steps of so many seconds.
    issue: int
    steps: Ints
    seconds: int
    levels: Floats
    #: Each one's kind, name and sites; and the model that forecast it, which a total has none of.
    subjects: list[Any]
    models: list[str]
    #: (subjects, steps, levels), and (subjects, steps).
    quantiles: Floats
    means: Floats

    @classmethod
    def of(cls, view: str, run: Forecast, steps: Ints) -> Self:
        """The day's forecast has the totals too, each of the sites that it has."""
        record, first = run.record, next(iter(run.sites.values()))
        forecasts: dict[Any, SiteForecast] = {
            ("site", x, (x,)): item for x, item in run.sites.items()
        }
        if view == _BY_DAY and len(run.sites) + len(record.failures) > 1:
            forecasts["portfolio", PORTFOLIO, tuple(run.sites)] = run.total
        for part in record.parts if view == _BY_DAY else ():
            totals = run.group_totals if part.kind == "group" else run.technology_totals
            if sites := tuple(name for name in part.sites if name in run.sites):
                forecasts[part.kind, part.name, sites] = totals[part.name]
        models = {x: _label(item.model, item.trained_at) for x, item in record.sites.items()}
        return cls(
            view,
            first.issue,
            steps,
            first.grid.seconds,
            first.levels,
            list(forecasts),
            [models.get(name, "") if kind == "site" else "" for kind, name, _ in forecasts],
            np.array([x.quantiles[steps - first.issue] for x in forecasts.values()]),
            np.array([x.mean[steps - first.issue] for x in forecasts.values()]),
        )

    def enter(self, book: Book, name: str) -> None:
        start, end = (int(x) * self.seconds for x in (self.steps[0], self.steps[-1] + 1))
        content = archive.pack(self)
        if not book.rows("SELECT 1 FROM forecasts WHERE name = ? AND content = ?", name, content):
            book.rows(
                "REPLACE INTO forecasts VALUES (NULL, ?, ?, ?, ?, ?)",
                name,
                self.issue * self.seconds,
                start,
                end,
                content,
            )


def log_run(book: Book, run: Forecast, *, by_day: bool) -> None:
    """One run of each hour. `by_day`, also those that follow on each other through a day."""
    first = next(iter(run.sites.values()))
    grid, issue, end = first.grid, first.issue, first.issue + len(first.quantiles)
    name = f"{_BY_LEAD} {grid.name} {grid.time(issue):%FT%H}"
    if not book.rows(
        "SELECT 1 FROM forecasts WHERE name = ? AND issue < ?", name, issue * grid.seconds
    ):
        leads = np.unique([1, *(hours * grid.per_hour for hours in _LEAD_HOURS)]) - 1
        Logged.of(_BY_LEAD, run, issue + leads[issue + leads < end]).enter(book, name)
    query = f"SELECT 1 FROM forecasts WHERE name GLOB '{_BY_DAY} *' AND issue < ?1 AND end > ?1"
    if by_day and not book.rows(query, issue * grid.seconds):
        steps = np.arange(issue, min(end, grid.day(grid.local_date(issue)).stop))
        Logged.of(_BY_DAY, run, steps).enter(book, f"{_BY_DAY} {grid.iso(issue)}")


def log_bid(book: Book, bid: Forecast, day: date) -> None:
    Logged.of(_BY_DAY, bid, np.array(bid.record.grid.day(day))).enter(book, f"{_BY_DAY} {day}")


def keep_score(book: Book, sites: Mapping[str, Site], grid: TimeGrid, issue: int) -> None:
    """Score each logged day whose readings or forecasts have changed, and let the old ones go."""
    today, now = grid.local_date(issue), issue * grid.seconds
    ((oldest,),) = book.rows("SELECT min(start) FROM forecasts WHERE start < ?", now)
    first = today if oldest is None else grid.local_date(oldest // grid.seconds)
    keys, known, months = {}, book.fact("scored") or {}, set()
    for day in (first + number * DAY for number in range((today - first).days + 1)):
        steps = np.arange(grid.day(day).start, min(grid.day(day).stop, issue))
        span = grid.day(day).start * grid.seconds, min(grid.day(day).stop * grid.seconds, now)
        logged = book.rows(
            "SELECT id, issue FROM forecasts WHERE end > ? AND start < ? ORDER BY issue", *span
        )
        if not (logged and steps.size):
            continue
        observed = np.array([site.observed(steps) for site in sites.values()])
        keys[str(day)] = fingerprint([observed, logged, day < today])[:16]
        if keys[str(day)] != known.get(str(day)):
            _score_day(book, day, [x for x, _ in logged], _Outcomes(sites, steps, observed))
            months |= {f"{day:%Y-%m}"} if day < today else set()
    book.set_fact("scored", keys)
    book.rows(
        "DELETE FROM forecasts WHERE end <= ?", grid.day(today - VERIFIED).start * grid.seconds
    )
    for view, kept in ((_BY_LEAD, VERIFIED), (_BY_MODEL, MODELS_SCORED)):
        book.rows("DELETE FROM scores WHERE view = ? AND day < ?", view, str(today - kept))
    for month in months:
        columns = ", ".join([*DAY_KEYS, *SUMS])
        query = f"""
            SELECT {columns} FROM scores WHERE view = ? AND day GLOB ? AND day < ?
            ORDER BY kind, name, day"""
        if len(days := book.frame(query, _BY_DAY, f"{month}-*", str(today))):
            book.put(f"scores/{month}.parquet", days.to_parquet(index=False))


def enter_day_sums(book: Book, days: pd.DataFrame) -> None:
    """Rows as scores/<month>.parquet has them."""
    _enter(book, days.assign(view=_BY_DAY, detail="", **dict.fromkeys(_LOSSES, np.nan)))


def verification_of(book: Book, run: Forecast) -> pd.DataFrame:
    """Pinball loss and the central interval's coverage, over last week's runs with its levels."""
    first = next(iter(run.sites.values()))
    today, suffix = first.grid.local_date(first.issue), _of_levels(first.levels, first.grid.seconds)
    rows = book.frame(
        """
        SELECT name AS site, CAST(detail AS REAL) AS horizon, sum(n) AS n,
            sum(pinball) / sum(n) AS pinball, round(100 * sum(expected) / sum(n), 6) AS interval,
            100 * sum(covered) / sum(n) AS coverage
        FROM scores WHERE view = ? AND day BETWEEN ? AND ? AND detail GLOB ?
        GROUP BY name, detail""",
        *(_BY_LEAD, str(today - VERIFIED), str(today), f"* {suffix}"),
    )
    places = rows["site"].map({name: x for x, name in enumerate(run.sites)})
    rows = rows.assign(place=places).dropna().sort_values(["place", "horizon"], ignore_index=True)
    hours, count, nominal, coverage = (
        rows[["horizon", "n", "interval", "coverage"]].to_numpy(float).T
    )
    # Forecasts several hours ahead overlap, so they hold fewer independent cases.
    cases = np.maximum(count // np.ceil(hours), 1).astype(int)
    covered = np.round(coverage / 100 * cases)
    at_most, fewer = (np.nan_to_num(bdtr(x, cases, nominal / 100)) for x in (covered, covered - 1))
    is_calibrated = (at_most >= ALARM_PROBABILITY) & (fewer < 1 - ALARM_PROBABILITY)
    if first.grid.per_hour == 1:
        rows = rows.astype({"horizon": int})
    return rows.drop(columns="place").assign(calibrated=is_calibrated)


class ModelScore(NamedTuple):
    steps: int
    #: In percent of the capacity.
    pinball: float
    #: In percent, of the widest interval up to 90%.
    coverage: float


def model_scores(book: Book) -> Callable[[str, str, datetime], ModelScore | None]:
    """By a site, a model's name and its time of training."""
    query = """
        SELECT name, detail, sum(n), 100 * sum(pinball_share) / sum(n), 100 * sum(covered) / sum(n)
        FROM scores WHERE view = ? GROUP BY name, detail"""
    found = {(site, label): ModelScore(*x) for site, label, *x in book.rows(query, _BY_MODEL)}
    return lambda site, model, time: found.get((site, _label(model, time)))


def scores_of(sums: pd.DataFrame) -> pd.DataFrame:
    """The rows with nMAE, nRMSE, bias, coverage and its interval, in percent, for their sums."""
    means = sums[SUMS].astype(float).div(sums["n"].astype(float), axis=0)
    return sums.drop(columns=SUMS[1:]).assign(
        nmae=means["absolute_error"],
        nrmse=means["squared_error"] ** 0.5,
        bias=means["error"],
        interval=(100 * means["expected"]).round(6),
        coverage=100 * means["covered"],
    )


class _Outcomes:
    """What happened in some steps, at each site and at any total of them."""

    def __init__(self, sites: Mapping[str, Site], steps: Ints, observed: Floats) -> None:
        self.steps, self._rows = steps, {name: row for row, name in enumerate(sites)}
        self.seconds = next(iter(sites.values())).grid.seconds
        capacity = [x.capacity.take(steps - x.first, mode="clip") for x in sites.values()]
        is_lit = [~site.is_dark(steps) for site in sites.values()]
        # The last row is that of a site which is no longer known.
        self._each = np.pad(
            [observed, capacity, is_lit], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan
        )

    def of(self, subjects: list[Any], steps: Ints) -> tuple[Floats, Floats]:
        """(subjects, steps): the power, which is NaN at night or in a gap; and the capacity."""
        rows = [self._rows.get(name, -1) for *_, sites in subjects for name in sites]
        firsts = np.cumsum([0, *(len(sites) for *_, sites in subjects[:-1])])
        power, capacity, lit = np.add.reduceat(
            self._each[..., steps - self.steps[0]][:, rows], firsts, axis=1
        )
        return np.where((lit > 0) & (capacity > 0), power, np.nan), capacity


def _score_day(book: Book, day: date, logged: list[int], outcomes: _Outcomes) -> None:
    parts, reached = defaultdict(list), 0
    for number in logged:
        ((content,),) = book.rows("SELECT content FROM forecasts WHERE id = ?", number)
        entry = Logged(**archive.unpack(content))
        if entry.seconds != outcomes.seconds or (
            entry.view == _BY_DAY and entry.steps[0] < reached
        ):
            continue
        reached = entry.steps[-1] + 1 if entry.view == _BY_DAY else reached
        for column, values in _cases(entry, outcomes).items():
            parts[column].append(values)
    if not parts:
        return
    cases = pd.DataFrame({column: np.concatenate(values) for column, values in parts.items()})
    by_model = cases[cases["model"] != ""].assign(view=_BY_MODEL, detail=cases["model"])
    sums = (
        pd.concat([cases, by_model])
        .groupby(["view", "kind", "name", "detail"])[[*SUMS, *_LOSSES]]
        .sum()
    )
    _enter(book, sums.reset_index().assign(day=str(day)))


def _cases(entry: Logged, outcomes: _Outcomes) -> dict[str, Any]:
    """Columns, with a row for each subject and step that can be scored."""
    places, levels = np.flatnonzero(np.isin(entry.steps, outcomes.steps)), entry.levels
    observed, capacity = outcomes.of(entry.subjects, entry.steps[places])
    subject, step = np.nonzero(~np.isnan(observed))
    observed, capacity = observed[subject, step], capacity[subject, step]
    quantiles, mean = (x[subject, places[step]] for x in (entry.quantiles, entry.means))
    median = quantiles[:, levels == 0.5][:, 0] if 0.5 in levels else mean
    (lower, upper), below = central_interval(levels), below_with_ties(observed, quantiles, levels)
    error, loss = 100 * (mean - observed) / capacity, pinball(observed, quantiles, levels)
    hours, suffix = (
        (entry.steps[places] - entry.issue + 1) * entry.seconds / 3600,
        _of_levels(levels, entry.seconds),
    )
    details = [f"{x} {suffix}" if entry.view == _BY_LEAD else "" for x in hours]
    kinds, names, _ = zip(*entry.subjects, strict=True)
    return {
        "view": np.full(len(step), entry.view, dtype=object),
        "kind": np.array(kinds, dtype=object)[subject],
        "name": np.array(names, dtype=object)[subject],
        "model": np.array(entry.models, dtype=object)[subject],
        "detail": np.array(details, dtype=object)[step],
        "n": np.ones(len(step), dtype=int),
        "absolute_error": 100 * np.abs(median - observed) / capacity,
        "squared_error": error**2,
        "error": error,
        "covered": below[:, upper] - below[:, lower],
        "expected": np.full(len(step), levels[upper] - levels[lower]),
        "pinball": loss,
        "pinball_share": loss / capacity,
    }


def _enter(book: Book, sums: pd.DataFrame) -> None:
    """A row stays if it had more steps, since readings leave a rolling export."""
    values = [*SUMS, *_LOSSES]
    newer = ", ".join(f"{name} = excluded.{name}" for name in values)
    rows = sums[["view", "day", "kind", "name", "detail", *values]].itertuples(index=False)
    book.insert("scores", rows, f"ON CONFLICT DO UPDATE SET {newer} WHERE excluded.n >= n")


def _label(model: str, trained_at: datetime) -> str:
    return f"{model} {compact(trained_at)}"


def _of_levels(levels: Floats, seconds: int) -> str:
    """Losses at other levels, or of other steps, do not add."""
    return fingerprint([levels, seconds])[:8]
