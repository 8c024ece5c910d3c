"""Wind and irradiance that no weather explains. Storms, calms and dark days must all pass."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.site import SetAside, Site
from mqrlr.core.sun import clear_ghi
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import Runs, Weather
from mqrlr.data.checks.issues import Issues, set_aside

#: No forecast stays under this many m/s for this long.
_STILL, _STILL_HOURS = 0.05, 12
#: Of the clear sky's light, and in W/m². PVOD has a forecast of 1 W/m² for a whole day of July.
_UNLIT, _ROUNDING, _BRIGHTEST_UNLIT = 0.0015, 0.15, 2.0
#: A stretch without light is no night if it lasts this long, and misses this many Wh/m².
_UNLIT_HOURS, _MISSED_LIGHT = 20, 25.0
#: At the end of what is known, these hours within three of noon will do.
_MIDDAY_HOURS = 3
_USUAL_CLEARNESS = 0.7

#: Knots are 1.94 times m/s, and km/h 3.6 times. Runs are compared over at least these hours.
_OTHER_UNIT, _SHARED_HOURS = 1.65, 9
#: Of the earlier run's mean speed: how far from it a run in another unit lies, once scaled back.
_RESIDUAL = 0.3
#: In m/s. In less wind a ratio says nothing.
_BREEZE = 2.0
#: Without an earlier run only km/h can be told, by a jump after which the hourly changes are
#: larger too. Fronts do that as well, so a day of so many m/s must follow, or three days at so many
#: times the usual speed.
_JUMP, _ROUGHER, _GALE, _LASTING = 2.4, 1.5, 16.0, 2.6


def with_checked_providers(
    sites: Iterable[Site], providers: Mapping[str, Sequence[Runs]]
) -> Iterator[Site]:
    """Each with what is sound of its further `providers`, and a record of the rest."""
    checked = cache(_check_runs)  # Sites may share their rows.
    for site in sites:
        if further := providers.get(site.name):
            assert site.recording is not None
            kept = list(site.weather.providers if site.weather else ())
            found = list(site.recording.set_aside)
            for runs in further:
                speeds = runs.speeds if site.plant.wind else ()
                for name in (*speeds, *runs.named(Quantity.GLOBAL)[:1]):
                    runs, faults = checked(runs, name)
                    found += faults
                kept.append(runs)
            recording = replace(site.recording, set_aside=tuple(found))
            site = replace(site, weather=Weather(site.grid, tuple(kept)), recording=recording)
        yield site


def _check_runs(runs: Runs, name: str) -> tuple[Runs, list[SetAside]]:
    """A row goes with its leading column. Any other column goes alone."""
    values, issues, faults = runs.columns[name], Issues(runs), {}
    if len(values) and name in runs.speeds:
        faults["is 0 throughout"] = is_still = _still(issues, values)
        if name == runs.leading:
            sound = np.where(is_still, np.nan, values)
            faults["has turned to another unit, such as km/h or knots"] = _too_fast(issues, sound)
    elif len(values) and runs.coordinates:
        faults["is 0 by day, or not in W/m²"] = _unlit(issues, values, runs.coordinates)
    if not (fails := np.any([*faults.values()], axis=0)).any():
        return runs, []
    found = set_aside(runs, Code.WEATHER_SET_ASIDE, f"The weather's {name!r}", faults)
    if name == runs.leading:
        return runs.take(~fails), found
    columns = {name: np.where(fails, np.nan, values)}
    if runs.coordinates and name not in runs.speeds:
        # A hybrid keeps its wind.
        lights = [x for x, variable in runs.variables.items() if variable.quantity.is_sunlight]
        columns = {x: np.where(fails, np.nan, runs.columns[x]) for x in lights}
        columns[name] = np.where(
            fails, _usual_light(issues, columns[name], runs.coordinates), values
        )
    return replace(runs, columns={**runs.columns, **columns}), found


def _usual_light(issues: Issues, light: Floats, coordinates: Coordinates) -> Floats:
    """An older run's for the same time, or else the last week's share of the clear sky's."""
    runs = issues.runs
    clear = clear_ghi(coordinates, runs.grid, runs.valid)
    both = pd.DataFrame({"light": light, "clear": clear})[(issues.earlier < 0) & ~np.isnan(light)]
    week = both.rolling(7 * runs.grid.per_day, min_periods=runs.grid.per_day).sum()
    share = (week["light"] / week["clear"].clip(lower=1)).reindex(range(len(light))).ffill()
    older = pd.Series(light).groupby(runs.valid).ffill()
    return np.asarray(older.fillna(share.fillna(_USUAL_CLEARNESS) * clear))


def _still(issues: Issues, speed: Floats) -> Bools:
    if (holds := speed < _STILL).sum() < _STILL_HOURS:
        return np.zeros_like(holds)
    fails: Bools = _stretches(issues, holds, np.ones(len(speed)))[0][0] >= _STILL_HOURS
    return fails


def _unlit(issues: Issues, light: Floats, coordinates: Coordinates) -> Bools:
    """The nights on either side go too, or the day would be interpolated between their zeros."""
    grid, valid = issues.runs.grid, issues.runs.valid
    is_midday = np.abs(((valid + 0.5) / grid.per_hour + coordinates.longitude / 15) % 24 - 12) < 3
    if not (is_midday & (light < _BRIGHTEST_UNLIT)).any():  # The sun's course takes long to find.
        return np.zeros_like(is_midday)
    clear = clear_ghi(coordinates, grid, valid)
    holds, amounts = (
        light <= _UNLIT * clear + _ROUNDING,
        (np.ones(len(light)), clear, is_midday.astype(float)),
    )
    (hours, missed, at_midday), is_open = _stretches(issues, holds, *amounts)
    is_long = (hours >= _UNLIT_HOURS) | (is_open & (at_midday >= _MIDDAY_HOURS))
    fails: Bools = is_long & (missed >= _MISSED_LIGHT)
    return fails


def _stretches(issues: Issues, holds: Bools, *amounts: Floats) -> tuple[Floats, Bools]:
    """For each row that `holds`, sums by the hour over its unbroken stretch of such rows.

    Only rows that had arrived with it count. With the sums comes whether it lasts to their end.
    """
    runs = issues.runs
    # A service's past runs come as one row for each lead and hour, so each lead is a series.
    lead = (runs.valid * runs.grid.minutes - runs.issued) * _is_alone(issues)
    order = issues.order[np.argsort(lead[issues.order], kind="stable")]
    is_next = np.isin(np.diff(runs.valid[order]), (0, 1))
    goes_on = is_next & holds[order][1:] & holds[order][:-1]
    came_with = is_next & (np.diff(runs.arrived[order]) == 0)
    places = np.arange(len(order))
    first = np.maximum.accumulate(np.where(np.append(False, goes_on), 0, places))
    last = np.where(np.append(goes_on & came_with, False), len(order), places)
    last = np.minimum.accumulate(last[::-1])[::-1]
    totals = np.pad((np.array(amounts) * holds)[:, order], [(0, 0), (1, 0)]).cumsum(axis=1)
    sums, back = (totals[:, last + 1] - totals[:, first]) / runs.grid.per_hour, np.argsort(order)
    return sums[:, back], ~np.append(came_with, False)[last][back]


def _is_alone(issues: Issues) -> Bools:
    """Whether a row's issue has neither the step before it nor the one after."""
    order, runs = issues.order, issues.runs
    is_apart = (np.diff(runs.valid[order]) > 1) | (np.diff(runs.issued[order]) != 0)
    is_alone = np.empty(len(order), dtype=bool)
    is_alone[order] = np.append(True, is_apart) & np.append(is_apart, True)
    return is_alone


def _too_fast(issues: Issues, speed: Floats) -> Bools:
    older = np.where(issues.earlier >= 0, speed[issues.earlier], np.nan)
    is_compared = issues.hours(~np.isnan(older + speed)) >= _SHARED_HOURS
    fails = _against_older_runs(issues, speed, older, is_compared) if is_compared.any() else False
    newest = np.flatnonzero(~is_compared[issues.of_row] & (issues.earlier < 0) & ~np.isnan(speed))
    jumped = np.zeros(len(speed), dtype=bool)
    jumped[newest] = _after_a_jump(issues.runs.take(newest), speed[newest])
    return fails | jumped


def _against_older_runs(issues: Issues, speed: Floats, older: Floats, is_compared: Bools) -> Bools:
    """Each run against the one before, which is scaled back if it was in another unit itself."""
    is_faster = issues.mean(speed - _OTHER_UNIT * older) > 0
    scale, factor = np.ones(len(speed)), 1.0
    for start in np.flatnonzero(is_faster & is_compared).tolist():
        for issue in range(start, len(is_compared)) if scale[issues.rows(start)[0]] == 1 else ():
            rows = issues.rows(issue)
            shared = rows[~np.isnan(older[rows] + speed[rows])]
            if not is_compared[issue]:
                continue
            new, old = speed[shared], older[shared] / scale[issues.earlier[shared]]
            if issue == start:
                factor = _factor(new, old)
            if factor == 1 or new.mean() < np.sqrt(factor) * old.mean():
                break
            scale[rows] = factor
    return scale > 1


def _factor(new: Floats, old: Floats) -> float:
    """1, unless `new` is `old` magnified. A storm that is new to a run has a course of its own."""
    ratio = new.mean() / max(old.mean(), _BREEZE)
    if ratio < _OTHER_UNIT or new.std() < np.sqrt(ratio) * old.std():
        return 1.0
    residual = np.sqrt(np.mean((new / ratio - old) ** 2))
    return float(ratio) if residual < min(_RESIDUAL * old.mean(), old.std()) else 1.0


def _after_a_jump(runs: Runs, speed: Floats) -> Bools:
    """From a jump until the speed falls back as suddenly, or has long been as usual."""
    fails, day, hour = np.zeros(len(speed), dtype=bool), runs.grid.per_day, runs.grid.per_hour

    def roughness(values: Floats) -> Floats:
        """Of the hourly changes, and of their changes: a storm rises fast, but steadily."""
        changes = values[hour:] - values[:-hour]
        return np.array([np.median(np.abs(x)) for x in (changes, changes[hour:] - changes[:-hour])])

    jumps = (speed[1:] > _JUMP * speed[:-1].clip(_BREEZE / 2)) & (np.diff(runs.valid) == 1)
    for start in 1 + np.flatnonzero(jumps):
        before = slice(max(start - 14 * day, 0), start)
        past = speed[before][~fails[before]]
        ahead = speed[start:][: 3 * day][runs.arrived[start:][: 3 * day] <= runs.arrived[start]]
        if fails[start] or min(len(past), len(ahead)) < day // 2:
            continue
        is_gale = ahead[:day].mean() > max(_GALE, _OTHER_UNIT * past.mean())
        has_lasted = len(ahead) == 3 * day and ahead.mean() > _LASTING * past.mean()
        if (is_gale or has_lasted) and all(roughness(ahead) > _ROUGHER * roughness(past)):
            rest = speed[start:]
            level = pd.Series(rest).rolling(3 * day).mean().to_numpy()
            is_over = (rest[1:] < rest[:-1] / _JUMP) | (level[1:] < _OTHER_UNIT * past.mean())
            fails[start : start + 1 + np.append(is_over, True).argmax()] = True
    return fails
