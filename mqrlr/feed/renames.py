"""Telling a site whose header has changed from a new one."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.roster import Roster
from mqrlr.core.site import Site
from mqrlr.core.text.names import site_called
from mqrlr.data.dataset import Dataset
from mqrlr.feed.runs import RECENT_READINGS, issue_time_of, latest_run, read_recent
from mqrlr.options import ForecastOptions

_READINGS_TO_MATCH = 6


def with_known_names(
    dataset: Dataset, options: ForecastOptions, roster: Roster, feed: Path | None
) -> Dataset:
    """A column whose header has changed stays the site that it was, so no plant is bid twice.

    It is known by its readings, or as the feed's only site. Retiring the old name says otherwise.
    """
    expected = [name for name, member in roster.members.items() if not member.retired]
    gone = {*expected} - {*dataset.names} - {site_called(x, roster.members) for x in options.retire}
    new = [site for site in dataset.sites if site.name not in roster.members]
    if not (feed and gone and new):
        return dataset
    found = _by_readings(new, gone, feed)
    if len(dataset.names) == len(expected) == 1 and not (
        options.power.column or options.power.site_column or options.sites
    ):
        found = {new[0].name: expected[0]}
    found |= {site.name: old for site in new for old in roster.bindings.get(_was(site.name), ())}
    by_old_name = {old: name for name, old in reversed(found.items()) if old in gone}
    names = {name: old for old, name in by_old_name.items()}
    notices = [
        Notice.warning(
            Code.SITE_RENAMED,
            f"Its readings are now called {name!r}. If that is another plant, or is to be its "
            f"name, --retire {old!r}.",
            old,
        )
        for name, old in names.items()
    ]
    return replace(
        dataset,
        sites=tuple(replace(site, name=names.get(site.name, site.name)) for site in dataset.sites),
        origins={names.get(name, name): x for name, x in dataset.origins.items()},
        weather={names.get(name, name): x for name, x in dataset.weather.items()},
        bindings={**dataset.bindings, **{_was(name): [old] for name, old in names.items()}},
        notices=(*dataset.notices, *notices),
    )


def _was(name: str) -> str:
    return f"renamed to {name}"


def _by_readings(new: Sequence[Site], gone: Collection[str], feed: Path) -> dict[str, str]:
    """By its new name, the old one of each that has most of that one's readings in the last run."""
    try:
        recent, issued = read_recent(run := latest_run(feed)), issue_time_of(run.name)
    except InputError:
        return {}
    owners = defaultdict(list)
    for name in (name for name in gone if name in recent):
        for reading in _readings(recent[name]):
            owners[reading].append(name)
    found, steps = {}, np.arange(-new[0].grid.steps(RECENT_READINGS), 0) + new[0].grid.index(issued)
    for site in new:
        readings_now = _readings(site.observed(steps))
        votes = Counter(owners[x][0] for x in readings_now if len(owners[x]) == 1)
        for old, count in votes.most_common(1):
            if count >= max(_READINGS_TO_MATCH, len(readings_now) / 2):
                found[site.name] = old
    return found


def _readings(power: Floats) -> list[tuple[int, float]]:
    """Each value above 0 once, with its place. A calm or a full output tells no plants apart."""
    values, places = np.unique(np.nan_to_num(power).round(9), return_index=True)
    return list(zip(places[values > 0].tolist(), values[values > 0].tolist(), strict=True))
