"""When a site can be trained, and as of when the feed trains and tunes it.

These times follow from the issue time and the readings alone, so a replay repeats them.
"""

import zlib
from collections import Counter
from datetime import timedelta

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.core.trading_day import MarketGrid
from mqrlr.models.registry import KnownModel
from mqrlr.options import RunOptions
from mqrlr.spec.model import ModelSpec

#: A tuning comes into force this long after its time, so that it can be prepared off the clock.
TUNING_NOTICE = DAY
SHORTEST_VALIDATION = 3 * DAY
#: A model older than this is no better than a baseline, unless trainings are meant to be rarer.
_SHELF_LIFE = 7 * DAY
#: Until then, a day more to learn from is worth a training.
_YOUNG_WINDOWS, _YOUNG_PROVIDER = 2, 28 * DAY
_TO_SHOW_ITS_RANGE = 7 * DAY
_MOST_PATH_VALUES = 35_000_000


def market_grid(grid: TimeGrid, options: RunOptions) -> MarketGrid:
    """`grid` on the clock of --day-ahead."""
    start = f"{options.day_start:%H:%M}" if options.day_start else None
    return MarketGrid.of(grid.name, options.day_ahead, start)


def require_room(steps: int, options: RunOptions) -> None:
    if steps * options.scenarios > _MOST_PATH_VALUES:
        raise InputError(
            f"{options.scenarios:,} paths of {steps:,} steps pass the limit of "
            f"{_MOST_PATH_VALUES:,} values a site. Lower --scenarios or the horizon."
        )


def steps_to_train(options: ModelSpec, grid: TimeGrid) -> int:
    return grid.steps(options.window) + options.lags


def ready_at(site: Site, options: ModelSpec) -> int | None:
    """The first index after a window's span that is at least half usable; None if there is none.

    Coarse readings count, once the steps of their own are as many as an hourly model needs.
    """
    needed, usable = steps_to_train(options, site.grid), ~np.isnan(site.power)
    fewest_own = steps_to_train(options, TimeGrid()) // 2
    enough = np.cumsum(usable) >= fewest_own
    if enough.any() and site.grid.per_hour > 1:
        enough &= np.cumsum(usable | site.flagged("coarse")) >= needed // 2
    return site.first + max(int(enough.argmax()) + 1, needed) if enough.any() else None


def can_start(site: Site, model: KnownModel) -> bool:
    """Whether `model` needs no history here: its size is known, and the wind or the sun."""
    has_wind = site.weather is not None and any(runs.speeds for runs in site.weather.of_the_site)
    has_prior = site.plant.wind is None or (has_wind and site.plant.solar is None)
    is_sized = site.recording is not None and site.recording.capacity is not None
    return (has_prior and model.forecaster.starts_without_readings) and (
        is_sized or int(np.count_nonzero(site.power > 0)) >= site.grid.steps(_TO_SHOW_ITS_RANGE)
    )


def require_history(site: Site, issue: int, options: ModelSpec, remedy: str) -> None:
    """Raise `InputError`, saying what is missing, unless the site is ready at `issue`."""
    if (ready := ready_at(site, options)) is not None and ready <= issue:
        return
    grid, span = site.grid, max(issue - site.first, 0)
    needed = steps_to_train(options, grid)
    if span < needed:
        raise InputError(
            f"{site.name!r} has {span:,} {grid.noun}s before {grid.iso(issue)}, and {needed:,} are "
            f"needed: a window of {grid.steps(options.window):,} and {options.lags} lags. {remedy}"
        )
    usable = ~np.isnan(site.power[:span])
    flags = Counter(site.flags[:span][~usable].tolist())
    readings = site.measured[:span][~np.isnan(site.measured[:span])]
    is_constant = readings.size > 1 and np.ptp(readings) == 0
    finding = f"is constant at {readings[0]:g} MW, so it " if is_constant else ""
    others = ", ".join(f"{count:,} {flag}" for flag, count in flags.most_common())
    fewest = max(needed // 2 - flags["coarse"], steps_to_train(options, TimeGrid()) // 2)
    raise InputError(
        f"{site.name!r} {finding}has {usable.sum():,} usable {grid.noun}s before {grid.iso(issue)} "
        f"({others or 'the rest is absent'}), and {fewest:,} are needed. "
        "`mqrlr inspect` shows what is wrong."
    )


def trains_each_run(every: timedelta | None, grid: TimeGrid) -> bool:
    return every is None or every <= grid.step


def training_offset(site: Site, every: timedelta) -> int:
    """Steps by which a site's trainings follow the multiples of `every` since 1970.

    They come from its name alone, so a fleet's spread out, and no site's depend on the others.
    """
    return zlib.crc32(site.name.encode()) % site.grid.steps(every)


def training_time(site: Site, issue: int, every: timedelta | None, options: RunOptions) -> int:
    """The last of the site's times of training that the readings have reached.

    Waiting for them means that late readings neither miss a training nor call for a second. A site
    that has since become ready, or had a provider's first forecast, is trained as of then. Unless
    the interval is stated, a site is also trained daily while it or such a provider is young.
    """
    if every is None or trains_each_run(every, site.grid):
        return issue
    grid, reached = site.grid, min(issue, site.end)
    providers = [
        *(site.weather.of_the_site if site.weather else ()),
        *(x.runs for x in site.vendors),
    ]
    firsts = [-(-int(x.arrived.min()) // grid.minutes) for x in providers if len(x.valid)]
    firsts = [first for first in firsts if first <= issue]
    last = _last_due(site, reached, every)
    if options.train_every is None:
        young = [site.first + grid.steps(_YOUNG_WINDOWS * options.fitting.window)]
        young += [first + grid.steps(_YOUNG_PROVIDER) for first in firsts]
        last = max(last, _last_due(site, min(reached, max(young)), DAY))
    return min(max(last, ready_at(site, options.fitting) or issue, *firsts), issue)


def _last_due(site: Site, reached: int, every: timedelta) -> int:
    return reached - (reached - training_offset(site, every)) % site.grid.steps(every)


def shelf_life(every: timedelta | None) -> timedelta:
    """How old a model may be to stand in for one whose training failed."""
    return max(_SHELF_LIFE, 2 * every) if every else _SHELF_LIFE


def tuning_time(site: Site, trained_at: int, options: RunOptions, *, upcoming: bool = False) -> int:
    """The time of the tuning in force at a training, or of the `upcoming` one."""
    grid = site.grid
    every, notice = grid.steps(options.retune_every), 0 if upcoming else grid.steps(TUNING_NOTICE)
    # A young site is tuned once it can train, and again once it can validate too.
    usable = np.cumsum(~np.isnan(site.power[: trained_at - site.first]))
    to_train = steps_to_train(options.fitting, grid)
    milestones = (to_train + grid.steps(SHORTEST_VALIDATION), to_train, to_train // 2)
    fewest = steps_to_train(options.fitting, TimeGrid()) // 2
    reached = next((count for count in milestones if count <= usable[-1]), fewest)
    earliest = min(site.first + int(np.searchsorted(usable, reached)) + 1, trained_at)
    return max((trained_at - notice) // every * every, earliest)
