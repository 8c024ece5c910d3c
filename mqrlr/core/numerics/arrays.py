"""The array types that cross module boundaries, and two functions for short arrays.

numpy's own have much overhead on those, which a fleet pays for each of its sites.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
#: What trees branch on.
Singles: TypeAlias = NDArray[np.float32]


def fill_nan(values: Floats, stand_in: Floats | float = 0.0) -> Floats:
    """With `stand_in` for NaN."""
    return np.where(np.isnan(values), stand_in, values)


def quantiles_of(values: Floats, levels: Floats) -> Floats:
    """np.nanquantile of a series that has a value."""
    ordered = np.sort(values[~np.isnan(values)])
    return np.interp(levels * (len(ordered) - 1), np.arange(len(ordered)), ordered)
