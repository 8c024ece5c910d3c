"""A comparison's numbers as tables to read."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.comparison.comparison import Comparison
from mqrlr.comparison.entry import best_of, entry_label, is_judged_by_error
from mqrlr.comparison.firm import FIXED
from mqrlr.comparison.horizons import Horizon
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import spell_duration
from mqrlr.models.registry import label_of
from mqrlr.reports.text_table import TextTable, number
from mqrlr.reports.wording import titles_of, without_unit
from mqrlr.scoring.path_scores import RAMP_SHARE

Cell = Callable[[Any], str]

_POINT_COLUMNS: dict[str, Cell] = {
    "nMAE %": lambda x: number(x.nmae, ".2f"),
    "nRMSE %": lambda x: number(x.nrmse, ".2f"),
    "Bias %": lambda x: number(x.bias, "+.2f"),
}
#: What a point forecast has none of, though details.csv has numbers for it.
_OF_QUANTILES = ("pinball", "crps", "prob_mae", "prob_mae_tie_aware", "coverage", "width")


def is_for_an_operator(comparison: Comparison) -> bool:
    """Whether money, error and coverage come first, and not the paper's tables."""
    options = comparison.plan.options
    return bool(options.day_ahead) and options.protocol != "paper"


def operators_table(comparison: Comparison, site: str, horizon: Horizon) -> TextTable:
    """Each model's own row, and the best if that is another."""
    rows = _rows(comparison, site, horizon)
    rows, megawatts = rows[rows["is_main"] | rows["is_best"]], _megawatt_format(rows["pinball"])
    note = (
        f"{rows['n'].iloc[0]:,} scored {horizon.grid.noun}s. Errors are in percent of capacity: "
        "nMAE of the median, nRMSE and bias of the mean. A bias above 0 runs high."
    )
    columns = _POINT_COLUMNS | {
        f"Coverage of {rows['interval'].iloc[0]:.3g}%": lambda x: number(x.coverage, ".1f"),
        "Pinball MW": lambda x: number(x.pinball, megawatts),
    }
    title = f"{_heading(comparison, site)}, {horizon.label}: error and coverage"
    return _table(title, rows, columns, note)


def paper_table(comparison: Comparison, site: str, horizon: Horizon) -> TextTable:
    """The paper's columns, with pinball loss and CRPS."""
    rows = _rows(comparison, site, horizon)
    first, noun, megawatts = rows.iloc[0], horizon.grid.noun, _megawatt_format(rows["pinball"])
    note = (
        f"{first.n:,} scored {noun}s. Pinball loss and CRPS in MW; lower is better. A perfect "
        f"forecaster's probability MAE is {first.prob_mae_noise_low:.1f}% to "
        f"{first.prob_mae_noise_high:.1f}% on this many, nine times in ten."
    )
    columns: dict[str, Cell] = {
        "Pinball": lambda x: number(x.pinball, megawatts),
        "CRPS": lambda x: number(x.crps, megawatts),
        "Prob. MAE %": lambda x: number(x.prob_mae, ".2f"),
        "SIC": lambda x: number(x.sic, ".2f"),
        "λ": lambda x: number(x.lam, ".3g"),
        "γ": lambda x: number(x.gamma, ".3g"),  # noqa: RUF001
    }
    return _table(f"{_heading(comparison, site)}, {horizon.label}", rows, columns, note)


def evidence_table(comparison: Comparison, site: str, horizon: Horizon) -> TextTable:
    rows = _rows(comparison, site, horizon)
    megawatts = _megawatt_format(rows["width"])
    note = (
        f"Skill is the {_measure(comparison, site, horizon)} saved against persistence. The gap to "
        "the best row has its interval and its p from one Diebold-Mariano test, uncorrected for "
        "picking the best. Coverage and the tie-aware MAE share out cases that tie at zero or at "
        "capacity."
    )
    columns: dict[str, Cell] = {
        "Skill %": lambda x: number(x.skill, ".1f"),
        "Behind best %": lambda x: number(x.behind_best, ".1f") if x.behind_best else "best",
        "95% interval": lambda x: (
            f"{x.behind_best_low:.1f} to {x.behind_best_high:.1f}"
            if x.behind_best and np.isfinite(x.behind_best_low)
            else ""
        ),
        "p": lambda x: p_value(x.p_value) if x.behind_best else "",
        f"Coverage of {rows['interval'].iloc[0]:.3g}%": lambda x: number(x.coverage, ".1f"),
        "Width MW": lambda x: number(x.width, megawatts),
        "Tie-aware MAE %": lambda x: number(x.prob_mae_tie_aware, ".2f"),
    }
    title = f"{_heading(comparison, site)}, {horizon.label}: skill, noise and coverage"
    return _table(title, rows, columns, note)


def point_table(comparison: Comparison, site: str, horizon: Horizon) -> TextTable:
    note = (
        "In percent of capacity. nMAE is of the median; nRMSE and bias are of the mean. A bias "
        "above 0 is a forecast that runs high."
    )
    title = f"{_heading(comparison, site)}, {horizon.label}: point forecasts"
    return _table(title, _rows(comparison, site, horizon), _POINT_COLUMNS, note)


def path_table(comparison: Comparison, site: str) -> TextTable:
    horizon = comparison.plan.horizons[-1]
    rows = _rows(comparison, site, horizon)
    energy, variogram = (_megawatt_format(rows[name]) for name in ("energy", "variogram"))
    note = (
        "The energy score judges whole paths, and the variogram score how their steps hang "
        f"together; lower is better. A path has a ramp if it moves by {RAMP_SHARE:.0%} of the "
        "capacity within an hour. The last two columns say how often the 90% interval held the "
        f"energy of the {'delivery day' if horizon.is_day_ahead else 'whole path'}, and its "
        "largest change over three hours."
    )
    columns: dict[str, Cell] = {
        "Energy MW": lambda x: number(x.energy, energy),
        "Variogram MW": lambda x: number(x.variogram, variogram),
        "Ramps forecast %": lambda x: number(x.ramp_forecast, ".1f"),
        "Ramps seen %": lambda x: number(x.ramp_observed, ".1f"),
        "Ramp Brier": lambda x: number(x.ramp_brier, ".3f"),
        "Energy covered %": lambda x: number(x.energy_coverage, ".1f"),
        "Largest ramp covered %": lambda x: number(x.largest_ramp_coverage, ".1f"),
    }
    title = f"{_heading(comparison, site)}: paths of {horizon.grid.spell(horizon.steps)}"
    return _table(title, rows, columns, note, marks_best=False)


def firm_tables(comparison: Comparison) -> list[TextTable]:
    """Empty without `firm`."""
    if not (options := comparison.plan.options.trading).firm:
        return []
    note = (
        f"Offers for blocks of {spell_duration(options.firm_block)} should fall short in "
        f"{100 * (1 - options.firm):.3g}% of the blocks in which something is offered. The fixed "
        "amount is chosen in hindsight. A rival offers the least of its quantiles in the block."
    )
    header = ["Model", "Blocks", "With an offer", "Fell short %", "Mean offer MW"]
    return [
        TextTable(
            f"{_heading(comparison, str(name))}: firm offers",
            header,
            [
                [
                    "A fixed amount" if x["model"] == FIXED else label_of(x["model"]),
                    *(f"{x[count]:,}" for count in ("blocks", "offered")),
                    number(x["short_share"], ".1f"),
                    number(x["mean_firm_mw"], ".4g"),
                ]
                for x in rows.to_dict("records")
            ],
            note=note,
        )
        for name, rows in comparison.firm.groupby("group", sort=False)
    ]


def effort_table(comparison: Comparison, site: str) -> TextTable:
    horizon = comparison.plan.horizons[0]
    note = (
        "Over the test span. A failed fit keeps the previous one; without one, a baseline stands "
        "in. Sorted and clipped are the shares of a model's own sets of quantiles that crossed, "
        "or left [0, capacity], before repair."
    )
    columns: dict[str, Cell] = {
        "Fits": lambda x: f"{x.fits:,}",
        "Seconds a fit": lambda x: f"{x.fit_seconds / max(x.fits, 1):.3f}",
        "Failed": lambda x: f"{x.failed_fits:,}",
        "Stand-ins": lambda x: f"{x.hours_from_climatology:,}",
        "HiGHS fallbacks": lambda x: f"{x.highs_fallbacks:,}",
        "Sorted %": lambda x: f"{x.sorted_share:.1f}",
        "Clipped %": lambda x: f"{x.clipped_share:.1f}",
    }
    title = f"{_heading(comparison, site)}: fits and repairs"
    return _table(title, _rows(comparison, site, horizon), columns, note, marks_best=False)


def leading_tables(comparison: Comparison) -> list[TextTable]:
    """The first table of each site or total, at each horizon."""
    make = operators_table if is_for_an_operator(comparison) else paper_table
    return [make(part, *case) for part in comparison.parts for case in part.contests]


def main_table(comparison: Comparison) -> TextTable:
    """Each model's own row, at the first site or total and the longest horizon."""
    part = comparison.parts[0]
    horizon = [x for site, x in part.contests if site == part.sites[0]][-1]
    return operators_table(part, part.sites[0], horizon)


def all_tables(comparison: Comparison) -> list[TextTable]:
    makers, tables = (paper_table, evidence_table, point_table), list[TextTable]()
    if is_for_an_operator(comparison):
        tables += leading_tables(comparison)
    for part in comparison.parts:
        per_site = (path_table, effort_table) if part is comparison else (path_table,)
        tables += [make(part, *case) for case in part.contests for make in makers]
        tables += [make(part, site) for site in part.sites for make in per_site]
    return tables + firm_tables(comparison)


def p_value(p: float) -> str:
    """Rounded down, so that one just under 0.05 does not read as 0.050."""
    return "< 0.001" if p < 0.001 else number(np.floor(1000 * p) / 1000, ".3f")


def _rows(comparison: Comparison, site: str, horizon: Horizon) -> pd.DataFrame:
    details = comparison.details
    rows = details[(details["site"] == site) & (details["horizon"] == horizon.hours)]
    best = best_of(entries := comparison.entries_of(site, horizon))
    is_point = np.array([entry.is_point for entry in entries])
    blanked = {name: rows[name].mask(is_point) for name in _OF_QUANTILES}
    return rows.assign(
        **blanked, is_best=[x is best for x in entries], is_main=[x.choice.is_main for x in entries]
    )


def _measure(comparison: Comparison, site: str, horizon: Horizon) -> str:
    by_error = is_judged_by_error(comparison.entries_of(site, horizon))
    return "absolute error" if by_error else "pinball loss"


def title_in(comparison: Comparison, site: str) -> str:
    if without_unit(site) == site:
        return "Total of all sites" if site == PORTFOLIO else site
    return titles_of(comparison.sites)[site]


def _heading(comparison: Comparison, site: str) -> str:
    title = title_in(comparison, site)
    return f"{title} (simulated data)" if comparison.plan.dataset.simulated else title


def _megawatt_format(values: pd.Series) -> str:
    """Four digits for the smallest value, whatever the size of the farm."""
    smallest = values[values > 0].min()
    return f".{int(np.clip(3 - np.floor(np.log10(smallest)), 0, 9))}f" if smallest > 0 else ".3f"


def _table(
    title: str,
    rows: pd.DataFrame,
    columns: Mapping[str, Cell],
    note: str,
    marks_best: bool = True,
) -> TextTable:
    cells = [
        [
            entry_label(str(row.model), str(row.tuning))
            + (" †" if row.tuned_on_test_hours else ""),
            *(cell(row) for cell in columns.values()),
        ]
        for row in rows.itertuples()
    ]
    if marks_best and rows["pinball"].isna().any():
        note += " A point forecast has no quantiles, so the best row is that of the lowest nMAE."
    if rows["tuned_on_test_hours"].any():
        note += " † Tuned on the test hours themselves, which flatters the row."
    best = np.flatnonzero(rows["is_best"]).tolist() if marks_best else []
    return TextTable(title, ["Model", *columns], cells, best=best, note=note)
