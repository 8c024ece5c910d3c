"""Which sites a feed expects, the groups and accounts that they form, and sites.json."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.groups import Group
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import quantiles_of
from mqrlr.core.plant import as_entry, from_entry
from mqrlr.core.roster import Member, Roster
from mqrlr.core.site import Site
from mqrlr.core.text.names import site_called
from mqrlr.data.dataset import Dataset
from mqrlr.data.per_site import no_such_site
from mqrlr.feed.book.store import Book
from mqrlr.market.accounts import UNGROUPED, Account, accounts_of
from mqrlr.models.clear_sky import ClearSky
from mqrlr.options import ForecastOptions, GroupOptions, RunOptions
from mqrlr.spec.market import AccountOptions

ROSTER = "sites.json"
USUAL_LEVELS = np.linspace(0, 1, 21)


def roster_in(book: Book) -> Roster:
    return roster_of(stored) if (stored := book.json(ROSTER)) else Roster()


def roster_of(stored: Mapping[str, Any]) -> Roster:
    members = {name: _member(entry) for name, entry in stored["sites"].items()}
    return Roster(members, stored["bindings"], is_running=True)


def keep_roster(book: Book, news: Roster) -> None:
    roster = roster_in(book).merge(news)
    sites = {name: _entry(member) for name, member in roster.members.items()}
    book.put_json(ROSTER, {"sites": sites, "bindings": roster.bindings})


def groups_and_accounts(
    sites: Mapping[str, Site], names: Collection[str], options: RunOptions, roster: Roster
) -> tuple[list[Group], list[Account], list[Notice]]:
    """Of the sites with these `names`. A stated account is totalled as a group is."""
    groups, notices = _stated_groups("group", options.groups, sites, names, options, roster)
    stated, more = _stated_groups(
        "account", options.trading.accounts, sites, names, options, roster
    )
    has_trades = isinstance(options, ForecastOptions) and bool(options.trades.sources)
    accounts = accounts_of(list(sites), stated, groups, options.trading, has_trades=has_trades)
    for name in accounts[-1].sites if stated and accounts[-1].name == UNGROUPED else ():
        message = (
            f"It is in no account, so it is bid and settled in {UNGROUPED}. Give it --account."
        )
        more.append(Notice.warning(Code.ACCOUNT_MISSING, message, name))
    by_name = {group.name: group for group in groups}
    for account in stated:
        if {*by_name.setdefault(account.name, account).sites} != {*account.sites}:
            raise InputError(
                f"The group and the account {account.name!r} have different sites. Rename one."
            )
    return list(by_name.values()), accounts, notices + more


def _stated_groups(
    kind: str,
    tables: Sequence[GroupOptions | AccountOptions],
    sites: Mapping[str, Site],
    names: Collection[str],
    options: RunOptions,
    roster: Roster,
) -> tuple[list[Group], list[Notice]]:
    """By the sites' own option, or by the `tables`. A first run refuses an unknown site."""
    members, notices = defaultdict(list), []
    for name, site in sites.items():
        if home := getattr(site.recording, kind, None):
            members[home].append(name)
    known = {*names, *roster.members, *options.retire}
    for table in tables:
        found = {wanted: site_called(wanted, known) for wanted in table.sites}
        members[table.name] += [name for name in found.values() if name and name in names]
        message = None
        if unknown := [wanted for wanted, name in found.items() if name is None]:
            message = no_such_site(f"The {kind} {table.name!r}", unknown, names)
        elif not (table.sites or members[table.name]):
            message = (
                f"The {kind} {table.name!r} has no site. Give it `sites`, or give them --{kind}."
            )
        if message:
            if not roster.is_running:
                raise InputError(message)
            notices.append(Notice.warning(Code.SITE_UNKNOWN, message))
    limits = {group.name: group.connection_limit for group in options.groups}
    return [Group(x, tuple(dict.fromkeys(members[x])), limits.get(x)) for x in members], notices


def retired_sites(
    dataset: Dataset, known: Mapping[str, Site], options: RunOptions, roster: Roster, issue: int
) -> tuple[set[str], list[Notice]]:
    """Those of --retire, and those retired earlier that have had no reading since."""
    grid, names = dataset.grid, {*dataset.names, *roster.members}
    found = {wanted: site_called(wanted, names) for wanted in options.retire}
    retired = set(filter(None, found.values()))
    for name, member in roster.members.items():
        if member.retired and member.is_retired_at(grid.time(issue)):
            since = min(grid.index(member.retired), issue - 1 - grid.steps(options.latency))
            if name not in known or known[name].end <= since:
                retired.add(name)
    message = "It is retired, so its data is left out."
    notices = [Notice.info(Code.SITE_RETIRED, message, x) for x in dataset.names if x in retired]
    if unknown := [wanted for wanted, name in found.items() if name is None]:
        notices.append(Notice.info(Code.SITE_UNKNOWN, no_such_site("--retire", unknown, names)))
    return retired, notices


def retirements(roster: Roster) -> dict[str, float]:
    """In seconds, by site."""
    return {name: x.retired.timestamp() for name, x in roster.members.items() if x.retired}


def usual_power(history: History, window: timedelta) -> tuple[float, ...]:
    """MW at USUAL_LEVELS, or a solar plant's scaled clear-sky index; empty without readings."""
    if history.plant.wind is None:
        history = ClearSky.as_usual(history).to_index(
            history.since(history.first + history.window_start(window))
        )
    power = history.window(window)
    quantiles = quantiles_of(power, np.array(USUAL_LEVELS)) if not np.isnan(power).all() else ()
    return tuple(float(f"{value:.4g}") for value in quantiles)


def as_member(
    site: Site, usual: tuple[float, ...], time: datetime, before: Member | None
) -> Member:
    return Member(
        site.capacity_at(site.grid.index(time)),
        before.first if before else time,
        time,
        usual,
        site.recording.group if site.recording else None,
        site.coordinates,
        plant=site.plant,
        account=site.recording.account if site.recording else None,
    )


def as_retired(member: Member, time: datetime) -> Member:
    return replace(member, retired=member.retired or max(time, member.last))


def _entry(member: Member) -> dict[str, Any]:
    return {
        "capacity_mw": member.capacity,
        "first": member.first.isoformat(),
        "last": member.last.isoformat(),
        "retired": member.retired and member.retired.isoformat(),
        "group": member.group,
        "account": member.account,
        "position": member.coordinates,
        "plant": as_entry(member.plant),
        "usual_mw": " ".join(map(str, member.usual)),
    }


def _member(entry: dict[str, Any]) -> Member:
    return Member(
        entry["capacity_mw"],
        datetime.fromisoformat(entry["first"]),
        datetime.fromisoformat(entry["last"]),
        tuple(map(float, entry["usual_mw"].split())),
        entry["group"],
        entry["position"] and Coordinates(*entry["position"]),
        entry["retired"] and datetime.fromisoformat(entry["retired"]),
        from_entry(entry["plant"]),
        entry["account"],
    )
