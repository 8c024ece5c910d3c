"""The hourly clock. Inside the library an hour is an integer, counted from 1970-01-01 UTC."""

from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_SECONDS_PER_HOUR = 3600


def to_hour(time: datetime) -> int:
    """The hour that contains `time`, which must have a zone unless it is a pandas stamp in UTC."""
    return int(time.timestamp() // _SECONDS_PER_HOUR)


def to_time(hour: int) -> pd.Timestamp:
    """The start of `hour`, in UTC."""
    return pd.Timestamp(int(hour) * _SECONDS_PER_HOUR, unit="s", tz="UTC")


def to_times(hours: ArrayLike) -> pd.DatetimeIndex:
    """The starts of `hours`, in UTC."""
    seconds = np.asarray(hours, dtype=np.int64) * _SECONDS_PER_HOUR
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").as_unit("us")


def iso(hour: int) -> str:
    """The start of `hour` as every output spells it: 2012-07-08T00:00:00+00:00."""
    return to_time(hour).isoformat()


def compact(hour: int) -> str:
    """The start of `hour` for a file name, which sorts by time: 20120708T0000Z."""
    return to_time(hour).strftime("%Y%m%dT%H%MZ")
