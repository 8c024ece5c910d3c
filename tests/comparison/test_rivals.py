"""A vendor's forecasts, and the two rivals that run when they are named."""

from html import unescape

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm, windy_table

import mqrlr
from mqrlr.reports.comparison.tables import all_tables
from mqrlr.reports.comparison.verdict import verdicts

POWER = farm(400)
ISSUES = POWER.index[300:360]
LIGHT = SMALL | {"capacity": CAPACITY, "scenarios": 50, "workers": 1}
SPAN = {"test_start": ISSUES[0], "test_hours": len(ISSUES), "horizons": 1, "models": "persistence"}


def vendor(error=1.0, issues=ISSUES):
    rows = {"issue_time": issues, "valid_time": issues, "power_mw": POWER[issues] + error}
    return pd.DataFrame(rows)


def compare(tmp_path, table, **options):
    table.to_csv(tmp_path / "vendor.csv", index=False)
    return mqrlr.compare(POWER, rival=f"acme={tmp_path / 'vendor.csv'}", **LIGHT | SPAN | options)


def test_a_point_forecast_is_judged_by_its_absolute_error(tmp_path):
    result = compare(tmp_path, vendor(0.5), out=tmp_path / "results")
    row = result.details.set_index("model").loc["acme"]
    assert (row["n"], row["nmae"], row["bias"]) == pytest.approx((60, 1, 1))
    assert "acme has" in verdicts(result)[0].detail
    assert "absolute error than Persistence, which is more than noise" in verdicts(result)[0].detail
    assert "acme" in (tmp_path / "results/report.html").read_text()


def test_our_own_quantiles_as_a_rival_score_what_we_do(tmp_path):
    own = mqrlr.compare(POWER, **LIGHT | SPAN).forecasts()
    columns = ["site", "issue_time", "valid_time", "quantile", "power_mw"]
    total = pd.DataFrame([{"site": "Total", "quantile": own["quantile"].sum(), "power_mw": 1.0}])
    scores = compare(tmp_path, pd.concat([own[columns], total])).scores.set_index("model")[
        "pinball"
    ]
    assert scores["acme"] == pytest.approx(scores["persistence"])


def test_all_are_scored_on_the_cases_that_the_rival_has(tmp_path):
    result = compare(tmp_path, vendor(issues=ISSUES[::3]))
    assert result.scores["n"].tolist() == [20, 20]
    assert "20 of 60 cases" in " ".join(result.plan.dataset.notes)


def test_a_forecast_issued_later_does_not_count(tmp_path):
    late = vendor(0.0).assign(issue_time=ISSUES + pd.Timedelta("20min"))
    result = compare(tmp_path, pd.concat([vendor(2.0), late]))
    assert result.details.set_index("model").loc["acme", "nmae"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (vendor().drop(columns="issue_time"), "no column issue_time"),
        (vendor().assign(quantile=0), "between 0 and 1"),
        (pd.concat([vendor(1), vendor(2)]), "several values"),
        (vendor().assign(power_mw=lambda x: 1000 * x["power_mw"]), "not kW"),
        (vendor().assign(power_mw=lambda x: x["power_mw"] / 1000), "must be in MW"),
        (pd.concat([vendor().assign(site=x) for x in "xy"]), "nothing for 'farm'"),
        (vendor(issues=POWER.index[:50]), "no forecast for what the test scores"),
    ],
    ids=range(7),
)
def test_a_wrong_table_is_named(tmp_path, table, message):
    with pytest.raises(mqrlr.InputError, match=message):
        compare(tmp_path, table)


def lines(figure):
    return {trace.name: trace for trace in figure.data}


def test_charts_path_scores_and_the_one_verdict_are_on_the_vendors_cases(tmp_path):
    few = ISSUES[::2][:25]
    result = compare(tmp_path, vendor(0.2, few), horizons="1,4", models="persistence,climatology")
    rows, figures = result.details.query("horizon == 1").set_index("model"), mqrlr.figures(result)
    for model, name in (("acme", "acme"), ("persistence", "Persistence")):
        for figure, column in (("error_by_lead", "nmae"), ("skill_by_lead", "skill")):
            drawn = lines(figures[figure])[name].y[0]
            assert drawn == pytest.approx(rows.loc[model, column], rel=1e-4)
    drawn = lines(figures["loss_by_horizon"])["Persistence"].y[0]
    assert drawn == pytest.approx(rows.loc["persistence", "pinball"], rel=1e-4)
    span = {"test_hours": 49, "issue_every": 2, "horizons": "1,4"}
    alone = mqrlr.compare(POWER, **LIGHT | SPAN | span).details.iloc[0]
    assert rows.loc["persistence", "energy"] == pytest.approx(alone["energy"], rel=0.03)

    assert (
        verdicts(result)[0].headline
        == "1 h ahead, acme has the lowest absolute error, on 25 hours."
    )
    for table in all_tables(result)[:3]:
        assert [table.rows[row][0] for row in table.best] == ["acme"]
    assert "not scored for 'farm', 4 h ahead" in result.plan.doubts[0]
    is_apart = (rows["behind_best_low"] > 0) | (rows["behind_best_high"] < 0)
    assert is_apart.tolist() == (rows["p_value"] < 0.05).tolist() == [True, True, False]
    assert figures["skill_by_lead"].layout.yaxis.range is None


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (vendor().assign(site="elsewhere"), "is for 'elsewhere'"),
        (vendor().assign(power_mw=lambda x: x["power_mw"] / 4), "Check that its file is in MW"),
        (vendor().assign(power_mw=POWER[ISSUES].sample(frac=1, random_state=0).array), "hardly"),
    ],
    ids=range(3),
)
def test_a_file_that_may_be_for_something_else_is_doubted_before_the_verdict(
    tmp_path, table, doubt
):
    compare(tmp_path, table, out=tmp_path / "results")
    page = unescape((tmp_path / "results/report.html").read_text())
    assert page.index(doubt) < page.index("has the lowest")


def test_a_fleet_has_one_verdict_and_each_vendor_its_own_line(tmp_path):
    names, files = ["north", "south"], {x: tmp_path / f"{x}.csv" for x in ("acme", "bolt")}
    pd.concat(vendor(1).assign(site=x) for x in names).to_csv(files["acme"], index=False)
    pd.concat(vendor(2).assign(site=x) for x in ("north", "suoth")).to_csv(
        files["bolt"], index=False
    )
    fleet = pd.concat([POWER.rename(name) for name in names], axis=1)
    options = LIGHT | SPAN | {"column": names, "horizons": "1,2,3,4,5,6", "out": tmp_path / "out"}
    result = mqrlr.compare(fleet, rival={k: str(x) for k, x in files.items()}, **options)
    assert "bolt has nothing for 'south'. It has 'suoth'" in result.plan.doubts[0]
    main = [verdict for verdict in verdicts(result) if verdict.is_main]
    assert [verdict.site for verdict in main] == ["All 2 sites"] * 6
    assert "Judged only at the sites that they have: bolt." in main[0].detail
    drawn = lines(mqrlr.figures(result)["error_by_lead"])
    assert drawn["acme"].line.color != drawn["bolt"].line.color
    assert (tmp_path / "out/report.html").read_text().count("skill, noise and coverage") == 12


@pytest.mark.heavy
def test_the_boosted_forest_learns_from_power_and_from_weather_and_is_stored_whole(tmp_path):
    table = windy_table()
    options = LIGHT | {"column": "power", "model": "boosted-forest", "horizon": 6}
    errors = []
    for weather in ((), "u100,v100"):
        trained = mqrlr.train(table[:600], weather=weather, out=tmp_path, **options)
        run = mqrlr.load_model(tmp_path).predict(table, at=table.index[650])
        assert run.status == "ok"
        assert (run.site().paths == trained.predict(table, at=table.index[650]).site().paths).all()
        errors.append(np.abs(run.site().median - table["power"][run.site().valid_times]).mean())
    assert errors[1] < 0.5 * errors[0]
