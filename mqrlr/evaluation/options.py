"""What a user can say about a comparison, and about any run that simulates."""

from datetime import UTC, date, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from mqrlr.data.options import Location, SourceOptions
from mqrlr.errors import InputError
from mqrlr.models.options import ModelName, ModelOptions
from mqrlr.models.registry import MODELS
from mqrlr.options import Listed, Options

MAX_HORIZON = 336
MAX_SCENARIOS = 100_000


def _parse_time(value: object) -> object:
    if not isinstance(value, str | date):
        return value
    try:
        return datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("write it as 2012-07-08T06:00, with an offset if it is not UTC") from None


def _whole_utc_hour(time: datetime) -> datetime:
    time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    if time.minute or time.second or time.microsecond:
        raise ValueError("give a whole hour in UTC")
    return time


Hour = Annotated[datetime, BeforeValidator(_parse_time), AfterValidator(_whole_utc_hour)]
Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]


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


class CompareOptions(RunOptions):
    protocol: Literal["quick", "standard", "paper"] = Field(
        default="standard", description="How to tune and refit. paper tunes on the test hours."
    )
    horizons: Listed[Horizon] = Field(
        default=(1, 4), min_length=1, description="Hours ahead to score; by default 1,4."
    )
    models: Listed[ModelName] = Field(
        default=tuple(MODELS), min_length=1, description=f"By default all: {', '.join(MODELS)}."
    )
    test_start: Hour | None = Field(
        default=None, description="First issue time of the test span, which else ends the data."
    )
    test_hours: int | None = Field(
        default=None, ge=1, description="Issue times to test; 500, or 120 in the quick protocol."
    )
    validation_hours: int | None = Field(
        default=None, ge=1, description="Hours before the test span that tune; 500, or 96 if quick."
    )
    refit_every: int | None = Field(
        default=None, ge=1, description="Hours between refits of mqr-lr, mqr-b1 and mqr-b2."
    )
    others_refit_every: int = Field(
        default=24, ge=1, description="Hours between refits of the other models."
    )
    mae_weights: Listed[Annotated[float, Field(ge=0)]] = Field(
        default=(), description="A weight for each level, for tuning by probability MAE."
    )

    @field_validator("horizons")
    @classmethod
    def _ascending(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(horizons)))

    @field_validator("models")
    @classmethod
    def _in_table_order(cls, models: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in MODELS if name in models)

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
