import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, windy_table

import mqrlr
from mqrlr.models.weather.imputer import WeatherImputer

TABLE = windy_table(1500)
SPEED = np.hypot(TABLE["u100"], TABLE["v100"])


def site_with(*weather):
    return mqrlr.read(TABLE["power"], capacity=CAPACITY, weather_file=list(weather)).sites[0]


@pytest.mark.parametrize(("errors", "weights"), [((1, 1), (0.5, 0.5)), ((3, 0.5), (0.04, 0.96))])
def test_providers_are_weighed_by_their_precision(errors, weights):
    rng = np.random.default_rng(1)
    noisy = [(SPEED + rng.normal(0, x, len(SPEED))).clip(0).to_frame("ws100") for x in errors]
    site = site_with(*noisy)
    assert WeatherImputer.estimate(site.history(site.end)).weights == pytest.approx(
        weights, abs=0.05
    )


def test_an_ensemble_keeps_its_spread_beside_its_mean():
    spread = np.random.default_rng(0).random(len(SPEED))
    members = pd.DataFrame({0: SPEED + 2 - spread, 1: SPEED + 2 + spread})
    long = members.rename_axis(columns="member").stack().rename("ws100").reset_index()
    columns = site_with(long).weather.providers[0].columns
    np.testing.assert_allclose(columns["ws100"], SPEED + 2)
    np.testing.assert_allclose(columns["spread of ws100"], spread, atol=1e-9)
