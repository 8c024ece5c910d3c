"""Training apart from predicting, and the backtest as the feed replayed."""

import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm, fine_farm

import mqrlr
from mqrlr.models.mqr import Mqr
from mqrlr.models.registry import MODELS

LIGHT = SMALL | {"capacity": CAPACITY, "workers": 1, "lam": 1, "gamma": 0.1}
POWER = farm(420)
#: A time at which a feed trains this site daily.
DUE = POWER.index[381]


def refuse_to_fit(self, history):
    raise mqrlr.FitError("No optimum.")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("model")
    mqrlr.train(POWER, at=DUE, horizon=4, out=out, **LIGHT)
    return out


@pytest.mark.parametrize("model", MODELS)
def test_a_loaded_model_predicts_what_the_feed_would_and_fits_nothing(tmp_path, model):
    options, at = LIGHT | {"model": model, "horizon": 2, "max_gap_hours": 1}, POWER.index[387]
    mqrlr.train(POWER, at=DUE, **options).save(tmp_path)
    loaded = mqrlr.load_model(tmp_path)
    run = loaded.predict(POWER, at=at, scenarios=50)
    assert (run.status, loaded.trained_at) == ("ok", DUE)
    assert (run.manifest["trained_at"], run.manifest["model_age_hours"]) == (
        DUE.isoformat(),
        6,
    )
    assert not {"fits", "solves"} & {name for name, x in run.manifest["counts"].items() if x}
    if not model.startswith(("gas", "sarima")):  # The feed chose their structure on another day.
        fed = mqrlr.forecast(POWER, at=at, scenarios=50, train_every="1d", **options)
        assert (run.site().paths == fed.site().paths).all()


def test_a_stored_model_holds_json_and_plain_arrays_alone(folder):
    assert json.loads((folder / "model.json").read_text())["format_version"] == 2
    with zipfile.ZipFile(next(folder.glob("sites/*"))) as archive:
        json.loads(archive.read("index.json"))
        arrays = [np.load(archive.open(x)) for x in archive.namelist() if x != "index.json"]
    assert sum(x.nbytes for x in arrays) > 100_000


def test_predict_takes_what_read_returns(folder):
    trained = mqrlr.load_model(folder)
    read = trained.predict(mqrlr.read(POWER, capacity=CAPACITY))
    pd.testing.assert_frame_equal(read.summary, trained.predict(POWER).summary)


@pytest.mark.parametrize("pattern", ["model.json", "sites/*"])
@pytest.mark.parametrize("damage", ["cut", "flip", "remove"])
def test_a_damaged_model_is_refused_by_name(folder, tmp_path, pattern, damage):
    path = next(shutil.copytree(folder, tmp_path / "model").glob(pattern))
    content = bytearray(path.read_bytes())
    content[content.rindex(b"50")] ^= 1
    path.write_bytes(content[: len(content) // 2] if damage == "cut" else content)
    if damage == "remove":
        path.unlink()
    with pytest.raises(mqrlr.InputError, match=path.name):
        mqrlr.load_model(tmp_path / "model")


@pytest.mark.parametrize(
    ("power", "options", "message"),
    [
        (POWER.rename("other"), {}, "for 'farm', not for the site 'other'"),
        (fine_farm(18), {"step": "15min"}, "trained with --step 1h, not 15min"),
        (POWER, {"capacity": 80}, "capacity of 50 MW"),
        (POWER, {"horizon": 12}, "trained for 4 h ahead"),
        (POWER, {"model": "sarima"}, "trained with --model mqr-lr-plus"),
    ],
)
def test_a_model_for_something_else_is_refused(folder, power, options, message):
    with pytest.raises(mqrlr.InputError, match=message):
        mqrlr.forecast(power, trained=folder, **options)


def test_a_model_that_has_seen_the_future_degrades_the_run(folder):
    run = mqrlr.load_model(folder).predict(POWER, at=POWER.index[370])
    assert "has seen what it forecasts" in run.manifest["reason"]


def test_the_feed_trains_on_schedule_and_outlives_a_failed_training(tmp_path, monkeypatch):
    def run_at(hour):
        options = LIGHT | {"model": "mqr-b1", "train_every": "12h", "out": tmp_path}
        return mqrlr.forecast(POWER, at=POWER.index[hour], **options).manifest

    manifests = [run_at(hour) for hour in (382, 392, 393)]
    assert [x["model_age_hours"] for x in manifests] == [1, 11, 0]
    assert [x["counts"].get("fits", 0) for x in manifests] == [1, 0, 1]
    monkeypatch.setattr(Mqr, "fit", refuse_to_fit)
    late = run_at(406)
    assert (late["status"], late["model_age_hours"]) == ("degraded", 13)
    assert late["sites"]["farm"]["model"] == "mqr-b1"


@pytest.mark.parametrize("other", ["another site's", "an older one"])
def test_the_feed_takes_no_model_for_the_one_whose_file_it_has_replaced(tmp_path, other):
    wide = pd.DataFrame({"a": POWER, "b": POWER[::-1].to_numpy()})
    options = LIGHT | {"model": "mqr-b1", "train_every": "1d", "column": ["a", "b"]}
    for hour in (366, 390):
        sound = mqrlr.forecast(wide, at=POWER.index[hour], out=tmp_path, **options)
    (older, own), (_, theirs) = (sorted(tmp_path.glob(f"models/{x}-*/*.npz")) for x in "ab")
    shutil.copy(theirs if other == "another site's" else older, own)
    run = mqrlr.forecast(wide, at=POWER.index[390], out=tmp_path, **options)
    assert [x.site for x in run.notices if x.code == "model-damaged"] == ["a"]
    pd.testing.assert_frame_equal(run.scenarios, sound.scenarios)


def test_the_feed_replaces_a_damaged_model_of_its_own(tmp_path):
    options = LIGHT | {"model": "mqr-b1", "train_every": "1d", "out": tmp_path}
    mqrlr.forecast(POWER, at=POWER.index[390], **options)
    next(tmp_path.glob("models/*/*.npz")).write_bytes(b"PK")
    run = mqrlr.forecast(POWER, at=POWER.index[391], **options)
    assert (run.status, run.manifest["model_age_hours"]) == ("ok", 10)
    assert "was damaged" in " ".join(run.manifest["input"]["notes"])


@pytest.mark.parametrize(
    ("model", "step", "latency"),
    [
        ("mqr-lr-plus", "30min", "0h"),
        ("mqr-lr", "15min", "30min"),
        ("sarima", "15min", "20min"),
        ("gas-weibull", "1h", "1h"),
    ],
)
def test_a_backtest_is_the_feed_replayed(tmp_path, model, step, latency):
    power = fine_farm(17, "10min")
    options = SMALL | {"capacity": CAPACITY, "step": step, "scenarios": 40, "workers": 1}
    options |= {"train_every": "1d", "max_gap_hours": 2, "gamma": 0.1}
    span = {"test_start": "2025-01-15T18:00", "test_hours": 12, "issue_every": "3h"}
    result = mqrlr.compare(
        power, models=model, protocol="quick", horizons=2, latency=latency, **span, **options
    )
    rows = result.forecasts().query("tuning in ('pinball', 'none')")
    assert rows["issue_time"].nunique() == 4
    for at, own in rows.groupby("issue_time"):
        arrived = power[power.index + pd.Timedelta("10min") <= at - pd.Timedelta(latency)]
        run = mqrlr.forecast(arrived, at=at, model=model, horizon=2, out=tmp_path, **options)
        assert own["power_mw"].to_numpy() == pytest.approx(run.site().quantiles[-1], abs=1e-9)
        assert own["mean_mw"].iloc[0] == pytest.approx(run.site().mean[-1], abs=1e-9)
