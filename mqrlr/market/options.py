"""What a user can say about prices, bids and schedules. Kept free of pandas, for `--help`."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, field_validator, model_validator

from mqrlr.core.errors import InputError
from mqrlr.core.options import Options, Several, Tag, Topic, as_pairs
from mqrlr.core.time_options import MINUTE, Step, ZoneName
from mqrlr.market.codes import AreaCode, BusinessType, Code, PartyCode
from mqrlr.prepare.data_options import TableSource

BEST, MEAN, MEDIAN = "best", "mean", "median"


def level_of(rule: str) -> float | None:
    """Of a rule that bids one quantile."""
    if found := re.fullmatch(r"p(\d\d?(?:\.\d+)?)", rule):
        return float(found[1]) / 100
    return 0.5 if rule == MEDIAN else None


def _known_rule(rule: str) -> str:
    if (rule := rule.strip().lower()) not in (BEST, MEAN) and not level_of(rule):
        raise ValueError("give best, mean, median, or a level such as p25")
    return rule


class PriceOptions(Options):
    prices: Several[TableSource] = Topic.MONEY.option(
        (),
        "Table of day-ahead and imbalance prices per MWh; can be repeated.",
        Tag.PATH | Tag.COMMON,
        takes="FILE",
    )
    prices_query: str | None = Topic.MONEY.option(
        None, "SQL for the prices, where --prices is a database URL.", takes="SQL"
    )
    prices_table: str | None = Topic.MONEY.option(
        None, "The prices' table, where --prices is a database URL.", takes="NAME"
    )
    prices_timezone: ZoneName | None = Topic.MONEY.option(
        None, "Zone of the prices' stamps, if not the power's.", takes="ZONE"
    )
    prices_column: dict[str, str] = Topic.MONEY.option(
        {}, "A column's own name, as in price_up=Short; can be repeated.", takes="ROLE=COLUMN"
    )

    @field_validator("prices_column", mode="before")
    @classmethod
    def _roles(cls, value: object) -> object:
        return as_pairs(value, "ROLE=COLUMN", "give each role once")


class MarketOptions(PriceOptions):
    expected_prices: Several[TableSource] = Topic.MONEY.option(
        (), "Your own forecast of the prices, in the form of --prices.", Tag.PATH, takes="FILE"
    )
    short_cost: float | None = Topic.MONEY.option(None, "The cost of a MWh too little.", ge=0)
    long_cost: float | None = Topic.MONEY.option(None, "The cost of a MWh too much.", ge=0)
    price_impact: float = Topic.MONEY.option(
        0.0, "How far each MWh of your imbalance moves its price against you.", ge=0
    )
    floor_price: float | None = Topic.MONEY.option(
        None, "Below this day-ahead price nothing is sold, and the plant stops."
    )
    bid_rule: Annotated[str, AfterValidator(_known_rule)] | None = Topic.MONEY.option(
        None, "best (the default with prices or costs), mean, median, or such as p25.", takes="RULE"
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def can_settle(self) -> bool:
        return bool(self.prices) or self.short_cost is not None

    @property
    def rule(self) -> str:
        return self.bid_rule or (BEST if self.can_settle or self.expected_prices else MEAN)

    @property
    def rules_compared(self) -> list[str]:
        return list(dict.fromkeys([self.rule, BEST, MEAN, MEDIAN]))

    def require_delivery_day(self, zone: str | None) -> None:
        if zone is None and (self.can_settle or self.rule != MEAN):
            raise InputError("Prices, costs and --bid-rule are for a bid. Add --day-ahead ZONE.")

    @model_validator(mode="after")
    def _whole_terms(self) -> Self:
        if (self.short_cost is None) != (self.long_cost is None):
            raise InputError("Give both --short-cost and --long-cost, or neither.")
        if self.floor_price is not None and not self.prices:
            raise InputError("--floor-price needs the day-ahead prices. Add --prices FILE.")
        has_terms = self.can_settle or self.expected_prices
        if not has_terms and (self.bid_rule == BEST or self.price_impact):
            raise InputError(
                "The best bid depends on prices. Add --prices, or --short-cost and --long-cost."
            )
        return self


class ScheduleOptions(Options):
    """The `[schedule]` table of a configuration, and the flags of `export`."""

    resolution: Step = Topic.GENERAL.option(15 * MINUTE, "Length of the schedule's periods.")
    decimals: int = Topic.GENERAL.option(3, "Decimals of its MW.", ge=0, le=6)
    sender: PartyCode | None = Topic.GENERAL.option(
        None, "EIC of the balance responsible party.", takes="EIC"
    )
    receiver: PartyCode | None = Topic.GENERAL.option(
        None, "EIC of the grid operator.", takes="EIC"
    )
    area: AreaCode | None = Topic.GENERAL.option(None, "EIC of the area.", takes="EIC")
    eic: dict[str, Code] = Topic.GENERAL.option(
        {}, "A site's or a group's own EIC; can be repeated.", takes="NAME=EIC"
    )
    business_type: dict[str, BusinessType] = Topic.GENERAL.option(
        {}, "In place of A93 for wind, A94 for solar, and else A01.", takes="NAME=CODE"
    )

    @property
    def has_parties(self) -> bool:
        return self.sender is not None

    @field_validator("eic", "business_type", mode="before")
    @classmethod
    def _by_name(cls, value: object) -> object:
        return as_pairs(value, "NAME=CODE", "give each name once")

    @model_validator(mode="after")
    def _all_parties_or_none(self) -> Self:
        if len({x is None for x in (self.sender, self.receiver, self.area)}) > 1:
            raise InputError("A schedule document needs all of --sender, --receiver and --area.")
        return self
