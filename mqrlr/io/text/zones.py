"""Wall-clock times to UTC: offsets, named zones and both clock changes."""

import re
from datetime import UTC, timedelta, tzinfo
from datetime import timezone as fixed_zone

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.time_options import find_zone
from mqrlr.io.text.cells import first_of, is_match
from mqrlr.io.text.dates import DAY_SECONDS, HOUR_SECONDS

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
#: Shared by several countries, or silent on summer time. LST is local solar or standard time.
_UNCLEAR_ZONE = r"(?<![A-Z])(?:[CIALT]ST|[ECMP]T|Eastern|Mountain|Pacific|Central)(?![A-Za-z])"
_SUMMER_LABELS = {"cest", "mesz", "eest", "west"}
_INTERVAL_END = (
    "(?:[-~\u2013\u301c/]|to|bis) ?"
    r"(?:[^(]*\d\d?[:.]\d\d(?::\d\d)?(?:\.\d+)?(?: ?[ap]m)?|pt\d\w+)"
)
_BESIDE_AN_OFFSET = r"^\(?(?:[a-z]{3,5} ?)?([+-]\d\d:?\d\d) ?(?:[()\[a-z].*)?$"
_DECLARES_A_ZONE = re.compile(
    r"(?i)(?:time[ _]?(?:zone|reference|standard|system)|zeitzone|zona horaria|fuseau horaire|\btz"
    r"|(?:utc|gmt)[ _]?offset(?:[ _]seconds|[ _]hours)?|\bdates\b.{0,80}\d in"
    r"|(?:times?|timestamps|hours) (?:(?:are|is) )?(?:given |shown )?(?:in|are))\b(.{0,200})"
)
_ZONE_IN_HEADER = re.compile(
    r"(?<![a-z])((?:africa|america|asia|atlantic|australia|europe|pacific|us)(?:/[a-z_]+)+"
    r"|(?:utc|gmt) ?[+-]\d\d?(?::?\d\d)?|[a-z]{3,4}(?:/[a-z]{3,4})?)(?![a-z])"
)


def zone_labels(rest: pd.Series) -> tuple[np.ndarray, bool]:
    """Each stamp's zone as written, and whether the cells are intervals "from - to"."""
    if len(rest) > 1 and (rest == rest.iloc[0]).all():
        labels, are_intervals = zone_labels(rest.head(1))
        return labels.repeat(len(rest)), are_intervals
    # "00:00-01:00" may end in an offset, but an offset does not change by the hour.
    bare = is_match(rest, r"-\d\d:?\d\d")
    named = is_match(rest, r"\(?(?:utc|[a-z]{2,3}t) ?-[\d:]+\D*|-[\d:]+ ?[(\[a-z]\D*")
    offsets = (bare & (rest[bare].nunique() <= 2)) | (named & (rest[named].nunique() <= 12))
    intervals = ~offsets & is_match(rest, rf".*?{_INTERVAL_END}.*")
    if are_intervals := bool(intervals.mean() > 0.5):
        zone_text = rest.str.replace(
            r"^([+-]\d\d:?\d\d|z|\(?[a-z]+\)?) ?(?:[-/]|to ).*", r"\1", regex=True
        )
        rest = zone_text.where(
            zone_text != rest, rest.str.replace(f"^{_INTERVAL_END}", "", regex=True)
        )
    # An offset says all; "*", "A", "B" and "DST" only mark a repeated hour, as row order does.
    rest = rest.str.replace(_BESIDE_AN_OFFSET, r"\1", regex=True)
    rest = rest.str.strip(" ()[]*").str.replace(r"^(?:[abx~-]|dst|uhr|h|hrs?)$", "", regex=True)
    return rest.to_numpy(dtype=object), are_intervals


def choose_zones(
    cells: pd.Series,
    labels: np.ndarray,
    dated: Bools,
    header: str,
    preamble: str,
    timezone: str | None,
    notes: list[str],
) -> tuple[dict[str, tzinfo], str]:
    """The zone of each label, and their description. --timezone yields to a certain offset."""
    stated = find_zone(timezone) if timezone else None
    in_header = zone_in_header(header)
    in_preamble = None if stated else zone_in_preamble(preamble)
    distinct = set(pd.unique(labels[dated]))
    zones: dict[str, tzinfo] = {}
    origins = set()
    for label in sorted(distinct):
        written = _zone_of_label(label, distinct) if label else in_header or in_preamble
        if written and (not stated or _is_certain(written, label)):
            zones[label], origin = written, "from the stamps" if label else "from the header"
        elif stated and not re.search(r"\d", label):
            zones[label], origin = stated, "as stated"
        elif label or len(distinct) > 1:
            raise InputError(
                f"Cannot tell the zone of {first_of(cells, dated & (labels == label))}. "
                "Name it with --timezone."
            )
        elif unclear := re.search(_UNCLEAR_ZONE, " ".join([header, *_declarations(preamble)])):
            raise InputError(
                f"The times of {header!r} are in {unclear[0]}, which can mean several clocks. "
                "Name the zone with --timezone, such as America/Chicago or -06:00, or export UTC."
            )
        else:
            zones[label], origin = UTC, "assumed"
            notes.append(
                "The stamps name no zone and were read as UTC. If they are local, give --timezone."
            )
        origins.add(origin)
    if stated and "as stated" not in origins:
        notes.append("The file gives its own offset from UTC, so --timezone was not used.")
    names = ", ".join(dict.fromkeys(map(str, zones.values())))
    return zones, f"{names} ({' and '.join(sorted(origins))})"


def _is_certain(zone: tzinfo, label: str) -> bool:
    """A header's "UTC+01:00" may be how Windows names a zone that has summer time."""
    return is_fixed(zone) and (bool(label) or not zone.utcoffset(None))


def _zone_of_label(label: str, labels: set[str]) -> tzinfo | None:
    """The zone that a cell's `label` names, given all the `labels` of its column."""
    if label in _LOCAL_CLOCKS and ("/" in label or not labels & _SUMMER_LABELS):
        return find_zone(_LOCAL_CLOCKS[label])
    hours = -6 if label == "cst" and "cdt" in labels else _ABBREVIATIONS.get(label)
    if hours is not None:
        return find_zone(f"{int(hours):+03}:{int(hours % 1 * 60):02}")
    return find_zone(label) if re.search(r"[-+]\d|\w{4}/|us/", label) else None


def zone_in_header(header: str) -> tzinfo | None:
    """The zone in "HourUTC", "MTU (CET/CEST)" or "Time zone: Europe/Oslo"."""
    around = r"(?=UTC|GMT|CET|utc\b)|(?<=UTC|GMT|CET)(?=[A-Z][a-z])"
    text = re.sub(rf"{around}|(?<=[a-z])(?=[A-Z][A-Za-z]{{2,3}}(?![A-Za-z]))", " ", header).lower()
    # West is more often a place than a summer time.
    labels = [label for label in _ZONE_IN_HEADER.findall(text) if label not in ("west", "wet")]
    return next(filter(None, (_zone_of_label(label, set()) for label in labels)), None)


def zone_in_preamble(preamble: str) -> tzinfo | None:
    """The zone of "Time zone: Europe/Oslo", "Time Zone: -7" or "All times are UTC"."""
    for said in _declarations(preamble):
        said = re.sub(r"\bUT\b|(?i:universal time)", "UTC", said.strip(" :="))
        if zone := find_zone(said) if said.startswith(("+", "-")) else zone_in_header(said):
            return zone
        if re.fullmatch(r"[-+]?(?:(?:\d|1[0-4])(?:\.\d+)?|[1-4]?\d{2}00)", said):
            hours = float(said) if abs(float(said)) < 15 else float(said) / HOUR_SECONDS
            return fixed_zone(timedelta(hours=hours))
    return None


def _declarations(preamble: str) -> list[str]:
    """What follows "Time zone" and the like. An offset comes first, and a site's own zone last."""
    lines = [x for x in preamble.splitlines() if _DECLARES_A_ZONE.search(x)]
    lines.sort(key=lambda x: (bool(re.search("(?i)local.?time", x)), "_seconds" not in x))
    said = [found for line in lines for found in _DECLARES_A_ZONE.findall(line)]
    return said + re.findall(r"\bin (LST)\b", preamble)


def is_fixed(zone: tzinfo) -> bool:
    return zone.utcoffset(None) is not None


def to_utc(wall: Floats, zone: tzinfo) -> Floats:
    """Seconds since 1970 of one series' wall-clock times; NaN for those that the clock skipped.

    In the hour that the clock repeats, the order of the rows tells the two passes apart.
    """
    if (offset := zone.utcoffset(None)) is not None:
        return wall - offset.total_seconds()
    passes = [_localize(wall, zone, summer=x) for x in (True, False)]
    early, late = np.minimum(passes[0], passes[1]), np.maximum(passes[0], passes[1])
    repeated = np.flatnonzero(early < late)
    if np.nansum(np.sign(np.diff(wall))) < 0:
        repeated = repeated[::-1]
    latest: dict[float, float] = {}
    for row in repeated:
        night = wall[row] // DAY_SECONDS
        if wall[row] <= latest.get(night, -np.inf):
            early[row] = late[row]
        else:
            latest[night] = wall[row]
    return early


def in_repeated_hour(seconds: Floats, zone: tzinfo) -> Bools:
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(zone)
    is_unclear = np.asarray(times.tz_localize(None).tz_localize(zone, ambiguous="NaT").isna())
    return np.where(np.isnan(seconds), False, is_unclear)


def day_lengths(midnight: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """When each local day starts in UTC, and how many seconds it lasts."""
    start, end = (_localize(day, zone, summer=True) for day in (midnight, midnight + DAY_SECONDS))
    # Where the clock jumps at midnight, the day starts at one o'clock.
    start = np.where(np.isnan(start), _localize(midnight + HOUR_SECONDS, zone, summer=True), start)
    return start, end - start


def _localize(wall: Floats, zone: tzinfo, *, summer: bool) -> Floats:
    times = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    local = times.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
    seconds = local.tz_convert(UTC).tz_localize(None).to_numpy().astype(np.float64)
    return np.where(local.isna(), np.nan, seconds)
