"""On real weights, downloaded once: a small model, and the one that reads weather."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from farms import CAPACITY, SMALL, farm, windy_table
from huggingface_hub import snapshot_download

import mqrlr
from mqrlr.models import pretrained

SMALL_MODEL = "amazon/chronos-bolt-small"
POWER = farm(420)
LIGHT = SMALL | {"capacity": CAPACITY, "horizon": 6, "workers": 1}


@pytest.fixture(scope="module")
def weights():
    try:
        return Path(snapshot_download(SMALL_MODEL, allow_patterns=["*.json", "*.safetensors"]))
    except OSError:
        pytest.skip("The model hub cannot be reached")


@pytest.fixture(scope="module")
def plain():
    return mqrlr.train(POWER, **LIGHT).predict(POWER).site()


def test_it_gets_a_third_of_the_weight_and_the_paths_keep_their_copula(weights, plain, tmp_path):
    mqrlr.train(POWER, pretrained=SMALL_MODEL, out=tmp_path, **LIGHT)
    trained = mqrlr.load_model(tmp_path)
    run = trained.predict(POWER)
    alone = mqrlr.forecast(POWER, model="chronos", pretrained=SMALL_MODEL, **LIGHT).site()
    assert run.status == "ok"
    assert trained.models["farm"].state["fits"]["revision"] == weights.name
    assert run.site().median[3:] == pytest.approx((2 * plain.median + alone.median)[3:] / 3)
    order = np.argsort(plain.paths[:, -1], kind="stable")
    inside = (plain.paths[order, -1] > 0) & (plain.paths[order, -1] < CAPACITY)
    assert (np.diff(run.site().paths[order, -1][inside]) >= 0).all()


def test_a_folder_that_changes_or_goes_is_left_out_and_the_run_says_so(weights, plain, tmp_path):
    folder = shutil.copytree(weights, tmp_path / "weights")
    trained = mqrlr.train(POWER, pretrained=folder, **LIGHT)
    assert trained.predict(POWER).status == "ok"
    for spoil, told in (
        (lambda: (folder / "extra.json").write_text("{}"), "changed since the training"),
        (lambda: shutil.rmtree(folder), "no config.json"),
    ):
        spoil()
        pretrained._pipeline.cache_clear()
        pretrained._forecast.cache_clear()
        run = trained.predict(POWER)
        assert told in run.manifest["reason"]
        assert (run.site().quantiles == plain.quantiles).all()


def test_a_comparison_refuses_weights_that_it_cannot_load(tmp_path):
    with pytest.raises(mqrlr.InputError, match="cannot be loaded"):
        mqrlr.compare(POWER, protocol="quick", pretrained=tmp_path / "absent", **SMALL)


@pytest.mark.usefixtures("weights")
def test_the_default_rival_reads_the_weather():
    table, options = windy_table(), LIGHT | {"column": "power", "model": "chronos", "horizon": 24}
    errors = []
    for weather in ((), "u100,v100"):
        site = mqrlr.forecast(table, at=table.index[650], weather=weather, **options).site()
        errors.append(np.abs(site.median - table["power"][site.valid_times]).mean())
    assert errors[1] < 0.5 * errors[0]
