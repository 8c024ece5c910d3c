"""Figures that set the models' scores side by side. Each model is its row tuned by pinball loss."""

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.evaluation import scores
from mqrlr.evaluation.backtest import PATH_SCORES, observed_ahead
from mqrlr.evaluation.comparison import Row
from mqrlr.models.registry import MODELS
from mqrlr.publish.drawing import Panel, add_guide, add_model_line, colour, compact, new_figure

_EXTREME = 0.15 + 1e-9
_RAMP_BINS = 5
_FEWEST_IN_A_BIN = 10


def loss_by_horizon(rows: list[Row]) -> Panel:
    longest = rows[0].choice.horizon
    figure = new_figure("Horizon (h)", "Pinball loss (MW)", xaxis_dtick=-(-longest // 12))
    for row in rows:
        observed = observed_ahead(row.choice.plan.site, row.choice.plan.test, longest)
        loss = np.nanmean(scores.pinball(observed, row.record.quantiles, row.levels), axis=0)
        add_model_line(figure, row.choice.model, range(1, longest + 1), loss, mode="lines+markers")
    caption = f"Lower is better. Each model keeps the tuning chosen for {longest} h."
    return Panel("loss_by_horizon", "Loss by horizon", caption, figure)


def probability_plot(rows: list[Row]) -> Panel:
    figure = new_figure("Quantile level (%)", "Hours at or below it (%)")
    add_guide(figure, [0, 100], [0, 100])
    for row in rows:
        add_model_line(figure, row.choice.model, compact(100 * row.levels), 100 * _shares(row))
    horizon = rows[0].choice.horizon
    caption = "Calibrated is on the diagonal. Above it, quantiles are too high."
    return Panel(f"probability_{horizon}h", f"Probability plot, {horizon} h", caption, figure)


def cumulative_error(rows: list[Row]) -> Panel:
    figure = new_figure("Quantile level (%)", "Summed error (% points)")
    for row in rows:
        add_model_line(figure, row.choice.model, compact(100 * row.levels), _errors(row).cumsum())
    horizon = rows[0].choice.horizon
    caption = "The distance from the diagonal, summed up to each level. Steep stretches miss most."
    return Panel(f"cumulative_error_{horizon}h", f"Cumulative error, {horizon} h", caption, figure)


def extreme_quantiles(rows: list[Row]) -> Panel:
    levels, horizon = rows[0].levels, rows[0].choice.horizon
    distance = np.minimum(levels, 1 - levels)
    extreme = distance <= max(_EXTREME, distance.min())
    figure = new_figure("Probability MAE (%)", "", yaxis_autorange="reversed").add_bar(
        x=compact(np.array([_errors(row)[extreme].mean() for row in rows])),
        y=[MODELS[row.choice.model].label for row in rows],
        orientation="h",
        marker_color=[colour(row.choice.model) for row in rows],
    )
    caption = f"Over the {extreme.sum()} outermost levels, which reserves are sized on."
    return Panel(f"extreme_mae_{horizon}h", f"Extreme quantiles, {horizon} h", caption, figure)


def ramp_reliability(rows: list[Row]) -> Panel:
    figure = new_figure("Forecast chance of a ramp (%)", "Ramps seen (%)")
    add_guide(figure, [0, 100], [0, 100])
    columns = [PATH_SCORES.index(name) for name in ("ramp_forecast", "ramp_observed")]
    for row in rows:
        cases = row.record.path_scores[:, columns]
        cases = cases[~np.isnan(cases).any(axis=1)]
        if len(cases):
            bins = int(np.clip(len(cases) // _FEWEST_IN_A_BIN, 1, _RAMP_BINS))
            groups = np.array_split(cases[np.argsort(cases[:, 0], kind="stable")], bins)
            forecast, seen = 100 * np.transpose([group.mean(axis=0) for group in groups])
            add_model_line(figure, row.choice.model, compact(forecast), seen, mode="lines+markers")
    caption = "Forecasts in equal groups, by their chance of a ramp. The diagonal is perfect."
    return Panel("ramps", "Calibration of ramps", caption, figure)


def _shares(row: Row) -> Floats:
    return scores.share_at_or_below(row.observed, row.quantiles)


def _errors(row: Row) -> Floats:
    return 100 * np.abs(_shares(row) - row.levels)
