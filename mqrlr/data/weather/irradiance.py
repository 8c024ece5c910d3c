"""Irradiance as providers give it, to W/m² that the sun has placed in time."""

from dataclasses import replace

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.plant import SolarFarm
from mqrlr.core.sun import Sky, on_panels, sky_at
from mqrlr.core.text.names import spell_count
from mqrlr.core.variable import Quantity, Timing, Variable
from mqrlr.core.weather import Fields

#: Watts, or else joules, on a square metre in one of each. The commoner come first.
_WATTS = {"W/m²": 1.0, "kW/m²": 1e3}
_JOULES = {"J/m²": 1.0, "kJ/m²": 1e3, "J/cm²": 1e4, "MJ/m²": 1e6, "Wh/m²": 3600.0, "kWh/m²": 3.6e6}
#: W/m². An edge of a cloud can pass the solar constant for a while.
_BRIGHTEST = 1600.0
#: The peak of the bright days, over a clear noon. No weather is under the first or over the last,
#: nor under the second for as long as it takes clear noons to add up to _LONG W/m².
_DARKEST, _DULL, _CLEAREST, _LONG = 0.02, 0.42, 1.45, 20_000.0
_FEWEST_DAYS = 3
#: Under the right timing, less than this share of the light exceeds what a clear sky can give.
_EXCESS = 0.004
_OFFSETS = {Timing.MEAN_FROM_STAMP: 0.0, Timing.INSTANT: -0.5, Timing.MEAN_TO_STAMP: -1.0}
#: The first that is there shows the unit and the timing of the light.
_SOURCES = (Quantity.GLOBAL, Quantity.TILTED, Quantity.DIFFUSE)
_FALLING = (Quantity.PRECIPITATION, Quantity.SNOWFALL)


def with_the_sun(
    fields: Fields,
    valid: Floats,
    issued: Floats | None,
    coordinates: Coordinates,
    remarks: list[str],
    *,
    is_timed: bool,
    panels: SolarFarm | None = None,
) -> Fields:
    """With totals as means, and a global irradiance. `is_timed` if the user has said how."""
    order = np.lexsort((valid, np.zeros(len(valid)) if issued is None else issued))
    spans, back = _Spans(valid[order], None if issued is None else issued[order]), order.argsort()
    columns, variables = dict(fields.columns), dict(fields.variables)
    first = {x.quantity: name for name, x in reversed(variables.items())}
    light = next((first[x] for x in _SOURCES if x in first), None)
    units: dict[str, str] = {}
    for name in sorted(variables, key=lambda name: name != light):
        if not (variables[name].quantity.is_flux or variables[name].quantity in _FALLING):
            continue
        values, seconds, x = _by_row(name, columns[name][order], variables[name], spans, remarks)
        if x.quantity.is_flux:
            unit = _as_written(values, x.unit)
            if name == light:  # The other columns in its unit share its fate.
                units[unit] = _unit_by_the_sun(values, seconds, unit, x, spans.valid, coordinates)
            if (found := units.get(unit, unit)) != "W/m²" or found != unit:
                reason = "" if found == unit else ", the unit in which it fits the clear sky"
                remarks.append(f"{name!r} was read as {found}{reason}.")
            values = _possible(name, values * _in_watts(found, seconds), x, remarks)
            x = replace(x, unit=found)
        columns[name], variables[name] = values[back], x
    if light and not is_timed and variables[light].quantity != Quantity.DIFFUSE:
        timing = _by_the_sun(columns[light][order], spans, coordinates, variables[light])
        if timing != variables[light].timing:
            remarks.append(f"by the sun, each value of {light!r} is the {timing}.")
            lit = [k for k, x in variables.items() if x.quantity.is_sunlight or k == light]
            variables |= {name: replace(variables[name], timing=timing) for name in lit}
    if Quantity.GLOBAL in first:
        return Fields(columns, variables)
    return _with_global(Fields(columns, variables), valid, spans.usual, coordinates, panels)


class _Spans:
    """The seconds that each row, in order of run and time, lies after the one before it."""

    def __init__(self, valid: Floats, issued: Floats | None) -> None:
        self.valid, self.issued = valid, issued
        gaps = np.diff(valid, prepend=np.nan)
        self.is_first = (
            np.append(True, np.zeros(len(valid) - 1) if issued is None else np.diff(issued)) != 0
        )
        gaps[self.is_first | (gaps <= 0)] = np.nan
        self.usual = float(np.nanmedian(gaps)) if np.isfinite(gaps).any() else 3600.0
        self.since_the_last = gaps


def _by_row(
    name: str, values: Floats, variable: Variable, spans: _Spans, remarks: list[str]
) -> tuple[Floats, Floats, Variable]:
    """What each row adds to a running total, and its seconds. Such rain is given for each hour."""
    seconds = np.where(np.isnan(spans.since_the_last), spans.usual, spans.since_the_last)
    seconds = seconds.clip(1, 6 * 3600)
    if variable.timing != Timing.ACCUMULATED and not _is_a_running_total(values, spans):
        return values, seconds, variable
    rise = np.diff(values, prepend=np.nan)
    restarts = spans.is_first | (rise < -0.01 * np.nanmax(values))
    if spans.issued is not None:
        seconds = np.where(spans.is_first, spans.valid - spans.issued, seconds)
    else:
        restarts[0] = False  # Nothing says when the first total began.
    values = np.where(restarts, values, rise).clip(0)
    values[(seconds <= 0) | (seconds > 6 * 3600)] = np.nan
    remarks.append(f"{name!r} is a running total, and was turned into means.")
    if not variable.quantity.is_flux:
        values = values * 3600 / seconds.clip(1)
    return values, seconds.clip(1), replace(variable, timing=Timing.MEAN_TO_STAMP)


def _as_written(values: Floats, unit: str) -> str:
    """Joules are plain to see, even under a header that says watts."""
    if unit not in _JOULES and np.nanquantile(np.append(values, 0), 0.9) > 10 * _BRIGHTEST:
        return "J/m²"
    return unit if unit in _WATTS | _JOULES else "W/m²"


def _in_watts(unit: str, seconds: Floats) -> Floats | float:
    return _WATTS.get(unit) or _JOULES[unit] / seconds


def _unit_by_the_sun(
    values: Floats,
    seconds: Floats,
    unit: str,
    variable: Variable,
    valid: Floats,
    place: Coordinates,
) -> str:
    """`unit`, unless no weather is like that; then the brightest that a clear sky allows.

    Each day's peak is judged, so that a wrong clock is not taken for a wrong unit.
    """
    if not (lit := np.flatnonzero(values > 0)[-20_000:]).size:
        return unit
    days, day = np.unique((valid[lit] / 86_400 + place.longitude / 360) // 1, return_inverse=True)
    sky = sky_at(place, (days + 0.5 - place.longitude / 360) * 86_400)
    noons = _on_any_plane(sky) if variable.quantity == Quantity.TILTED else sky.ghi

    def top(unit: str) -> float:
        peaks = np.zeros(len(days))
        np.maximum.at(peaks, day, (values * _in_watts(unit, seconds))[lit] / (noons[day] + 30))
        # Markers, and a run in another unit than the rest, have no say.
        return float(np.quantile(peaks[peaks <= 8 * np.median(peaks)], 0.9, method="lower"))

    is_long = variable.quantity == Quantity.GLOBAL and noons.sum() > _LONG
    # Twilight and the edge of a day's rows are dark in any unit.
    lowest = _DULL if is_long else _DARKEST * (noons.max() > 10 and len(lit) > 2 * len(days))
    if lowest <= top(unit) <= _CLEAREST:
        return unit
    tops = {x: top(x) for x in _WATTS | _JOULES}
    brightest = max(x * (x < 1.25) for x in tops.values())
    best = next((x for x in tops if 0.8 * brightest <= tops[x] <= brightest), unit)
    if 0.1 < tops[best] / tops[unit] < 10:  # A wrong latitude can do as much.
        return best if tops[best] > 0.55 and not variable.unit else unit
    return best if tops[best] > 0.1 else unit


def _on_any_plane(sky: Sky) -> Floats:
    return sky.dni + sky.dhi


def _possible(name: str, watts: Floats, variable: Variable, remarks: list[str]) -> Floats:
    if variable.quantity == Quantity.RADIATION:
        return watts
    if (impossible := (watts < -20) | (watts > _BRIGHTEST)).any():
        remarks.append(
            f"{spell_count(impossible.sum(), 'impossible value')} in {name!r} read as missing."
        )
    return np.where(impossible, np.nan, watts.clip(0))


def _is_a_running_total(values: Floats, spans: _Spans) -> bool:
    """A mean falls as often as it rises. A total falls only when it starts again."""
    rise = np.diff(values, prepend=np.nan)[~spans.is_first]
    noise = 1e-4 * np.nanmax(np.append(values, 0))
    rises, falls = np.count_nonzero(rise > noise), np.count_nonzero(rise < -noise)
    is_long = np.count_nonzero(~spans.is_first) * spans.usual >= 20 * 3600 * spans.is_first.sum()
    most_falls = 0 if spans.issued is not None else rises / 6
    return bool(rises >= 4 and falls <= most_falls and (is_long or np.nanmax(values) > _BRIGHTEST))


def _by_the_sun(
    values: Floats, spans: _Spans, coordinates: Coordinates, variable: Variable
) -> Timing:
    """Light before sunrise or after sunset shows a wrong timing, whatever the clouds did."""
    rows, stated = np.flatnonzero(~np.isnan(values))[-2000:], variable.timing
    if spans.usual < 1800 or len(rows) * spans.usual < _FEWEST_DAYS * 86_400:
        return stated
    excess = {}
    for timing, offset in _OFFSETS.items():
        within = (offset + (np.arange(6) + 0.5) / 6) * spans.usual
        sky = sky_at(coordinates, spans.valid[rows, None] + within)
        most = 0.9 * sky.extraterrestrial * np.cos(np.radians(sky.zenith)).clip(0)
        if variable.quantity == Quantity.TILTED:
            most = np.maximum(most, 1.1 * _on_any_plane(sky))
        over = values[rows] - most.mean(axis=1)
        excess[timing] = over.clip(0).sum() / max(values[rows].sum(), 1e-9)
    best = min(excess, key=excess.__getitem__)
    return best if excess[stated] > max(_EXCESS, 3 * excess[best]) else stated


def _with_global(
    fields: Fields, valid: Floats, length: float, coordinates: Coordinates, panels: SolarFarm | None
) -> Fields:
    """From its parts, from the light on the panels, or else from the cloud."""
    columns, variables = fields
    first = {x.quantity: name for name, x in reversed(variables.items())}
    beam = first.get(Quantity.DIRECT) or first.get(Quantity.DIRECT_NORMAL)
    source = (Quantity.DIFFUSE in first and beam) or first.get(Quantity.TILTED)
    source = source or first[Quantity.CLOUD]
    quantity, timing, given = variables[source].quantity, variables[source].timing, columns[source]
    sky = sky_at(coordinates, valid + (_OFFSETS[timing] + 0.5) * length)
    if quantity == Quantity.CLOUD:  # Kasten and Czeplak (1980).
        values = sky.ghi * (1 - 0.75 * given**3.4)
    elif quantity == Quantity.TILTED:
        values = _on_the_ground(
            given, (panels or SolarFarm()).with_orientation(coordinates.latitude), sky
        )
    else:
        slant = 1.0 if quantity == Quantity.DIRECT else np.cos(np.radians(sky.zenith)).clip(0)
        values = slant * given + columns[first[Quantity.DIFFUSE]]
    name, made = f"global irradiance from {source}", Variable(Quantity.GLOBAL, timing=timing)
    return Fields(columns | {name: values}, variables | {name: replace(made, unit="W/m²")})


def _on_the_ground(tilted: Floats, panels: SolarFarm, sky: Sky) -> Floats:
    """The global irradiance that puts so much light on the panels, by bisection."""
    most = np.maximum(1.25 * sky.ghi, tilted * (sky.zenith > 85))
    share = np.full(len(tilted), 0.5)
    for halving in range(2, 13):
        share += np.sign(tilted - on_panels(panels, sky, share * most)) / 2**halving
    ghi: Floats = share * most * (tilted > 0)
    return ghi
