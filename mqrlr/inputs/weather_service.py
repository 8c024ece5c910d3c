"""Weather from coordinates alone: fetch what the archive lacks, and give each site its runs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Doubt, Site
from mqrlr.core.text.redaction import redact
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.core.variable import Quantity, Timing, Variable
from mqrlr.core.weather import Runs
from mqrlr.data.dataset import Dataset, ReadContext
from mqrlr.data.weather.headers import variables_of
from mqrlr.data.weather.quantities import standardise
from mqrlr.data.weather.runs import describe, drivers
from mqrlr.inputs.weather_archive import Received, WeatherArchive, without_repeats
from mqrlr.io import open_meteo
from mqrlr.io.open_meteo import Answer, PlaceRefusedError, Service
from mqrlr.io.text.dates import DAY_SECONDS, HOUR_SECONDS
from mqrlr.spec.portfolio import Portfolio, SiteSpec

#: Previous runs start in January 2024, and no model learns from more than three years by default.
_FIRST_DAY, _MOST_DAYS = 19_723, 1080
_MOST_LEAD_DAYS = 16
_MOST_PLACES, _MOST_CALLS = 100, 500
#: More places than this are asked for at most once an hour.
_FEW_PLACES = 15


@dataclass(frozen=True)
class _Request:
    """What places that can share a call have in common."""

    service: Service
    model: str
    variables: tuple[str, ...]
    #: How many days of leads are needed.
    days: int

    @property
    def previous(self) -> dict[int, list[str]]:
        days = range(1, min(self.days, 7) + 1)
        return {day: [f"{name}_previous_day{day}" for name in self.variables] for day in days}

    def series(self, coordinates: Coordinates) -> str:
        place = f"{coordinates.latitude:.4f} {coordinates.longitude:.4f}"
        return f"{self.model} {place} {self.variables} {redact(self.service.url or '')}"


@dataclass(frozen=True)
class _Times:
    """In seconds from 1970 UTC."""

    now: float
    #: The time that is replayed, or else `now`.
    issue: float
    #: Answers before this are not needed.
    since: float
    #: The end of the last step that is forecast.
    until: float


@dataclass
class _Trouble:
    """What went wrong in bringing a request's archive up to date."""

    #: By the kind of answer.
    errors: dict[str, MqrlrError] = field(default_factory=dict)
    refused: dict[Coordinates, PlaceRefusedError] = field(default_factory=dict)


def with_service_weather(
    dataset: Dataset,
    by_site: Mapping[str, SiteSpec],
    options: Portfolio,
    context: ReadContext,
    out: Path | None,
) -> Dataset:
    """For the sites whose own options ask for it."""
    asked = defaultdict(list)
    for site in (x for x in dataset.sites if by_site[x.name].weather.source and x.coordinates):
        stated = by_site[site.name].weather
        for model in stated.models or (open_meteo.DEFAULT_MODEL,):
            usual = open_meteo.variables_for(site.plant, model)
            variables = stated.variables if stated.variables and not stated.sources else usual
            days = max(-(-(options.reach + open_meteo.delay_of(model)) // DAY), 3)
            asked[_Request(Service(stated.url), model, variables, days)].append(site)
    if not asked:
        return dataset

    folder = Path(options.weather.archive or (out or Path.home() / ".mqrlr") / "weather")
    archive, notes, excerpt = WeatherArchive(folder), [open_meteo.CREDIT], context.excerpt
    since = excerpt.end - excerpt.weather_span if excerpt and excerpt.weather_span else None
    issue = options.replayed or context.now
    times = _Times(
        context.now.timestamp(),
        issue.timestamp(),
        since.timestamp() if since else 0,
        (issue + options.reach).timestamp(),
    )
    for request, sites in asked.items():
        if request.service.is_free:
            notes.append(open_meteo.FREE_TERMS)
        with archive.locked():
            trouble = _bring_up_to_date(archive, request, sites, times)
        if len(dataset.sites) == 1 and trouble.refused and len(asked) == 1:
            raise next(iter(trouble.refused.values()))
        found, doubts = {}, {}
        for site in sites:
            runs, doubts[site.name] = _runs_of(site, archive, request, times, trouble, notes)
            message = runs and f"Open-Meteo: {drivers(runs)}; {describe(runs)}"
            found[site.name] = [(runs, message)] if runs and message else []
        dataset = dataset.with_weather(found, doubts)
    return replace(
        dataset,
        notes=tuple(dict.fromkeys([*notes, *dataset.notes])),
        weather_since=max(filter(None, [since, dataset.weather_since]), default=None),
    )


def _bring_up_to_date(
    archive: WeatherArchive, request: _Request, sites: Sequence[Site], times: _Times
) -> _Trouble:
    """The newest forecast comes first."""
    trouble, now = _Trouble(), times.now
    places = {site.coordinates: _first_day(site, times) for site in sites if site.coordinates}
    try:
        if times.issue > now - sites[0].grid.seconds:
            fresh = now - HOUR_SECONDS if len(places) > _FEW_PLACES else now
            due = [x for x in places if not _has_answer_since(archive, request.series(x), fresh)]
            days = min(request.days + 1, _MOST_LEAD_DAYS)
            span = {"forecast_days": days}
            trouble.refused |= _fetch(
                archive, request, "forecast", due, request.variables, span, days, now
            )
    except MqrlrError as error:
        trouble.errors["forecast"] = error
        if not isinstance(error, InputError):
            return trouble
    last = int(min(times.issue, now) // DAY_SECONDS) + len(request.previous)
    spans = defaultdict(list)
    for coordinates in (x for x in places if x not in trouble.refused):
        wanted = range(places[coordinates], last + 1)
        for missing in _missing_days(archive, request, coordinates, wanted, now):
            spans[missing].append(coordinates)
    variables = [name for names in request.previous.values() for name in names]
    try:
        for missing, locations in sorted(spans.items(), key=lambda item: -item[0].stop):
            dates = {"start_date": _date(missing[0]), "end_date": _date(missing[-1])}
            trouble.refused |= _fetch(
                archive, request, "previous", locations, variables, dates, len(missing), now
            )
    except MqrlrError as error:
        trouble.errors["previous"] = error
    return trouble


def _first_day(site: Site, times: _Times) -> int:
    newest, earliest = (
        int(times.issue // DAY_SECONDS),
        max(int(times.since // DAY_SECONDS), _FIRST_DAY),
    )
    if site.end > site.first:
        first, end = (x * site.grid.seconds // DAY_SECONDS for x in (site.first, site.end))
        return max(min(first, newest), min(end, newest) - _MOST_DAYS, earliest)
    return max(newest - 1, earliest)


def _has_answer_since(archive: WeatherArchive, series: str, since: float) -> bool:
    return any(x.at >= since for x in archive.answers(series, "forecast", since))


def _missing_days(
    archive: WeatherArchive, request: _Request, coordinates: Coordinates, wanted: range, now: float
) -> Iterator[range]:
    """Spans of up to a year. A day that was fetched before it was over is due a day later.

    One that came as nulls is asked for again, after a wait that doubles each time.
    """
    today, held, nulls_came = now // DAY_SECONDS, set(), defaultdict(list)
    for received in archive.answers(
        request.series(coordinates), "previous", (wanted.start - _MOST_LEAD_DAYS) * DAY_SECONDS
    ):
        if request.previous[len(request.previous)][0] in received.answer.columns:
            days, came = received.answer.times // DAY_SECONDS, received.at // DAY_SECONDS
            (leading,) = _values(received.answer, request.previous[1][:1])
            empty = np.setdiff1d(days[days < came], days[~np.isnan(leading)])
            held |= set(np.setdiff1d(days[(days < came) | (came == today)], empty).tolist())
            for day in empty.tolist():
                nulls_came[day].append(received.at)
    held |= {day for day, at in nulls_came.items() if now - at[-1] < at[-1] - at[0]}
    for is_held, group in groupby(wanted, held.__contains__):
        span = list(group)
        for start in range(span[0], span[-1] + 1, 366) if not is_held else ():
            yield range(start, min(start + 366, span[-1] + 1))


def _fetch(
    archive: WeatherArchive,
    request: _Request,
    kind: str,
    locations: list[Coordinates],
    variables: Sequence[str],
    span: Mapping[str, object],
    days: int,
    now: float,
) -> dict[Coordinates, PlaceRefusedError]:
    """One place can have a whole batch refused, so such a batch is halved until it is found."""
    each = open_meteo.weight(1, len(variables), days)
    size = int(np.clip(_MOST_CALLS // each, 1, _MOST_PLACES))
    host = "api" if kind == "forecast" else "previous-runs-api"
    query, refused = {"hourly": ",".join(variables), "models": request.model, **span}, {}
    batches = [locations[start : start + size] for start in range(0, len(locations), size)]
    while batches:
        batch = batches.pop(0)
        if request.service.is_free:
            archive.spend(each * len(batch), open_meteo.FREE_LIMITS)
        try:
            for coordinates, answer in zip(
                batch, request.service.ask(host, batch, query), strict=True
            ):
                archive.add(request.series(coordinates), kind, Received(now, answer))
        except PlaceRefusedError as error:
            if half := len(batch) // 2:
                batches += [batch[:half], batch[half:]]
            else:
                refused[batch[0]] = error
    return refused


def _runs_of(
    site: Site,
    archive: WeatherArchive,
    request: _Request,
    times: _Times,
    trouble: _Trouble,
    notes: list[str],
) -> tuple[Runs | None, list[Doubt]]:
    assert site.coordinates is not None
    series, grid, doubts, errors = request.series(site.coordinates), site.grid, [], trouble.errors
    since = times.since - _MOST_LEAD_DAYS * DAY_SECONDS
    first = max(site.first * grid.seconds - _MOST_LEAD_DAYS * DAY_SECONDS, since)
    live = list(without_repeats(archive.answers(series, "forecast", first)))
    runs = _as_runs(request, site, live, list(archive.answers(series, "previous", since)), notes)
    if runs is None:
        for error in errors.values():
            if isinstance(error, InputError):
                raise error
        cause = trouble.refused.get(site.coordinates) or next(
            iter(errors.values()),
            f"It has no {request.variables[0]} for this time and place. Name another model with "
            "--weather-models, or a height that it has, such as --weather wind_speed_10m.",
        )
        message = f"There is no weather from Open-Meteo's {request.model}. {cause}"
        doubts.append(Doubt(Code.WEATHER_MISSING, message))
    elif failure := errors.get("forecast") or trouble.refused.get(site.coordinates):
        last = grid.iso(int(runs.arrived.max()) // grid.minutes)
        message = f"{failure} The last run, known since {last}, stands in."
        doubts.append(Doubt(Code.WEATHER_STALE, message))
    elif live and times.issue > times.now - grid.seconds:
        doubts += _shortfall(live[-1].answer, request, times)
    if "previous" in errors:
        notes.append(
            f"Past weather is incomplete, and the next run asks again. {errors['previous']}"
        )
    notes += [doubt.text for doubt in doubts]
    return runs, doubts


def _shortfall(newest: Answer, request: _Request, times: _Times) -> Iterator[Doubt]:
    """Older runs fill what the newest answer lacks, and would hide that it is of no use."""
    (leading,) = _values(newest, request.variables[:1])
    hours = np.arange(times.issue // HOUR_SECONDS, times.until // HOUR_SECONDS) * HOUR_SECONDS
    if lacking := np.count_nonzero(~np.isin(hours, newest.times[~np.isnan(leading)])):
        yield Doubt(
            Code.WEATHER_STALE,
            f"The newest answer of Open-Meteo's {request.model} lacks {lacking} of the next "
            f"{len(hours)} hours. Older runs stand in where there are any.",
        )


def _as_runs(
    request: _Request,
    site: Site,
    live: list[Received],
    previous: list[Received],
    notes: list[str],
) -> Runs | None:
    """A value of `_previous_dayN` is from a run issued N days or more before its time."""
    delay, parts = open_meteo.delay_of(request.model).total_seconds(), []
    grid = site.grid
    for received in previous:
        for day, names in request.previous.items():
            times = received.answer.times
            issued = times - day * DAY_SECONDS
            known = issued + delay <= received.at  # Later ones still change as runs arrive.
            parts.append(
                np.vstack([times, issued + delay, issued, *_values(received.answer, names)])[
                    :, known
                ]
            )
    for received in live:
        # The run that fetched it was issued at the start of that step.
        times, arrived = received.answer.times, received.at // grid.seconds * grid.seconds
        timing = [times, np.full_like(times, arrived), np.full_like(times, received.at - delay)]
        parts.append(
            np.vstack([*timing, *_values(received.answer, request.variables)])[
                :, times > arrived - HOUR_SECONDS
            ]
        )
    if not (parts := [part for part in parts if part.size]):
        return None
    times, arrived, issued, *values = np.hstack(parts)
    remarks: list[str] = []
    timings = {
        name: Variable(timing=Timing.MEAN_TO_STAMP if open_meteo.is_mean(name) else Timing.INSTANT)
        for name in request.variables
    }
    raw, plant = dict(zip(request.variables, values, strict=True)), site.plant
    columns, variables = standardise(
        raw, variables_of([*raw], "", timings), "m/s", None, remarks, plant.technology
    ).led_by(Quantity.SPEED if plant.wind else Quantity.GLOBAL)
    notes += [f"Weather: {remark}" for remark in remarks]
    # An hour lies between the instant at its start and the next, which also stamps its mean.
    has_next = np.diff(times, append=np.nan) == HOUR_SECONDS
    for name, column in columns.items():
        following = np.where(has_next, np.roll(column, -1), np.nan)
        halfway = column + np.nan_to_num(following - column) / 2
        columns[name] = following if variables[name].timing == Timing.MEAN_TO_STAMP else halfway
    hours, arrived, issued = (
        x.astype(np.int64) for x in (times // HOUR_SECONDS, arrived // 60, issued // 60)
    )
    lit_at = site.coordinates if plant.solar else None
    runs = Runs(
        TimeGrid(), hours, arrived, issued, columns, variables, coordinates=lit_at
    ).ordered()
    return runs.with_suffix(f" [{request.model}]") if len(runs.valid) else None


def _values(answer: Answer, names: Sequence[str]) -> list[Floats]:
    return [answer.columns.get(name, np.full(len(answer.times), np.nan)) for name in names]


def _date(day: int) -> str:
    return datetime.fromtimestamp(day * DAY_SECONDS, UTC).date().isoformat()
