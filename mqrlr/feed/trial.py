"""A new training beside the model in force, on the days before it.

A few days' losses are noisy, but how far two models' forecasts lie apart is not. A sound training
forecasts much as the last one did, so one that says something else, and is worse for it, is broken.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Site
from mqrlr.core.trained_model import TrainedModel
from mqrlr.execution.pieces import Piece
from mqrlr.models.forecaster import Forecaster, Setup
from mqrlr.models.registry import KnownModel
from mqrlr.scenarios.draws import standard_normals, stratify
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.training.predict import AgeLimits, Request, predict
from mqrlr.training.train import restore_forecaster

#: Most trials end after the fewest days. benchmarks/guard.py chose the numbers below.
_FEWEST_DAYS, _MOST_DAYS = 3, 7
#: The mean distance between the two's quantiles, over the old one's pinball loss. That of sound
#: weekly trainings was mostly under 1.1, and that of harmful ones over 2.
_USUAL_DISTANCE = 1.5
#: Worse is a loss that is higher by this share, over the number of days; and by this share of the
#: capacity, so that a calm decides nothing.
_MARGIN, _LEAST_EXCESS = 0.45, 0.003
#: A model that learns from one window changes with it, and sound ones lost up to 43% more.
_WINDOW_MARGIN = 0.5
_MOST_FORECASTS_A_DAY, _PATHS = 4, 100


class Losses(NamedTuple):
    """Mean pinball losses in MW."""

    new: float
    old: float


@dataclass(frozen=True, eq=False)
class Trial(Piece[Losses | None]):
    """Gives the losses if the new model is broken."""

    history: History
    model: KnownModel
    setup: Setup
    new: TrainedModel
    old: TrainedModel
    #: (days, forecasts a day), the last day first; and for each of those, (steps,) MW.
    issues: Ints
    observed: Floats

    @classmethod
    def of(
        cls,
        site: Site,
        history: History,
        model: KnownModel,
        setup: Setup,
        new: TrainedModel,
        old: TrainedModel,
    ) -> Self:
        day = site.grid.per_day
        steps = min(new.horizon, old.horizon, day)
        count = min(day // steps, _MOST_FORECASTS_A_DAY)
        back = np.arange(_MOST_DAYS)[:, None] * day + np.arange(count) * (day // count)
        issues = min(new.trained_at, site.end) - steps - back
        observed = site.scored(issues[..., None] + np.arange(steps))
        return cls(history, model, setup, new, old, issues, observed)

    def run(self) -> Losses | None:
        try:
            models = [
                restore_forecaster(x, self.model, replace(self.setup, horizon=x.horizon))
                for x in (self.new, self.old)
            ]
        except FitError:
            return None
        cases, days_lost = np.zeros((3, 0)), 0
        for days, (issues, observed) in enumerate(zip(self.issues, self.observed, strict=True), 1):
            both = [self._quantiles(x, issues) for x in models]
            losses = [pinball(observed, x, self.setup.levels) for x in both]
            day = np.reshape([*losses, np.abs(both[0] - both[1]).mean(axis=2)], (3, -1))
            cases = np.hstack([cases, day[:, ~np.isnan(day).any(axis=0)]])
            days_lost += int(np.nansum(losses[0] - losses[1]) > 0)
            if days < _FEWEST_DAYS or not cases.size:
                continue
            new, old, distance = cases.mean(axis=1).tolist()
            if distance <= _USUAL_DISTANCE * old:
                return None
            margin = _MARGIN / days if self.model.forecaster.calibrates_on else _WINDOW_MARGIN
            least = max(margin * old, _LEAST_EXCESS * self.history.capacity)
            if new - old > least and 2 * days_lost > days:
                return Losses(new, old)
        return None

    def _quantiles(self, fitted: Forecaster, issues: Ints) -> Floats:
        """What a run would have published, fallbacks and outages included; else NaN."""
        steps = self.observed.shape[2]
        quantiles = np.full((len(issues), steps, len(self.setup.levels)), np.nan)
        for row, issue in enumerate(issues.tolist()):
            if not (history := self.history.until(issue)).usable.size:
                continue
            draws = stratify(standard_normals(0, issue, self.new.site, _PATHS, steps))
            request = Request(fitted, self.setup, history, draws, Counter())
            (made,) = predict(self.model, [request], AgeLimits())
            if made.prediction:
                quantiles[row] = made.prediction.quantiles
        return quantiles
