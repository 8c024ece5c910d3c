"""A vendor's forecasts, and the two rivals that run when they are named."""

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm, windy_table

import mqrlr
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
        (vendor().drop(columns="issue_time"), "needs the columns"),
        (vendor().assign(quantile=0), "between 0 and 1"),
        (pd.concat([vendor(1), vendor(2)]), "several values"),
        (vendor(issues=POWER.index[:50]), "no forecast for what the test scores"),
    ],
    ids=range(4),
)
def test_a_wrong_table_is_named(tmp_path, table, message):
    with pytest.raises(mqrlr.InputError, match=message):
        compare(tmp_path, table)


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
