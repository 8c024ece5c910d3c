"""A farm's own power curve: what it makes of a weather forecast, learned once for all leads."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints, fill_nan
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.models.covariates import Columns, known_mean
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.physics.wind import LEARNED_HOURS
from mqrlr.models.plus.band import BOOSTED_LEVELS, Bands
from mqrlr.models.samples import Samples
from mqrlr.models.trees.boosting import BoostedTrees
from mqrlr.models.trees.learner import FORECAST, Learner, LearnerSettings
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.models.weather.outlook import Outlook

EXPECTED = f"weather's {FORECAST}"
LEAD, TRUST = "lead of the weather", "trust in the weather"
BOOSTED = [f"weather's boosted {level:.0%}" for level in BOOSTED_LEVELS]
#: The errors of this long are covariates.
RECENT = 7 * DAY
_LATELY = 4 * HOUR

_FEWEST_HOURS = 100
#: The first smoothing is taken whose error in training is this near the least.
_NEARLY_LEAST = 1.04
_JUDGED = 90 * DAY


@dataclass(frozen=True, eq=False)
class Curve:
    imputer: WeatherImputer
    learner: Learner
    smoothing: float
    #: Quantiles of the share. None if no lead of the horizon gives them a weight.
    boosted: BoostedTrees | None = None

    @classmethod
    def fit(cls, bands: Bands, history: History, imputer: WeatherImputer) -> Self:
        """On each hour as it looked early and late. Raises `FitError` if too few had weather."""
        grid, day = history.grid, history.grid.per_day
        curve_settings, window = bands.settings.curve, bands.setup.options.window
        technology, physics = bands.settings.of(history), physics_of(history)
        spans = range(1, day + 1), range(day + 1, LEARNED_HOURS * grid.per_hour + 1)
        parts = [
            Samples.for_training(history, x, curve_settings.windows * window, grid.per_hour)
            for x in spans
        ]
        issues, valid, target = (
            np.concatenate([getattr(x, name) for x in parts])
            for name in ("issue", "valid", "target")
        )
        outlook, distinct, _ = _outlook(imputer, history, issues, valid)
        known = outlook.trust == 1
        if len(np.unique(outlook.valid[known])) < _FEWEST_HOURS:
            raise FitError("Past weather forecasts are too few to learn from.")
        columns = {name: x[known] for name, x in physics.from_weather(outlook, history).items()}
        values, times = np.transpose(list(columns.values())), outlook.valid[known]
        settings = LearnerSettings(
            half_life=(curve_settings.half_life_windows or np.inf) * grid.steps(window),
            block=3 * day,
            ridge=20.0,
            min_samples_leaf=curve_settings.min_samples_leaf,
            rows_per_tree=curve_settings.rows_per_tree,
            boosting=bands.settings.curve_boosting,
            learns_power=True,
        )
        share = target[distinct][known] / history.capacity
        learner = Learner.fit(values, share, times, settings)
        boosted = None
        if technology.boosted_weight(bands.setup.horizon / grid.per_hour):
            offset, scale = physics.other_scale(columns)
            boosted = BoostedTrees.of_quantiles(
                learner.predict(values, times).inputs,
                ((share - offset) / scale).round(7),
                BOOSTED_LEVELS,
                bands.settings.weather_boosting,
            )
        curves = [cls(imputer, learner, x, boosted) for x in technology.curve_smoothings]
        judged = parts[0].take(parts[0].valid > times.max() - grid.steps(_JUDGED))
        losses = np.array([curve._squared_error(judged) for curve in curves])
        return curves[np.argmax(losses <= _NEARLY_LEAST * losses.min())]

    def _squared_error(self, samples: Samples) -> float:
        history = samples.history
        expected = self.forecast(history, samples.issue, samples.valid)[EXPECTED]
        return float(np.nansum((samples.target / history.capacity - expected) ** 2))

    def forecast(
        self, history: History, issues: Ints, valid: Ints, boosted_cases: int = 0
    ) -> Columns:
        """Shares of capacity, NaN where there is no weather; and the weather's lead and trust.

        The first `boosted_cases` also get the boosted quantiles.
        """
        hours = np.array([[0], [-1], [1]])[: 3 if self.smoothing else 1]
        around, issues = valid + history.grid.per_hour * hours, np.tile(issues, len(hours))
        outlook, _, place = _outlook(self.imputer, history, issues, around.ravel())
        weather = physics_of(history).from_weather(outlook, history)
        values, place = np.transpose(list(weather.values())), place.reshape(around.shape)
        predicted, inputs = self.learner.predict(values, outlook.valid)
        learned = {f"weather's {name}": x for name, x in predicted.items()}
        if boosted_cases and self.boosted:
            is_asked = np.bincount(place[:, :boosted_cases].ravel(), minlength=len(values)) > 0
            quantiles = np.full((len(values), len(BOOSTED)), np.nan)
            quantiles[is_asked] = np.sort(self.boosted.predict(inputs[is_asked]))
            offset, scale = physics_of(history).other_scale(weather)
            learned |= zip(BOOSTED, offset + scale * quantiles.T, strict=True)
        first_place, is_known = place[0], outlook.trust[place] > 0
        by_hour = np.array([*learned.values()])[:, np.where(is_known, place, first_place)]
        kernel = np.array([[1 - 2 * self.smoothing], [self.smoothing], [self.smoothing]])
        shares = np.where(is_known[0], (kernel[: len(hours)] * by_hour).sum(axis=1), np.nan)
        columns = dict(zip(learned, shares, strict=True))
        return columns | {LEAD: outlook.lead_hours[first_place], TRUST: outlook.trust[first_place]}

    def with_errors(
        self, parts: Sequence[Samples], first: int | None, *, with_boosted: bool = False
    ) -> tuple[list[Columns], Floats]:
        """`forecast` for sets of one history's samples, which mostly ask the same; and its errors.

        Those are aligned with the power: its share less what its own weather gave. They start
        `RECENT` before the row `first`, and are all NaN without one. Of those days only means are
        used, so the curve is asked once an hour there.
        """
        history = parts[0].history
        grid, end = history.grid, len(history.power)
        rows = asked = np.arange(0)
        if first is not None:
            rows = np.arange(max(first - grid.steps(RECENT), 0), end)
            is_late = rows >= first - grid.steps(_LATELY)
            asked = rows[is_late | ((end - rows) % grid.per_hour == 0)]
        past = [history.first + asked] * 2
        issues, valid = np.hstack([*([x.issue, x.valid] for x in parts), past])
        edges = np.cumsum([0, *(len(x.lead) for x in parts)])
        columns = self.forecast(history, issues, valid, edges[-1] if with_boosted else 0)
        errors = np.full(end, np.nan)
        if rows.size:
            expected = np.interp(rows, asked, columns[EXPECTED][edges[-1] :])
            errors[rows] = history.power[rows] / history.capacity - expected
        return [{name: x[a:b] for name, x in columns.items()} for a, b in pairwise(edges)], errors

    def state(self) -> dict[str, Any]:
        return {
            "learner": self.learner.state(),
            "smoothing": self.smoothing,
            "boosted": self.boosted,
        }

    @classmethod
    def from_state(cls, imputer: WeatherImputer, state: dict[str, Any]) -> Self:
        boosted = state["boosted"] and BoostedTrees(*state["boosted"])
        return cls(imputer, Learner.from_state(state["learner"]), state["smoothing"], boosted)


def recent_errors(errors: Floats, samples: Samples) -> Columns:
    """How far the power has lately been from the weather's promise. Unknown errors count as 0."""
    grid = samples.grid
    last, before = fill_nan(samples.recent(2, errors)).T
    columns = {"last error": last, "error before": before}
    for span in (_LATELY, DAY, RECENT):
        columns[f"mean error, {span // HOUR} h"] = fill_nan(
            samples.recent_mean(grid.steps(span), errors)
        )
    size = samples.recent_mean(grid.steps(DAY), np.abs(errors))
    at_hour = known_mean(samples.days_back(RECENT.days - 1, values=errors), 0.0)
    return columns | {
        "size of errors, 24 h": fill_nan(size, 0.1),
        "mean error at this hour": at_hour,
    }


def _outlook(
    imputer: WeatherImputer, history: History, issues: Ints, valid: Ints
) -> tuple[Outlook, Ints, Ints]:
    """Many samples ask the same of the same run, so each distinct question is answered once."""
    assert history.weather is not None
    arrived = history.weather.last_arrival(issues)
    questions = arrived * (valid.max() + 1) + valid
    _, distinct, place = np.unique(questions, return_index=True, return_inverse=True)
    outlook = Outlook.of(
        imputer, history.weather, arrived[distinct], valid[distinct], history.issue
    )
    return outlook, distinct, place
