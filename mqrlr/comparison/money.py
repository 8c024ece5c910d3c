"""What each model's and each vendor's bids would have earned, settled on the same periods."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import gcd
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqrlr.comparison.earnings import ALONE, Bidder, Earnings
from mqrlr.comparison.plan import PERFECT, ComparisonPlan
from mqrlr.comparison.rivals import parts_forecast_by
from mqrlr.comparison.site_plan import SitePlan
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.market.accounts import Account
from mqrlr.market.bidding import Supply, bid_of, bids_of, supply_of
from mqrlr.market.intraday import trades_of
from mqrlr.market.market_data import MarketData
from mqrlr.market.meter import delivered_power
from mqrlr.market.periods import Periods, mean_over, resample
from mqrlr.market.trades import INTRADAY
from mqrlr.spec.market import BEST, MarketSpec

_AS_ONE = "all sites as one account"


class _Settled(NamedTuple):
    """Sites that are settled as one: an account, or the part of the fleet that a rival has."""

    name: str
    account: Account
    #: By rival, the pieces of its forecast that make these sites up.
    rivals: dict[str, list[SitePlan]]
    is_account: bool


def bids_by_rule(
    run: Forecast,
    names: Sequence[str],
    accounts: Sequence[Account],
    market: MarketData,
    options: MarketSpec,
) -> dict[str, Floats]:
    """(sites, periods) of MW; NaN for a site that the run lacks."""
    first, at = next(iter(run.sites.values())), run.issue_time.timestamp()
    periods, steps = Periods.of(first.grid, first.grid.delivery(first.issue)), first.delivery_steps
    outlooks = market.outlooks(_under(BEST, accounts), periods, at)
    found = {x: bids_of(run, steps, _under(x, accounts), outlooks) for x in options.rules_compared}
    found[ALONE] = {
        name: bid_of(supply_of([run.sites[name]], steps), outlooks[account.name], account.terms)
        for account in _under(options.rule, accounts)
        for name in account.sites
        if name in run.sites
    }
    none = np.full(len(periods.starts), np.nan)
    return {
        rule: np.array([by_site.get(x, none) for x in names]) for rule, by_site in found.items()
    }


def trade_intraday(
    runs: Iterable[Forecast],
    bids: Mapping[int, Floats],
    names: Sequence[str],
    accounts: Sequence[Account],
    market: MarketData,
    grid: TimeGrid,
    options: MarketSpec,
) -> list[Floats]:
    """The `bids` of each issue time, (sites, steps), after every trade that the `runs` ask for."""
    assert options.intraday_gate is not None
    sold, places = {x: bid.copy() for x, bid in bids.items()}, {x: n for n, x in enumerate(names)}
    days = {issue: Periods.of(grid, grid.delivery(issue)) for issue in bids}
    outlooks = {x: market.outlooks(accounts, day, x * grid.seconds) for x, day in days.items()}
    for run in runs:
        closed_until = (run.issue_time + options.intraday_gate).timestamp()
        for issue, account in product(bids, accounts):
            if issue < grid.index(run.issue_time) and closed_until < days[issue].starts[-1]:
                rows, outlook = [places[x] for x in account.sites], outlooks[issue][account.name]
                trades = trades_of(run, account, outlook, sold[issue][rows], closed_until)
                sold[issue][rows] += trades / len(rows)
    return list(sold.values())


def _under(rule: str, accounts: Sequence[Account]) -> list[Account]:
    return [replace(x, terms=x.terms.model_copy(update={"bid_rule": rule})) for x in accounts]


def settle_bids(
    plan: ComparisonPlan, issues: Sequence[int], bids: Mapping[str, Mapping[str, Floats]]
) -> Earnings:
    """`bids` are by model, as `bids_by_rule` gives them for the expected sites at the `issues`."""
    currencies = {plan.market.prices.currency_of(x) or x.terms.currency for x in plan.accounts}
    if len(currencies - {None}) > 1:
        raise InputError(
            "The accounts have different currencies, which do not add. Compare each apart."
        )
    grid, rows = plan.horizons[0].grid, {site.name: x for x, site in enumerate(plan.expected)}
    days, parts = [Periods.of(grid, grid.delivery(issue)) for issue in issues], []
    for name, account, rivals, is_account in _to_settle(plan):
        finest = plan.market.prices.step_of(account, days[0].starts[0], days[-1].ends[-1])
        stated = account.terms.settlement_period
        seconds = stated.total_seconds() if stated else gcd(grid.seconds, finest)
        by_day = [Periods.between(x.starts[0], x.ends[-1], seconds) for x in days]
        periods = Periods(np.concatenate([x.starts for x in by_day]), seconds)
        dates = pd.Index([str(grid.local_date(x) + DAY) for x in issues]).repeat(
            [len(x.starts) for x in by_day]
        )
        places = [rows[site] for site in account.sites]
        offers = {
            (model, rule): x[places] for model, rules in bids.items() for rule, x in rules.items()
        }
        offers |= _rivals_bids(plan, account, rivals, issues)
        offers = {bidder: _in_periods(x, days, by_day) for bidder, x in offers.items()}
        meters = np.array([delivered_power(plan.expected[x], periods) for x in places])
        offers[PERFECT, PERFECT] = meters
        common: dict[str, Any] = {"group": name, "is_account": is_account, "hours": periods.hours}
        common |= {"delivery_day": dates, "month": dates.str[:7]}
        for (model, rule), settled in _on_common_periods(plan, account, periods, offers, meters):
            parts.append(settled.reset_index().assign(**common, model=model, rule=rule))
    return Earnings(pd.concat(parts, ignore_index=True))


def _to_settle(plan: ComparisonPlan) -> list[_Settled]:
    """The accounts. Where a rival has other sites than one of them, also those, for all bidders."""
    found = {frozenset(x.sites): _Settled(x.name, x, {}, True) for x in plan.accounts}
    plans = [*plan.sites, *plan.totals]
    for rival in plan.options.rival.sources:
        for account in plan.accounts if _has_an_account(rival, plan) else _as_one(plan):
            if not (parts := parts_forecast_by(rival, account.sites, plans)):
                continue
            sites = tuple(site for part in parts for site in part.site_names)
            name = parts[0].site.name if len(parts) == 1 else f"{rival}'s part of {account.name}"
            name = _AS_ONE if name == PORTFOLIO else name
            part = _Settled(name, replace(account, sites=sites), {}, False)
            found.setdefault(frozenset(sites), part).rivals[rival] = parts
    return list(found.values())


def _has_an_account(rival: str, plan: ComparisonPlan) -> bool:
    """Whether any of its forecasts lies within one."""
    return any(
        parts_forecast_by(rival, x.sites, [*plan.sites, *plan.totals]) for x in plan.accounts
    )


def _as_one(plan: ComparisonPlan) -> list[Account]:
    """All sites in one account, for a total that spans several. None if their terms differ."""
    first, key_of = plan.accounts[0], plan.market.prices.key_of
    is_alike = all((x.terms, key_of(x)) == (first.terms, key_of(first)) for x in plan.accounts)
    return [replace(first, sites=tuple(x.name for x in plan.expected))] if is_alike else []


def _in_periods(bids: Floats, steps: Sequence[Periods], periods: Sequence[Periods]) -> Floats:
    """Each of the two has one element for each day."""
    days = np.split(bids, np.cumsum([len(x.starts) for x in steps])[:-1], axis=1)
    return np.hstack(list(map(resample, days, steps, periods)))


def _on_common_periods(
    plan: ComparisonPlan,
    account: Account,
    periods: Periods,
    offers: Mapping[Bidder, Floats],
    meters: Floats,
) -> Iterator[tuple[Bidder, pd.DataFrame]]:
    def settled(bid: Floats, metered: Floats) -> pd.DataFrame:
        return plan.market.settle_as_if(
            account, periods, bid * periods.hours, metered * periods.hours
        )

    found = {}
    for bidder, bid in offers.items():
        if bidder[1] == ALONE:
            first, *others = map(settled, bid, meters)
            found[bidder] = sum(others, first).assign(price_day_ahead=first["price_day_ahead"])
        else:
            found[bidder] = settled(bid.sum(axis=0), meters.sum(axis=0))
    index = mean_over(plan.market.prices.known(INTRADAY, account), periods)
    for model in (model for model, rule in offers if rule == INTRADAY):
        rows, ahead = found[model, INTRADAY], found[model, plan.options.trading.rule]
        trades = rows["bid_mwh"] - ahead["bid_mwh"]
        premium = (trades * (index - rows["price_day_ahead"])).mask(trades == 0, 0.0)
        rows["revenue"] += premium
        rows["imbalance_cost"] -= premium
    is_common = np.all([x["imbalance_cost"].notna() for x in found.values()], axis=0)
    for bidder, rows in found.items():
        rows.loc[~is_common, ["revenue", "imbalance_cost"]] = np.nan
        yield bidder, rows


def _rivals_bids(
    plan: ComparisonPlan,
    account: Account,
    rivals: Mapping[str, Sequence[SitePlan]],
    issues: Sequence[int],
) -> dict[Bidder, Floats]:
    """(1, steps) of MW."""
    grid, days = plan.horizons[0].grid, defaultdict(list)
    for issue in issues if rivals else ():
        periods = Periods.of(grid, grid.delivery(issue))
        outlooks = plan.market.outlooks(_under(BEST, [account]), periods, issue * grid.seconds)
        for rival, parts in rivals.items():
            supply, lacks = _supply_of(plan, rival, parts, issue)
            for rule in plan.options.trading.rules_compared:
                terms = _under(rule, [account])[0].terms
                bid = np.where(lacks, np.nan, bid_of(supply, outlooks[account.name], terms))
                days[rival, rule].append(
                    np.round(bid / terms.tick) * terms.tick if terms.tick else bid
                )
    return {bidder: np.concatenate(bids)[None] for bidder, bids in days.items()}


def _supply_of(
    plan: ComparisonPlan, rival: str, parts: Sequence[SitePlan], issue: int
) -> tuple[Supply, Bools]:
    """A rival gives no joint paths, so its parts' quantiles are added. And where it has none."""
    leads = np.array(plan.horizons[0].grid.delivery(issue)) - issue
    levels = np.array(plan.options.fitting.quantiles)
    quantiles, (mean, ceiling) = np.zeros((len(leads), len(levels))), np.zeros((2, len(leads)))
    for part in parts:
        if issue not in part.test:
            mean += np.nan
            continue
        matched, row = part.vendors[rival], part.test.index(issue)
        quantiles += matched.quantiles[row, leads]
        mean += matched.means[row, leads]
    members = {site for part in parts for site in part.site_names}
    for history in (x.history(issue) for x in plan.expected if x.name in members):
        can_run = history.plan(leads[-1] + 1)
        ceiling += np.minimum(*can_run)[leads] if can_run else history.capacity
    limits = [x.connection_limit for x in plan.groups if members <= {*x.sites}]
    for limit in filter(None, (*limits, plan.options.connection_limit)):
        ceiling = ceiling.clip(max=limit)
    supply = Supply.of_quantiles(np.nan_to_num(quantiles), levels, ceiling, np.nan_to_num(mean))
    is_point = all(part.vendors[rival].is_point for part in parts)
    return replace(supply, quantiles=None) if is_point else supply, np.isnan(mean)
