"""How a table is read. Every input takes the same options, and so does each of its files."""

import codecs
import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    TypeAdapter,
    field_validator,
)
from pydantic import Tag as Branch

from mqrlr.core.text.redaction import redact
from mqrlr.core.time_options import DAY, Duration, ZoneName, between
from mqrlr.core.units import UNITS, find_unit, price_unit
from mqrlr.spec.options import (
    Listed,
    Options,
    PathText,
    Repeated,
    Role,
    Several,
    TableText,
    Tag,
    Topic,
    as_pairs,
    checked_table,
)

#: A path or a URL. Dumped for a manifest or for Prefect, it loses its credentials.
Location = Annotated[PathText, PlainSerializer(redact)]
#: A path, a URL or a data frame; or a table of options with one of those as its `path`.
SourceSpec = Annotated[
    Annotated[TableText, Branch("place")] | Annotated[dict[str, Any], Branch("table")],
    Discriminator(lambda value: "table" if isinstance(value, Mapping) else "place"),
]
VendorName = Annotated[str, Field(pattern=r"^\w[\w.+-]{0,39}$")]


def place_of(source: SourceSpec) -> str:
    return source if isinstance(source, str) else source["path"]


def _without_secrets(source: SourceSpec) -> SourceSpec:
    place = str(redact(place_of(source)))
    return place if isinstance(source, str) else source | {"path": place}


def _one_or_all(sources: tuple[SourceSpec, ...]) -> SourceSpec | list[SourceSpec] | None:
    """Manifests hold a lone file as text."""
    safe = list(map(_without_secrets, sources))
    return safe if len(safe) > 1 else next(iter(safe), None)


def _with_roles(columns: object) -> object:
    is_by_role = isinstance(columns, Mapping)
    return [f"{role}={name}" for role, name in columns.items()] if is_by_role else columns  # type: ignore[attr-defined]


def _known_encoding(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError("give an encoding such as utf-8 or cp1252") from None


_Source = Annotated[SourceSpec, PlainSerializer(_without_secrets)]
_Sources = Several[_Source]
_OneOrAll = Annotated[Several[SourceSpec], PlainSerializer(_one_or_all)]
_Named = Annotated[
    dict[VendorName, _Source],
    BeforeValidator(lambda value: as_pairs(value, "NAME=FILE", "give each name once")),
]
_COMMON_PATH = Tag.PATH | Tag.COMMON


class TableSpec(Options):
    """Whatever is left unset is worked out from the content."""

    #: What notes call the input.
    title: ClassVar[str] = ""

    query: str | None = Topic.READING.option(
        None,
        "SQL that gives the rows, where the source is a database URL.",
        Tag.SHAPES_TABLE,
        "SQL",
    )
    table: str | None = Topic.READING.option(
        None, "Table or view, where the source is a database URL.", Tag.SHAPES_TABLE, "NAME"
    )
    sheet: str | None = Topic.READING.option(
        None, "Sheet to read, in a workbook with several tables.", Tag.SHAPES_TABLE, "NAME"
    )
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Topic.READING.option(
        None, "Text encoding, such as cp1251, where the guess is wrong.", Tag.SHAPES_TABLE, "NAME"
    )
    column: Annotated[Repeated[str], BeforeValidator(_with_roles)] = Topic.READING.option(
        (), "The file's own name for a column; can be repeated.", takes="ROLE=COLUMN"
    )
    time_column: Repeated[str] = Topic.READING.option(
        (), "Time column; give it twice for a date and an hour column.", Tag.SHAPES_TABLE, "COLUMN"
    )
    site_column: str | None = Topic.READING.option(
        None,
        "Column that names each row's site, in a long table.",
        Tag.SHAPES_TABLE | Tag.COMMON,
        "COLUMN",
    )
    where: dict[str, str] = Topic.READING.option(
        {}, "Keep only the rows with COLUMN=VALUE; can be repeated.", takes="COLUMN=VALUE"
    )
    unit: str | None = Topic.READING.option(
        None, f"Unit of the values: {', '.join(UNITS)}. Overrides the file's.", Tag.COMMON, "UNIT"
    )
    timezone: ZoneName | None = Topic.READING.option(
        None, "Zone of stamps that carry no offset: Europe/Paris, or +10:00.", Tag.COMMON, "ZONE"
    )
    stamp: Literal["start", "end"] | None = Topic.READING.option(
        None, "Whether a stamp marks the start or the end of its interval."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Topic.READING.option(
        None, "Order of day, month and year, where the dates do not show it."
    )
    decimal: Literal[".", ","] | None = Topic.READING.option(
        None, "Decimal mark, where the numbers do not show it."
    )

    @classmethod
    def role_of(cls, field: str) -> Role:
        role = super().role_of(field)
        if cls.prefix and cls.model_fields[field].description == _description(field):
            return role._replace(tags=Tag.BY_RULE)
        return role

    @property
    def roles(self) -> list[tuple[str, str]]:
        """Each --column as its role, or "", and its name. The name is "" if there is none."""
        pairs = (x.partition("=")[::2] if "=" in x else ("", x) for x in self.column)
        return [(role.strip(), name.strip()) for role, name in pairs]

    def of(self, source: SourceSpec) -> Self:
        """With the options that one source has for itself."""
        return self if isinstance(source, str) else self.overridden(self._own_options(source))

    def in_own_terms(self, text: str) -> str:
        """The code that all inputs share advises the power's flags."""
        return _FLAGS.sub(f"--{self.prefix.replace('_', '-')}", text)

    @classmethod
    def _own_options(cls, source: Mapping[str, Any]) -> Self:
        stated = {cls.key_of(key): value for key, value in source.items() if key != "path"}
        return checked_table(cls, f"the table of {redact(str(source.get('path')))}", stated)

    @field_validator("sources", "expected", mode="after", check_fields=False)
    @classmethod
    def _tables_checked(cls, sources: Any) -> Any:
        def checked(source: SourceSpec) -> SourceSpec:
            if isinstance(source, str):
                return source
            if "path" not in source:
                raise ValueError("a table of options needs its `path`")
            specific = cls._own_options(source).model_dump(mode="json", exclude_unset=True)
            path = _PLACE.validate_python(source["path"])
            return {"path": path} | {
                x: specific[key] for x in cls.model_fields if (key := cls.key_of(x)) in specific
            }

        if isinstance(sources, dict):
            return {name: checked(source) for name, source in sources.items()}
        return tuple(map(checked, sources))

    @field_validator("where", mode="before")
    @classmethod
    def _conditions(cls, value: object) -> object:
        repeated = "give each column once, or use --site-column for several sites"
        return as_pairs(value, "COLUMN=VALUE", repeated)

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, value: str | None) -> str | None:
        return value and cls._unit_called(value)

    @staticmethod
    def _unit_called(spelling: str) -> str:
        if unit := find_unit(spelling):
            return unit.name
        raise ValueError(f"choose one of {', '.join(UNITS)}")


_PLACE: TypeAdapter[str] = TypeAdapter(TableText)
_FLAGS = re.compile(rf"--(?=(?:{'|'.join(TableSpec.model_fields).replace('_', '-')})(?![\w-]))")


def _description(field: str) -> str | None:
    return TableSpec.model_fields[field].description if field in TableSpec.model_fields else None


class PowerSpec(TableSpec):
    keys: ClassVar = {"sources": "data"}

    sources: _Sources = Topic.READING.option(
        (), "Paths, folders, globs or URLs.", Tag.PATH | Tag.NO_FLAG | Tag.NO_KEYWORD
    )
    column: Repeated[str] = Topic.READING.option(
        (), "Power column; repeat it for several sites.", Tag.COMMON, "COLUMN"
    )
    cumulative: bool = Topic.READING.option(
        False, "The column is a meter's running total of energy."
    )
    exogenous: Repeated[str] = Topic.READING.option(
        (), "Measured column whose last value is a covariate; can be repeated.", takes="COLUMN"
    )
    available_column: str | None = Topic.AVAILABILITY.option(
        None, "Column of MW able to run. Rows past the last reading are the plan.", takes="COLUMN"
    )
    limit_column: str | None = Topic.AVAILABILITY.option(
        None, "Column of curtailment set-points in MW; blank means none.", takes="COLUMN"
    )
    unavailable_column: str | None = Topic.AVAILABILITY.option(
        None, "Column that is true or non-zero when curtailed or unavailable.", takes="COLUMN"
    )
    keep_flagged: bool = Topic.READING.option(
        False, "Train and score on flagged steps instead of leaving them out."
    )

    @classmethod
    def complete(cls, options: dict[str, Any]) -> dict[str, Any]:
        """What all files state holds as the readings' own: other inputs and models go by that."""
        given = options.get("data")
        tables: Any = given if isinstance(given, list | tuple) and given else [given]
        if not all(isinstance(x, Mapping) and "path" in x for x in tables):
            return options
        first, *others = (cls._own_options(table).stated() for table in tables)
        return options | {x: y for x, y in first.items() if all(z.get(x) == y for z in others)}


class WeatherSpec(TableSpec):
    title, prefix = "Weather", "weather_"
    keys: ClassVar = {"sources": "weather_file", "variables": "weather"}

    sources: _OneOrAll = Topic.WEATHER.option(
        (), "Table, NetCDF or GRIB of weather; repeat it for each provider.", _COMMON_PATH, "FILE"
    )
    variables: Listed[str] = Topic.WEATHER.option(
        (),
        "Columns of weather forecasts, such as u100,v100; found in a --weather-file.",
        takes="COLUMNS",
    )
    unit: (
        Literal[
            "m/s",
            "km/h",
            "kn",
            "mph",
            "W/m2",
            "kW/m2",
            "Wh/m2",
            "kWh/m2",
            "J/m2",
            "kJ/m2",
            "MJ/m2",
            "J/cm2",
        ]
        | None
    ) = Topic.WEATHER.option(
        None, "Unit of the wind, such as km/h, or of irradiance, such as kWh/m2.", takes="UNIT"
    )
    stamp: Literal["start", "end", "instant"] | None = Topic.WEATHER.option(  # type: ignore[assignment]
        None, "Whether the weather's stamps start or end a mean, or are instants."
    )
    issue_column: str | None = Topic.WEATHER.option(
        None, "Column that says when each weather run was issued.", takes="COLUMN"
    )
    lead_column: str | None = Topic.WEATHER.option(
        None, "Column of hours from a run's issue time to the valid time.", takes="COLUMN"
    )
    delay: Annotated[Duration, between(timedelta(0), 7 * DAY)] = Topic.WEATHER.option(
        timedelta(0), "How long after its issue time a run arrives."
    )
    source: Literal["open-meteo"] | None = Topic.WEATHER.option(
        None, "Fetch the weather for --latitude and --longitude.", Tag.COMMON
    )
    models: Listed[Annotated[str, Field(pattern=r"^\w{1,60}$")]] = Topic.WEATHER.option(
        (), "The service's weather models; by default ecmwf_ifs025.", takes="NAMES"
    )
    url: Location | None = Topic.WEATHER.option(
        None, "Address of a server of your own, in place of the service's.", takes="URL"
    )
    archive: PathText | None = Topic.WEATHER.option(
        None, "Folder for the service's answers; by default weather/ in --out.", Tag.PATH, "DIR"
    )

    @staticmethod
    def _unit_called(spelling: str) -> str:
        return spelling


class OutagesSpec(TableSpec):
    title, prefix, keys = "Outages", "outages_", {"sources": "outages"}

    sources: _OneOrAll = Topic.AVAILABILITY.option(
        (),
        "Table of start, end, available_mw; and site, limit_mw, announced_at.",
        _COMMON_PATH,
        "FILE",
    )


class VendorSpec(TableSpec):
    prefix, keys = "vendor_", {"sources": "vendor"}

    sources: _Named = Topic.WEATHER.option(
        {},
        "Someone else's forecasts, as an input of mqr-lr-plus; can be repeated.",
        Tag.PATH,
        "NAME=FILE",
        max_length=5,
    )


class RivalSpec(TableSpec):
    prefix, keys = "rival_", {"sources": "rival"}

    sources: _Named = Topic.MODELS.option(
        {},
        "Score someone else's forecasts too, as NAME=FILE; can be repeated.",
        _COMMON_PATH,
        "NAME=FILE",
    )


class PricesSpec(TableSpec):
    title, prefix = "Prices", "prices_"
    keys: ClassVar = {"sources": "prices", "expected": "expected_prices"}

    sources: _Sources = Topic.MONEY.option(
        (),
        "Table of day-ahead and imbalance prices per MWh; can be repeated.",
        _COMMON_PATH,
        "FILE",
    )
    expected: _Sources = Topic.MONEY.option(
        (), "Your own forecast of the prices, in the form of --prices.", Tag.PATH, "FILE"
    )

    @staticmethod
    def _unit_called(spelling: str) -> str:
        if any(price_unit(spelling)):
            return spelling
        raise ValueError("give one such as EUR/MWh, ct/kWh or DKK")


class TradesSpec(TableSpec):
    title, prefix, keys = "Trades", "trades_", {"sources": "trades"}

    sources: _Sources = Topic.MONEY.option(
        (),
        "Table of start, end, power_mw, price, product; and account, traded_at.",
        _COMMON_PATH,
        "FILE",
    )


#: For help and the manual, in place of some seventy flags.
RULE = (
    "Each input takes the options for reading a table, after its own name: weather, outages, "
    "vendor, rival, prices or trades, as in --prices-stamp end. They are "
    f"{', '.join(TableSpec.model_fields).replace('_', '-')}."
)
