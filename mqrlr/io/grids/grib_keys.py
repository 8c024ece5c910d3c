"""What the keys of a GRIB message say: its parameter, its level, its times and its member."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from mqrlr.core.variable import Quantity, Timing
from mqrlr.io.grids import meaning
from mqrlr.io.grids.fields import Kind
from mqrlr.io.grids.meaning import Level

#: By discipline, category and number in GRIB2's table 4.2, which centres' own names do not alter.
_QUANTITIES = {
    (0, 0, 0): Quantity.TEMPERATURE,
    (0, 2, 0): Quantity.DIRECTION,
    (0, 2, 1): Quantity.SPEED,
    (0, 2, 2): Quantity.EASTWARD,
    (0, 2, 3): Quantity.NORTHWARD,
    (0, 2, 22): Quantity.GUST,
    (0, 3, 0): Quantity.PRESSURE,
    (0, 3, 1): Quantity.PRESSURE,
    (0, 3, 10): Quantity.DENSITY,
}
#: The entries of table 4.7 that are means of members. The others are spreads and the like.
_ENSEMBLE_MEANS = (0, 1, 6)
#: Keys under which a parameter's name stands for something else than the parameter.
_QUALIFIERS = {
    "percentileValue": "percentile",
    "probabilityType": "probability",
    "directionNumber": "bearing",
    "frequencyNumber": "frequency",
}


class GribMessage:
    def __init__(self, handle: int) -> None:
        import eccodes

        self.handle, self._codes = handle, eccodes
        #: ecCodes searches its tables anew for each name, which costs more than a small field.
        self._texts: dict[str, str] = {}

    def get(self, key: str, as_type: type = int) -> Any:
        """None if the message lacks the key, or leaves it blank."""
        codes, handle = self._codes, self.handle
        if not codes.codes_is_defined(handle, key):
            return None
        if as_type is not str and codes.codes_is_missing(handle, key):
            return None
        return codes.codes_get(handle, key, as_type)

    def text(self, key: str) -> str:
        if key not in self._texts:
            self._texts[key] = self.get(key, str) or ""
        return self._texts[key]

    def kind(self) -> Kind:
        code = tuple(map(self.get, ("discipline", "parameterCategory", "parameterNumber")))
        if self.get("edition") == 1:
            code = (self.get("table2Version"), self.get("indicatorOfParameter"))
        names = (x for x in map(self.text, ("cfVarName", "shortName")) if x not in ("unknown", "~"))
        name = next(names, "_".join(map(str, ("parameter", *code))))
        quantity = _QUANTITIES.get(code) or meaning.quantity_in(self.text("name"))
        if qualifier := self._qualifier():
            name, quantity = f"{name}_{qualifier}", Quantity.OTHER
        statistic = "accum" if self._is_total_of_run() else self.text("stepType")
        timing = Timing.INSTANT if statistic == "instant" else Timing.MEAN_TO_STAMP
        unit = self.text("units").replace("unknown", "")
        kind = meaning.kind_of(name, quantity, self._level(), unit, statistic, timing)
        # ecCodes calls GFS's `u` at 100 m `u100`, though it is one parameter with that at 80 m.
        is_renamed = name == f"{self.text('shortName')}{self.get('level')}"
        return replace(kind, family=self.text("shortName")) if is_renamed else kind

    def stamp(self) -> tuple[int, str, int, int]:
        issue = self._issue()
        self._codes.codes_set(self.handle, "stepUnits", "s")
        start = 0 if self._is_total_of_run() else self.get("startStep")
        member = self.get("number")
        # ECMWF numbers its lone runs too, as 0 of 0.
        is_member = member or self.get("totalNumber") or self.text("dataType") == "cf"
        label = str(member) if is_member and member is not None else ""
        return issue, label, issue + self.get("endStep"), issue + start

    def _issue(self) -> int:
        written = f"{self.get('dataDate'):08}{self.get('dataTime'):04}"
        return int(datetime.strptime(written, "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp())

    def _is_total_of_run(self) -> bool:
        """Two of ECMWF's products accumulate from the run's start, whatever their steps say."""
        if self.text("stepType") == "accum":
            return (self.text("marsClass"), self.text("marsStream")) == ("l5", "oper")  # ERA5-Land.
        return (
            self.get("edition") == 1
            and (self.text("centre"), self.text("stepType")) == ("ecmf", "instant")
            and self.text("units") == "J m**-2"
            and "radiation" in self.text("name")
        )

    def _qualifier(self) -> str:
        values = {word: self.get(key) for key, word in _QUALIFIERS.items()}
        if (derived := self.get("derivedForecast")) not in _ENSEMBLE_MEANS:
            values["statistic"] = derived
        parts = [f"{word}{value}" for word, value in values.items() if value is not None]
        if values["probability"] is not None:
            parts += filter(None, map(self._scaled, ("LowerLimit", "UpperLimit")))
        return "_".join(parts) or ("spread" if self.text("dataType") == "es" else "")

    def _level(self) -> Level:
        name, value = self.text("typeOfLevel"), self.get("level", float) or 0.0
        match name:
            case "surface":  # In GRIB1, ECMWF files even its wind at 100 m under the surface.
                return meaning.level_in(self.text("name")) or meaning.SURFACE
            case "meanSea":
                return meaning.SEA_LEVEL
            case "heightAboveGround":
                return meaning.above_ground(value)
            case "heightAboveSea":
                return meaning.above_sea(value)
            case "isobaricInhPa":
                return meaning.isobaric(value)
            case "isobaricInPa":
                return meaning.isobaric(value / 100)
            case "unknown":
                code = self.get("typeOfFirstFixedSurface") or self.get("indicatorOfTypeOfLevel")
                name = f"levelType{code}_"
        if self.get("edition") == 1:
            ends = [self.text("topLevel"), self.text("bottomLevel")]
        else:
            ends = [self._scaled("FirstFixedSurface"), self._scaled("SecondFixedSurface")]
        span = "-".join(dict.fromkeys(filter(None, ends)))
        return meaning.other_level(name, "" if span == "0" else span)

    def _scaled(self, key: str) -> str:
        value, scale = self.get(f"scaledValueOf{key}"), self.get(f"scaleFactorOf{key}")
        return "" if value is None else f"{value / 10 ** (scale or 0):g}"
