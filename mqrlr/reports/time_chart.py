"""Every figure over time: its clock, its bands, and the words for them."""

from datetime import timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import DAY, HOUR, MINUTE
from mqrlr.reports.panels import GREY, INK, as_text, base_layout, compact
from mqrlr.reports.wording import local_time

POWER = "Power (MW)"

_BANDS = (0.05, 0.15, 0.25)
_HOVER = "%a %d %b %H:%M"
_MOST_TICKS = 5


class TimeChart:
    """Plotly knows no zones, so it is given local times that all have the first one's offset."""

    def __init__(
        self, first: pd.Timestamp, last: pd.Timestamp, step: timedelta, zone: tzinfo, unit: str
    ) -> None:
        """`first` and `last` are the starts of steps."""
        self._times, self._step, self._zone = (
            pd.date_range(first, last + step, freq=step),
            step,
            zone,
        )
        self._span = _instants(self._times[[0, -1]])
        self._offset = first.astimezone(zone).utcoffset() or timedelta(0)
        self._traces: list[dict[str, Any]] = []
        self.layout: dict[str, Any] = base_layout(f"Time ({zone})", unit) | {
            "hovermode": "x unified",
            "shapes": [],
        }
        self.layout["yaxis"]["rangemode"] = "tozero"
        self.layout["xaxis"] |= self._axis()
        self.layout["legend"] = {"traceorder": "normal"}
        self.layout["showlegend"] = True

    @property
    def figure(self) -> dict[str, Any]:
        return {"data": self._traces, "layout": self.layout}

    def add(self, name: str, values: pd.Series, line: dict[str, Any], **trace: Any) -> None:
        """`values` are by the starts of their steps."""
        times, heights = _instants(values.index), values.to_numpy(float)
        is_shown = (times >= self._span[0]) & (times < self._span[1])
        times, heights = times[is_shown], heights[is_shown]
        if np.isnan(heights).all():
            return
        if len(times) == 1 or line.get("shape") == "hv":  # Else the last step would have no width.
            times = np.append(times, times[-1] + np.timedelta64(self._step))
            heights = np.append(heights, heights[-1])
        points = {"x": self._stamps(times), "y": compact(heights), "mode": "lines"}
        self._traces.append(points | {"name": as_text(name), "line": line} | trace)

    def add_bars(self, name: str, values: pd.Series, colour: str) -> None:
        points = {
            "x": self._stamps(values.index),
            "y": compact(values.to_numpy()),
        }
        self._traces.append(points | {"type": "bar", "name": name, "marker": {"color": colour}})
        self.layout |= {"barmode": "relative", "bargap": 0}
        self.layout["xaxis"]["range"][0] = self._stamps(self._times[:1] - self._step)[0]

    def add_bands(self, quantiles: pd.DataFrame, shade: str) -> str:
        """From a column for each level. Gives the caption, which names the levels it drew."""
        levels = quantiles.columns.to_numpy(float)
        pairs = _bands_of(levels)
        fill = "rgba({}, {}, {}, 0.16)".format(*bytes.fromhex(shade[1:]))
        for pair in pairs:
            for index, filling in zip(pair, ("none", "tonexty"), strict=True):
                band = {"fill": filling, "fillcolor": fill, "showlegend": False}
                line = {"width": 0, "color": shade}
                self.add(f"{100 * levels[index]:g}%", quantiles.iloc[:, index], line, **band)
        spans = [f"{100 * levels[low]:g} to {100 * levels[high]:g}%" for low, high in pairs]
        if len(spans) > 1:
            return f"Bands run from {', '.join(spans[:-1])} and {spans[-1]}."
        return f"The band runs from {spans[0]}." if spans else ""

    def add_paths(self, times: pd.Index, paths: Floats, shade: str) -> None:
        faint = {"legendgroup": "paths", "opacity": 0.35, "hoverinfo": "skip"}
        for index, path in enumerate(paths):
            line = {"width": 0.7, "color": shade}
            self.add("Sample paths", pd.Series(path, times), line, showlegend=index == 0, **faint)

    def add_readings(
        self, power: pd.Series, name: str = "Readings", line: dict[str, Any] | None = None
    ) -> None:
        """A value between two gaps makes no line, so it gets a dot."""
        is_lone = power.notna() & power.shift(1).isna() & power.shift(-1).isna()
        dots = {"mode": "lines+markers", "marker": {"size": 4}} if is_lone.any() else {}
        self.add(name, power, line or {"color": INK, "width": 1.8}, **dots)

    def add_level(self, name: str, value: float, colour: str) -> None:
        line = {"color": colour, "width": 1.4, "dash": "dash", "shape": "hv"}
        self.add(name, pd.Series(value, self._times[:-1]), line)

    def mark(self, time: pd.Timestamp) -> None:
        (at,), line = self._stamps(pd.DatetimeIndex([time])), {"color": GREY, "width": 1}
        place = {"x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1}
        self.layout["shapes"].append({"type": "line", "line": line, **place})

    def follow_the_clock(self) -> None:
        """The live page then marks the present on it."""
        self.layout["meta"] = {"offset_seconds": self._offset.total_seconds()}

    def _stamps(self, times: Any) -> list[str]:
        drawn = np.datetime_as_string(_instants(times) + np.timedelta64(self._offset), "m")
        return [stamp.replace("T", " ") for stamp in drawn.tolist()]

    def _axis(self) -> dict[str, Any]:
        formats = [
            {
                "dtickrange": [None, (DAY - HOUR).total_seconds() * 1000],
                "value": "%H:%M\n%a %-d %b",
            },
            {"dtickrange": [(DAY - HOUR).total_seconds() * 1000, None], "value": "%a\n%-d %b"},
        ]
        axis = {"type": "date", "range": self._stamps(self._times[[0, -1]]), "tickangle": 0}
        axis |= {"hoverformat": _HOVER}
        local, drawn = self._times.tz_convert(self._zone), self._times + self._offset
        if (local.tz_localize(None) == drawn.tz_localize(None)).all():
            return axis | {"tickformatstops": formats}
        # The clock changes, so every label is spelled out.
        every = next(
            x for x in (3, 6, 12, 24) if x == 24 or drawn[-1] - drawn[0] <= _MOST_TICKS * x * HOUR
        )
        ticks = local[(local.hour % every == 0) & (local.minute < self._step // MINUTE)]
        ticks = ticks[:: -(-len(ticks) // _MOST_TICKS) or 1]
        return axis | {
            "tickvals": self._stamps(ticks.tz_convert("UTC")),
            "ticktext": [f"{x:%H:%M}<br>{x:%a} {x.day}" for x in ticks],
            "labelalias": {
                x.strftime(_HOVER): local_time(time, self._zone)
                for x, time in zip(drawn.to_pydatetime(), self._times.to_pydatetime(), strict=True)
            },
        }


def _instants(times: Any) -> Any:
    """In UTC and in numpy, where a page's many small steps cost a tenth of what pandas takes."""
    return np.asarray(times, dtype="datetime64[us]")


def _bands_of(levels: Floats) -> list[tuple[int, int]]:
    """The places of their edges. They are central, unless the levels allow no such band."""

    def nearest(level: float) -> int:
        return int(np.abs(levels - level).argmin())

    lows = dict.fromkeys(map(nearest, _BANDS))
    central = [(low, high) for low in lows if low < (high := nearest(1 - levels[low]))]
    return central or ([(0, len(levels) - 1)] if len(levels) > 1 else [])
