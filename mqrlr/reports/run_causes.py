"""Why a run says what it does: the weather under its power, and its change by cause."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from mqrlr.core.variable import Quantity
from mqrlr.feed.explaining import BID, LAST_RUN
from mqrlr.market.rounding import round_to_sum
from mqrlr.models.physics.turbines import shear
from mqrlr.reports.panels import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, Panel, Section
from mqrlr.reports.run_figures import chart_of
from mqrlr.reports.run_view import RunView
from mqrlr.reports.text_table import TextTable
from mqrlr.reports.time_chart import TimeChart
from mqrlr.reports.wording import amount, decimals_for, local_day, local_time

#: In m/s at the hub: where most turbines begin to stop.
_USUAL_CUT_OUT = 25.0
_PROVIDERS = [(BLUE, "solid"), (ORANGE, "dash"), (GREEN, "dot"), (PINK, "dashdot"), (SKY, "solid")]
_DRIVERS = {
    Quantity.SPEED: ("wind", "Wind", "Wind (m/s)"),
    Quantity.GLOBAL: ("irradiance", "Irradiance", "Irradiance (W/m²)"),
}
_CAUSES = {
    "weather_mw": ("New weather", SKY),
    "readings_mw": ("New readings", ORANGE),
    "availability_mw": ("Availability", PINK),
    "model_mw": ("New model", GREEN),
    "unexplained_mw": ("Not split", GREY),
}


def weather_panels(view: RunView) -> list[Panel]:
    if (weather := view.rows("weather")).empty:
        return []
    found = {quantity: weather[weather["quantity"] == quantity.value] for quantity in _DRIVERS}
    return [_weather_panel(view, quantity, rows) for quantity, rows in found.items() if len(rows)]


def _weather_panel(view: RunView, quantity: Quantity, rows: pd.DataFrame) -> Panel:
    name, title, unit = _DRIVERS[quantity]
    chart, notes = chart_of(view, unit), []
    rows = rows.assign(weight=rows["site"].map(view.capacities).where(rows["value"].notna()))
    providers = list(rows.groupby("provider", sort=False))
    for (provider, of_provider), (colour, dash) in zip(providers, _PROVIDERS, strict=False):
        sums = (
            of_provider.assign(value=of_provider["value"] * of_provider["weight"])
            .groupby("valid_time")[["value", "weight"]]
            .sum()
        )
        chart.add(str(provider), sums["value"] / sums["weight"], {"color": colour, "dash": dash})
        notes.append(_provenance(view, str(provider), of_provider))
    if len(providers) > len(_PROVIDERS):
        notes.append(f"{len(providers) - len(_PROVIDERS):,} more are in weather.parquet.")
    if rows["site"].nunique() > 1:
        notes.append("A provider's line is the mean over its sites, by capacity.")
        if quantity == Quantity.SPEED:
            strongest = rows.groupby("valid_time")["value"].max()
            chart.add("Windiest site", strongest, {"color": GREY, "width": 1})
    if quantity == Quantity.SPEED:
        notes.append(_add_cut_out(chart, view, rows))
    return Panel(name, title, " ".join(notes), chart.figure, wide=True, low=True)


def _provenance(view: RunView, provider: str, rows: pd.DataFrame) -> str:
    heights, issued = rows["height_m"].dropna().unique(), rows["weather_issue_time"].dropna()
    name = f"“{provider}”" + (f" at {heights[0]:g} m" if len(heights) == 1 else "")
    if issued.empty:
        return f"{name} names no weather run."
    times = dict.fromkeys(local_time(x, view.zone) for x in (issued.min(), issued.max()))
    return f"{name} is from the weather run of {' to '.join(times)}."


def _add_cut_out(chart: TimeChart, view: RunView, rows: pd.DataFrame) -> str:
    """The lowest, at the height of the wind that is drawn. Gives the words for it."""
    found = []
    for site, height in rows.drop_duplicates("site")[["site", "height_m"]].to_numpy():
        plant = view.record.sites[site].plant
        at_the_hub = plant.get("cut_out") or _USUAL_CUT_OUT
        rise = shear(None if np.isnan(height) else height, plant.get("hub_height"))
        found.append((at_the_hub / rise, at_the_hub, plant.get("cut_out") is not None))
    drawn, at_the_hub, is_stated = min(found)
    chart.add_level("Cut-out" if is_stated else "Usual cut-out", drawn, RED)
    words = f"{at_the_hub:g} m/s at the hub"
    if abs(drawn - at_the_hub) >= 0.05:
        words += f", or about {drawn:.1f} at this height"
    if is_stated:
        return f"The {'lowest ' if len(found) > 1 else ''}cut-out is {words}."
    return f"No --cut-out is stated; most turbines stop from {words}."


def changes_section(view: RunView) -> Section | None:
    title, why = "What has changed, and why", view.record.unexplained
    if view.changes.empty:
        return Section(title, why) if why else None
    changes = view.changes
    causes = [x for x in _CAUSES if x != "unexplained_mw" or changes[x].any()]
    days = changes["valid_time"].dt.tz_convert(view.grid.zone).dt.normalize()
    header, columns, notes = ["MWh"], [], []
    for (since, _), rows in changes.groupby(
        ["since", days.where(changes["since"] == BID, days.iloc[0])], sort=False
    ):
        heading, note = _reference(view, str(since), rows)
        energy = rows[causes].sum().to_numpy() / view.grid.per_hour
        parts = round_to_sum(energy, decimals_for(view.capacity))  # So that they add up as printed.
        header.append(heading)
        columns.append([amount(x, view.capacity, "+") for x in (*parts, parts.sum())])
        notes.append(note)
    if "unexplained_mw" in causes:
        notes.append(why or "A site is not split if the earlier run left no record of its inputs.")
    labels = [*(_CAUSES[x][0] for x in causes), "Change of the mean"]
    cells = [list(row) for row in zip(labels, *columns, strict=True)]
    table = TextTable("", header, cells, best=[len(causes)], note=" ".join(notes))
    return Section(title, tables=[table], panels=list(_change_panels(view, causes)))


def _reference(view: RunView, since: str, rows: pd.DataFrame) -> tuple[str, str]:
    issued = local_time(rows["since_issue_time"].iloc[0], view.zone)
    span = view.grid.spell(rows["valid_time"].nunique())
    if (sites := rows["site"].nunique()) < len(view.sites):
        span += f" and the {sites:,} of {len(view.sites):,} sites"
    if since == LAST_RUN:
        return "Since the last run", f"The last run, of {issued}, counts for the {span} in both."
    day: date = rows["valid_time"].iloc[0].astimezone(view.grid.zone).date()
    note = f"The bid for {local_day(day)}, of {issued}, counts for the {span} still to come."
    return f"Since the bid for {local_day(day)}", note


def _change_panels(view: RunView, causes: list[str]) -> Iterator[Panel]:
    for since, title in ((LAST_RUN, "Since the last run"), (BID, "Since the bid")):
        rows = view.changes[view.changes["since"] == since]
        sums = rows.groupby("valid_time")[["change_mw", *causes]].sum()
        if sums.to_numpy().any():
            sums = sums.reindex(pd.date_range(sums.index[0], sums.index[-1], freq=view.grid.step))
            chart = TimeChart(
                sums.index[0], sums.index[-1], view.grid.step, view.zone, "Change (MW)"
            )
            for cause in (cause for cause in causes if sums[cause].any()):
                chart.add_bars(_CAUSES[cause][0], sums[cause], _CAUSES[cause][1])
            chart.add("In all", sums["change_mw"], {"color": INK, "width": 1.4})
            yield Panel(f"change_since_{since}", title, "", chart.figure, low=True)
