"""Users' models, registered or announced by a package."""

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, SMALL_FLAGS, farm
from processes import MQRLR, run

import mqrlr

LIGHT = SMALL | {"capacity": CAPACITY, "scenarios": 20}
QUICK = LIGHT | {"protocol": "quick", "test_hours": 30, "validation_hours": 24}
POWER = farm(400)

PACKAGE = """
import numpy as np, mqrlr

class Half(mqrlr.Forecaster):
    def fit(self, history): pass
    def state(self): return {}
    def restore(self, state): pass
    def predict(self, history, uniforms):
        shape = uniforms.shape[1], len(self.setup.levels)
        return mqrlr.Prediction(np.full(shape, 25.0), np.full(uniforms.shape, 25.0))
"""


def recent_mean_model():
    """Defined inside a function, as in a notebook, where workers cannot import it."""

    class RecentMean(mqrlr.Forecaster):
        @classmethod
        def candidates(cls, history, setup, penalties):
            return [{"steps": 100}, {"steps": 1}]

        def fit(self, history):
            self.changes = np.diff(history.power[history.usable])

        def predict(self, history, uniforms):
            level = history.power[history.usable[-self.parameters["steps"] :]].mean()
            quantiles = level + np.quantile(self.changes, self.setup.levels)
            paths = level + np.quantile(self.changes, uniforms)
            return mqrlr.Prediction(np.tile(quantiles, (uniforms.shape[1], 1)), paths)

        def state(self):
            return {"changes": self.changes}

        def restore(self, state):
            self.changes = state["changes"]

    return RecentMean


def test_a_registered_model_is_tuned_compared_on_workers_and_reported(tmp_path):
    mqrlr.register_model("recent-mean", recent_mean_model())
    result = mqrlr.compare(
        POWER, models="recent-mean,climatology", workers=2, out=tmp_path, **QUICK
    )
    loss = result.scores.query("horizon == 1").groupby("model")["pinball"].min()
    assert loss["recent-mean"] < 0.7 * loss["climatology"]
    assert "recent-mean" in (tmp_path / "report.html").read_text()


def test_a_registered_model_is_trained_stored_and_published(tmp_path):
    mqrlr.register_model("recent-mean", recent_mean_model())
    mqrlr.train(POWER, model="recent-mean", horizon=1, out=tmp_path / "model", workers=1, **LIGHT)
    made = mqrlr.forecast(POWER, trained=tmp_path / "model", out=tmp_path / "feed")
    assert made.manifest["sites"]["farm"]["parameters"] == {"steps": 1}
    assert made.site().median[0] == pytest.approx(POWER.iloc[-1], abs=1)


@pytest.mark.parametrize(
    ("predict", "reason"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda *_: mqrlr.Prediction(np.zeros(3), np.zeros(3)), "shapes"),
        (lambda *_: mqrlr.Prediction(np.full((24, 5), np.nan), np.zeros((20, 24))), "NaN"),
    ],
)
def test_a_broken_model_degrades_the_run_and_is_named(predict, reason):
    mqrlr.register_model("broken", type("Broken", (recent_mean_model(),), {"predict": predict}))
    made = mqrlr.forecast(POWER, model="broken", workers=1, **LIGHT)
    assert made.manifest["sites"]["farm"]["model"] == "persistence"
    assert reason in made.manifest["reason"]


@pytest.mark.parametrize(
    ("name", "cls", "message"),
    [
        ("sarima", recent_mean_model(), "own models"),
        ("../x", recent_mean_model(), "letters, digits"),
        ("mine", object, "subclass"),
        ("mine", mqrlr.Forecaster, "must define fit, predict"),
    ],
)
def test_a_wrong_registration_is_refused(name, cls, message):
    with pytest.raises(mqrlr.InputError, match=message):
        mqrlr.register_model(name, cls)


def test_an_entry_point_joins_the_command_line(tmp_path):
    about = tmp_path / "site/half-1.0.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: half\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[mqrlr.models]\nhalf = half_model:Half\n")
    (tmp_path / "site/half_model.py").write_text(PACKAGE)
    POWER.to_csv(tmp_path / "farm.csv")
    for command in ("train --model half --out model", "forecast --trained model --out feed"):
        words = [*MQRLR, *command.split(), "farm.csv", "--no-prefect", *SMALL_FLAGS]
        done = run(words, tmp_path, PYTHONPATH=str(tmp_path / "site"))
        assert done.returncode == 0, done.stderr
    summary = pd.read_csv(mqrlr.read_feed(tmp_path / "feed").folder / "summary.csv")
    assert ",".join(summary) == "site,issue_time,valid_time,mean_mw,median_mw,available_mw"
    assert summary["mean_mw"].to_numpy() == pytest.approx(25)
