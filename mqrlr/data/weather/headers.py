"""What a column of weather means, as far as its header says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mqrlr.core.text.names import key, plain, words
from mqrlr.core.variable import Quantity, Variable

_SPEED_UNITS = {
    "km/h": r"km ?(?:/|_|p|per)? ?h(?:r|our)?(?:\W*1)?|kph",
    "kn": r"kn|kts?|knots?",
    "mph": r"mph|mp/h|mi/h",
    "m/s": r"m ?(?:/|_|p)? ?s(?:\W*1)?",
}
_AREA = r"[\W_]*(?:per|p)?[\W_]*(?:m[\W_]*2|sqm)"
#: Of irradiance. All but the first two are sums over a row's interval.
_FLUX_UNITS = {
    "W/m²": rf"w(?:atts?)?(?:{_AREA})?",
    "kW/m²": rf"kw(?:{_AREA})?",
    "J/cm²": r"j(?:oules?)?[\W_]*(?:per)?[\W_]*cm[\W_]*2",
    "J/m²": rf"j(?:oules?)?(?![\W_]*(?:per)?[\W_]*cm)(?:{_AREA})?",
    "kJ/m²": rf"kj(?:{_AREA})?",
    "MJ/m²": rf"mj(?:{_AREA})?",
    "Wh/m²": rf"wh(?:{_AREA})?",
    "kWh/m²": rf"kwh(?:{_AREA})?",
}
#: What DWD and ECMWF mean by these names.
_IMPLIED_UNITS = {"rad1h": "kJ/m²", "tp": "m", "sf": "m", "sde": "m"}
_ON_UNITS = re.compile(r"(?im)^.*(?:\bunit|speed|geschwindigkeit).*$")
_NORTHWARD = {"u": "v", "ugrd": "vgrd", "eastward": "northward", "zonal": "meridional", "x": "y"}
_NORTHWARD |= {"ua": "va", "uas": "vas", "uwnd": "vwnd", "uwind": "vwind"}
#: The first that has one of a name's words is meant.
_WORDS = {
    Quantity.OTHER: "power mw kw mwh kwh generation production energy capacity std sd stdev stddev "
    "deviation spread percentile variance min minimum chill shear veer turbulence ti rotor "
    "generator wave waves swell current vertical error quality flag qc count",
    Quantity.DIRECTION: "direction winddirection dir wd wdir winddir dd windrichtung richtung "
    "bearing windbearing heading direccion direcao",
    Quantity.GUST: "gust gusts windgust windgusts fg fx",
    Quantity.SPEED: "speed windspeed ws wspd wspeed spd ff si wind hws windgeschwindigkeit "
    "velocity velocidad velocidade vitesse",
    Quantity.TEMPERATURE: "temperature temp t tmp tas",
    Quantity.PRESSURE: "pressure pres sp msl mslp prmsl ps",
}
#: Patterns for a name without its spaces and signs, and for one of its words. The first is meant.
_OF_THE_SKY = {
    Quantity.RADIATION: (
        "thermal|longwave|terrestrial|topnet|clearsky|clrsky|netsolar"
        "|(?=.*(tilted|poa|planeofarray)).*(direct|beam|diffuse)",
        "strd|tsr|str|ssr|tisr|toa|dlwrf|ssrdc|uswrf|suswrf",
    ),
    Quantity.TILTED: ("tilted|planeofarray|inplane|inclined|globinc", "gti|poa"),
    Quantity.DIRECT_NORMAL: ("directnormal|beamnormal", "dni|bni|dsrp"),
    Quantity.DIFFUSE: ("diffus|diffhor|aswdifd|swdiff", "dhi|vddsf"),
    Quantity.DIRECT: ("direct(?!ion)|direkt|beamhor|aswdir", "bhi|fdir|vbdsf"),
    Quantity.GLOBAL: (
        "irrad|shortwave|solarrad|globalrad|glob(al)?hor|strah?l[iu]ng|radia[tcz](ion|ao)|swdwn"
        "|rayonnement|rad1h",
        "ghi|ssrd|dswrf|sdswrf|swgdn|swdown|rsds|ssi",
    ),
    Quantity.CLOUD_WATER: ("cloud(liquid|ice|water)", "tclw|tciw|cwat"),
    Quantity.CLOUD: ("cloud(?!base|top|type|ceil)|bedeckung", "tcc|lcc|mcc|hcc|tcdc|clct|clt"),
    Quantity.HUMIDITY: ("humid|feuchte", "rh|relhum"),
    Quantity.RAIN_OR_SNOW: (
        "(?=.*(precip|niederschlag|snow|schnee))"
        ".*(prob|chance|wahrsch|type|cover|level|limit|grenze|fallheight|albedo|densit|hours"
        "|melt|evap|temp|snowwater)",
        "snowc",
    ),
    Quantity.SNOW_DEPTH: (
        "snow(depth|height|thick)|(depth|height)ofsnow|(?<!neu)schneeho",
        "sde|snod",
    ),
    Quantity.SNOWFALL: ("snow|schnee", "sf"),
    Quantity.PRECIPITATION: ("precip|niederschlag|rainfall", "rain|tp|apcp|prate"),
}
#: The brackets name a plane, not a unit.
_PVGIS = {"G(h)": Quantity.GLOBAL, "Gd(h)": Quantity.DIFFUSE, "Gb(n)": Quantity.DIRECT_NORMAL}
_PVGIS |= {"G(i)": Quantity.TILTED} | {f"G{part}(i)": Quantity.RADIATION for part in "bdr"}
#: ECMWF, Open-Meteo, DWD and Bright Sky stamp these at the ends of their intervals.
_TO_THE_STAMP = re.compile(
    r"(ssrd|fdir|strd|tsr|rad1h|solar|(shortwave|direct|diffuse)radiation"
    r"|(directnormal|globaltilted)irradiance)(previousday\d)?"
)
_NUMBER = re.compile(r"(?<![\d.])([a-z]*)[ _]?(\d+(?:\.\d+)?)[ _]?([a-z%]*)")
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "magl": 1.0, "ft": 0.3048, "feet": 0.3048}
_PRESSURE_LEVELS = {500, 600, 700, 750, 800, 850, 900, 925, 950, 975, 1000}
#: A number after or before one of these is no height.
_COUNTED = {"p", "q", "member", "ens", "day", "previous", "run", "site", "zone", "turbine", "wtg"}
_TIMED = {"min", "mins", "minute", "minutes", "h", "hr", "hour", "hours", "d", "%", "th"}
_ALOFT = {"tropopause", "trop", "isobaric", "maxwind", "hybrid"}


def bare(header: str) -> str:
    """A name without its unit, so that it stays the same if the unit changes."""
    if header in _PVGIS:
        return header
    return re.sub(r"\s*[(\[](?![^)\]]*\d\d)[^)\]]*[)\]]\s*$", "", header) or header


def parts_of(header: str) -> tuple[str, ...]:
    return tuple(part for word in words(bare(header)) for part in re.findall(r"\d+|\D+", word))


def variables_of(
    headers: Sequence[str], preamble: str = "", known: Mapping[str, Variable] | None = None
) -> dict[str, Variable]:
    """What a file's own metadata makes `known` comes before what a header suggests."""
    pairs, found = _paired_by_name(headers), {}
    for header in headers:
        quantity = _quantity(header)
        if header in pairs:
            quantity = Quantity.EASTWARD
        elif header in pairs.values():
            quantity = Quantity.NORTHWARD
        stated = (known or {}).get(header, Variable())
        if stated.quantity == Quantity.OTHER:
            stated = replace(stated, quantity=quantity)
        if stated.height is None and stated.level is None:
            height, level = _place(header)
            stated = replace(stated, height=height, level=level)
        if stated.quantity.is_velocity and stated.height == 0:  # "At the surface" names no height.
            stated = replace(stated, height=None)
        found[header] = replace(stated, unit=_unit(header, stated, preamble))
    return found


def components(variables: Mapping[str, Variable]) -> dict[str, str]:
    """Each eastward component's northward one: by name, else the one at the same place."""
    northward = {
        (x.height, x.level): name
        for name, x in variables.items()
        if x.quantity == Quantity.NORTHWARD
    }
    by_place = {
        name: northward[x.height, x.level]
        for name, x in variables.items()
        if x.quantity == Quantity.EASTWARD and (x.height, x.level) in northward
    }
    return by_place | _paired_by_name(list(variables))


def _paired_by_name(headers: Sequence[str]) -> dict[str, str]:
    by_parts, pairs = {parts_of(header): header for header in headers}, {}
    for parts, header in by_parts.items():
        partner = by_parts.get(tuple(_NORTHWARD.get(part, part) for part in parts), header)
        if partner != header and parts != ("x",):
            pairs[header] = partner
    return pairs


def speed_unit_in(text: str) -> str | None:
    return _unit_in(text, _SPEED_UNITS)


def flux_unit_in(text: str) -> str | None:
    return _unit_in(text, _FLUX_UNITS)


def _unit_in(text: str, units: Mapping[str, str]) -> str | None:
    """None unless it names exactly one."""
    text = plain(text).replace("\N{MINUS SIGN}", "-")
    named = [
        x for x, pattern in units.items() if re.search(rf"(?<![a-z\d])(?:{pattern})(?![a-z])", text)
    ]
    return named[0] if len(named) == 1 else None


def ends_its_interval(header: str) -> bool:
    return bool(_TO_THE_STAMP.fullmatch(key(bare(header))))


def _quantity(header: str) -> Quantity:
    if (name := bare(header)) in _PVGIS:
        return _PVGIS[name]
    for quantity, (anywhere, word) in _OF_THE_SKY.items() if "wind" not in key(name) else ():
        if re.search(anywhere, key(name)) or any(re.fullmatch(word, x) for x in parts_of(name)):
            return quantity
    parts = set(parts_of(re.sub(r"(?i)(?<![\d.])(?:1|2|5|10|15|30)[ -]?min", " ", header)))
    quantity = next(
        (x for x, vocabulary in _WORDS.items() if parts & set(vocabulary.split())), Quantity.OTHER
    )
    if quantity != Quantity.SPEED:
        return quantity
    if "°" in header or {"deg", "degree", "degrees"} & set(words(header)):
        return Quantity.DIRECTION
    if parts & {"max", "maximum", "peak"}:
        return Quantity.GUST
    return Quantity.OTHER if parts & {"u", "v", "w", "eastward", "northward"} else quantity


def _unit(header: str, variable: Variable, preamble: str) -> str:
    if variable.quantity.is_velocity:
        texts = (variable.unit, header, " ".join(_ON_UNITS.findall(preamble)))
        return next(filter(None, map(speed_unit_in, texts)), "")
    unit = variable.unit or header.removeprefix(bare(header)).strip(" ()[]")
    unit = unit or _IMPLIED_UNITS.get(key(header), "")
    if variable.quantity.is_flux:
        above = re.findall(rf"(?<![a-z])[km]?[wj]h?{_AREA}", plain(preamble))
        texts = (unit, header, " ".join(above))
        return next(filter(None, map(flux_unit_in, texts)), unit)
    is_length = variable.quantity.is_water and words(header)[-1] in ("m", "cm", "mm", "in", "inch")
    return unit or (words(header)[-1] if is_length else "")


def _place(header: str) -> tuple[float | None, str | None]:
    """The height in metres, or else another level."""
    if aloft := _ALOFT.intersection(parts_of(header)):
        return None, min(aloft)
    heights = []
    for before, digits, after in _NUMBER.findall(bare(header).lower()):
        number = float(digits)
        if after in ("hpa", "mb", "mbar") or (number in _PRESSURE_LEVELS and after not in _METRES):
            return None, f"{digits} hPa"
        if before in ("level", "lev", "ml") and after not in _METRES:
            return None, f"level {digits}"
        if after in _METRES:
            return number * _METRES[after], None
        if 10 <= number < 500 and before not in _COUNTED and after not in _TIMED:
            heights.append(number)
    return next(iter(heights), None), None
