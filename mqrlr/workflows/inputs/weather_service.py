"""Weather from coordinates alone: fetch what the archive lacks, and give each site its runs."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Doubt, Position, Site
from mqrlr.core.text.redaction import redact
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.core.weather import Runs
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.dataset import Dataset
from mqrlr.prepare.weather.quantities import USUAL_HUB_HEIGHT, standardised
from mqrlr.prepare.weather.runs import describe
from mqrlr.sources import open_meteo
from mqrlr.sources.open_meteo import Answer, Service
from mqrlr.sources.text.dates import DAY_SECONDS, HOUR_SECONDS
from mqrlr.stores.weather_archive import Received, WeatherArchive

#: Previous runs start in January 2024, and no model here learns from more than two years.
_FIRST_DAY, _MOST_DAYS = 19_723, 730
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

    def series(self, position: Position) -> str:
        place = f"{position.latitude:.4f} {position.longitude:.4f}"
        return f"{self.model} {place} {self.variables} {redact(self.service.url or '')}"


def with_service_weather(
    dataset: Dataset,
    options: Mapping[str, DataOptions],
    folder: Path,
    reach: timedelta,
    at: datetime | None,
) -> Dataset:
    """`options` are those of the sites that ask for it. Forecasts will be up to `reach` ahead."""
    archive, asked = WeatherArchive(folder), defaultdict(list)
    for site in (x for x in dataset.sites if x.name in options):
        own = options[site.name]
        for model in own.weather_models or (open_meteo.DEFAULT_MODEL,):
            usual = open_meteo.wind_variables(model, own.hub_height or USUAL_HUB_HEIGHT)
            variables = own.weather if own.weather and not own.weather_file else usual
            days = max(-(-(reach + open_meteo.delay_of(model)) // DAY), 3)
            asked[_Request(Service(own.weather_url), model, variables, days)].append(site)

    notes = [open_meteo.CREDIT]
    for request, sites in asked.items():
        notes += [open_meteo.FREE_TERMS] * (request.service.key is None)
        with archive.locked():
            troubles = _bring_up_to_date(archive, request, sites, at)
        found, doubts = {}, {}
        for site in sites:
            runs, doubts[site.name] = _runs_of(site, archive, request, troubles, notes)
            told = runs and f"Open-Meteo: {runs.leading} in m/s; {describe(runs)}"
            found[site.name] = [(runs, told)] if runs and told else []
        dataset = dataset.with_weather(found, doubts)
    return replace(dataset, notes=tuple(dict.fromkeys([*notes, *dataset.notes])))


def _bring_up_to_date(
    archive: WeatherArchive, request: _Request, sites: Sequence[Site], at: datetime | None
) -> dict[str, MqrlrError]:
    """Returns what went wrong, by the kind of answer. The newest forecast comes first."""
    troubles, now = {}, time.time()
    places = {site.position: _first_day(site, at) for site in sites if site.position}
    try:
        if at is None or at.timestamp() > now - sites[0].grid.seconds:
            since = now - HOUR_SECONDS if len(places) > _FEW_PLACES else np.inf
            due = [x for x in places if not _has_answer_since(archive, request.series(x), since)]
            days = min(request.days + 1, 16)
            _fetch(
                archive, request, "forecast", due, request.variables, {"forecast_days": days}, days
            )
    except MqrlrError as error:
        troubles["forecast"] = error
        if not isinstance(error, InputError):
            return troubles
    last = int(min(at.timestamp() if at else now, now) // DAY_SECONDS) + len(request.previous)
    spans = defaultdict(list)
    for position, first in places.items():
        for span in _missing_days(archive, request, position, range(first, last + 1)):
            spans[span].append(position)
    variables = [name for names in request.previous.values() for name in names]
    try:
        for span, positions in sorted(spans.items(), key=lambda item: -item[0].stop):
            dates = {"start_date": _date(span[0]), "end_date": _date(span[-1])}
            _fetch(archive, request, "previous", positions, variables, dates, len(span))
    except MqrlrError as error:
        troubles["previous"] = error
    return troubles


def _first_day(site: Site, at: datetime | None) -> int:
    newest = int((at.timestamp() if at else time.time()) // DAY_SECONDS)
    if site.end > site.first:
        first, end = (x * site.grid.seconds // DAY_SECONDS for x in (site.first, site.end))
        return max(min(first, newest), min(end, newest) - _MOST_DAYS, _FIRST_DAY)
    return max(newest - 1, _FIRST_DAY)


def _has_answer_since(archive: WeatherArchive, series: str, since: float) -> bool:
    return since < np.inf and any(x.at > since for x in archive.answers(series, "forecast", since))


def _missing_days(
    archive: WeatherArchive, request: _Request, position: Position, wanted: range
) -> Iterator[range]:
    """Spans of up to a year. A day that was fetched before it was over is due a day later."""
    today, held = time.time() // DAY_SECONDS, set()
    for received in archive.answers(request.series(position), "previous"):
        if request.previous[len(request.previous)][0] in received.answer.columns:
            days, came = np.unique(received.answer.times // DAY_SECONDS), received.at // DAY_SECONDS
            held |= set(days[(days < came) | (came == today)].tolist())
    for is_held, group in groupby(wanted, held.__contains__):
        span = list(group)
        for start in range(span[0], span[-1] + 1, 366) if not is_held else ():
            yield range(start, min(start + 366, span[-1] + 1))


def _fetch(
    archive: WeatherArchive,
    request: _Request,
    kind: str,
    positions: list[Position],
    variables: Sequence[str],
    span: Mapping[str, object],
    days: int,
) -> None:
    each = open_meteo.weight(1, len(variables), days)
    size = int(np.clip(_MOST_CALLS // each, 1, _MOST_PLACES))
    host = "api" if kind == "forecast" else "previous-runs-api"
    for batch in (positions[start : start + size] for start in range(0, len(positions), size)):
        if request.service.key is None:
            archive.spend(each * len(batch), open_meteo.FREE_LIMITS)
        query = {"hourly": ",".join(variables), "models": request.model, **span}
        for position, answer in zip(batch, request.service.ask(host, batch, query), strict=True):
            archive.add(request.series(position), kind, Received(time.time(), answer))


def _runs_of(
    site: Site,
    archive: WeatherArchive,
    request: _Request,
    troubles: Mapping[str, MqrlrError],
    notes: list[str],
) -> tuple[Runs | None, list[Doubt]]:
    assert site.position is not None
    series, grid, doubts = request.series(site.position), site.grid, []
    live = list(archive.answers(series, "forecast", site.first * grid.seconds - 16 * DAY_SECONDS))
    runs = _as_runs(request, grid, live, list(archive.answers(series, "previous")), notes)
    if runs is None:
        for error in troubles.values():
            if isinstance(error, InputError):
                raise error
        cause = next(
            iter(troubles.values()), f"It has no {request.variables[0]} for this time and place."
        )
        doubts.append(Doubt(f"There is no weather from Open-Meteo's {request.model}. {cause}"))
    elif "forecast" in troubles:
        last = grid.iso(int(runs.arrived.max()) // grid.minutes)
        doubts.append(Doubt(f"{troubles['forecast']} The last run, known since {last}, stands in."))
    if "previous" in troubles:
        notes.append(
            f"Past weather is incomplete, and the next run asks again. {troubles['previous']}"
        )
    notes += [doubt.text for doubt in doubts]
    return runs, doubts


def _as_runs(
    request: _Request,
    grid: TimeGrid,
    live: list[Received],
    previous: list[Received],
    notes: list[str],
) -> Runs | None:
    """A value of `_previous_dayN` is from a run issued N days or more before its time."""
    delay, parts = open_meteo.delay_of(request.model).total_seconds(), []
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
    columns, speeds = standardised(
        dict(zip(request.variables, values, strict=True)), "m/s", None, remarks
    )
    notes += [f"Weather: {remark}" for remark in remarks]
    # The values are instants, and an hour lies between the one at its start and the next.
    has_next = np.diff(times, append=np.nan) == HOUR_SECONDS
    for name, column in columns.items():
        columns[name] = column + has_next * np.nan_to_num(np.diff(column, append=np.nan)) / 2
    hours, arrived, issued = (
        x.astype(np.int64) for x in (times // HOUR_SECONDS, arrived // 60, issued // 60)
    )
    runs = Runs(TimeGrid(), hours, arrived, issued, columns, speeds).ordered()
    return runs.labelled(f" [{request.model}]") if len(runs.valid) else None


def _values(answer: Answer, names: Sequence[str]) -> list[Floats]:
    return [answer.columns.get(name, np.full(len(answer.times), np.nan)) for name in names]


def _date(day: int) -> str:
    return datetime.fromtimestamp(day * DAY_SECONDS, UTC).date().isoformat()
