"""Between trainings, each model scores its own forecasts once a day, and corrects itself.

It makes them again from the data, and reads no earlier run. So a new feed and a replay agree with
a feed that has a past.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.trained_model import TrainedModel
from mqrlr.feed.model_store import FeedCalibrations
from mqrlr.feed.plan import FeedPlan
from mqrlr.models.forecaster import CALIBRATION_AGE, Setup
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.train import as_fit_error, restore_forecaster


def with_calibration(
    plan: FeedPlan, name: str, trained: TrainedModel, store: FeedCalibrations
) -> TrainedModel:
    """With its newest calibration, unless that is the training's own."""
    if (history := _to_calibrate_on(plan, name, trained)) is None:
        return trained
    if (calibration := store.load(name, key := fingerprint([trained.digest, history]))) is None:
        calibration, setup = [], Setup(plan.model_options, history.grid, trained.horizon)
        with suppress(FitError), as_fit_error():  # Predicting tells of a model that is broken.
            shifts = restore_forecaster(trained, plan.model, setup).recalibrate(history)
            calibration = [] if shifts is None else list(shifts.tolist())
        store.save(name, key, calibration)
    return replace(trained, calibration=np.array(calibration)) if calibration else trained


def _to_calibrate_on(plan: FeedPlan, name: str, trained: TrainedModel) -> History | None:
    """As of a whole number of days after the training, once the readings have reached that."""
    if not (trained.digest and (spans := plan.model.forecaster.calibrates_on)):
        return None
    grid, reached = plan.grid, min(plan.issue, plan.known[name].end)
    time = reached - (reached - trained.trained_at) % grid.per_day
    if time <= trained.trained_at or plan.issue - time > grid.steps(CALIBRATION_AGE):
        return None
    present = replace(plan.histories[name], availability=None)
    recent = present.since(*(time - grid.steps(span) for span in spans)).until(time)
    return replace(recent, weather=recent.weather and recent.weather.before(time))
