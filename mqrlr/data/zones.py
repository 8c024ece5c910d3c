"""Wall-clock times to UTC: offsets, named zones and both clock changes."""

import re
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from mqrlr.arrays import Floats
from mqrlr.data.dates import DAY, HOUR
from mqrlr.data.options import find_zone

#: Hours ahead of UTC. Abbreviations that several countries share, such as IST, are left out.
_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "brt": -3, "brst": -2, "jst": 9},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
#: Labels of a clock that changes. Exports say "CET" all year round and mean summer time too.
_LOCAL_CLOCKS = {
    **dict.fromkeys(("cet", "cet/cest", "mez", "mez/mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eet/eest"), "Europe/Helsinki"),
    **dict.fromkeys(("wet", "wet/west"), "Europe/Lisbon"),
    "gmt/bst": "Europe/London",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "mpt": "America/Denver",
    "ppt": "America/Los_Angeles",
}
_SUMMER_LABELS = {"cest", "mesz", "eest", "west"}
_ZONE_IN_HEADER = re.compile(
    r"(?<![a-z])((?:utc|gmt) ?[+-]\d\d?(?::?\d\d)?|[a-z]+/[a-z_]+(?:/[a-z_]+)?|[a-z]{3,4})(?![a-z])"
)


def zone_of_label(label: str, labels: set[str]) -> tzinfo | None:
    """The zone that a cell's `label` names, given all the `labels` of its column."""
    if label in _LOCAL_CLOCKS and ("/" in label or not labels & _SUMMER_LABELS):
        return find_zone(_LOCAL_CLOCKS[label])
    hours = -6 if label == "cst" and "cdt" in labels else _ABBREVIATIONS.get(label)
    if hours is not None:
        return find_zone(f"{int(hours):+03}:{int(hours % 1 * 60):02}")
    return find_zone(label) if re.search("[-+/]", label) else None


def zone_in_header(header: str) -> tzinfo | None:
    """The zone in "HourUTC", "MTU (CET/CEST)" or "Time zone: Europe/Oslo"."""
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT|CET)", " ", header).lower()
    # West is more often a place than a summer time.
    labels = [label for label in _ZONE_IN_HEADER.findall(text) if label not in ("west", "wet")]
    return next(filter(None, (zone_of_label(label, set()) for label in labels)), None)


def is_fixed(zone: tzinfo) -> bool:
    return zone.utcoffset(None) is not None


def to_utc(wall: Floats, zone: tzinfo) -> Floats:
    """Seconds since 1970 of one series' wall-clock times; NaN for those that the clock skipped.

    In the hour that the clock repeats, the order of the rows tells the two passes apart.
    """
    if (offset := zone.utcoffset(None)) is not None:
        return wall - offset.total_seconds()
    first_pass, second_pass = (
        _localize(wall, zone, summer=True),
        _localize(wall, zone, summer=False),
    )
    early, late = np.minimum(first_pass, second_pass), np.maximum(first_pass, second_pass)
    repeated = np.flatnonzero(early < late)
    if np.nansum(np.sign(np.diff(wall))) < 0:
        repeated = repeated[::-1]
    latest: dict[float, float] = {}
    for row in repeated:
        night = wall[row] // DAY
        if wall[row] <= latest.get(night, -np.inf):
            early[row] = late[row]
        else:
            latest[night] = wall[row]
    return early


def day_lengths(midnight: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """When each local day starts in UTC, and how many seconds it lasts."""
    start, end = (_localize(day, zone, summer=True) for day in (midnight, midnight + DAY))
    # Where the clock jumps at midnight, the day starts at one o'clock.
    start = np.where(np.isnan(start), _localize(midnight + HOUR, zone, summer=True), start)
    return start, end - start


def _localize(wall: Floats, zone: tzinfo, *, summer: bool) -> Floats:
    times = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    local = times.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
    seconds = local.tz_convert(UTC).tz_localize(None).to_numpy().astype(np.float64)
    return np.where(local.isna(), np.nan, seconds)
