from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm, fine_farm, site_of, uniforms

import mqrlr
from mqrlr.core.time_options import DAY
from mqrlr.models.forecaster import Setup
from mqrlr.models.plus.calibration import Calibrated
from mqrlr.options import ForecastOptions
from mqrlr.scenarios.steps_copula import StepsCopula
from mqrlr.spec.model import ModelSpec
from mqrlr.training.timing import training_time

TIMES = pd.date_range("2025-01-01", periods=24 * 75, freq="h", tz="UTC", name="time")
CHANGE = TIMES[24 * 40]
OPTIONS = SMALL | {"horizon": 12, "max_gap_hours": 0, "workers": 1, "scenarios": 20}
READING = {"column": "power", "capacity": CAPACITY, "weather": "ws100"}


@pytest.fixture(scope="module")
def table():
    """The power follows the wind, with an error that triples on day 40."""
    rng = np.random.default_rng(0)
    speed = 8 + 2 * np.sin(np.arange(len(TIMES)) / 9)
    noise = rng.normal(0, np.where(TIMES < CHANGE, 1, 3))
    return pd.DataFrame({"power": 3 * speed + noise, "ws100": speed}, TIMES)


@pytest.mark.heavy
def test_a_model_that_is_kept_widens_when_its_errors_grow(table):
    data = mqrlr.read(table, **READING)
    trained = mqrlr.train(data, at=CHANGE, **OPTIONS)

    def coverage(times):
        sites = [run.site() for run in mqrlr.replay(data, times, trained=trained, scenarios=1)]
        observed = np.concatenate([table["power"][site.valid_times] for site in sites])
        low, *_, high = np.vstack([site.quantiles for site in sites]).T
        return np.mean((low <= observed) & (observed <= high))

    assert coverage(pd.date_range(CHANGE, periods=3, freq="11h")) < 0.65
    assert coverage(pd.date_range(CHANGE + 22 * DAY, periods=20, freq="12h")) > 0.75


@pytest.mark.heavy
def test_a_feed_recalibrates_once_a_day_and_equals_a_new_one(table, tmp_path):
    table.to_parquet(path := tmp_path / "farm.parquet", row_group_size=240)
    trained = mqrlr.train(path, at=TIMES[24 * 60], **OPTIONS, **READING)
    stored = [[]]
    for hours in (5, 23, 24, 25, 47, 49):
        at = TIMES[24 * 60 + hours]
        run = trained.predict(path, at=at, out=tmp_path / "feed")
        stored.append([x.read_bytes() for x in tmp_path.glob("feed/calibration/**/*.json")])
        np.testing.assert_allclose(run.site().paths, trained.predict(table, at=at).site().paths)
    assert [a != b for a, b in pairwise(stored)] == [False, False, True, False, False, True]


class Fixed(Calibrated):
    """Its 80% interval is 8.5 MW wide at every lead, and so a shift's unit is 10 MW."""

    _fit_leads = _state_of = _fits_from = None

    def _quantiles(self, fits, samples):
        return np.tile([15.0, 20.0, 23.5], (len(samples.lead), 1))


@pytest.mark.parametrize(("step", "moved"), [("15min", [0.0625, 0.25, 1, 1]), ("1h", [1, 1, 1, 1])])
def test_shifts_spare_the_first_quarter_hours(step, moved):
    (site,) = mqrlr.read(fine_farm(3), capacity=50, step=step).sites
    leads = np.array([1, *(hours * site.grid.per_hour for hours in (1, 4, 6))])
    model = Fixed(Setup(ModelSpec(quantiles=(0.1, 0.5, 0.9)), site.grid, leads[-1]), {})
    model._adopt(None, StepsCopula.typical(site.grid.per_hour))
    model.correct(np.full((3, 3), 0.1))
    made = model.predict(site.history(site.end), uniforms(leads[-1], 10))
    assert made.quantiles[leads - 1, 1] - 20 == pytest.approx(moved)


@pytest.mark.parametrize(
    ("stated", "young", "grown"), [(None, 28, 4), ("7d", 4, 4), ("1d", 28, 28)]
)
def test_a_young_site_is_trained_daily_unless_the_interval_is_stated(stated, young, grown):
    site, options = site_of(farm(24 * 100)), ForecastOptions.checked({"train_every": stated})

    def trainings(day):
        issues = site.first + 24 * day + np.arange(24 * 28)
        times = [training_time(site, x, options.train_every or 7 * DAY, options) for x in issues]
        return np.count_nonzero(np.diff(times))

    assert (trainings(32), trainings(70)) == pytest.approx((young, grown), abs=1)
