"""MQR-LR+ and its two rivals on a block of issue times, from one training each."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self
from unittest.mock import patch

import numpy as np
import pandas as pd
from measuring import replayed, report_progress, trained_at, with_fresh_readings

import mqrlr
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.execution.steps import Steps
from mqrlr.models import pretrained
from mqrlr.models.rivals import boosted_forest
from mqrlr.models.rivals.covariates import SimpleCurve
from mqrlr.scenarios.steps_copula import StepsCopula
from mqrlr.scoring.quantile_scores import pinball, share_below_with_ties
from mqrlr.scoring.significance import diebold_mariano
from mqrlr.spec.model import ModelSpec
from mqrlr.training.backtest import observed_ahead

OURS, BLEND, CHRONOS, WITH_CHRONOS = "mqr-lr-plus", "boosted-forest", "chronos", "--pretrained"
PLAIN = "boosted-forest, plain"
LEVELS = np.array(ModelSpec().quantiles)
#: Those that are scored from power alone.
POWER_LEADS = (1, 4, 24)
_SCENARIOS = 200


class Rival(boosted_forest.BoostedForest):
    """The boosted forest without the fits that no scored lead uses."""

    def fit(self, history: History) -> None:
        if history.weather is None:
            by_lead = {x: boosted_forest.fit_lead(history, x, self.setup) for x in POWER_LEADS}
            fits = boosted_forest.Blends(by_lead, None)
        else:
            on_weather = boosted_forest.fit_on_weather(history, self.setup.horizon, self.setup)
            fits = boosted_forest.Blends({}, *on_weather)
        self._adopt(fits, StepsCopula.typical(history.grid.per_hour))
        self.correct(self.recalibrate(history))


class PlainRival(Rival):
    """Without the covariates of recent errors and the calibration that it has from MQR-LR+."""

    def fit(self, history: History) -> None:
        with patch.object(SimpleCurve, "fit", return_value=None):
            super().fit(history)

    def recalibrate(self, history: History) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Block(Piece[dict[str, Any]]):
    """Only issue times with a fresh reading count, so that a lead means the same to all."""

    site: Site
    issues: Sequence[int]
    leads: Sequence[int]
    #: The pretrained model is dear, so it gets one issue time in this many.
    chronos_stride: int

    def run(self) -> dict[str, Any]:
        site, steps, scored = self.site, self.leads[-1], np.array(self.leads) - 1
        models, seconds = self._train()
        fresh, rows = (
            with_fresh_readings(self.issues, site),
            {x: n for n, x in enumerate(self.issues)},
        )
        observed = observed_ahead(site, self.issues, steps)[:, scored]
        observed[~np.isin(self.issues, fresh)] = np.nan
        found = {name: np.full((*observed.shape, len(LEVELS) + 1), np.nan) for name in models}
        for name, model in models.items():
            stride = self.chronos_stride if name in (CHRONOS, WITH_CHRONOS) else 1
            issues = [issue for issue in fresh if rows[issue] % stride == 0]
            for run in replayed(model, issues, site, scenarios=_SCENARIOS):
                made = run.site()
                found[name][rows[made.issue]] = np.column_stack([made.quantiles, made.mean])[scored]
        return {"observed": observed, "seconds": seconds} | found

    def _train(self) -> tuple[dict[str, mqrlr.Predictor], float]:
        """Ours is trained once: the pretrained model joins it only in predicting."""
        mqrlr.register_model("lean-forest", Rival)
        train = partial(trained_at, self.issues[0], self.site, horizon=self.leads[-1])
        started = time.process_time()
        joined = train(pretrained=pretrained.DEFAULT_NAME)
        seconds = time.process_time() - started
        fleet = joined._trained
        ours = mqrlr.Predictor(replace(fleet, settings={**fleet.settings, "pretrained": None}))
        rivals = {BLEND: train(model="lean-forest"), CHRONOS: train(model=CHRONOS)}
        if self.site.weather:
            mqrlr.register_model("plain-forest", PlainRival)
            rivals[PLAIN] = train(model="plain-forest")
        return {OURS: ours, **rivals, WITH_CHRONOS: joined}, seconds


@dataclass(frozen=True, eq=False)
class Results:
    """Arrays have a row for each forecast."""

    farms: np.ndarray
    issues: np.ndarray
    observed: Floats  # (forecasts, leads)
    quantiles: dict[str, Floats]  # (forecasts, leads, levels); NaN where a model did not run
    means: dict[str, Floats]
    training_seconds: float

    def on_the_cases_of(self, model: str) -> Self:
        lacking = 0 * self.quantiles[model][..., 0]
        return replace(self, observed=self.observed + lacking)

    def with_the_stronger_rival(self, leads: slice) -> Self:
        """With the boosted forest in whichever form loses less at these leads."""
        if self.ratios(PLAIN, leads).mean() >= 1:
            return self
        return replace(self, quantiles=self.quantiles | {BLEND: self.quantiles[PLAIN]})

    def losses(self, model: str) -> Floats:
        return pinball(self.observed, self.quantiles[model], LEVELS)

    def ratios(self, model: str, leads: slice) -> pd.Series:
        """By farm, its pinball loss over the boosted forest's on the same forecasts."""
        own, rival = (self.losses(x)[:, leads] for x in (model, BLEND))
        sums = {"own": np.nansum(own, axis=1), "rival": np.nansum(rival + 0 * own, axis=1)}
        by_farm = pd.DataFrame(sums).groupby(self.farms, sort=False).sum()
        return by_farm["own"] / by_farm["rival"]

    def p_value(self, model: str, leads: slice, overlap: int) -> float:
        """Farms forecast at one time err together, so their differences count as one case."""
        own, rival = (pd.DataFrame(self.losses(x)[:, leads]).mean(axis=1) for x in (model, BLEND))
        relative = (own - rival) / rival.groupby(self.farms).transform("mean")
        return diebold_mariano(relative.groupby(self.issues).mean().dropna().to_numpy(), overlap)

    def cases(self, model: str, leads: slice) -> tuple[Floats, Floats]:
        observed, quantiles = self.observed[:, leads], self.quantiles[model][:, leads]
        known = ~np.isnan(observed + quantiles[..., 0])
        return observed[known], quantiles[known]

    def coverage_by_level(self, model: str, leads: slice) -> list[float]:
        """Within each third of a farm's forecasts, ranked by their level."""
        level = self.quantiles[model][:, leads].mean(axis=2)
        farms = np.broadcast_to(self.farms[:, None], level.shape)
        known = ~np.isnan(self.observed[:, leads] + level)
        rank = pd.Series(level[known]).groupby(farms[known]).rank(method="first", pct=True)
        third, (observed, quantiles) = np.ceil(3 * rank.to_numpy()), self.cases(model, leads)
        return [coverage(observed[third == x], quantiles[third == x]) for x in (1, 2, 3)]


def hold(title: str, blocks: list[Block]) -> Results:
    with Runner(steps=Steps(progress=report_progress)) as runner:
        parts = runner.run(title, blocks)
    models = parts[0].keys() - {"observed", "seconds"}
    joined = {name: np.concatenate([x[name] for x in parts]) for name in ("observed", *models)}
    return Results(
        np.concatenate([[block.site.name] * len(block.issues) for block in blocks]),
        np.concatenate([block.issues for block in blocks]),
        joined["observed"],
        {name: joined[name][..., :-1] for name in models},
        {name: joined[name][..., -1] for name in models},
        float(np.mean([part["seconds"] for part in parts])),
    )


def coverage(observed: Floats, quantiles: Floats) -> float:
    """Of the 90% interval, in percent, with ties shared out."""
    return 100 * float(np.ptp(share_below_with_ties(observed, quantiles, LEVELS)))
