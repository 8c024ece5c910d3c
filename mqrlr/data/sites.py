"""A site's recording to its series on a grid, whole or as far as it was known at some time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Ints
from mqrlr.core.roster import Member
from mqrlr.core.site import ASLEEP_BELOW, FLAGS, NO_READINGS, Readings, Recording, Site
from mqrlr.core.sun import is_dark
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.weather import Weather
from mqrlr.data.flags import Daylight, assess
from mqrlr.data.time import resampling
from mqrlr.data.time.resampling import are_coarse, spell_step, step_means, steps_touched


def build_site(
    name: str, recording: Recording, grid: TimeGrid, weather: Weather | None = None
) -> Site:
    """Raises `InputError` if the grid is finer than all of the readings."""
    if not len(recording.power.starts):
        raise InputError(f"{name!r} has no readings.")
    coarse = are_coarse(recording.power, grid)
    if coarse.size and coarse.all():
        raise InputError(
            f"--step {grid.name} is finer than the readings of {name!r}, which are "
            f"{spell_step(recording.power.lengths.min())} apart. Use a longer step, or export "
            "finer data."
        )
    power = step_means(recording.power, grid).dropna()
    if power.empty:
        raise InputError(f"No {grid.noun} of {name!r} has at least half of its readings.")
    others = {column: step_means(x, grid).dropna() for column, x in recording.columns.items()}
    last = max(means.index[-1] for means in (power, *others.values()) if len(means))
    indices = np.arange(power.index[0], last + 1)

    def touched(readings: Readings, chosen: Bools) -> Bools:
        if not chosen.any():
            return np.zeros(len(indices), dtype=bool)
        return np.isin(indices, steps_touched(readings.take(chosen), grid))

    marks, starts = recording.unavailable, recording.power.starts
    in_other_unit = np.zeros(len(starts), dtype=bool)
    for start, end in recording.other_units:
        in_other_unit |= (start <= starts) & (starts < end)
    site = assess(
        name,
        grid,
        int(indices[0]),
        power.reindex(indices),
        capacity=recording.capacity,
        shown_capacity=recording.shown_capacity,
        unavailable=None if marks is None else touched(marks, marks.values > 0),
        coarse=touched(recording.power, coarse),
        other_unit=touched(recording.power, in_other_unit),
        keep_flagged=recording.keep_flagged,
        daylight=_daylight(recording, grid, indices),
    )
    columns = {column: np.asarray(means.reindex(indices)) for column, means in others.items()}
    for other, theirs in recording.neighbours.items():
        try:
            columns[other] = build_site(other, theirs, grid).observed(indices)
        except InputError:
            columns[other] = np.full(len(indices), np.nan)
    weather = weather and replace(weather, grid=grid)
    closing = resampling.closing_readings(recording.power, grid, indices)
    closing = (
        None if closing is None else closing.clip(0, site.capacity[:, None]) - site.power[:, None]
    )
    return replace(site, columns=columns, weather=weather, recording=recording, closing=closing)


def _daylight(recording: Recording, grid: TimeGrid, steps: Ints) -> Daylight | None:
    if recording.plant.wind or (coordinates := recording.coordinates) is None:
        return None
    return Daylight(
        is_dark(coordinates, grid, steps), is_dark(coordinates, grid, steps, ASLEEP_BELOW)
    )


def site_without_readings(
    name: str, recording: Recording, grid: TimeGrid, end: int, weather: Weather | None = None
) -> Site:
    """Its one step, the last before `end`, is missing."""
    site = assess(name, grid, end - 1, [np.nan], capacity=recording.capacity)
    return replace(site, recording=recording, weather=weather and replace(weather, grid=grid))


def site_of_member(name: str, member: Member, grid: TimeGrid, end: int) -> Site:
    """A site that a feed expects, and that has no readings."""
    recording = Recording(
        NO_READINGS,
        member.capacity,
        coordinates=member.coordinates,
        group=member.group,
        account=member.account,
        plant=member.plant,
    )
    return site_without_readings(name, recording, grid, end)


def total_site(name: str, sites: Sequence[Site]) -> Site:
    """Their sum, which is missing at a step where any of them is not scored."""
    first, end = min(x.first for x in sites), max(x.first + len(x.power) for x in sites)
    steps = np.arange(first, end)
    power = np.sum([site.observed(steps) for site in sites], axis=0)
    capacity = np.sum([x.capacity.take(steps - x.first, mode="clip") for x in sites], axis=0)
    flags = np.where(np.isnan(power), FLAGS.index("missing"), FLAGS.index("ok")).astype(np.uint8)
    places = [site.under_the_sun for site in sites]
    lit_at = tuple({x: None for group in places for x in group}) if all(places) else ()
    return Site(name, sites[0].grid, first, power, flags, power, capacity, lit_at=lit_at)


def on_grid(site: Site, grid: TimeGrid) -> Site:
    """The same readings at another step. Raises `InputError` if they are too coarse for it."""
    assert site.recording is not None
    if len(site.recording.power.starts):
        return build_site(site.name, site.recording, grid, site.weather)
    end = grid.index(site.grid.time(site.first + 1))
    return site_without_readings(site.name, site.recording, grid, end, site.weather)


def known_now(site: Site, issue: int) -> Site:
    """For a live run: the readings before `issue`, and every outage, whenever it was announced."""
    recording = site.recording
    if recording and recording.availability:
        recording = replace(recording, availability=recording.availability.all_known())
    return replace(site.until(issue), recording=recording)


def known_at(site: Site, issue: int, latency: timedelta = timedelta(0)) -> Site:
    """The site with only the readings that had arrived by `issue`, `latency` after their ends.

    Of a revised reading, that is the newest version published by then.
    """
    grid, recording = site.grid, site.recording
    now = issue * grid.seconds
    cutoff = now - latency.total_seconds()
    if recording is None or not _changes_earlier_steps(recording, grid, cutoff):
        return site.until(issue - grid.steps(latency))
    try:
        return build_site(site.name, _before(recording, grid, cutoff, now), grid, site.weather)
    except InputError:
        return site.until(site.first)


def _changes_earlier_steps(recording: Recording, grid: TimeGrid, cutoff: float) -> bool:
    """Whether a step before `cutoff` owes something to a reading that was not complete by then."""
    if cutoff % grid.seconds or any(
        x.revisions or _capacity_before(x, cutoff) != x.capacity
        for x in (recording, *recording.neighbours.values())
    ):
        return True
    last = np.searchsorted(recording.power.starts, [cutoff]) - 1
    return bool(last >= 0 and resampling.ends(recording.power.take(last), grid) > cutoff)


def _before(recording: Recording, grid: TimeGrid, cutoff: float, now: float) -> Recording:
    def complete(readings: Readings) -> Readings:
        return readings.take(resampling.ends(readings, grid) <= cutoff)

    return replace(
        recording,
        capacity=_capacity_before(recording, cutoff),
        power=complete(recording.revisions.as_of(now) if recording.revisions else recording.power),
        unavailable=recording.unavailable and complete(recording.unavailable),
        columns={name: complete(x) for name, x in recording.columns.items()},
        neighbours={
            name: _before(x, grid, cutoff, now) for name, x in recording.neighbours.items()
        },
    )


def _capacity_before(recording: Recording, cutoff: float) -> float | None:
    if (available := recording.sized_by) is None:
        return recording.capacity
    return float(available.values[available.starts < cutoff].max(initial=0.0)) or None
