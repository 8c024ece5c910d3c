"""What a user can say about the models."""

from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from mqrlr.core.options import Listed, Options, PathText
from mqrlr.core.time_options import DAY, Duration, between
from mqrlr.regression.levels import DEFAULT_LEVELS, checked_levels

CovariateName = Literal[
    "lags", "harmonics", "splines", "volatility", "profile", "columns", "weather", "learned"
]


class ModelOptions(Options):
    quantiles: Listed[float] = Field(
        default=DEFAULT_LEVELS, description="Quantile levels; by default 0.05, 0.10 ... 0.95."
    )
    window: Annotated[Duration, between(2 * DAY)] = Field(
        default=30 * DAY, description="Usable time in each training window."
    )
    lags: int = Field(
        default=48, ge=1, le=336, description="Lags of mqr-lr, mqr-b1 and mqr-b2, in steps."
    )
    lam: float | None = Field(
        default=None, ge=0, description="Fix the LASSO penalty, in MW, instead of tuning it."
    )
    gamma: float | None = Field(
        default=None, ge=0, description="Fix the smoothness penalty instead of tuning it."
    )
    strategy: Literal["recursive", "direct"] = Field(
        default="recursive",
        description="How mqr-lr, -b1 and -b2 reach later steps: simulation, or a fit for each.",
    )
    smoothness: Literal["sum", "sup"] = Field(
        default="sum", description="Norm of the smoothness penalty."
    )
    covariates: Listed[CovariateName] = Field(
        default=get_args(CovariateName),
        min_length=1,
        description=f"What mqr-lr-plus may use, from {', '.join(get_args(CovariateName))}.",
    )
    pretrained: PathText | None = Field(
        default=None,
        description="Add a pretrained model to mqr-lr-plus: amazon/chronos-2, or a folder.",
    )

    @field_validator("quantiles")
    @classmethod
    def _valid_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if len(checked_levels(levels)) < 2:
            raise ValueError("a distribution needs at least two levels")
        return levels
