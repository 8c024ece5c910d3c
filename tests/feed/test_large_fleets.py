"""What makes a run cheap must change none of its numbers."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from desk import Desk
from farms import CAPACITY, SMALL, farm, site_of, windy_table

import mqrlr
from mqrlr.core.time_options import DAY
from mqrlr.feed.model_files import HELD_IN_MEMORY
from mqrlr.inputs import batches
from mqrlr.io.simulated import SIMULATED_PLACE, simulate_solar
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.timing import training_offset

LIGHT = SMALL | {"workers": 1, "scenarios": 50, "horizon": 4}
TABLE = windy_table(24 * 150)


def as_parquet(table, folder):
    table.to_parquet(folder / "farm.parquet", row_group_size=240)
    return folder / "farm.parquet"


def as_dated_files(table, folder):
    (folder / "days").mkdir(exist_ok=True)
    for day, rows in table.groupby(table.index.floor("5D")):
        rows.to_csv(folder / f"days/scada_{day:%Y-%m-%d}.csv")
    return folder / "days"


def in_a_store(table, folder):
    table.to_parquet(url := f"memory://{folder.name}/farm.parquet", row_group_size=240)
    return url


def as_dated_urls(table, folder):
    return f"{as_dated_files(table, folder).as_uri()}/*.csv"


def hours_read(run):
    return max(site["hours"] for site in run.manifest["input"]["sites"].values())


@pytest.fixture(scope="module")
def trained():
    options = {"column": "power", "weather": "u100,v100", "at": TABLE.index[-100]}
    return mqrlr.train(TABLE, **LIGHT, **options)


@pytest.mark.parametrize("write", [as_parquet, as_dated_files, in_a_store, as_dated_urls])
def test_a_run_reads_the_recent_span_and_notices_a_revision_there(trained, tmp_path, write):
    revised, at = TABLE.copy(), TABLE.index[-10]
    revised.loc[TABLE.index[-12:-10], "power"] = 3.0
    for table in (TABLE, revised):
        run, whole = trained.predict(write(table, tmp_path), at=at), trained.predict(table, at=at)
        assert hours_read(run) < 0.45 * hours_read(whole)
        assert run.site().paths == pytest.approx(whole.site().paths, abs=1e-9)
    assert run.site().last_power == 3


def test_a_feed_rereads_all_of_a_site_when_its_training_is_due(tmp_path):
    power = pd.concat({x: farm(24 * 150, len(x), "MW") for x in ("a", "bb", "ccc")}, names=["site"])
    long = power.reset_index("site").sort_index(kind="stable")
    options = LIGHT | {"site_column": "site", "model": "mqr-b1", "train_every": "1d"}
    path, fits = as_parquet(long, tmp_path), []
    for at in long.index.unique()[-30::4]:
        run = mqrlr.forecast(path, at=at, out=tmp_path / "feed", **options)
        whole = mqrlr.forecast(long, at=at, **options)
        pd.testing.assert_frame_equal(run.scenarios, whole.scenarios)
        fits.append(run.manifest["counts"].get("fits", 0))
        assert (hours_read(run) > 3000) == bool(fits[-1])
    assert fits[0] == 3
    assert {0, 1} <= set(fits[1:]) <= {0, 1, 2}


def test_a_fleets_trainings_spread_over_the_day():
    site = site_of(farm(10))
    named = [type(site)(**vars(site) | {"name": f"farm {x}"}) for x in range(1000)]
    by_hour = Counter(training_offset(x, DAY) for x in named)
    assert len(by_hour) == 24
    assert max(by_hour.values()) < 65


@pytest.mark.heavy
def test_many_sites_keep_their_own_quantiles_and_their_neighbours(tmp_path):
    rng, regions = np.random.default_rng(0), [farm(800, seed) for seed in range(2)]
    count = max(HELD_IN_MEMORY, 64) + 2
    wide = pd.DataFrame({f"s{x}": 0.8 * regions[x % 2] + rng.random(800) for x in range(count)})
    options = SMALL | {"capacity": CAPACITY, "model": "mqr-b1", "lags": 2, "horizon": 2}
    mqrlr.train(wide, column=list(wide), workers=1, out=tmp_path / "model", **options)
    run = mqrlr.forecast(wide, trained=tmp_path / "model", workers=2, out=tmp_path / "feed")
    alone = mqrlr.forecast(wide["s5"], **options).site()
    assert np.sort(run.site("s5").paths[:, 0]) == pytest.approx(np.sort(alone.paths[:, 0]))
    correlation = np.corrcoef([run.site(f"s{x}").paths[:, 0] for x in range(3)])
    assert correlation[0, 2] > 0.8
    assert abs(correlation[0, 1]) < 0.2
    pd.testing.assert_frame_equal(pd.read_parquet(run.folder / "scenarios.parquet"), run.scenarios)


@pytest.mark.parametrize("place", [str, Path.as_uri])
def test_a_fleet_that_is_read_in_batches_is_the_same(tmp_path, monkeypatch, place):
    farms = {f"site {x}": windy_table(400, x) for x in range(7)}
    long = pd.concat(farms, names=["site"]).reset_index().sort_values("time", kind="stable")
    long[["site", "time", "power"]].to_parquet(tmp_path / "power.parquet", index=False)
    long.drop(columns="power").to_parquet(tmp_path / "weather.parquet", index=False)
    stop = {"site": ["site 6"], "start": long["time"].iloc[-1], "end": "", "available_mw": 1}
    options = {"site_column": "site", "weather_file": place(tmp_path / "weather.parquet")}
    options |= {"capacity": dict.fromkeys(farms, CAPACITY), "outages": pd.DataFrame(stop)}
    whole = mqrlr.read(place(tmp_path / "power.parquet"), **options)
    monkeypatch.setattr(batches, "FEWEST_SITES", 2)
    parts = mqrlr.read(place(tmp_path / "power.parquet"), **options)
    assert parts.input_hash != whole.input_hash
    assert (parts.notes, parts.layout) == (whole.notes, whole.layout)
    assert fingerprint(parts.sites) == fingerprint(whole.sites)


@pytest.mark.parametrize("twice", ["as the weather", "as readings"])
def test_a_file_that_serves_twice_in_batches_gives_what_it_gives_whole(
    tmp_path, monkeypatch, twice
):
    farms = {f"site {x}": windy_table(400, x) for x in range(5)}
    long = pd.concat(farms, names=["site"]).reset_index().sort_values("time", kind="stable")
    long.loc[long.index[[50, 900]], "site"] = [None, " "]
    long.to_parquet(path := tmp_path / "fleet.parquet", index=False, row_group_size=300)
    options = {"site_column": "site", "column": "power", "capacity": CAPACITY}
    if twice == "as the weather":
        options |= {"weather_file": path, "weather": "u100,v100"}
    whole = mqrlr.read(data := [path] * (1 + (twice == "as readings")), **options)
    monkeypatch.setattr(batches, "FEWEST_SITES", 2)
    monkeypatch.setattr(batches, "_ROWS", 700)
    parts = mqrlr.read(data, **options)
    assert parts.input_hash != whole.input_hash
    assert sorted(parts.notes) == sorted(whole.notes)
    assert any("with a blank 'site'" in note for note in parts.notes)
    assert fingerprint(parts.sites) == fingerprint(whole.sites)


def test_the_end_of_its_history_is_all_that_a_large_run_asks_of_a_site(tmp_path, monkeypatch):
    desk = Desk(tmp_path, alert_ramp=0.1)
    desk.announce("A", 5)
    sun = simulate_solar(pd.Timestamp("2025-06-20", tz="UTC"), days=20)[0].resample("h").mean()
    solar = SMALL | SIMULATED_PLACE._asdict() | {"technology": "solar", "model": "climatology"}

    def runs():
        return desk.run(out=None), mqrlr.forecast(sun, alert_ramp=0.05, **solar)

    usual = runs()
    monkeypatch.setattr("mqrlr.feed.run.MANY_SITES", 1)
    for short, whole in zip(runs(), usual, strict=True):
        assert short.notices == whole.notices
        pd.testing.assert_frame_equal(short.weather, whole.weather)
        pd.testing.assert_frame_equal(short.summary, whole.summary)


def test_batches_whose_readings_end_on_other_days_get_the_weather_that_they_need(
    tmp_path, monkeypatch
):
    farms = {f"site {x}": windy_table(24 * 150, x) for x in range(4)}
    long = pd.concat(farms, names=["site"]).reset_index().sort_values("time", kind="stable")
    is_silent = long["site"].isin(["site 2", "site 3"]) & (long["time"] > TABLE.index[-24 * 9])
    power, weather = tmp_path / "power.parquet", tmp_path / "weather.parquet"
    long.loc[~is_silent, ["site", "time", "power"]].to_parquet(power, row_group_size=700)
    long.drop(columns="power").to_parquet(weather, row_group_size=700)
    options = {"site_column": "site", "weather_file": weather}
    trained = mqrlr.train(power, at=TABLE.index[-24 * 10], **LIGHT, **options)
    whole = trained.predict(power, at=TABLE.index[-5], **options)
    monkeypatch.setattr(batches, "FEWEST_SITES", 2)
    monkeypatch.setattr(batches, "_ROWS", 3000)
    parts = trained.predict(power, at=TABLE.index[-5], **options)
    assert "Splitting the files" in parts.manifest["timings"]
    assert hours_read(parts) < 0.6 * len(TABLE)
    pd.testing.assert_frame_equal(parts.scenarios, whole.scenarios)


@pytest.mark.parametrize("damage", ["flip", "cut", "swap", "remove"])
def test_a_damaged_model_of_a_large_fleet_is_refused_by_name(tmp_path, monkeypatch, damage):
    monkeypatch.setattr("mqrlr.feed.model_files.HELD_IN_MEMORY", 1)
    wide = pd.DataFrame({name: farm(400, seed) for seed, name in enumerate("ab")})
    options = LIGHT | {"capacity": CAPACITY, "model": "mqr-b1", "lags": 2}
    trained = mqrlr.train(wide, column=list(wide), out=(folder := tmp_path / "model"), **options)
    run = mqrlr.forecast(wide, trained=folder, workers=1)
    pd.testing.assert_frame_equal(run.scenarios, trained.predict(wide, workers=1).scenarios)
    other, path = sorted(folder.glob("sites/*"))
    content = bytearray(path.read_bytes())
    content[-500] ^= 1
    path.write_bytes({"cut": content[:-600], "swap": other.read_bytes()}.get(damage, content))
    if damage == "remove":
        path.unlink()
    with pytest.raises(mqrlr.InputError, match=path.name):
        mqrlr.forecast(wide, trained=folder, workers=1, out=tmp_path / "feed")
    assert not (tmp_path / "feed/latest.json").exists()


def flip_a_byte(path, share):
    content = bytearray(path.read_bytes())
    content[int(share * len(content))] ^= 0x40
    path.write_bytes(content)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("model", "hours_later", "share"),
    [("mqr-b1", 1, 0.01), ("mqr-b1", 1, 0.8), ("mqr-lr-plus", 1, 0.8), ("mqr-lr-plus", 25, 0.8)],
    ids=["in its index", "in its past errors", "in its fits", "when it recalibrates"],
)
def test_a_large_feed_trains_a_damaged_model_again_in_the_same_run(
    tmp_path, monkeypatch, model, hours_later, share
):
    monkeypatch.setattr("mqrlr.feed.training.HELD_IN_MEMORY", 1)
    power = pd.concat({x: farm(24 * 150, len(x), "MW") for x in ("a", "bb")}, names=["site"])
    long = power.reset_index("site").sort_index(kind="stable")
    options = LIGHT | {"site_column": "site", "model": model, "train_every": "30d", "horizon": 1}
    options |= {"capacity": CAPACITY, "covariates": "lags"}
    path, at = as_parquet(long, tmp_path), long.index[-80]
    mqrlr.forecast(path, at=at, out=tmp_path / "sound", **options)
    shutil.copytree(tmp_path / "sound", tmp_path / "damaged")
    flip_a_byte(next(tmp_path.glob("damaged/models/bb*/*.npz")), share)
    at += pd.Timedelta(hours=hours_later)
    sound, damaged = (
        mqrlr.forecast(path, at=at, out=tmp_path / x, **options) for x in ("sound", "damaged")
    )
    assert (damaged.status, damaged.manifest["counts"]["fits"]) == ("ok", 1)
    assert "fits" not in sound.manifest["counts"]
    assert [x.site for x in damaged.notices if x.code == "model-damaged"] == ["bb"]
    pd.testing.assert_frame_equal(damaged.scenarios, sound.scenarios)
