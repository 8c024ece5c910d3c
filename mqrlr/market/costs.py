"""What an imbalance is expected to cost: past prices, shrunk by how little they tell.

The numbers were chosen on British prices of 2021 to 2023, and Danish ones of 2015 and 2016.
"""

from datetime import tzinfo
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.time_options import DAY
from mqrlr.market.prices import Periods, Quotes

LOOKBACK = 365 * DAY
_HALF_LIFE_DAYS = 180
_FEWEST_DAYS = 7
#: A few spikes would otherwise set a year's bids.
_CLIPPED_ABOVE = 0.99
#: A mean counts only where its square exceeds this many times its variance.
_EVIDENCE = 2.0
#: Days of one week err together. A short history has shorter blocks, so as to have enough.
_BLOCK_DAYS, _FEWEST_BLOCKS = 7, 12
#: No history is trusted to move a bid beyond P5 or P95.
_MOST_LEANING = 0.9


class Costs(NamedTuple):
    """For each period, what a MWh too little and a MWh too much cost beside the day-ahead price.

    Under a single imbalance price they add up to 0. NaN where nothing is known.
    """

    short: Floats
    long: Floats

    @classmethod
    def of(cls, quotes: Quotes) -> Self:
        return cls(quotes.up - quotes.day_ahead, quotes.day_ahead - quotes.down)

    @classmethod
    def constant(cls, short: float, long: float, periods: int) -> Self:
        return cls(np.full(periods, short), np.full(periods, long))

    @property
    def is_known(self) -> Bools:
        return ~np.isnan(self.short + self.long)

    def otherwise(self, other: "Costs") -> "Costs":
        return Costs(*np.where(self.is_known, self, other))


def expected_costs(past: Costs, then: Periods, periods: Periods, zone: tzinfo) -> Costs:
    """From the costs of the periods `then`, of which at least one is known."""
    days, slots = _on_the_clock(then, zone)
    days, slots = (days.max() - days)[past.is_known], slots[past.is_known]
    short, long = np.array(past)[:, past.is_known]
    width = np.average(short + long, weights=0.5 ** (days / _HALF_LIFE_DAYS)).clip(0).round(9)
    spread = pd.Series((short - long) / 2).groupby([days, slots]).mean().unstack()
    spread = spread.reindex(columns=range(round(DAY.total_seconds() / periods.seconds)))
    expected = _daily_profile(spread)[_on_the_clock(periods, zone)[1]]
    if width:
        expected = expected.clip(-_MOST_LEANING * width / 2, _MOST_LEANING * width / 2)
    return Costs(width / 2 + expected, width / 2 - expected)


def _daily_profile(by_age: pd.DataFrame) -> Floats:
    """The mean of (days, times of day), each harmonic shrunk towards 0 by its own noise."""
    if len(by_age) < _FEWEST_DAYS:
        return np.zeros(by_age.shape[1])
    most = np.nanquantile(by_age.abs(), _CLIPPED_ABOVE)
    clipped = by_age.clip(-most, most)
    harmonics = np.fft.rfft(clipped.fillna(clipped.mean()).fillna(0))
    weights = 0.5 ** (by_age.index.to_numpy() / _HALF_LIFE_DAYS)
    weights /= weights.sum()
    mean = weights @ harmonics
    block = np.clip(len(by_age) // _FEWEST_BLOCKS, 1, _BLOCK_DAYS)
    errors = np.add.reduceat(weights[:, None] * (harmonics - mean), range(0, len(by_age), block))
    # Over n - 3, since the variance is itself an estimate: the moment of Student's t.
    variance = (np.abs(errors) ** 2).sum(axis=0) * len(errors) / (len(errors) - 3)
    # Among n harmonics of pure noise, the largest has about log(n) times its variance.
    needed = _EVIDENCE + np.log(len(mean)) * (np.arange(len(mean)) > 0)
    kept = (1 - needed * variance / np.maximum(np.abs(mean) ** 2, 1e-30)).clip(0)
    return np.fft.irfft(kept * mean, by_age.shape[1])


def _on_the_clock(periods: Periods, zone: tzinfo) -> tuple[Ints, Ints]:
    """The number of each period's local day, and of its place in the day."""
    local = periods.times.tz_convert(zone).tz_localize(None).as_unit("s").to_numpy().astype(int)
    days, seconds = np.divmod(local, int(DAY.total_seconds()))
    return days, (seconds // periods.seconds).astype(np.int64)
