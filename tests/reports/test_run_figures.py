"""A run's figures: their clock, their words, and all that they must show."""

import shutil

import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm

import mqrlr
from mqrlr.io.simulated import SIMULATED_PLACE, simulate_solar
from mqrlr.reports.wording import titles_of, without_unit

LIGHT = SMALL | {"capacity": CAPACITY, "model": "climatology", "scenarios": 20, "workers": 1}


def lines(figure):
    return {trace.name: trace for trace in figure.data}


def test_the_page_has_local_time_true_bands_the_set_point_and_no_foreign_unit(tmp_path):
    power = (1000 * farm(300, name="power (kW)")).to_frame()
    limit = {"start": power.index[-1], "end": power.index[-1] + pd.Timedelta("5h"), "limit_mw": 7}
    pd.DataFrame([limit]).to_csv(outages := tmp_path / "outages.csv", index=False)
    options = {"quantiles": "0.1,0.5,0.9", "timezone": "Asia/Tokyo", "outages": outages}
    run = mqrlr.forecast(power, out=tmp_path / "feed", **LIGHT | options)
    drawn, page = lines(run.plot()), (run.folder / "forecast.html").read_text()
    assert drawn["Mean"].x[0] == f"{run.issue_time.tz_convert('Asia/Tokyo'):%Y-%m-%d %H:%M}"
    assert set(drawn["Set-point"].y) == {7, None}
    for words in ("The band runs from 10 to 90%.", "Issued Mon 13 Jan 2025 21:00 JST", "Set-point"):
        assert words in page
    assert "(kW)" not in page.partition("Notes on the data")[0]
    assert run.plot().layout.title.text == "Plant of 50 MW"


def test_one_step_is_drawn_with_its_width():
    mean = lines(mqrlr.forecast(farm(300), horizon=1, **LIGHT).plot())["Mean"]
    assert (mean.x, len(set(mean.y))) == (("2025-01-13 12:00", "2025-01-13 13:00"), 1)


def test_the_hour_that_autumn_repeats_is_drawn_twice_under_its_own_names():
    power = farm(300).set_axis(
        pd.date_range(end="2025-10-25 18:00", periods=300, freq="h", tz="UTC")
    )
    figure = mqrlr.forecast(power, day_ahead="Europe/Berlin", **LIGHT).plot()
    times, axis = lines(figure)["Mean"].x, figure.layout.xaxis
    assert list(times) == sorted(set(times))
    assert {"Sun 26 Oct 02:00 CEST", "Sun 26 Oct 02:00 CET"} <= set(axis.labelalias.values())
    assert dict(zip(axis.tickvals, axis.ticktext, strict=True))["2025-10-27 01:00"].startswith(
        "00:00"
    )


def test_technologies_have_totals_of_their_own(tmp_path):
    sun, _ = simulate_solar(end := pd.Timestamp("2025-01-13 12:00", tz="UTC"), days=12)
    table = pd.concat(
        [farm(300, 0, "a"), farm(300, 1, "b"), sun.resample("h").mean().rename("sun")],
        axis=1,
        sort=True,
    )
    table.to_csv(data := tmp_path / "all.csv", index_label="time")
    solar = {"column": "sun", "technology": "solar", **SIMULATED_PLACE._asdict()}
    sites = [{"column": "a"}, {"column": "b"}, solar]
    run = mqrlr.forecast(data, sites=sites, unit="MW", at=end, out=tmp_path / "feed", **LIGHT)
    wind = pd.read_csv(run.folder / "technologies_summary.csv").query("technology == 'wind'")
    assert wind["mean_mw"].to_numpy() == pytest.approx(run.site("a").mean + run.site("b").mean)
    assert lines(run.plot("wind"))["Mean"].y == pytest.approx(wind["mean_mw"].tolist(), rel=1e-4)
    assert "Solar, 1 site" in (run.folder / "forecast.html").read_text()


def test_a_copy_of_the_page_has_a_chart_and_says_what_it_needs(browser, tmp_path):
    run = mqrlr.forecast(farm(300), out=tmp_path / "feed", **LIGHT)
    page = browser.new_page(offline=True)
    page.goto(shutil.copy(run.folder / "forecast.html", tmp_path / "copy.html").as_uri())
    assert page.locator(".sketch polygon").count() == 2
    assert "it needs plotly.js" in page.inner_text("main")


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("P [MWh] north", "P north"),
        ("power_kw", "power"),
        ("Leistung in kW", "Leistung"),
        ("MW", "Power"),
        *((x, x) for x in ("Block 50 MW", "Horns Rev (DK)", "Markw")),
    ],
)
def test_a_title_loses_a_unit_and_nothing_else(name, title):
    assert without_unit(name) == title


def test_a_unit_stays_if_it_alone_tells_two_sites_apart():
    assert list(titles_of(["A (kW)", "A (MW)", "B (kW)"]).values()) == ["A (kW)", "A (MW)", "B"]


def test_results_print_in_a_few_lines():
    run = mqrlr.forecast(farm(300), **LIGHT)
    options = {"capacity": CAPACITY, "protocol": "quick", "test_hours": 9, "models": "climatology"}
    results = {"Forecast of 'farm'": run, "24 h in steps": run.site()}
    results["Climatology is best"] = mqrlr.compare(farm(400), workers=1, **SMALL | options)
    for words, result in results.items():
        assert (words in repr(result), len(repr(result)) < 400) == (True, True)
