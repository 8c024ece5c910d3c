"""The sites read from a source, with an account of how they were read, and for which run."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.availability import Outages
from mqrlr.core.notices import Notice
from mqrlr.core.roster import Roster
from mqrlr.core.site import FLAGS, Doubt, Site
from mqrlr.core.text.brief import FEW, in_a_few_lines
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import AIR_DENSITY, Runs
from mqrlr.data.checks.weather import with_checked_providers
from mqrlr.io.files.excerpt import Excerpt
from mqrlr.io.simulated import SIMULATED_SITE, SIMULATED_SOLAR
from mqrlr.spec.portfolio import SiteSpec


@dataclass(frozen=True)
class Origin:
    """Where one site's readings came from, in words for the user."""

    column: str
    unit: str
    step: str
    capacity_inferred: bool


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """The result of `mqrlr.read`. Look at `notes` and `facts()`, or take `to_frame()`."""

    sites: tuple[Site, ...]
    options: SiteSpec
    #: Safe to log: URLs have lost their credentials and queries.
    source: str
    #: SHA-256 of the content, unpacked.
    input_hash: str
    #: The sites that could not be read, each with the reason.
    failures: Mapping[str, str] = field(default_factory=dict)
    #: What the user must be told: assumptions made, rows dropped, doubts.
    notes: tuple[str, ...] = ()
    #: How the table as a whole was read: format, time_column, zone and stamp.
    layout: Mapping[str, str] = field(default_factory=dict)
    origins: Mapping[str, Origin] = field(default_factory=dict)
    #: By site, how each provider's weather was read.
    weather: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: For an excerpt, the times before which readings, and weather, may have been left out.
    since: datetime | None = None
    weather_since: datetime | None = None
    #: The sites that those two times hold for.
    excerpted: frozenset[str] = frozenset()
    #: What went wrong in reading, and degrades a run of all its sites.
    notices: tuple[Notice, ...] = ()
    #: By source, the columns that no site reads.
    unused: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: By site, the list that its outages are from.
    outages: Mapping[str, Outages] = field(default_factory=dict)
    #: For `Roster.bindings`.
    bindings: Mapping[str, list[str]] = field(default_factory=dict)
    #: By name, the weather and the outages of sites that a feed expects, and that have no readings.
    absent: Mapping[str, Site] = field(default_factory=dict)

    def __repr__(self) -> str:
        sites = [
            f"{x.name}: {x.plant.technology}, {x.capacity[-1]:.6g} MW, {x.grid.iso(x.first)} to "
            f"{x.grid.iso(x.end)}{', with weather' if x.weather else ''}"
            for x in self.sites[:FEW]
        ]
        return in_a_few_lines(
            f"Dataset of {spell_count(len(self.sites), 'site')} in steps of {self.grid.spell(1)}",
            sites,
            len(self.sites),
            f"{spell_count(len(self.notes), 'note')}, "
            f"{spell_count(len(self.failures), 'failure')}. See .notes, .facts() and .to_frame().",
        )

    @property
    def grid(self) -> TimeGrid:
        return next(chain(self.sites, self.absent.values())).grid

    @property
    def names(self) -> list[str]:
        """Of all its sites, read or not."""
        return [*(site.name for site in self.sites), *self.failures]

    @property
    def simulated(self) -> bool:
        """Whether this is the made-up farm, which every output then says."""
        return any(site.name in (SIMULATED_SITE, SIMULATED_SOLAR) for site in self.sites)

    def with_weather(
        self, found: Mapping[str, Sequence[tuple[Runs, str]]], doubts: Mapping[str, Sequence[Doubt]]
    ) -> "Dataset":
        """By site, more providers, each with how it was read; and more doubts."""
        sites, message = [], dict(self.weather)
        providers = {name: [runs for runs, _ in listed] for name, listed in found.items()}
        for site in with_checked_providers(self.sites, providers):
            if listed := found.get(site.name):
                message[site.name] = [*message.get(site.name, ()), *(text for _, text in listed)]
            if site.recording and (more := doubts.get(site.name)):
                recording = replace(site.recording, doubts=(*site.recording.doubts, *more))
                site = replace(site, recording=recording)
            sites.append(site)
        return replace(self, sites=tuple(sites), weather=message)

    def describe(self) -> dict[str, Any]:
        """How the source was read and what is wrong with it, ready for JSON."""
        return {
            "source": self.source,
            "input_hash": self.input_hash,
            "simulated": self.simulated,
            **self.layout,
            "sites": {site.name: self._describe_site(site) for site in self.sites},
            "failures": dict(self.failures),
            "notes": list(self.notes),
        }

    def facts(self) -> list[tuple[str, str]]:
        """Labels and plain-text values for display. They quote the file, so escape them."""
        facts = [("Source", self.source)]
        facts += [(key.replace("_", " ").capitalize(), text) for key, text in self.layout.items()]
        for site in self.sites:
            about = self._describe_site(site)
            inferred = " (inferred)" if about.get("capacity_inferred") else ""
            lines = {
                key: about[key] for key in ("technology", "column", "unit", "step") if key in about
            } | {
                "capacity": f"{about['capacity_mw']:.6g} MW{inferred}",
                "span": f"{about['first_hour']} to {about['last_hour']}, "
                f"{round(about['hours'], 2):,} hours",
                "flags": ", ".join(f"{count:,} {flag}" for flag, count in about["flags"].items()),
            }
            for number, message in enumerate(about["weather"], start=1):
                lines[f"weather {number}" if number > 1 else "weather"] = message
            lines |= {
                f"weather {x['name']!r}": f"{x['meaning']}; {x['use']}" for x in about["variables"]
            }
            several = len(self.sites) + len(self.failures) > 1
            facts += [
                (f"{site.name}: {label}" if several else label[0].upper() + label[1:], text)
                for label, text in lines.items()
            ]
        return facts + [(f"{name}: not read", reason) for name, reason in self.failures.items()]

    def to_frame(self) -> pd.DataFrame:
        """Each step as read, before treatment: `time` (UTC), `site`, `power_mw` and `flag`."""
        frames = [
            pd.DataFrame(
                {"time": x.times, "site": x.name, "power_mw": x.measured, "flag": x.flags}
            ).head(x.end - x.first)
            for x in self.sites
        ]
        return pd.concat(frames, ignore_index=True)

    def _describe_site(self, site: Site) -> dict[str, Any]:
        steps, grid = site.end - site.first, site.grid
        origin, flags = self.origins.get(site.name), np.bincount(site.flag_codes[:steps])
        return {
            **(asdict(origin) if origin else {}),
            "technology": site.plant.technology,
            "capacity_mw": float(site.capacity[-1]),
            "first_hour": grid.iso(site.first),
            "last_hour": grid.iso(site.end - 1),
            "hours": grid.hours(steps),
            "flags": {FLAGS[x]: int(flags[x]) for x in np.argsort(-flags, stable=True) if flags[x]},
            "weather": list(self.weather.get(site.name, ())),
            "variables": [
                {"name": name, "meaning": str(variable), "use": _use_of(name, runs)}
                for runs in (site.weather.of_the_site if site.weather else ())
                for name, variable in runs.variables.items()
            ],
        }


def _use_of(name: str, runs: Runs) -> str:
    if name == runs.leading and name in runs.speeds:
        return "gets the power curve"
    if name in runs.named(Quantity.GLOBAL)[:1] and runs.coordinates:
        return "is turned onto the panels"
    return "corrects the power curve" if name == AIR_DENSITY else "a covariate"


def join_datasets(parts: Sequence[Dataset], options: SiteSpec) -> Dataset:
    """Where several have a site, the last one's stands."""
    sites: dict[str, Site] = {}
    failures: dict[str, str] = {}
    unused: dict[str, list[str]] = {}
    for part in parts:
        for source, names in part.unused.items():
            unused[source] = [*filter(set(names).__contains__, unused.get(source, names))]
        by_name = {site.name: site for site in part.sites}
        sites = {name: x for name, x in (sites | by_name).items() if name not in part.failures}
        failures = {
            name: x for name, x in (failures | {**part.failures}).items() if name not in by_name
        }
    return Dataset(
        tuple(sites.values()),
        options,
        ", ".join(dict.fromkeys(part.source for part in parts)),
        combined_hash(part.input_hash for part in parts),
        failures,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        origins={name: origin for part in parts for name, origin in part.origins.items()},
        weather={name: message for part in parts for name, message in part.weather.items()},
        since=max(filter(None, (part.since for part in parts)), default=None),
        weather_since=max(filter(None, (part.weather_since for part in parts)), default=None),
        notices=tuple(dict.fromkeys(notice for part in parts for notice in part.notices)),
        unused=unused,
        outages={name: x for part in parts for name, x in part.outages.items()},
        bindings={key: names for part in parts for key, names in part.bindings.items()},
    )


def combined_hash(hashes: Iterable[str]) -> str:
    """One hash for several sources. A single source keeps its own."""
    distinct = list(dict.fromkeys(hashes))
    return (
        distinct[0]
        if len(distinct) == 1
        else hashlib.sha256(" ".join(distinct).encode()).hexdigest()
    )


@dataclass(frozen=True)
class ReadContext:
    """What a reader is told besides its options: when it reads, and what a feed knows already."""

    now: datetime
    roster: Roster = field(default_factory=Roster)
    #: By site, its last sound list.
    outages: Mapping[str, Outages] = field(default_factory=dict)
    #: None reads everything.
    excerpt: Excerpt | None = None
