"""A figure with its words, and the fan of quantiles as plain JSON: a run need not load plotly."""

from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats

INK, GREY, BLUE = "#1f2933", "#7b8794", "#0072B2"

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
    #: Plotly's own, or its JSON.
    figure: Any
    wide: bool = False


class Fan:
    """Bands between the levels nearest 5 and 95%, 15 and 85%, 25 and 75%; and the middle level."""

    def __init__(
        self, times: pd.DatetimeIndex, levels: Floats, quantiles: Floats, shade: str
    ) -> None:
        self._stamps, self._shade = _stamps(times), shade
        self._traces: list[dict[str, Any]] = []
        fill = "rgba({}, {}, {}, 0.16)".format(*bytes.fromhex(shade[1:]))

        def nearest(level: float) -> int:
            return int(np.abs(levels - level).argmin())

        for low, high in dict.fromkeys((nearest(x), nearest(1 - x)) for x in (0.05, 0.15, 0.25)):
            for index, filling in ((low, "none"), (high, "tonexty")) if low < high else ():
                band = {"fill": filling, "fillcolor": fill, "showlegend": False}
                self.add(f"{100 * levels[index]:g}%", quantiles[:, index], {"width": 0}, **band)
        middle = nearest(0.5)
        name = "Median" if levels[middle] == 0.5 else f"{100 * levels[middle]:g}%"
        self.add(name, quantiles[:, middle], {})

    def add(self, name: str, values: Floats, line: dict[str, Any], **trace: Any) -> None:
        """A line over the fan's own times, unless `trace` gives others."""
        points = {"x": self._stamps, "y": compact(values), "mode": "lines"}
        self._traces.append(points | {"name": name, "line": {"color": self._shade} | line} | trace)

    def add_paths(self, paths: Floats) -> None:
        faint = {"legendgroup": "paths", "opacity": 0.45, "hoverinfo": "skip"}
        for index, path in enumerate(paths):
            self.add("Sample paths", path, {"width": 0.8}, showlegend=index == 0, **faint)

    def add_observed(self, times: pd.DatetimeIndex, power: Floats) -> None:
        self.add("Observed", power, {"color": INK, "width": 1.6}, x=_stamps(times))

    @property
    def figure(self) -> dict[str, Any]:
        layout = titled("Time (UTC)", "Power (MW)")
        layout["hovermode"] = "x unified"
        layout["yaxis"]["rangemode"] = "tozero"
        return {"data": self._traces, "layout": layout}


def titled(x_title: str, y_title: str) -> dict[str, Any]:
    """The layout that all figures start from."""
    axes = {"xaxis": {"title": {"text": x_title}}, "yaxis": {"title": {"text": y_title}}}
    return {"template": _TEMPLATE, **axes}


def compact(values: Floats) -> list[Any]:
    """Five significant digits, which keeps a page small; None leaves a gap."""
    return [None if isnan(x) else float(f"{x:.5g}") for x in np.asarray(values, float).tolist()]


def _stamps(times: pd.DatetimeIndex) -> list[str]:
    return list(times.strftime("%Y-%m-%d %H:%M"))
