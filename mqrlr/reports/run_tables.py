"""A run in a few lines and tables, for a page, a terminal or an artifact."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from mqrlr.core.forecast import Forecast
from mqrlr.core.paths import weighted_quantiles
from mqrlr.core.record import BidState
from mqrlr.core.text.names import PORTFOLIO, spell_count
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR, spell_duration
from mqrlr.feed.book.scores import VERIFIED
from mqrlr.feed.book.statements import Statement
from mqrlr.reports.text_table import TextTable, number
from mqrlr.reports.wording import roughly, titles_of, without_unit
from mqrlr.scoring.quantile_scores import central_interval

_CASES_TO_JUDGE = 24
_SUMMARY_HOURS = (1, 2, 4, 8, 12, 24, 48)
_BID_STATES = {
    BidState.OFFERED: "Published, this would be the bid for {day}:",
    BidState.KEPT: "This is now the bid for {day}:",
    BidState.LATE: "This is no bid: the gate for {day} has closed. It is filed as a late one.",
    BidState.SUPERSEDED: "This is no bid: that for {day} stays with a live run, or a later one.",
    BidState.CLOSED: "This is no bid: the gate for {day} has closed.",
    BidState.MISSED: "This is no bid: the gate for {day} has closed, and no bid was made in time.",
}


def headline(forecast: Forecast) -> str:
    record, total = forecast.record, forecast.total
    return (
        f"Issued {record.issue_time.isoformat()}, {model_and_age(forecast)}, "
        f"{len(total.paths):,} paths of {total.grid.spell(len(total.quantiles))}, "
        f"status {forecast.status}: {forecast.folder}"
    )


def model_and_age(forecast: Forecast) -> str:
    """Of a fleet's models, the oldest's."""
    name, age = forecast.record.model, forecast.record.oldest_model.model_age_hours
    return f"{name} trained on data up to {roughly(age * HOUR)} before" if age > 0 else name


def bid_line(forecast: Forecast) -> str:
    """What became of the bid; empty without a gate."""
    if (bid := forecast.record.bid) is None:
        return ""
    line = _BID_STATES[bid.state].format(day=bid.delivery_day)
    if bid.state in (BidState.OFFERED, BidState.KEPT):
        line += f" {bid.bid_mwh:,.1f} MWh."
        sources = [site.source for site in bid.sites.values()] + ["lacking"] * len(bid.lacking)
        if sources:
            line += (
                f" Sites {', '.join(f'{how}: {count}' for how, count in Counter(sources).items())}."
            )
    sold = [x.bid_mwh for x in forecast.record.position if x.delivery_day == bid.delivery_day]
    if sold and bid.state == BidState.CLOSED:
        line += f" What stands for that day is {sum(sold):,.1f} MWh."
    return line


def position_lines(forecast: Forecast) -> list[str]:
    lines, is_lone = [], len({x.account for x in forecast.record.position}) == 1
    for day in forecast.record.position:
        mean, low, high = day.to_sell_mwh, day.to_sell_low_mwh, day.to_sell_high_mwh
        lines.append(
            f"Position{'' if is_lone else f' of {day.account}'} on {day.delivery_day}: "
            f"{day.bid_mwh:,.1f} MWh sold, and {abs(mean):,.1f} MWh still to "
            f"{'buy' if mean < 0 else 'sell'} (90% between {low:+,.1f} and {high:+,.1f})."
        )
    if "trade_mw" in (rows := forecast.position):
        lines.append(trade_line(rows, forecast.record.grid))
    return lines


def trade_line(position: pd.DataFrame, grid: TimeGrid) -> str:
    energy = position.groupby(["account", "valid_time"])["trade_mw"].sum() / grid.per_hour
    sell, buy = energy.clip(lower=0).sum(), (-energy).clip(lower=0).sum()
    sides = f"sell {sell:,.1f} MWh and buy {buy:,.1f} MWh, by trade_mw in position.csv"
    return f"To trade now: {sides if energy.any() else 'nothing'}."


def firm_line(forecast: Forecast) -> str:
    """Of the total; empty without offers."""
    if forecast.firm.empty:
        return ""
    offers, capacity = forecast.firm.query("group == @PORTFOLIO"), forecast.total.capacity
    least, most = (_amount(x, capacity) for x in offers["firm_mw"].agg(["min", "max"]))
    return (
        f"Firm offers at {100 * offers['reliability'].iloc[0]:g}%: from {least} to {most} MW in "
        f"{spell_count(len(offers), 'block')}, in firm.csv."
    )


def money_lines(forecast: Forecast) -> list[str]:
    """Of the newest month, in each currency. Empty if no bid has been due."""
    if forecast.money.empty:
        return []
    money, lines = forecast.money[forecast.money["group"] == PORTFOLIO], []
    verb = "Rehearsed" if forecast.record.rehearsal else "Settled"
    for month in money[money["month"] == money["month"].max()].to_dict("records"):
        waiting = f"Periods that wait for readings or prices: {month['unsettled']:,}."
        revenue, cost = (
            f"{month[x]:,.0f} {month['currency']}".strip() for x in ("revenue", "imbalance_cost")
        )
        earned = "" if np.isnan(month["revenue"]) else f"a revenue of {revenue} and "
        line = f"{verb} in {month['month']}: {month['energy_mwh']:,.1f} MWh"
        line += f", with {earned}an imbalance cost of {cost}."
        line = f"Nothing is settled in {month['month']}." if np.isnan(month["energy_mwh"]) else line
        lines.append(f"{line} {waiting}" if month["unsettled"] else line)
    return lines


def bills_table(statement: Statement) -> TextTable:
    amounts = {
        "energy_mwh": ",.1f",
        "sold_mwh": ",.1f",
        "revenue": ",.2f",
        "imbalance_cost": ",.2f",
    }
    rows = [
        [x["account"], x["currency"], *(number(x[name], form) for name, form in amounts.items())]
        for x in statement.bills.to_dict("records")
    ]
    title = f"Bills for {statement.month}"
    title += ", a rehearsal in which nothing was sold" if statement.is_rehearsal else ""
    header = ["Account", "Currency", "Metered, MWh", "Sold, MWh", "Revenue", "Imbalance cost"]
    return TextTable(title, header, rows, text_columns=2)


def delivery_line(forecast: Forecast) -> str:
    """The next day's energy, and without a gate the bid. Empty if that day is not to be bid."""
    is_closed = forecast.record.bid and forecast.record.bid.bid_mwh is None
    if is_closed or not (zone := forecast.record.settings["day_ahead"]):
        return ""
    total, grid = forecast.total, forecast.total.grid
    delivery = grid.delivery(total.issue)
    energy = total.paths[:, np.asarray(delivery) - total.issue].sum(axis=1) / grid.per_hour
    low, high = weighted_quantiles(energy[:, None], total.probabilities, [0.05, 0.95])[0]
    offer = _amount(total.bid_mw.sum() / grid.per_hour, total.capacity)
    bid = "" if forecast.record.bid else f"the bid is {offer} MWh, with "
    return (
        f"Delivery on {grid.local_date(delivery.start)} ({zone}), {len(delivery)} periods: {bid}"
        f"{_amount(total.probabilities @ energy, total.capacity)} MWh expected, and nine times in "
        f"ten from {_amount(low, total.capacity)} to {_amount(high, total.capacity)}."
    )


def summary_table(forecast: Forecast, zone: tzinfo = UTC) -> TextTable:
    total, names, grid = forecast.total, list(forecast.sites), forecast.total.grid
    lower, upper = central_interval(total.levels)
    shown = sorted({lower, int(np.abs(total.levels - 0.5).argmin()), upper})
    leads = {1, *(hours * grid.per_hour for hours in _SUMMARY_HOURS), len(total.quantiles)}
    values = np.column_stack([total.quantiles[:, shown], total.mean])
    rows = [
        [f"{total.valid_times[lead - 1].astimezone(zone):%Y-%m-%d %H:%M}", grid.spell(lead)]
        + [_amount(value, total.capacity) for value in at_lead]
        for lead, at_lead in enumerate(values, start=1)
        if lead in leads
    ]
    subject = without_unit(names[0]) if len(names) == 1 else f"Total of {len(names)} sites"
    if forecast.record.simulated:
        subject += " (simulated data)"
    levels = [f"{100 * total.levels[x]:g}%" for x in shown]
    header = [f"{grid.noun.capitalize()} from ({zone})", "Ahead", *levels, "Mean"]
    return TextTable(f"{subject}, MW", header, rows)


def verification_table(forecast: Forecast) -> TextTable:
    return scores_table(forecast.verification, titles_of(forecast.sites))


def scores_table(scores: pd.DataFrame, titles: Mapping[str, str]) -> TextTable:
    """Of rows like those of verification.csv."""
    rows = [
        [
            titles.get(x["site"], x["site"]),
            spell_duration(round(60 * x["horizon"]) * HOUR / 60),
            f"{x['n']:.0f}",
            f"{x['pinball']:.4g}",
            f"{x['coverage']:.0f}% of {x['interval']:g}%",
            "NO" if not x["calibrated"] else "yes" if x["n"] >= _CASES_TO_JUDGE else "too early",
        ]
        for x in scores.to_dict("records")
    ]
    header = ["Site", "Ahead", "Runs", "Pinball MW", "Coverage", "Calibrated"]
    note = "" if rows else "No earlier run has been observed yet."
    return TextTable(f"Runs of the last {VERIFIED.days} days", header, rows, note=note)


def _amount(value: float, capacity: float) -> str:
    return f"{value:.4g}" if capacity < 10 else f"{value:.1f}"
