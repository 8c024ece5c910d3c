import inspect
import runpy
from pathlib import Path

import pandas as pd
import pytest

import mqrlr


def test_the_typed_keywords_are_those_of_the_options():
    script = runpy.run_path(Path(__file__).parents[1] / "scripts/write_keywords.py")
    assert script["TARGET"].read_text() == script["source"](), "Run scripts/write_keywords.py."


def test_help_shows_each_option_with_its_default_and_meaning():
    assert inspect.signature(mqrlr.forecast).parameters["horizon"].default == 24
    assert "horizon\n    How far ahead to forecast." in mqrlr.forecast.__doc__


def test_every_job_takes_the_commands_configuration(tmp_path):
    power = mqrlr.simulate_farm(1000)
    power.to_csv(tmp_path / "farm.csv")
    (config := tmp_path / "feed.toml").write_text(
        'data = "farm.csv"\nout = "feed"\ncapacity = 60\nmodel = "climatology"\nscenarios = 30\n'
        'models = ["persistence"]\nprotocol = "quick"\nworkers = 1\nweb-port = 8001\n'
        'day_ahead = "UTC"\ngate = "11:00"\nshort_cost = 30\nlong_cost = 10\nkeep_days = 5\n'
    )
    at = power.index[-40].floor("D") + pd.Timedelta("10h")
    dataset, run = mqrlr.read(config=config), mqrlr.forecast(config=config, at=at, seed=3)
    assert (dataset.sites[0].capacity[-1], run.folder.parents[1]) == (60, tmp_path / "feed")
    assert (run.site().paths.shape[0], run.record.seed) == (30, 3)
    trained = mqrlr.train(config=config, at=at, out=tmp_path / "model")
    for other in (
        next(mqrlr.replay(dataset, [at], config=config, seed=3)),
        trained.predict(power, at, seed=3, config=config),
    ):
        assert other.day_ahead["bid_mw"].tolist() == run.day_ahead["bid_mw"].tolist()
    assert mqrlr.settle_month(config=config, month=f"{at:%Y-%m}").sites["periods"].sum() > 0
    assert set(mqrlr.compare(config=config, out=tmp_path / "c").money["model"]) > {"persistence"}
    with pytest.raises(mqrlr.InputError, match="Cannot open the configuration"):
        mqrlr.forecast(config=tmp_path / "none.toml")
