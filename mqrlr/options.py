"""What a user can say about training, forecasting and comparing."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from mqrlr.core.errors import InputError
from mqrlr.core.levels import require_reliability
from mqrlr.core.time_options import (
    DAY,
    HOUR,
    MINUTE,
    Duration,
    Instant,
    TimeOfDay,
    ZoneName,
    between,
    find_zone,
)
from mqrlr.models.registry import MODELS, checked_name, find_model
from mqrlr.spec.market import MEAN, AccountTables, MarketName, MarketSpec
from mqrlr.spec.markets import MARKETS
from mqrlr.spec.model import ModelSpec
from mqrlr.spec.options import Listed, Options, PathText, Repeated, Tag, Topic, as_tables
from mqrlr.spec.portfolio import GroupName, Megawatts, Portfolio
from mqrlr.spec.table import Location, PricesSpec, RivalSpec, TradesSpec

MAX_SCENARIOS = 100_000

ModelName = Annotated[str, AfterValidator(lambda name: find_model(name).name)]
Interval = Annotated[Duration, between(5 * MINUTE)]
Lead = Annotated[Duration, between(5 * MINUTE, 14 * DAY)]


class GroupOptions(Options):
    """One `[[groups]]` table of a configuration."""

    name: GroupName = Field(description="The group's name.")
    sites: Repeated[str] = Field(default=(), description="Its sites, besides those that name it.")
    connection_limit: Megawatts | None = Field(
        default=None, description="The most MW that they can deliver together."
    )


class InspectOptions(Portfolio):
    prices: PricesSpec = PricesSpec()
    trades: TradesSpec = TradesSpec()
    market: MarketName | None = Topic.MONEY.option(
        None, "Whose clock the prices and the trades are on.", takes="NAME"
    )


class _Markets(Options):
    market: MarketName | None = None
    accounts: AccountTables = ()


class RunOptions(Portfolio):
    fitting: ModelSpec = ModelSpec()
    trading: MarketSpec = MarketSpec()
    scenarios: int = Topic.MARKET.option(
        1000, "Paths simulated for each forecast.", ge=1, le=MAX_SCENARIOS
    )
    seed: int = Topic.GENERAL.option(0, "Seed of the random numbers.", ge=0)
    workers: int | None = Topic.GENERAL.option(
        None, "Local worker processes; by default one per core.", ge=1
    )
    dask_address: Location | None = Topic.GENERAL.option(
        None,
        "Address of a Dask scheduler to use instead of local workers.",
        Tag.NO_KEYWORD,
        takes="URL",
    )
    day_ahead: ZoneName | None = Topic.MARKET.option(
        None,
        "Forecast to the end of the next day on this zone's clock.",
        Tag.KEPT | Tag.COMMON,
        takes="ZONE",
    )
    day_start: TimeOfDay | None = Topic.MARKET.option(
        None,
        "When a delivery day starts on that clock, if not as the zone's market has it.",
        Tag.KEPT,
    )
    gate: TimeOfDay | None = Topic.MARKET.option(
        None,
        "When bids close, on the --day-ahead clock. compare takes 11:00.",
        Tag.KEPT | Tag.COMMON,
    )
    groups: Annotated[tuple[GroupOptions, ...], as_tables(GroupOptions, "[[groups]]")] = (
        Topic.MARKET.option((), "Sites that are totalled together.", Tag.KEPT | Tag.NO_FLAG)
    )
    connection_limit: Megawatts | None = Topic.AVAILABILITY.option(
        None, "The most that all sites together can deliver.", Tag.KEPT, takes="MW"
    )
    retire: Repeated[str] = Topic.FEED.option(
        (), "Site to leave out, and to stop expecting; can be repeated.", Tag.KEPT, takes="NAME"
    )
    latency: Annotated[Duration, between(timedelta(0), 7 * DAY)] = Topic.FEED.option(
        timedelta(0), "How long after its end a reading may arrive.", Tag.KEPT
    )
    train_every: Interval | None = Topic.FEED.option(
        None,
        "Time between the feed's trainings. By default a week for mqr-lr-plus, or a day while a "
        "site is young, and each run for the others. With it, compare replays the feed.",
        Tag.KEPT,
    )
    retune_every: Annotated[Duration, between(DAY)] = Topic.FEED.option(
        7 * DAY, "Time between the feed's tunings."
    )
    max_gap_hours: Duration = Topic.FEED.option(
        DAY, "The feed's model crosses this long without usable data.", Tag.KEPT
    )

    @property
    def not_expected(self) -> tuple[str, ...]:
        return self.retire

    def require_delivery_day(self) -> None:
        """Not a validator, since a trained model may bring the market's clock."""
        if self.day_ahead is None and (self.trading.can_settle or self.trading.rule != MEAN):
            raise InputError(
                "Prices, costs and --bid-rule are for a bid. Add --market NAME or --day-ahead ZONE."
            )

    @classmethod
    def complete(cls, options: dict[str, Any]) -> dict[str, Any]:
        """A market has a clock."""
        if options.get("day_ahead"):
            return options
        markets = _Markets.checked({x: options[x] for x in _Markets.model_fields if x in options})
        zones = [MARKETS[x.market].zone for x in markets.accounts if x.market]
        zones = [MARKETS[markets.market].zone, *zones] if markets.market else zones
        if len({datetime(2000, 1, 1, tzinfo=find_zone(zone)) for zone in zones}) > 1:
            raise InputError("The markets have different clocks. Name the gate's with --day-ahead.")
        return options | {"day_ahead": zones[0]} if zones else options

    @model_validator(mode="after")
    def _enough_paths_for_an_offer(self) -> Self:
        if self.trading.firm:
            require_reliability(self.trading.firm, self.scenarios)
        return self

    @model_validator(mode="after")
    def _a_gate_has_a_clock(self) -> Self:
        if self.gate is not None and self.day_ahead is None:
            raise InputError("--gate needs the market's clock. Add --market or --day-ahead.")
        return self


class TrainOptions(RunOptions):
    model: ModelName = Topic.MODELS.option(
        "mqr-lr-plus",
        f"One of {', '.join(MODELS)}, or your own.",
        Tag.FIXED | Tag.COMMON,
        takes="NAME",
    )
    horizon: Lead = Topic.MARKET.option(DAY, "How far ahead to forecast.", Tag.KEPT | Tag.COMMON)
    at: Instant | None = Topic.FEED.option(None, "Issue time, to replay a past one.", Tag.COMMON)
    clock: Literal["data", "wall"] = Topic.FEED.option(
        "data", "Without --at, issue at the end of the data, or at the present step.", Tag.COMMON
    )

    @property
    def reach(self) -> timedelta:
        return max(self.horizon, super().reach)

    @property
    def replayed(self) -> datetime | None:
        return self.at


class ForecastOptions(TrainOptions):
    trades: TradesSpec = TradesSpec()
    max_age_hours: Duration = Topic.FEED.option(
        7 * DAY, "Past the gap, give climatology up to this age; then fail."
    )
    keep_days: int | None = Topic.FEED.option(
        None, "Remove runs and live weather answers older than this. Off if unset.", ge=1
    )
    trained: PathText | None = Topic.MODELS.option(
        None,
        "Folder from `mqrlr train`, or a feed. Its model is used, and never renewed.",
        Tag.PATH | Tag.COMMON,
        takes="DIR",
    )
    publish_to: Location | None = Topic.FEED.option(
        None, "Also write each run to the database at this URL.", Tag.PATH, takes="URL"
    )
    publish_scenarios: bool = Topic.FEED.option(
        False, "Write the scenario paths to that database too."
    )
    notify: Repeated[SecretStr] = Topic.FEED.option(
        (),
        "Apprise address for warnings; can be repeated.",
        Tag.SECRET | Tag.COMMON,
        takes="URL",
    )
    alert_ramp: float = Topic.FEED.option(
        0.4,
        "A change of this share of the capacity within 3 h is a ramp; by default 0.4.",
        takes="SHARE",
        gt=0,
        le=1,
    )
    alert_position: float = Topic.FEED.option(
        0.3,
        "A forecast this share of the capacity from the bid is far; by default 0.3.",
        takes="SHARE",
        gt=0,
        le=1,
    )

    def require_bid(self) -> None:
        self.require_delivery_day()
        if self.gate is None and self.trading.has_schedule:
            raise InputError("A schedule is written with each bid. Add --gate HH:MM.")
        if self.gate is None and self.trades.sources:
            raise InputError("Trades are booked beside each bid. Add --gate HH:MM.")
        if self.gate is None and self.trading.intraday_gate is not None:
            raise InputError("Intraday trades correct what a bid has sold. Add --gate HH:MM.")


class CompareOptions(RunOptions):
    protocol: Literal["quick", "standard", "paper"] = Topic.BACKTEST.option(
        "standard", "How to tune and refit. paper tunes on the test hours.", Tag.COMMON
    )
    horizons: Listed[Lead] = Topic.MARKET.option(
        (HOUR, 4 * HOUR), "Leads to score; by default 1,4.", Tag.COMMAS | Tag.COMMON, min_length=1
    )
    models: Listed[ModelName] = Topic.MODELS.option(
        tuple(MODELS),
        f"By default: {', '.join(MODELS)}.",
        Tag.COMMAS | Tag.COMMON,
        takes="NAMES",
        min_length=1,
    )
    test_start: Instant | None = Topic.BACKTEST.option(
        None, "First issue time of the test span, which else ends the data."
    )
    test_hours: Interval | None = Topic.BACKTEST.option(
        None, "The span that holds the issue times; 500, or 120 if quick."
    )
    validation_hours: Interval | None = Topic.BACKTEST.option(
        None, "The span before the test that tunes; 500, or 96 if quick."
    )
    issue_every: Interval = Topic.BACKTEST.option(HOUR, "Time between issue times.")
    refit_every: Interval | None = Topic.BACKTEST.option(
        None, "Time between refits of mqr-lr, mqr-b1 and mqr-b2."
    )
    others_refit_every: Interval = Topic.BACKTEST.option(
        DAY, "Time between refits of the other models."
    )
    mae_weights: Listed[Annotated[float, Field(ge=0)]] = Topic.BACKTEST.option(
        (), "A weight for each level, for tuning by probability MAE.", Tag.COMMAS
    )
    rival: RivalSpec = RivalSpec()

    @property
    def reach(self) -> timedelta:
        return max(*self.horizons, super().reach)

    @field_validator("rival")
    @classmethod
    def _not_ours(cls, rival: RivalSpec) -> RivalSpec:
        for name in rival.sources:
            checked_name(name)
        return rival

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
        if weights and (len(weights) != len(self.fitting.quantiles) or not any(weights)):
            raise InputError(
                f"--mae-weights needs {len(self.fitting.quantiles)} weights, not all zero."
            )
        return self


class StudyOptions(Options):
    series: int = Topic.GENERAL.option(1000, "Series to simulate.", ge=2, le=100_000)
    points: int = Topic.GENERAL.option(400, "Points in each series.", ge=20, le=100_000)
    seed: int = Topic.GENERAL.option(0, "Seed of the random numbers.", ge=0)
    workers: int | None = Topic.GENERAL.option(
        None, "Local worker processes; by default one per core.", ge=1
    )
