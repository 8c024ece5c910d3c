"""A meter's running total: telling one from power, and turning it into energy per interval."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.site import Readings
from mqrlr.core.text.names import spell_count
from mqrlr.data.time.resampling import JITTER, LONGEST_STEP
from mqrlr.data.time.stamps import Stamps
from mqrlr.io.text.dates import DAY_SECONDS

#: The values at which registers start again: decimal displays, and binary words with decimals.
_ROLL_OVERS = np.sort(
    np.outer([1.0, 2**15, 2**16, 2**31, 2**32], 10.0 ** np.arange(-9, 13)).ravel()
)
_FEWEST_RISES, _FEWEST_RISES_WITHOUT_RESET = 30, 200


def is_running_total(values: Floats) -> bool:
    """Power falls about as often as it rises. A total falls only to start again."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], changes < 0
    resets = falls & (values[1:] < 0.7 * values[:-1])
    is_far_from_zero = len(rises) > 0 and values.min() > 20 * rises.max()
    enough = _FEWEST_RISES if resets.any() or is_far_from_zero else _FEWEST_RISES_WITHOUT_RESET
    return bool(
        len(rises) >= enough
        and resets.sum() < 0.12 * len(rises)
        and (falls & ~resets).sum() < 0.02 * len(rises)
    )


def rises_unevenly(values: Floats) -> bool:
    """As the wind makes a total do, and a test pattern does not."""
    changes = np.diff(values)
    return bool(changes[changes > 0].std() > 0.3 * changes[changes > 0].mean())


def to_intervals(totals: Readings, stamps: Stamps, remarks: list[str]) -> Readings:
    """The energy of each interval.

    A row's total includes its own interval. But a total that starts again just after midnight, or
    from exactly 0, shows that the stamps are ends: the instants of reading.
    """
    offset = pd.Series(stamps.local - stamps.seconds).groupby(stamps.seconds).first()
    ends = stamps.marks == "end"
    local = totals.starts + offset.reindex(totals.starts).to_numpy() - ends * totals.lengths
    values, elapsed = totals.values, np.diff(totals.starts, prepend=np.nan)
    change = np.diff(values, prepend=np.nan)
    rates = (change / elapsed)[change > 0]
    fastest = 1.5 * np.quantile(rates, 0.99, method="lower") if rates.size else 0.0
    most = fastest * np.fmax(elapsed, totals.lengths)

    falls = change < -0.05 * most
    opens, clock = _scheduled_resets(local, falls)
    resets = opens & (falls | (values <= fastest * totals.lengths))
    from_zero = resets.sum() > 1 and not values[resets].any()
    is_punctual = (local - clock) % DAY_SECONDS < JITTER * totals.lengths

    before = values - change
    past_the_top = (
        _ROLL_OVERS[np.searchsorted(_ROLL_OVERS, np.nan_to_num(before), "right")] + change
    )
    rolled = falls & ~resets & (past_the_top <= most) & (before > 5 * most)
    broken = falls & ~resets & ~rolled
    energy = np.select([resets, rolled, broken], [values, past_the_top, np.nan], change)
    energy[_dropouts(values, broken, change > most)] = np.nan

    # After a gap the energy is known but not its timing, so only a short gap is one long reading.
    lengths = np.where(resets | ~(elapsed > (1 + JITTER) * totals.lengths), totals.lengths, elapsed)
    energy[(lengths > LONGEST_STEP) | (resets & (from_zero | ~is_punctual))] = np.nan
    readings = Readings(totals.starts + totals.lengths - lengths, lengths, energy)
    if not ends and (from_zero or (resets.any() and clock == np.median(totals.lengths))):
        readings = replace(readings, starts=readings.starts - totals.lengths)
        remarks.append("the resets show that each total was read at its stamp.")
    elif not ends:
        remarks.append(
            "each total was taken to include the interval that its stamp starts. If the meter was "
            "read at the stamp, give --stamp end."
        )
    remarks.append(
        f"differenced a running total through {spell_count((resets & falls).sum(), 'reset')} and "
        f"{spell_count(rolled.sum(), 'roll-over')}; "
        f"{spell_count(np.isnan(energy).sum(), 'reading')} at its start, after a gap or at a fault "
        "cannot be known."
    )
    return readings.take(~np.isnan(energy))


def _scheduled_resets(local: Floats, falls: Bools) -> tuple[Bools, float]:
    """The first row of each day, month or year, if the total falls at most; and the time of day."""
    if falls.any():
        clock = float(pd.Series(local[falls] % DAY_SECONDS // 60 * 60).mode().min())
        times = (local - clock).astype("datetime64[s]")
        for unit in "DMY":
            periods = times.astype(f"datetime64[{unit}]")
            opens = np.append(False, periods[1:] != periods[:-1])
            if opens.any() and falls[opens].mean() > 0.5:
                opens[0] = periods[0] == times[0]
                return opens, clock
    return np.zeros_like(falls), 0.0


def _dropouts(values: Floats, broken: Bools, leaps: Bools) -> Bools:
    """From each fall to the leap that undoes it, as when a logger writes 0 for no answer."""
    dropped, ends = np.zeros_like(broken), np.flatnonzero(leaps)
    for start in np.flatnonzero(broken):
        for end in ends[np.searchsorted(ends, start) :][:1]:
            dropped[start : end + 1] |= values[end] >= values[start - 1] > values[end - 1]
    return dropped
