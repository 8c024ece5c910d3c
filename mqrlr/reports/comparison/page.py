"""The comparison report: which figures and tables it holds, and in what order."""

from collections.abc import Callable

from mqrlr.comparison.comparison import Comparison
from mqrlr.comparison.entry import Entry, is_judged_by_error
from mqrlr.comparison.examples import Example
from mqrlr.comparison.horizons import Horizon
from mqrlr.core.text.names import PORTFOLIO, match
from mqrlr.reports.comparison import lead_figures, model_figures, score_figures, tables
from mqrlr.reports.comparison.command import command_line
from mqrlr.reports.comparison.money import (
    money_headlines,
    money_panels,
    money_tables,
    money_verdict,
)
from mqrlr.reports.comparison.verdict import verdicts
from mqrlr.reports.pages import render
from mqrlr.reports.panels import Panel, Section
from mqrlr.reports.text_table import TextTable
from mqrlr.reports.wording import local_time, localise

#: Later sites get a verdict alone, so that the file stays small enough to mail.
SITES_IN_FULL = 10
_ON_SCORES = (
    "Pinball loss rewards forecasts that are both calibrated and sharp. Probability MAE measures "
    "calibration alone: even climatology can do well on it. In brackets is what chose a row's "
    "penalties."
)


def panels_of(comparison: Comparison, site: str | None) -> list[Panel]:
    parts = {name: part for part in comparison.parts for name in part.sites}
    site = match(site or comparison.sites[0], list(parts), "figures", "site")
    sections = [section for half in _sections(parts[site], site) for section in half]
    return [*money_panels(comparison), *(x for section in sections for x in section.panels)]


def report_page(comparison: Comparison) -> str:
    plan, sites, zone = (
        comparison.plan,
        comparison.sites,
        model_figures.zone_of(comparison.plan.options),
    )
    shown = [
        (tables.title_in(part, site), _sections(part, site))
        for part in comparison.parts
        for site in part.sites[:SITES_IN_FULL]
    ]
    is_for_an_operator, whole = tables.is_for_an_operator(comparison), comparison.parts[0]
    return render(
        "report.html",
        zone=zone,
        subject=tables.title_in(comparison, sites[0]) if len(sites) == 1 else f"{len(sites)} sites",
        is_fleet=len(shown) > 1,
        is_for_an_operator=is_for_an_operator,
        simulated=plan.dataset.simulated,
        protocol=plan.options.protocol,
        span=_span(comparison),
        money=money_verdict(comparison),
        money_headlines=len(money_headlines(comparison)),
        money_tables=money_tables(comparison)[: SITES_IN_FULL + 2],
        money_panels=money_panels(comparison),
        leading=[tables.operators_table(whole, *whole.contests[0])] if is_for_an_operator else [],
        firm_tables=tables.firm_tables(comparison)[:SITES_IN_FULL],
        verdicts=verdicts(comparison),
        failures=comparison.failures,
        doubts=plan.doubts,
        sections=[(title, section) for title, (main, _) in shown for section in main],
        appendix=[(title, section) for title, (_, rest) in shown for section in rest],
        undrawn=max(len(sites) - SITES_IN_FULL, 0),
        facts=plan.dataset.facts(),
        notes=[localise(note, zone) for note in plan.dataset.notes],
        counts=comparison.counts,
        command=command_line("compare", plan.options),
    )


def _span(comparison: Comparison) -> str:
    first, grid = comparison.plan.sites[0], comparison.plan.dataset.grid
    zone = model_figures.zone_of(first.options)
    start, end = (
        local_time(grid.time(x), zone, year=True) for x in (first.test[0], first.test[-1])
    )
    words = (
        f"{len(first.test):,} forecasts in steps of {grid.spell(1)}, issued from {start} to {end}"
    )
    if any(site.test != first.test for site in comparison.plan.sites):
        words += " at the first site; each site is tested on its own last hours"
    return words


def _sections(comparison: Comparison, site: str) -> tuple[list[Section], list[Section]]:
    """Those of the report itself, and those of its appendix."""
    horizons = comparison.plan.horizons
    ends = list(dict.fromkeys([horizons[0], horizons[-1]]))
    main = {h: [x for x in comparison.entries_of(site, h) if x.choice.is_main] for h in horizons}
    with_quantiles = {h: [x for x in main[h] if not x.is_point] for h in ends}
    # A vendor may have some of the horizons, and none may be the longest.
    vendors = {x.model: x for h in horizons for x in main[h] if x.is_vendor}
    ours = [entry for entry in main[horizons[-1]] if not entry.is_vendor]
    everyone = [*ours, *vendors.values()]
    calibration = [
        draw(with_quantiles[h])
        for draw in (
            score_figures.probability_plot,
            score_figures.cumulative_error,
            score_figures.extreme_quantiles,
        )
        for h in ends
    ]
    beside = [x for x in vendors.values() if x.choice.horizon == horizons[-1]]
    by_error = is_judged_by_error(beside)
    best = min(ours, key=lambda entry: entry.mean_loss_by(by_error))
    glance = [
        lead_figures.error_by_lead(everyone),
        lead_figures.skill_by_lead(everyone),
        calibration.pop(len(ends) - 1),
        lead_figures.loss_by_horizon(everyone),
        model_figures.rolling_fan(best, beside),
    ]

    def tabled(*makers: Callable[[Comparison, str, Horizon], TextTable]) -> list[TextTable]:
        return [make(comparison, site, horizon) for horizon in horizons for make in makers]

    forecasts = Section("Forecasts", panels=_fans(comparison, site, ours, best))
    paths = Section(
        "Whole paths",
        tables=[tables.path_table(comparison, site)],
        panels=[score_figures.ramp_reliability(ours)],
    )
    rest = [
        forecasts,
        paths,
        Section("Calibration", panels=calibration),
        *_of_the_fits(comparison, site, ends),
    ]
    if tables.is_for_an_operator(comparison):
        is_explained = (
            site == PORTFOLIO or len(comparison.plan.expected) == 1
        )  # The report leads with it.
        first = (
            tabled(tables.evidence_table)
            if is_explained
            else tabled(tables.operators_table, tables.evidence_table)
        )
        scores = Section(
            "The paper's scores", _ON_SCORES, tabled(tables.paper_table, tables.point_table)
        )
        halves = [Section("At a glance", tables=first, panels=glance)], [scores, *rest]
    else:
        every = tabled(tables.paper_table, tables.evidence_table, tables.point_table)
        halves = (
            [Section("At a glance", panels=glance), Section("Scores", _ON_SCORES, every), *rest],
            [],
        )
    report, appendix = ([x for x in half if x.tables or x.panels] for half in halves)
    return report, appendix


def _of_the_fits(comparison: Comparison, site: str, horizons: list[Horizon]) -> list[Section]:
    effort = [tables.effort_table(comparison, site)] if comparison.choices.rows else []
    return [
        Section("Penalties", panels=_heat_maps(comparison, site, horizons)),
        Section(
            "Coefficients",
            "The fits one step ahead, on the last window before the test span. MQR-B1 has no "
            "penalty, so its slopes show the noise that the penalties remove.",
            panels=_coefficients(comparison, site),
        ),
        Section("Fits and repairs", tables=effort),
    ]


def _fans(comparison: Comparison, site: str, entries: list[Entry], best: Entry) -> list[Panel]:
    """Of the paper's model, unless it is the `best`, which is drawn already; and some scenarios."""
    fans = [model_figures.rolling_fan(x) for x in entries if x is not best and x.model == "mqr-lr"]
    examples = [(entry, comparison.examples.get((site, entry.model))) for entry in entries]
    return fans + [model_figures.scenario_fan(entry, x) for entry, x in examples if x][:2]


def _heat_maps(comparison: Comparison, site: str, horizons: list[Horizon]) -> list[Panel]:
    grid = comparison.grid[comparison.grid["site"] == site].dropna(subset=["lam", "gamma"])
    if grid.empty:
        return []
    widest = grid[grid["model"] == grid["model"].iloc[0]]
    return [
        model_figures.heat_map(widest[widest["horizon"] == horizon.hours], horizon, score)
        for score in ("prob_mae", "pinball")
        for horizon in horizons
    ]


def _coefficients(comparison: Comparison, site: str) -> list[Panel]:
    def examples_of(*models: str) -> dict[str, Example]:
        found = {model: comparison.examples.get((site, model)) for model in models}
        return {model: example for model, example in found.items() if example and example.names}

    beside = examples_of("mqr-lr", "mqr-b1")
    selecting = examples_of("mqr-lr-plus", "mqr-lr")
    panels = model_figures.coefficients(beside) if beside else []
    return panels + [model_figures.kept_covariates(*item) for item in selecting.items()]
