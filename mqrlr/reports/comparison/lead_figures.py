"""Figures of the scores at each lead. At a lead that a vendor has, all have just its cases."""

from collections.abc import Mapping
from math import ceil

import numpy as np

from mqrlr.comparison.entry import Entry, is_judged_by_error
from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.covariates import known_mean
from mqrlr.models.registry import label_of
from mqrlr.reports.drawing import add_model_line, new_figure
from mqrlr.reports.panels import Panel, compact
from mqrlr.scoring import quantile_scores as scores
from mqrlr.training.backtest import observed_ahead

_MOST_MARKERS = 48


def skill_by_lead(entries: list[Entry]) -> Panel:
    """In the verdict's measure, against persistence, or else against our worst model."""
    by_error, ours = is_judged_by_error(entries), [x for x in entries if not x.is_vendor]
    reference = max(ours, key=lambda entry: (entry.model == "persistence", entry.mean_loss))
    losses, skills = _losses(entries, by_error), {}
    for entry, loss in losses.items():
        either = np.isnan(loss + losses[reference])
        mean, other = (known_mean(np.where(either, np.nan, x).T) for x in (loss, losses[reference]))
        skills[entry] = 100 * (1 - mean / np.where(other > 0, other, np.nan))
    unit = f"{'Absolute error' if by_error else 'Pinball loss'} saved (%)"
    caption = f"Against {label_of(reference.model)}. Higher is better."
    return _panel("skill_by_lead", "Skill by lead", caption, unit, skills)


def error_by_lead(entries: list[Entry]) -> Panel:
    plan = entries[0].choice.plan
    capacity = plan.site.capacity.take(np.array(plan.test) - 1 - plan.site.first, mode="clip")
    errors = {
        x: 100 * known_mean(by_case.T / capacity) for x, by_case in _losses(entries, True).items()
    }
    caption = "The mean absolute error of the median, or of a point forecast. Lower is better."
    return _panel("error_by_lead", "Error by lead", caption, "Percent of capacity", errors)


def loss_by_horizon(entries: list[Entry]) -> Panel:
    losses = {
        x: known_mean(by_case.T) for x, by_case in _losses(entries, False).items() if not x.is_point
    }
    horizon = entries[0].choice.horizon
    caption = f"Lower is better. Each model keeps the tuning chosen for {horizon.label}."
    if len(losses) < len(entries):
        caption += " A point forecast has no such loss."
    return _panel("loss_by_horizon", "Loss by horizon", caption, "Pinball loss (MW)", losses)


def _losses(entries: list[Entry], by_error: bool) -> dict[Entry, Floats]:
    """(issues, steps). A day-ahead forecast is drawn at its own delivery day's steps too."""
    plan, steps = entries[0].choice.plan, entries[0].choice.horizon.steps
    observed = observed_ahead(plan.site, plan.test, steps)
    for vendor in plan.vendors.values():
        lacks = np.isnan(vendor.medians[:, :steps] + observed)
        observed[lacks & ~lacks.all(axis=0)] = np.nan
    if by_error:
        return {x: np.abs(x.record.medians[:, :steps] - observed) for x in entries}
    return {x: scores.pinball(observed, x.record.quantiles[:, :steps], x.levels) for x in entries}


def _panel(name: str, title: str, caption: str, unit: str, lines: Mapping[Entry, Floats]) -> Panel:
    first = next(iter(lines)).choice
    hours = np.arange(1, first.horizon.steps + 1) / first.horizon.grid.per_hour
    figure = new_figure("Hours ahead", unit, xaxis_dtick=ceil(hours[-1] / 8), showlegend=True)
    for entry, values in lines.items():
        is_sparse = np.count_nonzero(~np.isnan(values)) <= _MOST_MARKERS
        mode = "lines+markers" if is_sparse else "lines"
        add_model_line(figure, entry.model, compact(hours), values, first.plan.options, mode=mode)
    if first.plan.vendors:
        caption += " At a lead that a vendor has, all are drawn on its cases."
    return Panel(name, title, caption, figure)
