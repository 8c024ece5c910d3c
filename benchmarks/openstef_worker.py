"""One training of OpenSTEF and its forecasts. openstef.py runs this in OpenSTEF's environment.

    python openstef_worker.py TABLE PRESET SETTINGS

The table has `load`, the covariates, and `is_training`. The other rows' quantiles replace it.
"""

import json
import sys
import time
from datetime import timedelta
from typing import Any

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.types import LeadTime, Q
from openstef_meta.presets import (
    EnsembleForecastingWorkflowConfig,
    create_ensemble_forecasting_workflow,
)
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

#: Those of the boosted forest. The preset's own trees have a depth of 2.
DEEPER = {"n_estimators": 300, "learning_rate": 0.04, "num_leaves": 24, "max_depth": 12}
DEEPER |= {"min_data_in_leaf": 40, "colsample_bytree": 0.5, "max_bin": 63}


def workflow_of(preset: str, settings: dict[str, Any], step: timedelta) -> Any:
    common = {
        "model_id": "benchmark",
        "quantiles": [Q(x) for x in settings["levels"]],
        "sample_interval": step,
        # Its lags are then known at the gate, so one call can forecast all days.
        "horizons": [LeadTime(timedelta(hours=38))],
        "location": {"coordinate": settings["coordinate"]},
        "flatliner_threshold": timedelta(days=30),
        "mlflow_storage": None,
    }
    if preset.endswith("deeper"):
        common["lgbm_hyperparams"] = DEEPER
    if (model := preset.split(",")[0]) == "ensemble":
        return create_ensemble_forecasting_workflow(EnsembleForecastingWorkflowConfig(**common))
    return create_forecasting_workflow(ForecastingWorkflowConfig(model=model, **common))


def main(path: str, preset: str, settings: str) -> None:
    table = pd.read_parquet(path)
    is_training, step = table.pop("is_training"), (table.index[1] - table.index[0]).to_pytimedelta()
    workflow, start = workflow_of(preset, json.loads(settings), step), table.index[~is_training][0]

    def predicted(end: pd.Timestamp) -> pd.DataFrame:
        rows = TimeSeriesDataset(table[start - timedelta(days=15) : end], step)
        return workflow.predict(rows, start.to_pydatetime()).data.filter(like="quantile")

    times = [time.process_time()]
    workflow.fit(TimeSeriesDataset(table[is_training], step))
    times.append(time.process_time())
    predicted(start + timedelta(hours=38))
    times.append(time.process_time())
    predicted(table.index[-1]).to_parquet(path)
    print(json.dumps([times[1] - times[0], times[2] - times[1]]))


if __name__ == "__main__":
    main(*sys.argv[1:])
