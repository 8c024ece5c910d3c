"""The parts of a page. Figures can be plain JSON, so that a run need not load plotly."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.reports.text_table import TextTable

# With the two greys, Okabe and Ito's palette, which is safe for the colour-blind.
INK, GREY, BLUE, SKY = "#1f2933", "#7b8794", "#0072B2", "#56B4E9"
RED, ORANGE, GREEN, PINK = "#D55E00", "#E69F00", "#009E73", "#CC79A7"

_AXIS = {"gridcolor": "#e9edf1", "zerolinecolor": "#cbd2d9", "automargin": True}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 56, "r": 24, "t": 30, "b": 45},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis": _AXIS | {"title": {"standoff": 8}, "ticks": "outside", "tickcolor": "#cbd2d9"},
        "yaxis": _AXIS | {"title": {"standoff": 8}},
    }
}


@dataclass(frozen=True, eq=False)
class Panel:
    """A figure with its words. The words are plain text."""

    name: str
    title: str
    caption: str
    #: Plotly's own, or its JSON.
    figure: Any
    wide: bool = False
    low: bool = False


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    introduction: str = ""
    tables: Sequence[TextTable] = ()
    panels: Sequence[Panel] = ()
    tiles: Sequence[Tile] = ()
    #: Tables that open on a click.
    folded: Sequence[TextTable] = ()
    #: Their addresses, by what they are called.
    downloads: Sequence[tuple[str, str]] = ()


def base_layout(x_title: str, y_title: str) -> dict[str, Any]:
    """The layout that all figures start from."""
    axes = {"xaxis": {"title": {"text": x_title}}, "yaxis": {"title": {"text": y_title}}}
    return {"template": _TEMPLATE, **axes}


def compact(values: Floats) -> list[Any]:
    """Five significant digits, which keeps a page small; None leaves a gap."""
    return [None if isnan(x) else float(f"{x:.5g}") for x in np.asarray(values, float).tolist()]


def as_text(words: str) -> str:
    """For a figure, since plotly reads HTML."""
    return escape(words, quote=False)
