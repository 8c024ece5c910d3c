"""Others' forecasts of sites and totals, lined up with a comparison's issue times and levels."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from mqrlr.comparison.horizons import Horizon
from mqrlr.comparison.site_plan import Matched, SitePlan, assumed_gate
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Readings
from mqrlr.core.text.names import list_names
from mqrlr.core.time_options import DAY
from mqrlr.data.checks.vendors import misplaced_in_time
from mqrlr.data.dataset import Dataset
from mqrlr.data.time.resampling import step_means
from mqrlr.data.vendors import VendorTable, read_vendor
from mqrlr.models.trees.boosting import at_levels
from mqrlr.options import CompareOptions
from mqrlr.training.backtest import observed_ahead

#: No forecast is this many times the capacity, nor on average this small a share of the readings.
_IMPOSSIBLY_HIGH, _IMPOSSIBLY_LOW = 3.0, 0.01
#: MWh per half-hour, read as MW, are off by a factor of 2.
_SUSPECT_RATIO, _SUSPECT_CORRELATION = 1.7, 0.3
_FEWEST_CASES, _LEAST_OUTPUT = 20, 0.02


@dataclass(frozen=True, eq=False)
class Rivals:
    horizons: list[Horizon]
    tables: dict[str, VendorTable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: A file in another unit, or for another place, must not pass for a poor forecast.
    doubts: list[str] = field(default_factory=list)

    def read(
        self, options: CompareOptions, dataset: Dataset, totals: Mapping[str, Collection[str]]
    ) -> None:
        """`totals` has the sites of each total that a rival may forecast."""
        sizes = dict.fromkeys(dataset.names, 0.0) | {x.name: x.capacity[-1] for x in dataset.sites}
        sums = {name: sum(sizes[x] for x in sites) for name, sites in totals.items()}
        for name in options.rival.sources:
            self.tables[name] = table = read_vendor(
                name, options.rival, dataset.options.power, sizes, self.notes, self.doubts, sums
            )
            if len(table.power.columns) == 1:
                self.notes.append(
                    f"--rival {name}: it is a point forecast, whose pinball loss is half its "
                    "absolute error. It is judged by that error, against the models' medians."
                )

    def have_any_of(self, names: Iterable[str]) -> bool:
        return any(len(table.rows_of(x)) for x in names for table in self.tables.values())

    def beside_site(self, plan: SitePlan) -> SitePlan:
        return self._on_shared_cases(plan, self._deliveries(plan), self.notes)

    def beside_totals(
        self, totals: Sequence[SitePlan], sites: Sequence[SitePlan]
    ) -> list[SitePlan]:
        """Quantiles do not add, so a total that a rival lacks is the sum of its parts' means."""
        if not self.tables:
            return list(totals)
        names = {x.site.name for x in sites}
        delivered = [x if x.site.name in names else self.beside_site(x) for x in totals]
        found = []
        for total in delivered:
            alike = [x for x in (*delivered, *sites) if _has_times_of(x, total)]
            sums = {
                name: _sum_of([x.vendors[name] for x in parts])
                for name in self.tables
                for parts in [parts_forecast_by(name, total.members, alike)]
                if sum(len(x.site_names) for x in parts) == len(total.members)
            }
            with suppress(InputError):  # They may share cases at each site, and none at all.
                total = self._on_shared_cases(total, sums, [])
            found.append(total)
        return found

    def require_each(self, plans: Sequence[SitePlan]) -> None:
        for name in self.tables:
            if not (scored := [x for x in plans if name in x.vendors]):
                first, last = (plans[0].site.grid.iso(plans[0].test[x]) for x in (0, -1))
                counts = (
                    "its last delivery in the day up to each gate"
                    if plans[0].options.day_ahead
                    else "its last delivery since the issue time before"
                )
                raise InputError(
                    f"--rival {name} has no forecast for what the test scores, whose issue times "
                    f"run from {first} to {last}. What counts is {counts}. Check --test-start, "
                    "--gate, --horizons and the file's zone."
                )
            covered = {site for x in scored for site in x.site_names}
            if lacking := [
                x.site.name for x in plans if {*x.site_names} - covered and not x.members
            ]:
                self.doubts.append(f"--rival {name} is not scored for {list_names(lacking)}.")

    def _deliveries(self, plan: SitePlan) -> dict[str, Matched]:
        site, found = plan.site, {}
        for name, table in self.tables.items():
            if table.rows_of(site.name).empty:
                continue
            found[name] = matched = _match_periods(table, plan, self._windows(plan))
            observed, capacity = observed_ahead(site, plan.test, plan.steps), site.capacity.max()
            self.doubts.extend(_doubts_about(name, site.name, matched.means, observed, capacity))
            if whole := table.of(name, site.name):
                self.doubts.extend(x.line for x in misplaced_in_time(site, whole, "rival"))
            is_unscored = np.isnan(matched.means + observed)
            if lacking := [x.label for x in self.horizons if is_unscored[x.cases(plan.test)].all()]:
                self.doubts.append(
                    f"--rival {name} is not scored for {site.name!r}, {' and '.join(lacking)}: it "
                    "has no such forecast in the test."
                )
        return found

    def _windows(self, plan: SitePlan) -> list[tuple[float, float]]:
        """For each issue time, in seconds: a delivery counts after the first, up to the second."""
        grid, options = self.horizons[0].grid, plan.options
        if not options.day_ahead:
            interval = options.issue_every.total_seconds()
            return [(x * grid.seconds - interval, x * grid.seconds) for x in plan.test]
        closes = assumed_gate(grid, options).closes
        days = map(grid.local_date, plan.test)
        return [(closes(day).timestamp(), closes(day + DAY).timestamp()) for day in days]

    def _on_shared_cases(
        self, plan: SitePlan, found: Mapping[str, Matched], notes: list[str]
    ) -> SitePlan:
        """At a horizon that rivals forecast, all are scored on the cases that they all have."""
        if not found:
            return plan
        site, shared = plan.site, {}
        observed = observed_ahead(site, plan.test, plan.steps)
        kept: dict[str, Matched] = {}
        for horizon in self.horizons:
            cases = horizon.cases(plan.test)
            known = ~np.isnan(observed[cases])
            has = {name: known & ~np.isnan(x.quantiles[cases][:, 0]) for name, x in found.items()}
            has = {name: is_there for name, is_there in has.items() if is_there.any()}
            shared[horizon] = np.logical_and.reduce([known, *has.values()])
            if has and not shared[horizon].any():
                raise InputError(
                    f"The rivals share no case {horizon.label}. Score them one by one."
                )
            if (count := shared[horizon].sum()) < known.sum():
                notes.append(
                    f"{site.name}, {horizon.label}: every model is scored on the {count:,} of "
                    f"{known.sum():,} cases that --rival has too."
                )
            kept |= {name: found[name] for name in has}
        return replace(plan, vendors=kept, shared=shared)


def parts_forecast_by(
    rival: str, sites: Collection[str], plans: Iterable[SitePlan]
) -> list[SitePlan]:
    """Of what it delivers, the largest pieces that lie within these `sites` and do not overlap."""
    left, parts = set(sites), []
    delivered = [x for x in plans if rival in x.vendors and x.vendors[rival].is_delivered]
    for plan in sorted(delivered, key=lambda plan: -len(plan.site_names)):
        if left.issuperset(plan.site_names):
            left.difference_update(plan.site_names)
            parts.append(plan)
    return parts


def _has_times_of(plan: SitePlan, other: SitePlan) -> bool:
    return (list(plan.test), plan.steps) == (list(other.test), other.steps)


def _sum_of(parts: Sequence[Matched]) -> Matched:
    if len(parts) == 1:
        return parts[0]
    means = np.sum([part.means for part in parts], axis=0)
    point = means[..., None].repeat(parts[0].quantiles.shape[2], axis=2)
    return Matched(point, means, means, is_point=True, is_delivered=False)


def _match_periods(
    table: VendorTable, plan: SitePlan, windows: Sequence[tuple[float, float]]
) -> Matched:
    """Each period has the last value that was delivered for it within the issue time's window."""
    rows = table.whole_rows_of(plan.site.name)
    issued, valid = (rows.index.get_level_values(x).to_numpy(float) for x in ("issued", "valid"))
    values, known = rows.to_numpy(), rows.columns.to_numpy(dtype=float)
    levels, shape = np.array(plan.options.fitting.quantiles), (len(plan.test), plan.steps)
    found = np.full((*shape, max(len(known), 1)), np.nan)
    for row, (issue, window) in enumerate(zip(plan.test, windows, strict=True)):
        newest_first = np.arange(*np.searchsorted(issued, window, side="right"))[::-1]
        starts, places = np.unique(valid[newest_first], return_index=True)
        for column, power in enumerate(values[newest_first[places]].T if len(starts) else ()):
            means = step_means(Readings(starts, 0 * starts + table.step, power), plan.site.grid)
            found[row, :, column] = means.reindex(issue + np.arange(plan.steps))
    if len(known) <= 1:
        return Matched(found.repeat(len(levels), axis=2), found[..., 0], found[..., 0], True)

    def at(wanted: Floats) -> Floats:
        quantiles = at_levels(found.reshape(-1, len(known)), known.tolist(), wanted)
        return quantiles.reshape(*shape, -1).clip(0)

    evenly = (np.arange(100) + 0.5) / 100
    return Matched(at(levels), at(np.array([0.5]))[..., 0], at(evenly).mean(axis=2), False)


def _doubts_about(
    vendor: str, site: str, forecast: Floats, observed: Floats, capacity: float
) -> Iterator[str]:
    """Of its means in MW. Raises `InputError` if they cannot be in MW of this site."""
    is_known = ~np.isnan(forecast + observed)
    forecast, observed, about = forecast[is_known], observed[is_known], f"--rival {vendor}"
    if not forecast.size:
        return
    if abs(worst := forecast[np.abs(forecast).argmax()]) > _IMPOSSIBLY_HIGH * capacity:
        raise InputError(
            f"{about} forecasts {worst:,.6g} MW for {site!r}, of {capacity:,.6g} MW. "
            "Its power_mw must be in MW, not kW, for this site, and blank where it has no value."
        )
    if observed.mean() < _LEAST_OUTPUT * capacity:
        return
    ratio = forecast.mean() / observed.mean()
    levels = f"a mean of {forecast.mean():.4g} MW for {site!r}, which read {observed.mean():.4g}"
    if abs(ratio) < _IMPOSSIBLY_LOW:
        raise InputError(f"{about} forecasts {levels}. Its power_mw must be in MW.")
    if not 1 / _SUSPECT_RATIO < ratio < _SUSPECT_RATIO:
        yield f"{about} forecasts {levels}. Check that its file is in MW, and for this site."
    elif len(observed) >= _FEWEST_CASES and forecast.std() * observed.std() > 0:
        correlation = np.corrcoef(forecast, observed)[0, 1]
        if correlation < _SUSPECT_CORRELATION:
            yield (
                f"{about} hardly follows the readings of {site!r}: the correlation is "
                f"{correlation:.2f}. Check that its file is for this site, and its time zone."
            )
