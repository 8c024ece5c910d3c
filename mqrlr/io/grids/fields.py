"""What a file holds at the sites, whatever its format."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.variable import Variable

#: Times are seconds from 1970 UTC, or `UNKNOWN`. A value covers the span from `start` to `time`.
STAMP = np.dtype([("issue", "i8"), ("member", "U32"), ("time", "i8"), ("start", "i8")])
#: As a datetime, this is NaT.
UNKNOWN = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Kind:
    """One parameter at one level."""

    name: str
    variable: Variable
    #: The level as a part of a name, such as "80m" or "850hPa".
    tag: str = ""
    #: GRIB's word for what was done over time: "instant", "avg", "accum", "max" and so on.
    statistic: str = "instant"
    #: The axis in metres that it lies on, if any. Several levels on one are named by their tags.
    axis: str = ""
    #: Whether its name has the tag even if there is no other level.
    is_tagged: bool = False
    #: The name that it shares with the other levels of its axis, if that is not `name`.
    family: str = ""


@dataclass(frozen=True, eq=False)
class PointSeries:
    stamps: NDArray[np.void]
    #: (stamps, sites); NaN where a site is outside or masked.
    values: Floats

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        stamps = np.concatenate([part.stamps for part in parts])
        return cls(stamps, np.concatenate([part.values for part in parts]))

    def in_order(self) -> Self:
        """In order, each stamp once. A site gets its first value, since tiles may overlap."""
        stamps, first, rows = np.unique(self.stamps, return_index=True, return_inverse=True)
        values = self.values[first]
        for repeat in np.setdiff1d(np.arange(len(rows)), first):
            known = values[rows[repeat]]
            np.copyto(known, self.values[repeat], where=np.isnan(known))
        return type(self)(stamps, values)


@dataclass(frozen=True, eq=False)
class GridFields:
    series: dict[Kind, PointSeries]
    #: For each site, whether a grid of the file covers it.
    inside: Bools
