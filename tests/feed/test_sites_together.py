"""A site's forecast is the same whichever sites are predicted in one array with it."""

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, fine_farm, windy_table
from solar_farms import SOLAR, sunny_table

import mqrlr
from mqrlr.feed.model_files import load_trained, save_trained
from mqrlr.models.plus.forecaster import Plus

pytestmark = pytest.mark.heavy

LIGHT = SMALL | {"workers": 1, "scenarios": 50, "horizon": 6, "site_column": "site"}
SIZES = {"a": 1.0, "b": 0.3, "c": 2.0}


def wind():
    return [windy_table(700, x) for x in range(3)], {"weather": "u100,v100"}, CAPACITY


def sun():
    tables = [sunny_table(30, azimuth=150 + 30 * x, seed=x) for x in range(3)]
    return tables, SOLAR | {"weather": "ghi", "latitude": {"a": 48, "b": 47, "c": 49}}, 20


def readings_alone():
    tables = [fine_farm(14, "5min", x, name="power").to_frame() for x in range(3)]
    tables = [x.assign(speed=np.sqrt(x["power"])) for x in tables]
    return tables, {"step": "15min", "exogenous": "speed", "horizon": 3}, CAPACITY


def fleet_of(kind):
    """Its sites differ in size and in their start. Later, b is late and c has gaps."""
    tables, options, capacity = kind()
    end, hour = tables[0].index[-1].floor("h"), pd.Timedelta("1h")
    at, sites = end - 15 * hour, {}
    for start, (name, size), table in zip((0, 7, 30), SIZES.items(), tables, strict=True):
        sites[name] = table.assign(power=size * table["power"]).iloc[start:]
    sites["b"].loc[at - 2 * hour :, "power"] = np.nan
    sites["c"].loc[at - 9 * hour : at - 5 * hour, "power"] = np.nan
    sites["c"].loc[at + 2 * hour :] = np.nan
    capacities = {name: size * capacity for name, size in SIZES.items()}
    options = LIGHT | options | {"column": "power", "capacity": capacities}
    return pd.concat(sites, names=["site"]).reset_index(), at, options


@pytest.mark.parametrize("kind", [wind, sun, readings_alone])
def test_each_site_gets_what_it_gets_alone(kind, monkeypatch):
    long, at, options = fleet_of(kind)
    trained = mqrlr.train(long, at=at - pd.Timedelta("12h"), **options)
    alone = {x: trained.predict(rows, at=at).site(x) for x, rows in long.groupby("site")}
    monkeypatch.setattr(Plus, "predict", lambda *_: pytest.fail("A site was predicted alone."))
    run = trained.predict(long, at=at)
    assert {x["model"] for x in run.manifest["sites"].values()} == {"mqr-lr-plus"}
    for name, site in run.sites.items():
        assert np.ptp(site.quantiles) > 0
        assert site.quantiles == pytest.approx(alone[name].quantiles, abs=1e-9)


def test_a_broken_model_costs_the_other_sites_nothing(tmp_path):
    long, at, options = fleet_of(wind)
    mqrlr.train(long, at=at - pd.Timedelta("12h"), out=tmp_path, **options)
    before, fleet = mqrlr.forecast(long, at=at, trained=tmp_path), load_trained(tmp_path)
    fit = fleet.models["a"].state["fits"]["from_weather"]["with_power"][1]["fit"]
    fit["slopes"] = fit["slopes"][:, :-1]
    save_trained(fleet, tmp_path)
    run = mqrlr.forecast(long, at=at, trained=tmp_path)
    assert run.manifest["sites"]["a"]["model"] == "persistence"
    for name in "bc":
        assert run.site(name).quantiles == pytest.approx(before.site(name).quantiles, abs=1e-9)


def test_a_site_without_readings_rests_on_an_old_weather_run_as_it_does_alone():
    tables, hour = {x: windy_table(900, seed) for seed, x in enumerate("ab")}, pd.Timedelta("1h")
    at = tables["a"].index[-84]
    runs = pd.concat(
        table.loc[issue : issue + 72 * hour, ["u100", "v100"]]
        .reset_index()
        .assign(site=name, issue_time=issue)
        for name, table in tables.items()
        for issue in table.index[::12]
        if issue <= at - 36 * hour
    )
    long = pd.concat(tables, names=["site"])["power"].reset_index()
    options = LIGHT | {"capacity": CAPACITY, "horizon": 48}
    trained = mqrlr.train(long, at=at - 100 * hour, weather_file=runs, **options)
    long = long[(long["site"] == "a") | (long["time"] >= at)]
    together, alone = (
        trained.predict(x, at=at, weather_file=runs, horizon=6).site("b")
        for x in (long, long[long["site"] == "b"])
    )
    assert together.quantiles == pytest.approx(alone.quantiles, abs=1e-9)
