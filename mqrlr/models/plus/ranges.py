"""The range of each input that training saw, and the inputs that lie far outside it."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.core.variable import Quantity
from mqrlr.models.weather.imputer import WeatherImputer

#: By name, the lowest and the highest value.
Ranges: TypeAlias = dict[str, list[float]]

#: Far is this share of the range's width.
_FAR = 0.3
_UNBOUNDED = {Quantity.DIRECTION, Quantity.SPREAD} | {x for x in Quantity if x.is_water}


def ranges_of(history: History, imputer: WeatherImputer | None) -> Ranges:
    usable = history.covered[:: history.grid.per_hour]
    inputs = {name: values[usable] for name, values in history.exogenous.items()}
    if imputer and history.weather:
        steps = history.first + usable
        inputs |= _with_a_range(history, history.weather.newest(steps, steps))
    known = {name: x[~np.isnan(x)] for name, x in inputs.items()}
    return {name: [float(x.min()), float(x.max())] for name, x in known.items() if x.size}


def beyond_training(ranges: Ranges, history: History, steps: int) -> Iterator[Notice]:
    inputs = {name: values[-1:] for name, values in history.exogenous.items()}
    if history.weather:
        coming = history.issue + np.arange(steps)
        inputs |= _with_a_range(history, history.weather.newest(coming[:1], coming))
    findings = []
    for name in (name for name in inputs if name in ranges):
        (low, high), values = ranges[name], inputs[name]
        excess = fill_nan(np.maximum(values - high, low - values))
        if excess.max(initial=0) > _FAR * (high - low) > 0:
            findings.append(
                f"{name!r} reaches {values[excess.argmax()]:.3g} ({low:.3g} to {high:.3g})"
            )
    if findings:
        message = f"Far outside the range that training saw, {'; '.join(findings[:3])}."
        yield Notice.warning(Code.BEYOND_TRAINING, message)


def _with_a_range(history: History, columns: dict[str, Floats]) -> dict[str, Floats]:
    """A wind from a new side is no new strength, and rain has no usual top."""
    variables = history.weather.variables if history.weather else {}
    return {name: x for name, x in columns.items() if variables[name].quantity not in _UNBOUNDED}
