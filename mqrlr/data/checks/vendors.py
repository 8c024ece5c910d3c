"""A vendor's issues against the plant's size and readings, its own past, and the other inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats, fill_nan
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY, MINUTE, spell_duration
from mqrlr.core.variable import Quantity
from mqrlr.core.vendor import FEWEST_DAYS, Vendor
from mqrlr.core.weather import Runs
from mqrlr.data.checks.issues import Issues, set_aside

#: Times a stated capacity, and one that is inferred, which a young plant may not have reached.
_ABOVE_STATED, _ABOVE_INFERRED = 1.5, 2.5
#: A small issue stays under these MW, as one per unit does, or this share of the capacity.
_PER_UNIT, _SMALL = 1.25, 0.01
#: An issue must be this long to be called empty, and to be judged by its course.
_EMPTY_HOURS, _COURSE_HOURS = 3, 8
#: An issue is empty if it should be so many times as high, and so much of its usual mean more.
_EMPTY_RATIO, _EMPTY_MARGIN = 3.0, 0.3
#: Or if every earlier issue has peaked so many times as high.
_RECORD_RATIO = 5.0
#: It is astray if it lies this share of the capacity from what its weather suggests, and so many
#: times as far as usual. The worst day of Horns Rev's provider has 0.36 and 5.
_ASTRAY, _ASTRAY_RATIO = 0.4, 4.0
#: A vendor has lost the plant if its error over this span is so many times the usual one, with
#: under this correlation.
_LOST_SPAN, _LOST_RATIO, _LOST_CORRELATION = 4 * DAY, 2.2, 0.2
#: Classes of like weather, in m/s and in W/m². Each needs this many hours of the vendor's past.
_SPEEDS, _LIGHTS, _FEWEST_ALIKE = np.arange(3.0, 14), np.arange(2, 30, 3) ** 2, 6
#: In more m/s than this, turbines may stop.
_STORM = 20.0
#: The share of the error's variance that a shift in time must remove, or more on under 14 days.
_SHIFT_GAIN, _SHIFT_SPAN, _SHIFT_HOURS = 0.3, 60 * DAY, 14


def with_sound_vendors(site: Site, vendors: Sequence[Vendor], latency: timedelta) -> Site:
    """`site` has its sound weather already. Its readings are known `latency` after their ends."""
    assert site.recording is not None
    kept, found = [], list(site.recording.set_aside)
    for vendor in vendors:
        faults = _faults(site, vendor, [x for x in vendors if x is not vendor], latency)
        found += set_aside(
            vendor.runs, Code.VENDOR_SET_ASIDE, f"The vendor {vendor.name!r}", faults
        )
        kept.append(vendor.with_rows(~np.any([*faults.values()], axis=0)))
    recording = replace(site.recording, vendors=tuple(kept), set_aside=tuple(found))
    return replace(site, recording=recording)


def _faults(
    site: Site, vendor: Vendor, others: Sequence[Vendor], latency: timedelta
) -> dict[str, Bools]:
    runs, issues, grid = vendor.runs, Issues(vendor.runs), site.grid
    last_read = issues.arrived // grid.minutes - grid.steps(latency) - site.first - 1
    # A young plant's size is taken as of the first day on which a vendor can be used.
    capacity = site.capacity.take(last_read.clip(FEWEST_DAYS * grid.per_day), mode="clip")
    capacity = np.where(capacity > 0, capacity, np.nan)
    size, is_stated = capacity[issues.of_row], site.recording and site.recording.capacity
    most = _ABOVE_STATED if is_stated else _ABOVE_INFERRED
    is_large = issues.highest(np.abs(vendor.middle)) > most * capacity

    speed, light = _weather_of(site, runs)
    is_dark = site.is_dark(runs.valid * runs.grid.minutes // grid.minutes)
    share = np.where(
        is_dark | (speed > _STORM) | is_large[issues.of_row], np.nan, vendor.middle / size
    )
    hours, peak = (
        issues.hours(~np.isnan(share)),
        issues.highest(np.max([*runs.columns.values()], axis=0)),
    )
    is_small = (peak <= np.clip(_PER_UNIT, _SMALL * capacity, capacity / 4)) & (
        hours >= _EMPTY_HOURS
    )
    is_frozen = _is_frozen(issues, share) & (hours >= _COURSE_HOURS) & ~is_small
    share[is_frozen[issues.of_row]] = np.nan

    expected = _in_like_weather(
        runs, np.where(is_small[issues.of_row], np.nan, share), speed, light
    )
    distance = pd.Series(issues.mean(np.abs(share - expected)))
    usual = distance.expanding(FEWEST_DAYS // 2).median().shift()
    is_astray = (distance > np.maximum(_ASTRAY, _ASTRAY_RATIO * usual)).to_numpy()
    is_astray = is_astray & (issues.hours(~np.isnan(share + expected)) >= _COURSE_HOURS) & ~is_small

    for other in others if is_small.any() else ():
        theirs = other.median(runs.grid, runs.arrived // runs.grid.minutes, runs.valid) / size
        expected = np.where(np.isnan(expected) & (theirs > 0) & (theirs < most), theirs, expected)
    is_stopped = site.flagged("outage").take(last_read, mode="clip") & (last_read >= 0)
    is_empty = _empty(issues, share, expected, peak, is_small & ~is_stopped)
    is_sound = ~(is_large | is_frozen | is_astray | is_empty)
    is_lost = _lost(site, vendor.with_rows(is_sound[issues.of_row])).take(last_read, mode="clip")
    faults = {
        "exceeds the capacity, as in kW or for another plant": is_large,
        "is all but 0, as in another unit": is_empty,
        "is frozen": is_frozen,
        "is far from what the weather suggests, as for another plant": is_astray,
        "has ceased to follow the readings, as for another plant": is_lost,
    }
    return {fault: fails[issues.of_row] for fault, fails in faults.items()}


def _weather_of(site: Site, runs: Runs) -> tuple[Floats, Floats]:
    """The wind and the irradiance known with each row; NaN if none was; 0 if not needed."""
    found = []
    for quantity, part in ((Quantity.SPEED, site.plant.wind), (Quantity.GLOBAL, site.plant.solar)):
        known = np.full(len(runs.valid), np.nan if part else 0.0)
        for provider in site.weather.of_the_site if site.weather and part else ():
            if (names := provider.named(quantity)) and np.isnan(known).any():
                alone = replace(
                    provider, columns={names[0]: provider.columns[names[0]]}, coordinates=None
                )
                values = alone.mean_over(runs.grid, runs.arrived, runs.valid)[0]
                known = fill_nan(known, values)
        found.append(known)
    return found[0], found[1]


def _in_like_weather(runs: Runs, share: Floats, speed: Floats, light: Floats) -> Floats:
    """For each row, the mean of what the vendor had said on earlier days in such weather."""
    kinds = np.searchsorted(_SPEEDS, speed) * (len(_LIGHTS) + 1) + np.searchsorted(_LIGHTS, light)
    days = np.unique(runs.arrived // (DAY // MINUTE), return_inverse=True)[1]
    is_known, shape = ~np.isnan(share + speed + light), (days.max() + 2, kinds.max() + 1)
    cells = np.ravel_multi_index((days + 1, kinds), shape)[is_known]
    totals, counts = (
        np.bincount(cells, x, shape[0] * shape[1]).reshape(shape).cumsum(axis=0)[days, kinds]
        for x in (share[is_known], None)
    )
    means = totals / np.where(counts >= _FEWEST_ALIKE * runs.grid.per_hour, counts, np.nan)
    return np.where(np.isnan(speed + light), np.nan, np.where(kinds > 0, means, 0.0))


def _is_frozen(issues: Issues, share: Floats) -> Bools:
    """One value throughout, unless that is the plant's top; or the last issue at other times."""
    highest, lowest = issues.highest(share), -issues.highest(-share)
    top, is_flat = np.append(np.nan, np.fmax.accumulate(highest)[:-1]), highest == lowest
    is_rare = np.cumsum(is_flat) < np.arange(len(is_flat)) / 2
    moments = np.array([issues.mean(share**power) for power in (1, 2, 3)])
    starts = issues.runs.valid[issues.order[issues.bounds[:-1]]]
    is_repeated = np.append(False, (np.diff(moments) == 0).all(axis=0) & (np.diff(starts) > 0))
    is_frozen: Bools = np.where(is_flat, is_rare & (highest < 0.97 * top), is_repeated)
    return is_frozen


def _empty(issues: Issues, share: Floats, expected: Floats, peak: Floats, is_small: Bools) -> Bools:
    """Which small issues are no calm and no dull day.

    The other inputs decide, or else the last sound issue for the same steps. Without either, an
    issue fails if it starts far below where the last one ended, or is far smaller than any before.
    """
    fails, standing, valid = np.zeros(len(peak), dtype=bool), share.copy(), issues.runs.valid
    means, lowest = issues.mean(share), np.inf
    is_usual = ~is_small & ~np.isnan(means)
    usual = pd.Series(means).where(is_usual).ewm(span=2 * FEWEST_DAYS, ignore_na=True).mean()
    least = np.minimum.accumulate(np.where(is_usual, peak, np.inf))
    is_known = np.cumsum(is_usual) >= FEWEST_DAYS // 2
    for issue in np.flatnonzero(is_small).tolist():
        rows = issues.rows(issue)
        older = np.where(issues.earlier[rows] >= 0, standing[issues.earlier[rows]], np.nan)
        is_record = is_known[issue] and _RECORD_RATIO * peak[issue] < min(least[issue], lowest)
        has_failed = issue > 0 and fails[issue - 1]
        margin = _EMPTY_MARGIN * usual.iloc[issue] / (3 if is_record or has_failed else 1)
        lacking = (
            np.where(np.isnan(expected[rows]), older, expected[rows]) - _EMPTY_RATIO * share[rows]
        )
        is_mostly_known = 2 * np.sum(~np.isnan(lacking)) >= np.sum(~np.isnan(share[rows]))
        if not np.isnan(lacking).all() and (np.nanmean(lacking) > margin or is_mostly_known):
            fails[issue] = np.nanmean(lacking) > margin
        else:
            before = rows[0] - 1
            drop = standing[before] - _EMPTY_RATIO * share[rows[0]]
            has_dropped = valid[before] == valid[rows[0]] - 1 and drop > margin
            fails[issue] = is_record or has_dropped or has_failed
        if fails[issue]:
            standing[rows] = older
        else:
            lowest = min(lowest, peak[issue])
    return fails


def _lost(site: Site, vendor: Vendor) -> Bools:
    """At each step: whether the last days' forecasts were no guide, and the last day's no better.

    An outage that nobody stated is not the vendor's fault, so it must have been too low as well.
    """
    grid, steps = site.grid, site.first + np.arange(len(site.power))
    read, said = pd.Series(site.scored(steps)), pd.Series(vendor.median(grid, steps, steps))
    errors, span = read - said, grid.steps(_LOST_SPAN)

    def recent(values: pd.Series, length: int = span) -> pd.Series:
        return values.rolling(length, min_periods=length // 4).mean()

    usual = errors.abs().rolling(6 * span, min_periods=span).mean().shift(span)
    is_lost = (recent(errors.abs()) > _LOST_RATIO * usual) & (recent(errors.clip(0)) > usual / 2)
    is_lost &= recent(errors.abs(), grid.per_day) > 1.5 * usual
    if is_lost.any():
        is_lost &= read.rolling(span, min_periods=span // 4).corr(said) < _LOST_CORRELATION
    return is_lost.to_numpy(dtype=bool)


def misplaced_in_time(site: Site, vendor: Vendor, option: str) -> Iterator[Notice]:
    """If its last weeks fit the readings far better at a shift. `option` is "vendor" or "rival"."""
    grid, reach = site.grid, _SHIFT_HOURS * site.grid.per_hour
    end = min(site.end, vendor.runs.valid.max(initial=0) * vendor.runs.grid.minutes // grid.minutes)
    steps = np.arange(max(site.first, end - grid.steps(_SHIFT_SPAN)), end)
    said = vendor.median(grid, steps, steps)
    shifts = np.union1d(
        np.arange(-reach, reach + 1, grid.per_hour), np.arange(-grid.per_hour, grid.per_hour)
    )
    steps, said = steps[~np.isnan(said)], said[~np.isnan(said)]
    read = site.observed(steps + shifts[:, None])
    known = ~np.isnan(read).any(axis=0)
    if (days := known.sum() / grid.per_day) < 2:
        return
    read, said = (
        read[:, known] - read[:, known].mean(axis=1, keepdims=True),
        said[known] - said[known].mean(),
    )
    fit = read @ said / np.maximum(np.linalg.norm(read, axis=1) * np.linalg.norm(said), 1e-9)
    best, stated = fit.max(), max(fit[shifts == 0][0], 0)
    most = (1 - _SHIFT_GAIN) * min(days / 14, 1) * (1 - stated**2)
    if (shift := int(shifts[fit.argmax()])) and best > 0.5 and 1 - best**2 < most:
        yield Notice.warning(
            Code.VENDOR_SHIFTED,
            f"--{option} {vendor.name} fits the readings far better when it is moved "
            f"{spell_duration(abs(shift) * grid.step)} {'later' if shift > 0 else 'earlier'} "
            f"(correlation {best:.2f}, not {stated:.2f}). Check --{option}-stamp and "
            f"--{option}-timezone.",
            site.name,
        )
