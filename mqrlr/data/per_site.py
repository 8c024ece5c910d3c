"""Settings with a value for each site: one for all, by name, or listed in the source's order."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.plant import SolarFarm, WindFarm, plant_of
from mqrlr.core.roster import Roster
from mqrlr.core.site import NO_READINGS, Recording
from mqrlr.core.text.names import list_names, site_called, spell_count
from mqrlr.spec.options import Tag, flag_of
from mqrlr.spec.portfolio import SiteSpec


@dataclass
class SiteValues:
    """Every such setting by the name of its site."""

    by_option: dict[str, dict[str, Any]] = field(default_factory=dict)
    hub_height: float | None = None
    #: For the roster: the sites that each list reached, in its order.
    bindings: dict[str, list[str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def of(self, site: str) -> Recording:
        """What is stated of a site, without any reading."""
        of_the_site: dict[str, Any] = {
            option: values.get(site) for option, values in self.by_option.items()
        }
        place = of_the_site["latitude"], of_the_site["longitude"]
        solar = SolarFarm(of_the_site["tilt"], of_the_site["azimuth"], of_the_site["tracking"])
        return Recording(
            NO_READINGS,
            of_the_site["capacity"],
            coordinates=None if None in place else Coordinates(*place),
            group=of_the_site["group"],
            account=of_the_site["account"],
            plant=plant_of(
                of_the_site["technology"], WindFarm(self.hub_height, of_the_site["cut_out"]), solar
            ),
        )


def values_by_site(
    options: SiteSpec, names: list[str], roster: Roster, alias: str | None = None
) -> SiteValues:
    """`names` are the source's sites in its order. A lone one may be given by its `alias`."""
    found = SiteValues(hub_height=options.plant.hub_height)
    for option in options.tagged(Tag.PER_SITE):
        values = getattr(options.plant, option)
        if isinstance(values, dict):
            by_name = _by_name(values, {*names, *roster.members, alias or ""})
            if alias in by_name and len(names) == 1:
                by_name[names[0]] = by_name[alias]
        elif len(values) <= 1:
            by_name = dict.fromkeys(names, next(iter(values), None))
        else:
            key = binding_key(option, values)
            earlier = roster.bindings.get(key) if options.power.site_column else None
            found.bindings[key] = _order(option, values, names, earlier, found.notices)
            by_name = dict(zip(found.bindings[key], values, strict=True))
        found.by_option[option] = by_name
    unplaced = [name for name in names if not found.of(name).coordinates]
    if options.weather.source and unplaced:
        raise InputError("--weather-source needs the site's --latitude and --longitude.")
    if lost := [x for x in unplaced if found.of(x).plant.solar]:
        raise InputError(
            f"The sun's course at {list_names(lost)} needs --latitude and --longitude."
        )
    return found


def binding_key(option: str, values: Sequence[object]) -> str:
    return f"{option} {hashlib.sha256(repr(list(values)).encode()).hexdigest()[:16]}"


def has_lists(options: SiteSpec) -> bool:
    """Whether a setting depends on the order of a long table's rows."""
    settings = (getattr(options.plant, option) for option in options.tagged(Tag.PER_SITE))
    return bool(options.power.site_column) and any(
        isinstance(x, tuple) and len(x) > 1 for x in settings
    )


def unknown_names(options: SiteSpec, names: Collection[str]) -> list[str]:
    """A sentence for each setting that names a site which is none of these."""
    sentences = []
    for option in options.tagged(Tag.PER_SITE):
        values = getattr(options.plant, option)
        if isinstance(values, dict) and (
            unknown := [x for x in values if not site_called(x, names)]
        ):
            sentences.append(no_such_site(flag_of(option), unknown, names))
    return sentences


def no_such_site(setting: str, unknown: Collection[str], names: Collection[str]) -> str:
    return f"{setting} names {list_names(unknown)}, and the sites are {list_names(sorted(names))}."


def _by_name(values: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {site_called(wanted, names) or wanted: value for wanted, value in values.items()}


def _order(
    option: str,
    values: Sequence[object],
    names: list[str],
    earlier: list[str] | None,
    notices: list[Notice],
) -> list[str]:
    """Rows come and go, and must not hand one site's value to another. A feed notices that."""
    flag, is_complete = flag_of(option), len(names) == len(values)
    if earlier is None:
        if is_complete:
            return names
        raise InputError(
            f"{flag} has {len(values)} values for {spell_count(len(names), 'site')}: "
            f"{list_names(names)}. Give one for each, or one for all."
        )
    before = dict(zip(earlier, values, strict=True))
    if is_complete and all(before.get(name, x) == x for name, x in zip(names, values, strict=True)):
        return names
    if is_complete or not before.keys() >= set(names):
        message = (
            f"{flag} is a list for {list_names(earlier)}, and the rows now give "
            f"{list_names(names)}. Each site keeps the value that it had. Give them by name, as "
            f"{flag} NAME=VALUE."
        )
        notices.append(Notice.warning(Code.SITE_ORDER, message))
    return earlier


def lists_by_name(
    settings: Mapping[str, Any], order: Callable[[str, list[Any]], list[str]]
) -> dict[str, Any]:
    """Later data may have the rows of a long table in another order."""
    by_name = dict(settings)
    for option in SiteSpec.tagged(Tag.PER_SITE) if settings.get("site_column") else ():
        values = settings.get(option)
        if isinstance(values, list) and 1 < len(values) == len(names := order(option, values)):
            by_name[option] = dict(zip(names, values, strict=True))
    return by_name
