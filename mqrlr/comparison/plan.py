"""The spans and schedules of a comparison, settled and checked before any work starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time

from mqrlr.comparison.horizons import Horizon
from mqrlr.comparison.rivals import Rivals
from mqrlr.comparison.site_plan import USUAL_GATE, SitePlan, plan_site
from mqrlr.core.errors import FitError, InputError
from mqrlr.core.groups import Group
from mqrlr.core.roster import Roster
from mqrlr.core.site import Site
from mqrlr.core.text.names import PORTFOLIO, site_called
from mqrlr.core.time_options import DAY, MINUTE
from mqrlr.data.dataset import Dataset
from mqrlr.data.sites import total_site
from mqrlr.feed.roster import groups_and_accounts
from mqrlr.market.accounts import Account
from mqrlr.market.firm import require_blocks
from mqrlr.market.market_data import MarketData
from mqrlr.market.trades import INTRADAY
from mqrlr.models import pretrained
from mqrlr.models.registry import KnownModel, find_model
from mqrlr.options import CompareOptions
from mqrlr.spec.options import flag_of
from mqrlr.training.timing import (
    market_grid,
    require_room,
)

#: The model, and the rule, that bid what is then metered.
PERFECT = "perfect"


@dataclass(frozen=True, eq=False)
class ComparisonPlan:
    dataset: Dataset
    options: CompareOptions
    models: list[KnownModel]
    horizons: list[Horizon]
    sites: list[SitePlan]
    #: In a replay: the total of all, and then of each group.
    totals: list[SitePlan]
    #: The sites that cannot be compared, each with the reason.
    failures: dict[str, str]
    #: The sites that a feed would bid, whether or not they can be compared.
    expected: list[Site]
    groups: list[Group]
    #: When it was started.
    now: datetime
    accounts: list[Account]
    market: MarketData
    #: Reasons to distrust the result. They are among the notes too.
    doubts: tuple[str, ...] = ()

    @property
    def is_replay(self) -> bool:
        """Whether each model's main row is the feed's own run."""
        return bool(self.totals)


def plan_comparison(dataset: Dataset, now: datetime, options: CompareOptions) -> ComparisonPlan:
    """Raises `InputError` if no site can be compared."""
    options.require_delivery_day()
    grid, market = (
        market_grid(dataset.grid, options),
        MarketData.read(options.trading.prices, dataset.options.power, options.day_ahead),
    )
    retired = {site_called(name, dataset.names) for name in options.retire}
    by_name = {site.name: site for site in dataset.sites if site.name not in retired}
    groups, accounts, _ = groups_and_accounts(
        by_name, set(dataset.names) - retired, options, Roster()
    )
    if options.train_every:
        grid.whole_steps(options.train_every, "--train-every")
    if options.day_ahead:
        midnight = datetime.combine(date.min, time())
        until_gate = datetime.combine(date.min, options.gate or USUAL_GATE) - midnight
        lead = min(2 * DAY - until_gate + MINUTE, 2 * DAY)
        horizons = [Horizon(grid, grid.steps(lead), is_day_ahead=True)]
        replaced = {"horizons"} | (
            {"issue_every"} if options.trading.intraday_gate is None else set()
        )
        if unused := sorted(replaced & options.model_fields_set):
            flags = " and ".join(map(flag_of, unused))
            note = f"--day-ahead scores the last bid before each gate, in place of {flags}."
            dataset = replace(dataset, notes=(*dataset.notes, note))
    else:
        horizons = [Horizon(grid, grid.whole_steps(x, "--horizons")) for x in options.horizons]
    require_room(horizons[-1].steps, options)
    require_blocks(grid, horizons[-1].steps, options.trading)
    has_index = market.prices.has(INTRADAY)
    if options.trading.intraday_gate is not None and not has_index:
        raise InputError("Intraday trades are settled at price_intraday. Add it to --prices.")
    if has_index and options.trading.intraday_gate is None:
        note = "price_intraday is not used. Add --intraday-gate to replay intraday trading."
        dataset = replace(dataset, notes=(*dataset.notes, note))

    models = list(map(find_model, options.models))
    if options.fitting.pretrained:  # Else the scores would pass for those with it.
        try:
            pretrained.current_revision(options.fitting.pretrained)
        except FitError as error:
            raise InputError(str(error)) from None
    if taken := [name for name in options.rival.sources if name in (*options.models, PERFECT)]:
        raise InputError(f"--rival {taken[0]} has the name of a model. Choose another.")
    members = {PORTFOLIO: tuple(by_name)}
    members |= {x.name: tuple(name for name in x.sites if name in by_name) for x in groups}
    members = {name: sites for name, sites in members.items() if sites}
    rivals = Rivals(horizons)
    rivals.read(options, dataset, members if len(by_name) > 1 else {})
    sites, failures = [], {name: x for name, x in dataset.failures.items() if name not in retired}
    for site in by_name.values():
        try:
            sites.append(plan_site(site, options, horizons, models))
        except InputError as error:
            failures[site.name] = str(error)
    if not sites:
        raise InputError(
            " ".join(dict.fromkeys(list(failures.values())[-3:])) or "Every site is retired."
        )
    # Totals need the joint paths of the feed's own runs.
    asked = options.day_ahead, options.train_every, options.connection_limit, options.trading.firm
    is_replay = any(asked) or bool(groups) or rivals.have_any_of(members.keys() - by_name.keys())
    totals = _totals(sites, by_name, members) if is_replay else []
    sites = list(map(rivals.beside_site, sites))
    totals = rivals.beside_totals(totals, sites)
    rivals.require_each([*sites, *totals])
    notes = [*rivals.doubts, *dataset.notes, *(x.text for x in market.notices), *rivals.notes]
    dataset = replace(dataset, notes=tuple(dict.fromkeys(notes)))
    return ComparisonPlan(
        dataset,
        options,
        models,
        horizons,
        sites,
        totals,
        failures,
        [*by_name.values()],
        groups,
        now,
        accounts,
        market,
        tuple(dict.fromkeys(rivals.doubts)),
    )


def _totals(
    plans: Sequence[SitePlan], sites: Mapping[str, Site], members: Mapping[str, tuple[str, ...]]
) -> list[SitePlan]:
    """A total is scored as a site is, at the steps at which all of its sites are."""
    test = sorted({issue for plan in plans for issue in plan.test})
    common = replace(plans[0], steps=max(plan.steps for plan in plans), test=test)
    return [
        replace(common, site=total_site(name, [sites[x] for x in names]), members=names)
        for name, names in members.items()
    ]
