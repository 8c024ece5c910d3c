"""A stand-in on loopback that answers as Open-Meteo's documentation says, errors included."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
from pvlib.location import Location

#: Where the service has wind, by its source code. Any other height comes as nulls.
HEIGHTS = {
    "ecmwf_ifs025": (10, 100),
    "ecmwf_ifs": (10, 100, 200),
    "ecmwf_aifs025_single": (10, 100),
    "icon_global": (10, 80, 120, 180),
    "gfs_global": (10, 80, 100),
    "gfs_hrrr": (10, 80),
    "gem_global": (10, 80, 120),
    "ukmo_global_deterministic_10km": (10,),
}
#: Hours from a run's start until it is out, where that is not 6.
DELAYS = {"ecmwf_ifs025": 8, "gfs_hrrr": 3, "ukmo_global_deterministic_10km": 10}
#: What a previous run's series holds until that run is out. The service has an older run's value.
UNSETTLED = 60.0
#: No model covers a place at this latitude, and one at the next has `nan` for coordinates.
UNCOVERED, WITHOUT_COORDINATES = 80, 55


def true_speed(times, latitude):
    hours = np.asarray((times - pd.Timestamp("2024-01-01", tz="UTC")) / pd.Timedelta("1h"))
    return 7.5 + sum(2 * np.sin(hours / period + latitude) for period in (3.1, 7.3, 17.9))


def true_irradiance(starts, latitude, longitude):
    """The mean of each hour."""
    middles = starts + pd.Timedelta("30min")
    clear = Location(latitude, longitude, altitude=0).get_clearsky(middles, linke_turbidity=3)
    return clear["ghi"].to_numpy() * (true_speed(middles, latitude) / 11).clip(0.1, 1)


def of_the_sky(name, times, latitude, longitude):
    """Radiation is the mean of the hour before its stamp."""
    if "radiation" in name:
        share = 0.3 if name.startswith("diffuse") else 1
        return share * true_irradiance(times - pd.Timedelta("1h"), latitude, longitude)
    return 2 * true_speed(times, 0).clip(0)


def answer(query, latitude, longitude, now):
    today, delay = now.floor("D"), pd.Timedelta(hours=DELAYS.get(query["models"], 6))
    last = today + pd.Timedelta(days=int(query.get("forecast_days", 7)) - 1)
    first, last = (
        pd.Timestamp(query.get(x, y)) for x, y in (("start_date", today), ("end_date", last))
    )
    times = pd.date_range(f"{first:%F}", f"{last:%F} 23:00", freq="h", tz="UTC")
    is_unix, unit = query.get("timeformat") == "unixtime", query.get("wind_speed_unit", "kmh")
    hourly = {"time": [int(x.timestamp()) if is_unix else f"{x:%FT%H:%M}" for x in times]}
    units = {}
    for name in query["hourly"].split(","):
        day = int((re.findall(r"_previous_day(\d)", name) or [0])[0])
        error = 0.3 * day * np.sin(times.hour.to_numpy() * 1.7 + times.day.to_numpy())
        speed = (true_speed(times, latitude) + error).clip(0) * (0.7 if "_10m" in name else 1)
        if day:
            runs = (times - pd.Timedelta(days=day)).floor("6h")
            speed = np.where(runs + delay > now, UNSETTLED, speed)
        is_speed = name.startswith("wind_speed")
        values = speed * (1 if unit == "ms" else 3.6) if is_speed else speed * 50 % 360
        hourly[name] = values.round(2).tolist()
        if not name.startswith("wind"):
            hourly[name], units[name] = of_the_sky(name, times, latitude, longitude).tolist(), ""
            continue
        if int(re.findall(r"_(\d+)m", name)[0]) not in HEIGHTS[query["models"]]:
            hourly[name] = [None] * len(times)
        units[name] = ("m/s" if unit == "ms" else "km/h") if is_speed else "°"
    about = {"latitude": latitude, "longitude": longitude, "utc_offset_seconds": 0}
    if latitude == WITHOUT_COORDINATES:
        about |= {"latitude": np.nan, "longitude": np.nan}
    return about | {"hourly_units": units, "hourly": hourly}


SPOILT = {
    "cut": lambda name, values: values,
    "null": lambda name, values: values if name == "time" else [None] * len(values),
    "old": lambda name, values: [x - 864_000 for x in values] if name == "time" else values,
    "short": lambda name, values: values[:24],
}


@contextmanager
def open_meteo():
    """`requests` has each query. Each of `faults`, a status or one of SPOILT, spoils an answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            server.requests.append(query := dict(parse_qsl(url.query)))
            fault = server.faults.pop(0) if server.faults else None
            places = zip(
                *(map(float, query[x].split(",")) for x in ("latitude", "longitude")), strict=True
            )
            answers = [
                answer(query, *place, server.now or pd.Timestamp.now("UTC")) for place in places
            ]
            for own in (x["hourly"] for x in answers if fault in SPOILT):
                own |= {name: SPOILT[fault](name, values) for name, values in own.items()}
            body = json.dumps(answers if len(answers) > 1 else answers[0]).replace("NaN", "-nan")
            status = fault if isinstance(fault, int) else 200
            if any(x["latitude"] == UNCOVERED for x in answers):
                reason = "No data is available for this location"
                status, body = 400, json.dumps({"error": True, "reason": reason})
            elif fault == "cut":
                body = body[:200] + "Unexpected error while streaming data"
            elif status != 200:
                body = json.dumps({"error": True, "reason": f"No: {query.get('apikey')}"})
            self.send_response(status if url.path == "/v1/forecast" else 404)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.faults, server.now = [], [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
