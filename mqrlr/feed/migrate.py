"""All that is known of earlier releases: what they stored, in the terms of today's format.

Format 1 is that of releases 0.1 to 0.3. It had no book, so one is made from the feed's files. That
also serves a feed whose book is lost, or is restored from a backup.
"""

import io
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import date, time
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mqrlr.core.errors import FitError
from mqrlr.core.groups import Group
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.plant import from_entry
from mqrlr.core.record import RowSource, RunRecord
from mqrlr.core.roster import Member, Roster
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import DAY, HOUR, STEPS, step_name
from mqrlr.core.trading_day import Gate, MarketGrid
from mqrlr.core.trained_model import TrainedModel
from mqrlr.core.variable import Quantity
from mqrlr.core.version import FORMAT_VERSION
from mqrlr.data.per_site import lists_by_name
from mqrlr.data.weather.headers import variables_of
from mqrlr.feed.book.bids import RECORD, BidRecord, bid_days, enter_missed_days
from mqrlr.feed.book.entries import ACCOUNT_METER, IMPLIED_PRICE, Entries
from mqrlr.feed.book.scores import VERIFIED, enter_day_sums, log_bid, log_run
from mqrlr.feed.book.settling import News, settle_days
from mqrlr.feed.book.statements import MONEY, write_months
from mqrlr.feed.book.store import BOOK, Book
from mqrlr.feed.book.trades import TIMES
from mqrlr.feed.roster import ROSTER, keep_roster, roster_in, roster_of
from mqrlr.feed.runs import DAMAGE, IN_FORCE, LATEST, OUTBOX, read_run, run_names
from mqrlr.feed.tables import as_frame, by_label, read_rows
from mqrlr.market.accounts import accounts_of
from mqrlr.market.delivery import DeliveryDay, SiteTerms
from mqrlr.market.ess import Document
from mqrlr.market.periods import Periods, resample
from mqrlr.market.prices import Quotes
from mqrlr.market.settlement import unit_cost
from mqrlr.market.trades import ALWAYS_KNOWN, TRADE_COLUMNS
from mqrlr.models.forecaster import Parameters
from mqrlr.models.physics.storms import RATED, Storms
from mqrlr.models.physics.turbines import shear
from mqrlr.notifying.alerts import ALERTS, Alerts
from mqrlr.spec.market import MarketSpec
from mqrlr.storage.files import slug, write_bytes
from mqrlr.storage.versions import read_stored
from mqrlr.training.train import TrainSite, as_fit_error

if TYPE_CHECKING:
    from sqlalchemy import Connection

_VIEWS = (
    *("bids/*.csv", "bids/*.json", "schedules/????-??-??*", "settlement/*.csv", "statements/*"),
    *("scores/*.parquet", f"{OUTBOX}/[0-9]*", "trades/*.csv", IN_FORCE, MONEY),
)
#: The book has taken their place.
_OBSOLETE = ("bids/.switch", ".verification", "scores/days.json", "schedules/*_A01_*.json")
_DAMAGE = (*DAMAGE, ValueError, TypeError, IndexError)


def run_record(stored: dict[str, Any]) -> RunRecord:
    """From the manifest of any release."""
    if stored["format_version"] == FORMAT_VERSION:
        return RunRecord.of_json(stored)
    settings = dict.fromkeys(["day_ahead", "gate", "connection_limit"]) | stored["settings"]
    fitted = {"plant": {}, "trained_at": stored["issue_time"], "model_age_hours": 0}
    upgraded: dict[str, Any] = {"step": "1h", "groups": {}, "technologies": {}} | stored
    sites = [*stored["sites"], *stored["failures"]]
    accounts = accounts_of(sites, (), _apart(upgraded["groups"]), MarketSpec())
    upgraded |= {
        "settings": settings | {"day_start": settings["day_ahead"] and "00:00"},
        "sites": {name: fitted | site for name, site in stored["sites"].items()},
        "notices": stored.get("notices") or list(map(asdict, _reasons(stored))),
        "accounts": {account.name: account.sites for account in accounts},
        "live": settings["at"] is None and stored["hours_behind_clock"] < 24,
        "position": [{"account": PORTFOLIO, "retired": []} | x for x in stored.get("position", ())],
    }
    return RunRecord.of_json(upgraded)


def table(rows: Any) -> Any:
    """Any table of a run or a bid, in Arrow. Release 0.2 bid the mean, and 0.3 netted all sites."""
    names = {*rows.column_names}
    if "mean_mwh" in names and "bid_mw" not in names:
        return rows.append_column("bid_mw", rows["mean_mw"]).append_column(
            "bid_mwh", rows["mean_mwh"]
        )
    if {"site", "difference_mw"} <= names and "account" not in names:
        return rows.append_column("account", pa.repeat(PORTFOLIO, len(rows)))
    if "cost_per_mwh" in names and "currency" not in names:
        return rows.append_column("currency", pa.repeat("", len(rows)))
    return rows


def _reasons(manifest: dict[str, Any]) -> Iterator[Notice]:
    """Before release 0.3, each site had a reason in place of notices."""
    for name, site in manifest["sites"].items():
        if site["reason"]:
            yield Notice.warning(Code.UNSPECIFIED, site["reason"], name)
    for name, cause in manifest["failures"].items():
        yield Notice.error(Code.SITE_FAILED, cause, name)


def _apart(groups: Mapping[str, Any]) -> list[Group]:
    """A site of several groups was settled with the largest."""
    taken, found = set[str](), []
    for name in sorted(groups, key=lambda name: -len(groups[name]["sites"])):
        found.append(Group(name, tuple(x for x in groups[name]["sites"] if x not in taken)))
        taken |= {*found[-1].sites}
    return found


def enter_files(book: Book, feed: Path) -> None:
    """Fill a new book from the files of its feed, or bring an old copy up to them."""
    changed = _adopt_files(book, feed)
    if (newest := _newest(feed)) is None:
        return
    name, record, version = newest
    if version == FORMAT_VERSION:
        message = f"{BOOK} was missing or out of date, and was filled from the feed's files."
        book.tell_next_run(Notice.warning(Code.SETTLEMENT_FAILED, f"{message} Run `mqrlr settle`."))
    keep_roster(book, _roster(feed, record))
    days = {Path(path).name[:10] for path in changed if Path(path).match("bids/????-??-??.*")}
    bids = {day: _bid_record(book, day) for day in sorted(map(date.fromisoformat, days))}
    starts = [x.created_at for x in bids.values() if x.live and x.created_at]
    if (starts := [*starts, record.created_at] if record.live else starts) and not book.is_live:
        book.start_anew()
        book.set_fact("live_since", min(starts).timestamp())
    entries = Entries(book, (record.created_at if book.is_live else record.issue_time).timestamp())
    book.set_fact("known_at", entries.at)
    for path in (path for path in changed if path.startswith("trades/")):
        _enter_trades(entries, path)
    _enter_sales(entries, feed, bids, record)
    _enter_scores(book, feed, record)
    if book.paths("settlement/*"):
        _settle(entries, feed, record, is_rewritten=version < FORMAT_VERSION)
    for obsolete in chain(*map(feed.glob, _OBSOLETE)) if book.feed else ():
        book.discard(obsolete.relative_to(feed).as_posix())
    about = {
        "issue_time": record.issue_time.isoformat(),
        "status": record.status,
        "live": record.live,
    }
    book.put_json(
        LATEST, {"run": f"runs/{name}", **about, "rehearsal": bool(bids) and not book.is_live}
    )


def _adopt_files(book: Book, feed: Path) -> list[str]:
    """Gives those that are new to the book."""
    changed = []
    for file in chain(*map(feed.glob, _VIEWS)):
        path = file.relative_to(feed).as_posix()
        if file.is_file() and file.resolve().is_relative_to(feed.resolve()):
            before = book.digest(path)
            book.put(path, file.read_bytes())
            changed += [path] if book.digest(path) != before else []
        elif book.feed and not file.exists():  # A link that a crash has left.
            book.discard(path)
    with suppress(*_DAMAGE):
        book.put_json(
            ALERTS, Alerts.of_json({"untried": []} | read_stored(feed / ALERTS)).as_json()
        )
    return changed


def _enter_trades(entries: Entries, path: str) -> None:
    """In the place of any that the book has for its month."""
    try:
        rows, first = (
            as_frame(read_rows(entries.book.file(path) or b"")),
            pd.Timestamp(Path(path).stem),
        )
        seconds = {x: (rows[x] - pd.Timestamp(0, tz="UTC")).dt.total_seconds() for x in TIMES}
        rows = rows.assign(**seconds).fillna({"traded_at": ALWAYS_KNOWN})[TRADE_COLUMNS]
    except _DAMAGE:
        message = f"{path} is damaged, so --trades must have that month's deals again."
        entries.book.tell_next_run(Notice.warning(Code.SETTLEMENT_FAILED, message))
        return
    booked = entries.trades(first.timestamp(), (first + pd.offsets.MonthBegin()).timestamp())
    entries.enter_trades(booked[booked["start"] >= first.timestamp()].assign(power_mw=np.nan))
    entries.enter_trades(rows)


def _settle(entries: Entries, feed: Path, newest: RunRecord, *, is_rewritten: bool) -> None:
    """A ledger that is rewritten is kept in format-1/."""
    book, issued, grid = entries.book, newest.issue_time, newest.grid
    book.set_fact("settles", True)
    groups = {name: group.sites for name, group in newest.groups.items()}
    book.set_fact("money", {"today": str(grid.local_date(grid.index(issued))), "groups": groups})
    last = newest.gate.last_closed(issued) if newest.gate else date.max
    months = settle_days(entries, News(issued.timestamp(), last))
    if is_rewritten:
        for path in book.paths("settlement/*") if book.feed else ():
            if not (feed / "format-1" / path).exists():
                write_bytes(feed / "format-1" / path, book.file(path) or b"")
        write_months(book, months, newest.created_at)


def _newest(feed: Path) -> tuple[str, RunRecord, int] | None:
    """With its format. Release 0.1 could issue a run in the future, after misdated readings."""
    names = run_names(feed)[::-1]
    with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeError, KeyError):
        names.insert(0, Path(read_stored(feed / LATEST)["run"]).name)
    for name in names:
        with suppress(*DAMAGE, UnicodeError):
            record = run_record(stored := read_stored(feed / "runs" / name / "manifest.json"))
            if record.issue_time <= record.created_at + (
                HOUR if record.settings["at"] else 0 * HOUR
            ):
                return name, record, stored["format_version"]
    return None


def _roster(feed: Path, newest: RunRecord) -> Roster:
    """Before release 0.3, a feed knew the sites of its newest run."""
    with suppress(*_DAMAGE):
        stored = read_stored(feed / ROSTER)
        sites = {x: {"account": None, "plant": {}} | entry for x, entry in stored["sites"].items()}
        return roster_of(stored | {"sites": sites})
    issued = newest.issue_time
    members = {
        x: Member(entry.capacity_mw, issued, issued, plant=from_entry(entry.plant))
        for x, entry in newest.sites.items()
    }
    return Roster(members, is_running=True)


def _bid_record(book: Book, day: date) -> BidRecord:
    """Release 0.2 did not say whether a bid was live. One in time is taken to have been."""
    with suppress(*_DAMAGE):
        if stored := book.json(f"bids/{day}.json"):
            return RECORD.validate_python(
                {"live": stored["in_time"]}
                | stored
                | {"issue_time": stored.get("issue_time") or None}
            )
    message = f"bids/{day}.json is damaged. Any rows in bids/{day}.csv are taken as sold."
    book.tell_next_run(Notice.warning(Code.SETTLEMENT_FAILED, message))
    book.put(f"bids/{day}.json", None)
    return BidRecord("runs/unknown", in_time=True)


def _enter_sales(
    entries: Entries, feed: Path, bids: Mapping[date, BidRecord], newest: RunRecord
) -> None:
    """A late bid in a live feed was never sold."""
    book, ledger = entries.book, _ledger(entries.book)
    for day, record in bids.items():
        if record.run:
            power = _power(book, day, record)
            terms = record.terms or _terms(book, feed, day, record, power, newest, ledger.get(day))
            if not power:
                power = _by_capacity(
                    terms, (book.json(f"bids/{day}.json") or {}).get("accounts", {})
                )
            if record.in_time or not book.is_live:
                made = record.created_at if book.is_live else record.issue_time
                Entries(book, made.timestamp() if made else 0.0).enter_bid(terms, power)
            record = replace(
                record,
                gate=terms.gate,
                rehearsal=record.rehearsal or not book.is_live,
                sites=record.sites
                or dict.fromkeys(power, RowSource("forecast", record.run, record.issue_time)),
                bid_mwh=float(np.sum([*power.values()]) * terms.steps.hours),
                terms=terms,
            )
            _count_revisions(book, feed, day)
        record.keep(book, day)
    if days := entries.days():
        enter_missed_days(entries, days[-1].date)
    for day, settled in ledger.items():
        if booked := entries.terms(day):
            _enter_ledger(entries, booked, settled)


def _power(book: Book, day: date, record: BidRecord) -> dict[str, Floats]:
    """MW by site; empty if the table is damaged."""
    with suppress(*_DAMAGE):
        rows = table(read_rows(book.file(f"bids/{day}.csv") or b""))
        power, times = by_label(rows, "bid_mw"), rows["valid_time"].unique().to_pylist()
        is_whole = len(times) * (times[1] - times[0]) >= DAY - HOUR and len(rows) == len(
            times
        ) * len(power)
        if (
            is_whole
            and power.keys() >= record.sites.keys()
            and np.isfinite([*power.values()]).all()
        ):
            return power
    message = f"bids/{day}.csv is damaged. The totals in its record, if any, are taken as sold."
    book.tell_next_run(Notice.warning(Code.SETTLEMENT_FAILED, message))
    return {}


def _by_capacity(day: DeliveryDay, totals: Mapping[str, list[float]]) -> dict[str, Floats]:
    power = dict[str, Floats]()
    for account in day.accounts:
        total = np.array(totals.get(account.name, 0.0)) * np.ones(len(day.steps.starts))
        sizes = np.array([day.sites[name].capacity or 1.0 for name in account.sites])
        power |= dict(zip(account.sites, np.outer(sizes / sizes.sum(), total), strict=True))
    return power


def _terms(
    book: Book,
    feed: Path,
    day: date,
    record: BidRecord,
    power: Mapping[str, Floats],
    newest: RunRecord,
    ledger: pd.DataFrame | None,
) -> DeliveryDay:
    """Those of the bid's own run. If that has expired, the newest run's, and the ledger's floor."""
    run, stored = newest, book.json(f"bids/{day}.json") or {}
    with suppress(*_DAMAGE):
        run = run_record(read_stored(feed / "runs" / Path(str(record.run)).name / "manifest.json"))
    settings, members = run.settings | stored.get("settings", {}), roster_in(book).members
    stated = {x: settings.get(x) for x in ("short_cost", "long_cost", "floor_price", "schedule")}
    if run is newest and ledger is not None:
        price, floor = ledger["price_day_ahead"], stated["floor_price"]
        if not ledger["unsold"].eq(price < (-np.inf if floor is None else floor)).all():
            unsold = price[ledger["unsold"]]
            stated["floor_price"] = np.nextafter(unsold.max(), np.inf) if len(unsold) else None
    has_prices = settings.get("prices") or stated["floor_price"] is not None
    options = MarketSpec.checked(stated | {"prices": ["stored"] if has_prices else []})
    groups = stored.get("groups", {x: asdict(item) for x, item in run.groups.items()})
    periods = len(next(iter(power.values()), ()))
    step = (
        step_name(min(STEPS, key=lambda x: abs(DAY / x - periods)))
        if power
        else stored.get("step", run.step)
    )
    clock = (step, settings["day_ahead"] or "UTC", "00:00")
    grid, sites = MarketGrid.of(*clock), [*(power or record.sites or members), *record.lacking]
    limits = [Group(name, tuple(x["sites"]), x["connection_limit"]) for name, x in groups.items()]
    limits.append(Group(PORTFOLIO, tuple(sites), settings["connection_limit"]))
    return DeliveryDay(
        day,
        clock,
        record.gate or Gate(grid, time.fromisoformat(settings["gate"] or "11:00")).closes(day),
        grid.start_of(day + DAY).timestamp(),
        grid.seconds,
        tuple(accounts_of(sites, (), _apart(groups), options)),
        {
            name: SiteTerms(x.capacity, x.plant.technology)
            if (x := members.get(name))
            else SiteTerms(0.0, "wind")
            for name in sites
        },
        tuple(group for group in limits if group.connection_limit),
    )


def _ledger(book: Book) -> dict[date, pd.DataFrame]:
    """The rows of settlement/, by day."""
    found = dict[date, pd.DataFrame]()
    for path in book.paths("settlement/*"):
        try:
            rows = as_frame(read_rows(book.file(path) or b"")).astype({"unsold": bool})
            found |= {
                date.fromisoformat(str(day)): day_rows
                for day, day_rows in rows.groupby("delivery_day")
            }
        except _DAMAGE:
            message = f"{path} is damaged, so its month needs its meters and its prices again."
            book.tell_next_run(Notice.warning(Code.SETTLEMENT_FAILED, message))
    return found


def _enter_ledger(entries: Entries, day: DeliveryDay, ledger: pd.DataFrame) -> None:
    """Each account's meter, its day-ahead price, and the imbalance price that its money implies."""
    for account in day.accounts:
        if len(rows := ledger[ledger["group"] == account.name].drop_duplicates("valid_time")) < 2:
            continue
        starts = rows["valid_time"].map(pd.Timestamp.timestamp).to_numpy(float)
        old_periods = Periods(starts, np.diff(starts).min())
        if old_periods.seconds < day.periods.seconds:
            entries.enter_terms(day := replace(day, seconds=int(old_periods.seconds)))
        columns = ["metered_mwh", "imbalance_mwh", "price_day_ahead", "imbalance_cost"]
        metered, surplus, price, cost = rows[columns].to_numpy(float).T
        for kind, values in ((ACCOUNT_METER, metered / old_periods.hours), ("day_ahead", price)):
            entries.enter_curves(
                day, kind, [account.name], resample(values[None], old_periods, day.periods)
            )
        sales = entries.sales(day)[account.name]
        cost = (
            cost
            + resample(sales.premium / sales.periods.hours, sales.periods, old_periods, 0.0)
            * old_periods.hours
        )
        stated = unit_cost(surplus, Quotes(price, *np.full((3, len(price)), np.nan)), account)
        implied = price - cost / np.where(np.isclose(stated * surplus, cost), np.nan, surplus)
        entries.enter_curves(
            day, IMPLIED_PRICE, [account.name], resample(implied[None], old_periods, day.periods)
        )


def _count_revisions(book: Book, feed: Path, day: date) -> None:
    """Exports took their numbers from the feed, so its own document may have a lower one."""
    for path in feed.glob(f"schedules/*_A01_{day:%Y%m%d}.json"):
        try:
            sent = Document.parse(book.file(f"schedules/{day}.xml") or b"")
            used = read_stored(path)["revision"]
            if not sent or sent.revision < used:
                book.rows("REPLACE INTO sale_versions VALUES (?, '', 0, ?)", str(day), used)
        except _DAMAGE:
            message = f"schedules/{path.name} is damaged. Check the next revision's number."
            book.tell_next_run(Notice.warning(Code.SCHEDULE_FAILED, message))


def _enter_scores(book: Book, feed: Path, newest: RunRecord) -> None:
    """The months' sums; and, for the runs to come, what last week's runs and bids said."""
    for path in book.paths("scores/*"):
        with suppress(*_DAMAGE):
            enter_day_sums(book, pd.read_parquet(io.BytesIO(book.file(path) or b"")))
    if book.feed is None:
        return
    grid = newest.grid
    unscored = grid.start_of(grid.local_date(grid.index(newest.issue_time)) - DAY)
    names = run_names(feed, newest.issue_time - VERIFIED, newest.issue_time + grid.step)
    for _, (name, *_) in groupby(names, lambda name: name[:11]):  # The first of each hour.
        with suppress(*_DAMAGE):
            record = run_record(read_stored(feed / "runs" / name / "manifest.json"))
            needs_paths = newest.gate is None and record.issue_time >= unscored
            log_run(
                book,
                read_run(feed / "runs" / name, record, with_paths=needs_paths),
                by_day=needs_paths,
            )
    for day in (day for day in bid_days(book) if grid.start_of(day) >= unscored):
        with suppress(*_DAMAGE):
            run = feed / "runs" / Path(str(BidRecord.of(book, day).run)).name
            log_bid(book, read_run(run, run_record(read_stored(run / "manifest.json"))), day)


def settings_of_index(index: Mapping[str, Any]) -> dict[str, Any]:
    """From model.json. Release 0.2 stored lists, in the order of its sites."""
    return lists_by_name(index["settings"], lambda *_: list(index["sites"]))


def model_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """Of a model's file. Release 0.2 had no vendors, no solar plants and no calibration."""
    if stored["format_version"] > 1:
        return stored
    state = stored["state"]
    panels = state.get("clear_sky", {}).get("panels", {})
    if panels.get("tracking") == "single-axis":
        panels |= {"tilt": 0.0, "azimuth": 180.0}  # Its angles were ignored.
    if "plant" not in stored and stored["model"] == "mqr-lr-plus":
        state |= {"fits": _plus_fits(state["fits"], stored["trained_at"]), "shifts": None}
    elif "plant" not in stored and stored["model"] == "boosted-forest":
        state |= {"fits": {"curve": None} | state["fits"], "shifts": None}
    if stored["model"] == "mqr-lr-plus":
        _name_what_was_fixed(fits := state.get("model", state)["fits"])
        fits["imputer"] = fits.pop("normals")
    return {"plant": {}, "vendors": [], "digest": "", "calibration": stored.get("review")} | stored


def _name_what_was_fixed(fits: dict[str, Any]) -> None:
    """Boosting started from the linear forecast, and a vendor's median was the joint fit's."""
    for band in fits["from_power"]:
        band["boosted"] = band["boosted"] and [band["boosted"], 0.0, 0.45]
    if fits["from_weather"]:
        fits["from_weather"]["curve"]["boosted"] = None
    for part in fits["vendors"]["combinations"] if fits["vendors"] else ():
        joint = (model := part.pop("model"))["fit"]
        middle = [len(joint["intercept"]) // 2]
        median = joint | {name: joint[name][middle] for name in ("intercept", "slopes")}
        part |= {"covariates": model["names"], "joint": joint, "median": median}


def _plus_fits(fits: dict[str, Any], trained_at: int) -> dict[str, Any]:
    """The winds that its training saw are not stored, and follow from their mean and spread."""
    fits = fits | {"storms": None, "ranges": {}, "vendors": None}
    if not (normals := fits["normals"]):
        return fits
    names, hubs, spread = normals["names"], normals["hubs"], np.sqrt(np.diag(normals["covariance"]))
    kinds = dict.fromkeys(names, Quantity.OTHER) | dict.fromkeys(normals["speeds"], Quantity.SPEED)
    kinds |= {x: Quantity.DIRECTION for x in names if x.startswith(("direction", "sine", "cosine"))}
    weights = np.full(len(hubs), 1 / len(hubs))
    fits["normals"] = normals | {
        "quantities": [x.value for x in kinds.values()],
        "weights": weights,
    }
    for name, mean, reach in (
        zip(names, normals["mean"], 4 * spread, strict=True) if fits["from_weather"] else ()
    ):
        fits["ranges"][name] = [
            max(mean - reach, 0.0 if name in normals["speeds"] else -np.inf),
            mean + reach,
        ]
    factor, hub = shear(variables_of(hubs)[hubs[0]].height, None), names.index(hubs[0])
    seen = max(RATED, factor * (normals["mean"][hub] + 3 * spread[hub]))
    return fits | {"storms": asdict(Storms(factor, seen, trained_at, np.zeros((0, 2))))}


def stored_fit(
    feed: Path | None,
    site: str,
    key: str,
    fresh: range,
    piece_at: Callable[[int, Parameters], TrainSite],
) -> TrainedModel | None:
    """The one fit that release 0.1 kept for a site. Of a direct model it kept only the hour."""
    with suppress(FitError, *_DAMAGE):
        stored = read_stored(feed / "models" / f"{slug(site)}.json") if feed else {}
        if stored["key"] == key and stored["hour"] in fresh:
            piece = piece_at(stored["hour"], stored["parameters"])
            if "fits" in stored["state"]:
                return piece.run().trained
            renamed = {"first_hour": "first", "hour": "end"}
            state = {renamed.get(name, name): x for name, x in stored["state"].items()}
            with as_fit_error():
                forecaster = piece.model.forecaster.create(piece.setup, stored["parameters"])
                forecaster.restore(state | ({"cycle": []} if "state_mean" in state else {}))
            return piece.describe(forecaster)
    return None


def lengthen_texts(connection: "Connection") -> None:
    """Release 0.2 made MySQL's tables with TEXT, which ends at 64 kB."""
    from sqlalchemy import inspect

    for column in inspect(connection).get_columns("mqrlr_runs"):
        if type(column["type"]).__name__ == "TEXT" and column["name"] in ("reason", "manifest"):
            connection.exec_driver_sql(f"ALTER TABLE mqrlr_runs MODIFY {column['name']} LONGTEXT")
