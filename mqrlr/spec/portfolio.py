"""What a user can say about sites. Kept free of pandas so that `--help` is quick."""

from datetime import datetime, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator

from mqrlr.core.errors import InputError
from mqrlr.core.plant import Technology, Tracking
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import DAY, HOUR, Step
from mqrlr.spec.options import Options, PerSite, Repeated, Tag, Topic
from mqrlr.spec.table import OutagesSpec, PowerSpec, VendorSpec, WeatherSpec, place_of

Megawatts = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _not_the_total(name: str) -> str:
    if name.casefold() == PORTFOLIO:
        raise ValueError("that is the name of all sites together. Choose another")
    return name


GroupName = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_not_the_total)]


def _west_negative(longitude: float) -> float:
    return longitude - 360 if longitude > 180 else longitude


class PlantSpec(Options):
    """What and where each site is, and whom it belongs with."""

    capacity: PerSite[Megawatts] = Topic.READING.option(
        (),
        "Capacity in MW: one for all, or NAME=MW for each site. Inferred if absent.",
        Tag.PER_SITE | Tag.COMMON,
        takes="MW",
    )
    technology: PerSite[Technology] = Topic.PLANT.option(
        (),
        "wind (the default), solar or hybrid; or NAME=KIND for each site.",
        Tag.PER_SITE | Tag.COMMON,
        takes="KIND",
    )
    latitude: PerSite[Annotated[float, Field(ge=-90, le=90)]] = Topic.WEATHER.option(
        (),
        "Degrees north: one for all, or NAME=DEGREES.",
        Tag.PER_SITE | Tag.COMMON,
        takes="DEGREES",
    )
    longitude: PerSite[Annotated[float, Field(ge=-180, le=360), AfterValidator(_west_negative)]] = (
        Topic.WEATHER.option(
            (),
            "Degrees east: one for all, or NAME=DEGREES.",
            Tag.PER_SITE | Tag.COMMON,
            takes="DEGREES",
        )
    )
    tilt: PerSite[Annotated[float, Field(ge=0, le=90)]] = Topic.PLANT.option(
        (), "Of the panels or a tracker's axis. Learned if absent.", Tag.PER_SITE, takes="DEGREES"
    )
    azimuth: PerSite[Annotated[float, Field(ge=0, le=360)]] = Topic.PLANT.option(
        (),
        "Where they face or the axis points, clockwise from north. Learned if absent.",
        Tag.PER_SITE,
        takes="DEGREES",
    )
    tracking: PerSite[Tracking] = Topic.PLANT.option(
        (), "fixed or single-axis. Learned if absent.", Tag.PER_SITE, takes="KIND"
    )
    hub_height: float | None = Topic.PLANT.option(
        None, "Metres. Picks among the heights of the wind.", takes="METRES", ge=10, le=500
    )
    cut_out: PerSite[Annotated[float, Field(ge=10, le=60)]] = Topic.PLANT.option(
        (), "m/s at the hub at which the turbines stop.", Tag.PER_SITE, takes="SPEED"
    )
    group: PerSite[GroupName] = Topic.MARKET.option(
        (), "Group to total a site in: one for all, or SITE=GROUP.", Tag.PER_SITE, takes="NAME"
    )
    account: PerSite[GroupName] = Topic.MONEY.option(
        (),
        "Account to bid and settle a site in: one for all, or SITE=ACCOUNT.",
        Tag.PER_SITE,
        "NAME",
    )


class SiteSpec(Options):
    """The sites of one source, and their inputs."""

    step: Step = Topic.MARKET.option(
        HOUR, "Step of every output: 5min, 10min, 15min, 30min or 1h.", Tag.FIXED | Tag.COMMON
    )
    plant: PlantSpec = PlantSpec()
    power: PowerSpec = PowerSpec()
    weather: WeatherSpec = WeatherSpec()
    outages: OutagesSpec = OutagesSpec()
    vendor: VendorSpec = VendorSpec()
    neighbour: Repeated[str] = Topic.READING.option(
        (), "Site whose power and weather the others use; can be repeated.", takes="NAME"
    )


class SiteTable(SiteSpec):
    """One `[[sites]]` table of a configuration. What it leaves out comes from the top level."""

    name: str | None = Topic.READING.option(None, "The site's name, if not its column's.")

    @model_validator(mode="after")
    def _on_the_common_step(self) -> Self:
        if "step" in self.model_fields_set:
            raise InputError("All sites share one `step`. Set it above the [[sites]] tables.")
        return self


#: A default that was written out would override the top level.
AS_STATED = PlainSerializer(
    lambda tables: [x.model_dump(mode="json", exclude_unset=True) for x in tables]
)


class Portfolio(SiteSpec):
    """All sites of a run."""

    sites: Annotated[tuple[SiteTable, ...], AS_STATED] = Topic.READING.option(
        (), "Sites with their own options.", Tag.NO_FLAG
    )

    @property
    def is_remote(self) -> bool:
        """Whether reading takes a download."""
        for x in list[SiteSpec]([self, *self.sites]):
            sources = *x.power.sources, *x.weather.sources, *x.outages.sources
            places = map(place_of, [*sources, *x.vendor.sources.values()])
            if x.weather.source or any("://" in place for place in places):
                return True
        return False

    @property
    def reach(self) -> timedelta:
        """How far ahead the weather is needed."""
        return 2 * DAY

    @property
    def not_expected(self) -> tuple[str, ...]:
        """The sites that other settings may name, though they are gone."""
        return ()

    @property
    def replayed(self) -> datetime | None:
        """The one issue time that the data is for, if there is one."""
        return None

    @field_validator("sites", mode="before")
    @classmethod
    def _each_checked(cls, sites: object) -> object:
        if not isinstance(sites, list | tuple):
            return sites
        return [SiteTable.checked(site) if isinstance(site, dict) else site for site in sites]
