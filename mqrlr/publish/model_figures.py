"""Figures that look inside one model: its grid, its coefficients, its fans."""

from collections.abc import Mapping
from html import escape

import numpy as np
import pandas as pd

from mqrlr.data.hours import to_times
from mqrlr.evaluation.comparison import Row
from mqrlr.evaluation.examples import Example
from mqrlr.models.registry import MODELS
from mqrlr.publish import drawing
from mqrlr.publish.drawing import Panel, compact, new_figure

_FAN_HOURS = 168
_CONTEXT_HOURS = 24
_SLOPES_SHOWN = 5
_KEPT_SHOWN = 20


def heat_map(grid: pd.DataFrame, horizon: int, score: str) -> Panel:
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
    model = MODELS[grid["model"].iloc[0]].label
    caption = f"{model} at each pair of penalties, on the hours that tuned it. Yellow is best."
    return Panel(f"grid_{score}_{horizon}h", f"{label} over the grid, {horizon} h", caption, figure)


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
    caption = f"One hour ahead, the LASSO kept {len(kept)} of {len(size)} covariates."
    caption += f" These are the largest {len(shown)}." * (len(kept) > len(shown))
    return Panel(f"kept_{model}", f"What {MODELS[model].label} kept", caption, figure)


def rolling_fan(row: Row) -> Panel:
    horizon, model = row.choice.horizon, row.choice.model
    times = to_times(np.asarray(row.choice.plan.test[:_FAN_HOURS]) + horizon - 1)
    figure = drawing.fan(times, row.levels, row.quantiles[:_FAN_HOURS], drawing.colour(model))
    drawing.add_observed(figure, times, row.observed[:_FAN_HOURS])
    title = f"{MODELS[model].label}, {horizon} h ahead, against what happened"
    caption = f"The first {len(times)} test hours. Bands run from 5 to 95, 15 to 85 and 25 to 75%."
    return Panel(f"fan_{model}_{horizon}h", title, caption, figure, wide=True)


def scenario_fan(row: Row, example: Example) -> Panel:
    plan, model = row.choice.plan, row.choice.model
    hours = plan.test.start + np.arange(-_CONTEXT_HOURS, len(example.quantiles))
    coming, shade = to_times(hours[_CONTEXT_HOURS:]), drawing.colour(model)
    figure = drawing.fan(coming, row.levels, example.quantiles, shade)
    drawing.add_paths(figure, coming, example.paths, shade)
    drawing.add_observed(figure, to_times(hours), plan.site.observed(hours))
    caption = "The forecast issued at the first test hour."
    return Panel(f"scenarios_{model}", f"Scenarios of {MODELS[model].label}", caption, figure)
