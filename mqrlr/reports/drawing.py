"""Figures that set models side by side, each in its own look."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.registry import label_of
from mqrlr.reports.panels import BLUE, INK, compact, titled

# Okabe and Ito's palette, safe for the colour-blind. Dashes tell the lines apart without colour.
_LOOKS = {
    "mqr-lr-plus": ("#D55E00", "solid"),
    "mqr-lr": (BLUE, "solid"),
    "mqr-b2": ("#56B4E9", "dash"),
    "mqr-b1": ("#009E73", "dot"),
    "sarima": ("#E69F00", "dashdot"),
    "gas-beta": ("#CC79A7", "solid"),
    "gas-weibull": ("#000000", "longdash"),
    "boosted-forest": ("#117733", "solid"),
    "chronos": ("#882255", "dashdot"),
    "persistence": ("#767676", "dash"),
    "climatology": ("#aaaaaa", "dot"),
}


_OTHERS = ("#332288", "longdashdot")


def colour(model: str) -> str:
    return _LOOKS.get(model, _OTHERS)[0]


def new_figure(x_title: str, y_title: str, **layout: Any) -> go.Figure:
    return go.Figure(layout=titled(x_title, y_title)).update_layout(**layout)


def add_model_line(figure: go.Figure, model: str, x: Any, y: Floats, **trace: Any) -> None:
    line = {"color": colour(model), "dash": _LOOKS.get(model, _OTHERS)[1], "width": 2}
    trace = {"name": label_of(model), "mode": "lines", "line": line} | trace
    figure.add_scatter(x=np.asarray(x).tolist(), y=compact(y), **trace)


def add_guide(figure: go.Figure, x: list[float], y: list[float], name: str = "") -> None:
    line = {"color": INK, "width": 1}
    figure.add_scatter(
        x=x, y=y, name=name, showlegend=bool(name), mode="lines", line=line, hoverinfo="skip"
    )
