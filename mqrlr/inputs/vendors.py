"""The forecasts that --vendor names, each site's beside its readings."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from mqrlr.core.errors import InputError, MqrlrError, SourceUnavailableError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.roster import Roster
from mqrlr.core.site import Site
from mqrlr.core.text.names import list_names
from mqrlr.core.vendor import Vendor
from mqrlr.data.checks.vendors import with_sound_vendors
from mqrlr.data.dataset import Dataset, combined_hash
from mqrlr.data.vendors import read_vendor
from mqrlr.spec.options import Tag
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import VendorSpec, place_of

#: A forecast of so many times the capacity is in another unit.
_TOO_LARGE = 5
_HOW = VendorSpec.tagged(Tag.BY_RULE)


def with_vendors(
    dataset: Dataset, by_site: Mapping[str, SiteSpec], roster: Roster, latency: timedelta
) -> Dataset:
    """A file that cannot be read is a mistake, unless a feed is running on the others."""
    sharing = defaultdict(list)
    for site in dataset.sites:
        for name in (spec := by_site[site.name].vendor).sources:
            sharing[
                name, repr(spec.of(spec.sources[name]).dump(_HOW)), place_of(spec.sources[name])
            ].append(site)
    found: dict[str, list[Vendor]] = defaultdict(list)
    notes, notices, hashes = list[str](), [], [dataset.input_hash]
    for (name, *_), sites in sharing.items():
        options, sizes = by_site[sites[0].name], {x.name: float(x.capacity[-1]) for x in sites}
        is_shared = options.vendor.sources[name] == dataset.options.vendor.sources.get(name)
        if len(sites) == len(dataset.sites) and is_shared:
            sizes |= {x: 0.0 for x in (*dataset.names, *roster.members) if x not in sizes}
        doubts: list[str] = []
        try:
            table = read_vendor(name, options.vendor, options.power, sizes, notes, doubts)
            by_site_name = {site: table.of(name, site.name) for site in sites}
        except MqrlrError as error:
            if not (roster.is_running or isinstance(error, SourceUnavailableError)):
                raise
            message = f"The vendor {name!r} is left out. {error}"
            notices.append(Notice.warning(Code.VENDOR_MISSING, message))
            continue
        hashes.append(table.input_hash)
        for site, vendor in by_site_name.items():
            found[site.name] += [vendor] if vendor else []
        if lacking := [site.name for site, vendor in by_site_name.items() if vendor is None]:
            message = f"--vendor {name} has no rows for {list_names(lacking)}."
            notices += [Notice.warning(Code.VENDOR_MISSING, doubt) for doubt in doubts]
            doubts = [message]
        notes += doubts
    if not sharing:
        return dataset
    return replace(
        dataset,
        sites=tuple(
            _check_vendors(site, found[site.name], latency, roster) for site in dataset.sites
        ),
        input_hash=combined_hash(hashes),
        notes=(*dataset.notes, *notes),
        notices=(*dataset.notices, *notices),
    )


def _check_vendors(site: Site, vendors: list[Vendor], latency: timedelta, roster: Roster) -> Site:
    """A first run refuses a vendor that is nearly always too large."""
    site = with_sound_vendors(site, vendors, latency)
    for given, kept in () if roster.is_running else zip(vendors, site.vendors, strict=True):
        most, capacity = given.middle.max(), site.capacity[-1]
        if most > _TOO_LARGE * capacity and 4 * len(kept.runs.valid) < len(given.runs.valid):
            raise InputError(
                f"--vendor {given.name} reaches {most:g} for {site.name!r}, whose capacity is "
                f"{capacity:g} MW. Give it in MW, or give --vendor-unit."
            )
    return site
