"""The manual's examples, run page by page as a reader would, on a simulated farm."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from processes import run

from mqrlr.config import Config, ServeOptions, WebOptions
from mqrlr.io.simulated import simulate_operation, simulate_solar
from mqrlr.options import CompareOptions, ForecastOptions
from mqrlr.spec.market import ScheduleOptions

ROOT = Path(__file__).parents[1]
PAGES = {
    str(x.relative_to(ROOT)): x.read_text()
    for x in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}
BLOCK = re.compile(r"^```(bash|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Other tests cover the flows, and a server for each command would take minutes.
# For the same reason, .ci/run hands on the demo that it has just made.
WITHOUT_PREFECT = """mqrlr() {
    if [[ $* == demo && -d ${MQRLR_TEST_DEMO-} ]]; then cp -r "$MQRLR_TEST_DEMO" .; return; fi
    case $1 in demo | train | forecast | compare) set -- "$@" --no-prefect ;; esac
    command mqrlr "$@"
}
"""


@pytest.fixture
def folder(tmp_path):
    power, weather, _ = simulate_operation(pd.Timestamp("2025-03-20", tz="UTC"), days=50)
    power.to_csv(tmp_path / "farm.csv")
    weather.to_csv(tmp_path / "weather.csv", index=False)
    power, weather = simulate_solar(pd.Timestamp("2025-03-20", tz="UTC"), days=50)
    power.to_csv(tmp_path / "solar.csv")
    weather.to_csv(tmp_path / "irradiance.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("page", sorted(x for x, text in PAGES.items() if BLOCK.search(text)))
def test_the_examples_of_a_page_run(folder, page):
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "toml":
            (folder / "feed.toml").write_text(code)
            options = Config.load(folder / "feed.toml").options(ForecastOptions)
            assert options.power.sources or options.sites
            continue
        shell = ["bash", "-ec", WITHOUT_PREFECT + code]
        done = run([sys.executable, "-c", code] if language == "python" else shell, folder)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_every_flag_in_the_manual_exists():
    kinds = (ForecastOptions, CompareOptions, ScheduleOptions, ServeOptions, WebOptions)
    known = {name for kind in kinds for name in kind.settings()}
    known |= {"out", "config", "no_prefect", "help", "to", "format", "reduce", "day"}
    known |= {"help_all", "pin", "unpin", "month", "close"}
    text = re.sub(r"(?m)^ *dask worker.*", "", "\n".join(PAGES.values()))
    assert {x.replace("-", "_") for x in re.findall(r"(?<![-\w])--([a-z][a-z-]+)", text)} <= known


def test_the_compose_feed_is_a_valid_configuration():
    options = Config.load(ROOT / "deployments/compose-feed.toml").options(ForecastOptions)
    assert options.publish_to == options.power.sources[0]
