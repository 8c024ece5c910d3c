"""The comparison report: which figures and tables it holds, and in what order."""

from dataclasses import dataclass, field

import plotly.graph_objects as go

from mqrlr.core.text.names import match
from mqrlr.reports.comparison import model_figures, score_figures, tables
from mqrlr.reports.comparison.command import command_line
from mqrlr.reports.comparison.money import money_panels, money_tables, money_verdict
from mqrlr.reports.comparison.verdict import verdicts
from mqrlr.reports.pages import render
from mqrlr.reports.panels import Panel
from mqrlr.reports.text_table import TextTable
from mqrlr.workflows.compare.comparison import Comparison
from mqrlr.workflows.compare.entry import Entry
from mqrlr.workflows.compare.examples import Example
from mqrlr.workflows.compare.horizons import Horizon

#: Later sites get a verdict alone, so that the file stays small enough to mail.
SITES_IN_FULL = 10
_HORIZONS_IN_FULL = 4


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    introduction: str = ""
    tables: list[TextTable] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)


def figures(comparison: Comparison, site: str | None = None) -> dict[str, go.Figure]:
    """The report's figures.

    Parameters
    ----------
    comparison
        What `compare` returned.
    site
        Whose figures to draw: a site's, a group's or "portfolio". By default the first site's.

    Returns
    -------
    dict
        Plotly figures by name, such as "loss_by_horizon" and "probability_1h".

    Examples
    --------
    >>> import mqrlr
    >>> options = {"capacity": 50, "protocol": "quick", "models": "persistence"}
    >>> "skill_by_lead" in figures(mqrlr.compare(mqrlr.simulate_farm(), **options))
    True
    """
    parts = {name: part for part in comparison.parts for name in part.sites}
    site = match(site or comparison.sites[0], list(parts), "figures", "site")
    panels = [panel for section in _sections(parts[site], site) for panel in section.panels]
    return {
        panel.name: go.Figure(panel.figure).update_layout(title={"text": panel.title}, margin_t=90)
        for panel in (*money_panels(comparison), *panels)
    }


def report_page(comparison: Comparison) -> str:
    plan = comparison.plan
    shown = [(part, site) for part in comparison.parts for site in part.sites[:SITES_IN_FULL]]
    return render(
        "report.html",
        sites=comparison.sites,
        simulated=plan.dataset.simulated,
        protocol=plan.options.protocol,
        span=_span(comparison),
        money=money_verdict(comparison),
        money_tables=money_tables(comparison),
        money_panels=money_panels(comparison),
        verdicts=verdicts(comparison),
        failures=comparison.failures,
        sections=[(site, _sections(part, site)) for part, site in shown],
        in_full=SITES_IN_FULL,
        facts=plan.dataset.facts(),
        notes=plan.dataset.notes,
        counts=comparison.counts,
        command=command_line("compare", plan.options),
    )


def _span(comparison: Comparison) -> str:
    first, grid = comparison.plan.sites[0], comparison.plan.dataset.grid
    start, end = (grid.time(x).strftime("%d %b %Y %H:%M") for x in (first.test[0], first.test[-1]))
    words = (
        f"{len(first.test):,} forecasts in steps of {grid.spell(1)}, issued from {start} to "
        f"{end} UTC"
    )
    if any(site.test != first.test for site in comparison.plan.sites):
        words += " at the first site; each site is tested on its own last hours"
    return words


def _sections(comparison: Comparison, site: str) -> list[Section]:
    horizons = comparison.plan.horizons
    ends = list(dict.fromkeys([horizons[0], horizons[-1]]))
    tabled = horizons if len(horizons) <= _HORIZONS_IN_FULL else ends
    main = {
        h: [
            entry
            for entry in comparison.entries_of(site, h)
            if entry.choice.is_main and not entry.is_point
        ]
        for h in ends
    }
    longest = main[horizons[-1]]
    calibration = (
        score_figures.probability_plot,
        score_figures.cumulative_error,
        score_figures.extreme_quantiles,
    )
    best = min(longest, key=lambda entry: entry.mean_loss)
    calibration_panels = [draw(main[h]) for draw in calibration for h in ends]
    glance = [score_figures.skill_by_lead(longest), calibration_panels.pop(len(ends) - 1)]
    sections = [
        Section("At a glance", panels=[*glance, model_figures.rolling_fan(best)]),
        Section(
            "Scores",
            "Pinball loss rewards forecasts that are both calibrated and sharp. Probability MAE "
            "measures calibration alone: even climatology can do well on it. In brackets is what "
            "chose a row's penalties.",
            [
                make(comparison, site, horizon)
                for horizon in tabled
                for make in (tables.paper_table, tables.evidence_table, tables.point_table)
            ],
        ),
        Section("Forecasts", panels=_fans(comparison, site, longest, best)),
        Section(
            "Horizons and whole paths",
            tables=[tables.path_table(comparison, site)],
            panels=[
                score_figures.loss_by_horizon(longest),
                score_figures.ramp_reliability(longest),
            ],
        ),
        Section("Calibration", panels=calibration_panels),
        Section("Penalties", panels=_heat_maps(comparison, site, ends)),
        Section(
            "Coefficients",
            "The fits one step ahead, on the last window before the test span. MQR-B1 has no "
            "penalty, so its slopes show the noise that the penalties remove.",
            panels=_coefficients(comparison, site),
        ),
    ]
    if comparison.choices.rows:
        sections.append(Section("Fits and repairs", tables=[tables.effort_table(comparison, site)]))
    return [section for section in sections if section.tables or section.panels]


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
