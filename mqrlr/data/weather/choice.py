"""Which of a table's variables a kind of plant gets."""

import re
from collections.abc import Mapping
from dataclasses import replace

from mqrlr.core.errors import InputError
from mqrlr.core.plant import Technology
from mqrlr.core.text.names import key, list_names
from mqrlr.core.variable import Quantity, Variable
from mqrlr.data.weather.headers import bare, components, flux_unit_in, parts_of, speed_unit_in
from mqrlr.io.table import Table

_OF_THE_AIR = {Quantity.SPEED, Quantity.EASTWARD, Quantity.NORTHWARD, Quantity.DIRECTION}
_OF_THE_AIR |= {Quantity.TEMPERATURE, Quantity.PRESSURE}
_OF_THE_SKY = {x for x in Quantity if x.is_flux or x.is_water} | {Quantity.CLOUD, Quantity.HUMIDITY}
#: Names that mean the irradiance only where no other column does.
_MAYBE_LIGHT = re.compile(r"solar(energy|\d0)?|global|glob?|swr?|rad")


def as_named(
    variables: Mapping[str, Variable], technology: Technology, table: Table, unit: str | None
) -> dict[str, Variable]:
    """All of them. Where no name tells the wind, or the sun, a unit does."""
    chosen = dict(variables) if technology == "wind" else _with_light(variables)
    unknown = [header for header, x in chosen.items() if x.quantity == Quantity.OTHER]
    if technology != "solar" and not _has_wind(chosen):
        for header in ([x for x in unknown if speed_unit_in(x)] or (unknown if unit else []))[:1]:
            written = speed_unit_in(header) or ""
            chosen[header] = replace(chosen[header], quantity=Quantity.SPEED, unit=written)
    if technology == "solar":
        _require_sun(chosen, table)
    return chosen


def suitable(
    variables: Mapping[str, Variable], technology: Technology, table: Table, remarks: list[str]
) -> dict[str, Variable]:
    """Those worth using unasked. Raises `InputError` if the one that matters is not there."""
    wanted = _OF_THE_AIR if technology == "wind" else _OF_THE_AIR | _OF_THE_SKY
    known = {header: x for header, x in _with_light(variables).items() if x.quantity in wanted}
    # A cloud's level is its layer, and the sky's fluxes have no height that matters.
    aloft = [header for header, x in known.items() if x.is_aloft and x.quantity in _OF_THE_AIR]
    chosen = {header: x for header, x in known.items() if header not in aloft}
    if technology == "solar":
        _require_sun(chosen, table)
    elif not _has_wind(chosen):
        cause = "is named like a wind speed"
        if any(known[header].quantity.is_velocity for header in aloft):
            cause = "has the wind near the ground"
        remedy = " For a solar plant, give --technology solar." if has_sun(variables) else ""
        raise InputError(
            f"No column of numbers in {table.source} {cause}. Name one with --weather, and its "
            f"unit with --weather-unit; there are {list_names(table.names)}.{remedy}"
        )
    if aloft:
        remarks.append(f"not used, being far above the ground: {list_names(aloft)}.")
    return chosen


def has_sun(variables: Mapping[str, Variable]) -> bool:
    """Whether they give the global irradiance, in one way or another."""
    return _has_light(variables) or any(x.quantity == Quantity.CLOUD for x in variables.values())


def _has_light(variables: Mapping[str, Variable]) -> bool:
    found = {variable.quantity for variable in variables.values()}
    has_parts = Quantity.DIFFUSE in found and found & {Quantity.DIRECT, Quantity.DIRECT_NORMAL}
    return bool(has_parts or found & {Quantity.GLOBAL, Quantity.TILTED})


def _with_light(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Where no name is plainly an irradiance, a unit for each area tells it, or a looser name."""
    for header, x in () if _has_light(variables) else variables.items():
        text = f"{header} {x.unit}"
        unit = flux_unit_in(text) if re.search(r"m[\W_]*[2²]", text) else None
        name = "".join(parts_of(header)[:1]) if unit else key(bare(header))
        is_named = (unit or not x.unit) and _MAYBE_LIGHT.fullmatch(name)
        if x.quantity == Quantity.OTHER and (is_named or (unit and not has_sun(variables))):
            return {**variables, header: replace(x, quantity=Quantity.GLOBAL, unit=unit or "")}
    return dict(variables)


def _require_sun(variables: Mapping[str, Variable], table: Table) -> None:
    if not has_sun(variables):
        raise InputError(
            f"The weather of {table.source} has no global irradiance, nor its direct and diffuse "
            "parts, nor a cloud cover. Call the column `ghi`, or name it in --weather with W/m² "
            f"in its header; there are {list_names(table.names)}."
        )


def _has_wind(variables: Mapping[str, Variable]) -> bool:
    speeds = (x.quantity == Quantity.SPEED for x in variables.values())
    return bool(components(variables)) or any(speeds)
