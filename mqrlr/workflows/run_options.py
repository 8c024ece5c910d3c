"""What a user can say about training, forecasting and comparing."""

from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from mqrlr.core.errors import InputError
from mqrlr.core.options import Listed, Options, PathText, as_pairs
from mqrlr.core.time_options import (
    DAY,
    HOUR,
    MINUTE,
    Duration,
    Instant,
    TimeOfDay,
    ZoneName,
    between,
)
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.registry import MODELS, checked_name, find_model
from mqrlr.prepare.data_options import Location, SourceOptions

MAX_SCENARIOS = 100_000

ModelName = Annotated[str, AfterValidator(lambda name: find_model(name).name)]
Interval = Annotated[Duration, between(5 * MINUTE)]
Lead = Annotated[Duration, between(5 * MINUTE, 14 * DAY)]


class RunOptions(ModelOptions, SourceOptions):
    scenarios: int = Field(
        default=1000, ge=1, le=MAX_SCENARIOS, description="Paths simulated for each forecast."
    )
    seed: int = Field(default=0, ge=0, description="Seed of the random numbers.")
    workers: int | None = Field(
        default=None, ge=1, description="Local worker processes; by default one per core."
    )
    dask_address: Location | None = Field(
        default=None, description="Address of a Dask scheduler to use instead of local workers."
    )
    day_ahead: ZoneName | None = Field(
        default=None, description="Forecast to the end of the next day on this zone's clock."
    )
    gate: TimeOfDay | None = Field(
        default=None, description="When bids close, on the --day-ahead clock. compare takes 11:00."
    )
    train_every: Interval | None = Field(
        default=None,
        description="Time between the feed's trainings: by default a day for mqr-lr-plus, and "
        "each run for the others. With it, compare replays the feed for every model.",
    )
    retune_every: Annotated[Duration, between(DAY)] = Field(
        default=7 * DAY, description="Time between the feed's tunings."
    )
    max_gap_hours: Duration = Field(
        default=DAY, description="The feed's model crosses this long without usable data."
    )

    @model_validator(mode="after")
    def _a_gate_has_a_clock(self) -> Self:
        if self.gate is not None and self.day_ahead is None:
            raise InputError("--gate needs the market's clock. Add --day-ahead ZONE.")
        return self


class TrainOptions(RunOptions):
    model: ModelName = Field(
        default="mqr-lr-plus", description=f"One of {', '.join(MODELS)}, or your own."
    )
    horizon: Lead = Field(default=DAY, description="How far ahead to forecast.")
    at: Instant | None = Field(default=None, description="Issue time, to replay a past one.")
    clock: Literal["data", "wall"] = Field(
        default="data",
        description="Without --at, issue at the end of the data, or at the present step.",
    )

    @property
    def reach(self) -> timedelta:
        return max(self.horizon, super().reach)

    @property
    def replayed(self) -> datetime | None:
        return self.at


class ForecastOptions(TrainOptions):
    max_age_hours: Duration = Field(
        default=7 * DAY, description="Past the gap, give climatology up to this age; then fail."
    )
    keep_days: int | None = Field(
        default=None, ge=1, description="Remove runs this much older than the newest. Off if unset."
    )
    trained: PathText | None = Field(
        default=None, description="Folder from `mqrlr train`. Its model is used, and never renewed."
    )
    publish_to: Location | None = Field(
        default=None, description="Also write each run to the database at this URL."
    )
    publish_scenarios: bool = Field(
        default=False, description="Write the scenario paths to that database too."
    )


class CompareOptions(RunOptions):
    protocol: Literal["quick", "standard", "paper"] = Field(
        default="standard", description="How to tune and refit. paper tunes on the test hours."
    )
    horizons: Listed[Lead] = Field(
        default=(HOUR, 4 * HOUR), min_length=1, description="Leads to score; by default 1,4."
    )
    models: Listed[ModelName] = Field(
        default=tuple(MODELS), min_length=1, description=f"By default: {', '.join(MODELS)}."
    )
    test_start: Instant | None = Field(
        default=None, description="First issue time of the test span, which else ends the data."
    )
    test_hours: Interval | None = Field(
        default=None, description="The span that holds the issue times; 500, or 120 if quick."
    )
    validation_hours: Interval | None = Field(
        default=None, description="The span before the test that tunes; 500, or 96 if quick."
    )
    issue_every: Interval = Field(default=HOUR, description="Time between issue times.")
    latency: Annotated[Duration, between(timedelta(0), 7 * DAY)] = Field(
        default=timedelta(0), description="How long after its end a reading arrives."
    )
    refit_every: Interval | None = Field(
        default=None, description="Time between refits of mqr-lr, mqr-b1 and mqr-b2."
    )
    others_refit_every: Interval = Field(
        default=DAY, description="Time between refits of the other models."
    )
    mae_weights: Listed[Annotated[float, Field(ge=0)]] = Field(
        default=(), description="A weight for each level, for tuning by probability MAE."
    )
    rival: dict[Annotated[str, AfterValidator(checked_name)], Location] = Field(
        default_factory=dict,
        description="Score someone else's forecasts too, as NAME=FILE; can be repeated.",
    )

    @property
    def reach(self) -> timedelta:
        return max(*self.horizons, super().reach)

    @field_validator("rival", mode="before")
    @classmethod
    def _named_files(cls, value: object) -> object:
        return as_pairs(value, "NAME=FILE", "give each name once")

    @field_validator("horizons")
    @classmethod
    def _ascending(cls, horizons: tuple[timedelta, ...]) -> tuple[timedelta, ...]:
        return tuple(sorted(set(horizons)))

    @field_validator("models")
    @classmethod
    def _in_table_order(cls, models: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in dict.fromkeys([*MODELS, *models]) if name in models)

    @model_validator(mode="after")
    def _a_weight_per_level(self) -> Self:
        weights = self.mae_weights
        if weights and (len(weights) != len(self.quantiles) or not any(weights)):
            raise InputError(f"--mae-weights needs {len(self.quantiles)} weights, not all zero.")
        return self


class StudyOptions(Options):
    series: int = Field(default=1000, ge=2, le=100_000, description="Series to simulate.")
    points: int = Field(default=400, ge=20, le=100_000, description="Points in each series.")
    seed: int = Field(default=0, ge=0, description="Seed of the random numbers.")
    workers: int | None = Field(
        default=None, ge=1, description="Local worker processes; by default one per core."
    )
