"""Balancing accounts: the sets of sites that are each bid, scheduled and settled as one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mqrlr.core.errors import InputError
from mqrlr.core.groups import Group
from mqrlr.core.text.names import PORTFOLIO, list_names
from mqrlr.core.time_options import MINUTE
from mqrlr.spec.market import MarketSpec, ScheduleOptions, Terms
from mqrlr.spec.markets import MARKETS, market_called

UNGROUPED = "(ungrouped)"
_PARTIES = {"sender", "receiver", "area"}


@dataclass(frozen=True)
class Account:
    name: str
    sites: tuple[str, ...] = ()
    terms: Terms = field(default_factory=Terms)
    #: With its area and its resolution filled in. None if it is to have no schedule.
    schedule: ScheduleOptions | None = None
    #: False where a group serves as one.
    is_stated: bool = False
    #: Whether it is settled on prices, and not on constant costs alone.
    is_priced: bool = True


def accounts_of(
    sites: Sequence[str],
    stated: Sequence[Group],
    groups: Sequence[Group],
    options: MarketSpec,
    *,
    has_trades: bool = False,
) -> list[Account]:
    """The `stated` ones, or else the groups; and one for the sites that are in none."""
    chosen = stated or groups
    homes = defaultdict(list)
    for group in chosen:
        for site in group.sites:
            homes[site].append(group.name)
    if shared := next((site for site, names in homes.items() if len(names) > 1), None):
        if stated:
            raise InputError(
                f"{shared!r} is in the accounts {list_names(homes[shared])}. Choose one."
            )
        if has_trades or options.can_settle or options.has_schedule:
            raise InputError(
                f"{shared!r} is in the groups {list_names(homes[shared])}, so they cannot serve as "
                "accounts. Say where each site is settled with --account, or [[accounts]]."
            )
        chosen, homes = [], defaultdict(list)
    known = set(sites)
    rest = Group(UNGROUPED if homes else PORTFOLIO, tuple(x for x in sites if x not in homes))
    accounts = [
        Account(
            group.name,
            members,
            options.terms_of(group.name),
            is_stated=bool(stated),
            is_priced=bool(options.prices.sources),
        )
        for group in (*chosen, rest)
        if (members := tuple(name for name in group.sites if name in known))
    ]
    by_account = {table.name: table.schedule for table in options.accounts if table.schedule}
    return with_schedules(accounts, options.schedule, by_account)


def with_schedules(
    accounts: Sequence[Account],
    shared: ScheduleOptions | None,
    by_account: Mapping[str, ScheduleOptions],
) -> list[Account]:
    """Each with its own table over the `shared` one, and with what its market implies.

    One area cannot hold for several markets. An account that is named as a market lies in it.
    """
    markets = [account.terms.market or market_called(account.name) for account in accounts]
    common = _given_options(shared)
    if len({*markets} - {None}) > 1:
        common.pop("area", None)
    found = []
    for account, market in zip(accounts, markets, strict=True):
        stated = common | _given_options(by_account.get(account.name))
        stated.setdefault("resolution", account.terms.settlement_period or 15 * MINUTE)
        if market and "sender" in stated:
            stated.setdefault("area", MARKETS[market].area)
        if 0 < len(stated.keys() & _PARTIES) < len(_PARTIES):
            raise InputError(
                f"The schedule document of {account.name!r} needs all of sender, receiver and "
                "area. A market brings its area."
            )
        is_scheduled = shared is not None or account.name in by_account
        found.append(replace(account, schedule=ScheduleOptions(**stated) if is_scheduled else None))
    return found


def _given_options(table: ScheduleOptions | None) -> dict[str, Any]:
    return {name: x for name, x in (table.stated() if table else {}).items() if x is not None}


def with_currency(account: Account, currency: str | None) -> Account:
    """Unless its terms state one."""
    if account.terms.currency or not (currency and currency.isupper()):
        return account
    return replace(account, terms=account.terms.model_copy(update={"currency": currency}))
