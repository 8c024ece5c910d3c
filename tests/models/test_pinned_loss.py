"""The default model's loss on real data. A change that moves it must say why, and renew it."""

import pandas as pd
import pytest

import mqrlr


def test_three_weeks_of_bids_for_a_real_farm(real_data):
    power = pd.read_csv(real_data / "gefcom2012_power.csv.gz", index_col=0, parse_dates=True)
    result = mqrlr.compare(
        power.loc["2010-02":"2010-06", "wp4"],
        capacity=1,
        unit="MW",
        weather_file=real_data / "gefcom2012_weather.csv.gz",
        day_ahead="UTC",
        gate="13:00",
        models="mqr-lr-plus,climatology",
        test_start="2010-06-01",
        test_hours="21d",
        train_every="30d",
        scenarios=100,
        workers=1,
    )
    ours, climatology = result.details.to_dict("records")
    assert ours["n"] == 21 * 24
    assert ours["pinball"] == pytest.approx(0.03822, rel=0.005)
    assert ours["coverage"] == pytest.approx(82.8, abs=1.5)  # Short of the nominal 90.
    assert climatology["pinball"] == pytest.approx(0.05954, rel=0.005)
