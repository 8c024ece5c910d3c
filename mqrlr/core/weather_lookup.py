"""The newest forecast for a time, between a provider's steps. A fleet asks for millions."""

import numpy as np

from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.numerics.compiled import compiled

_NEAR = 8


@compiled
def interpolate(keys: Ints, per_step: int, values: Floats, minutes: Ints, at: Floats) -> Floats:
    """(columns, cases) at fractional steps, as known at `minutes`; NaN where nothing was.

    `values` is (columns, rows). A row's key is its step times `per_step`, plus its arrival.
    """
    between, row = np.full((len(values), len(at)), np.nan), 0
    for case in range(len(at) if len(keys) else 0):
        step = int(np.floor(at[case]))
        row = _last_up_to(keys, step * per_step + minutes[case], row)
        if not _is_for(keys, per_step, row, step):
            continue
        off_middle, beside = np.rint((at[case] - step - 0.5) * 1e6) * 1e-6, row
        if off_middle:
            step += 1 if off_middle > 0 else -1
            beside = _last_up_to(keys, step * per_step + minutes[case], row)
            beside = beside if _is_for(keys, per_step, beside, step) else row
        for column in range(len(values)):
            change = values[column, beside] - values[column, row]
            change = 0.0 if np.isnan(change) else change
            between[column, case] = values[column, row] + abs(off_middle) * change
    return between


@compiled
def _last_up_to(keys: Ints, key: int, near: int) -> int:
    """The place of the last of the sorted `keys` up to `key`, or -1. It is mostly `near` one."""
    low, high = max(near - _NEAR, 0), min(near + _NEAR, len(keys) - 1)
    if not keys[low] <= key < keys[high]:
        low, high = -1, len(keys)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if keys[middle] <= key else (low, middle)
    return low


@compiled
def _is_for(keys: Ints, per_step: int, row: int, step: int) -> bool:
    """An arrival before 1970 is negative, and takes the key below its step's."""
    return bool(row >= 0 and keys[row] >= step * per_step - per_step // 2)
