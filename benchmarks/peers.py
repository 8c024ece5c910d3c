"""Forecasters from other libraries, on a block of hours. Each gives (hours, horizons, levels)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from mqrlr.core.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.time_options import HOUR
from mqrlr.models.covariates import (
    Columns,
    Samples,
    design_matrix,
    harmonics,
    lags,
    training_samples,
)
from mqrlr.workflows.execution.pieces import Piece


@dataclass(frozen=True, eq=False)
class Peer(Piece[Floats]):
    site: Site
    hours: range
    horizons: tuple[int, ...]
    levels: Floats

    def result_from(self, stored: Any) -> Floats:
        return np.asarray(stored)

    def repaired(self, quantiles: Floats) -> Floats:
        return np.sort(quantiles).clip(0, self.site.capacity[-1])


class LightGbm(Peer):
    """One model per level and horizon, on the change from the last value, over 2,160 hours."""

    def run(self) -> Floats:
        import lightgbm

        settings = {"objective": "quantile", "num_leaves": 12, "learning_rate": 0.06}
        settings |= {"verbose": -1, "num_threads": 1}
        covariates, by_horizon = [_lags_and_volatility, harmonics], []
        histories = [self.site.history(hour) for hour in self.hours]
        for horizon in self.horizons:
            values, rows = training_samples(
                covariates, histories[0], range(horizon, horizon + 1), 2160 * HOUR
            )
            changes = lightgbm.Dataset(values, rows.target - values[:, 0])
            coming = [Samples.for_forecast(x, horizon).take(np.array([-1])) for x in histories]
            new = np.vstack([design_matrix(covariates, row)[1] for row in coming])
            models = [lightgbm.train(settings | {"alpha": x}, changes, 120) for x in self.levels]
            by_horizon.append(new[:, :1] + np.transpose([model.predict(new) for model in models]))
        return self.repaired(np.stack(by_horizon, axis=1))


class AutoArima(Peer):
    """statsforecast's search with a daily season on 720 hours, then filtered every hour."""

    def run(self) -> Floats:
        from statsforecast.models import AutoARIMA

        def window(hour: int) -> Floats:
            power = pd.Series(self.site.history(hour).power[-720:])
            return power.interpolate(limit_direction="both").to_numpy()

        steps, forecasts = np.array(self.horizons) - 1, []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            training = window(self.hours[0])
            model = AutoARIMA(season_length=24, approximation=True).fit(training)
            # The quick search's last fit sometimes never leaves zero, or ends worse than a random
            # walk. The exact search is slow.
            is_zero = not any(model.model_["coef"].values())
            if is_zero or model.model_["sigma2"] > np.var(np.diff(training)):
                model = AutoARIMA(season_length=24).fit(training)
            for hour in self.hours:
                ahead = model.forward(window(hour), h=max(self.horizons), level=[80])
                mean, upper = (np.asarray(ahead[key])[steps, None] for key in ("mean", "hi-80"))
                forecasts.append(mean + (upper - mean) * norm.ppf(self.levels) / norm.ppf(0.9))
        return self.repaired(np.array(forecasts))


def _lags_and_volatility(rows: Samples) -> Columns:
    recent = lags(25, rows)
    change = np.diff(list(recent.values()), axis=0)
    columns = {f"lag {lag}": recent[f"lag {lag}"] for lag in (1, 2, 3, 4, 6, 12, 23, 24)}
    volatility = {f"volatility {hours}": np.abs(change[:hours]).mean(axis=0) for hours in (6, 24)}
    return columns | volatility | {"last change": -change[0]}
