"""The chance that a solar plant lies under snow, from the forecast and from its own readings.

Few plants have seen enough snow to learn from. So a cover is a hidden state, hour by hour: new snow
brings it, warmth and sun let it slide off, and each reading in daylight revises it by Bayes's rule.
"""

import re
from collections.abc import Iterator

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints, fill_nan
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import Runs
from mqrlr.models.physics.solar import (
    FLOOR,
    HIGHEST_INDEX,
    USUAL_INDEX,
    clear_share,
    index_on_panels,
    panels_of,
)
from mqrlr.models.physics.storms import shared_ranks
from mqrlr.scenarios.loss_factors import NEGLIGIBLE, LossFactor

#: The output of a plant that is covered wholly, in part and not at all; and the first two's shares.
_FACTORS, _COVERS = np.array([0.0, 0.4, 1.0]), np.array([0.7, 0.3])
_PAST_DAYS = 14
#: The cm of new snow that make a cover likely, and the most that a forecast alone can make it.
_COVERING, _SUREST = 3.0, 0.85
#: That a plant holds snow at all. Some are swept, heated or tipped up.
_HOLDS = 0.95
#: Marion et al. (2013): snow slides while the °C and the W/m² over this add up to more than zero,
#: by this share in an hour, times the sine of the tilt.
_WATTS_PER_DEGREE, _SLIDES = 80.0, 0.197
#: The chances in an hour that a cover melts, for each °C, and that it goes in any weather.
_MELTS, _GOES = 0.015, 0.004
#: In °C: where no temperature is given, and between which precipitation turns to rain.
_USUAL_FROST, _SLEET = -2.0, (0.0, 2.0)
#: By a reading's share of what the irradiance promised, the log odds of a cover in a bright hour.
_EVIDENCE = ([0.05, 0.3, 0.7], [1.0, 0.0, -2.5])
#: The cm of snow in one of each. A mm of water falls as a cm of snow.
_LENGTHS = {"m": 100.0, "cm": 1.0, "mm": 0.1, "in": 2.54, "inch": 2.54, "ft": 30.48}
_UNITS = {
    Quantity.SNOW_DEPTH: _LENGTHS,
    Quantity.SNOWFALL: _LENGTHS | {"m": 1000.0, "mm": 1.0},
    Quantity.PRECIPITATION: {unit: 10 * cm for unit, cm in _LENGTHS.items()},
}
_WORTH_TELLING = 0.1


def snow_cover(history: History, uniforms: Floats) -> LossFactor | None:
    """`history` has the clear-sky index. None if no snow is in sight."""
    per_hour, coming = history.grid.per_hour, history.issue + np.arange(uniforms.shape[1])
    hours = history.issue + per_hour * np.arange(-24 * _PAST_DAYS, len(coming) // per_hour + 1)
    new, depth, celsius, ghi = _weather(history, hours)
    if not new.any():
        return None
    tilt = 30 if panels_of(history).tracking == "single-axis" else panels_of(history).tilt
    slides = ((celsius + np.nan_to_num(ghi) / _WATTS_PER_DEGREE) / 2).clip(0, 1)
    leaves = _GOES + _MELTS * celsius.clip(0) + _SLIDES * np.sin(np.radians(tilt or 0)) * slides
    stays = np.exp(-leaves) * ~((depth < 0.5) & (new == 0))  # Bare ground has bare panels.
    comes, ratios = 1 - np.exp(-new / _COVERING), _likelihood_ratios(history, hours, ghi)
    cover, holds, chances = 0.0, _HOLDS, []
    for stay, come, ratio in zip(stays.tolist(), comes.tolist(), ratios.tolist(), strict=True):
        cover = stay * (cover + come * max(_SUREST - cover, 0))
        evidence = cover * ratio + 1 - cover
        cover, holds = cover * ratio / evidence, holds * evidence / (holds * evidence + 1 - holds)
        chances.append(cover * holds)
    chance = np.interp(coming, hours, chances)
    if chance.max() < 5 * NEGLIGIBLE:
        return None
    ranks = shared_ranks(history, uniforms, "snow", 4, 2 * history.grid.per_day)
    return LossFactor(_FACTORS, np.column_stack([np.outer(chance, _COVERS), 1 - chance]), ranks)


def snow_notices(history: History, cover: LossFactor) -> Iterator[Notice]:
    coming = history.issue + np.arange(len(cover.chances))
    chance = (1 - cover.chances[:, -1]) * (clear_share(history, coming) > 0)
    if (likely := coming[chance >= _WORTH_TELLING]).size:
        yield Notice.info(
            Code.SNOW,
            f"From {history.grid.iso(likely[0])} to {history.grid.iso(likely[-1] + 1)} the chance "
            f"of snow on the panels is up to {chance.max():.0%}, which the forecast includes.",
        )


def _weather(history: History, hours: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """The cm of new snow and on the ground, the °C and the W/m². The second and last may be NaN."""
    found: dict[Quantity, Floats] = dict.fromkeys(Quantity, np.full(len(hours), np.nan))
    for runs in reversed(history.weather.of_the_site if history.weather else []):
        minutes = np.minimum(hours, history.issue) * history.grid.minutes
        columns = zip(runs.columns, runs.mean_over(history.grid, minutes, hours), strict=True)
        for name, values in reversed(list(columns)):  # The first of each kind stands.
            quantity = runs.variables[name].quantity
            scaled = values * _centimetres(runs, name) if quantity in _UNITS else values
            found[quantity] = np.where(np.isnan(values), found[quantity], scaled)
    celsius, depth, fall = (
        found[x] for x in (Quantity.TEMPERATURE, Quantity.SNOW_DEPTH, Quantity.SNOWFALL)
    )
    frozen = found[Quantity.PRECIPITATION] * np.interp(celsius, _SLEET, [1, 0])
    fall = np.nan_to_num(fill_nan(fall, frozen)).clip(0)
    # A depth wavers from run to run, so only what passes the last day's counts as new.
    known = np.flatnonzero(~np.isnan(depth))
    before = np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(24), depth[known]), 24)
    rise = np.zeros(len(hours))
    rise[known] = (depth[known] - before[:-1].max(axis=1)).clip(0)
    rise[known[:1]] = rise[known[:1]].clip(max=_COVERING)  # It may have lain for weeks.
    celsius = np.nan_to_num(celsius, nan=_USUAL_FROST)
    return np.maximum(fall, rise), depth, celsius, found[Quantity.GLOBAL]


def _centimetres(runs: Runs, name: str) -> float:
    """Of snow on the ground, or in an hour, for each unit of a column."""
    variable, values = runs.variables[name], runs.columns[name]
    unit = variable.unit.lower().split("/")[0].split(" of ")[0]
    if variable.quantity != Quantity.SNOW_DEPTH:
        scale = _UNITS[variable.quantity].get(unit, 1.0)
        # ECMWF's names imply metres, and are often kept for millimetres.
        scale = 1.0 if unit == "m" and (values > 0.1).any() else scale
        if re.search(r"\bs\b", variable.unit):
            return 3600 * scale
        return scale if "/h" in variable.unit else scale * runs.grid.per_hour
    # No snow lies four metres deep on a solar farm, or grows by a metre at once.
    is_in_cm = (values > 4).any() or (np.abs(np.diff(values)) > 0.95).any()
    return _LENGTHS.get(unit, 1.0 if is_in_cm else 100.0)


def _likelihood_ratios(history: History, hours: Ints, ghi: Floats) -> Floats:
    """Of each hour's reading under a cover, and without one."""
    read = (history.first <= hours) & (hours < history.issue)
    index = np.full(len(hours), np.nan)
    index[read] = history.power[hours[read] - history.first] * HIGHEST_INDEX / history.capacity
    light, promised = clear_share(history, hours), index_on_panels(history, hours, ghi)
    # At a low sun the index is drawn to its usual value, whatever was made.
    drawn = FLOOR * USUAL_INDEX / (light + FLOOR)
    share = (index - drawn) / (promised - drawn).clip(0.05)
    weight = ((promised - drawn) * light / 0.15).clip(0, 1)
    ratios: Floats = np.exp(np.nan_to_num(weight * np.interp(share, *_EVIDENCE)))
    return ratios
