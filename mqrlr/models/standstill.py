"""A farm that stands still when it should run, such as one that is iced or has tripped.

The longer it has stood, the longer it will: the lengths of such stops have a Lomax tail.
"""

from typing import NamedTuple

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import DAY
from mqrlr.data.flags import IDLE
from mqrlr.models.physics.kinds import physics_of
from mqrlr.scenarios.loss_factors import LossFactor, lasting_ranks, spare_normals

#: A stop that is this long is as good as one that is longer.
LONGEST = 14 * DAY
#: From the stops of 12 hours or more at five farms in Brazil.
_TAIL, _SCALE_HOURS = 1.6, 6.0
#: A wind is good if it promises this share of capacity.
_GOOD = 0.25
#: The odds of a standstill against a wrong forecast, and the hours of good wind that multiply
#: them by e. Without a forecast, calms last so long that only the hours after these count, by half.
_FIRST_ODDS, _HOURS_PER_EVIDENCE, _CALM_HOURS = 0.03, 2.5, 12
_FEWEST_HOURS, _LIKELY = 3, 0.5


def chance_to_last(age: float, ahead: Floats) -> Floats:
    """Of a stop that is `age` hours old, for each of these hours `ahead`."""
    chance: Floats = (1 + ahead / (_SCALE_HOURS + age)) ** -_TAIL
    return chance


class Standstill(NamedTuple):
    #: The index of its first step.
    since: int
    #: That it is no calm.
    chance: float

    def loss_factor(self, history: History, uniforms: Floats) -> LossFactor:
        """A path that has started again keeps running."""
        per_hour, read = history.grid.per_hour, _steps_read(history)
        age = (history.first + read - self.since) / per_hour
        ahead = (len(history.power) - read + np.arange(uniforms.shape[1]) + 0.5) / per_hour
        lasts = self.chance * chance_to_last(age, ahead)
        ranks = lasting_ranks(spare_normals(uniforms, 2), np.inf)
        return LossFactor(np.array([0.0, 1.0]), np.column_stack([lasts, 1 - lasts]), ranks)

    def notices(self, history: History) -> list[Notice]:
        message = (
            f"It has stood still since {history.grid.iso(self.since)}, for longer than the weather "
            "explains. The forecast allows both for a restart and for none. If the end is known, "
            "give it with --outages."
        )
        return [Notice.warning(Code.STANDSTILL, message)] if self.chance >= _LIKELY else []


def idle_steps(history: History) -> range:
    """The indices of the run of zeros that ends the readings, after any stated outage."""
    read = _steps_read(history)
    first = max(read - history.grid.steps(LONGEST), 0)
    has_run = history.measured[first:read] > IDLE * history.capacity
    has_run |= history.held_back[first:read]
    start = first + int(np.flatnonzero(has_run).max(initial=-1)) + 1
    start += int(np.argmax(~np.isnan(history.measured[start:read]))) if start < read else 0
    return range(history.first + start, history.first + read)


def find_standstill(history: History, promised: Floats | None = None) -> Standstill | None:
    """`promised` is the weather's share of capacity in the `idle_steps`, NaN where it had none."""
    idle = idle_steps(history)
    steps = np.array(idle, dtype=np.int64) - history.first
    is_read, per_hour = ~np.isnan(history.measured[steps]), history.grid.per_hour
    if promised is None:
        promised = physics_of(history).promised(history, history.first + steps)
    good = np.count_nonzero(is_read & (promised >= _GOOD)) / per_hour
    blind = np.count_nonzero(is_read & np.isnan(promised)) / per_hour
    if (hours := good + max(blind - _CALM_HOURS, 0) / 2) < _FEWEST_HOURS:
        return None
    return Standstill(
        idle.start, float(1 / (1 + np.exp(-hours / _HOURS_PER_EVIDENCE) / _FIRST_ODDS))
    )


def _steps_read(history: History) -> int:
    return int(np.flatnonzero(~np.isnan(history.measured)).max(initial=-1)) + 1
