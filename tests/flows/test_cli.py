import json
import os
import shlex
import signal
import sys
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pytest
from farms import SMALL_FLAGS, farm
from mqrlr_flows.cli.summaries import show_forecast
from mqrlr_flows.serve import data_troubles
from processes import MQRLR, are_gone, run, running, wait_for

import mqrlr
from mqrlr import InputError
from mqrlr.config import Config, ServeOptions
from mqrlr.core.notices import Code, Notice
from mqrlr.options import CompareOptions, ForecastOptions
from mqrlr.spec.options import Tag, flag_of

ROOT = Path(__file__).parents[2]
LOCAL = ["farm.csv", "--capacity", "50", "--no-prefect", *SMALL_FLAGS]


@pytest.fixture
def folder(tmp_path):
    farm(1000).to_csv(tmp_path / "farm.csv")
    return tmp_path


def test_inspect_shows_the_reading_and_writes_it_without_heavy_imports(folder):
    command = [sys.executable, "-X", "importtime", *MQRLR[1:], "inspect", "farm.csv"]
    done = run([*command, "--to", "clean.csv"], folder)
    assert "1,000 hours" in done.stdout
    assert "no --capacity was given" in done.stdout
    assert not any(f" {name}\n" in done.stderr for name in ("prefect", "numba", "sklearn"))
    lines = (folder / "clean.csv").read_text().splitlines()
    assert lines[:2] == [
        "time,site,power_mw,flag",
        f"2025-01-01T00:00:00+00:00,farm,{farm(1000).iloc[0]},ok",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect absent.csv", "absent.csv"),
        ("inspect farm.csv --to farm.csv", "would overwrite the data"),
        ("compare farm.csv --out r --column power", "There are 'time', 'farm'"),
        ("compare farm.csv --out r --models arima", "no model 'arima'"),
        ("compare farm.csv --out r", "has 1,000 hours, and 1,771 are needed"),
        ("compare farm.csv", "--out"),
        ("forecast farm.csv --out r --horizon soon", "--horizon cannot be 'soon'"),
        ("forecast farm.csv --out farm.csv --no-prefect", "A file is in the way"),
        ("export . --format wide --to w.csv", "no latest.json"),
        ("serve farm.csv", "not valid TOML"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(folder, arguments, message):
    done = run([*MQRLR, *arguments.split()], folder)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert message in line


@pytest.mark.parametrize("command", ["", "forecast", "compare", "models", "serve", "web", "export"])
def test_help_names_what_each_option_takes_and_no_python_type(tmp_path, command):
    shown = run([*MQRLR, *command.split(), "--help"], tmp_path, COLUMNS="200").stdout
    assert "--help" in shown
    assert "<" not in shown
    assert ("DURATION" in shown) == (command in ("forecast", "compare", "web", "export"))


def test_the_recorded_command_repeats_a_comparison(folder):
    flags = [
        "--protocol",
        "quick",
        "--models",
        "mqr-b1,persistence",
        "--horizons",
        "2,1",
        "--workers",
        "1",
    ]
    done = run([*MQRLR, "compare", *LOCAL, *flags, "--keep-flagged", "--out", "first"], folder)
    assert "farm, 2 h ahead" in done.stdout
    command = json.loads((folder / "first/manifest.json").read_text())["command"]
    run([*MQRLR, *shlex.split(command)[1:], "--no-prefect"], folder)
    assert (folder / "results/scores.csv").read_text() == (folder / "first/scores.csv").read_text()


def test_a_storm_is_printed_once_and_on_the_markets_clock(capsys):
    made = mqrlr.forecast(farm(900), capacity=50, model="climatology", day_ahead="Asia/Tokyo")
    storm = Notice.info(Code.STORM, "Wind from 2025-02-08T01:00:00+00:00.", *made.sites)
    inputs = made.record.input | {"notes": [storm.line]}
    show_forecast(made.with_notices([storm]).with_record(input=inputs))
    (line,) = (x for x in capsys.readouterr().err.splitlines() if "Wind from" in x)
    assert "10:00 JST" in line


def test_a_configured_forecast_is_exported_reduced(folder):
    (folder / "site").mkdir()
    (folder / "site/feed.toml").write_text(
        'data = "../farm.csv"\nout = "feed"\nmodel = "persistence"\nhorizon = 9\nreport-cron = ""\n'
    )
    done = run(
        [*MQRLR, "forecast", "--config", "site/feed.toml", "--horizon", "5", "--no-prefect"], folder
    )
    assert "1,000 paths of 5 h, status ok" in done.stdout
    done = run(
        [*MQRLR, "export", "site/feed", "--format", "pypsa", "--to", "w.csv", "--reduce", "4"],
        folder,
    )
    assert "1,000 scenarios reduced to 4" in done.stdout
    assert pd.read_csv(folder / "w.csv", header=[0, 1], index_col=0).shape == (5, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizn = 3", "'horizn'. Did you mean 'horizon'"),
        ("[[sites]]\ncapasity = 3", "'capasity'. Did you mean 'capacity'"),
        ("horizon = 0", "horizon cannot be 0"),
    ],
)
def test_a_wrong_key_is_named_with_the_nearest_right_one(tmp_path, text, message):
    (tmp_path / "feed.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Config.load(tmp_path / "feed.toml").options(ForecastOptions)


def test_every_line_of_the_example_configuration_is_valid(tmp_path):
    lines = (ROOT / "deployments/feed.toml").read_text().splitlines()
    switched_on = [x.removeprefix("# ") if " = " in x or "[[" in x else x for x in lines]
    (tmp_path / "feed.toml").write_text("\n".join(switched_on))
    config = Config.load(tmp_path / "feed.toml")
    assert config.options(ForecastOptions).sites[0].power.sources == (str(tmp_path / "north.csv"),)
    assert config.options(CompareOptions).model_dump()["horizons"] == (1, 4, 24)
    assert config.options(ServeOptions).port == 4200


@pytest.mark.parametrize(("how", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_stopping_a_study_leaves_no_process_behind(folder, how, code):
    flags = ["--protocol", "paper", "--models", "mqr-lr", "--workers", "2", "--out", "r"]
    with running([*MQRLR, "compare", *LOCAL, *flags], folder) as process:
        wait_for(lambda: "Tuning" in (folder / "log.txt").read_text())
        # The title is printed before the workers start. Each is up once it has a second thread.
        study = psutil.Process(process.pid)
        wait_for(lambda: sum(child.num_threads() > 1 for child in study.children()) >= 2)
        children = study.children(recursive=True)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
        assert process.wait(30) == code
        wait_for(lambda: are_gone(children), 30)
    assert "Traceback" not in (folder / "log.txt").read_text()
    assert list((folder / "r/.pieces").iterdir())


def test_the_wheel_holds_every_module_and_template(tmp_path):
    built = run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], tmp_path)
    assert built.returncode == 0, built.stderr
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    for source, name in (("mqrlr", "mqrlr"), ("flows", "mqrlr_flows")):
        files = [x for x in (ROOT / source).rglob("*") if x.suffix in (".py", ".html", ".css")]
        assert {f"{name}/{x.relative_to(ROOT / source)}" for x in files} <= packed


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"clock": "data"}, ""),
        ({"clock": "wall"}, 'put clock = "data"'),
        ({"column": "Powr"}, "A run would fail now. --column: there is no column 'Powr'"),
        ({"data": "absent.csv"}, "A run would fail now."),
    ],
)
def test_serve_tells_at_once_what_would_spoil_its_first_run(folder, monkeypatch, settings, told):
    monkeypatch.chdir(folder)
    options = ForecastOptions.checked({"data": "farm.csv", "window": 240, "lags": 6} | settings)
    troubles = data_troubles(options)
    assert len(troubles) == bool(told)
    assert told in "".join(troubles)


@pytest.mark.parametrize(
    ("command", "columns"),
    [("forecast", "100"), *((x, "80") for x in ("forecast", "compare", "train", "inspect"))],
)
def test_help_is_short_and_loads_no_pandas(tmp_path, command, columns):
    timed = [sys.executable, "-X", "importtime", *MQRLR[1:]]
    done = run([*timed, command, "--help"], tmp_path, COLUMNS=columns)
    assert len(done.stdout.splitlines()) <= 80
    assert "--capacity" in done.stdout
    assert "--help-all" in done.stdout
    assert " pandas\n" not in done.stderr


def test_help_all_has_every_flag(tmp_path):
    shown = run([*MQRLR, "forecast", "--help-all"], tmp_path, COLUMNS="80").stdout.split()
    names = ForecastOptions.settings().keys() - {*ForecastOptions.tagged(Tag.NO_FLAG | Tag.BY_RULE)}
    assert set(map(flag_of, names)) <= set(shown)
    assert shown.count("--prices-stamp") == 1
    assert "--trades-stamp" not in shown
