"""Models that release aa71c81 trained on the simulated plants.csv still give its quantiles.csv."""

from pathlib import Path

import pandas as pd
import pytest

import mqrlr

STORED = Path(__file__).parent / "format_1_models"


@pytest.mark.parametrize(("plant", "share"), [("wind", 0.01), ("solar", 1e-5), ("hybrid", 1e-5)])
def test_a_stored_model_forecasts_as_it_did(plant, share):
    """Only the intervals around a vendor's forecast have become wider."""
    table = pd.read_csv(STORED / "plants.csv", index_col=0, parse_dates=True)
    rows = {"issue_time": table.index - pd.Timedelta("6h"), "valid_time": table.index}
    theirs = pd.DataFrame(rows | {"power_mw": table["vendor"].to_numpy()})
    vendor = {"vendor": {"acme": theirs}} if plant == "wind" else {}
    run = mqrlr.load_model(STORED / plant).predict(table, at="2025-06-19T09:00", **vendor)
    then = pd.read_csv(STORED / "quantiles.csv").query("site == @plant")["power_mw"].to_numpy()
    assert run.status == "ok"
    assert run.site().quantiles.ravel() == pytest.approx(then, abs=share * run.site().capacity)
