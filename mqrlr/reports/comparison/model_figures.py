"""Figures that look inside one model: its grid, its coefficients, its fans."""

from collections.abc import Mapping
from html import escape

import numpy as np
import pandas as pd

from mqrlr.core.time_options import DAY
from mqrlr.models.registry import label_of
from mqrlr.reports import drawing
from mqrlr.reports.drawing import new_figure
from mqrlr.reports.panels import Fan, Panel, compact
from mqrlr.workflows.compare.entry import Entry
from mqrlr.workflows.compare.examples import Example
from mqrlr.workflows.compare.horizons import Horizon

_FAN_SPAN = 7 * DAY
_SLOPES_SHOWN = 5
_KEPT_SHOWN = 20


def heat_map(grid: pd.DataFrame, horizon: Horizon, score: str) -> Panel:
    """`grid` holds one model's rows at one horizon; `score` is "prob_mae" or "pinball"."""
    label, unit = {"prob_mae": ("Probability MAE", "%"), "pinball": ("Pinball loss", "MW")}[score]
    table = grid.pivot(index="gamma", columns="lam", values=score)
    axes = {"xaxis_type": "category", "yaxis_type": "category"}
    figure = new_figure("λ, the LASSO (MW)", "γ, smoothness", **axes)  # noqa: RUF001
    figure.add_heatmap(
        x=[f"{lam:.3g}" for lam in table.columns],
        y=[f"{gamma:g}" for gamma in table.index],
        z=[compact(row) for row in table.to_numpy()],
        colorscale="Viridis",
        reversescale=True,
        texttemplate="%{z:.3~r}",
        colorbar={"title": unit, "thickness": 10},
    )
    model = label_of(grid["model"].iloc[0])
    caption = f"{model} at each pair of penalties, on the hours that tuned it. Yellow is best."
    title = f"{label} over the grid, {horizon.label}"
    return Panel(f"grid_{score}_{horizon.key}", title, caption, figure)


def coefficients(examples: Mapping[str, Example]) -> list[Panel]:
    """The intercept and the largest slopes of the first model, with the others' beside them."""
    first = next(iter(examples.values()))
    largest = np.argsort(-np.abs(first.slopes).mean(axis=0), kind="stable")[:_SLOPES_SHOWN]
    figure = new_figure("Quantile level (%)", "MW, with covariates at their means")
    for model, example in examples.items():
        drawing.add_model_line(figure, model, compact(100 * example.levels), example.intercept)
    panels = [Panel("intercept", "Intercept", "", figure.update_layout(showlegend=True))]
    for rank, column in enumerate(sorted(largest), start=1):
        figure = new_figure("Quantile level (%)", "MW per standard deviation", showlegend=True)
        for model, example in examples.items():
            slope = example.slopes[:, column]
            drawing.add_model_line(figure, model, compact(100 * example.levels), slope)
        panels.append(Panel(f"slope_{rank}", f"Slope of {first.names[column]}", "", figure))
    return panels


def kept_covariates(model: str, example: Example) -> Panel:
    size = np.abs(example.slopes).mean(axis=0)
    kept = [index for index in np.argsort(-size, kind="stable") if size[index] > 1e-6 * size.max()]
    shown = kept[:_KEPT_SHOWN]
    figure = new_figure(
        "Mean absolute slope (MW per st. dev.)", "", yaxis={"autorange": "reversed", "dtick": 1}
    ).add_bar(
        x=compact(size[shown]),
        y=[escape(example.names[index], quote=False) for index in shown],  # Plotly reads HTML.
        orientation="h",
        marker_color=drawing.colour(model),
    )
    caption = f"One step ahead, the LASSO kept {len(kept)} of {len(size)} covariates."
    if len(kept) > len(shown):
        caption += f" These are the largest {len(shown)}."
    return Panel(f"kept_{model}", f"What {label_of(model)} kept", caption, figure)


def rolling_fan(entry: Entry) -> Panel:
    horizon, model = entry.choice.horizon, entry.choice.model
    shown = entry.valid < entry.valid[0] + horizon.grid.steps(_FAN_SPAN)
    times = horizon.grid.times(entry.valid[shown])
    fan = Fan(times, entry.levels, entry.quantiles[shown], drawing.colour(model.name))
    fan.add_observed(times, entry.observed[shown])
    title = f"{model.label}, {horizon.label}, against what happened"
    caption = "The test's first week at most. Bands run from 5 to 95, 15 to 85 and 25 to 75%."
    return Panel(f"fan_{model.name}_{horizon.key}", title, caption, fan.figure, wide=True)


def scenario_fan(entry: Entry, example: Example) -> Panel:
    plan, model, grid = entry.choice.plan, entry.choice.model, entry.choice.horizon.grid
    steps = plan.test[0] + np.arange(-grid.per_day, len(example.quantiles))
    coming, shade = grid.times(steps[grid.per_day :]), drawing.colour(model.name)
    fan = Fan(coming, entry.levels, example.quantiles, shade)
    fan.add_paths(example.paths)
    fan.add_observed(grid.times(steps), plan.site.observed(steps))
    caption = "The test's first forecast."
    return Panel(f"scenarios_{model.name}", f"Scenarios of {model.label}", caption, fan.figure)
