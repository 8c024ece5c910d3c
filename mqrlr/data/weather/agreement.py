"""The power and the weather tested against each other, since a mistake may show in neither."""

from collections.abc import Iterator

import numpy as np

from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.core.weather import Runs
from mqrlr.data.daylight import against_the_sun

#: The hours by which a clock may be off.
_REACH = 14
_SPAN = 60 * DAY
_FEWEST_HOURS = 120
#: The share of the unexplained variance that a shift must remove for a note, and to degrade runs.
_NOTABLE, _GRAVE = 0.12, 0.25
#: Of ranks. Real farms follow a day-ahead forecast at about 0.8.
_WEAK_CORRELATION = 0.35
#: Of irradiance and solar power, each less its daily cycle. Real plants have 0.5 to 0.8.
_WEAK_BEYOND_THE_SUN = 0.15


def disagreements(site: Site) -> list[Notice]:
    """What the last weeks say against the sun, and the readings against the weather."""
    grid, notices = site.grid, against_the_sun(site)
    steps = np.arange(max(site.first, site.end - grid.steps(_SPAN)), site.end, grid.per_hour)
    if site.weather and len(steps) >= _FEWEST_HOURS and not any(x.degrades for x in notices):
        power = site.observed(steps)
        for runs in site.weather.of_the_site:
            if site.plant.wind is None:
                notices += _of_the_light(site, runs, steps, power)
            elif runs.speeds:
                notices += _of_the_wind(site, runs, steps, power)
    return [notice.about(site.name) for notice in notices]


def _of_the_light(site: Site, runs: Runs, steps: Ints, power: Floats) -> Iterator[Notice]:
    """Whether the irradiance has the plant's bright and dull days."""
    light = runs.mean_over(site.grid, steps * site.grid.minutes, steps)[0]
    known = ~np.isnan(light + power)
    if np.count_nonzero(known & (light > 0)) < _FEWEST_HOURS:
        return
    hour = np.flatnonzero(known) % 24
    power, light = (
        x - np.bincount(hour, x)[hour] / np.bincount(hour)[hour]
        for x in (power[known], light[known])
    )
    if (correlation := _correlations(power, light[None])[0]) < _WEAK_BEYOND_THE_SUN:
        yield Notice.warning(
            Code.WEATHER_WEAK,
            f"{runs.leading!r} explains little of the power beyond the sun's course (correlation "
            f"{correlation:.2f}). Check that it is the weather of this place and these days.",
        )


def _of_the_wind(site: Site, runs: Runs, steps: Ints, power: Floats) -> list[Notice]:
    around = steps[0] + site.grid.per_hour * np.arange(-_REACH, len(steps) + _REACH)
    speeds = runs.mean_over(site.grid, around * site.grid.minutes, around)[: len(runs.speeds)]
    shifted = list(_shift(runs, speeds[0], power))
    if shifted or site.plant.solar:  # A hybrid's power may follow the sun more than the wind.
        return shifted
    return list(_weakness(runs, speeds[:, _REACH:-_REACH], power))


def _shift(runs: Runs, speed: Floats, power: Floats) -> Iterator[Notice]:
    """`speed` begins _REACH hours before `power`, and ends as much after it."""
    gaps = np.convolve(np.isnan(speed), np.ones(2 * _REACH + 1), "valid")
    known = (gaps == 0) & ~np.isnan(power)
    if (count := known.sum()) < _FEWEST_HOURS:
        return
    speed, power = np.fmax(speed, 3).clip(max=13), np.where(known, power - power[known].mean(), 0)
    sums, squares = (np.correlate(x, 1.0 * known) for x in (speed, speed**2))
    norms = np.sqrt((squares - sums**2 / count).clip(0) * (power @ power))
    fit = (np.correlate(speed, power) / np.maximum(norms, 1e-6)).clip(0)
    best, stated = fit.max(), fit[_REACH]
    if (gain := _gain(best, stated)) > _NOTABLE and best > 0.5:
        shift = int(fit.argmax()) - _REACH
        message = (
            f"The power follows {runs.leading!r} much better at a shift of {abs(shift)} h, "
            f"with the wind stamped {'later' if shift > 0 else 'earlier'} (correlation "
            f"{best:.2f}, not {stated:.2f}). Check --timezone, "
            "--weather-timezone, --stamp and --weather-stamp."
        )
        yield (Notice.warning if gain > _GRAVE else Notice.info)(Code.WEATHER_SHIFTED, message)


def _weakness(runs: Runs, speeds: Floats, power: Floats) -> Iterator[Notice]:
    """Whether the speed that gets the power curve is a poor one, or much poorer than another."""
    known = ~np.isnan(speeds[0] + power)
    if known.sum() < 2 * _FEWEST_HOURS or not np.ptp(power[known]):
        return
    fit = _correlations(_ranks(power[known]), np.array([_ranks(x[known]) for x in speeds]))
    best, finding = int(fit.argmax()), f"{runs.leading!r} gets the power curve"
    if fit[best] > 0.5 and _gain(fit[best], max(fit[0], 0)) > 2 * _GRAVE:
        yield Notice.warning(
            Code.WEATHER_WEAK,
            f"{finding}, and the power follows {runs.speeds[best]!r} much better (correlation "
            f"{fit[best]:.2f}, not {fit[0]:.2f}). Name that first in --weather.",
        )
    elif fit[0] < _WEAK_CORRELATION:
        yield Notice.warning(
            Code.WEATHER_WEAK,
            f"{finding}, and explains little of the power (correlation {fit[0]:.2f}). Check that "
            "it is the wind of this place and these times.",
        )


def _ranks(values: Floats) -> Floats:
    """From 0 to 1. Ties share theirs, and a missing value has the middle one."""
    order, ranks = (
        values.argsort()[: np.count_nonzero(~np.isnan(values))],
        np.full(len(values), 0.5),
    )
    edges = np.concatenate([[0], np.flatnonzero(np.diff(values[order])) + 1, [len(order)]])
    ranks[order] = (edges[1:] + edges[:-1]).repeat(np.diff(edges)) / max(2 * len(order), 1)
    return ranks


def _correlations(series: Floats, others: Floats) -> Floats:
    """With each row of `others`; 0 where either is constant."""
    series, others = series - series.mean(), others - others.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(series) * np.linalg.norm(others, axis=1)
    correlations: Floats = others @ series / np.maximum(norms, 1e-9)
    return correlations


def _gain(better: float, stated: float) -> float:
    """The share of the unexplained variance that the `better` correlation removes."""
    return 1 - (1 - better**2) / max(1 - stated**2, 1e-9)
