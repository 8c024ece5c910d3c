"""What a user can say about a data file. Kept free of pandas so that `--help` is quick."""

import codecs
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator

from mqrlr.core.errors import InputError
from mqrlr.core.options import Listed, Options, PathText, Repeated, as_pairs
from mqrlr.core.text.redaction import redact
from mqrlr.core.time_options import DAY, HOUR, Duration, Step, ZoneName, between
from mqrlr.sources.text.units import UNITS, find_unit

Megawatts = Annotated[float, Field(gt=0, allow_inf_nan=False)]
#: A path or a URL. Dumped for a manifest or for Prefect, it loses its credentials.
Location = Annotated[PathText, PlainSerializer(redact)]


def _one_or_all(locations: tuple[str, ...]) -> str | list[str] | None:
    """Manifests have always held a lone file as text."""
    return [*map(redact, locations)] if len(locations) > 1 else redact("".join(locations)) or None


def _west_negative(longitude: float) -> float:
    return longitude - 360 if longitude > 180 else longitude


class DataOptions(Options):
    """How to read a source. Whatever is left unset is worked out from the content."""

    step: Step = Field(
        default=HOUR, description="Step of every output: 5min, 10min, 15min, 30min or 1h."
    )
    query: str | None = Field(
        default=None, description="SQL that gives the rows. DATA is then a database URL."
    )
    table: str | None = Field(
        default=None, description="Table or view to read. DATA is then a database URL."
    )
    column: Repeated[str] = Field(
        default=(), description="Power column; repeat it for several sites."
    )
    capacity: Repeated[Megawatts] = Field(
        default=(), description="Capacity in MW, one per site or one for all. Inferred if absent."
    )
    time_column: Repeated[str] = Field(
        default=(), description="Time column; give it twice for a date and an hour column."
    )
    unit: str | None = Field(
        default=None, description=f"Unit of the readings: {', '.join(UNITS)}. Overrides the header."
    )
    cumulative: bool = Field(
        default=False, description="The column is a meter's running total of energy."
    )
    timezone: ZoneName | None = Field(
        default=None, description="Zone of stamps that carry no offset: Europe/Paris, or +10:00."
    )
    stamp: Literal["start", "end"] | None = Field(
        default=None, description="Whether a stamp marks the start or the end of its interval."
    )
    where: dict[str, str] = Field(
        default_factory=dict, description="Keep only the rows with COLUMN=VALUE; can be repeated."
    )
    site_column: str | None = Field(
        default=None, description="Column that names each row's site, in a long table."
    )
    exogenous: Repeated[str] = Field(
        default=(), description="Measured column whose last value is a covariate; can be repeated."
    )
    neighbour: Repeated[str] = Field(
        default=(), description="Site whose power and weather the others use; can be repeated."
    )
    weather: Listed[str] = Field(
        default=(),
        description="Columns of weather forecasts, such as u100,v100; found in a --weather-file.",
    )
    weather_file: Annotated[Repeated[PathText], PlainSerializer(_one_or_all)] = Field(
        default=(), description="Table, NetCDF or GRIB of weather; repeat it for each provider."
    )
    weather_query: str | None = Field(
        default=None, description="SQL for the weather, where --weather-file is a database URL."
    )
    weather_table: str | None = Field(
        default=None, description="The weather's table, where --weather-file is a database URL."
    )
    weather_issue_column: str | None = Field(
        default=None, description="Column that says when each weather run was issued."
    )
    weather_lead_column: str | None = Field(
        default=None, description="Column of hours from a run's issue time to the valid time."
    )
    weather_delay: Annotated[Duration, between(timedelta(0), 7 * DAY)] = Field(
        default=timedelta(0), description="How long after its issue time a run arrives."
    )
    weather_unit: Literal["m/s", "km/h", "kn", "mph"] | None = Field(
        default=None, description="Unit of the wind: m/s, km/h, kn or mph. Overrides the header."
    )
    weather_timezone: ZoneName | None = Field(
        default=None, description="Zone of the weather's stamps, if not the power's."
    )
    weather_source: Literal["open-meteo"] | None = Field(
        default=None, description="Fetch the weather for --latitude and --longitude."
    )
    weather_models: Listed[Annotated[str, Field(pattern=r"^\w{1,60}$")]] = Field(
        default=(), description="The service's weather models; by default ecmwf_ifs025."
    )
    weather_url: Location | None = Field(
        default=None, description="Address of a server of your own, in place of the service's."
    )
    weather_archive: PathText | None = Field(
        default=None, description="Folder for the service's answers; by default weather/ in --out."
    )
    latitude: Repeated[Annotated[float, Field(ge=-90, le=90)]] = Field(
        default=(), description="Degrees north, one per site or one for all."
    )
    longitude: Repeated[
        Annotated[float, Field(ge=-180, le=360), AfterValidator(_west_negative)]
    ] = Field(default=(), description="Degrees east, one per site or one for all.")
    hub_height: float | None = Field(
        default=None, ge=10, le=500, description="Metres. Picks among the heights of the wind."
    )
    available_column: str | None = Field(
        default=None,
        description="Column of MW able to run. Rows past the last reading are the plan.",
    )
    limit_column: str | None = Field(
        default=None, description="Column of curtailment set-points in MW; blank means none."
    )
    outages: Location | None = Field(
        default=None,
        description="Table of start, end, available_mw; and site, limit_mw, announced_at.",
    )
    unavailable_column: str | None = Field(
        default=None, description="Column that is true or non-zero when curtailed or unavailable."
    )
    keep_flagged: bool = Field(
        default=False, description="Train and score on flagged steps instead of leaving them out."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order of day, month and year, where the dates do not show it."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="Decimal mark, where the numbers do not show it."
    )
    encoding: str | None = Field(
        default=None, description="Text encoding, such as cp1251, where the guess is wrong."
    )
    sheet: str | None = Field(
        default=None, description="Sheet to read, in a workbook with several tables."
    )

    @field_validator("where", mode="before")
    @classmethod
    def _conditions(cls, value: object) -> object:
        repeated = "give each column once, or use --site-column for several sites"
        return as_pairs(value, "COLUMN=VALUE", repeated)

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, value: str | None) -> str | None:
        if value is None:
            return None
        if unit := find_unit(value):
            return unit.name
        raise ValueError(f"choose one of {', '.join(UNITS)}")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            return value and codecs.lookup(value).name
        except LookupError:
            raise ValueError("give an encoding such as utf-8 or cp1252") from None


class SiteOptions(DataOptions):
    """One `[[sites]]` table of a configuration. What it leaves out comes from the top level."""

    name: str | None = Field(default=None, description="The site's name, if not its column's.")
    data: Repeated[Location] = Field(default=(), description="The site's own source.")

    @model_validator(mode="after")
    def _on_the_common_step(self) -> Self:
        if "step" in self.model_fields_set:
            raise InputError("All sites share one `step`. Set it above the [[sites]] tables.")
        return self


class SourceOptions(DataOptions):
    """Where the data of a run is, and how to read it."""

    data: Repeated[Location] = Field(default=(), description="Paths, folders, globs or URLs.")
    sites: tuple[SiteOptions, ...] = Field(default=(), description="Sites with their own options.")

    @property
    def is_remote(self) -> bool:
        """Whether reading takes a download."""
        parts: tuple[SourceOptions | SiteOptions, ...] = (self, *self.sites)
        named = (x for part in parts for x in (*part.data, *part.weather_file, part.outages or ""))
        return any("://" in x for x in named) or any(part.weather_source for part in parts)

    @property
    def reach(self) -> timedelta:
        """How far ahead the weather is needed."""
        return 2 * DAY

    @property
    def replayed(self) -> datetime | None:
        """The one issue time that the data is for, if there is one."""
        return None

    @field_validator("sites", mode="before")
    @classmethod
    def _each_checked(cls, sites: object) -> object:
        if not isinstance(sites, list | tuple):
            return sites
        return [SiteOptions.checked(site) if isinstance(site, dict) else site for site in sites]
