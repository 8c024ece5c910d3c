"""What a run is to do: its issue time and horizon, and its sites as far as they are known."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from math import inf
from typing import Self

from mqrlr.core.errors import InputError
from mqrlr.core.groups import Group
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.site import Site
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import DAY
from mqrlr.core.trading_day import Gate, MarketGrid
from mqrlr.data.dataset import Dataset
from mqrlr.data.sites import known_at, known_now, site_of_member, site_without_readings
from mqrlr.feed.given_model import adapted_to
from mqrlr.feed.held_down import beyond_limits, without_stops
from mqrlr.feed.memory import FeedMemory
from mqrlr.feed.roster import groups_and_accounts, retired_sites
from mqrlr.market.accounts import Account
from mqrlr.market.delivery import DeliveryDay, SiteTerms
from mqrlr.market.firm import require_blocks
from mqrlr.market.market_data import MarketData
from mqrlr.models.forecaster import Setup
from mqrlr.models.registry import KnownModel, find_model
from mqrlr.options import ForecastOptions
from mqrlr.spec.model import ModelSpec
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.timing import can_start, market_grid, require_history, require_room

_MORE_HISTORY = "Give more data, lower --window, or give mqr-lr-plus weather and --capacity."
_OF_A_SHARD = (
    *("at", "seed", "scenarios", "fitting", "latency", "max_gap_hours", "max_age_hours"),
    *("train_every", "retune_every", "day_ahead", "day_start", "gate"),
)
_ABSENT = "It is expected, and absent from the data. If it is gone for good, --retire it."


class _Histories(dict[str, History]):
    def __init__(self, sites: Mapping[str, Site], issue: int, *, is_live: bool) -> None:
        self._sites, self._issue, self._is_live = sites, issue, is_live

    def __missing__(self, name: str) -> History:
        """A live run knows all the forecasts in its files, whenever they were due to arrive."""
        site, issue = self._sites[name], self._issue
        history = site.history(issue)
        if self._is_live:
            weather = site.weather and site.weather.all_known_at(issue)
            vendors = tuple(x.all_known_at(issue * site.grid.minutes) for x in site.vendors)
            history = replace(history, weather=weather, vendors=vendors)
        return self.setdefault(name, history)


@dataclass(frozen=True, eq=False)
class FeedPlan:
    dataset: Dataset
    options: ForecastOptions
    model: KnownModel
    #: On the market's clock.
    grid: MarketGrid
    issue: int
    #: The steps of this run, and the most that any run with these options has.
    steps: int
    most_steps: int
    #: By name, all that is known of each expected site; of some that is no readings.
    known: dict[str, Site]
    #: The same of each site in the data, retired or not.
    read: dict[str, Site]
    #: For each expected site that cannot be forecast, why.
    left_out: dict[str, Notice]
    retired: set[str]
    groups: list[Group]
    accounts: list[Account]
    notices: list[Notice]

    @property
    def sites(self) -> list[Site]:
        """Those that can be forecast."""
        return [site for name, site in self.known.items() if name not in self.left_out]

    @cached_property
    def histories(self) -> dict[str, History]:
        """Each is made when it is first asked for."""
        return _Histories(self.known, self.issue, is_live=self.options.at is None)

    def shard(self, names: Iterable[str]) -> Self:
        """All that a worker needs for these sites, and no source, address or password."""
        known, whole = {name: self.known[name] for name in names}, self.dataset
        spans = {x: getattr(whole, x) for x in ("since", "weather_since")}
        dataset = Dataset((), SiteSpec(), "", "", excerpted=whole.excerpted & {*known}, **spans)
        options = ForecastOptions.model_construct(
            **{x: getattr(self.options, x) for x in _OF_A_SHARD}
        )
        rest = (self.model, self.grid, self.issue, self.steps, self.most_steps)
        return type(self)(dataset, options, *rest, known, {}, {}, set(), [], [], [])

    @property
    def knows_until(self) -> float:
        """The time in seconds up to which it knows what is published."""
        return _knows_until(self.options)

    @property
    def limits(self) -> list[Group]:
        """The groups, and then all sites together."""
        return [*self.groups, Group(PORTFOLIO, tuple(self.known), self.options.connection_limit)]

    @property
    def gate(self) -> Gate | None:
        return None if self.options.gate is None else Gate(self.grid, self.options.gate)

    def terms_for(self, day: date) -> DeliveryDay:
        """As the settings have them now."""
        assert self.gate is not None
        return DeliveryDay(
            day,
            (self.grid.name, str(self.options.day_ahead), self.grid.day_start_name),
            self.gate.closes(day),
            self.grid.start_of(day + DAY).timestamp(),
            self.grid.seconds,
            tuple(self.accounts),
            {
                name: SiteTerms(x.capacity_at(self.issue), x.plant.technology)
                for name, x in self.known.items()
            },
            tuple(group for group in self.limits if group.connection_limit),
        )

    @property
    def train_every(self) -> timedelta | None:
        return self.options.train_every or self.model.train_every

    @property
    def max_gap(self) -> timedelta:
        return max(
            self.options.max_gap_hours, self.grid.steps(self.options.latency) * self.grid.step
        )

    @cached_property
    def model_options(self) -> ModelSpec:
        return self.options.fitting

    @cached_property
    def model_key(self) -> str:
        """The model and its options. Defaults are left out, so a new option changes no key."""
        options = self.model_options.model_dump(exclude_defaults=True)
        options |= {"step": self.grid.name} if self.grid.per_hour > 1 else {}
        return fingerprint([self.model.name, sorted(options.items())])


def plan_run(
    dataset: Dataset,
    now: datetime,
    options: ForecastOptions,
    memory: FeedMemory,
    market: MarketData,
) -> FeedPlan:
    """Raises `InputError` if the data has sites, and none can be forecast."""
    model, grid, roster = (
        find_model(options.model),
        market_grid(dataset.grid, options),
        memory.roster,
    )
    if options.train_every:
        grid.whole_steps(options.train_every, "--train-every")
    issue = _issue(dataset, now, options)
    steps = most_steps = grid.whole_steps(options.horizon, "--horizon")
    if options.day_ahead:
        stated = steps if "horizon" in options.model_fields_set else 0
        steps = max(grid.delivery(issue).stop - issue, stated)
        most_steps = max(grid.longest_day_ahead, steps)
    require_room(steps, options)
    require_blocks(grid, steps, options.trading)

    read = {site.name: _as_known(site, issue, options) for site in dataset.sites}
    retired, notices = retired_sites(dataset, read, options, roster, issue)
    expected = [x for x in roster.expected_at(grid.time(issue)) if x not in retired]
    skipped = retired | (_yet_to_come(read) - set(expected))
    known, left_out = {}, {}
    for name, site in read.items():
        if name in skipped:
            continue
        try:
            if memory.given is not None:
                site = adapted_to(memory.given, site, issue, steps, options)
            elif not can_start(site, model):
                require_history(site, issue, options.fitting, _MORE_HISTORY)
        except InputError as error:
            left_out[name] = Notice.error(Code.SITE_FAILED, str(error), name)
        known[name] = site
        if read[name].weather and not site.weather and model.forecaster.uses_weather:
            message = "The model was trained without weather, and ignores it. Train again with it."
            notices.append(Notice.warning(Code.WEATHER_UNUSED, message, name))
    for name in (name for name in expected if name not in read):
        bare = site_of_member(name, roster.members[name], dataset.grid, issue)
        known[name] = _as_known(dataset.absent.get(name, bare), issue, options)
        left_out[name] = Notice.error(Code.SITE_MISSING, dataset.failures.get(name, _ABSENT), name)
    for name, cause in dataset.failures.items():
        if name not in known and name not in retired:
            left_out[name] = Notice.error(Code.SITE_FAILED, cause, name)
    if dataset.sites and known.keys() <= left_out.keys():
        causes = [notice.text for notice in left_out.values()]
        raise InputError(" ".join(causes[:3]) or "Every site is retired. Check --retire.")

    names = {*read, *known, *left_out} - retired
    groups, accounts, about_groups = groups_and_accounts(known, names, options, roster)
    known = without_stops(known, accounts, market, memory.stops, _knows_until(options))
    known = beyond_limits(
        known, [*groups, Group(PORTFOLIO, tuple(known), options.connection_limit)]
    )
    notices += [*dataset.notices, *about_groups]
    notices += model.forecaster.caveats(Setup(options.fitting, grid, steps))
    if dataset.weather and not model.forecaster.uses_weather:
        message = f"{model.name} ignores the weather. mqr-lr-plus uses it."
        notices.append(Notice.warning(Code.WEATHER_UNUSED, message))
    if any(site.vendors for site in known.values()) and not model.forecaster.uses_vendors:
        message = f"{model.name} ignores --vendor. mqr-lr-plus uses it."
        notices.append(Notice.warning(Code.VENDOR_UNUSED, message))
    return FeedPlan(
        dataset,
        options,
        model,
        grid,
        issue,
        steps,
        most_steps,
        known,
        read,
        left_out,
        retired,
        groups,
        accounts,
        notices,
    )


def _knows_until(options: ForecastOptions) -> float:
    return inf if options.at is None else options.at.timestamp()


def _issue(dataset: Dataset, now: datetime, options: ForecastOptions) -> int:
    grid, present = dataset.grid, dataset.grid.index(now)
    if options.at is None:
        data_end = max((x.end for x in dataset.sites if x.end > x.first), default=present)
        return present if options.clock == "wall" else min(data_end, present)
    # A run from the future would stay the newest, and hide the real ones until then.
    if (issue := grid.exact_index(options.at, "--at")) > present + 1:
        raise InputError(
            f"--at {grid.iso(issue)} is in the future. Give a past time, or leave it out."
        )
    return issue


def _as_known(whole: Site, issue: int, options: ForecastOptions) -> Site:
    """A live run knows all that is in its files, and a replay what had been published."""
    site = (
        known_now(whole, issue) if options.at is None else known_at(whole, issue, options.latency)
    )
    if site.end == site.first and site.recording and site.recording.capacity:
        return site_without_readings(site.name, site.recording, site.grid, issue, site.weather)
    return site


def _yet_to_come(read: dict[str, Site]) -> set[str]:
    """In a replay of a fleet, the sites whose readings all came later."""
    blank = [site for site in read.values() if site.end == site.first]
    later = {x.name for x in blank if x.recording and len(x.recording.power.starts)}
    return later if len(blank) < len(read) else set()
