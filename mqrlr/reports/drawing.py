"""Figures that set models side by side, each in its own look."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.registry import label_of
from mqrlr.options import CompareOptions
from mqrlr.reports.panels import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY, base_layout, compact

# Dashes tell the lines apart without colour.
_LOOKS = {
    "mqr-lr-plus": (RED, "solid"),
    "mqr-lr": (BLUE, "solid"),
    "mqr-b2": (SKY, "dash"),
    "mqr-b1": (GREEN, "dot"),
    "sarima": (ORANGE, "dashdot"),
    "gas-beta": (PINK, "solid"),
    "gas-weibull": ("#000000", "longdash"),
    "boosted-forest": ("#117733", "solid"),
    "chronos": ("#882255", "dashdot"),
    "persistence": ("#767676", "dash"),
    "climatology": ("#aaaaaa", "dot"),
}
#: For vendors and users' models. The lengths share no factor, so twenty of them all differ.
_OTHER_COLOURS = ("#332288", "#44AA99", "#999933", "#AA4499", "#661100")
_OTHER_DASHES = ("longdashdot", "solid", "longdash", "dot")


def look_of(model: str, among: CompareOptions | None = None) -> tuple[str, str]:
    """Its colour and its dashes, the same in every figure of a comparison."""
    if model in _LOOKS:
        return _LOOKS[model]
    names = [*among.models, *among.rival.sources] if among else [model]
    others = [name for name in names if name not in _LOOKS]
    place = others.index(model) if model in others else len(others)
    return _OTHER_COLOURS[place % len(_OTHER_COLOURS)], _OTHER_DASHES[place % len(_OTHER_DASHES)]


def colour(model: str, among: CompareOptions | None = None) -> str:
    return look_of(model, among)[0]


def new_figure(x_title: str, y_title: str, **layout: Any) -> go.Figure:
    return go.Figure(layout=base_layout(x_title, y_title)).update_layout(**layout)


def add_model_line(
    figure: go.Figure,
    model: str,
    x: Any,
    y: Floats,
    among: CompareOptions | None = None,
    **trace: Any,
) -> None:
    shade, dash = look_of(model, among)
    line = {"color": shade, "dash": dash, "width": 2}
    trace = {"name": label_of(model), "mode": "lines", "line": line} | trace
    figure.add_scatter(x=np.asarray(x).tolist(), y=compact(y), **trace)


def add_guide(figure: go.Figure, x: list[float], y: list[float], name: str = "") -> None:
    line = {"color": INK, "width": 1}
    figure.add_scatter(
        x=x, y=y, name=name, showlegend=bool(name), mode="lines", line=line, hoverinfo="skip"
    )
