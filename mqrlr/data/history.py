"""What was known of one site at an issue time: the only data that a forecaster is handed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mqrlr.arrays import Floats


@dataclass(frozen=True, eq=False)
class History:
    """Unbroken hourly arrays whose last element is the hour before `issue_hour`."""

    issue_hour: int
    #: MW within [0, capacity]; NaN where the hour is missing or left out. Targets come from here.
    power: Floats
    #: `power` with short gaps bridged. Lags come from here.
    bridged: Floats
    capacity: float
    #: Measured columns other than the power, with short gaps bridged.
    exogenous: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def first_hour(self) -> int:
        return self.issue_hour - len(self.power)

    @property
    def age(self) -> int:
        """Hours between the end of the last usable hour and the issue time."""
        usable = np.flatnonzero(~np.isnan(self.power))
        return len(self.power) - (int(usable[-1]) + 1 if usable.size else 0)
