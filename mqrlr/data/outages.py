"""Tables of outage notices: our own columns, Elexon's or ENTSO-E's, with their revisions."""

import json
import re
from collections import defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from mqrlr.core.availability import Availability, Outages, site_key
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.text.names import key, list_names
from mqrlr.data.availability import amounts
from mqrlr.data.columns import holds_dates
from mqrlr.data.dataset import combined_hash
from mqrlr.data.roles import ByRole
from mqrlr.data.units import unit_column
from mqrlr.io.reading import advising, read_lists
from mqrlr.io.table import Table
from mqrlr.io.text.cells import first_of, is_match
from mqrlr.spec.portfolio import SiteSpec

#: Ours come first, then Elexon's and ENTSO-E's.
_HEADERS = {
    "available_mw": "available availablecapacity availqty",
    "start": "start eventstarttime start(?:time|date)|from(?:date)?",
    "end": "end eventendtime end(?:time|date)|(?:to|until)(?:date)?",
    "limit_mw": "limit",
    "lost_mw": "lost unavailablecapacity",
    "nominal_mw": "nominal normalcapacity nominalpower",
    "unit_id": "unitid assetid affectedunit productionresourceid",
    "announced_at": "announcedat publishtime createddoctime published(?:at)?",
    "notice_id": "noticeid mrid (?:message|event|outage|umm|remit)id",
    "revision": "revision revisionnumber (?:rev|revision|version)(?:number|no|nr)?",
    "status": "eventstatus docstatus status",
    "profile": "outageprofile",
    "site": "site",
}
_AMOUNTS = ("available", "limit", "lost")
CALLED_OFF = (
    ".*(?:cancel|withdr[ae]w|dismiss|delet|supersed|reject|revok|stornier|annul|anul).*|A09|A13"
)
_STANDING = "|(?:in)?active|(?:un)?planned|confirmed|A0[125]"
_NEVER = r"(?:2099|2[1-9]\d\d|[3-9]\d{3})"
#: A word, or a year that only stands for never, as Excel's last day does.
_OPEN_END = (
    "|[-\u2013\u2014?]+|open|unknown|n/?a|tb[acd]|-?9999+|99991231|2958465.*"
    rf"|{_NEVER}[-/.]\d\d?[-/.].*|\w+[-/. ]+\w+[-/., ]+{_NEVER}(?:\D.*)?"
)
#: Columns whose outages may well overlap.
_OF_A_UNIT = re.compile("turbine|wtg|unit|asset|site|plant|farm|park|inverter")
_MOST_SUSPECTS = 20


def read_outages(options: SiteSpec, notes: list[str]) -> Outages:
    """A table without rows means no outages."""
    spec = options.outages
    with advising(spec, notes) as remarks:
        tables = read_lists(spec.sources, spec, options.power)
        read = [_notices(table, remarks) for table in tables]
        if not any(map(len, read)):
            remarks.append("No outage is listed, so none is assumed.")
            return Outages(Availability.of(np.zeros(0), np.zeros(0)))
        notices = pd.concat([part for part in read if len(part)], ignore_index=True)
    spans, rows = _spans(notices)
    digest = combined_hash(table.input_hash for table in tables)
    if (notices["site"] == "").all():
        return Outages(spans, input_hash=digest)
    names = {site_key(name): name for name in notices["site"].unique()}
    parts = defaultdict(list)
    for name, places in notices.take(rows).groupby("site").indices.items():
        parts[site_key(str(name))].append(places)
    return Outages(spans, {site: np.concatenate(x) for site, x in parts.items()}, names, digest)


def _notices(table: Table, notes: list[str]) -> pd.DataFrame:
    """A checked row for each of the table's."""
    found = ByRole(table, _HEADERS, "site", "start")
    has_amounts = any(f"{role}_mw" in found for role in _AMOUNTS)
    found.require(["start", "end", *([] if has_amounts else ["available_mw"])])
    if table.cells.empty:
        notes += table.notes
        return pd.DataFrame()
    text = {role: found.text(role) for role in _HEADERS}

    def refuse(wrong: Bools, fault: str) -> None:
        if wrong.any():
            raise InputError(f"The outage from {first_of(text['start'], wrong)} {fault}.")

    stands, is_open = ~is_match(text["status"], CALLED_OFF), is_match(text["end"], _OPEN_END)
    if not stands.all():
        notes.append(f"Outage notices that were called off: {np.sum(~stands)}.")
    if (unknown := stands & ~is_match(text["status"], _STANDING)).any():
        notes.append(
            f"Notices with the status {list_names(text['status'][unknown].unique())} count."
        )
    starts = found.instants("start", notes)
    ends = np.where(is_open, np.inf, found.instants("end", notes, is_open))
    announced = np.where(text["announced_at"] == "", -np.inf, found.instants("announced_at", notes))
    refuse(
        (stands & ~(ends > starts)) | np.isnan(announced),
        "has a time that cannot be read, or does not end after it starts",
    )
    rows = pd.DataFrame({"starts": starts, "ends": ends, "announced": announced, "stands": stands})
    for role in (*_AMOUNTS, "nominal"):
        name, cells = found.get(f"{role}_mw"), text[f"{role}_mw"]
        rows[role], rows[f"{role} is share"] = (
            amounts(table, name, notes) if name else (np.nan, False)
        )
        # A reading can be skipped. Here the row's other amounts would pass for all of it.
        is_garbled = is_match(cells, r".*\d.*") & ~is_match(cells, r"[-+\d.]+")
        refuse(
            stands & is_garbled & rows[role].isna().to_numpy(), f"has no plain number in {name!r}"
        )
    is_known = rows[list(_AMOUNTS)].notna().to_numpy()
    refuse(stands & ~is_known.any(axis=1), "has neither available_mw nor limit_mw, nor lost_mw")
    if text["unit_id"].nunique() > 1:
        refuse(
            stands & is_known[:, 0] & rows["nominal"].isna().to_numpy(),
            "is for one of several units, and needs that unit's nominal_mw",
        )
    rows = rows.assign(
        **{x: text[x].to_numpy() for x in ("unit_id", "notice_id", "revision", "site")}
    )
    rows["profile"] = text["profile"].where(stands, "").astype(object).map(_profile).to_numpy()
    _require_no_hidden_revisions(found, rows)
    notes += found.notes(unit_column(table))
    return rows


def _require_no_hidden_revisions(found: ByRole, rows: pd.DataFrame) -> None:
    """Rows that share a label are revisions if another column counts them, or if they overlap."""
    is_known = "notice_id" in found
    if found.keys() & {"revision", "announced_at"} if is_known else "notice_id" in found.stated:
        return
    table, unused = found.table, found.unused()[:_MOST_SUSPECTS]
    for notice in [found["notice_id"]] if is_known else unused:
        labels = table.text(notice).reset_index(drop=True)
        if (
            repeated := rows.assign(label=labels)[labels.duplicated(keep=False) & (labels != "")]
        ).empty:
            continue
        counter = None
        for name in [found["revision"]] if "revision" in found else unused:
            digits = (
                table.text(name).str.replace(r"^\D+", "", regex=True).to_numpy()[repeated.index]
            )
            counts = pd.Series(pd.to_numeric(digits, "coerce"), repeated.index).groupby(
                repeated["label"]
            )
            is_run = (counts.nunique() == counts.size()) & (counts.max() <= counts.size() + 2)
            counter = name if is_run.mean() > 0.7 and counts.min().median() <= 2 else counter
        by_time = repeated.sort_values("starts")
        overlap = (by_time["starts"] < by_time.groupby("label")["ends"].shift()).any()
        is_a_number = is_known or repeated["label"].str.contains(r"\d").all()
        if counter or (overlap and is_a_number and _could_name_notices(table, notice)):
            other = repr(counter) if counter else "another column"
            raise InputError(
                f"{notice!r} and {other} look like a notice and its "
                f"revision, of which only the newest counts. Give --column 'notice_id={notice}' "
                f"and --column 'revision={counter or 'COLUMN'}', or name its announced_at so; or "
                "if every row counts, give --column 'notice_id='."
            )


def _could_name_notices(table: Table, name: str) -> bool:
    """Unlike a count of turbines, a time or a remark."""
    is_whole = is_match(table.sample(name), r"\d{3,}|.*[a-z].*").all() or key(name).endswith("id")
    is_whole = is_whole and not is_match(table.sample(name), ".* .* .*").any()
    return bool(is_whole) and not (_OF_A_UNIT.search(key(name)) or holds_dates(table, name))


def _profile(cell: str) -> dict[str, Floats] | None:
    """Elexon's list of the MW that can run in each part of an event."""
    if cell in ("", "[]"):
        return None
    try:
        parts = json.loads(cell)
        starts, ends = (
            np.array([pd.Timestamp(x[name]).timestamp() for x in parts])
            for name in ("startTime", "endTime")
        )
        available = np.array([float(x["capacity"]) for x in parts])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"The profile {cell[:60]!r} is not a JSON list of startTime, endTime and capacity."
        ) from None
    return {"starts": starts, "ends": np.maximum(ends, starts), "available": available}


def _spans(notices: pd.DataFrame) -> tuple[Availability, Ints]:
    """With the row that each comes from."""
    units = notices["unit_id"].to_numpy()
    timed = Availability.of(
        notices["starts"].to_numpy(),
        notices["ends"].to_numpy(),
        announced=notices["announced"].to_numpy(),
        withdrawn=_withdrawal_times(notices),
        # A loss that names no unit adds to all others.
        unit=np.where(units == "", -1.0 - np.arange(len(units)), pd.factorize(units)[0]),
    )
    profiles, parts = notices["profile"].dropna(), []
    for role in _AMOUNTS:
        counts = notices["stands"] & (notices["profile"].isna() | (role == "limit"))
        rows = np.flatnonzero(counts & notices[role].notna())
        values, shares = notices[[role, f"{role} is share"]].to_numpy(float)[rows].T
        parts.append((replace(timed.take(rows), is_share=shares, **{role: values}), rows))
    if len(profiles):
        rows = profiles.index.to_numpy().repeat([len(x["starts"]) for x in profiles])
        joined = {name: np.concatenate([x[name] for x in profiles]) for name in profiles.iloc[0]}
        parts.append((replace(timed.take(rows), **joined), rows))
    rows = np.concatenate([piece for _, piece in parts])
    spans = reduce(Availability.merge, (piece for piece, _ in parts))
    return _as_losses(spans, notices["nominal"].to_numpy()[rows]), rows


def _withdrawal_times(notices: pd.DataFrame) -> Floats:
    """The first announcement of a later revision of the same notice."""
    revisions = sorted(set(notices["revision"]), key=_naturally)
    places = notices["revision"].map({x: place for place, x in enumerate(revisions)})
    notices = notices.assign(order=places if any(revisions) else notices["announced"])
    keys = ["notice_id", "order"]
    newest_first = notices[notices["notice_id"] != ""].groupby(keys)["announced"].min().iloc[::-1]
    later = newest_first.groupby(level=0).cummin().groupby(level=0).shift().rename("later")
    return notices.join(later, on=keys)["later"].to_numpy(float, na_value=np.inf)


def _naturally(revision: str) -> list[tuple[int, str]]:
    """1.10 follows 1.9, and B follows A."""
    return [(len(x := part.lstrip("0")), x) for part in re.findall(r"\d+|[a-z]+", revision.lower())]


def _as_losses(spans: Availability, nominal: Floats) -> Availability:
    """What is left of a unit of a stated size says nothing of the site's other units."""
    is_of_unit = np.isfinite(spans.available) & ~np.isnan(nominal)
    left = np.where(
        spans.is_share > 0, spans.available * np.maximum(nominal, 1e-9), spans.available
    )
    return replace(
        spans,
        available=np.where(is_of_unit, np.inf, spans.available),
        lost=np.where(is_of_unit, (nominal - left).clip(0), spans.lost),
        is_share=np.where(is_of_unit, 0.0, spans.is_share),
    )
