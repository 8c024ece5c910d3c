"""Readings and irradiance against the sun, which shows a wrong clock, place or technology."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Site
from mqrlr.core.sun import clear_ghi, is_dark, on_panels, sky_of_steps
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import Runs

#: In days. The newest are judged by themselves too, since a month outvotes a clock that just moved.
_SPANS, _FEWEST_DAYS, _DAYS_AHEAD = (28, 7, 3), 5, 7
#: A plant is lit above this share of its peak. Diffuse light does that whichever way it faces.
_LIT = 0.015
_NIGHT_HOURS = 4
#: In hours: of the day's middle from the sun's, and of its length over and under the sun's.
_MOST_SHIFT, _MOST_LONGER, _MOST_SHORTER = 0.65, 1.75, 3.5
#: Hours by which light must precede the sun or outlast it, where shade could explain a shift.
_OVERHANG = 0.55
#: Under a clear noon of this many W/m², hills and snow shorten a day at will.
_LOW_SUN = 100.0
#: With the sun under these degrees, up to this share of the day's peak is a meter's noise.
_NIGHT, _NOISE = -12.0, 0.1
#: Less than this share of capacity, or these W/m², may be a sensor's offset.
_FAINT_POWER, _FAINT_LIGHT = 0.005, 5.0
#: In hours, and in squared standard errors: how far a hybrid's sun must be off, and how surely.
_HYBRID_SHIFT, _HYBRID_EVIDENCE = 1.5, 15.0
#: The share of a forecast's light that must be impossible before its clock is doubted.
_EXCESS = 0.004
#: No forecast stays under this share of the clear sky through these Wh/m² of it.
_DULL, _DULL_FOR = 0.4, 40_000.0


def against_the_sun(site: Site) -> list[Notice]:
    """Warnings; or a note, if nothing could confirm the clock and the place of a plant's panels."""
    days = min((site.end - site.first) // site.grid.per_day, _SPANS[0])
    steps = np.arange(site.end - days * site.grid.per_day, site.end).reshape(-1, site.grid.per_day)
    power = site.measured[steps - site.first]
    if site.plant.solar is None:
        return list(_nights_of_a_wind_farm(site, power))
    if site.plant.wind:
        week = slice(-_SPANS[1], None)
        verdicts = [
            _of_a_hybrid(site, steps[week], power[week]) or _of_a_hybrid(site, steps, power)
        ]
    else:
        verdicts = [_of_the_readings(site, steps, power)]
    verdicts += [_of_the_light(site, x) for x in (site.weather.of_the_site if site.weather else ())]
    notices = [notice for verdict in verdicts for notice in verdict or ()]
    is_checked = verdicts[0] is not None or (not days and any(x is not None for x in verdicts))
    if notices or is_checked or site.is_dark(site.end + np.arange(site.grid.per_day)).all():
        return notices
    message = (
        "Its last readings show too little of the sun to check its clock and its coordinates by. "
        "Make sure of --timezone, --stamp, --latitude and --longitude."
    )
    return [Notice.info(Code.INPUT_NOTE, message)]


def _nights_of_a_wind_farm(site: Site, power: Floats) -> Iterator[Notice]:
    """It runs on nearly every day at its best hour, and on hardly any at its worst."""
    if np.count_nonzero((power > 0).any(axis=1)) < _FEWEST_DAYS:
        return
    profile = _brightest(power)
    dark_hours = np.count_nonzero(profile <= _LIT * profile.max()) / site.grid.per_hour
    runs = np.sort((power > _LIT * profile.max()).mean(axis=0))
    if dark_hours >= _NIGHT_HOURS and runs[-1] > 0.7 and runs[len(runs) // 6] < 0.04:
        message = (
            "It makes nothing at night and peaks by day, as a solar plant does, and is forecast as "
            "a wind farm. Give --technology solar, with --latitude and --longitude."
        )
        yield Notice.warning(Code.LOOKS_LIKE_SOLAR, message)


def _of_the_readings(site: Site, steps: Ints, power: Floats) -> list[Notice] | None:
    """None if they cannot be judged."""
    peaks = np.fmax(power, 0).max(axis=1)
    if not (lit := np.flatnonzero(peaks > _FAINT_POWER * site.capacity[-1])).size:
        return None
    lit = lit[peaks[lit] > np.median(peaks[lit]) / 4]  # Snow gives a day any shape.
    finding, which = _Day.of(site, steps[lit], power[lit]).misfit(), "The readings"
    for span in (x for x in _SPANS[1:] if not finding and len(lit) >= x + _FEWEST_DAYS):
        before, since = (_Day.of(site, steps[x], power[x]) for x in (lit[:-span], lit[-span:]))
        finding, which = since.misfit(before), f"The readings of the last {span} days"
    if not finding:
        return []
    message = (
        f"{which} run {finding}, and what falls in the night is read as zero. Check --latitude, "
        "--longitude and --technology, and the clock: --timezone and --stamp."
    )
    return [Notice.warning(Code.SUN_DISAGREES, message)]


def _of_the_light(site: Site, runs: Runs) -> list[Notice] | None:
    """The provider's irradiance in the last weeks and the coming one. None if it has none."""
    assert site.coordinates is not None
    if not (names := runs.named(Quantity.GLOBAL)):
        return None
    grid, name = site.grid, names[0]
    last = runs.valid.max(initial=0) * runs.grid.minutes // grid.minutes
    end = min(site.end + _DAYS_AHEAD * grid.per_day, last + 1)
    steps = np.arange(end - _SPANS[0] * grid.per_day, end).reshape(-1, grid.per_day)
    light = runs.mean_over(grid, steps * grid.minutes, steps)[list(runs.columns).index(name)]
    if not (lit := (light > _FAINT_LIGHT).any(axis=1)).any():
        return None
    clear = np.where(np.isnan(light), 0, clear_ghi(site.coordinates, grid, steps))[lit]
    day, excess = _Day.of(site, steps[lit], light[lit]), light[lit] - 1.2 * clear - _FAINT_LIGHT
    # A rainy week shifts and shortens a day too, but it never outshines a clear sky.
    if np.nansum(excess.clip(0)) < _EXCESS * np.nansum(light):
        longest = _lit_part(np.fmax(light, 0).max(axis=0))[1]
        day = day._replace(shift=0.0, length=min(longest, day.daylight))
    if finding := day.misfit():
        message = (
            f"{name!r} runs {finding}. Check --latitude and --longitude, --weather-timezone and "
            "--weather-stamp."
        )
        code = Code.WEATHER_SHIFTED if " than the sun" in finding else Code.SUN_DISAGREES
        return [Notice.warning(code, message)]
    if clear.sum() > _DULL_FOR * grid.per_hour and np.nanmax(light) < _DULL * clear.max():
        message = (
            f"{name!r} stays under {np.nanmax(light):.0f} W/m² for {lit.sum()} days, where a clear "
            f"sky gives {clear.max():.0f}. If it is in another unit, state that in its header."
        )
        return [Notice.warning(Code.SUN_DISAGREES, message)]
    # Light that was made from the cloud cover has the sun's course whatever the place.
    return None if name.endswith(tuple(runs.named(Quantity.CLOUD))) else []


class _Day(NamedTuple):
    """The lit part of some days of power or light, beside the sun's. In hours."""

    coordinates: Coordinates
    shift: float
    length: float
    daylight: float
    #: Whether the days are enough, and the sun is high enough, that shade cannot shape them.
    is_settled: bool
    #: Whether twilight, under a low sun, may be all that lengthens them.
    may_be_twilight: bool

    @classmethod
    def of(cls, site: Site, steps: Ints, values: Floats) -> Self:
        """Both are (days, steps of a day)."""
        assert site.coordinates is not None
        sun, profile = (
            clear_ghi(site.coordinates, site.grid, steps).mean(axis=0),
            _brightest(values),
        )
        at_night = (profile * is_dark(site.coordinates, site.grid, steps, _NIGHT).all(axis=0)).max()
        noise = at_night if at_night < _NOISE * profile.max() else 0.0
        (middle, length), (noon, daylight) = _lit_part(profile - noise), _lit_part(sun)
        has_middle = all(0 < x < 23 for x in (length, daylight))
        shift, is_high = ((middle - noon + 12) % 24 - 12) * has_middle, sun.max() > _LOW_SUN
        is_settled = is_high and len(values) >= _FEWEST_DAYS and length > 0
        return cls(
            site.coordinates, shift, length, daylight, is_settled, not is_high and at_night == noise
        )

    def misfit(self, before: Self | None = None) -> str | None:
        """In words. A plant's own earlier days show what its hills and its panels' azimuth do."""
        place = f"at {self.coordinates.latitude:g}, {self.coordinates.longitude:g}"
        is_settled, longer = self.is_settled and before is None, self.length - self.daylight
        usual = before.shift if before and abs(before.shift) < abs(self.shift) else 0.0
        shaded = max(before.daylight - before.length, 0) if before else 0.0
        shift, overhang = self.shift - usual, abs(self.shift) + min(longer + shaded, 0) / 2
        if abs(shift) > _MOST_SHIFT and (is_settled or overhang > _OVERHANG):
            return f"{_off_by(shift)} {place}"
        is_longer = longer > _MOST_LONGER and not self.may_be_twilight
        if is_longer or (is_settled and longer < -_MOST_SHORTER):
            return f"for {self.length:.1f} h a day, and the sun {place} for {self.daylight:.1f} h"
        return None


def _off_by(shift: float) -> str:
    hours = round(abs(shift), 1 if abs(shift) < 2 else 0)
    return f"{hours:g} h {'later' if shift > 0 else 'earlier'} than the sun"


def _brightest(values: Floats) -> Floats:
    """Of each time of day. A logger may sleep through the night, so no reading is a dark one."""
    level = 0.85 if len(values) > _SPANS[1] else 0.5  # One odd day must not decide.
    profile: Floats = np.sort(np.fmax(values, 0), axis=0)[round(level * (len(values) - 1))]
    return profile


def _lit_part(profile: Floats) -> tuple[float, float]:
    """Its middle and its length, in hours."""
    share = (profile / max(4 * _LIT * profile.max(), 1e-9)).clip(0, 1)
    turn = np.exp(2j * np.pi * (np.arange(len(profile)) + 0.5) / len(profile))
    return float(np.angle(share @ turn) * 12 / np.pi), float(24 * share.mean())


def _of_a_hybrid(site: Site, steps: Ints, power: Floats) -> list[Notice] | None:
    """The wind hides dawn and dusk, so the mean hourly rise is fitted by the panels' at each shift.

    A smooth daily wave is left to the wind. None if the sun does not stand out from it.
    """
    assert site.coordinates is not None
    assert site.plant.solar is not None
    grid, shifts = site.grid, np.arange(-12, 12, 0.25)
    rises = np.diff(power.reshape(-1, grid.per_hour).mean(axis=1), prepend=np.nan).reshape(-1, 24)
    if np.count_nonzero(~np.isnan(rises), axis=0).min() < _FEWEST_DAYS:
        return None
    panels = site.plant.solar.with_orientation(site.coordinates.latitude)
    sky = sky_of_steps(site.coordinates, grid, steps[len(steps) // 2], None)
    hours, light = np.arange(24.0), on_panels(panels, sky)
    light = (light + sky.ghi).reshape(24, -1).mean(axis=1)  # Clouds spread it over the day.
    shapes = np.interp(hours - shifts[:, None], hours, light - np.roll(light, 1), period=24)
    wave = np.array([np.cos(hours * np.pi / 12), np.sin(hours * np.pi / 12)]) / np.sqrt(12)
    mean = np.nanmean(rises, axis=0)
    rough, noise = shapes - shapes @ wave.T @ wave, np.nanvar(rises - mean) / len(rises) + 1e-12
    explained = (rough @ mean).clip(0) ** 2 / ((rough**2).sum(axis=1) + 1e-9)
    # Without its wave, a day looks much like the night half a day away.
    explained = explained * (shapes @ mean > 0)
    unexplained = (mean @ mean - ((wave @ mean) ** 2).sum() - explained.max()) / 19
    evidence = explained / max(noise, unexplained)
    shift = shifts[evidence.argmax()]
    if abs(shift) < _HYBRID_SHIFT:
        return [] if evidence.max() > _HYBRID_EVIDENCE and abs(shift) <= 1 else None
    # Far from noon, a sea breeze or a night's jet can pass for the sun.
    gain = evidence.max() - evidence[np.abs(shifts) <= 0.5].max()
    if gain < _HYBRID_EVIDENCE * (1 if abs(shift) < 4 else 7):
        return None
    message = (
        f"The solar part of the readings runs {_off_by(shift)}. Check --timezone, --stamp and "
        "--longitude; or give --azimuth, if the panels face east or west."
    )
    return [Notice.warning(Code.SUN_DISAGREES, message)]
