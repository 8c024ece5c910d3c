"""A lasting change in what a plant makes of the weather, where nobody has said that it is down.

The factor on the output is a hidden Markov chain over blocks of six hours, and Viterbi's algorithm
finds its likeliest course. A change costs so much that a weather forecast's bad day does not pay
for one.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints, fill_nan
from mqrlr.core.numerics.compiled import compiled
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.standstill import chance_to_last
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.scenarios.loss_factors import LossFactor, lasting_ranks, spare_normals

_FACTORS = np.array([1.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1.45, 1.7, 2.0, 2.5])
_BLOCK = 6 * HOUR
#: In log-likelihood: of a change, and of each block away from the usual output.
_CHANGE_COST, _UNUSUAL_COST = 11.0, 0.15
#: How far back a forecast looks.
WATCHED = 21 * DAY
_SPEED_BINS, _SHARE_BINS = 8, 20
_FEWEST_BLOCKS, _FEWEST_LIT_HOURS = 80, 2
#: A derating degrades runs for this long, and is a note after that.
_NEWS = 14 * DAY


class Derating(NamedTuple):
    #: The present output over the usual one, for the same weather.
    factor: float
    #: The index since which that has held, as far back as was looked.
    since: int

    def loss_factor(self, history: History, uniforms: Floats) -> LossFactor:
        """Panels lose output to snow, frost and haze too, so their loss may end, as a stop does."""
        if history.plant.wind or self.factor > 1:
            return LossFactor.certain(self.factor, uniforms)
        age = history.grid.hours(history.issue - self.since)
        lasts = chance_to_last(age, np.arange(1, uniforms.shape[1] + 1) / history.grid.per_hour)
        ranks = lasting_ranks(spare_normals(uniforms, 5), np.inf)
        return LossFactor(np.array([self.factor, 1.0]), np.column_stack([lasts, 1 - lasts]), ranks)

    def notice(self, history: History) -> Notice:
        message = (
            f"Since about {history.grid.iso(self.since)} the level of output has been "
            f"{self.factor:.0%} of the usual for the same weather, and the forecast is adapted to "
            "that. If part of it is down, --outages or --available-column can say for how long."
        )
        is_news = history.issue - self.since < history.grid.steps(_NEWS)
        return (Notice.warning if is_news else Notice.info)(Code.DERATING, message)


@dataclass(frozen=True, eq=False)
class DeratingWatch:
    """The usual output by forecast wind or light: a histogram of blocks' mean shares."""

    speed_edges: Floats
    density: Floats  # (speed bins, share bins)
    #: The change in force when it was trained.
    factor: float = 1.0
    since: int = 0

    @classmethod
    def fit(cls, history: History, imputer: WeatherImputer) -> tuple[Self, History] | None:
        """Also gives the history at its usual output. None if it is too short to show one."""
        first, speed, share = _blocks(history, imputer, len(history.power))
        known = ~np.isnan(speed + share)
        if known.sum() < _FEWEST_BLOCKS:
            return None
        edges = np.quantile(speed[known], np.arange(1, _SPEED_BINS) / _SPEED_BINS)
        # Usual is what the farm did in its best long stretch, which the passes then extend.
        stretches = np.array_split(np.flatnonzero(known), min(known.sum() // 56, 4))
        windy = [x[speed[x] >= np.quantile(speed[x], 0.7)] for x in stretches]
        tops = np.array([np.quantile(share[x], 0.9) for x in windy])
        usual = np.concatenate(
            [x for x, top in zip(stretches, tops, strict=True) if top >= 0.75 * tops.max()]
        )
        factors = np.ones(len(share))
        for rows in (usual, np.flatnonzero(known)):
            watch = cls(
                edges, _density(np.searchsorted(edges, speed[rows]), share[rows] / factors[rows])
            )
            factors = watch._course(speed, share)
        change = _last_change(history, first, factors)
        return replace(watch, factor=change.factor, since=change.since), _divided_by(
            history, first, factors
        )

    def state(self) -> dict[str, Any]:
        fields = asdict(self)
        return {"level": fields.pop("factor")} | fields  # As a stored model names it.

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(state["speed_edges"], state["density"], state["level"], state["since"])

    def observe(self, history: History, imputer: WeatherImputer) -> tuple[Derating, History]:
        """The derating now, and the history at its usual output."""
        first, speed, share = _blocks(history, imputer, history.grid.steps(WATCHED))
        factors = self._course(speed, share)
        change = _last_change(history, first, factors)
        if change.factor != 1 and abs(change.factor - self.factor) < 0.15:
            change = change._replace(since=min(self.since, change.since))
        return change, _divided_by(history, first, factors)

    def _course(self, speed: Floats, share: Floats) -> Floats:
        known = ~np.isnan(speed + share)
        usual = fill_nan(share)[:, None] / _FACTORS
        by_speed = self.density[np.searchsorted(self.speed_edges, fill_nan(speed))]
        density = np.take_along_axis(by_speed, _share_bins(usual).clip(max=_SHARE_BINS - 1), axis=1)
        # The bins are even in the root of the share, and a calm says nothing of the factor.
        cost = -np.log(np.where(usual > 1.08, 0.002, density) / np.sqrt(_FACTORS))
        cost = np.where(
            (known & (share > 0.03))[:, None], cost + _UNUSUAL_COST * (_FACTORS != 1), 0.0
        )
        return _FACTORS.take(
            _cheapest(cost, _CHANGE_COST * (np.abs(_FACTORS - self.factor) > 0.07))
        )


@compiled
def _cheapest(cost: Floats, total: Floats) -> Ints:
    """Viterbi's course through (blocks, factors), from the `total` cost of starting at each."""
    came_from = np.empty(cost.shape, dtype=np.int64)
    for block in range(len(cost)):
        best = total.argmin()
        changed = total[best] + _CHANGE_COST
        for factor in range(len(total)):
            came_from[block, factor] = factor if total[factor] <= changed else best
            total[factor] = min(total[factor], changed) + cost[block, factor]
    course = np.full(len(cost), total.argmin())
    for block in range(len(cost) - 1, 0, -1):
        course[block - 1] = came_from[block, course[block]]
    return course


def _blocks(history: History, imputer: WeatherImputer, steps: int) -> tuple[int, Floats, Floats]:
    """The row of the first block, and each one's mean weather and share. The last ends now."""
    grid, length = history.grid, history.grid.steps(_BLOCK)
    first = len(history.power) - max(min(steps, len(history.power)) // length, 1) * length
    rows = np.arange(first, len(history.power))
    resource = physics_of(history).resource(history, imputer, history.first + rows)
    power = np.where(rows >= 0, history.power[rows.clip(0)], np.nan)
    is_dark = history.dark[rows.clip(0)] if history.dark.size else rows < first
    both = np.where(is_dark, 0, [resource, power / history.capacity]).reshape(2, -1, length)
    lit = (~is_dark).reshape(-1, length).sum(axis=1)
    weather, share = both.sum(axis=2) / np.where(
        lit >= _FEWEST_LIT_HOURS * grid.per_hour, lit, np.nan
    )
    return first, weather, share


def _share_bins(share: Floats) -> Ints:
    return (np.sqrt(share.round(6)) * _SHARE_BINS).astype(np.int64)


def _density(speed_bins: Ints, share: Floats) -> Floats:
    counts = np.zeros((_SPEED_BINS, _SHARE_BINS))
    np.add.at(counts, (speed_bins, _share_bins(share).clip(max=_SHARE_BINS - 1)), 1)
    kernel = np.exp(-(np.subtract.outer(*[np.arange(_SHARE_BINS)] * 2) ** 2) / 3)
    smooth = counts @ (kernel / kernel.sum(axis=1, keepdims=True)) + 0.2
    density: Floats = smooth / smooth.sum(axis=1, keepdims=True)
    return density


def _last_change(history: History, first: int, factors: Floats) -> Derating:
    blocks = np.flatnonzero(factors != factors[-1]).max(initial=-1) + 1
    return Derating(
        float(factors[-1]), int(history.first + first + blocks * history.grid.steps(_BLOCK))
    )


def _divided_by(history: History, first: int, factors: Floats) -> History:
    """By a factor for each block, from the row `first`."""
    if (factors == 1).all():
        return history
    block = (np.arange(len(history.power)) - first) // history.grid.steps(_BLOCK)
    power, bridged = (
        (x / factors[block.clip(0)]).clip(max=history.capacity)
        for x in (history.power, history.bridged)
    )
    return replace(history, power=power, bridged=bridged)
