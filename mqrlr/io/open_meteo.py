"""Open-Meteo's forecast and previous-runs services: what to ask, and what an answer means.

Its historical-forecast service is never asked. That joins the first hours of each run, which is
close to an analysis, and a model trained on it would expect far better weather than it gets.
"""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit, urlunsplit

import numpy as np
import pandas as pd

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError, SourceUnavailableError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.plant import USUAL_HUB_HEIGHT, Plant
from mqrlr.core.time_options import HOUR
from mqrlr.io import web

KEY_VARIABLE = "OPEN_METEO_API_KEY"
DEFAULT_MODEL = "ecmwf_ifs025"
CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com/), under CC BY 4.0 "
    "(https://creativecommons.org/licenses/by/4.0/), interpolated and turned into power."
)
FREE_TERMS = (
    "Open-Meteo's free service is for non-commercial use only. An operating farm needs a plan "
    f"that includes previous runs: put its key in {KEY_VARIABLE}."
)
#: The calls that the free service allows, by the seconds over which it counts them.
FREE_LIMITS = {60: 600.0, 3600: 5_000.0, 86_400: 10_000.0}

# By the start of a model's name. For other heights it gives nulls, or these times a constant.
_HEIGHTS = {
    ("ecmwf_ifs025", "ecmwf_aifs"): (100,),
    ("ecmwf",): (100, 200),
    ("icon", "dwd_icon"): (80, 120, 180),
    ("gfs_hrrr", "ncep_hrrr", "ncep_nbm"): (80,),
    ("gfs", "ncep_gfs"): (80, 100),
    ("gem", "cmc_gem", "bom"): (80, 120),
    ("metno_nordic", "ukmo_global"): (10,),
}
_SOLAR = ("shortwave_radiation", "diffuse_radiation", "cloud_cover")
_AIR = ("temperature_2m", "relative_humidity_2m", "precipitation")
# A coarse step is interpolated from values of later runs, and the Met Office's data comes late.
_DELAY_HOURS = {"ecmwf_ifs025": 13, "ecmwf_aifs": 19, "ukmo": 10}
# Where a model has no reader for a place, the server prints its coordinates so.
_BARE_NAN = re.compile(rb"(?<=[:,\[])\s*-?nan(?=\s*[,}\]])")
_METRES_A_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mp/h": 0.44704, "mph": 0.44704}
_LONGEST_ANSWER = 2**28


class PlaceRefusedError(InputError):
    """The model does not cover one of the places that were asked for."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One place's hourly instants, with speeds in m/s."""

    #: Seconds from 1970 UTC.
    times: Floats
    columns: dict[str, Floats]


def variables_for(plant: Plant, model: str) -> tuple[str, ...]:
    """The first is the one that no row can do without."""
    hub_height = plant.wind and (plant.wind.hub_height or USUAL_HUB_HEIGHT)
    return (
        *(_wind_variables(model, hub_height) if hub_height else ()),
        *(_SOLAR + _AIR if plant.solar else ()),
    )


def is_mean(variable: str) -> bool:
    """Of the hour before its stamp. Any other variable is an instant."""
    return variable.endswith(("radiation", "irradiance", "precipitation", "snowfall"))


def _wind_variables(model: str, hub_height: float) -> tuple[str, ...]:
    heights = next(
        (offered for name, offered in _HEIGHTS.items() if model.startswith(name)), (100,)
    )
    height = min(heights, key=lambda offered: abs(offered - hub_height))
    at_hub = f"wind_speed_{height}m", f"wind_direction_{height}m"
    return at_hub if height == 10 else (*at_hub, "wind_speed_10m")


def delay_of(model: str) -> timedelta:
    """The longest that a value takes to appear after the nominal start of its run."""
    return next((delay for name, delay in _DELAY_HOURS.items() if model.startswith(name)), 6) * HOUR


def weight(places: int, variables: int, days: int) -> float:
    """The calls that one request counts for."""
    return places * max(1, variables / 10, variables / 10 * days / 14)


@dataclass(frozen=True)
class Service:
    #: In place of Open-Meteo's own hosts.
    url: str | None = None

    @property
    def key(self) -> str | None:
        return dict(parse_qsl(urlsplit(self.url or "").query)).get("apikey") or os.getenv(
            KEY_VARIABLE
        )

    @property
    def is_free(self) -> bool:
        """A server of one's own has neither the free service's limits nor its terms."""
        host = urlsplit(self.url or "//open-meteo.com").hostname or ""
        return not self.key and f".{host}".endswith(".open-meteo.com")

    def ask(
        self, host: str, locations: Sequence[Coordinates], parameters: Mapping[str, object]
    ) -> list[Answer]:
        """An answer for each location. `host` is "api" or "previous-runs-api".

        Raises `InputError` if the request must change, and `SourceUnavailableError` if not.
        """
        query = {
            "latitude": ",".join(f"{x.latitude:.4f}" for x in locations),
            "longitude": ",".join(f"{x.longitude:.4f}" for x in locations),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "cell_selection": "nearest",  # The default would move an offshore farm onto land.
            **parameters,
            **({"apikey": self.key} if self.key else {}),
        }
        base = urlsplit(self.url or f"https://{'customer-' * bool(self.key)}{host}.open-meteo.com")
        path = base.path.rstrip("/").removesuffix("/forecast").removesuffix("/v1") + "/v1/forecast"
        url = urlunsplit(base._replace(path=path, query=urlencode(query, safe=",")))
        return web.retry(lambda: self._attempt(url, len(locations)), "Open-Meteo")

    def _attempt(self, url: str, places: int) -> list[Answer]:
        body = bytearray()

        def write(chunk: bytes) -> None:
            body.extend(chunk)
            if len(body) > _LONGEST_ANSWER:
                raise web.PassingError("an endless answer")

        status = web.get(url, write)
        try:
            content = json.loads(_BARE_NAN.sub(b"null", body))
            if status == 200:  # A failure on the way keeps this status, and breaks the JSON.
                answers = list(map(_answer, content if isinstance(content, list) else [content]))
                if len(answers) != places:
                    raise web.PassingError("other places than were asked")
                return answers
            reason = str(content["reason"])[:300]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            reason = "an answer that is cut short" if status == 200 else ""
        message = f"HTTP {status} {reason.replace(self.key, '...') if self.key else reason}".strip()
        if status == 429:  # Asking again would count against the limit too.
            raise SourceUnavailableError(f"Open-Meteo's limit is reached ({message}).")
        if status == 200 or status in web.PASSING_STATUSES:
            raise web.PassingError(message)
        if status == 400 and "location" in reason.lower():
            raise PlaceRefusedError(
                f"Open-Meteo refused the place ({message}). Check the coordinates, or name a model "
                "that covers it with --weather-models."
            )
        raise InputError(
            f"Open-Meteo refused the request ({message}). Check the coordinates, --weather-models, "
            f"--weather and {KEY_VARIABLE}."
        )


def _answer(place: dict[str, Any]) -> Answer:
    hourly, units = dict(place["hourly"]), place.get("hourly_units", {})
    stamps = hourly.pop("time")
    if stamps and isinstance(stamps[0], str):
        local = pd.to_datetime(stamps).as_unit("s").to_numpy().astype(float)
        stamps = local - place.get("utc_offset_seconds", 0)
    columns = {
        name: np.array(values, dtype=float) * _METRES_A_SECOND.get(units.get(name), 1.0)
        for name, values in hourly.items()
    }
    if any(values.shape != (len(stamps),) for values in columns.values()):
        raise ValueError("arrays of unequal lengths")
    return Answer(np.array(stamps, dtype=float), columns)
