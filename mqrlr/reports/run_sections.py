"""The sections that a run's own page and the live page share."""

from collections.abc import Iterator
from datetime import date
from itertools import islice

import pandas as pd

from mqrlr.core.record import Balance, RunRecord
from mqrlr.core.subjects import Subject
from mqrlr.core.text.names import PORTFOLIO, spell_count
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.offers import TRACKED
from mqrlr.reports.panels import Section, Tile
from mqrlr.reports.run_causes import weather_panels
from mqrlr.reports.run_figures import expected_in, forecast_panel, position_panel
from mqrlr.reports.run_view import RunView
from mqrlr.reports.text_table import TextTable, number
from mqrlr.reports.wording import amount, local_day, local_time
from mqrlr.scoring.quantile_scores import central_interval

#: A figure for each. position.csv has them all.
_MOST_POSITIONS = 12


def forecast_section(view: RunView, title: str) -> Section:
    panels = [forecast_panel(view), *weather_panels(view)]
    return Section(title, tiles=list(_forecast_tiles(view)), panels=panels)


def _forecast_tiles(view: RunView) -> Iterator[Tile]:
    grid, capacity, count = view.grid, view.capacity, view.readings.sites
    if len(read := count.index[2 * count >= len(view.sites)]):
        some = (
            f" at {spell_count(count[read[-1]], 'site')}"
            if count[read[-1]] < len(view.sites)
            else ""
        )
        power, when = view.readings.partial[read[-1]], local_time(read[-1], view.zone)
        yield Tile("Last reading", f"{amount(power, capacity)} MW{some}", when)
    first, levels, spread = view.quantiles.iloc[0], view.quantiles.columns.to_numpy(float), ""
    if len(levels) > 1:
        lower, upper = central_interval(levels)
        low, high = (amount(first.iloc[x], capacity) for x in (lower, upper))
        spread = f"{100 * (levels[upper] - levels[lower]):.3g}% between {low} and {high}"
    mean = view.summary["mean_mw"]
    yield Tile(f"First {grid.spell(1)}", f"{amount(mean.iloc[0], capacity)} MW", spread)
    day = view.summary.iloc[: grid.steps(DAY)]
    least, whole = (amount(x, capacity) for x in (day["available_mw"].min(), capacity))
    yield Tile(
        f"First {grid.spell(len(day))}" if len(day) > 1 else "Its energy",
        f"{amount(day['mean_mw'].sum() / grid.per_hour, capacity)} MWh",
        f"all {whole} MW can run" if least == whole else f"at least {least} of {whole} MW can run",
    )


def position_sections(view: RunView) -> list[Section]:
    """For each day whose gate has closed, and each account, since accounts do not net."""
    if view.position.empty:
        return []
    sections, is_lone = [], view.position["account"].nunique() == 1
    balances = {(str(x.delivery_day), x.account): x for x in view.record.position}
    parts = view.position.groupby(["delivery_day", "account"], sort=False)
    for place, (key, rows) in enumerate(islice(parts, _MOST_POSITIONS)):
        day, account = map(str, key)
        whose = "" if is_lone else f" of {account}"
        is_whole = view.subject == view.record.whole or {
            *view.record.accounts.get(account, [None])
        } <= {*view.subject.sites}
        sections.append(
            Section(
                f"Position{whose} on {local_day(date.fromisoformat(day))}",
                tiles=list(
                    _position_tiles(view, rows, balances.get((day, account)) if is_whole else None)
                ),
                panels=[position_panel(view, day, 0 if is_lone else place, rows)],
            )
        )
    return sections


def _position_tiles(view: RunView, rows: pd.DataFrame, balance: Balance | None) -> Iterator[Tile]:
    def energy(power: pd.Series, sign: str = "") -> str:
        return f"{amount(power.sum() / view.grid.per_hour, view.capacity, sign)} MWh"

    bid, metered = rows["bid_mw"], rows["metered_mw"]
    yield Tile("Sold", energy(bid), "for the whole day")
    if metered.notna().any():
        against = f"{energy(metered)} against {energy(bid[metered.notna()])} sold"
        yield Tile("Metered, less the bid", energy(metered - bid, "+"), against)
    surplus, spread = expected_in(view, rows) - bid, ""
    if balance:  # A part's spread would need its paths.
        ends = [
            amount(x, view.capacity, "+")
            for x in (balance.to_sell_low_mwh, balance.to_sell_high_mwh)
        ]
        spread = f"; 90% between {' and '.join(ends)}"
    action = "buy" if surplus.sum() < 0 else "sell"
    yield Tile("To come, less the bid", energy(surplus, "+"), f"still to {action}{spread}")
    if "trade_mw" in rows:
        trade = rows.groupby("valid_time")["trade_mw"].sum()
        sides = f"sell {energy(trade.clip(lower=0))}, buy {energy((-trade).clip(lower=0))}"
        yield Tile("To trade now", energy(trade, "+"), sides if trade.any() else "nothing")


def firm_section(view: RunView) -> Section | None:
    """Of an account or of the total. Offers do not add, so no other part has any."""
    is_whole = view.subject == view.record.whole
    name = PORTFOLIO if is_whole else view.subject.name
    offers, past = (view.rows(table) for table in ("firm", "firm_delivery"))
    names = list(offers["group"].unique()) if len(offers) else []
    if name not in names or not (is_whole or view.subject.kind == "group"):
        return None
    shown = [name, *(names[:-1][:_MOST_POSITIONS] if is_whole and len(names) > 2 else ())]
    firm = offers.pivot(index=["start", "end"], columns="group", values="firm_mw")[shown]
    rows = [
        [
            f"{local_time(start, view.zone)} to {end.astimezone(view.zone):%H:%M}",
            *(amount(x, view.capacity) for x in powers),
        ]
        for (start, end), powers in zip(firm.index, firm.to_numpy(), strict=True)
    ]
    header = ["Block", *(f"{'Total' if x == PORTFOLIO else x}, MW" for x in shown)]
    about = (
        f"Every {view.grid.noun} of a block reaches this power with a probability of "
        f"{100 * offers['reliability'].iloc[0]:g}%."
    )
    for x in past.to_dict("records"):
        if x["group"] == name and x["offered"]:
            about += (
                f" In the last {TRACKED.days} days the output fell short of {x['short']:,} of "
                f"{x['offered']:,} offers, or {x['short_share']:.1f}%."
            )
    return Section("Firm offers", about, [TextTable("", header, rows)])


def money_section(money: pd.DataFrame, subject: Subject, record: RunRecord) -> Section | None:
    """Of a group; or else of all sites, and of each account."""
    if money.empty:
        return None
    is_own = subject.kind == "group" and (money["group"] == subject.name).any()
    names = (
        [subject.name]
        if is_own
        else [PORTFOLIO, *(record.accounts if len(record.accounts) > 1 else ())]
    )
    is_whole = len(subject.sites) == len(record.sites) + len(record.failures)
    notes = [] if is_own or is_whole else ["These are of all sites. A month's statement has each."]
    notes += ["This is a rehearsal: nothing was sold."] if record.rehearsal else []
    rows = money[money["group"].isin(names)].sort_values("month", ascending=False, kind="stable")
    cells = [
        [
            x["month"]
            if len(names) == 1
            else f"{x['month']}, {'all' if x['group'] == PORTFOLIO else x['group']}",
            _sum(x["energy_mwh"]),
            *(_sum(x[name], x["currency"]) for name in ("revenue", "imbalance_cost")),
            number(x["cost_per_mwh"], ",.2f"),
        ]
        for x in rows.to_dict("records")
    ]
    header = ["Month", "Energy, MWh", "Revenue", "Imbalance cost", "Cost per MWh"]
    waiting = rows.groupby("month", sort=False)["unsettled"].max()
    about = " ".join(
        f"{month} has {spell_count(count, 'period')} without readings or prices so far."
        for month, count in waiting[waiting > 0].items()
    )
    about = about if rows["currency"].all() else f"In the prices' currency. {about}"
    return Section("Money", " ".join(notes), [TextTable("", header, cells, best=[0], note=about)])


def _sum(value: float, currency: str = "") -> str:
    text = number(value, "z,.0f" if abs(value) >= 100 else "z.3g")
    return f"{text} {currency}" if text and currency else text
