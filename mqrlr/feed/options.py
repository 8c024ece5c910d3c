"""What a user can say about a forecast and its feed."""

from typing import Literal

from pydantic import Field

from mqrlr.evaluation.options import MAX_HORIZON, Hour, RunOptions
from mqrlr.models.options import ModelName
from mqrlr.models.registry import MODELS


class ForecastOptions(RunOptions):
    model: ModelName = Field(default="mqr-lr-plus", description=f"One of {', '.join(MODELS)}.")
    horizon: int = Field(default=24, ge=1, le=MAX_HORIZON, description="Hours to forecast.")
    at: Hour | None = Field(default=None, description="Issue time, to replay a past hour.")
    clock: Literal["data", "wall"] = Field(
        default="data",
        description="Without --at, issue at the end of the data, or at the present hour.",
    )
    max_gap_hours: int = Field(
        default=24, ge=0, description="Simulate across this many hours without usable data."
    )
    max_age_hours: int = Field(
        default=168, ge=0, description="Past the gap, give climatology up to this age; then fail."
    )
    retune_every: int = Field(default=168, ge=24, description="Hours between tunings.")
    keep_days: int | None = Field(
        default=None, ge=1, description="Remove runs this much older than the newest. Off if unset."
    )
