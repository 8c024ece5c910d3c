"""The pages in a real browser, and users' names in every format."""

import shlex

import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm
from mqrlr_flows.cli.summaries import show_comparison

import mqrlr
from mqrlr.reports.comparison.verdict import verdicts
from mqrlr.reports.text_table import TextTable
from mqrlr.storage.csv_text import guard_formula, unguard_formula

NAMES = ["<b>x</script><img src=x onerror=alert(1)>", "=1+1"]
TABLE = pd.concat([farm(400, seed, name) for seed, name in enumerate(NAMES)], axis=1)
OPTIONS = SMALL | {
    "column": NAMES,
    "neighbour": NAMES,
    "capacity": CAPACITY,
    "scenarios": 100,
    "workers": 1,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pages")


@pytest.fixture(scope="module")
def comparison(folder):
    spans = {"protocol": "quick", "test_hours": 48, "validation_hours": 24}
    models = "mqr-lr-plus,mqr-lr,mqr-b1,persistence,climatology"
    return mqrlr.compare(TABLE, out=folder, models=models, **spans, **OPTIONS)


@pytest.fixture(scope="module")
def feed(folder):
    return mqrlr.forecast(TABLE, out=folder / "feed", model="persistence", **OPTIONS)


def assert_sound(browser, path, figures):
    page, problems = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: problems.append(dialog))
    page.on("request", lambda x: x.url.startswith(("file:", "data:")) or problems.append(x.url))
    page.goto(path.as_uri())
    page.wait_for_function(
        "[...document.querySelectorAll('.plot')].every(x => x.querySelector('svg'))"
    )
    drawn = page.locator(".plot:has(.scatterlayer path, .barlayer path, .heatmaplayer image)")
    assert drawn.count() == page.locator(".plot").count() == figures
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("main b, main img").count() == 0
    assert all(name in page.inner_text("main") for name in NAMES)
    assert problems == []


def test_the_report_draws_every_figure_offline_on_a_phone(browser, folder, comparison):
    assert_sound(
        browser, folder / "report.html", sum(len(mqrlr.figures(comparison, x)) for x in NAMES)
    )
    assert (folder / "report.html").stat().st_size < 8e6


def test_a_runs_page_draws_each_site_and_the_total(browser, feed):
    assert_sound(browser, feed.folder / "forecast.html", 3)


def test_the_papers_figures_are_available_from_python(comparison):
    figures = mqrlr.figures(comparison)
    wanted = {"grid_prob_mae_4h", "intercept", "slope_1", "probability_1h", "cumulative_error_1h"}
    assert wanted | {"extreme_mae_1h", "fan_mqr-lr_4h", "kept_mqr-lr-plus"} <= figures.keys()
    drawn = {trace.name: trace.y[-1] for trace in figures["loss_by_horizon"].data}
    row = comparison.scores.query("model == 'mqr-b1' and horizon == 4").iloc[0]
    assert drawn["MQR-B1"] == pytest.approx(row["pinball"], rel=1e-4)


def test_the_verdict_names_the_best_row_and_judges_the_gap(comparison):
    first = next(verdict for verdict in verdicts(comparison) if not verdict.is_main)
    best = min(comparison.entries_of(*comparison.contests[0]), key=lambda row: row.mean_loss)
    assert first.headline == f"1 h ahead, {best.label} has the lowest pinball loss, on 48 hours."
    assert "noise (p" in first.detail
    assert "Climatology" not in first.detail


def test_a_day_ahead_report_leads_with_what_an_operator_asks(tmp_path, capsys, folder, comparison):
    market = {"day_ahead": "Europe/Berlin", "short_cost": 20, "long_cost": 10, "test_hours": "21d"}
    options = SMALL | market | {"capacity": CAPACITY, "scenarios": 20, "workers": 1}
    result = mqrlr.compare(farm(900), models="persistence,climatology", out=tmp_path, **options)
    page = (tmp_path / "report.html").read_text()
    order = ["for its imbalance", "nMAE %", "Coverage of 90%", "Appendix", ">SIC<", "HiGHS"]
    assert sorted(order, key=page.index) == order
    assert "noise (p" in verdicts(result)[0].detail
    show_comparison(result, tmp_path)
    printed = capsys.readouterr().out
    assert (printed.index("imbalance") < printed.index("nMAE"), "SIC" in printed) == (True, False)
    page = (folder / "report.html").read_text()
    assert page.index(">SIC<") < page.index("nMAE %")


def test_names_stay_text_in_files_and_in_the_command(folder, comparison, feed):
    for path in (folder / "scores.csv", folder / "grid.csv", feed.folder / "quantiles.csv"):
        assert set(pd.read_csv(path)["site"]) == {NAMES[0], "'=1+1"}
    assert list(feed.sites) == NAMES
    assert "<b>" not in (folder / "tables.md").read_text()
    assert set(NAMES) <= set(
        shlex.split(pd.read_json(folder / "manifest.json", typ="series")["command"])
    )


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", "\tx", " =x", "'x"])
def test_the_spreadsheet_guard_can_be_undone(name):
    assert guard_formula(name).startswith("'")
    assert unguard_formula(guard_formula(name)) == name


def test_markdown_and_latex_escape_their_own_marks():
    table = TextTable(
        "T", ["Site", "MW"], [["a|b\n*c* [d](e) <i>", "1"], [r"\input{f} 5% & _", "2"]]
    )
    assert r"| a\|b \*c\* \[d\](e) &lt;i&gt; | 1 |" in table.to_markdown()
    assert r"\textbackslash{}input\{f\} 5\% \& \_ & 2 \\" in table.to_latex()
