"""What is odd about the times and the steps of one site's readings, such as those to come."""

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Doubt, Readings, Site
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_grid import TimeGrid
from mqrlr.data.flags import doubt_about_unit
from mqrlr.data.time.resampling import Merged, are_coarse, splits_readings, step_means
from mqrlr.io.text.cells import first_of
from mqrlr.io.text.dates import DAY_SECONDS, HOUR_SECONDS

_SUSPICIOUS_GAP = 180 * DAY_SECONDS
#: A logger's clock may run this far ahead of ours.
_SKEW_SECONDS = 90


def on_steps(site: Site, readings: Readings, capacity: float | None) -> list[str]:
    grid, remarks = site.grid, []
    if thin := np.isnan(step_means(readings, grid).to_numpy()).sum():
        remarks.append(
            f"read {spell_count(thin, grid.noun)} with under half of the readings as missing."
        )
    if coarse := np.count_nonzero(site.flagged("coarse")):
        remarks.append(
            f"{spell_count(coarse, 'step')} lie within longer readings. They serve as past values, "
            "but no model learns from them how the power moves from step to step."
        )
    if capacity is None:
        remarks.append(
            f"no --capacity was given, so each {grid.noun} uses the highest credible reading "
            f"until then ({site.capacity[-1]:.6g} MW at the end)."
        )
    elif doubt := doubt_about_unit(site.measured, capacity):
        remarks.append(doubt)
    return remarks


def on_lost_rows(times: pd.Series, seconds: Floats, values: Floats) -> list[str]:
    remarks = []
    present = ~np.isnan(values)
    if (skipped := present & np.isnan(seconds)).any():
        remarks.append(
            f"dropped {spell_count(skipped.sum(), 'reading')} at times that the clock skipped, "
            f"first {first_of(times, skipped)}. If the file has no summer time, give --timezone as "
            "an offset."
        )
    outside = (seconds < np.nanmin(seconds[present])) | (seconds > np.nanmax(seconds[present]))
    if outside.any():
        remarks.append(
            f"the span leaves out {spell_count(outside.sum(), 'row')} before the first reading or "
            "after the last."
        )
    return remarks


def on_times(merged: Merged, grid: TimeGrid) -> list[str]:
    readings, remarks = merged.readings, []
    if conflicts := len(merged.conflicts):
        remarks.append(
            f"averaged conflicting duplicates at {spell_count(conflicts, 'time')}, first in the "
            f"{grid.noun} from {grid.iso(merged.conflicts[0] // grid.seconds)}. If the clock "
            "changed, give --timezone."
        )
    if equal := merged.repeats - conflicts:
        remarks.append(f"merged {spell_count(equal, 'duplicate row')}.")
    is_astride = readings.starts.astype(np.int64) % grid.seconds + readings.lengths > grid.seconds
    if astride := np.count_nonzero(is_astride & ~are_coarse(readings, grid)):
        remarks.append(
            f"split {spell_count(astride, 'reading')} between two steps by overlap, keeping the "
            "energy."
            if splits_readings(grid)
            else f"counted {spell_count(astride, 'reading')} astride two UTC hours in one, unsplit."
        )
    gaps = np.diff(readings.starts)
    if gaps.max(initial=0) > _SUSPICIOUS_GAP:
        remarks.append(
            f"there is no reading for {gaps.max() / DAY_SECONDS:,.0f} days after "
            f"{grid.iso(readings.starts[gaps.argmax()] // grid.seconds)}. Is a date mistyped?"
        )
    return remarks


def until_now(
    name: str, power: Readings, grid: TimeGrid, now: float, remarks: list[str]
) -> tuple[Readings, list[Doubt]]:
    """Without the intervals that have not ended, nor the filling that leads up to them."""
    over = int(np.count_nonzero(power.starts + power.lengths <= now + _SKEW_SECONDS))
    if over == len(power.starts):
        return power, []
    first = grid.iso(power.starts[over] // grid.seconds)
    if not over:
        raise InputError(
            f"All readings of {name!r} lie in the future, from {first}. Check the dates, "
            "--date-order and this machine's clock."
        )
    coming, doubts = power.values[power.starts > now + _SKEW_SECONDS], []
    if len(np.unique(coming)) > 2:
        hours = (power.starts[-1] - now) / HOUR_SECONDS
        message = (
            f"Readings that vary lie up to {hours:,.1f} h in the future, so the past ones may be "
            "stamped wrongly too. Check --timezone and --column."
        )
        doubts.append(Doubt(Code.FUTURE_READINGS, message, now - DAY_SECONDS))
    elif coming.size:
        over = min(over, _start_of_filling(power, now))
    remarks.append(
        f"dropped {spell_count(len(power.starts) - over, 'reading')} from "
        f"{grid.iso(power.starts[over] // grid.seconds)} on, which lie in the future or are filled "
        "in like those that do."
    )
    return power.take(np.arange(over)), doubts


def _start_of_filling(power: Readings, now: float) -> int:
    """A portal that runs late leaves its zeros in the recent past too. A calm sets in gently."""
    real = np.flatnonzero(power.values != power.values[-1])
    if real.size and power.starts[real[-1]] > now - DAY_SECONDS:
        is_abrupt = power.values[real[-1]] > 0.05 * np.quantile(power.values, 0.99)
        if is_abrupt or power.values[-1] != 0:
            return int(real[-1]) + 1
    return len(power.values)
