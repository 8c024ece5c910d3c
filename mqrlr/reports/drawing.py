"""What all figures share: each model's look, the layout, and the fan of quantiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb

from mqrlr.core.arrays import Floats
from mqrlr.models.registry import find_model

INK, GREY, BLUE = "#1f2933", "#7b8794", "#0072B2"

# Okabe and Ito's palette, safe for the colour-blind. Dashes tell the lines apart without colour.
_LOOKS = {
    "mqr-lr-plus": ("#D55E00", "solid"),
    "mqr-lr": (BLUE, "solid"),
    "mqr-b2": ("#56B4E9", "dash"),
    "mqr-b1": ("#009E73", "dot"),
    "sarima": ("#E69F00", "dashdot"),
    "gas-beta": ("#CC79A7", "solid"),
    "gas-weibull": ("#000000", "longdash"),
    "persistence": ("#767676", "dash"),
    "climatology": ("#aaaaaa", "dot"),
}
_AXIS = {"gridcolor": "#e9edf1", "zerolinecolor": "#cbd2d9", "automargin": True}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 50, "r": 12, "t": 30, "b": 45},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis": _AXIS | {"title": {"standoff": 8}},
        "yaxis": _AXIS | {"title": {"standoff": 8}},
    }
}


@dataclass(frozen=True, eq=False)
class Panel:
    """A figure with its words. The words are plain text."""

    name: str
    title: str
    caption: str
    figure: go.Figure
    wide: bool = False


def colour(model: str) -> str:
    return _LOOKS.get(model, (GREY, "solid"))[0]


def new_figure(x_title: str, y_title: str, **layout: Any) -> go.Figure:
    axes = {"xaxis_title_text": x_title, "yaxis_title_text": y_title}
    return go.Figure(layout={"template": _TEMPLATE}).update_layout(**axes, **layout)


def add_model_line(figure: go.Figure, model: str, x: Any, y: Floats, **trace: Any) -> None:
    line = {"color": colour(model), "dash": _LOOKS.get(model, (GREY, "solid"))[1], "width": 2}
    trace = {"name": find_model(model).label, "mode": "lines", "line": line} | trace
    figure.add_scatter(x=np.asarray(x).tolist(), y=compact(y), **trace)


def add_guide(figure: go.Figure, x: list[float], y: list[float], name: str = "") -> None:
    line = {"color": INK, "width": 1}
    figure.add_scatter(
        x=x, y=y, name=name, showlegend=bool(name), mode="lines", line=line, hoverinfo="skip"
    )


def fan(times: pd.DatetimeIndex, levels: Floats, quantiles: Floats, shade: str) -> go.Figure:
    """Bands between the levels nearest 5 and 95%, 15 and 85%, 25 and 75%; and the middle level."""
    figure = new_figure("Time (UTC)", "Power (MW)", hovermode="x unified", yaxis_rangemode="tozero")
    stamps, fill = _stamps(times), "rgba({}, {}, {}, 0.16)".format(*hex_to_rgb(shade))

    def nearest(level: float) -> int:
        return int(np.abs(levels - level).argmin())

    for low, high in dict.fromkeys((nearest(x), nearest(1 - x)) for x in (0.05, 0.15, 0.25)):
        for index, filling in ((low, "none"), (high, "tonexty")) if low < high else ():
            figure.add_scatter(
                x=stamps,
                y=compact(quantiles[:, index]),
                name=f"{100 * levels[index]:g}%",
                mode="lines",
                line={"width": 0, "color": shade},
                fill=filling,
                fillcolor=fill,
                showlegend=False,
            )
    middle = nearest(0.5)
    name = "Median" if levels[middle] == 0.5 else f"{100 * levels[middle]:g}%"
    return figure.add_scatter(
        x=stamps, y=compact(quantiles[:, middle]), name=name, line_color=shade
    )


def add_paths(figure: go.Figure, times: pd.DatetimeIndex, paths: Floats, shade: str) -> None:
    for index, path in enumerate(paths):
        figure.add_scatter(
            x=_stamps(times),
            y=compact(path),
            name="Sample paths",
            legendgroup="paths",
            showlegend=index == 0,
            mode="lines",
            line={"color": shade, "width": 0.8},
            opacity=0.45,
            hoverinfo="skip",
        )


def add_observed(figure: go.Figure, times: pd.DatetimeIndex, power: Floats) -> None:
    line = {"color": INK, "width": 1.6}
    figure.add_scatter(x=_stamps(times), y=compact(power), name="Observed", mode="lines", line=line)


def compact(values: Floats) -> list[Any]:
    """Five significant digits, which keeps a page small; None leaves a gap."""
    return [None if np.isnan(value) else float(f"{value:.5g}") for value in values]


def _stamps(times: pd.DatetimeIndex) -> list[str]:
    return list(times.strftime("%Y-%m-%d %H:%M"))
